"""Who stands on each side of the bill."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridtoll.models.flow.state import State
from gridtoll.models.grid.network import Network
from gridtoll.models.grid.scenario import Grid
from gridtoll.models.grid.schedule import Schedule
from gridtoll.models.support.arrays import (
    IDLE_MW,
    Floats,
    Ints,
    Mask,
    Names,
    divide,
    made_unique,
    sum_by,
)
from gridtoll.models.support.options import RIGHTS

SideName = Literal["generator", "demand"]
SIDES: tuple[SideName, SideName] = ("generator", "demand")


@dataclass(frozen=True)
class Meters:
    """Where power is counted: at each unit, or with netting at each bus."""

    of_unit: Ints
    bus: Ints
    netting: bool

    @classmethod
    def of(cls, network: Network, netting: bool) -> "Meters":
        if not netting:
            return cls(np.arange(len(network.units)), network.units.bus, netting)
        bus, of_unit = np.unique(network.units.bus, return_inverse=True)
        return cls(of_unit, bus, netting)

    def read(self, unit_values: Floats) -> Floats:
        return sum_by(unit_values, self.of_unit, len(self.bus))

    def with_only(self, units: Mask) -> Mask:
        """The meters that have no unit but these."""
        return self.read((~units).astype(float)) == 0


@dataclass(frozen=True)
class Side:
    """The users that inject, or those that withdraw, and the contracts that they hold.

    Its parties are each user's power outside contracts, then each contract.
    """

    name: SideName
    id: Names
    bus: Ints
    mw: Floats
    """Averaged over the snapshots' hours, as are `pool_mw` and `contract_mw`."""
    pool_mw: Floats
    """Each user's power that is under no contract."""
    meters: Meters
    meter: Ints
    at_home: Mask
    """The users whose own side this is. The others only run this way in some snapshots."""
    contract_user: Ints
    contract_mw: Floats

    @property
    def sign(self) -> float:
        return 1.0 if self.name == "generator" else -1.0

    @property
    def users(self) -> int:
        return len(self.id)

    @property
    def party_user(self) -> Ints:
        return np.concatenate([np.arange(self.users), self.contract_user])

    @property
    def party_mw(self) -> Floats:
        return np.concatenate([self.pool_mw, self.contract_mw])

    @property
    def party_share(self) -> Floats:
        """Each party's part of its user, by mean MW. An idle user's contracts have none."""
        whole, is_pool = self.of_users(self.party_mw), np.arange(len(self.party_mw)) < self.users
        whole = whole[self.party_user]
        return np.where(whole > 0, divide(self.party_mw, whole), is_pool)

    def of_users(self, party_values: Floats) -> Floats:
        """Sums the last axis over each user's parties."""
        return sum_by(party_values, self.party_user, self.users)

    def mw_in(self, state: State | Schedule) -> Floats:
        return positive_part(self.sign * self.meters.read(state.injection_mw)[:, self.meter])

    def party_mw_in(self, state: State) -> Floats:
        """A user's parties add up to its power exactly, whatever the rounding in its contracts."""
        mw, contract_mw = self.mw_in(state), state.schedule.contract_mw
        if not len(self.contract_user):
            return mw
        promised = sum_by(contract_mw, self.contract_user, self.users)
        pool = pool_part(mw, promised)
        return np.hstack([pool, contract_mw * divide(mw - pool, promised)[:, self.contract_user]])


def pool_part(mw: Floats, promised_mw: Floats) -> Floats:
    left = mw - promised_mw
    return np.where((left > contract_tolerance_mw(mw)) | (left == mw), left, 0.0)


def contract_tolerance_mw(mw: Floats) -> Floats:
    return 1e-6 * np.maximum(mw, 1.0)


def positive_part(mw: Floats) -> Floats:
    return np.where(mw > IDLE_MW, mw, 0.0)


def _user_names(network: Network, meters: Meters, meter: Ints, name: SideName) -> Names:
    """A unit's own name where it is alone on its meter or its side of it, else one from the bus."""
    units = network.units
    alone = np.bincount(meters.of_unit)[meters.of_unit] == 1
    usual = units.is_generator == (name == "generator")
    only_usual = usual & (meters.read(usual.astype(float))[meters.of_unit] == 1)
    named_by = {meters.of_unit[unit]: unit for unit in np.flatnonzero(alone | only_usual)}
    letter = name[0].upper()
    wanted = np.array(
        [
            units.id[named_by[m]] if m in named_by else f"{letter}{network.buses.id[meters.bus[m]]}"
            for m in meter
        ],
        dtype=object,
    )
    own = np.array([m in named_by and usual[named_by[m]] for m in meter], dtype=bool)
    wanted[~own] = made_unique(wanted[~own], taken=wanted[own])
    return wanted


def _own_sides(grid: Grid, meters: Meters) -> Mask:
    """Sides x meters. Under netting the net capacity decides, and 0 belongs to neither side."""
    units = grid.network.units
    if not meters.netting:
        return np.array([units.of_side(name) for name in SIDES])
    net = meters.read(grid.grown(np.nan_to_num(units.capacity_mw, nan=np.inf, posinf=np.inf)))
    return np.array([net > IDLE_MW, net < -IDLE_MW])


def make_sides(
    grid: Grid, meters: Meters, mw: Floats, pool_mw: Floats, peak_mw: Floats, contract_mw: Floats
) -> tuple[Side, Side]:
    """`mw`, `pool_mw` and `peak_mw` are sides x meters.

    A meter is a user on its own side, and on the other if it ever runs that way or holds a
    contract there. Storage is one wherever a right is billed. So no trace of power makes or ends
    a bill.
    """
    own = _own_sides(grid, meters)
    only_stores = meters.with_only(grid.network.units.is_storage)
    sides = []
    for row, name in enumerate(SIDES):
        at_home = own[row] | only_stores
        present = (mw[row] > 0) | (peak_mw[row] > 0) | own[row]
        if grid.billing.basis(name) in RIGHTS:
            present |= at_home
        holder = meters.of_unit[(grid.contracts.seller, grid.contracts.buyer)[row]]
        present[holder] = True
        meter = np.flatnonzero(present)
        sides.append(
            Side(
                name,
                id=_user_names(grid.network, meters, meter, name),
                bus=meters.bus[meter],
                mw=mw[row, meter],
                pool_mw=pool_mw[row, meter],
                meters=meters,
                meter=meter,
                at_home=at_home[meter],
                contract_user=np.searchsorted(meter, holder),
                contract_mw=contract_mw,
            )
        )
    return sides[0], sides[1]
