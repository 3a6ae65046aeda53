"""Branches with next to no reactance, against exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from helpers import solve
from hypothesis import given, settings
from hypothesis import strategies as st

from gridtoll.models.flow.dc import DcModel
from gridtoll.models.grid.network import Branches, Buses, Network, Units
from gridtoll.models.support.arrays import names
from gridtoll.models.support.errors import InputError


def grid(ends, x_pu, **columns):
    from_bus, to_bus = np.array(ends).T
    return Network(
        Buses.of(names(range(np.max(ends) + 1))),
        Branches.of(
            names(range(len(ends))), from_bus=from_bus, to_bus=to_bus, x_pu=x_pu, **columns
        ),
        Units.of(names(["G"]), is_generator=True, is_slack=True, p_mw=0.0),
    )


def exact_ptdf(ends, x_pu):
    """Gauss-Jordan in fractions; no reactance is the limit of small equal ones."""
    x = [Fraction(each) if abs(each) > 1e-12 else Fraction(1, 10**40) for each in x_pu]
    count = np.max(ends)
    incidence = np.array(
        [[(b == f) - (b == t) for b in range(1, count + 1)] for f, t in ends], object
    )
    flow = incidence / np.array(x)[:, None]
    rows = np.hstack([incidence.T @ flow, np.eye(count, dtype=int).astype(object)])
    for k in range(count):
        rows[k] = rows[k] / rows[k, k]
        for other in set(range(count)) - {k}:
            rows[other] = rows[other] - rows[other, k] * rows[k]
    return np.pad((flow @ rows[:, count:]).astype(float), ((0, 0), (1, 0)))


@st.composite
def meshes(draw):
    count = draw(st.integers(2, 7))
    ends = [(draw(st.integers(0, bus - 1)), bus) for bus in range(1, count)]
    bus = st.integers(0, count - 1)
    ends += draw(st.lists(st.tuples(bus, bus), max_size=7))
    sizes = st.sampled_from([0.0, 0.0, 1e-17, -3e-17, 2e-12, 1e-9, 3e-9, 9e-6, 1e-4, 0.1, 0.7])
    return ends, [draw(sizes) for _ in ends]


@settings(max_examples=120, derandomize=True, deadline=None)
@given(meshes())
def test_any_mesh_of_jumpers_has_the_exact_factors(mesh):
    model, exact = DcModel(grid(*mesh)), exact_ptdf(*mesh)
    branches, buses = exact.shape
    assert pytest.approx(exact, abs=1e-9) == model.transfer(np.eye(buses)).T
    assert model.sensitivity(np.eye(branches)) == pytest.approx(exact, abs=1e-9)
    many = np.arange(200) % buses
    assert np.abs(model.columns(many) - exact[:, many]).max() < 1e-9


def test_a_shift_drives_a_loop_of_jumpers_by_its_reactance():
    model = DcModel(grid([(0, 1), (0, 1)], [1e-6, 3e-6], shift_deg=[1e-4, 0.0]))
    around = 100 * np.radians(1e-4) / 4e-6
    assert model.shifter_flow_mw == pytest.approx([-around, around])


def test_shifts_in_a_loop_without_reactance_must_cancel():
    assert DcModel(grid([(0, 1), (1, 0)], [0, 0], shift_deg=[30, -30])).flows(
        np.array([10.0, -10.0])
    ) == pytest.approx([5, -5])
    with pytest.raises(InputError, match=r'"1" close a loop .* do not cancel'):
        DcModel(grid([(0, 1), (0, 1)], [0, 0], shift_deg=[30, 0]))


def test_a_dispatch_cannot_steer_flow_round_a_ring_of_breakers():
    """Two thirds take the direct breaker, so its 40 MW let 60 MW through."""
    tables = {
        "buses": "bus\nA\nB\nC\n",
        "branches": "branch,from_bus,to_bus,x_pu,rating_mw,cost\n"
        "AB,A,B,0,40,1\nAC,A,C,0,500,1\nCB,C,B,1e-17,500,1\n",
        "generators": "generator,bus,p_max_mw,price\ncheap,A,200,10\ndear,B,200,50\n",
        "demands": "demand,bus,p_mw\nD,B,100\n",
    }
    results = solve(tables, operating_point={"dispatch": "economic"}, methods={"ggdf": {}})
    assert list(results.tables["flows"].p_from_mw) == pytest.approx([40, 20, 20])
