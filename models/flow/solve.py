"""From a schedule and a kind of power flow to an operating point."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gridtoll.models.flow.ac import ac_state, solve_voltages
from gridtoll.models.flow.point import Batch, OperatingPoint, assemble
from gridtoll.models.flow.state import State, dc_state, lossy_dc_state
from gridtoll.models.grid.scenario import Grid
from gridtoll.models.grid.schedule import Schedule
from gridtoll.models.support.batches import map_batches
from gridtoll.models.support.options import PowerFlow

Scheduler = Callable[[Grid], Schedule]
_AC_SNAPSHOTS_PER_BATCH = 24


def _dc_batch(scheduler: Scheduler, lossy: bool, grid: Grid) -> State:
    return (lossy_dc_state if lossy else dc_state)(grid.network, scheduler(grid))


def _solved_ac_batch(scheduler: Scheduler, grid: Grid) -> Batch:
    """Newton's method is too slow to repeat on every pass, so its voltages are kept."""
    schedule = scheduler(grid)
    return partial(ac_state, grid.network, schedule, solve_voltages(grid.network, schedule))


def _measured_batch(grid: Grid) -> State:
    network, snapshots, schedule = grid.network, grid.snapshots, grid.schedule()
    flow = snapshots.column(snapshots.branch_flow, 0.0)
    leaving = np.zeros((len(network.buses), len(snapshots)))
    np.add.at(leaving, network.branches.from_bus, flow.T)
    np.subtract.at(leaving, network.branches.to_bus, flow.T)
    mismatch = network.at_buses(schedule.injection_mw) - leaving.T
    loss = snapshots.column(snapshots.branch_loss, 0.0)
    return State(schedule, schedule.injection_mw, flow, -flow, mismatch, metered_loss_mw=loss)


def scheduled_point(
    grid: Grid, scheduler: Scheduler, power_flow: PowerFlow, netting: bool
) -> OperatingPoint:
    batches: list[Batch]
    if power_flow == "ac":
        parts = grid.batches(_AC_SNAPSHOTS_PER_BATCH)
        batches = list(map_batches(partial(_solved_ac_batch, scheduler), parts))
    else:
        lossy = power_flow == "dc-losses"
        batches = [partial(_dc_batch, scheduler, lossy, part) for part in grid.batches()]
    return assemble(grid, power_flow, netting, batches)


def measured_point(grid: Grid, netting: bool) -> OperatingPoint:
    batches = [partial(_measured_batch, part) for part in grid.batches()]
    point = assemble(grid, "measured", netting, batches)
    mismatch = np.abs(point.mean.other_mw)
    if mismatch.max() <= 1e-6:
        return point
    note = (
        f"Measured flows are used as given. They miss the balance of {(mismatch > 1e-6).sum()} "
        f'buses, by up to {mismatch.max():,.2f} MW at "{grid.network.buses.id[mismatch.argmax()]}".'
    )
    return replace(point, notes=(*point.notes, note))
