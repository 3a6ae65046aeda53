"""BTTA, from the worst case to the charges. Loading and imports are left out."""

from dataclasses import replace
from functools import partial
from typing import Any

import cyipopt  # noqa: F401 - so that no timing includes its import
import numpy as np
import pyomo.environ as pyo

from benchmarks.baselines import literal_lower_level
from benchmarks.timing import benchmark, pglib, timed
from gridtoll.flows.steps import Steps
from gridtoll.flows.sweep import compute_sweep
from gridtoll.models.dispatch.worst_case import worst_case
from gridtoll.models.methods.btta.lower_level import LowerLevel
from gridtoll.models.methods.btta.method import BTTA, z_limits
from gridtoll.models.methods.btta.system import System
from gridtoll.models.methods.own_dispatch import Brief
from gridtoll.models.pricing.allocation import Terms
from gridtoll.models.solvers.highs import Highs
from gridtoll.models.support.options import BttaOptions, PointOptions
from gridtoll.tasks.steps.cache import Cache
from gridtoll.tasks.study.draft import find_study


@benchmark("range-lp-500", "100x")
def range_lp() -> str:
    system = System.of(worst_case(pglib("case500_goc").grids[""], PointOptions()), 0, 0.5)
    fleet, p_mw = system.fleet, system.case.p_mw
    fast, found = timed(
        lambda: LowerLevel(system.users(p_mw)).least_range() * system.tariff_unit, 5
    )
    model = literal_lower_level(
        fleet.network, fleet.generator_bus, fleet.demand_bus, p_mw, fleet.demand_mw, 0.5
    )
    slow, outcome = timed(Highs(model).solve)
    assert outcome.status == "optimal"
    np.testing.assert_allclose(found, pyo.value(model.range), 1e-6)
    return f"{fast:.3f} s against {slow:.1f} s for all pairs: {slow / fast:.0f}x"


def _solve(name: str, midway: bool, repeats: int = 1, **keys: Any) -> str:
    grid, options, span = pglib(name).grids[""], BttaOptions(**keys), ""
    if midway:
        seconds, limits = timed(partial(z_limits, grid, PointOptions(), BttaOptions(), 0.5))
        z0, z1 = limits.summary["z0"], limits.summary["z1"]
        options, span = (
            BttaOptions(**keys, z_max=(z0 + z1) / 2),
            f"; Z0 {z0:.4f} and Z1 {z1:.4f} took {seconds:.1f} s",
        )

    def afresh() -> Any:
        unseen = replace(grid, network=replace(grid.network))
        brief = Brief(unseen, PointOptions(), options, Terms(detail=False))
        return BTTA.bill(brief, BTTA.choose(brief))

    seconds, result = timed(afresh, repeats)
    facts = result.summary
    assert not any("variance may not" in note for note in result.notes), result.notes
    found = f"{facts['region']}, {facts['congestion_mw']:,.1f} MW, gap {facts['gap']:.2%}"
    return f"{seconds:.2f} s, {found}{span}"


for _name, _target, _measure in (
    ("decoupled-1354", "15 s", partial(_solve, "case1354_pegase", False)),
    ("decoupled-2869", "120 s, 2 GB", partial(_solve, "case2869_pegase", False)),
    ("coupled-118", "1 s", partial(_solve, "case118_ieee", True, 5)),
    ("coupled-500", "30 s", partial(_solve, "case500_goc", True)),
    ("coupled-1354", "300 s, 4 GB", partial(_solve, "case1354_pegase", True)),
    ("limit-dispatch-118", "30 s", partial(_solve, "case118_ieee", True, bounds="limit-dispatch")),
    (
        "global-30",
        "gap 1 % in 600 s",
        partial(_solve, "case30_as", True, solver="global", gap=0.009),
    ),
):
    benchmark(_name, _target)(_measure)


@benchmark("sweep-118", "20 s")
def sweep() -> str:
    settings = {"methods": {"btta": {}}, "sweep": {"methods.btta.z_max": "auto:20"}}
    draft = find_study("pglib:case118_ieee").set(settings)
    seconds, (_, results) = timed(partial(compute_sweep, draft, Steps(), Cache()))
    solved = results.tables["sweep"].congestion_mw.count()
    return f"{seconds:.1f} s for {solved} points, Z0 and Z1 included"
