"""Tables as they were delivered: other names, other headers, other units."""

import numpy as np
import pandas as pd
import pytest
from helpers import TRIANGLE, case_of, network_of, peer, solve, workbook, write_files
from hypothesis import given
from hypothesis import strategies as st

from gridtoll import api
from gridtoll.api import InputError
from gridtoll.tasks.files import limits

DELIVERED = {
    "in/lines.csv": "Asset register\nID,Start,End,Reactance,Limit,Length,Annuity (kEUR)\n"
    ",,,%,kW,m,\nab,A,B,10,150000,50000,0.4\nbc,B,C,10,150000,40000,0.3\n"
    "ac,A,C,20,100000,90000,0.5\n",
    "in/users.xlsx": workbook(
        Notes=[["bus"]],
        Plants=[
            ["Plant", "Node", "Output", "Pmax GW", "Offer [EUR/kWh]"],
            ["G1", "A", 120, 0.2, 0.01],
            ["G2", "B", 60, 0.15, 0.03],
        ],
        Loads=[["demand", "Node", "P min", "p_mw"], ["D1", "B", 30, 1], ["D2", "C", 150, 1]],
    ),
}
STUDY = """currency = "EUR"
[tables.branches]
file = "in/lines.csv"
[tables.branches.columns]
branch = "ID"
from_bus = "Start"
to_bus = "End"
x_pu = "Reactance"
rating_mw = "Limit"
length_km = "Length"
cost = "Annuity (kEUR)"
[tables.generators]
file = "in/users.xlsx"
sheet = "Plants"
[tables.generators.columns]
generator = "Plant"
bus = "Node"
p_mw = "Output"
p_max_mw = "Pmax GW"
price = "Offer [EUR/kWh]"
[tables.demands]
file = "in/users.xlsx"
sheet = "loads"
columns = { Node = "bus", p_mw = "P min" }
[methods.mw-mile]
[methods.tracing]
dispatch = "economic"
"""


@pytest.fixture
def delivered(tmp_path):
    (tmp_path / "audit" / "in").mkdir(parents=True)
    return write_files(tmp_path / "audit", DELIVERED | {"study.toml": STUDY})


def test_delivered_tables_give_the_bills_of_clean_ones(delivered):
    clean = solve(TRIANGLE, methods={"mw-mile": {}, "tracing": {"dispatch": "economic"}})
    results = solve(delivered)
    pd.testing.assert_frame_equal(results.charges, clean.charges)
    pd.testing.assert_frame_equal(results.tables["flows"], clean.tables["flows"])
    assert network_of(delivered).units.cost_curve[1].slopes == pytest.approx((30,))


def test_a_sweep_over_files_reruns_from_its_stored_inputs(delivered, tmp_path):
    costs = {f"in/{n}.csv": f"Asset,Sum\nab,{n}\nbc,1\nac,1\n" for n in (1, 8)}
    write_files(delivered, costs)
    settings = {
        "tables.costs": {"file": "in/1.csv", "columns": {"branch": "Asset", "cost": "Sum"}},
        "sweep.tables.costs.file": list(costs),
    }
    run = api.sweep(delivered, settings, out=tmp_path / "out")
    assert [p["summary"]["tracing"]["total_cost"] for p in run.summary["points"]] == [3, 10]
    delivered.rename(tmp_path / "gone")
    assert api.rerun(run) == []


def test_snapshots_take_a_label_from_several_columns_and_units_for_each():
    year = "Year,Day,Works,demand_scale (%),Tariff\n,,kW,,\n2030,1,20000,50,3\n2030,2,9000,80,4\n"
    columns = {"snapshot": ["Year", "Day"], "D1": "Works", "Tariff": ""}
    case = case_of(
        TRIANGLE | {"year": year}, tables={"snapshots": {"file": "year.csv", "columns": columns}}
    )
    snapshots = case.grids["year.csv"].snapshots
    assert snapshots.label == ("2030 1", "2030 2")
    assert snapshots.values == pytest.approx(np.array([[20, 0.5], [9, 0.8]]))


def test_the_other_tables_find_their_keys():
    book = workbook(
        a=[["N", "Z"], ["A", "n"], ["B", "s"], ["C", "s"]],
        b=[["Who", "kW"], ["D1", 5000]],
        c=[["Deal", "generator", "demand", "mw"], ["t", "G1", "D2", 7]],
        d=[["N", "LMP"], ["A", 1], ["B", 2], ["C", 3]],
        e=[["from_bus", "to_bus", "X", "cost"], ["A", "B", 0.3, 9]],
    )
    columns = {
        "zones": {"bus": "N", "zone": "Z"},
        "users": {"user": "Who", "contracted_mw": {"header": "kW", "unit": "kW"}},
        "transactions": {"transaction": "Deal"},
        "prices": {"bus": "N", "price": "LMP"},
        "new_branches": {"x_pu": "X"},
    }
    tables = {
        name: {"file": "all.xlsx", "sheet": sheet, "columns": columns[name]}
        for name, sheet in zip(columns, "abcde", strict=True)
    }
    case = case_of(TRIANGLE | {"all.xlsx": book}, tables=tables)
    grid = case.grids[""]
    assert grid.network.buses.zone.tolist() == ["n", "s", "s"]
    assert grid.network.units.contracted_mw[2] == 5
    assert grid.contracts.id.tolist() == ["t"]
    assert case.congestion.prices[""].tolist() == [1, 2, 3]
    assert case.expansion.branches.x_pu.tolist() == [0.3]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"branchs": {}}, 'Did you mean "branches"'),
        ({"demands": {"fil": "x"}}, 'Did you mean "file"'),
        ({"demands": {"columns": {"p_mww": "demand2"}}}, 'no column "p_mww". Did you mean "p_mw"'),
        ({"demands": {"columns": {"p_mw": "pmw"}}}, 'names "pmw", which it lacks. Did you mean'),
        ({"demands": {"columns": {"p_mw": 3}}}, 'write p_mw = "HEADER"'),
        ({"demands": {"columns": {"p_mw": ["p_mw", "bus"]}}}, "several headers"),
        ({"demands": {"sheet": "x"}}, "is no workbook"),
        ({"offers": {"columns": {"price": "P"}}}, "has no offers.csv"),
        ({"costs": {"columns": {"cost": "C"}}}, "names no file"),
        ({"demands": {"file": "."}}, "the study's folder is a folder"),
    ],
)
def test_a_key_that_would_do_nothing_is_refused(tables, message):
    with pytest.raises(InputError, match=message):
        case_of(TRIANGLE, tables=tables)


def test_keys_that_contradict_are_refused():
    with pytest.raises(InputError, match="name different files"):
        case_of(TRIANGLE, costs={"table": "a.csv"}, tables={"costs": {"file": "b.csv"}})
    with pytest.raises(InputError, match="is for a network of tables"):
        case_of({"a.m": ""}, network={"source": "a.m"}, tables={"buses": {"file": "b.csv"}})


@pytest.mark.parametrize("files", [{}, {"notes.txt": "x"}, TRIANGLE | {"demands.tsv": "x"}])
def test_a_folder_is_called_by_its_name(tmp_path, files):
    with pytest.raises(InputError) as refusal:
        case_of(write_files(tmp_path / "north", files))
    assert all("north" in problem for problem in refusal.value.problems)


@pytest.mark.parametrize(
    ("column", "unit", "currency", "expected"),
    [
        ("length_km", "[mi]", "USD", 3.218688),
        ("rating_mw", "MVA", "USD", 2),
        ("rating_mw", "(GW)", "USD", 2000),
        ("shift_deg", "rad", "USD", 114.591559),
        ("cost", "M€/a", "kEUR", 2000),
        ("cost", "$", "USD", 2),
        ("cost", "£m p.a.", "GBP", 2e6),
        ("cost", "MNOK", "NOK", 2e6),
        ("cost", "kTRY per year", "TRY", 2000),
        ("cost", "EUR", "USD", "counts in USD"),
        ("cost", "USD/km", "USD", "cannot be converted"),
        ("cost", "USD/h", "USD", "cannot be converted"),
        ("rating_mw", "A", "USD", "cannot be converted to MW"),
        ("length_km", "furlongs", "USD", "cannot be converted to km"),
    ],
)
def test_a_row_of_units_is_converted_or_refused(column, unit, currency, expected):
    rows = f"from_bus,to_bus,x_pu,{column}\n-,-,p.u.,{unit}\nA,B,0.1,2\nB,C,0.1,2\n"
    tables = TRIANGLE | {"branches": rows}
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            case_of(tables, currency=currency)
    else:
        found = getattr(network_of(tables, currency=currency).branches, column)
        assert found == pytest.approx([expected] * 2)


BUSES = "bus,base_kv\nA,400\nB,400\nC,220\n"


def test_ohms_become_per_unit():
    rows = "from_bus,to_bus,r_ohm,x_ohm,b_us,base_kv,kind\nA,B,3.2,32,350,380,Cable\n"
    rows += "B,C,0,24.2,,220,trafo\n"
    branches = network_of(TRIANGLE | {"buses": BUSES, "branches": rows}).branches
    assert branches.r_pu == pytest.approx([0.002, 0])
    assert branches.x_pu == pytest.approx([0.02, 0.05])
    assert branches.from_shunt_pu == pytest.approx([0.28j, 0])
    assert branches.kind.tolist() == ["cable", "transformer"]


@given(st.floats(1, 1000), st.floats(10, 800), st.floats(1, 1000))
def test_ohms_give_the_same_flow_for_an_angle_on_any_base(ohms, kv, base_mva):
    rows = f"from_bus,to_bus,x_pu,base_kv\n,,ohm,V\nA,B,{ohms},{kv * 1e3}\nB,C,1,1\n"
    network = network_of(TRIANGLE | {"branches": rows}, network={"base_mva": base_mva})
    assert base_mva / network.branches.x_pu[0] == pytest.approx(kv**2 / ohms)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"branches": "from_bus,to_bus,x_ohm\nA,B,1\nB,C,1\n"}, "row 2: its ohms need a voltage"),
        ({"branches": "from_bus,to_bus,x_ohm\nA,B,1\nB,C,1\n", "buses": BUSES}, "400 and 220 kV"),
        ({"branches": "from_bus,to_bus,x_pu,kind\nA,B,1,lines\nB,C,1,\n"}, 'Did you mean "line"'),
    ],
)
def test_branches_that_are_unclear_are_refused(tables, message):
    with pytest.raises(InputError, match=message):
        case_of(TRIANGLE | tables)


@pytest.mark.parametrize("name", ["year.csv", "year.xlsx", "year.parquet"])
def test_snapshots_are_refused_before_their_cells_are_understood(monkeypatch, name):
    monkeypatch.setitem(limits.MOST, "snapshots", 10)
    rows = pd.DataFrame({"hours": [1.0] * 500, "hours ": 1.0})
    data = {
        "year.csv": rows.to_csv(index=False),
        "year.xlsx": workbook(x=[list(rows), *rows.to_numpy().tolist()]),
        "year.parquet": rows.to_parquet(),
    }
    with pytest.raises(InputError, match="snapshots is over the limit"):
        case_of(TRIANGLE | {name: data[name]}, operating_point={"snapshots": name})


def test_rts_gmlc_as_nrel_ships_it():
    source = peer("rts-gmlc/source")
    tables = {
        "buses": ("bus", {"bus": "Bus ID", "zone": "Area", "base_kv": "BaseKV"}),
        "demands": ("bus", {"bus": "Bus ID", "p_mw": "MW Load", "zone": ""}),
        "generators": ("gen", {"generator": "GEN UID", "bus": "Bus ID", "p_mw": "MW Inj"}),
        "branches": (
            "branch",
            {"branch": "UID", "x_pu": "X", "rating_mw": "Cont Rating", "tap": "Tr Ratio"}
            | {"length_km": {"header": "Length", "unit": "mi"}},
        ),
    }
    keys = {name: {"file": f"{file}.csv", "columns": c} for name, (file, c) in tables.items()}
    network, converted = network_of(source, tables=keys), network_of(peer("rts-gmlc/year"))
    assert (len(network.buses), len(network.branches)) == (73, 120)
    assert network.units.p_mw[~network.units.is_generator].sum() == -8550
    assert network.branches.x_pu == pytest.approx(converted.branches.x_pu)
    assert network.branches.length_km[1] == pytest.approx(55 * 1.609344)
    assert len(solve(source, tables=keys).charges)
