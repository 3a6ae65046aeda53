"""Losses, which are billed apart from the revenue. Each hour's go to that hour's users."""

from functools import partial

import numpy as np

from gridtoll.models.flow.parties import Side
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.flow.state import State
from gridtoll.models.pricing.allocation import Recipe, Terms, side_share
from gridtoll.models.pricing.ledger import Priced
from gridtoll.models.support.arrays import Columns, Floats
from gridtoll.models.usage.base import shared_by_power
from gridtoll.models.usage.first_mw import first_mw_loss_mw


def _part(side: Side, terms: Terms) -> float:
    share = terms.losses.generator_share
    share = terms.sharing.generator_share if share is None else share
    return side_share(side, share) * terms.losses.allocated


def _by_power(sides: tuple[Side, Side], state: State) -> tuple[Floats, ...]:
    lost = state.loss_mw.sum(axis=1)
    return tuple(
        shared_by_power(lost, s.party_mw_in(state), s.party_mw, state.hours) for s in sides
    )


def losses_mw(measured: list[Priced], point: OperatingPoint, terms: Terms) -> list[Floats]:
    """Each side's parties', however they are billed."""
    whole = [each.usage.loss_mw(each.positive_rule) for each in measured if each.usage]
    whole = whole or point.average(partial(_by_power, point.sides))
    return [_part(side, terms) * lost for side, lost in zip(point.sides, whole, strict=True)]


def bus_losses_mw(priced: Priced, point: OperatingPoint, recipe: Recipe, terms: Terms) -> Floats:
    """Those of a first MW at each bus."""
    side = priced.side
    measure = recipe.at_buses(side, False) if recipe.at_buses else None
    return _part(side, terms) * first_mw_loss_mw(point, side, measure, priced.positive_rule)


def loss_columns(loss_mw: Floats, point: OperatingPoint, terms: Terms) -> Columns:
    price = np.nan if terms.losses.price is None else terms.losses.price
    loss_mwh = loss_mw * point.hours
    return {"loss_mw": loss_mw, "loss_mwh": loss_mwh, "loss_charge": loss_mwh * price}
