"""Power stations, loads and HVDC links stay what they are under every rule, scale and growth."""

import numpy as np
import pandas as pd
import pytest
from helpers import bills, case_of, solve

from gridtoll.api import InputError, NoSolutionError
from gridtoll.models.dispatch.choice import operating_point

FLOWS = ["dc", "dc-losses", "ac"]


def matpower(demands, generators, branches, dcline="", r_pu=0.0, angle=360):
    """Generators are (bus, MW, least, most, price); the first one's bus is the reference."""
    rows = {
        "bus": [
            f"{bus} {3 if bus == 1 else 2} {mw} 0 0 0 1 1 0 220 1 1.1 0.9"
            for bus, mw in enumerate(demands, 1)
        ],
        "gen": [f"{b} {p} 0 900 -900 1 100 1 {high} {low}" for b, p, low, high, _ in generators],
        "gencost": [f"2 0 0 2 {price} 0" for *_, price in generators],
        "branch": [f"{a} {b} {r_pu} 0.03 0 1500 0 0 0 0 1 {-angle} {angle}" for a, b in branches],
        "dcline": [dcline],
    }
    matrices = "".join(f"mpc.{name} = [{'; '.join(each)}];\n" for name, each in rows.items())
    return {"case.m": f"mpc.baseMVA = 100;\n{matrices}"}


def keys_of(files, growth=0.0, **point):
    source = {"network": {"source": "case.m"}} if "case.m" in files else {}
    point |= {"snapshots": "hours.csv"} if "hours" in files else {}
    return source | {"operating_point": point, "demand": {"growth": growth}}


def dispatch(files, **point):
    """Each unit's injection and each bus's price, in each snapshot."""
    case = case_of(files, methods={"postage-stamp": {}}, **keys_of(files, **point))
    (where,) = case.plan.points
    solved = operating_point(case.grid(where), where)
    state = solved.batches[0]()
    return pd.DataFrame(state.injection_mw, columns=solved.network.units.id), state


def mw_of(files, **point):
    return dispatch(files, **point)[0].iloc[0].to_dict()


def surplus(least=0, r_pu=0.003):
    generators = [(1, 10, least, 50, 1), (2, 1020, 0, 1200, 1)]
    return matpower([0, 0, 1000], generators, [(1, 3), (2, 3)], r_pu=r_pu)


@pytest.mark.parametrize(
    ("balance", "least", "expected"),
    [
        ("slack-then-shared", 0, [0, 1000]),
        ("shared", 0, [1000 / 103, 102000 / 103]),
        ("slack", 0, [-20, 1020]),
        ("slack-then-shared", -50, [-20, 1020]),
        ("slack-then-shared", -5, [-5, 1005]),
    ],
)
def test_who_gives_up_a_surplus(balance, least, expected):
    mw = mw_of(surplus(least), balance=balance)
    assert [mw["G1"], mw["G2"]] == pytest.approx(expected)


@pytest.mark.parametrize("power_flow", FLOWS[1:])
@pytest.mark.parametrize("balance", ["slack-then-shared", "shared"])
def test_the_balance_covers_the_losses(balance, power_flow):
    files = surplus(r_pu=0.001)
    files["case.m"] = files["case.m"].replace("0.03", "0.01")
    mw, state = dispatch(files, balance=balance, power_flow=power_flow)
    assert state.loss_mw.sum() > 9
    assert mw.G1[0] + mw.G2[0] == pytest.approx(1000 + state.loss_mw.sum(), abs=1e-5)
    assert mw.G1[0] == pytest.approx(mw.G2[0] / 102 * (balance == "shared"), abs=1e-6)
    charges = solve(files, **keys_of(files, balance=balance, power_flow=power_flow)).charges
    assert set(charges.user[charges.side == "demand"]) == {"D3"}


def test_a_surplus_that_nobody_may_take_is_an_error():
    files = matpower([0, 100, -130], [(1, 10, 0, 50, 1)], [(1, 2), (2, 3)])
    with pytest.raises(NoSolutionError, match=r'30 MW above demand.*"G1".*balance = "slack"'):
        mw_of(files)


PUMP = matpower([0, 50, 0], [(1, 130, 0, 400, 10), (3, -80, -80, 0, 1000)], [(1, 2), (2, 3)])


@pytest.mark.parametrize("rule", ["case", "pro-rata", "economic", "worst-case"])
def test_a_dispatchable_load_scales_and_grows_as_a_demand(rule):
    assert mw_of(PUMP, dispatch=rule, growth=0.1) == pytest.approx(
        {"G1": 143, "G3": -88, "D2": -55}
    )
    if rule != "worst-case":
        halved = mw_of(PUMP | {"hours": "demand_scale\n0.5"}, dispatch=rule)
        assert halved == pytest.approx({"G1": 65, "G3": -40, "D2": -25})


def test_a_dispatchable_load_pays():
    methods = {"shared": {"kind": "tracing", "dispatch": "pro-rata"}, "btta": {}}
    results = solve(PUMP, network={"source": "case.m"}, costs={"revenue": 1000}, methods=methods)
    assert bills(results, "shared")["G3"] == pytest.approx(250 + 250 * 80 / 130)
    assert bills(results, "btta", "mw")["G3"] == pytest.approx(80)


def test_a_dispatchable_load_that_bids_too_little_is_not_served():
    files = {"case.m": PUMP["case.m"].replace("2 1000 0", "2 5 0")}
    assert mw_of(files, dispatch="economic")["G3"] == 0


FROM, TO = "dcline 1 from", "dcline 1 to"


def linked(far_generator=True, losses="0 0", limits="0 200", r_pu=0.0, prices=(10, 50)):
    generators = [(1, 200, 0, 400, prices[0]), (3, 50, 0, 400, prices[1])][: 1 + far_generator]
    link = f"2 3 1 100 100 0 0 1 1 {limits} -99 99 -99 99 {losses}"
    return matpower([0, 100, 0, 100 + 50 * far_generator], generators, [(1, 2), (3, 4)], link, r_pu)


@pytest.mark.parametrize("netting", [False, True])
@pytest.mark.parametrize("rule", ["case", "pro-rata", "economic"])
def test_no_scale_moves_a_link(rule, netting):
    files = linked(losses="1 0.02") | {"hours": "demand_scale\n0.7"}
    mw = mw_of(files, dispatch=rule, netting=netting, growth=0.1)
    assert [mw[FROM], mw[TO]] == pytest.approx([-100, 97])


def test_a_link_at_low_demand_leaves_the_right_bill():
    files = linked() | {"hours": "demand_scale\n0.7"}
    results = solve(files, costs={"revenue": 1000}, methods={"tracing": {}}, **keys_of(files))
    assert bills(results, "tracing")["D2"] == pytest.approx(250 * 70 / 170)


@pytest.mark.parametrize(
    ("hours", "expected"),
    [
        (f"{FROM}\n50", [-50, 48]),
        (f"{TO}\n48", [-50, 48]),
        (f"{TO}\n-51", [49, -51]),
        (f"{FROM},{TO}\n50,47", [-50, 47]),
        ("generation_scale\n0.5", [-100, 97]),
    ],
)
def test_a_column_for_one_end_moves_both(hours, expected):
    mw = mw_of(linked(losses="1 0.02") | {"hours": hours})
    assert [mw[FROM], mw[TO]] == pytest.approx(expected)


def test_ends_that_cannot_belong_together_are_refused():
    with pytest.raises(InputError, match=r'hours.csv.*"dcline 1" are 30 MW apart'):
        mw_of(linked() | {"hours": f"{FROM},{TO}\n70,100"})


@pytest.mark.parametrize("power_flow", FLOWS)
@pytest.mark.parametrize("rule", ["case", "pro-rata", "economic", "worst-case"])
def test_an_island_draws_what_it_needs_through_its_link(rule, power_flow):
    files = linked(far_generator=False, losses="1 0.02", r_pu=0.01)
    mw, state = dispatch(files, dispatch=rule, power_flow=power_flow, growth=0.2)
    assert mw[TO][0] == pytest.approx(120 + state.loss_mw[0, 1], abs=1e-5)
    assert mw[TO][0] == pytest.approx(-0.98 * mw[FROM][0] - 1, abs=1e-5)


def test_a_column_that_starves_an_island_is_overruled_with_a_note():
    files = linked(far_generator=False) | {"hours": f"{FROM}\n60"}
    assert mw_of(files)[FROM] == pytest.approx(-100)
    assert any(TO in note and "40 MW" in note for note in solve(files, **keys_of(files)).notes)


def test_a_link_beyond_its_limit_is_named():
    files = linked(far_generator=False, limits="0 110")
    notes = solve(files, **keys_of(files, growth=0.2)).notes
    assert any('"dcline 1" run outside' in note for note in notes)


def test_a_price_that_nothing_determines_is_not_published():
    files = linked(far_generator=False)
    with pytest.raises(InputError, match=r'island of bus "3".*hvdc = "dispatch"'):
        solve(files, congestion={}, **keys_of(files))
    prices = solve(files, congestion={}, **keys_of(files, hvdc="dispatch")).tables["prices"]
    assert prices.price.tolist() == pytest.approx([10] * 4)


@pytest.mark.parametrize("power_flow", FLOWS)
@pytest.mark.parametrize(
    ("limits", "prices", "ends", "expected"),
    [
        ("0 200", (10, 50), [-151 / 0.98, 150], [10, 10 / 0.98]),
        ("0 120", (10, 50), [-120, 116.6], [10, 50]),
        ("-50 120", (50, 10), [49, -51], [50, 10]),
        ("-300 300", (-10, 50), [-151 / 0.98, 150], [-10, -10 / 0.98]),
    ],
)
def test_the_market_runs_a_link(limits, prices, ends, expected, power_flow):
    files = linked(losses="1 0.02", limits=limits, prices=prices)
    mw, state = dispatch(files, dispatch="economic", hvdc="dispatch", power_flow=power_flow)
    assert [mw[FROM][0], mw[TO][0]] == pytest.approx(ends, abs=1e-4)
    assert state.price[0, [0, 3]] == pytest.approx(expected, abs=1e-4)


def test_growth_goes_by_the_sign_in_each_snapshot():
    files = {
        "branches": "from_bus,to_bus,x_pu,cost\nA,B,0.1,1000",
        "generators": "generator,bus,p_mw\nG,A,100",
        "demands": "demand,bus,p_mw\nD,B,100\nFeeder,B,10\nSolar,B,-10",
        "hours": "Feeder,Solar\n10,-10\n-40,20",
    }
    mw, _ = dispatch(files, growth=0.5)
    assert (mw.Feeder.tolist(), mw.Solar.tolist()) == ([-15, 40], [10, -30])


@pytest.mark.parametrize("power_flow", FLOWS[:2])
@pytest.mark.parametrize("ends", [(1, 2), (2, 1)])
def test_angle_limits_hold(ends, power_flow):
    generators = [(1, 180, 0, 500, 10), (2, 0, 0, 300, 50)]
    files = matpower([0, 180], generators, [ends], angle=1.5)
    mw = mw_of(files, dispatch="economic", power_flow=power_flow)
    assert mw["G1"] == pytest.approx(np.radians(1.5) / 0.03 * 100) == pytest.approx(87.27, abs=0.01)
    with pytest.raises(NoSolutionError, match=r'angles within their limits.*branches "1"'):
        mw_of(matpower([0, 180], generators[:1], [ends], angle=1.5), dispatch="economic")


WINDY = {
    "branches": "from_bus,to_bus,x_pu,rating_mw,cost\nA,B,0.1,60,1",
    "generators": "generator,bus,p_mw,p_max_mw,price\nWind,A,50,100,0\nGas,B,50,300,50",
    "demands": "demand,bus,p_mw\nD,B,100",
    "hours": "snapshot,available:Wind\ncalm,20\nwindy,90",
}


@pytest.mark.parametrize(
    ("rule", "wind"), [("economic", [20, 60]), ("pro-rata", [6.25, 900 / 39]), ("case", [20, 50])]
)
def test_wind_gives_no_more_than_is_available(rule, wind):
    mw, state = dispatch(WINDY, dispatch=rule)
    assert mw.Wind.tolist() == pytest.approx(wind)
    if rule == "economic":
        assert state.price.tolist() == [pytest.approx([50, 50]), pytest.approx([0, 50])]


def test_availability_is_never_negative():
    with pytest.raises(InputError, match="available:Wind must not be negative"):
        dispatch(WINDY | {"hours": "available:Wind\n-1"})


@pytest.mark.parametrize("order", [[30, 50, 80, 50, 100], [100, 50, 30, 50, 80]])
def test_a_price_on_the_edge_of_an_offer_is_that_of_the_next_mw(order):
    files = WINDY | {
        "generators": "generator,bus,p_max_mw,price\nCheap,A,50,10\nDear,B,50,40",
        "hours": "\n".join(map(str, ["D", *order])),
    }
    price = dispatch(files, dispatch="economic")[1].price[:, 1]
    assert price == pytest.approx([10 if mw < 50 else 40 for mw in order])
