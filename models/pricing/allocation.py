"""Usage measure times pricing rule: the path that every method takes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gridtoll.models.flow.outages import onto_outages
from gridtoll.models.flow.parties import Side
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.grid.owners import Ownership, ownership
from gridtoll.models.pricing.billing import billed_mw
from gridtoll.models.pricing.bus_tariffs import first_mw_usage_charge
from gridtoll.models.pricing.ledger import Ledger, Priced, party_totals
from gridtoll.models.pricing.posted import WHOLE_YEAR, Posted
from gridtoll.models.pricing.residual import Residual, spread
from gridtoll.models.pricing.rules import Rule
from gridtoll.models.support.arrays import Columns, Floats, divide
from gridtoll.models.support.options import BillingOptions, Impacts, LossOptions, SharingOptions
from gridtoll.models.usage.base import Measure, Usage
from gridtoll.models.usage.first_mw import AtBuses, FirstMw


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
    locational: bool = False
    """Usage gives each user a tariff, which is charged on its billed MW."""
    tariffs: Callable[[Side], Floats] | None = None
    """Each user's locational tariff, if the method has chosen them itself."""
    tables: dict[str, Columns] = field(default_factory=dict)
    at_buses: Callable[[Side, bool], AtBuses] | None = None
    """A side's measure at every bus, given whether it prices a MW that is held all year."""
    posted: Posted | None = None
    """The finished tariffs of a method that measures no usage."""


def side_share(side: Side, generator_share: float) -> float:
    return generator_share if side.name == "generator" else 1 - generator_share


def is_held(recipe: Recipe, terms: Terms, side: Side) -> bool:
    """Whether the billed MW pays its bus's tariff, so that no user picks one by its hours."""
    return recipe.locational and terms.billing.basis(side.name) != "mean"


def billed_usage(recipe: Recipe, terms: Terms, usage: Usage, billed: Floats) -> Usage:
    """The usage that is charged for: none of an exempt party's, and under a locational tariff
    that of the billed MW."""
    if is_held(recipe, terms, usage.side):
        return usage.held(billed)
    exempt = (billed == 0) & (usage.side.party_mw > 0)
    return usage.rescaled(np.sign(billed)) if exempt.any() else usage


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


def charged_by_usage(
    priced: Priced, owners: Ownership, residual_rate: Floats
) -> tuple[Floats, Floats]:
    """Owners x parties: the usage charges, and the residual at its owners x branches rate."""
    owned, terms = owners.share.T.toarray(), priced.rates.terms if priced.rates else {}
    pooled = priced.rates is not None and priced.rates.pooled
    asked = [(rule, rate[None] if pooled else owned * rate) for rule, rate in terms.items()]
    *by_term, residual = party_totals(priced, [*asked, (priced.positive_rule, residual_rate)])
    usage = sum(by_term, np.zeros_like(residual))
    if pooled:
        usage *= divide(owned @ priced.cost, priced.cost.sum())[:, None]
    return usage, residual


def _residuals(point: OperatingPoint, priced: list[Priced], keys: SharingOptions) -> list[Residual]:
    left = [(each.cost - each.recovered) * keys.unused_allocated for each in priced]
    if (share := keys.unused_generator_share) is not None:
        left = [side_share(side, share) * np.sum(left, axis=0) for side in point.sides]
    owed = np.array([ownership(point.network).share.T.toarray() * each for each in left])
    on_branches = owed if keys.unused == "branch-users" else np.zeros_like(owed)
    if keys.unused == "reliability":
        on_branches = onto_outages(point, owed)
    return [spread(point, *each, keys) for each in zip(priced, owed, on_branches, strict=True)]


def _ledger(point: OperatingPoint, recipe: Recipe, terms: Terms, residual: Residual) -> Ledger:
    priced, side, owners = residual.priced, residual.priced.side, ownership(point.network)
    usage, rest = charged_by_usage(priced, owners, residual.usage_rate)
    rest += residual.other_charges()
    stamp, for_usage = residual.newcomers_stamp, np.zeros(len(point.network.buses))
    at_buses = {}
    if recipe.at_buses is not None:
        first = FirstMw(point, recipe.at_buses(side, is_held(recipe, terms, side)))
        for_usage = first_mw_usage_charge(first, residual)
        at_buses[WHOLE_YEAR] = for_usage + stamp
    zone = point.network.buses.zone[side.bus]
    if not recipe.locational:
        return Ledger(priced, usage, rest, zone, (for_usage + stamp)[side.bus], at_buses)

    mw, paid, even = side.of_users(priced.billed_mw), side.of_users(usage.sum(axis=0)), stamp[0]
    tariff = np.where(mw > 0, divide(paid, mw), for_usage[side.bus])
    if recipe.tariffs is not None:
        tariff = recipe.tariffs(side)
        # A user that no branch prices still owes its tariff, which lowers everyone's stamp.
        due = (tariff * (side.mw == 0) * (paid == 0))[side.party_user] * priced.billed_mw
        of_owner = divide(owners.share.T @ priced.cost, priced.cost.sum())
        rest += np.outer(of_owner, due - due.sum() * priced.billed_mw / mw.sum())
        even -= due.sum() / mw.sum()
    return Ledger(priced, usage, rest, zone, tariff + even, at_buses, tariff, float(even))


def ledgers(
    measured: list[Priced], point: OperatingPoint, recipe: Recipe, terms: Terms
) -> list[Ledger]:
    priced = [
        replace(each, usage=each.usage and billed_usage(recipe, terms, each.usage, each.billed_mw))
        for each in measured
    ]
    keys = SharingOptions() if recipe.stamps else terms.sharing
    return [_ledger(point, recipe, terms, each) for each in _residuals(point, priced, keys)]
