"""Generalised generation and load distribution factors (GGDF, GLDF).

A user of p MW at bus b puts p (sign H_lb + c_l) on branch l of its island. The common term c_l
sends its power to the other side in proportion to MW, and adds a pro-rata share of the flow
that this leaves unexplained: that of phase shifters and losses. No slack bus enters the result.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from gridtoll.models.flow.dc import dc_model
from gridtoll.models.flow.parties import Side
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.flow.state import State
from gridtoll.models.grid.network import Network
from gridtoll.models.support.arrays import IDLE_MW, Floats, Ints, Sparse, chunks, divide, sum_by
from gridtoll.models.support.options import Counterflow
from gridtoll.models.usage.base import Usage, counted, orientation

_MOST_FACTORS_HELD = 50_000_000
_NUMBERS_IN_CACHE = 100_000


@dataclass(frozen=True)
class _Terms:
    """Works out the formula's terms for a batch."""

    network: Network
    side: Side
    other: Side
    mean_flow_mw: Floats
    pool_only: bool

    def _spread(self, side: Side, mw: Floats) -> tuple[Floats, Floats]:
        """The flows of 1 MW injected in proportion to `mw`, and the MW on each branch's island."""
        network = self.network
        total = network.by_island(mw, side.bus)[:, network.island[network.branches.from_bus]]
        flows = dc_model(network).transfer(sum_by(mw, side.bus, len(network.buses)))
        return divide(flows, total, IDLE_MW), total

    def __call__(self, state: State) -> tuple[Floats, Floats, Floats]:
        """Orientation times hours, each user's MW, and the common term c."""
        side, other, sign = self.side, self.other, self.side.sign
        mw = side.mw_in(state)
        own, total = self._spread(side, mw)
        common = divide(state.flow_mw, total, IDLE_MW) - sign * own
        if self.pool_only:
            other_mw, contract_mw = other.mw_in(state), state.schedule.contract_mw
            to_all, _ = self._spread(other, other_mw)
            to_pool, pool_total = self._spread(other, other.pool_mw(other_mw, contract_mw))
            common += np.where(pool_total > IDLE_MW, sign * (to_all - to_pool), 0.0)
            mw = side.pool_mw(mw, contract_mw)
        return orientation(state, self.mean_flow_mw) * state.hours[:, None], mw, common

    def products(self, users: Ints, state: State) -> tuple[Floats, Floats]:
        along, mw, common = self(state)
        return along.T @ mw[:, users], (along * common).T @ mw[:, users]

    def weighed(self, rates: Floats, state: State) -> Floats:
        """rates @ U for signed usage, which is linear: one adjoint solve for each snapshot."""
        (along, mw, common), network, bus = self(state), self.network, self.side.bus
        totals = []
        for rate in rates:
            at_bus = self.side.sign * dc_model(network).sensitivity(rate * along)[:, bus]
            level = network.by_island(rate * along * common, network.branches.from_bus)
            totals.append((mw * (at_bus + level[:, network.island[bus]])).sum(axis=0))
        return np.array(totals)

    def total(self, state: State) -> Floats:
        along, mw, common = self(state)
        own, total = self._spread(self.side, mw)
        return (along * total * (self.side.sign * own + common)).sum(axis=0)


class FactorUsage(Usage):
    def __init__(self, point: OperatingPoint, side: Side, pool_only: bool = False) -> None:
        super().__init__(point.mean.flow_mw, side.users)
        network = point.network
        self._point, self._side = point, side
        self._terms = _Terms(network, side, point.other(side), self.flow_mw, pool_only)
        self._branch_island = network.island[network.branches.from_bus]
        self._user_island = network.island[side.bus]
        self._held: tuple[slice, tuple[Sparse, Floats]] | None = None

    def matrix(self, parties: Ints) -> Floats:
        weight, common = self._point.average(partial(self._terms.products, parties))
        common *= self._branch_island[:, None] == self._user_island[parties]
        ptdf = dc_model(self._point.network).columns(self._side.bus[parties])
        return self._side.sign * ptdf * weight + common

    def attributed_mw(self) -> Floats:
        return self._point.average(self._terms.total)

    def unattributed_mw(self) -> Floats:
        unserved = self._point.network.by_island(self._side.mw, self._side.bus) <= IDLE_MW
        if self._point.snapshots == 1 and not unserved.any():
            return np.zeros_like(self.flow_mw)
        return self.flow_mw - self.attributed_mw()

    @cached_property
    def _single(self) -> tuple[Floats, Floats, Floats]:
        """The terms of a point with one snapshot."""
        state = self._point.batches[0]()
        along, mw, common = (term[0] for term in self._terms(state))
        return along / state.hours[0], mw, common

    def _factors(self, users: slice) -> tuple[Sparse, Floats]:
        """Oriented H for these users, as a product. The last one made is kept."""
        if self._held is None or self._held[0] != users:
            self._held = None
            left, right = dc_model(self._point.network).factors(self._side.bus[users])
            oriented = sp.diags_array(self._side.sign * self._single[0]) @ left
            self._held = users, (oriented.tocsr(), right)
        return self._held[1]

    def _per_mw(self, counterflow: Counterflow) -> Iterator[tuple[slice, slice, Floats]]:
        """V per MW, for some branches and users at a time: few enough to stay in the CPU's
        cache."""
        network, (along, _, common) = self._point.network, self._single
        common = (along * common)[:, None]
        for users in chunks(self.parties, _MOST_FACTORS_HELD // len(network.buses)):
            for rows in chunks(len(common), _NUMBERS_IN_CACHE // (users.stop - users.start)):
                left, right = self._factors(users)
                strip = left[rows] @ right
                del right
                strip += common[rows]
                if network.islands > 1:
                    strip *= self._branch_island[rows, None] == self._user_island[users]
                yield rows, users, counted(strip, counterflow, out=strip)

    def _branch_totals(self, counterflow: Counterflow) -> Floats:
        if counterflow == "signed":
            return self.attributed_mw()
        if self._point.snapshots > 1:
            return super()._branch_totals(counterflow)
        totals, mw = np.zeros_like(self.flow_mw), self._single[1]
        for rows, users, strip in self._per_mw(counterflow):
            totals[rows] += strip @ mw[users]
        return totals

    def party_totals(self, rates: Floats, counterflow: Counterflow) -> Floats:
        if counterflow == "signed":
            return self._point.average(partial(self._terms.weighed, rates))
        if self._point.snapshots > 1:
            return super().party_totals(rates, counterflow)
        totals = np.zeros((len(rates), self.parties))
        for rows, users, strip in self._per_mw(counterflow):
            totals[:, users] += rates[:, rows] @ strip
        return totals * self._single[1]
