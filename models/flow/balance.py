"""Who makes up the difference between what an island's units give and what it takes."""

import numpy as np

from gridtoll.models.grid.network import Network
from gridtoll.models.grid.schedule import Schedule
from gridtoll.models.support.arrays import IDLE_MW, Floats, Ints, divide
from gridtoll.models.support.errors import NoSolutionError, in_snapshot


def in_proportion(
    network: Network, weight_mw: Floats, total_mw: Floats, limit_mw: Floats | None
) -> Floats:
    """Each island's total, shared by weight. What a unit cannot give passes to the others."""
    bus = network.units.bus
    at_limit = np.zeros((len(total_mw), len(bus)), dtype=bool)
    while True:
        held = np.where(at_limit, 0.0 if limit_mw is None else limit_mw, 0.0)
        weight = weight_mw * ~at_limit
        left = np.maximum(total_mw - network.by_island(held, bus), 0.0)
        factor = divide(left, network.by_island(weight, bus))
        shares = held + weight * factor[:, network.island[bus]]
        if limit_mw is None or not (over := shares > limit_mw).any():
            return shares
        at_limit |= over


def _lacking_mw(network: Network, injection_mw: Floats, needed_mw: Floats) -> Floats:
    return needed_mw - network.by_island(injection_mw, network.units.bus)


def _moved_alike(
    network: Network,
    injection_mw: Floats,
    needed_mw: Floats,
    units: Ints,
    floor_mw: Floats | float = -np.inf,
) -> Floats:
    """`units` share what their island lacks equally, but none falls below its floor."""
    island = network.island[network.units.bus[units]]
    share = _lacking_mw(network, injection_mw, needed_mw)[:, island] / np.bincount(island)[island]
    result = injection_mw.copy()
    result[:, units] = np.maximum(result[:, units] + share, floor_mw)
    return result


def _slack_floor_mw(network: Network, schedule: Schedule) -> Floats:
    """The least that each slack unit may give, in each snapshot."""
    units, slack = network.units, network.slack_units
    floor = np.where(units.is_external | network.is_link_end, -np.inf, np.fmin(units.p_min_mw, 0))
    asked = schedule.injection_mw[:, slack]
    may_take = floor[slack] < 0
    if schedule.stated is not None:
        may_take |= schedule.stated[slack]
    return np.minimum(floor[slack], np.where(may_take, asked, 0.0))


def by_weight(network: Network, injection_mw: Floats, needed_mw: Floats) -> Floats:
    """A distributed slack: units share what their island lacks, whatever their limits."""
    weight, bus = network.units.slack_weight, network.units.bus
    if not weight.any():
        return injection_mw
    part = divide(_lacking_mw(network, injection_mw, needed_mw), network.by_island(weight, bus))
    return injection_mw + weight * part[:, network.island[bus]]


def _within_islands(
    network: Network, schedule: Schedule, injection_mw: Floats, needed_mw: Floats
) -> Floats:
    slack = network.slack_units
    if schedule.balance != "shared":
        injection_mw = by_weight(network, injection_mw, needed_mw)
    if schedule.balance == "slack":
        return _moved_alike(network, injection_mw, needed_mw, slack)
    floor = _slack_floor_mw(network, schedule)
    if schedule.balance == "shared":
        result = injection_mw.copy()
        result[:, slack] = np.maximum(result[:, slack], floor)
    else:
        result = _moved_alike(network, injection_mw, needed_mw, slack, floor)
        if (result[:, slack] > floor).all():
            return result
    produced = np.maximum(result, 0.0) * network.units.dispatchable
    total = network.by_island(produced, network.units.bus) + _lacking_mw(network, result, needed_mw)
    limit = None if schedule.available_mw is None else np.maximum(schedule.available_mw, produced)
    result = result - produced + in_proportion(network, produced, total, limit)
    # A surplus that is still left goes first to the slack units that can take any amount.
    result = _moved_alike(network, result, needed_mw, slack[np.isinf(floor[0])])
    return _moved_alike(network, result, needed_mw, slack)


def balanced(network: Network, schedule: Schedule, needed_mw: Floats) -> Floats:
    """The injections, moved by the schedule's rule until each island's add up to `needed_mw`.

    A surplus that nobody may take is left with the slack: see `refuse_surplus`.
    """
    asked = fed_by_links(network, schedule.injection_mw, needed_mw)
    return _within_islands(network, schedule, asked, needed_mw)


def fed_by_links(network: Network, injection_mw: Floats, needed_mw: Floats) -> Floats:
    """A link that is its island's slack brings what the island lacks, from its other end."""
    feeding = network.feeding_ends
    if not feeding.any():
        return injection_mw
    # One pass for each link settles a chain of such islands.
    for _ in range(feeding.sum()):
        moved = _moved_alike(network, injection_mw, needed_mw, np.flatnonzero(feeding))
        injection_mw = network.links.following(moved, feeding)
    fed = network.island[network.units.bus[feeding]]
    if (np.abs(_lacking_mw(network, injection_mw, needed_mw)[:, fed]) > IDLE_MW).any():
        raise NoSolutionError(
            "HVDC links feed one another's islands, and no generator there may move. Add one."
        )
    return injection_mw


def refuse_surplus(network: Network, schedule: Schedule, injection_mw: Floats) -> None:
    """Unless the study asks for the plain slack, a power station never takes power."""
    if schedule.balance == "slack":
        return
    surplus = _slack_floor_mw(network, schedule) - injection_mw[:, network.slack_units]
    if surplus.max(initial=0) > IDLE_MW:
        row, slack = np.unravel_index(surplus.argmax(), surplus.shape)
        raise NoSolutionError(
            f"Power that no rule may turn down is {surplus.max():,.6g} MW above demand"
            f"{in_snapshot(schedule.label[row])}, and slack generator "
            f'"{network.units.id[network.slack_units[slack]]}" may not take it. Lower that power, '
            'give the slack a p_min_mw below 0, or set operating_point.balance = "slack".'
        )
