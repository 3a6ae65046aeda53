"""Investment cost related pricing, after Great Britain's transport model."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field, field_validator

from gridtoll.models.flow.parties import Side, positive_part
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.grid.network import Network
from gridtoll.models.methods import needs
from gridtoll.models.methods.regulators.backgrounds import (
    Background,
    Solved,
    capacities_mw,
    peak_injection_mw,
    solve,
)
from gridtoll.models.methods.regulators.closing import stamp
from gridtoll.models.methods.regulators.signal import marginal, zonal, zone_means
from gridtoll.models.pricing.allocation import Recipe, Terms, side_share
from gridtoll.models.pricing.billing import user_zones, users_billed_mw
from gridtoll.models.pricing.bus_tariffs import connectable
from gridtoll.models.pricing.posted import WHOLE_YEAR, Posted, Tariff
from gridtoll.models.support.arrays import Columns, Floats, Mask, Names, divide
from gridtoll.models.support.errors import InputError, suggestion
from gridtoll.models.support.options import Fraction, Options, Positive
from gridtoll.models.support.result import stacked

_LEAST_FLOW_MW = 1e-6
_STUDY = "dispatch"
"""The name of the one background of a study that lists none."""


class IcrpOptions(Options):
    expansion_constant: Positive | None = None
    security_factor: Positive = 1.0
    zonal: bool = False
    backgrounds: dict[str, dict[str, Fraction]] = Field(default_factory=dict)

    @field_validator("backgrounds")
    @classmethod
    def _are_named(cls, backgrounds: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
        for name, shares in backgrounds.items():
            if not all(map(str.strip, [name, *shares])):
                raise ValueError("a background or a technology has a blank name; give it one")
            if len({*map(str.casefold, shares)}) < len(shares):
                raise ValueError(f'"{name}" lists a technology twice; keep one')
        return backgrounds


@dataclass(frozen=True)
class _Studied:
    """A background, with the marginal km at each bus of the branches that belong to it."""

    name: str
    solved: Solved
    held_at_zero: Mask
    """Of the units."""
    km: Floats
    mw_km: float


def _plants(network: Network) -> Mask:
    return network.units.supplies & ~network.is_link_end


def _shares(network: Network, of_technology: dict[str, float]) -> Floats:
    """NaN for the units whose share is not stated."""
    stated = {name.casefold(): share for name, share in of_technology.items()}
    shares = [stated.get(name.casefold(), np.nan) for name in network.units.technology]
    return np.where(_plants(network), shares, np.nan)


def check_needs(network: Network, options: IcrpOptions) -> None:
    needs.lengths(network, options)
    known = set(network.units.technology[_plants(network)])
    unknown = [
        f'the background "{name}" names the technology "{technology}", which no generator has.'
        + (suggestion(technology, known) or " Give the generators a technology, or remove it.")
        for name, shares in options.backgrounds.items()
        for technology in shares
        if technology.casefold() not in map(str.casefold, known)
    ]
    if unknown:
        raise InputError(*unknown)
    if options.backgrounds:
        capacities_mw(network, network.units.dispatchable)


def _background(network: Network, name: str, shares: Floats, peak_mw: Floats) -> Background:
    fixed, free = ~np.isnan(shares), network.units.dispatchable & np.isnan(shares)
    fixed_mw = np.where(fixed, shares * capacities_mw(network, fixed), peak_mw * ~free)
    return Background(name, fixed_mw, capacities_mw(network, free), network.island)


def _backgrounds(point: OperatingPoint, options: IcrpOptions) -> list[tuple[Background, Mask]]:
    """Each with the units that it holds at 0."""
    network, peak_mw = point.network, peak_injection_mw(point)
    if not options.backgrounds:
        # The factor takes out whatever the study's own flow made for losses.
        output = np.maximum(peak_mw, 0.0) * network.units.dispatchable
        own = Background(_STUDY, peak_mw - output, output, network.island)
        return [(own, np.zeros(len(output), bool))]
    shares = {name: _shares(network, each) for name, each in options.backgrounds.items()}
    return [(_background(network, name, s, peak_mw), s == 0) for name, s in shares.items()]


def _studied(point: OperatingPoint, options: IcrpOptions) -> list[_Studied]:
    network, backgrounds = point.network, _backgrounds(point, options)
    solved = [solve(network, background) for background, _ in backgrounds]
    size = np.abs([each.flow_mw for each in solved])
    owner = np.argmax(size >= size.max(axis=0) - _LEAST_FLOW_MW, axis=0)
    length = np.nan_to_num(network.branches.length_km) * network.branches.expansion_factor
    studied = []
    for at, ((background, held), each) in enumerate(zip(backgrounds, solved, strict=True)):
        weight = length * np.sign(each.flow_mw) * ((owner == at) & (size[at] >= _LEAST_FLOW_MW))
        km = marginal(network, weight, each.injection_mw)
        studied.append(_Studied(background.name, each, held, km, float(weight @ each.flow_mw)))
    return studied


def _bus_zones(network: Network, side: Side, zone: Names, mw: Floats) -> Names:
    """A newcomer joins the zone of its side's largest user at the bus, or else the bus's."""
    zones = network.buses.zone.copy()
    for user in sorted(range(side.users), key=lambda user: (mw[user], zone[user])):
        zones[side.bus[user]] = zone[user]
    return zones


def _tariff(
    point: OperatingPoint, side: Side, studied: list[_Studied], by_zone: bool, price: float,
    terms: Terms,
) -> tuple[Tariff, list[Columns]]:  # fmt: skip
    """With this side's rows of the table of backgrounds."""
    network = point.network
    billed, zone = users_billed_mw(point, side, terms.billing), user_zones(network, side)
    bus_zone = _bus_zones(network, side, zone, billed)
    signal, rows, at_buses = {}, list[Columns](), np.zeros(len(network.buses))
    for each in studied:
        mw = positive_part(side.sign * side.meters.read(each.solved.injection_mw))[side.meter]
        means = zone_means(each.km[side.bus], mw, zone) if by_zone else {}
        km = zonal(each.km[side.bus], zone, means)
        if side.name == "generator":
            km = np.where(
                side.meters.read(each.held_at_zero.astype(float))[side.meter] > 0, 0.0, km
            )
        signal[f"{each.name} signal"] = side.sign * price * km
        at_buses += side.sign * price * zonal(each.km, bus_zone, means)
        keys = {"background": each.name, "user": side.id, "side": side.name}
        rows.append(keys | {"bus": network.buses.id[side.bus], "zone": zone, "mw": mw, "km": km})
    revenue = side_share(side, terms.sharing.generator_share) * network.branches.cost.sum()
    closing = stamp(np.sum([*signal.values()], axis=0), billed, revenue)
    residual = {"stamp": np.full(side.users, closing)}
    return Tariff(side.name, WHOLE_YEAR, billed, signal, residual, at_buses + closing), rows


def icrp(point: OperatingPoint, options: IcrpOptions, terms: Terms) -> Recipe:
    network = point.network
    own_zones = options.zonal and (network.units.zone != "").any()
    if point.generators.meters.netting and (options.backgrounds or own_zones):
        raise InputError(
            "icrp charges each user by its own technology and zone, which netting would merge. "
            "Set netting = false."
        )
    studied = _studied(point, options)
    mw_km = sum(each.mw_km for each in studied)
    constant = options.expansion_constant or float(divide(network.branches.cost.sum(), mw_km))
    price = constant * options.security_factor
    sides = [_tariff(point, side, studied, options.zonal, price, terms) for side in point.sides]
    shown = connectable(network)
    km = [
        {"background": s.name, "bus": network.buses.id[shown], "km": s.km[shown]} for s in studied
    ]
    tables = {
        "marginal_km": stacked(km),
        "backgrounds": stacked([part for _, rows in sides for part in rows]),
    }
    summary = {"mw_km": mw_km, "expansion_constant": constant}
    notes = tuple(
        f'The background "{each.name}" runs plants at {each.solved.factor.max():.1%} of capacity.'
        for each in studied
        if options.backgrounds and each.solved.factor.max() > 1 + 1e-9
    )
    posted = Posted([tariff for tariff, _ in sides], summary, notes)
    return Recipe(stamps=True, posted=posted, tables=tables)
