"""One side's bill: what its usage recovers, and how the rest of its share is spread."""

from dataclasses import dataclass

import numpy as np

from gridtoll.models.flow.parties import Side
from gridtoll.models.grid.owners import Ownership
from gridtoll.models.pricing.rules import Rates
from gridtoll.models.support.arrays import IDLE_MW, Floats, Ints, Mask, Names, divide
from gridtoll.models.support.options import Counterflow, SharingOptions
from gridtoll.models.usage.base import Usage


@dataclass(frozen=True)
class Priced:
    """A side's usage and its rates. A method with no usage measure has neither."""

    side: Side
    cost: Floats
    billed_mw: Floats
    """Each party's."""
    usage: Usage | None = None
    rates: Rates | None = None

    @property
    def recovered(self) -> Floats:
        """For each branch."""
        if self.usage is None or self.rates is None:
            return np.zeros_like(self.cost)
        totals = self.usage.branch_totals
        each = np.sum([rate * totals(rule) for rule, rate in self.rates.terms.items()], axis=0)
        if not self.rates.pooled:
            return each
        whole = (self.billed_mw > 0)[self.side.party_mw > 0].all()
        return self.cost if whole else self.cost * divide(each.sum(), self.cost.sum())

    @property
    def positive_rule(self) -> Counterflow:
        """The counterflow rule for sharing things that cannot be negative."""
        return "absolute" if self.rates and "absolute" in self.rates.terms else "zero"


@dataclass(frozen=True)
class Ledger:
    """The charges are owners x parties."""

    priced: Priced
    usage_charge: Floats
    residual_charge: Floats
    stamp: float
    """What a MW pays of the residual that is spread evenly."""
    locational: Floats
    """Each user's locational tariff; 0 for a method that has none."""


@dataclass(frozen=True)
class Residual:
    """What a side owes each owner beyond its usage charges."""

    on_branches: Floats
    """Owners x branches: the part that goes to each branch's users, if it has any."""
    whole: Floats
    """Owners x branches."""
    homes: Ownership | None = None
    """The zones at each branch's ends, where these pay for it."""


def _among_users(priced: Priced, amount: Floats) -> tuple[Floats, Floats]:
    """The rate that shares each branch's amount among its users, and the amounts with no user."""
    if priced.usage is None or not amount.any():
        return np.zeros_like(amount), amount
    total = priced.usage.branch_totals(priced.positive_rule) * (priced.usage.flow_mw > 0)
    return divide(amount, total, IDLE_MW), amount * (total <= IDLE_MW)


def _per_head(usage: Usage, by_owner: Floats) -> tuple[Floats, Mask]:
    """Equal parts for all who use a branch: owners x parties, and which branches have a user."""

    def using(parties: Ints) -> Mask:
        return usage.matrix(parties, "absolute") > IDLE_MW

    heads = np.sum([using(parties).sum(axis=1) for parties in usage.blocks()], axis=0)
    each = divide(by_owner, heads)
    return np.hstack([each @ using(parties) for parties in usage.blocks()]), heads > 0


def _totals(priced: Priced, asked: list[tuple[Counterflow, Floats]]) -> list[Floats]:
    """rates @ V for each request, in one pass over the snapshots for each counterflow rule."""
    answers = [np.zeros((len(rates), len(priced.side.party_mw))) for _, rates in asked]
    for rule in dict.fromkeys(rule for rule, _ in asked):
        wanted = [i for i, (its, rates) in enumerate(asked) if its == rule and rates.any()]
        if wanted and priced.usage is not None:
            totals = priced.usage.party_totals(np.vstack([asked[i][1] for i in wanted]), rule)
            ends = np.cumsum([len(asked[i][1]) for i in wanted])
            for i, part in zip(wanted, np.split(totals, ends[:-1]), strict=True):
                answers[i] = part
    return answers


def settle(
    priced: Priced,
    residual: Residual,
    locational: Floats,
    owners: Ownership,
    party_zone: Names,
    sharing: SharingOptions,
) -> Ledger:
    side, owned = priced.side, owners.share.T.toarray()
    terms = priced.rates.terms if priced.rates else {}
    pooled = priced.rates is not None and priced.rates.pooled
    by_mw = sharing.unused_per == "mw"

    per_head = sharing.unused == "branch-users" and not by_mw
    residual_rate, unshared = _among_users(priced, residual.on_branches * (not per_head))
    shared = residual.on_branches * (not per_head) - unshared
    asked = [(rule, rate[None] if pooled else owned * rate) for rule, rate in terms.items()]
    asked.append((priced.positive_rule, residual_rate))
    *by_term, residual_charge = _totals(priced, asked)

    usage_charge = sum(by_term, np.zeros_like(residual_charge))
    if pooled:
        usage_charge *= divide(owned @ priced.cost, priced.cost.sum())[:, None]
    if per_head and priced.usage is not None:
        residual_charge, used = _per_head(priced.usage, residual.on_branches)
        shared = residual.on_branches * used

    weight = priced.billed_mw if by_mw else (priced.billed_mw > 0).astype(float)
    owed = residual.whole.sum(axis=1) - shared.sum(axis=1)
    # An idle user that no branch prices still owes its locational tariff on its billed MW.
    unpriced = (side.party_mw == 0) & ~usage_charge.any(axis=0)
    due = locational[side.party_user] * priced.billed_mw * unpriced
    if due.any():
        of_owner = owned @ priced.cost / priced.cost.sum()
        residual_charge += np.outer(of_owner, due)
        owed = owed - of_owner * due.sum()
    if sharing.unused == "owner-zone":
        at_home = (owners.id[:, None] == party_zone) * weight
        residual_charge += divide(owed, at_home.sum(axis=1))[:, None] * at_home
        owed = owed * ~at_home.any(axis=1)
    if residual.homes is not None:
        at_home = (residual.homes.id[:, None] == party_zone) * weight
        by_zone = residual.whole @ residual.homes.share * at_home.any(axis=1)
        residual_charge += divide(by_zone, at_home.sum(axis=1)) @ at_home
        owed = owed - by_zone.sum(axis=1)
    residual_charge += np.outer(owed, weight / weight.sum())
    stamp = float(owed.sum() / weight.sum()) if by_mw else 0.0
    return Ledger(priced, usage_charge, residual_charge, stamp, locational)
