import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, bills, solve, workbook, write_files

from gridtoll import api

PEER = ROOT.parent / "shared" / "peer-data" / "infrafair"
needs_peer_data = pytest.mark.skipif(
    not PEER.is_dir(), reason="InfraFair's own examples are not here"
)

CASE = {
    "Network": [
        [None, "Node", "Generation sn1", "Generation sn2", "Demand sn1", "Demand sn2", "Country"],
        [1, "a-1", 100, 50, 0, 0, "X "],
        [2, " b ", 0, 0, 40, -10, "X"],
        [3, "c", 0, 0, 60, 60, "Y"],
    ],
    "Flows": [
        [None, "Line", "ID", "Flow sn1", "Flow sn2", "Losses sn1", "Losses sn2"],
        [1, "a-1-b", 1, 100, 50, 2, 2],
        [2, "b-c", 1, 45, 45, 1, 1],
        [3, "c-b", 2, -15, -15, 0, 0],
    ],
    "Assets attributes": [
        [
            None,
            "Line",
            "ID",
            "Type",
            "Capacity",
            "Cost",
            "Voltage",
            "Exist/Planned",
            "Regional Assets",
        ],
        [1, "b-c", 2, 1, 10, 30, 110, "Exist", 0],
        [2, "b-c", 1, 1, 90, 60, 400, "Planned", 1],
        [3, "a-1-b", 1, 1, 300, 120, 400, "Exist", 0],
    ],
}
CONTROL = {
    "Number of Snapshots": 2,
    "Snapshots Weights": "Equal",
    "Demand Cost Responsibility (%)": 100,
    "Generation Cost Responsibility (%)": 0,
    "Cost of Unused Capacity": 3,
}


@pytest.fixture
def with_control(tmp_path):
    def run(options):
        control = workbook(
            Sheet1=[["N.", "Inputs", "Values"], *([0, *row] for row in (CONTROL | options).items())]
        )
        write_files(
            tmp_path, {"case.xlsx": workbook(**CASE), "InfraFair control inputs.xlsx": control}
        )
        return solve(tmp_path / "case.xlsx")

    return run


# On average b takes 20 MW of a-b's 75, and c the other 55 and all of both circuits b-c.
@pytest.mark.parametrize(
    ("options", "of_b", "of_c"),
    [
        ({}, 32, 88 + 60 + 30),
        ({"Cost Allocation Option": 2}, 8, 22 + 30 + 30),
        ({"Cost Allocation Option": 3}, 32, 88 + 30 + 30),
        ({"Cost Allocation Option": 4, "Utilization Threshold (%)": 40}, 8, 22 + 60 + 30),
        ({"Voltage Threshold (kV)": 132}, 32, 88 + 60),
        ({"Cost of regional assets": 1}, 0, 60),
        ({"Snapshots Weights": "1:8760,2:0"}, 48, 72 + 60 + 30),
    ],
)
def test_control_options(with_control, options, of_b, of_c):
    charges = with_control(options).charges.query("side == 'demand'").set_index("bus").usage_charge
    assert charges.to_dict() == pytest.approx({"b": of_b, "c": of_c})


def test_a_workbook_run_reruns(with_control, tmp_path):
    with_control(
        {"Cost Allocation Option": 4, "Nodal Aggregation": 1, "Losses Allocation Results": 1}
    )
    assert api.rerun(api.run(tmp_path / "case.xlsx", out=tmp_path / "out")) == []


def test_unused_capacity_is_shared_per_head(with_control):
    results = with_control({"Cost Allocation Option": 2})
    assert results.charges.residual_charge.tolist() == pytest.approx([30] * 4)


def test_losses_are_priced_in_the_costs_currency(with_control):
    results = with_control({"Losses Allocation Results": 1, "Losses price ($/MWh)": 50})
    assert results.tables["losses"].loss_charge.sum() == pytest.approx(3 * 8760 * 50 / 1000)


@pytest.mark.parametrize(
    "options",
    [
        {"Snapshots Results": 1},
        {"Cost Allocation Option": 2, "Cost of Unused Capacity": 0},
        {"Generation Cost Responsibility (%)": 30},
        {"Moon phase": 1},
    ],
)
def test_an_option_that_is_not_honoured_says_so(with_control, options):
    with pytest.raises(api.InputError, match="does not honour"):
        with_control(options)


def by_node(table, value, side, nodes):
    return (
        table[table.side == side]
        .groupby("bus")[value]
        .sum()
        .reindex(nodes, fill_value=0)
        .to_numpy()
    )


@needs_peer_data
def test_the_eu_example():
    results = api.allocate(PEER / "EU_ex" / "EU_Example.xlsx")
    nodes = pd.read_csv(PEER / "EU_ex" / "expected_nodes.csv", dtype={"node": str})
    for side, short in ("generator", "gen"), ("demand", "dem"):
        found = by_node(results.charges, "usage_charge", side, nodes.node)
        assert found == pytest.approx(nodes[f"{short}_cost_kusd"].to_numpy(), abs=1e-5)
    assert bills(results, "tracing").sum() == pytest.approx(4_609_517, abs=0.5)
    allocated = nodes.gen_cost_kusd.sum() + nodes.dem_cost_kusd.sum()
    assert bills(results, "tracing", "residual_charge").sum() == pytest.approx(
        4_609_517 - allocated, abs=0.5
    )

    countries = pd.read_csv(PEER / "EU_ex" / "expected_country_costs.csv", index_col=0)
    countries = countries.rename(index=str.strip, columns=str.strip)
    paid = results.tables["compensation"].pivot_table("usage_charge", "owner", "zone")
    assert np.abs(paid.loc[countries.index, countries.columns] - countries).max(axis=None) < 1e-4


@needs_peer_data
def test_the_simple_example():
    results = solve(PEER / "Simple_ex" / "Simple_Example.xlsx")
    nodes = pd.read_csv(PEER / "Simple_ex" / "expected_nodes.csv", dtype={"node": str})
    usage = results.tables["usage"].merge(results.charges[["user", "side", "bus"]])
    for side, short in ("generator", "gen"), ("demand", "dem"):
        assert by_node(usage, "usage_mw", side, nodes.node) == pytest.approx(
            nodes[f"{short}_traced_mw"].to_numpy()
        )
