"""Each flow split equally among the users that are active on its island."""

from functools import partial

import numpy as np

from gridtoll.models.flow.parties import Side
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.flow.state import State
from gridtoll.models.grid.network import Network
from gridtoll.models.support.arrays import Floats, Ints, divide
from gridtoll.models.usage.base import Usage


def _split(
    network: Network, side: Side, apparent: bool, state: State
) -> tuple[Floats, Floats, Floats]:
    """Flow times hours, who is active, and how many are on each branch's island."""
    flow = state.apparent_mva if apparent else np.abs(state.flow_mw)
    active = (side.mw_in(state) > 0).astype(float)
    sharers = network.by_island(active, side.bus)[:, network.island[network.branches.from_bus]]
    return flow * state.hours[:, None], active, sharers


class EqualUsage(Usage):
    def __init__(self, point: OperatingPoint, side: Side, apparent: bool) -> None:
        super().__init__(point.mean.apparent_mva if apparent else point.mean.flow_mw, side.users)
        self._point, self._side = point, side
        self._split = partial(_split, point.network, side, apparent)

    def matrix(self, parties: Ints) -> Floats:
        split, network = self._split, self._point.network

        def shares(state: State) -> Floats:
            flow, active, sharers = split(state)
            return divide(flow, sharers).T @ active[:, parties]

        island = network.island
        together = island[network.branches.from_bus, None] == island[self._side.bus[parties]]
        return self._point.average(shares) * together

    def unattributed_mw(self) -> Floats:
        split = self._split

        def unshared(state: State) -> Floats:
            flow, _, sharers = split(state)
            return (flow * (sharers == 0)).sum(axis=0)

        return self._point.average(unshared)
