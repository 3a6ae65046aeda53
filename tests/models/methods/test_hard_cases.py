"""Awkward grids give the answer worked out by hand, or a clear error."""

import pytest
from helpers import TRIANGLE, bills, solve

from gridtoll.api import InputError, NoSolutionError
from gridtoll.models.methods.registry import METHODS

ALL = {kind: {"w_min": -1e6} if kind == "btta" else {} for kind in METHODS}
HEADER = "branch,from_bus,to_bus,x_pu,rating_mw,length_km,cost"


def changed(**more_rows):
    return TRIANGLE | {name: TRIANGLE[name] + rows for name, rows in more_rows.items()}


def test_an_idle_branch_is_residual():
    results = solve(changed(branches="cd,C,D,0.1,50,10,240\n"), methods=ALL)
    for method in "tracing", "ggdf", "base", "modulus", "dominant-flow":
        assert bills(results, method, "residual_charge").sum() == pytest.approx(240)


def test_flow_that_circulates_is_traced():
    ring = (
        f"{HEADER},shift_deg\nab,A,B,0.1,999,1,1,-30\nbc,B,C,0.1,999,1,1,0\nca,C,A,0.1,999,1,1,0\n"
    )
    results = solve(TRIANGLE | {"branches": ring}, methods=ALL)
    flows = results.tables["flows"].query("operating_point == 'case'")
    assert (flows.p_from_mw > 0).all()
    assert bills(results, "tracing", "usage_charge").sum() == pytest.approx(3)


def test_a_loop_with_no_source_is_residual():
    flows = "from_bus,to_bus,flow_mw,cost\nA,B,120,10\nB,C,150,20\nX,Y,5,1\nY,Z,5,2\nZ,X,5,4\n"
    results = solve(TRIANGLE | {"branches": flows})
    assert bills(results, "tracing", "residual_charge").sum() == pytest.approx(7)


def test_opposed_parallel_circuits_are_traced_one_by_one():
    tables = {
        "branches": "from_bus,to_bus,flow_mw,cost\nA,B,100,60\nB,A,20,30\n",
        "generators": "bus,p_mw\nA,80\nB,100\n",
        "demands": "bus,p_mw\nB,180\n",
    }
    # Of GA, y passes A and y / 10 comes back: y = 80 + y / 10. So GA has 8/9 and 4/9 of the
    # circuits.
    charges = bills(solve(tables, costs={"generator_share": 1.0}), "tracing")
    assert charges["GA"] == pytest.approx(60 * 8 / 9 + 30 * 4 / 9)


def test_a_negative_load_pays_as_a_generator():
    results = solve(changed(demands="solar,C,-20\nD3,B,20\n"), methods=ALL)
    row = results.charges.query("method == 'tracing' and user == 'solar'")
    assert (row.side.item(), row.mw.item()) == ("generator", 20)


def test_netting_leaves_one_user_at_a_bus():
    apart = solve(TRIANGLE, methods={"postage-stamp": {}})
    netted = solve(TRIANGLE, methods={"postage-stamp": {"netting": True}})
    assert bills(apart, "postage-stamp", "mw").to_dict() == {
        "G1": 120,
        "G2": 60,
        "D1": 30,
        "D2": 150,
    }
    assert bills(netted, "postage-stamp", "mw").to_dict() == {"G1": 120, "G2": 30, "D2": 150}


def test_a_contract_within_one_bus_uses_no_branch():
    tables = TRIANGLE | {"deals": "transaction,generator,demand,mw\nT,G2,D1,30\n"}
    results = solve(
        tables, methods={"modulus": {}, "mva-mile": {}}, transactions={"table": "deals.csv"}
    )
    assert bills(results, "modulus")["T"] == 0
    assert bills(results, "mva-mile")["T"] == pytest.approx(0, abs=1e-6)


def test_contracts_above_their_generator_are_refused():
    tables = TRIANGLE | {"deals": "transaction,generator,demand,mw\nT,G2,D2,70\n"}
    with pytest.raises(InputError, match=r'"T" come to 70 MW, but "G2" produces 60'):
        solve(tables, transactions={"table": "deals.csv"})


def test_islands_use_only_their_own_branches():
    tables = changed(
        branches="xy,X,Y,0.1,50,10,80\n", generators="G3,X,10,40,5\n", demands="D3,Y,10\n"
    )
    results = solve(tables, methods=ALL)
    usage = results.tables["usage"]
    assert set(usage.user[usage.branch == "xy"]) == {"G3", "D3"}
    assert bills(results, "ggdf")[["G3", "D3"]].tolist() == pytest.approx([40, 40])


def test_a_stranded_generator_and_an_empty_island_pay_nothing():
    tables = changed(
        branches="xy,X,Y,0.1,50,10,80\npq,P,Q,0.1,50,10,20\n", generators="G3,X,0,40,5\n"
    )
    results = solve(tables, methods=ALL)
    assert results.charges.query("user == 'G3'").charge.abs().max() < 1e-6
    assert bills(results, "tracing", "residual_charge").sum() == pytest.approx(100)


def test_demand_cut_off_from_generation_is_refused():
    with pytest.raises(InputError, match=r'"D3" at buses "Y" are cut off'):
        solve(changed(branches="xy,X,Y,0.1,50,10,80\n", demands="D3,Y,10\n"))


def test_an_overloaded_branch_recovers_no_more_than_its_cost():
    tables = TRIANGLE | {"branches": TRIANGLE["branches"].replace("0.2,100", "0.2,10")}
    results = solve(tables, methods={"tracing": {"normalise": "capacity"}, "dominant-flow": {}})
    recovered = results.tables["branch_charges"].groupby(["method", "branch"]).recovered.sum()
    assert recovered["tracing"].to_dict() == pytest.approx(
        {"ac": 500, "ab": 400 * 52.5 / 150, "bc": 300 * 82.5 / 150}
    )
    assert any('"ac" are loaded above' in note for note in results.notes)


def test_growth_past_a_generators_capacity_is_noted():
    notes = solve(TRIANGLE, demand={"growth": 1.0}).notes
    assert any('"G1" run above their p_max_mw' in note for note in notes)


def test_base_warns_of_a_branch_whose_usage_cancels():
    tables = TRIANGLE | {"generators": "bus,p_mw\nA,50.01\nB,129.99\n"}
    assert any(
        'cancels on branches "ab"' in note for note in solve(tables, methods={"base": {}}).notes
    )


@pytest.mark.parametrize(
    ("method", "old", "new", "message"),
    [
        ("mw-mile", "150,50,", "150,,", 'needs a length for branches "ab"'),
        ("dominant-flow", "0.1,150,50", "0.1,,50", 'needs a rating for branches "ab"'),
        ("dominant-flow", "0.1,150,50", "0.1,9900,50", 'needs a rating for branches "ab"'),
    ],
)
def test_missing_data_is_named(method, old, new, message):
    tables = TRIANGLE | {"branches": TRIANGLE["branches"].replace(old, new)}
    with pytest.raises(InputError, match=message):
        solve(tables, methods={method: {}})
    estimated = solve(
        tables, methods={method: {}}, network={"ratings": "estimate", "lengths": "estimate"}
    )
    assert "estimated, not real" in estimated.notes[0]


@pytest.mark.parametrize("power_flow", ["ac", "dc-losses"])
def test_a_flow_that_diverges_is_no_solution(power_flow):
    tables = TRIANGLE | {"branches": "from_bus,to_bus,r_pu,x_pu,cost\nA,B,3,5,1\nB,C,3,5,1\n"}
    with pytest.raises(NoSolutionError, match="diverged"):
        solve(tables, operating_point={"power_flow": power_flow})


@pytest.mark.parametrize(
    ("unused", "expected"),
    [
        ({"unused": "postage-stamp"}, {"D1": 25, "D2": 75}),
        ({"unused": "postage-stamp", "unused_per": "user"}, {"D1": 50, "D2": 50}),
        ({"unused": "branch-users"}, {"D1": 15, "D2": 85}),
        ({"unused": "branch-users", "unused_per": "user"}, {"D1": 30, "D2": 70}),
        ({"unused": "owner-zone"}, {"D1": 80, "D2": 20}),
    ],
)
def test_spare_capacity_goes_by_the_chosen_rule(unused, expected):
    tables = {
        "buses": "bus,zone\nA,up\nB,up\nC,down\n",
        "branches": "from_bus,to_bus,x_pu,rating_mw,cost\nA,B,0.1,100,100\nB,C,0.1,50,100\n",
        "generators": "bus,p_mw\nA,40\n",
        "demands": "demand,bus,p_mw\nD1,B,10\nD2,C,30\n",
    }
    results = solve(
        tables,
        methods={"tracing": {"normalise": "capacity"}},
        costs={"generator_share": 0.0} | unused,
    )
    assert bills(results, "tracing", "usage_charge")[["D1", "D2"]].tolist() == pytest.approx(
        [10, 90]
    )
    assert bills(results, "tracing", "residual_charge")[["D1", "D2"]].to_dict() == pytest.approx(
        expected
    )
    paid = results.tables["compensation"].set_index(["owner", "zone"]).usage_charge
    assert paid["up"].to_dict() == pytest.approx({"up": 10, "down": 60})


def test_losses_follow_usage_and_are_priced():
    tables = {
        "branches": "from_bus,to_bus,flow_mw,loss_mw,cost\nA,B,40,2,1\nB,C,30,1,1\n",
        "generators": "bus,p_mw\nA,40\n",
        "demands": "bus,p_mw\nB,10\nC,30\n",
    }
    results = solve(tables, methods={"tracing": {}}, losses={"price": 50.0, "generator_share": 0.0})
    losses = results.tables["losses"].set_index("user")
    assert losses.loss_mw.to_dict() == pytest.approx({"GA": 0, "DB": 0.5, "DC": 2.5})
    assert losses.loss_charge["DC"] == pytest.approx(2.5 * 8760 * 50)


def test_capex_is_annuitised_and_scaled_to_the_revenue():
    costs = "from_bus,to_bus,capex,life_years,opex\nB,A,1000,10,5\nB,C,500,20,0\nA,C,0,1,10\n"
    keys = {"table": "costs.csv", "discount_rate": 0.05}
    cost = solve(TRIANGLE | {"costs": costs}, costs=keys).tables["flows"].cost
    assert cost.tolist() == pytest.approx([134.5046, 40.1213, 10], abs=1e-4)
    scaled = solve(TRIANGLE | {"costs": costs}, costs=keys | {"revenue": 1e6}).tables["flows"].cost
    assert scaled.tolist() == pytest.approx((cost * 1e6 / cost.sum()).tolist())
