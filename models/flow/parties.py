"""Who stands on each side of the bill."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridtoll.models.flow.state import State
from gridtoll.models.grid.network import Network
from gridtoll.models.grid.snapshots import Contracts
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
from gridtoll.models.support.errors import InputError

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

    def mw_in(self, state: State) -> Floats:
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


def make_side(
    name: SideName,
    network: Network,
    meters: Meters,
    mean_mw: Floats,
    pool_mw: Floats,
    present: Mask,
    contracts: Contracts,
    contract_mw: Floats,
) -> Side:
    """`mean_mw`, `pool_mw` and `present` have an entry for each meter."""
    meter = np.flatnonzero(present)
    user_of_meter = np.full(len(present), -1)
    user_of_meter[meter] = np.arange(len(meter))
    holder = contracts.seller if name == "generator" else contracts.buyer
    contract_user = user_of_meter[meters.of_unit[holder]]
    if (orphans := np.flatnonzero(contract_user < 0)).size:
        raise InputError(
            *(
                f'Contract "{contracts.id[c]}": "{network.units.id[holder[c]]}" is no {name} at '
                "this operating point, as it is netted away or runs the other way. "
                "Set netting = false, or remove the contract."
                for c in orphans
            )
        )
    ids = _user_names(network, meters, meter, name)
    return Side(
        name, ids, meters.bus[meter], mean_mw[meter], pool_mw[meter], meters, meter, contract_user,
        contract_mw,
    )  # fmt: skip
