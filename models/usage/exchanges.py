"""The flows that BTTA's exchanges cause, summed for each generator or each demand."""

import numpy as np
import scipy.sparse as sp

from gridtoll.models.flow.dc import dc_model
from gridtoll.models.flow.parties import Side
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.support.arrays import Floats, Ints, Sparse, membership
from gridtoll.models.support.options import Counterflow
from gridtoll.models.usage.base import Measure, Usage, shared_with_contracts


class ExchangeUsage(Usage):
    def __init__(self, point: OperatingPoint, injections_mw: Sparse) -> None:
        """`injections_mw` is users x buses: each user's exchanges, in at one end and out at the
        other."""
        super().__init__(point.mean.flow_mw, injections_mw.shape[0])
        self._dc, self._injections = dc_model(point.network), injections_mw
        self._along = np.where((point.mean.p_from_mw < 0) & (self.flow_mw > 0), -1.0, 1.0)

    def matrix(self, parties: Ints) -> Floats:
        return (self._dc.transfer(self._injections[parties].toarray()) * self._along).T

    def unattributed_mw(self) -> Floats:
        return self._along * self._dc.shifter_flow_mw

    def _branch_totals(self, counterflow: Counterflow) -> Floats:
        if counterflow != "signed":
            return super()._branch_totals(counterflow)
        return self._along * self._dc.transfer(self._injections.sum(axis=0))

    def party_totals(self, rates: Floats, counterflow: Counterflow) -> Floats:
        if counterflow != "signed":
            return super().party_totals(rates, counterflow)
        return self._dc.sensitivity(rates * self._along) @ self._injections.T


def exchange_measure(point: OperatingPoint, seller: Ints, buyer: Ints, mw: Floats) -> Measure:
    """`seller` and `buyer` index the point's users, an entry for each exchange."""
    buses = len(point.network.buses)
    ends = membership(point.generators.bus[seller], buses) - membership(
        point.demands.bus[buyer], buses
    )

    def measure(side: Side) -> Usage:
        user = membership(seller if side.name == "generator" else buyer, side.users)
        return ExchangeUsage(point, sp.csr_array(user.T @ sp.diags_array(mw) @ ends))

    return shared_with_contracts(measure)
