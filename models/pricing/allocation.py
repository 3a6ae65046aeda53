"""Usage measure times pricing rule: the path that every method takes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gridtoll.models.flow.outages import onto_outages
from gridtoll.models.flow.parties import Side
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.flow.state import State
from gridtoll.models.grid.owners import ownership
from gridtoll.models.pricing.billing import billed_mw, user_zones
from gridtoll.models.pricing.ledger import Ledger, Priced, Residual, settle
from gridtoll.models.pricing.posted import Posted
from gridtoll.models.pricing.rules import Rule
from gridtoll.models.support.arrays import Columns, Floats, divide
from gridtoll.models.support.options import BillingOptions, Impacts, LossOptions, SharingOptions
from gridtoll.models.usage.base import Measure, Usage, shared_by_power


@dataclass(frozen=True)
class Terms:
    """The study's choices that hold for every method."""

    sharing: SharingOptions = field(default_factory=SharingOptions)
    losses: LossOptions = field(default_factory=LossOptions)
    impacts: Impacts = "ptdf"
    detail: bool | None = None
    """Whether to make the tables that grow with branches x users; by default, if they are small."""
    billing: BillingOptions = field(default_factory=BillingOptions)
    by_snapshot: bool = False
    last_year: Floats | None = None
    """For a method with an envelope: its generators' tariff at each bus; NaN where it had none."""


@dataclass(frozen=True)
class Recipe:
    """A method, made ready for one operating point."""

    usage: Measure | None = None
    rule: Rule | None = None
    stamps: bool = False
    """What usage leaves is a postage stamp on each side, whatever `costs.unused` says."""
    locational: Callable[[Priced], Floats] | None = None
    """Each user's locational tariff, idle users included. It is charged on the billed MW."""
    tables: dict[str, Columns] = field(default_factory=dict)
    at_buses: Callable[[Priced], Floats] | None = None
    """The locational tariff of a first MW at each bus."""
    posted: Posted | None = None
    """The finished tariffs of a method that measures no usage."""


def side_share(side: Side, generator_share: float) -> float:
    return generator_share if side.name == "generator" else 1 - generator_share


def billed_usage(recipe: Recipe, usage: Usage, billed: Floats) -> Usage:
    """The usage that is charged for: none of an exempt party's, and under a locational tariff
    that of the billed MW."""
    mw = usage.side.party_mw
    if recipe.locational is not None and (billed != mw).any():
        return usage.rescaled(divide(billed, mw), billed * (mw == 0))
    return usage.rescaled(np.sign(billed)) if ((billed == 0) & (mw > 0)).any() else usage


def as_measured(point: OperatingPoint, recipe: Recipe, terms: Terms) -> list[Priced]:
    """Each side's usage and rates, before anyone is exempt."""
    priced = []
    for side in point.sides:
        cost = side_share(side, terms.sharing.generator_share) * point.network.branches.cost
        billed = billed_mw(point, side, terms.billing)
        if recipe.usage is None or recipe.rule is None:
            priced.append(Priced(side, cost, billed))
        else:
            usage = recipe.usage(side)
            priced.append(Priced(side, cost, billed, usage, recipe.rule(usage, cost)))
    return priced


def ledgers(
    measured: list[Priced], point: OperatingPoint, recipe: Recipe, terms: Terms
) -> list[Ledger]:
    network, share = point.network, terms.sharing.generator_share
    sharing = SharingOptions(generator_share=share) if recipe.stamps else terms.sharing
    tariffs = [
        recipe.locational(each) if recipe.locational else np.zeros(each.side.users)
        for each in measured
    ]
    priced = [
        replace(each, usage=each.usage and billed_usage(recipe, each.usage, each.billed_mw))
        for each in measured
    ]
    residuals = [(each.cost - each.recovered) * sharing.unused_allocated for each in priced]
    if (unused_share := sharing.unused_generator_share) is not None:
        residuals = [side_share(s, unused_share) * np.sum(residuals, axis=0) for s in point.sides]
    owners = ownership(network)
    owed = np.array([owners.share.T.toarray() * residual for residual in residuals])
    placed = owed * (sharing.unused == "branch-users")
    if sharing.unused == "reliability":
        placed = onto_outages(point, owed)
    homes = None
    if sharing.unused == "branch-zones":
        homes = ownership(network.with_branches(owner=np.full_like(network.branches.owner, "")))
    return [
        settle(
            each, Residual(on_branches, whole, homes), tariff, owners,
            user_zones(network, each.side)[each.side.party_user], sharing,
        )
        for each, on_branches, whole, tariff in zip(priced, placed, owed, tariffs, strict=True)
    ]  # fmt: skip


def _losses_by_power(sides: tuple[Side, Side], state: State) -> tuple[Floats, ...]:
    lost = state.loss_mw.sum(axis=1)
    return tuple(
        shared_by_power(lost, s.party_mw_in(state), s.party_mw, state.hours) for s in sides
    )


def losses_mw(measured: list[Priced], point: OperatingPoint, terms: Terms) -> list[Floats]:
    """Each side's parties' losses. Each hour's go to that hour's users, however they are billed."""
    share = terms.losses.generator_share
    share = terms.sharing.generator_share if share is None else share
    whole = [each.usage.loss_mw(each.positive_rule) for each in measured if each.usage]
    whole = whole or point.average(partial(_losses_by_power, point.sides))
    parts = (side_share(side, share) * terms.losses.allocated for side in point.sides)
    return [part * lost for part, lost in zip(parts, whole, strict=True)]
