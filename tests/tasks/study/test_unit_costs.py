import tomllib
from dataclasses import replace

import pytest
from helpers import TRIANGLE, case_of, network_of, write_files

from gridtoll.api import InputError
from gridtoll.tasks.study.starter import write_starter
from gridtoll.tasks.study.zones import with_nearest_zones

GRID = {
    "buses": "bus,base_kv,x,y\nA,380,0,60\nB,380,3,60\nC,220,3,60\nD,220,0,58\n",
    "branches": "branch,from_bus,to_bus,x_pu,rating_mw,length_km,kind\n"
    "high,A,B,0.1,1000,200,line\nstep,B,C,0.1,500,,\nlow,C,D,0.1,400,50,\n"
    "buried,C,D,0.1,300,10,cable\n",
    "generators": "generator,bus,p_mw\nG,A,100\n",
    "demands": "demand,bus,p_mw\nL,D,100\n",
}
HEADER = "kind,kv,capex_each,capex_per_km,capex_per_mva,capex_per_mva_km,life_years,upkeep\n"
ROWS = (
    "line,,,400,,,40,0.01\nLine,380,5000,1000,,,50,0.01\ncable,220,,,,3,30,\n"
    "transformer,380,,,20,,25,0.02\ntransformer,220,,,99,,25,0.02\n"
)
BY_TABLE = {"unit_costs": "unit_costs.csv", "discount_rate": 0.05}


def yearly(capex, life, upkeep, rate):
    """The level payment whose present value is the capex, summed year by year."""
    return capex / sum((1 + rate) ** -year for year in range(1, life + 1)) + upkeep * capex


@pytest.mark.parametrize("rate", [0.0, 0.05])
def test_each_branch_takes_the_row_of_its_kind_and_voltage(rate):
    case = case_of(GRID | {"unit_costs": HEADER + ROWS}, costs=BY_TABLE | {"discount_rate": rate})
    assets = (205_000, 50, 0.01), (10_000, 25, 0.02), (20_000, 40, 0.01), (9000, 30, 0)
    expected = [yearly(*asset, rate) for asset in assets]
    assert case.grids[""].network.branches.cost == pytest.approx(expected)
    assert not case.estimated
    assert "Of 2 branches of no stated kind, 1 are costed as transformers" in " ".join(case.notes)


def test_unit_costs_below_1_count_as_they_do_in_millions():
    rows = "line,,,,,0.5,10,\ncable,,,0.5,,,10,\ntransformer,,,,0.5,,10,\n"
    costs = BY_TABLE | {"discount_rate": 0.0}
    branches = network_of(GRID | {"unit_costs": HEADER + rows}, costs=costs).branches
    assert branches.cost == pytest.approx([10_000, 25, 1000, 0.5])


@pytest.mark.parametrize(("keys", "rate"), [({}, 0.06), ({"discount_rate": 0.03}, 0.03)])
def test_by_length_uses_the_public_figures_and_is_marked(keys, rate):
    case = case_of(GRID, costs={"estimate": "by-length"} | keys)
    assets = (
        (750 * 200_000, 0.015),
        (6250 * 500, 0.015),
        (750 * 20_000, 0.015),
        (4510 * 3000, 0.025),
    )
    expected = [yearly(capex, 40, upkeep, rate) for capex, upkeep in assets]
    assert case.grids[""].network.branches.cost == pytest.approx(expected)
    assert case.estimated == ("costs",)
    assert "in euros, whatever the study's currency" in " ".join(case.notes)


def test_a_study_that_does_not_ask_keeps_the_estimate_by_reactance():
    assert network_of(GRID).branches.cost == pytest.approx([10_000, 5000, 4000, 3000])


def test_stated_costs_are_never_estimated():
    case = case_of(TRIANGLE, costs={"estimate": "by-length"})
    assert (case.grids[""].network.branches.cost.tolist(), case.estimated) == ([400, 300, 500], ())


@pytest.mark.parametrize(
    ("rows", "keys", "complaint"),
    [
        (ROWS.replace("cable,220", "cable,110"), {}, 'no row prices a cable of 220 kV.*"buried"'),
        (ROWS + "cabel,,1,,,,9,\n", {}, 'row 7.*no kind "cabel". Did you mean "cable"'),
        (ROWS + "line,380,1,,,,9,\n", {}, "row 7.*an earlier row"),
        (ROWS + "line,110,,,,,9,\n", {}, "row 7.*no capex"),
        (ROWS + "transformer,,,1,,,9,\n", {}, "row 7.*has no length"),
        (ROWS + "line,110,1,,,,9,1.5\n", {}, "row 7.*upkeep"),
        (ROWS, {"discount_rate": None}, "needs costs.discount_rate"),
        (ROWS, {"table": "unit_costs.csv"}, "do the same job"),
    ],
)
def test_faults_of_the_table_are_named(rows, keys, complaint):
    with pytest.raises(InputError, match=complaint):
        case_of(GRID | {"unit_costs": HEADER + rows}, costs=BY_TABLE | keys)


@pytest.mark.parametrize(
    ("given", "lacking", "key"), [("400,50", "400,", "lengths"), ("300,10", ",10", "ratings")]
)
def test_a_missing_size_is_an_error_unless_it_is_estimated(given, lacking, key):
    files = GRID | {
        "unit_costs": HEADER + ROWS,
        "branches": GRID["branches"].replace(given, lacking),
    }
    with pytest.raises(InputError, match=f"to be costed by.*network.{key}"):
        case_of(files, costs=BY_TABLE)
    assert key in case_of(files, costs=BY_TABLE, network={key: "estimate"}).estimated


@pytest.mark.parametrize(
    ("tables", "picked"),
    [
        (GRID, True),
        (GRID | {"branches": GRID["branches"].replace("400,50", "400,")}, False),
        (TRIANGLE, False),
    ],
)
def test_init_picks_by_length_where_lengths_exist_and_costs_do_not(tmp_path, tables, picked):
    study = write_starter(tmp_path / "a" / "b", None, str(write_files(tmp_path / "grid", tables)))
    keys = tomllib.loads(study.read_text())
    chosen = keys["costs"].get("estimate"), keys.get("currency")
    assert chosen == (("by-length", "EUR") if picked else (None, None))
    assert case_of(study)


def test_a_bus_is_in_the_zone_of_the_nearest_centre():
    """At 60 degrees north, 3 degrees east are nearer than 2 degrees south."""
    centres = {"east": [3.0, 60.0], "south": [0.0, 58.0]}
    flat = network_of(GRID, network={"zone_centres": centres})
    assert flat.buses.zone.tolist() == ["south", "east", "east", "south"]
    globe = with_nearest_zones(replace(flat, geographic=True), centres, "study.toml")
    assert globe.buses.zone.tolist() == ["east", "east", "east", "south"]
    with pytest.raises(InputError, match=r'no bus is nearest to network\.zone_centres "far"'):
        network_of(GRID, network={"zone_centres": centres | {"far": [60.0, 3.0]}})
    with pytest.raises(InputError, match="needs the coordinates"):
        network_of(TRIANGLE, network={"zone_centres": centres})
