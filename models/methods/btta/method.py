"""BTTA from end to end: most congestion, least range, least variance, postage stamps."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from time import monotonic
from typing import Any

import numpy as np

from gridtoll.models.dispatch.worst_case import point_at, worst_case
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.grid.scenario import Grid
from gridtoll.models.methods.btta.search import Confirmed, Outcome, Search
from gridtoll.models.methods.btta.spread import Spread
from gridtoll.models.methods.btta.system import System
from gridtoll.models.methods.btta.tariffs import btta_recipe
from gridtoll.models.methods.btta.variance import least_variance
from gridtoll.models.pricing.allocation import Terms
from gridtoll.models.pricing.bills import allocate
from gridtoll.models.support.arrays import Floats
from gridtoll.models.support.options import BttaOptions, PointOptions
from gridtoll.models.support.result import Result

_UPPER_LEVEL_TIME = 0.9


def _search(grid: Grid, where: PointOptions, options: BttaOptions, share: float) -> Search:
    """Points of a sweep that differ only in their bounds share one worst case."""
    deadline = monotonic() + _UPPER_LEVEL_TIME * options.time_limit_s
    key = grid.growth.tobytes(), grid.contracts.mw.tobytes(), where, options.min_loading, share
    held = grid.network.memo.get("btta")
    if held is None or held[0] != key:
        system = System.of(worst_case(grid, where), options.min_loading, share)
        held = grid.network.memo["btta"] = key, system
    return Search(held[1], options, deadline)


def _rounded(value: float, rounding: str) -> str:
    """Five digits, on the side of `value` that is sure to work."""
    nudge = 1e-6 * abs(value) * (1 if rounding == ROUND_CEILING else -1)
    return f"{Context(5, rounding).create_decimal(value + nudge):f}"


def _infeasible(search: Search, outcome: Outcome) -> Result:
    options, system = search.options, search.system
    proved, timed_out = outcome.bound_mw == -np.inf, monotonic() > search.deadline
    bounds = f"w_min = {options.w_min:g}"
    if options.z_max is not None:
        bounds += f" and z_max = {options.z_max:g}"
    if proved:
        problem = f"The bounds {bounds} are infeasible: it is proved that no dispatch meets them."
    elif outcome.grid_bound_mw == -np.inf:
        problem = f"The bounds {bounds} are infeasible on the {options.step_mw:g} MW grid."
    elif timed_out:
        problem = (
            f"Time ran out before a dispatch met {bounds}. That is no proof; raise time_limit_s."
        )
    else:
        problem = (
            f"The bounds {bounds} look infeasible: a local search found no dispatch that meets "
            'them. That is no proof; solver = "global" can give one on a small grid.'
        )
    least, z1 = search.least_z(), search.decoupling_z()
    z0 = least.z_max if least else None
    # A grid may have no point near Z0, while the worst case is always tried.
    works = z1 if options.solver == "milp" and z1 is not None else z0
    if works is not None:
        problem += f" z_max = {_rounded(works, ROUND_CEILING)} works."
    else:
        spread = Spread(system.traders(system.case.p_mw))
        spread.least_range()
        tariffs = spread.exchanges.tariffs * system.tariff_unit
        problem += (
            f" w_min = {_rounded(tariffs.min(), ROUND_FLOOR)} with "
            f"z_max = {_rounded(tariffs.max(), ROUND_CEILING)} works."
        )
    summary = {"region": "infeasible", "proved_infeasible": proved, "problem": problem}
    return Result(summary=summary | {"z0": z0, "z1": z1})


def _certificate(
    search: Search, outcome: Outcome, best: Confirmed
) -> tuple[dict[str, Any], list[str]]:
    options, case = search.options, search.system.case
    capacity = case.fleet.network.branches.rating_mw
    rated = np.isfinite(capacity) & case.fleet.network.live
    bound = max(outcome.bound_mw, best.congestion_mw) if case.proved else None
    gap = None if bound is None else (bound - best.congestion_mw) / max(best.congestion_mw, 1e-9)
    proved = gap is not None and gap <= options.gap + 1e-9
    loading = np.abs(case.fleet.flows(best.p_mw))[rated].sum() / capacity[rated].sum()
    summary = {
        "region": "decoupled" if outcome.decoupled else "coupled",
        "congestion_mw": best.congestion_mw,
        "congestion_percent": 100 * float(loading),
        "upper_bound_mw": bound,
        "gap": gap,
        "proved_global": proved,
        "z1": search.decoupling_z(),
    }
    notes = list(case.notes)
    if outcome.grid_bound_mw is not None:
        summary["grid_gap"] = max(outcome.grid_bound_mw / best.congestion_mw - 1, 0.0)
    if gap is not None and not proved:
        kind = (
            "the best found on a grid" if options.solver == "milp" else "the best of a local search"
        )
        if monotonic() > search.deadline:
            kind = "the best found in the time limit"
        notes.append(
            f"The dispatch is {kind}, not proved global. The gap says how much more congestion "
            "is possible at most."
        )
    return summary, notes


def btta(
    grid: Grid,
    where: PointOptions,
    options: BttaOptions,
    terms: Terms,
    hint_mw: Floats | None = None,
) -> Result:
    """An infeasible case is a result too, with its `problem` in the summary."""
    deadline = monotonic() + options.time_limit_s
    search = _search(grid, where, options, terms.sharing.generator_share)
    system, outcome = search.system, search.most_congestion(hint_mw)
    if (best := outcome.best) is None:
        return _infeasible(search, outcome)
    summary, notes = _certificate(search, outcome, best)
    spread, fleet = best.lower_level, system.fleet
    exchanges, doubt = least_variance(spread.exchanges, spread.face(), deadline)
    tariffs = exchanges.tariffs * system.tariff_unit
    if doubt:
        notes.append(f"The range is the least, but the variance may not be: {doubt}.")
    summary |= {
        "z": float(tariffs.max()),
        "w": float(tariffs.min()),
        "range": float(np.ptp(tariffs)),
    }
    summary |= {"variance": float(tariffs.var(ddof=1))}
    nodal = exchanges.traders.nodal_tariffs() * system.tariff_unit
    summary |= {"nodal_range": float(np.ptp(nodal)), "nodal_variance": float(nodal.var(ddof=1))}
    summary["timed_out"] = monotonic() > search.deadline

    chosen = {
        "_outputs": {"mw": best.p_mw},
        "_injections": {"mw": fleet.injections_mw(best.p_mw)},
        "_reference_flows": {"mw": fleet.listed_flows(system.case.reference_mw)},
    }
    point = chosen_point(grid, where, Result(dict(chosen)))
    charged = allocate(point, btta_recipe(system, point, best.p_mw, exchanges, options), terms)
    return Result(charged.tables | chosen, charged.summary | summary, (*charged.notes, *notes))


def chosen_point(grid: Grid, where: PointOptions, result: Result) -> OperatingPoint:
    tables = result.tables
    return point_at(grid, where, tables["_injections"]["mw"], tables["_reference_flows"]["mw"])


def chosen_outputs(result: Result) -> Floats | None:
    """The hint that a result gives to a solve with a higher z_max."""
    return result.tables["_outputs"]["mw"] if "_outputs" in result.tables else None


def z_limits(grid: Grid, where: PointOptions, options: BttaOptions, share: float) -> Result:
    """Z0 and Z1, and the dispatch that meets Z0."""
    search = _search(grid, where, options, share)
    least = search.least_z()
    summary = {"z0": least and least.z_max, "z1": search.decoupling_z()}
    summary["timed_out"] = monotonic() > search.deadline
    return Result({} if least is None else {"_outputs": {"mw": least.p_mw}}, summary)
