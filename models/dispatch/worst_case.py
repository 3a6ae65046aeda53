"""The worst-case power flow: the dispatch that loads the branches most."""

from dataclasses import dataclass, replace

import numpy as np

from gridtoll.models.dispatch.directions import (
    along_flows,
    fleet_model,
    freely_loaded,
    load_along,
    oriented,
)
from gridtoll.models.dispatch.fleet import Fleet, fixed_scheduler
from gridtoll.models.flow.dc import dc_model
from gridtoll.models.flow.point import OperatingPoint, with_peaks_of
from gridtoll.models.flow.solve import scheduled_point
from gridtoll.models.grid.scenario import Grid
from gridtoll.models.grid.snapshots import Snapshots
from gridtoll.models.solvers.highs import Highs, values
from gridtoll.models.support.arrays import Floats
from gridtoll.models.support.errors import GridtollError, NoSolutionError, SolverError
from gridtoll.models.support.options import PointOptions


@dataclass(frozen=True)
class WorstCase:
    fleet: Fleet
    """With each flow limited to its direction, unless directions are `free`."""
    direction: Floats
    reference_mw: Floats
    p_mw: Floats
    free: bool
    proved: bool
    """False if free directions were found by re-orienting, which can stop short of the best."""

    @property
    def notes(self) -> tuple[str, ...]:
        note = "The free directions are a fixed point of re-orienting; a worse case may exist."
        return () if self.proved else (note,)

    def congestion_mw(self, p_mw: Floats) -> float:
        return float(np.abs(self.fleet.flows(p_mw)).sum())


def _most_loaded(fleet: Fleet, direction: Floats, reference_mw: Floats) -> Floats:
    model = fleet_model(fleet)
    outcome = load_along(fleet, Highs(model), direction)
    p_mw, flow_mw = fleet.tidied(values(model.p)), values(model.f)

    # Every optimum keeps the variables with a reduced cost where they are.
    p_held, f_held = (np.abs(outcome.reduced_costs(v)) > 1e-7 for v in (model.p, model.f))
    bus = fleet.generator_bus[(fleet.p_min < fleet.p_max) & ~p_held]
    island = fleet.network.island[bus]
    held_flows = dc_model(fleet.network).columns(bus)[f_held | (fleet.f_min == fleet.f_max)]
    pinning = np.vstack([np.unique(island)[:, None] == island, held_flows])
    if not bus.size or np.linalg.matrix_rank(pinning, tol=1e-9) == len(bus):
        return p_mw
    optima = replace(
        fleet,
        p_min=np.where(p_held, p_mw, fleet.p_min),
        p_max=np.where(p_held, p_mw, fleet.p_max),
        f_min=np.where(f_held, flow_mw, fleet.f_min),
        f_max=np.where(f_held, flow_mw, fleet.f_max),
    )
    return optima.closest_to(reference_mw)


def worst_case(grid: Grid, options: PointOptions) -> WorstCase:
    """The paper's worst-case power flow, (1)-(5)."""
    try:
        return _worst_case(grid, options)
    except NoSolutionError as error:
        if options.netting is False or isinstance(error, SolverError):
            raise
        try:
            _worst_case(grid, options.model_copy(update={"netting": False}))
        except GridtollError:
            raise error from None
        raise NoSolutionError(
            f"{error} Or set netting = false, which works: with netting, a generator's limits "
            "apply to what is left after the demand at its own bus."
        ) from error


def _worst_case(grid: Grid, options: PointOptions) -> WorstCase:
    fleet = Fleet.of(grid, options.netting is not False, options.min_output)
    reference = fleet.closest_to(fleet.pro_rata_mw())
    proved = True
    if options.directions == "as-listed":
        direction = fleet.listing.listed_direction * fleet.network.live
    elif options.directions == "reference":
        direction = along_flows(fleet, reference)
    else:
        loaded, proved = freely_loaded(fleet, reference)
        direction = along_flows(fleet, loaded)
    limited, free = oriented(fleet, direction), options.directions == "free"
    p_mw = _most_loaded(limited, direction, reference)
    return WorstCase(fleet if free else limited, direction, reference, p_mw, free, proved)


def point_at(
    grid: Grid, options: PointOptions, injection_mw: Floats, reference_flow_mw: Floats
) -> OperatingPoint:
    """The operating point of a dispatch that the worst-case model chose, for the whole year."""
    single = replace(grid, snapshots=Snapshots.single(grid.network, grid.contracts))
    scheduler = fixed_scheduler(injection_mw, lossless=options.power_flow == "dc")
    point = scheduled_point(single, scheduler, options.power_flow, options.netting is not False)
    notes = point.notes
    if grid.snapshots.values.size:
        point = with_peaks_of(grid, point)
        notes += ("The worst case is one design point at the case's demand; it uses no snapshots.",)
    return replace(point, reference_flow_mw=np.abs(reference_flow_mw), notes=notes)


def worst_case_point(grid: Grid, options: PointOptions) -> OperatingPoint:
    case = worst_case(grid, options)
    fleet = case.fleet
    point = point_at(
        grid, options, fleet.injections_mw(case.p_mw), fleet.listed_flows(case.reference_mw)
    )
    return replace(point, notes=point.notes + case.notes)
