"""DC power flow from one sparse factorisation.

H is the PTDF matrix: the MW on each branch for 1 MW injected at a bus and taken out at the
reference bus of its island. It is applied, never stored. Arrays keep snapshots on their first
axis, and buses or branches on their last.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridtoll.models.flow.multisolve import StagedSolver
from gridtoll.models.grid.network import Network
from gridtoll.models.support.arrays import Floats, Ints, Sparse, divide, listed
from gridtoll.models.support.errors import InputError
from gridtoll.models.support.once import once_for_each

_STAGED_FROM_COLUMNS = 200


class DcModel:
    """The unknowns are the bus angles, then the flow on each branch that has no reactance."""

    def __init__(self, network: Network) -> None:
        branches, live = network.branches, network.live
        if (missing := live & np.isnan(branches.x_pu)).any():
            raise InputError(
                f"No reactance for branches {listed(branches.id[missing])}. Give x_pu; with "
                "measured flows alone, use postage-stamp, tracing or proportional-tree."
            )
        self.reactance: Floats = np.where(live, branches.x_pu * branches.tap, 0.0)
        self.shift: Floats = np.where(live, np.radians(branches.shift_deg) * network.base_mva, 0.0)
        self.susceptance = divide(1.0, self.reactance)
        jumpers = np.flatnonzero(live & (self.reactance == 0))
        self._buses = len(network.buses)
        free = network.energised.copy()
        free[network.reference_buses] = False
        self._free = np.flatnonzero(free)

        incidence = network.incidence[:, self._free]
        angle_flow = sp.diags_array(self.susceptance) @ incidence
        jumper_flow = sp.eye_array(len(branches), format="csc")[:, jumpers]
        self._flow = sp.hstack([angle_flow, jumper_flow], format="csr")
        ties = sp.hstack([incidence[jumpers], sp.csr_array((len(jumpers),) * 2)])
        matrix = sp.vstack([incidence.T @ self._flow, ties], format="csc")
        try:
            self._lu = splu(
                matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            suspects = branches.id[live & (self.reactance <= 0)]
            raise InputError(
                f"The DC flows are undetermined: branches {listed(suspects)} close a loop with "
                "no reactance in all. Correct their x_pu."
            ) from error
        held = self.susceptance * self.shift
        pushed = np.concatenate([incidence.T @ held, self.shift[jumpers]])
        self.shifter_flow_mw: Floats = self._flow @ self._lu.solve(pushed) - held

    def transfer(self, injection_mw: Floats) -> Floats:
        """H @ injection, without the phase shifters' own flow."""
        pushed = np.zeros((self._lu.shape[0], *injection_mw.shape[:-1]), order="F")
        pushed[: len(self._free)] = injection_mw[..., self._free].T
        return (self._flow @ self._lu.solve(pushed)).T

    def flows(self, injection_mw: Floats) -> Floats:
        return self.transfer(injection_mw) + self.shifter_flow_mw

    def sensitivity(self, weight: Floats) -> Floats:
        """weight @ H: what 1 MW at each bus adds to the weighted sum of flows."""
        solved = self._lu.solve(np.asarray(self._flow.T @ weight.T))
        result = np.zeros((*weight.shape[:-1], self._buses))
        result[..., self._free] = solved[: len(self._free)].T
        return result

    def factors(self, buses: Ints) -> tuple[Sparse, Floats]:
        """H[:, buses] as a product, so that any rows of it are cheap: `left[rows] @ right`."""
        position = np.full(self._buses, -1)
        position[self._free] = np.arange(len(self._free))
        position = position[buses]
        if len(buses) >= _STAGED_FROM_COLUMNS and len(self._free):
            order = np.argsort(self._staged.column_order)
            return self._flow[:, order], self._staged.unit_solutions(position)
        pushed = np.zeros((self._lu.shape[0], len(buses)), order="F")
        placed = np.flatnonzero(position >= 0)
        pushed[position[placed], placed] = 1.0
        return self._flow, np.ascontiguousarray(self._lu.solve(pushed))

    def columns(self, buses: Ints) -> Floats:
        """H[:, buses]."""
        left, right = self.factors(buses)
        return np.asarray(left @ right)

    @cached_property
    def _staged(self) -> StagedSolver:
        return StagedSolver(self._lu)


@once_for_each
def dc_model(network: Network) -> DcModel:
    return DcModel(network)
