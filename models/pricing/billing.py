"""The MW that each user is billed on, and the zone that it is billed in."""

import numpy as np

from gridtoll.models.flow.parties import Side
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.flow.sizes import SIZES
from gridtoll.models.grid.network import Network
from gridtoll.models.support.arrays import Floats, Names, divide, listed
from gridtoll.models.support.errors import InputError
from gridtoll.models.support.options import Basis, BillingOptions


def _basis(side: Side, billing: BillingOptions) -> Basis:
    return billing.generators if side.name == "generator" else billing.demands


def users_billed_mw(point: OperatingPoint, side: Side, billing: BillingOptions) -> Floats:
    if (basis := _basis(side, billing)) == "mean":
        return side.mw
    size, key = SIZES[f"{basis.replace('-', '_')}_mw"](point, side), f"billing.{side.name}s"
    if (unknown := np.isnan(size) & (side.mw > 0)).any():
        raise InputError(
            f'{key} = "{basis}" needs a contracted_mw for {listed(side.id[unknown])}. Give it in '
            "their table or in network.users, with 0 for a user that is exempt."
        )
    if not (size > 0).any():
        raise InputError(
            f'{key} = "{basis}" gives every {side.name} 0 MW, so nobody can be charged. '
            "Choose another basis."
        )
    return np.nan_to_num(size)


def party_shares(side: Side) -> Floats:
    """Each party's part of its user's billed MW. A contract's goes by mean MW."""
    user, own = side.party_user, np.arange(len(side.party_mw)) < side.users
    whole = np.bincount(user, side.party_mw)[user]
    return np.where(whole > 0, divide(side.party_mw, whole), own)


def user_zones(network: Network, side: Side) -> Names:
    """A user's own zone comes before its bus's. What netting has merged has the bus's."""
    of_bus = network.buses.zone[side.bus]
    if side.meters.netting:
        return of_bus
    own = network.units.zone[side.meter]
    return np.where(own == "", of_bus, own)


def billed_mw(point: OperatingPoint, side: Side, billing: BillingOptions) -> Floats:
    """Each party's."""
    if _basis(side, billing) == "mean":
        return side.party_mw
    return users_billed_mw(point, side, billing)[side.party_user] * party_shares(side)


def exemption_notes(point: OperatingPoint, billing: BillingOptions) -> list[str]:
    notes = []
    for side in point.sides:
        if (exempt := (users_billed_mw(point, side, billing) == 0) & (side.mw > 0)).any():
            notes.append(
                f'billing.{side.name}s = "{_basis(side, billing)}" is 0 MW for '
                f"{listed(side.id[exempt])}, so their {side.mw[exempt].sum():,.6g} MW are exempt."
            )
    return notes
