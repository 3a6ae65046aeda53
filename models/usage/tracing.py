"""Flow tracing by proportional sharing.

Power leaving a bus is a mix of all that enters it. With M[j, i] the share of bus i's
throughflow that passes to bus j, a side's power at each bus is y = (I - M)^-1 own. Generators
are followed downstream and demands upstream. Totals for every user take one solve with the
transpose, and a batch of snapshots is one block-diagonal system.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import splu

from gridtoll.models.flow.parties import Side
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.flow.state import State
from gridtoll.models.grid.network import Network
from gridtoll.models.support.arrays import IDLE_MW, Floats, Ints, Mask, chunks, divide, sum_by
from gridtoll.models.support.options import Counterflow
from gridtoll.models.usage.base import Usage

LossRule = Literal["gross", "average", "tree"]
_NUMBERS_PER_SOLVE = 4_000_000


def _reached(tail: Ints, head: Ints, start: Mask) -> Mask:
    root = len(start)
    first = np.flatnonzero(start)
    edges = np.concatenate([tail, np.full(len(first), root)]), np.concatenate([head, first])
    graph = sp.csr_array((np.ones(len(edges[0])), edges), shape=(root + 1,) * 2)
    reached = np.zeros(root + 1, dtype=bool)
    reached[breadth_first_order(graph, root, return_predecessors=False)] = True
    return reached[:root]


class _Sharing:
    """One batch and one side. Node t * buses + b is bus b in snapshot t."""

    def __init__(
        self, network: Network, side: Side, other: Side, losses: LossRule, state: State
    ) -> None:
        self.state, self.side = state, side
        self.buses, self.branches = len(network.buses), len(network.branches)
        self.mw = side.mw_in(state)
        self.own = sum_by(self.mw, side.bus, self.buses).ravel()
        nodes = len(self.own)

        flow = state.flow_mw
        self.snapshot, self.branch = np.nonzero(flow)
        flow = flow[self.snapshot, self.branch]
        half_loss = (state.p_from_mw + state.p_to_mw)[self.snapshot, self.branch] / 2
        self.lossy = bool(half_loss.any() or state.other_mw.any())
        at_from = self.snapshot * self.buses + network.branches.from_bus[self.branch]
        at_to = self.snapshot * self.buses + network.branches.to_bus[self.branch]
        onward = side.sign * flow > 0
        self.tail, self.head = np.where(onward, at_from, at_to), np.where(onward, at_to, at_from)

        middle = np.abs(flow)
        sent, received = np.maximum(middle + half_loss, 0), np.maximum(middle - half_loss, 0)
        generating = side.name == "generator"
        carried = {"gross": sent if generating else received, "average": middle, "tree": received}[
            losses
        ]
        entering = {"gross": received if generating else sent, "average": middle, "tree": received}[
            losses
        ]
        self.through = self.own + np.bincount(self.head, entering, nodes)
        leaving = np.bincount(self.tail, carried, nodes)
        if losses != "tree" and self.lossy:
            # Shunts and losses are parties that nobody bills; the balance of the bus finds them.
            far_side = sum_by(other.mw_in(state), other.bus, self.buses).ravel()
            self.through = np.maximum(self.through, leaving + far_side)
        self.share = divide(carried, self.through[self.tail], IDLE_MW)
        self._order_and_open_loops(other, losses)

    def _order_and_open_loops(self, other: Side, losses: LossRule) -> None:
        nodes = len(self.own)
        graph = sp.csr_array((np.ones(len(self.tail)), (self.tail, self.head)), shape=(nodes,) * 2)
        groups, group = connected_components(graph, connection="strong")
        self.circulates = groups < nodes
        if self.circulates:
            # A loop that nothing feeds, or that gross flows never leave, has no finite answer.
            traceable = _reached(self.tail, self.head, self.own > 0)[self.tail]
            if losses == "gross":
                ends = sum_by(other.mw_in(self.state), other.bus, self.buses).ravel() > 0
                drained = _reached(self.head, self.tail, ends)[self.head]
                traceable &= drained | (group[self.tail] != group[self.head])
            self.share = self.share * traceable
        # Components come numbered against the flow. Only speed rests on it: this order has no fill.
        self.rank = np.empty(nodes, dtype=np.int64)
        self.rank[np.argsort(-group, kind="stable")] = np.arange(nodes)

    @cached_property
    def _lu(self) -> Any:
        nodes = len(self.own)
        at = self.rank[self.head], self.rank[self.tail]
        matrix = sp.eye_array(nodes, format="csc") - sp.csc_array(
            (self.share, at), shape=(nodes,) * 2
        )
        return splu(matrix, "NATURAL", diag_pivot_thresh=0.0, relax=1, panel_size=1)

    def solve(self, right: Floats, transposed: bool = False) -> Floats:
        ordered = np.empty(right.shape, order="F")
        ordered[self.rank] = right
        return self._lu.solve(ordered, "T" if transposed else "N")[self.rank]

    def node_of(self, bus: Ints) -> Ints:
        return np.arange(len(self.mw))[:, None] * self.buses + bus

    def content(self, users: Ints) -> Floats:
        """Nodes x users: each user's power at each node."""
        own = np.zeros((len(self.own), len(users)))
        own[self.node_of(self.side.bus[users]), np.arange(len(users))] = self.mw[:, users]
        return np.maximum(self.solve(own), 0.0)

    @cached_property
    def onto_branches(self) -> Any:
        """Branches x nodes: turns power at nodes into hour-weighted usage."""
        weight = self.share * self.state.hours[self.snapshot]
        return sp.csr_array(
            (weight, (self.branch, self.tail)), shape=(self.branches, len(self.own))
        )

    def parts(self, count: int) -> list[slice]:
        return list(chunks(count, _NUMBERS_PER_SOLVE // len(self.own)))


@dataclass(frozen=True)
class _Tracer:
    """The sums over one batch."""

    network: Network
    side: Side
    other: Side
    losses: LossRule
    kept: dict[int, _Sharing] | None = None
    """For a point with one batch, whose state lives as long as the point does."""

    def _sharing(self, state: State) -> _Sharing:
        kept = {} if self.kept is None else self.kept
        if id(state) not in kept:
            kept[id(state)] = _Sharing(self.network, self.side, self.other, self.losses, state)
        return kept[id(state)]

    def totals(self, state: State) -> tuple[Floats, Floats]:
        sharing = self._sharing(state)
        traced = sharing.onto_branches @ sharing.solve(sharing.own)
        if sharing.lossy or sharing.circulates:
            return traced, state.hours @ np.abs(state.flow_mw) - traced
        return traced, np.zeros_like(traced)

    def matrix(self, users: Ints, state: State) -> Floats:
        sharing = self._sharing(state)
        parts = sharing.parts(len(users))
        return np.hstack([sharing.onto_branches @ sharing.content(users[part]) for part in parts])

    def weighed(self, rates: Floats, state: State) -> Floats:
        sharing = self._sharing(state)
        nodes = sharing.node_of(self.side.bus)
        totals = np.empty((len(rates), self.side.users))
        for part in sharing.parts(len(rates)):
            per_mw = sharing.solve(sharing.onto_branches.T @ rates[part].T, transposed=True)
            totals[part] = np.einsum("tuk,tu->ku", per_mw[nodes], sharing.mw)
        return totals

    def supplied(self, state: State) -> Floats:
        sharing = self._sharing(state)
        nodes = sharing.node_of(self.other.bus)
        taken = divide(self.other.mw_in(state), sharing.through[nodes]) * state.hours[:, None]
        users = np.arange(self.side.users)
        parts = sharing.parts(len(users))
        return np.vstack(
            [np.einsum("tdg,td->gd", sharing.content(users[p])[nodes], taken) for p in parts]
        )


class TracedUsage(Usage):
    """Never negative, so every counterflow rule gives the same."""

    def __init__(self, point: OperatingPoint, side: Side, losses: LossRule) -> None:
        super().__init__(point.mean.flow_mw, side.users)
        self._point = point
        # Measured flows need not balance, and only this rule does not lean on the balance.
        rule: LossRule = "tree" if point.power_flow == "measured" else losses
        self._tracer = _Tracer(
            point.network, side, point.other(side), rule, {} if len(point.batches) == 1 else None
        )

    @cached_property
    def _traced(self) -> tuple[Floats, Floats]:
        return self._point.average(self._tracer.totals)

    def matrix(self, parties: Ints) -> Floats:
        tracer = self._tracer
        return self._point.average(lambda state: tracer.matrix(parties, state))

    def unattributed_mw(self) -> Floats:
        return self._traced[1]

    def _branch_totals(self, counterflow: Counterflow) -> Floats:
        return self._traced[0]

    def party_totals(self, rates: Floats, counterflow: Counterflow) -> Floats:
        tracer = self._tracer
        return self._point.average(lambda state: tracer.weighed(rates, state))


def supply_mw(point: OperatingPoint) -> Floats:
    """Generators x demands: who supplies whom, in MW as they arrive."""
    return point.average(_Tracer(point.network, point.generators, point.demands, "tree").supplied)
