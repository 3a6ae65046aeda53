"""Column generation against the paper's literal model, and against the QP over all pairs."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import case_of, random_tables, seeds
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.baselines import literal_lower_level
from gridtoll.models.dispatch.worst_case import worst_case
from gridtoll.models.methods.btta import variance
from gridtoll.models.methods.btta.system import Bounds, System
from gridtoll.models.solvers.convex import solve_convex
from gridtoll.models.solvers.highs import Highs, values
from gridtoll.models.solvers.program import OBJECTIVE, Program
from gridtoll.models.support.options import PointOptions

OPEN = Bounds(-np.inf, np.inf, limit_dispatch=False)


def system_of(study, share=0.5, **options):
    return System.of(worst_case(case_of(study).grids[""], PointOptions(**options)), 0.0, share)


def least_tariffs(system):
    tta = system.lower_level(system.case.p_mw, OPEN)
    exchanges, doubt = variance.least_variance(tta.exchanges, tta.face(), np.inf)
    assert not doubt
    return exchanges.tariffs * system.tariff_unit


@given(seeds, st.sampled_from([0.3, 0.5, 1.0]), st.sampled_from([0.0, 0.1]))
def test_tariffs_are_those_of_the_literal_model(seed, share, min_output):
    system = system_of(random_tables(seed, buses=9), share, min_output=min_output)
    fleet, tariffs = system.fleet, least_tariffs(system)
    model = literal_lower_level(
        fleet.network,
        fleet.generator_bus,
        fleet.demand_bus,
        system.case.p_mw,
        fleet.demand_mw,
        share,
    )
    assert Highs(model).solve(primal_feasibility_tolerance=1e-9).status == "optimal"
    least_range = pyo.value(model.range)
    assert np.ptp(tariffs) == pytest.approx(least_range, abs=1e-7)

    # A convex function is least where no feasible direction lowers its tangent.
    model.rows.add(model.z - model.w <= max(least_range, np.ptp(tariffs)) + 1e-9)
    gradient = tariffs - tariffs.mean()
    model.range.expr = sum(float(slope) * model.tariff[i] for i, slope in enumerate(gradient))
    assert Highs(model).solve(primal_feasibility_tolerance=1e-9).status == "optimal"
    assert gradient @ values(model.tariff) >= gradient @ tariffs - 1e-5 * system.tariff_unit**2


def all_pairs_variance(system, range_slack):
    tta = system.lower_level(system.case.p_mw, OPEN)
    users, unit, program = tta.users, system.tariff_unit, Program()
    pairs = np.arange(users.connected.size)
    y, rows = (
        program.variables(len(pairs), 0),
        program.equations(2 * users.count, users.right_side),
    )
    program.add_matrix(rows, y, users.columns(pairs))
    deviation, (mean, lowest) = program.variables(users.count), program.variables(2)
    in_range = program.rows(users.count, 0, tta.least_range() + range_slack / unit)
    for each in rows[users.count :], in_range:
        program.add(each, deviation)
        program.add(each, mean)
    program.add(in_range, lowest, -1)
    program.add_product(OBJECTIVE, deviation, deviation)
    solution = solve_convex(program, tolerance=1e-12)
    assert solution.optimal
    return solution.objective * unit**2 / (users.count - 1)


def test_the_variance_on_pglib_118_is_steep_in_the_range():
    system = system_of("pglib:case118_ieee")
    assert least_tariffs(system).var(ddof=1) == pytest.approx(
        all_pairs_variance(system, 0), abs=1e-6
    )
    assert all_pairs_variance(system, 1e-7) == pytest.approx(6.39161, abs=2e-5)


def test_generated_columns_reach_the_tariffs_of_all_pairs(monkeypatch):
    system = system_of(random_tables(5, buses=80))
    from_all = least_tariffs(system)
    monkeypatch.setattr(variance, "_ALL_PAIRS_UP_TO", 0)
    assert least_tariffs(system) == pytest.approx(from_all, abs=1e-5 * np.abs(from_all).mean())


def test_out_of_time_the_range_is_still_least(monkeypatch):
    monkeypatch.setattr(variance, "_ALL_PAIRS_UP_TO", 0)
    system = system_of(random_tables(5, buses=80))
    tta = system.lower_level(system.case.p_mw, OPEN)
    exchanges, doubt = variance.least_variance(tta.exchanges, tta.face(), deadline=0)
    assert "time ran out" in doubt.words
    assert np.ptp(exchanges.tariffs) == pytest.approx(tta.least_range(), abs=1e-7)
