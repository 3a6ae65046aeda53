"""Branch and bus admittances."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from gridtoll.models.grid.network import Network
from gridtoll.models.support.arrays import Complexes, Sparse, listed, membership
from gridtoll.models.support.errors import InputError


@dataclass(frozen=True)
class Admittance:
    """Per unit. The current into a branch is ff V_f + ft V_t at one end, tf V_f + tt V_t at the
    other."""

    ff: Complexes
    ft: Complexes
    tf: Complexes
    tt: Complexes
    shunt: Complexes
    from_end: Sparse
    to_end: Sparse
    bus: Sparse


def admittance(network: Network) -> Admittance:
    if "admittance" not in network.memo:
        network.memo["admittance"] = _build(network)
    return network.memo["admittance"]


def _build(network: Network) -> Admittance:
    branches, buses, live = network.branches, network.buses, network.live
    impedance: Any = branches.r_pu + 1j * branches.x_pu
    if (unusable := live & ~(np.abs(impedance) > 0)).any():
        raise InputError(
            f"AC flow needs an impedance for branches {listed(branches.id[unusable])}. "
            "Give r_pu or x_pu."
        )
    series: Any = live / np.where(live, impedance, 1)
    ratio = branches.tap * np.exp(1j * np.radians(branches.shift_deg))
    ff = (series + live * branches.from_shunt_pu) / branches.tap**2
    ft, tf = -series / ratio.conj(), -series / ratio
    tt = series + live * branches.to_shunt_pu
    shunt: Any = network.energised * (buses.shunt_mw + 1j * buses.shunt_mvar) / network.base_mva

    at_from = membership(branches.from_bus, len(buses))
    at_to = membership(branches.to_bus, len(buses))
    from_end = sp.diags_array(ff) @ at_from + sp.diags_array(ft) @ at_to
    to_end = sp.diags_array(tf) @ at_from + sp.diags_array(tt) @ at_to
    bus = at_from.T @ from_end + at_to.T @ to_end + sp.diags_array(shunt)
    return Admittance(ff, ft, tf, tt, shunt, from_end.tocsr(), to_end.tocsr(), bus.tocsr())
