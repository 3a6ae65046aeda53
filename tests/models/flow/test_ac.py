from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import bills, network_of, peer, random_tables, seeds, solve
from hypothesis import given, settings
from scipy.optimize import fsolve

from gridtoll.api import InputError, NoSolutionError
from gridtoll.models.flow import jumpers
from gridtoll.models.flow.ac import ac_state, solve_voltages
from gridtoll.models.grid.scenario import Grid
from gridtoll.tasks.sources.matpower import read_m

AC = {"power_flow": "ac"}
TWO_SOLUTIONS = """function mpc = tiny
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1.08000000 0.00000000 230 1 1.1 0.9;
2 2 0 0 0 0 1 1.08000000 -0.48671976 230 1 1.1 0.9;
3 1 30 0 0 0 1 1.07990251 -0.48817305 230 1 1.1 0.9;
4 1 60 0 0 0 1 1.06946522 -5.66522007 230 1 1.1 0.9;
];
mpc.gen = [
1 40.3271 2.4406 300 -300 1.08 100 1 200 0;
2 50 3.3717 300 -300 1.08 100 1 200 0;
];
mpc.branch = [
1 2 0.01000 0.13 0 200 0 0 0 0 1 -360 360;
2 3 0.00018 6e-05 0 200 0 0 0 0 1 -360 360;
3 4 0.02000 0.38 0 200 0 0 0 0 1 -360 360;
4 1 0.02000 0.35 0 200 0 0 0 0 1 -360 360;
];
"""


def flow(network, start=None, limits=False):
    schedule = replace(Grid.of(network).schedule(), reactive_limits=limits)
    return ac_state(network, schedule, solve_voltages(network, schedule, start))


def unsolved(network):
    blank = np.full(len(network.buses), np.nan)
    return replace(network, buses=replace(network.buses, vm_pu=blank, va_deg=blank))


def grid(branches, generators="bus,p_mw\nA,90\n", demands="bus,p_mw\nB,90\n"):
    header = "from_bus,to_bus,x_pu,cost\n"
    rows = "".join(f"{row},1\n" for row in branches.split())
    return {"branches": header + rows, "generators": generators, "demands": demands}


def real_case(name):
    path = peer(f"grids/matpower/{name}.m")
    return read_m(path.name, path.read_text(errors="replace")).network


@pytest.mark.parametrize("prepare", [lambda network: network, unsolved])
def test_the_high_solution_is_found_with_or_without_stated_voltages(prepare):
    state = flow(prepare(read_m("tiny.m", TWO_SOLUTIONS).network))
    assert state.injection_mw[0, 0] == pytest.approx(40.3271, abs=1e-4)
    assert np.abs(state.voltage_pu).min() == pytest.approx(1.06946522)


@pytest.mark.parametrize("feeders", [1, 2])
@pytest.mark.parametrize("mw", [20, 90, 99])
def test_a_start_at_the_low_solution_is_left(mw, feeders):
    """Over a reactance x, a load P has V = cos(angle), with sin(2 angle) = 2 P x."""
    ends = "BC"[:feeders]
    demands = "bus,p_mw\n" + "".join(f"{end},{mw}\n" for end in ends)
    network = network_of(grid(" ".join(f"A,{end},0.5" for end in ends), demands=demands))
    high = np.arcsin(mw / 100) / 2
    low = np.pi / 2 - high
    start = np.array([[1, *[np.cos(low) * np.exp(-1j * low)] * feeders]])
    assert np.abs(flow(network, start).voltage_pu[0, 1:]) == pytest.approx(np.cos(high))


def test_a_start_past_a_right_angle_is_left():
    network = network_of(grid("A,B,0.5", "bus,p_mw\nA,90\nB,0\n"))
    voltage = flow(network, np.exp([[0, -1j * (np.pi - np.arcsin(0.45))]])).voltage_pu
    assert np.angle(voltage[0, 1]) == pytest.approx(-np.arcsin(0.45))


def test_a_load_beyond_the_nose_has_no_solution():
    with pytest.raises(NoSolutionError, match="AC power flow"):
        flow(network_of(grid("A,B,0.6")))


def test_a_series_capacitor_is_no_collapse():
    state = flow(network_of(grid("A,M,0.6 M,B,-0.2")))
    assert state.p_from_mw[0] == pytest.approx([90, 90])
    assert np.abs(state.voltage_pu).min() == pytest.approx(np.cos(np.arcsin(0.72) / 2), abs=0.01)


@pytest.mark.parametrize("x_pu", [0, 1e-17, 1e-12, 1e-8])
def test_a_branch_without_impedance(x_pu):
    tables = grid(f"A,B,0.1 A,C,0.1 B,C,{x_pu}", demands="bus,p_mw\nB,30\nC,90\n")
    results = solve(tables, operating_point=AC, methods={"tracing": {}, "z-bus": {}})
    assert results.tables["flows"].p_from_mw.tolist() == pytest.approx([60, 60, 30], abs=1e-5)


@pytest.mark.parametrize(
    ("loop", "expected"),
    [
        ("B,C,0 B,C,0", [45, 45]),
        ("B,C,0 B,D,0 D,C,0", [60, 30, 30]),
        ("B,C,1e-13 C,B,2e-13", [60, -30]),
        ("B,C,1e-9 B,D,0 D,C,0", [0, 90, 90]),
    ],
)
def test_loops_without_impedance(loop, expected):
    tables = grid(f"A,B,0.1 {loop}", demands="bus,p_mw\nC,90\n")
    flows = solve(tables, operating_point=AC, methods={"tracing": {}}).tables["flows"]
    assert flows.p_from_mw.tolist() == pytest.approx([90, *expected], abs=1e-8)


def test_a_shorted_transformer_is_bad_input():
    tables = grid("") | {"branches": "from_bus,to_bus,x_pu,tap,cost\nA,B,0,1,1\nA,B,0,1.05,1\n"}
    with pytest.raises(InputError, match="do not cancel"):
        solve(tables, operating_point=AC, methods={"tracing": {}})


def test_generators_joined_without_impedance_share_as_on_one_bus():
    def outputs(branches, bus):
        generators = f"bus,p_mw,vm_pu\nA,60,1\nB,20,1.02\n{bus},10,1.03\n"
        return flow(network_of(grid(branches, generators, "bus,p_mw,q_mvar\nD,90,30\n")))

    one, two = outputs("A,B,0.1 B,D,0.1", "B"), outputs("A,B,0.1 C,D,0.1 B,C,0", "C")
    assert two.injection_mvar == pytest.approx(one.injection_mvar)
    assert two.q_from_mvar[0, 2] == pytest.approx(one.q_from_mvar[0, 1] - one.injection_mvar[0, 2])


def with_transformers(seed):
    tables = random_tables(seed, lossy=True, shifter=True)
    tables["branches"]["tap"] = np.random.default_rng(seed).uniform(0.98, 1.02, 10)
    return tables


@settings(max_examples=5)
@given(seeds)
def test_currents_as_unknowns_change_nothing(seed):
    """With one generator, the whole grid may be taken for jumpers."""
    tables = with_transformers(seed)
    tables["generators"] = tables["generators"][:1].assign(p_max_mw=500)
    tables["buses"] = tables["buses"].assign(vm_min_pu=0.7)

    def results():
        dispatched = solve(tables, operating_point=AC, congestion={})
        return dispatched, solve(tables, operating_point=AC, methods={"z-bus": {}})

    market, usual = results()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jumpers, "JUMPER_PU", 0.11)
        other_market, other = results()
    pd.testing.assert_frame_equal(other.tables["flows"], usual.tables["flows"], atol=1e-7)
    pd.testing.assert_series_equal(bills(other, "z-bus"), bills(usual, "z-bus"), atol=1e-6)
    for table in "prices", "flows":
        pd.testing.assert_frame_equal(other_market.tables[table], market.tables[table], atol=1e-2)


def test_an_optimal_flow_keeps_the_rating_of_a_loop_without_impedance():
    tables = {
        "branches": "from_bus,to_bus,x_pu,rating_mw\nA,B,0,30\nA,B,0,99\nB,C,0.01,500\n",
        "generators": "bus,p_max_mw,price\nA,200,10\nC,200,50\n",
        "demands": "bus,p_mw\nC,100\n",
    }
    point = AC | {"dispatch": "economic"}
    results = solve(tables, operating_point=point, costs={"revenue": 1}, methods={"tracing": {}})
    assert results.tables["flows"].p_from_mw.tolist() == pytest.approx([30, 30, 60], abs=1e-3)


@settings(max_examples=10)
@given(seeds)
def test_against_the_equations_written_out(seed):
    network = network_of(with_transformers(seed))
    lines, units, count = network.branches, network.units, len(network.buses)
    y = np.zeros((count, count), complex)
    for k, (f, t) in enumerate(zip(lines.from_bus, lines.to_bus, strict=True)):
        series = 1 / complex(lines.r_pu[k], lines.x_pu[k])
        ratio = lines.tap[k] * np.exp(1j * np.radians(lines.shift_deg[k]))
        y[f, f] += (series + 0.01j) / abs(ratio) ** 2
        y[t, t] += series + 0.01j
        y[f, t] -= series / ratio.conjugate()
        y[t, f] -= series / ratio
    wanted = np.bincount(units.bus, units.p_mw, count) / 100
    held, slack = units.bus[units.is_generator], units.bus[network.slack_units]

    def errors(x):
        v = x[:count] + 1j * x[count:]
        power = v * (y @ v).conj()
        p, q = power.real - wanted, power.imag.copy()
        p[slack], q[held] = v.imag[slack], np.abs(v[held]) - 1
        return np.concatenate([p, q])

    x = fsolve(errors, np.repeat([1.0, 0.0], count), xtol=1e-11)
    assert flow(network).voltage_pu[0] == pytest.approx(x[:count] + 1j * x[count:], abs=1e-9)


LIMITED = grid(
    "A,B,0.1",
    "generator,bus,p_mw,q_min_mvar,q_max_mvar\nBig,A,50,,\nG1,B,10,-5,5\nG2,B,10,-25,25\n",
    "demand,bus,p_mw,q_mvar\nD,B,70,70\n",
) | {"year": "hours,D\n760,70\n8000,21\n"}


def test_broken_reactive_limits_are_noted_hour_by_hour():
    """On average the two give 25 of their 30 Mvar. At the peak the line takes 1.25 more."""
    point = AC | {"snapshots": "year.csv"}
    notes = solve(LIMITED, operating_point=point, methods={"tracing": {}}).notes
    assert any(
        '"G1", "G2" pass their reactive limits for 760 h, by up to 41.25' in n for n in notes
    )
    point["reactive_limits"] = True
    notes = solve(LIMITED, operating_point=point, methods={"tracing": {}}).notes
    assert not any("reactive" in note for note in notes)


def test_a_generator_at_its_limit_lets_the_voltage_go():
    state = flow(network_of(LIMITED), limits=True)
    assert state.injection_mvar[0, 1:3] == pytest.approx([5, 25])
    px, qx = 0.5 * 0.1, 0.4 * 0.1
    square = 0.5 - qx + np.sqrt(0.25 - qx - px**2)
    assert np.abs(state.voltage_pu[0, 1]) == pytest.approx(np.sqrt(square))


def assert_limits_and_voltages_agree(network):
    state, units = flow(network, limits=True), network.units
    holds = ~np.isnan(units.vm_pu) & ~np.isin(units.bus, network.reference_buses)
    mvar, above = state.injection_mvar[0], np.abs(state.voltage_pu[0, units.bus]) - units.vm_pu
    room_up, room_down = units.q_max_mvar - mvar, mvar - units.q_min_mvar
    assert (np.minimum(room_up, room_down)[holds] > -1e-5).all()
    assert (room_up[holds & (above < -1e-7)] < 1e-5).all()
    assert (room_down[holds & (above > 1e-7)] < 1e-5).all()


@settings(max_examples=20)
@given(seeds)
def test_a_voltage_is_let_go_only_towards_its_limit(seed):
    tables = random_tables(seed, buses=12, lossy=True)
    set_point = np.random.default_rng(seed).uniform(0.99, 1.03, len(tables["generators"]))
    tables["generators"] = tables["generators"].assign(vm_pu=set_point, q_min_mvar=-9, q_max_mvar=9)
    assert_limits_and_voltages_agree(network_of(tables))


@pytest.mark.parametrize(
    ("name", "loss_mw"),
    [
        ("case1951rte", 1393.068),
        ("case3012wp", 617.704),
        ("case3375wp", 830.342),
        ("case6468rte", 2017.523),
        ("case13659pegase", 8737.198),
    ],
)
def test_hard_real_cases(name, loss_mw):
    for network in real_case(name), unsolved(real_case(name)):
        assert flow(network).loss_mw.sum() == pytest.approx(loss_mw, abs=1e-3)


def test_reactive_limits_of_a_real_case():
    assert_limits_and_voltages_agree(real_case("case2869pegase"))


def test_reactive_limits_against_pandapower():
    import pandapower.networks

    net, network = pandapower.networks.case118(), network_of("pandapower:case118")
    pandapower.runpp(net, enforce_q_lims=True, numba=False)
    theirs = np.sort(net.res_bus.vm_pu)
    assert np.sort(np.abs(flow(network, limits=True).voltage_pu[0])) == pytest.approx(theirs)
    assert np.sort(np.abs(flow(network).voltage_pu[0])) != pytest.approx(theirs)
