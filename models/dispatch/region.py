"""The dispatches that a lossless grid allows, and linear programs over them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridtoll.models.dispatch.dc_grid import add_dc_grid
from gridtoll.models.flow.dc import dc_model
from gridtoll.models.grid.network import Network
from gridtoll.models.solvers.linear import LinearProgram
from gridtoll.models.solvers.program import Program
from gridtoll.models.support.arrays import Floats, Ints, Mask, sum_by

_COSTLESS = 1e-7
"""In MW of the objective per MW. A smaller reduced cost is a tie."""
_AGREE_MW = 1e-5
"""Between a solver's flows and the power flow of its dispatch."""


@dataclass(frozen=True)
class Region:
    """Outputs at `bus` that meet the withdrawals, with outputs and flows within limits in MW."""

    network: Network
    bus: Ints
    p_min: Floats
    p_max: Floats
    f_min: Floats
    f_max: Floats
    withdrawal_mw: Floats

    @cached_property
    def island(self) -> Ints:
        return self.network.island[self.bus]

    def flows(self, p_mw: Floats) -> Floats:
        produced = sum_by(p_mw, self.bus, len(self.network.buses))
        return dc_model(self.network).flows(produced - self.withdrawal_mw)

    def slopes(self, branches: Ints) -> Floats:
        """Branches x outputs: the PTDF."""
        chosen = (branches[:, None] == np.arange(len(self.f_min))).astype(float)
        return dc_model(self.network).sensitivity(chosen)[:, self.bus]

    def beyond_mw(self, p_mw: Floats) -> Floats:
        """How far each flow is outside its limits; below 0 if inside."""
        flow = self.flows(p_mw)
        return np.maximum(self.f_min - flow, flow - self.f_max)

    def holds(self, p_mw: Floats, slack_mw: float) -> bool:
        network = self.network
        unmet = network.by_island(p_mw, self.bus) - network.by_island(self.withdrawal_mw)
        faults = self.p_min - p_mw, p_mw - self.p_max, np.abs(unmet), self.beyond_mw(p_mw)
        return bool((np.concatenate(faults) <= slack_mw).all())

    def around(self, p_mw: Floats) -> Self:
        """Widened to hold a dispatch that a solver's tolerance left just outside."""
        flow, held = self.flows(p_mw), self.f_min == self.f_max
        f_min = np.where(held, flow, np.minimum(self.f_min, flow))
        return replace(self, f_min=f_min, f_max=np.where(held, flow, np.maximum(self.f_max, flow)))

    def holding(self, p_mw: Floats, outputs: Mask, flows: Mask) -> Self:
        """With these outputs and flows kept as they are at this dispatch."""
        flow = self.flows(p_mw)
        return replace(
            self,
            p_min=np.where(outputs, p_mw, self.p_min),
            p_max=np.where(outputs, p_mw, self.p_max),
            f_min=np.where(flows, flow, self.f_min),
            f_max=np.where(flows, flow, self.f_max),
        )

    def add_to(self, program: Program, unit_mw: float, start_mw: Floats) -> tuple[Ints, Ints]:
        """Adds the outputs and flows, in `unit_mw`, and all that limits them."""
        output, flow = (
            program.variables(len(start), low / unit_mw, high / unit_mw, start / unit_mw)
            for low, high, start in (
                (self.p_min, self.p_max, start_mw),
                (self.f_min, self.f_max, self.flows(start_mw)),
            )
        )
        shift = dc_model(self.network).shift / unit_mw
        balance = add_dc_grid(program, self.network, flow, self.withdrawal_mw / unit_mw, shift)
        program.add(balance[self.bus], output)
        return output, flow


@dataclass(frozen=True)
class Optima:
    """One optimum of a linear program, and the region of all."""

    p_mw: Floats
    region: Region


class _OnGrid:
    """The simplex starts with the power flow solved, so it pivots only on limits."""

    def __init__(self, region: Region) -> None:
        self.region, self.program = region, Program()
        self.output, self.flow = region.add_to(self.program, 1.0, np.zeros(len(region.bus)))
        balancing = self.output[np.unique(region.island, return_index=True)[1]]
        self.basic = np.append(balancing, np.arange(len(self.output), len(self.program.lower)))

    def dispatch(self, x: Floats) -> Floats:
        return x[self.output].clip(self.region.p_min, self.region.p_max)

    def holds(self, x: Floats) -> bool:
        p_mw = self.dispatch(x)
        agree = np.abs(self.region.flows(p_mw) - x[self.flow]) <= _AGREE_MW
        return bool(agree.all()) and self.region.holds(p_mw, _AGREE_MW)


class Loading:
    """The worst-case power flow's LP, (1)-(5), over a region that is not empty."""

    def __init__(self, region: Region) -> None:
        self._grid = grid = _OnGrid(region)
        self._solver = LinearProgram(grid.program, grid.basic, "worst case")

    def most_along(self, direction: Floats) -> Optima:
        grid = self._grid
        cost = np.zeros(len(grid.program.lower))
        cost[grid.flow] = -direction
        found = self._solver.minimise(cost, grid.holds)
        # Every optimum keeps the variables with a reduced cost where they are.
        p_mw, held = grid.dispatch(found.x), np.abs(found.reduced_cost) > _COSTLESS
        return Optima(p_mw, grid.region.holding(p_mw, held[grid.output], held[grid.flow]))


def least_beyond(region: Region, below: Mask | bool = True, above: Mask | bool = True) -> Optima:
    """The dispatches whose flows pass their limits by the least MW in all.

    Only the limits marked `below` and `above` may be passed. Some dispatch must meet the others.
    """
    below, above = below & np.isfinite(region.f_min), above & np.isfinite(region.f_max)
    firm = replace(
        region,
        f_min=np.where(below, -np.inf, region.f_min),
        f_max=np.where(above, np.inf, region.f_max),
    )
    grid, soft = _OnGrid(firm), np.flatnonzero(below | above)
    program = grid.program
    rows = program.rows(
        len(soft),
        np.where(below, region.f_min, -np.inf)[soft],
        np.where(above, region.f_max, np.inf)[soft],
    )
    program.add(rows, grid.flow[soft])
    under, over = (program.variables(len(soft), 0) for _ in range(2))
    program.add(rows, under)
    program.add(rows, over, -1)
    cost = np.zeros(len(program.lower))
    cost[under] = cost[over] = 1.0
    found = LinearProgram(program, grid.basic, "least overloads").minimise(cost, grid.holds)

    # At every optimum a flow is beyond its limit only if that costs the full 1 per MW, and it is
    # at its limit if that costs less but not nothing.
    p_mw, held = grid.dispatch(found.x), np.abs(found.reduced_cost) > _COSTLESS
    price = np.zeros(len(grid.flow))
    price[soft] = found.row_cost[rows]
    low, high = price > 1 - _COSTLESS, price < _COSTLESS - 1
    passing = replace(
        region,
        f_min=np.select([low, high], [-np.inf, region.f_max], region.f_min),
        f_max=np.select([low, high], [region.f_min, np.inf], region.f_max),
    )
    at_limit = held[grid.flow] | ((np.abs(price) > _COSTLESS) & ~low & ~high)
    return Optima(p_mw, passing.holding(p_mw, held[grid.output], at_limit))
