"""Usage measure times pricing rule: the path that every method takes."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gridtoll.models.flow.parties import Side
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.grid.owners import ownership
from gridtoll.models.pricing.ledger import Ledger, Priced, settle
from gridtoll.models.pricing.rules import Rule
from gridtoll.models.support.arrays import Columns, Floats
from gridtoll.models.support.options import Impacts, LossOptions, SharingOptions
from gridtoll.models.usage.base import Measure


@dataclass(frozen=True)
class Terms:
    """The study's choices that hold for every method."""

    sharing: SharingOptions = field(default_factory=SharingOptions)
    losses: LossOptions = field(default_factory=LossOptions)
    impacts: Impacts = "ptdf"
    detail: bool | None = None
    """Whether to make the tables that grow with branches x users; by default, if they are small."""


@dataclass(frozen=True)
class Recipe:
    """A method, made ready for one operating point."""

    usage: Measure | None = None
    rule: Rule | None = None
    stamps: bool = False
    """What usage leaves is a postage stamp on each side, whatever `costs.unused` says."""
    locational: Callable[[Ledger], Floats] | None = None
    """Each user's locational tariff, idle users included."""
    tables: dict[str, Columns] = field(default_factory=dict)


def side_share(side: Side, generator_share: float) -> float:
    return generator_share if side.name == "generator" else 1 - generator_share


def ledgers(point: OperatingPoint, recipe: Recipe, terms: Terms) -> list[Ledger]:
    network, share = point.network, terms.sharing.generator_share
    sharing = SharingOptions(generator_share=share) if recipe.stamps else terms.sharing
    priced = []
    for side in point.sides:
        cost = side_share(side, share) * network.branches.cost
        if recipe.usage is None or recipe.rule is None:
            priced.append(Priced(side, cost))
        else:
            usage = recipe.usage(side)
            priced.append(Priced(side, cost, usage, recipe.rule(usage, cost)))

    residuals = [each.cost - each.recovered for each in priced]
    if (unused_share := sharing.unused_generator_share) is not None:
        residuals = [side_share(s, unused_share) * np.sum(residuals, axis=0) for s in point.sides]
    loss_share = share if terms.losses.generator_share is None else terms.losses.generator_share
    owners = ownership(network)
    return [
        settle(
            each,
            residual,
            side_share(each.side, loss_share) * point.mean.loss_mw,
            owners,
            network.buses.zone[each.side.bus[each.side.party_user]],
            sharing,
        )
        for each, residual in zip(priced, residuals, strict=True)
    ]
