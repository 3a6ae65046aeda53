import numpy as np
import pytest
from helpers import network_of, solve

from gridtoll.models.flow.saved import saved_flows_mw

KEYS = {"network": {"source": "a.m"}, "methods": {"postage-stamp": {}}}


def line(saved_mw, shift_deg=0):
    """50 MW on a lossless line with 1 pu at both ends, which carries 1000 sin(angle) MW."""
    angle = -np.degrees(np.arcsin(saved_mw / 1000))
    return {
        "a.m": f"""mpc.baseMVA = 100;
        mpc.bus = [1 3 0 0 0 0 1 1 0 0 1 2 0; 2 2 50 0 0 0 1 1 {angle} 0 1 2 0];
        mpc.gen = [1 50 0 99 -99 1 100 1 99 0; 2 0 0 99 -99 1 100 1 99 0];
        mpc.branch = [1 2 0 0.1 0 99 0 0 0 {shift_deg} 1];"""
    }


def note(files, **point):
    notes = solve(files, **KEYS, operating_point=point).notes
    return " ".join(each for each in notes if "voltages saved" in each)


def test_a_run_says_how_far_it_is_from_the_saved_solution():
    assert "run's AC flows differ" in (exact := note(line(50), power_flow="ac"))
    assert 'up to 0.000 MW, on branch "1", and by 0.00 %' in exact
    assert "Check that" not in exact
    assert 'up to 30.000 MW, on branch "1", and by 37.50 % of all flow. Check' in note(line(80))


def test_another_dispatch_is_not_held_against_the_file():
    said = note(line(50), dispatch="pro-rata")
    assert "At the file's own dispatch, DC flows" in said
    assert "up to 0.000 MW" in said


def test_a_file_that_was_never_solved_gets_no_note():
    assert not note(line(0))


def test_a_solution_may_omit_a_vector_group():
    assert saved_flows_mw(network_of(line(50, shift_deg=150), **KEYS)) == pytest.approx([50])
