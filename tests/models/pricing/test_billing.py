"""Who is billed, and on which MW. Every expected value is by hand."""

import pandas as pd
import pytest
from helpers import TRIANGLE, bills, solve, write_files
from years import random_year

from gridtoll import api

SMELTER = {
    "branches": "from_bus,to_bus,x_pu,rating_mw,cost\nA,B,0.1,500,1000\nB,C,0.1,500,1000\n",
    "generators": "generator,bus,p_mw,p_max_mw\nHydro,A,250,400\nPeaker,B,0,200\n",
    "demands": "demand,bus,p_mw\nSmelter,B,200\nTown,C,50\n",
}
SEASONS = TRIANGLE | {
    "generators": "generator,bus,p_mw,p_max_mw,contracted_mw\n"
    "G1,A,120,200,100\nG2,B,60,150,0\nIdle,C,0,50,25\n",
    "demands": "demand,bus,p_mw,contracted_mw\nD1,B,30,60\nD2,C,150,140\n",
    "year": "hours,D1,D2\n6570,50,70\n2190,10,170\n",
}
YEAR = {"snapshots": "year.csv"}


def test_netting_names_the_users_that_it_leaves_unbilled():
    results = solve(SMELTER, methods={"btta": {}})
    assert "Smelter" not in bills(results, "btta")
    assert any("200 of 250 MW" in note and '"Smelter"' in note for note in results.notes)
    facts = results.summary["btta"]
    assert facts["netted_mw"] == pytest.approx(200)
    assert set(facts["netted_users"]) == {"Smelter", "Peaker"}


def test_without_netting_everyone_pays():
    results = solve(SMELTER, methods={"btta": {"netting": False}})
    paid = bills(results, "btta")
    assert [paid["Smelter"], paid["Town"]] == pytest.approx([803.36, 196.64], abs=0.005)
    assert results.summary["btta"]["netted_mw"] == 0


@pytest.mark.parametrize(
    ("basis", "expected"),
    [
        ("mean", [90, 45, 0, 40, 95]),
        ("peak", [120, 60, 0, 50, 170]),
        ("coincident-peak", [120, 60, 0, 10, 170]),
        ("capacity", [200, 150, 50, 30, 150]),
        ("contracted", [100, 0, 25, 60, 140]),
    ],
)
def test_the_stamp_goes_by_the_billed_mw(basis, expected):
    billing = {"generators": basis, "demands": basis}
    results = solve(SEASONS, methods={"postage-stamp": {}}, operating_point=YEAR, billing=billing)
    assert results.charges.mw.tolist() == pytest.approx(expected)
    due = [600 * mw / sum(side) for side in (expected[:3], expected[3:]) for mw in side]
    assert results.charges.charge.tolist() == pytest.approx(due)
    energy = results.tables["energy_tariffs"].energy_mwh / 8760
    assert energy.tolist() == pytest.approx([90, 45, 0, 40, 95])


def test_equal_peaks_count_by_their_hours():
    tables = SEASONS | {"year": "hours,D1,D2\n100,80,100\n300,40,140\n8360,0,50\n"}
    results = solve(tables, operating_point=YEAR, billing={"demands": "coincident-peak"})
    assert bills(results, "tracing", "mw")[["D1", "D2"]].tolist() == pytest.approx([50, 130])


def test_a_demands_capacity_grows():
    results = solve(SEASONS, billing={"demands": "capacity"}, demand={"growth": 0.1})
    assert bills(results, "tracing", "mw")["D2"] == pytest.approx(165)


def test_an_exempt_users_usage_joins_the_residual():
    usual = solve(SEASONS, methods={"tracing": {}})
    results = solve(SEASONS, methods={"tracing": {}}, billing={"generators": "contracted"})
    used = bills(usual, "tracing", "usage_charge")
    expected = [used["G1"] + 0.8 * used["G2"], 0, 0.2 * used["G2"]]
    assert bills(results, "tracing")[:3].tolist() == pytest.approx(expected)
    assert any('"G2", so their 60 MW are exempt' in note for note in results.notes)


@pytest.mark.parametrize("method", ["nodal", "btta"])
def test_a_locational_tariff_is_charged_on_the_billed_mw(method):
    keys = {"methods": {method: {"min_output": 0.0, "w_min": -1e3} if method == "btta" else {}}}
    usual = solve(SEASONS, operating_point={"netting": False}, **keys)
    results = solve(SEASONS, billing={"generators": "capacity", "demands": "contracted"}, **keys)
    locational = usual.tables["locational"].locational
    pd.testing.assert_series_equal(results.tables["locational"].locational, locational)
    due = locational * [200, 150, 50, 60, 140]
    assert results.charges.usage_charge.tolist() == pytest.approx(due.tolist())


def test_the_design_point_is_billed_on_the_years_peaks():
    tables = SEASONS | {"demands": "demand,bus,p_mw\nD1,B,0\nD2,C,150\n"}
    keys = {"operating_point": YEAR, "billing": {"demands": "peak"}}
    results = solve(tables, methods={"btta": {"w_min": -1e3}}, **keys)
    assert bills(results, "btta", "mw")[["D1", "D2"]].tolist() == [50, 170]
    parts = results.tables["locational"].set_index("user")
    assert bills(results, "btta", "tariff").tolist() == pytest.approx(
        (parts.locational + parts.stamp).tolist()
    )


def test_a_missing_contracted_mw_is_named():
    with pytest.raises(api.InputError, match=r'billing.demands = "contracted" .* "D1", "D2"'):
        solve(TRIANGLE, billing={"demands": "contracted"})


def test_a_users_table_gives_any_network_its_contracted_mw():
    tables = SEASONS | {"rights": "user,contracted_mw\nD1,75\nD2,\n"}
    keys = {"network": {"users": "rights.csv"}, "billing": {"demands": "contracted"}}
    assert bills(solve(tables, **keys), "tracing", "mw")[["D1", "D2"]].tolist() == [75, 140]
    with pytest.raises(api.InputError, match=r'row 2.*no user "D11". Did you mean "D1"'):
        solve(tables | {"rights": "user,contracted_mw\nD11,75\n"}, **keys)


def test_the_cap_holds_tariffs_per_billed_mw(tmp_path):
    study = "[billing]\ndemands = 'contracted'\ngenerators = 'capacity'\n"
    study += "[annual]\nmax_change = 0.02\n[methods.tracing]\n"
    folder = write_files(tmp_path / "study", SEASONS | {"study.toml": study})
    first = api.run(folder, {"year": 2030}, out=tmp_path)
    later = {"year": 2031, "operating_point.snapshots": "year.csv"}
    second = api.run(folder, later, out=tmp_path)
    before, after = (bills(run, "tracing")[["D1", "D2"]] for run in (first, second))
    assert after["D1"] == pytest.approx(1.02 * before["D1"])
    assert after.sum() == pytest.approx(600)
    with pytest.raises(api.InputError, match=r"same \[billing\]"):
        api.run(folder, later | {"billing.demands": "peak"}, out=tmp_path)


def test_explain_adds_up_with_and_without_stored_detail(tmp_path):
    study = """
        [operating_point]
        snapshots = "year.csv"
        [transactions]
        table = "deals.csv"
        [billing]
        generators = "contracted"
        demands = "peak"
        [methods.dominant-flow]
        [methods.nodal]
    """
    folder = write_files(tmp_path / "study", random_year(4) | {"study.toml": study})
    runs = [api.run(folder, {"output.detail": d}, out=tmp_path / "out") for d in (True, False)]
    for user in "G1", "G3", "D1":
        stored, again = (api.explain(run, user) for run in runs)
        assert "rounding" not in set(again["item"][again.charge.abs() > 1e-6])
        stored, again = (lines[lines["item"] != "rounding"] for lines in (stored, again))
        assert sorted(again.charge) == pytest.approx(sorted(stored.charge))
        lines = again.groupby(["method", "user", "side"]).charge.sum()
        published = runs[1].charges.set_index(["method", "user", "side"]).charge
        assert lines.tolist() == pytest.approx(published[lines.index].tolist())
    both_ways = stored[stored["item"] == "usage"].duplicated(["method", "user", "ledger", "branch"])
    assert both_ways.any()
