"""The case's own dispatch and the pro-rata dispatch, for a batch of snapshots."""

from dataclasses import replace

import numpy as np

from gridtoll.models.flow.state import shunt_draw_mw
from gridtoll.models.grid.network import Network
from gridtoll.models.grid.scenario import Grid
from gridtoll.models.grid.schedule import Schedule
from gridtoll.models.support.arrays import Floats, Mask, divide, listed
from gridtoll.models.support.errors import InputError, NoSolutionError, in_snapshot


def case_schedule(grid: Grid) -> Schedule:
    """Generators that no snapshot sets follow their island's demand, all in one proportion."""
    network, schedule = grid.network, grid.schedule()
    units, injection = network.units, schedule.injection_mw
    if (unknown := np.isnan(injection).any(axis=0)).any():
        raise InputError(
            f"Generators {listed(units.id[unknown])} have no p_mw, which the case dispatch "
            'needs. Give it, or set dispatch = "pro-rata".'
        )

    def total(values: Floats, which: Mask) -> Floats:
        return network.by_island(np.where(which, np.nan_to_num(values), 0.0), units.bus)

    following = units.dispatchable & ~grid.snapshots.given & (units.p_mw > 0)
    demand, base_demand = (
        total(injection, ~units.is_generator),
        total(units.p_mw, ~units.is_generator),
    )
    # The case's allowance for losses moves with demand too.
    surplus = 0.0 if np.isnan(units.p_mw).any() else network.by_island(units.p_mw, units.bus)
    ratio = np.where(base_demand != 0, divide(demand, base_demand), 1.0)
    needed = surplus * ratio - total(injection, ~following)
    factor = divide(np.maximum(needed, 0.0), total(units.p_mw, following))
    scaled = injection * factor[:, network.island[units.bus]]
    return replace(schedule, injection_mw=np.where(following, scaled, injection))


def full_output_mw(grid: Grid, schedule: Schedule) -> tuple[Floats, Mask]:
    """Injections with every free generator at its capacity, and which generators are free."""
    units = grid.network.units
    free = units.dispatchable & ~grid.snapshots.given
    full = np.where(free, units.capacity_mw, schedule.injection_mw)
    if (unknown := np.isnan(full).any(axis=0)).any():
        raise InputError(f"Generators {listed(units.id[unknown])} need a p_max_mw.")
    return full, free & (units.capacity_mw > 0)


def with_net_output(network: Network, full_mw: Floats, net_output_mw: Floats) -> Floats:
    """Unit injections that give each bus this net output, by turning its producers down alike."""
    produced = np.maximum(full_mw, 0.0)
    turned_down = divide(network.at_buses(full_mw) - net_output_mw, network.at_buses(produced))
    return full_mw - produced * turned_down[..., network.units.bus]


def pro_rata_schedule(grid: Grid, netting: bool) -> Schedule:
    """Every free generator (with netting, every exporting bus) runs at one share of its
    capacity."""
    network, schedule = grid.network, grid.schedule()
    bus = network.units.bus
    full, free = full_output_mw(grid, schedule)
    spare = network.by_island(full, bus) - network.by_island(shunt_draw_mw(network, schedule))
    if spare.min() < -1e-6:
        row, island = np.unravel_index(spare.argmin(), spare.shape)
        raise short_of_capacity(network, int(island), -spare.min(), schedule.label[row])
    if netting and not grid.snapshots.given[network.units.is_generator].any():
        net = network.at_buses(full)
        exported = np.maximum(net, 0.0)
        unused = divide(spare, network.by_island(exported))[:, network.island]
        injection = with_net_output(network, full, net - exported * unused)
    else:
        unused = divide(spare, network.by_island(full * free, bus))[:, network.island[bus]]
        injection = full * (1 - np.minimum(unused, 1.0) * free)
    return replace(schedule, injection_mw=injection)


def short_of_capacity(
    network: Network, island: int, short_mw: float, snapshot: str
) -> NoSolutionError:
    where = in_snapshot(snapshot)
    if network.islands > 1:
        where += f' on the island of bus "{network.buses.id[network.reference_buses[island]]}"'
    return NoSolutionError(
        f"Generation capacity is {short_mw:,.6g} MW short of demand{where}. "
        "Raise p_max_mw or lower the demand."
    )
