"""Z-bus: each user's current, mapped to branch flows through the impedance matrix."""

from functools import partial

from gridtoll.models.flow.ac import bus_currents
from gridtoll.models.flow.impedance import end_currents
from gridtoll.models.flow.parties import Side
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.flow.state import State
from gridtoll.models.grid.network import Network
from gridtoll.models.support.arrays import Complexes, Floats, Ints, membership
from gridtoll.models.usage.base import Usage, orientation


def _terms(
    network: Network, side: Side, mean_flow_mw: Floats, state: State
) -> tuple[Complexes, Complexes, Complexes]:
    """Each user's current, and the oriented, hour-weighted voltage at each end of each branch."""
    assert state.voltage_pu is not None and state.injection_mvar is not None
    mw = side.mw_in(state)
    mvar = side.meters.read(state.injection_mvar)[:, side.meter] * (mw > 0)
    current = ((side.sign * mw + 1j * mvar) / state.voltage_pu[:, side.bus]).conj()
    weight = orientation(state, mean_flow_mw) * state.hours[:, None] / 2
    branches, voltage = network.branches, state.voltage_pu
    return current, weight * voltage[:, branches.from_bus], weight * voltage[:, branches.to_bus]


class ZBusUsage(Usage):
    def __init__(self, point: OperatingPoint, side: Side) -> None:
        super().__init__(point.mean.flow_mw, side.users)
        self._point, self._side = point, side
        self._terms = partial(_terms, point.network, side, self.flow_mw)

    def matrix(self, parties: Ints) -> Floats:
        terms, network = self._terms, self._point.network

        def products(state: State) -> tuple[Complexes, Complexes]:
            current, at_from, at_to = terms(state)
            conjugate = current[:, parties].conj()
            return at_from.T @ conjugate, at_to.T @ conjugate

        at_from, at_to = self._point.average(products)
        unit = membership(self._side.bus[parties], len(network.buses)).T.toarray().astype(complex)
        into_from, into_to = end_currents(network, unit)
        return (at_from * into_from.conj() - at_to * into_to.conj()).real

    def unattributed_mw(self) -> Floats:
        """The flow of all other currents: the other side's, and purely reactive ones."""
        terms, network, bus = self._terms, self._point.network, self._side.bus

        def of_others(state: State) -> Floats:
            current, at_from, at_to = terms(state)
            everyone = bus_currents(network, state)
            others = everyone - current @ membership(bus, len(network.buses))
            into_from, into_to = end_currents(network, others.T)
            return (at_from * into_from.T.conj() - at_to * into_to.T.conj()).real.sum(axis=0)

        return self._point.average(of_others)
