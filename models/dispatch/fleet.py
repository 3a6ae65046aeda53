"""The generators and demands of the worst case, and the dispatches that the grid allows them."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from gridtoll.models.dispatch.canonical import Relisted, relisted
from gridtoll.models.dispatch.nearest import by_active_set, nearest_of
from gridtoll.models.dispatch.region import Optima, Region, least_beyond
from gridtoll.models.dispatch.rules import asked_schedule, full_output_mw
from gridtoll.models.dispatch.shortage import imbalance, overload
from gridtoll.models.flow.parties import Meters
from gridtoll.models.grid.network import Network
from gridtoll.models.grid.scenario import Grid
from gridtoll.models.grid.schedule import Schedule
from gridtoll.models.solvers.program import Program
from gridtoll.models.support.arrays import IDLE_MW, Floats, Ints, Mask, divide, sum_by
from gridtoll.models.support.errors import InputError


class NoTradeError(InputError):
    """No island has both a generator and a demand."""


def _full_output_mw(grid: Grid) -> tuple[Floats, Mask]:
    return full_output_mw(grid, asked_schedule(grid, shunts_draw=False))


@dataclass(frozen=True)
class Fleet:
    """`generator` and `demand` index the meters. Flows must stay between `f_min` and `f_max`."""

    listing: Relisted
    meters: Meters
    generator: Ints
    demand: Ints
    p_min: Floats
    p_max: Floats
    demand_mw: Floats
    f_min: Floats
    f_max: Floats

    @classmethod
    def of(cls, grid: Grid, netting: bool, min_output: float) -> Self:
        listing = relisted(grid)
        grid, network = listing.grid, listing.grid.network
        meters = Meters.of(network, netting)
        full, free = _full_output_mw(grid)
        net, floor = meters.read(full[0]), meters.read(full[0] * ~free)
        island = network.island[meters.bus]
        order = np.argsort(-np.abs(net), kind="stable")
        demand = order[net[order] < -IDLE_MW]
        generator = order[((net > IDLE_MW) & np.isin(island, island[demand]))[order]]
        if not (generator.size and demand.size):
            raise NoTradeError(
                "The worst case needs a bus that can export and one that imports. "
                "Check p_max_mw and the demands."
            )
        p_min = np.maximum(min_output * net, floor)[generator]
        rating = network.branches.rating_mw
        return cls(
            listing, meters, generator, demand, p_min, net[generator], -net[demand], -rating, rating
        )

    @property
    def network(self) -> Network:
        return self.listing.grid.network

    @property
    def listed_directions(self) -> Floats:
        return self.listing.listed_direction * self.network.live

    @cached_property
    def generator_bus(self) -> Ints:
        return self.meters.bus[self.generator]

    @cached_property
    def demand_bus(self) -> Ints:
        return self.meters.bus[self.demand]

    @cached_property
    def withdrawal_mw(self) -> Floats:
        return sum_by(self.demand_mw, self.demand_bus, len(self.network.buses))

    @cached_property
    def unit_mw(self) -> float:
        """The unit of power inside programs, which keeps their numbers near 1."""
        return float(self.demand_mw.sum() / np.sqrt(len(self.generator) * len(self.demand)))

    @cached_property
    def region(self) -> Region:
        limits = self.p_min, self.p_max, self.f_min, self.f_max
        return Region(self.network, self.generator_bus, *limits, self.withdrawal_mw)

    def flows(self, p_mw: Floats) -> Floats:
        return self.region.flows(p_mw)

    def allows(self, p_mw: Floats, slack_mw: float) -> bool:
        within = (p_mw >= self.p_min - slack_mw).all() and (p_mw <= self.p_max + slack_mw).all()
        return bool(within and self.region.beyond_mw(p_mw).max() <= slack_mw)

    def pro_rata_mw(self) -> Floats:
        network, bus = self.network, self.generator_bus
        movable = self.p_max * (self.p_min < self.p_max)
        spare = network.by_island(self.p_max, bus) - network.by_island(self.withdrawal_mw)
        unused = divide(spare, network.by_island(movable, bus))
        return self.p_max - movable * unused[network.island[bus]]

    def tidied(self, p_mw: Floats) -> Floats:
        """A solver's dispatch, put exactly within its limits and in balance."""
        network, bus = self.network, self.generator_bus
        p_mw = np.where(p_mw > IDLE_MW, p_mw, 0.0).clip(self.p_min, self.p_max)
        short = network.by_island(self.withdrawal_mw) - network.by_island(p_mw, bus)
        room = np.minimum(p_mw - self.p_min, self.p_max - p_mw) + 1e-12 * p_mw
        return p_mw + room * divide(short, network.by_island(room, bus))[network.island[bus]]

    def polytope(self, program: Program, start_mw: Floats) -> tuple[Ints, Ints]:
        """Adds the outputs and flows, in `unit_mw`, and all that limits them."""
        return self.region.add_to(program, self.unit_mw, start_mw)

    def quickly_closest_to(self, target_mw: Floats) -> Floats | None:
        """None if the first solver finds no dispatch, which is no proof."""
        found = by_active_set(self.region, target_mw)
        return found if found is None or found is target_mw else self.tidied(found)

    def closest_to(self, target_mw: Floats) -> Floats:
        """The allowed dispatch that is nearest in least squares."""
        region = self.region
        if error := imbalance(region):
            raise error
        if (found := self.quickly_closest_to(target_mw)) is not None:
            return found
        inside_mw = least_beyond(region).p_mw
        if error := overload(self.network, region.beyond_mw(inside_mw)):
            raise error
        return self.closest_of(Optima(inside_mw, region), target_mw)

    def closest_of(self, optima: Optima, target_mw: Floats) -> Floats:
        return self.tidied(nearest_of(optima, target_mw, self.unit_mw))

    def injections_mw(self, p_mw: Floats) -> Floats:
        """In the user's listing. The free generators behind a meter are turned down alike."""
        full, free = _full_output_mw(self.listing.grid)
        turned_down = np.maximum(self.meters.read(full[0]), 0.0)
        turned_down[self.generator] = self.p_max - p_mw
        fraction = divide(turned_down, self.meters.read(full[0] * free))
        return (full[0] * (1 - free * fraction[self.meters.of_unit]))[self.listing.unit.argsort()]

    def listed_flows(self, p_mw: Floats) -> Floats:
        return (self.flows(p_mw) * self.listing.listed_direction)[self.listing.branch.argsort()]

    def listed_meters(self, meters: Meters) -> tuple[Ints, Ints]:
        """The generators and the demands among the `meters` of the user's listing."""
        listed = np.empty(len(meters.bus), np.int64)
        listed[self.meters.of_unit] = meters.of_unit[self.listing.unit]
        return listed[self.generator], listed[self.demand]

    def range_of(self, constant: Floats, slope: Floats) -> tuple[Floats, Floats]:
        """Of constant + slope @ p, over the generators' limits and the total demand."""
        to_place, order = self.demand_mw.sum() - self.p_min.sum(), np.argsort(slope, axis=1)

        def loaded_in(order: Ints) -> Floats:
            room = (self.p_max - self.p_min)[order]
            placed = np.clip(to_place - (room.cumsum(axis=1) - room), 0, room)
            return (np.take_along_axis(slope, order, axis=1) * placed).sum(axis=1)

        base = constant + slope @ self.p_min
        return base + loaded_in(order) - 1e-7, base + loaded_in(order[:, ::-1]) + 1e-7


def _schedule(injection_mw: Floats, lossless: bool, grid: Grid) -> Schedule:
    return replace(grid.schedule(), injection_mw=injection_mw[None], shunts_draw=not lossless)


def fixed_scheduler(injection_mw: Floats, lossless: bool) -> partial[Schedule]:
    return partial(_schedule, injection_mw, lossless)
