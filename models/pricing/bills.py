"""A method's two ledgers as published tables."""

from typing import Any

import numpy as np

from gridtoll.models.flow.parties import Side
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.grid.owners import ownership
from gridtoll.models.pricing.allocation import Recipe, Terms, ledgers
from gridtoll.models.pricing.ledger import Ledger
from gridtoll.models.support.arrays import Columns, Floats, Names, distinct, divide, sum_by
from gridtoll.models.support.result import Result, rows_where, stacked

_MOST_DETAIL_CELLS = 2_000_000
_MOST_DETAIL_WORK = 100_000_000


def wants_detail(point: OperatingPoint, terms: Terms) -> bool:
    if terms.detail is not None:
        return terms.detail
    parties = sum(len(side.party_user) for side in point.sides)
    cells = parties * len(point.network.branches)
    return cells <= _MOST_DETAIL_CELLS and cells * point.snapshots <= _MOST_DETAIL_WORK


def least_usage_mw(flow_mw: Floats) -> Floats:
    """Less is rounding noise. A small flow has high rates, so there less must count."""
    return 1e-11 * np.where(flow_mw > 0, np.minimum(flow_mw, 10.0), 10.0)


def party_names(point: OperatingPoint, side: Side) -> tuple[Names, Names]:
    """The `user` and `side` columns of a side's parties."""
    kinds = np.array([side.name, "transaction"], dtype=object)
    counts = [side.users, len(point.contracts)]
    return np.concatenate([side.id, point.contracts.id]), np.repeat(kinds, counts)


def _by_payer(point: OperatingPoint, of_generators: Floats, of_demands: Floats) -> Floats:
    """Generators, demands, then contracts, which pay on both sides."""
    sellers, buyers = point.generators.users, point.demands.users
    both = of_generators[sellers:] + of_demands[buyers:]
    return np.concatenate([of_generators[:sellers], of_demands[:buyers], both])


def _payers(point: OperatingPoint) -> tuple[Columns, Floats]:
    """Their first columns, and which are listed: not those whose power is all under contract."""
    generators, buses = point.generators, point.network.buses
    parts = [(s.id, s.name, s.bus, s.party_mw[: s.users]) for s in point.sides]
    seller_bus = generators.bus[generators.contract_user]
    contracts = point.contracts.id, "transaction", seller_bus, generators.contract_mw
    table = stacked(
        [
            {"user": ids, "side": side, "bus": buses.id[bus], "zone": buses.zone[bus], "mw": mw}
            for ids, side, bus, mw in (*parts, contracts)
        ]
    )
    whole = np.concatenate([generators.mw, point.demands.mw, generators.contract_mw])
    return table, (table["mw"] > 0) | (whole == 0)


def _charges(point: OperatingPoint, both: list[Ledger], locational: list[Floats]) -> Columns:
    table, shown = _payers(point)
    usage = _by_payer(point, *(ledger.usage_charge.sum(axis=0) for ledger in both))
    residual = _by_payer(point, *(ledger.residual_charge.sum(axis=0) for ledger in both))
    charge = usage + residual
    first_mw = [
        (tariff + ledger.stamp)[ledger.priced.side.party_user]
        for tariff, ledger in zip(locational, both, strict=True)
    ]
    tariff = np.where(table["mw"] > 0, divide(charge, table["mw"]), _by_payer(point, *first_mw))
    money = {"usage_charge": usage, "residual_charge": residual, "charge": charge, "tariff": tariff}
    return rows_where({**table, **money}, shown)


def _losses(point: OperatingPoint, both: list[Ledger], price: float | None) -> Columns:
    table, shown = _payers(point)
    loss_mw = _by_payer(point, *(ledger.loss_mw for ledger in both))
    losses = {
        "user": table["user"],
        "side": table["side"],
        "loss_mw": loss_mw,
        "loss_mwh": loss_mw * point.hours,
        "loss_charge": loss_mw * point.hours * (np.nan if price is None else price),
    }
    return rows_where(losses, shown)


def _contracts(point: OperatingPoint, both: list[Ledger]) -> Columns:
    sellers, buyers = point.sides
    of_seller, of_buyer = (
        (ledger.usage_charge + ledger.residual_charge).sum(axis=0)[ledger.priced.side.users :]
        for ledger in both
    )
    return {
        "transaction": point.contracts.id,
        "generator": sellers.id[sellers.contract_user],
        "demand": buyers.id[buyers.contract_user],
        "mw": sellers.contract_mw,
        "generator_part": of_seller,
        "demand_part": of_buyer,
        "charge": of_seller + of_buyer,
    }


def _compensation(point: OperatingPoint, both: list[Ledger]) -> Columns:
    owners = ownership(point.network).id
    zones, zone_of_bus = distinct(point.network.buses.zone)
    usage, residual = np.zeros((2, len(owners), len(zones)))
    for ledger in both:
        side = ledger.priced.side
        zone = zone_of_bus[side.bus[side.party_user]]
        usage += sum_by(ledger.usage_charge, zone, len(zones))
        residual += sum_by(ledger.residual_charge, zone, len(zones))
    return {
        "owner": np.repeat(owners, len(zones)),
        "zone": np.tile(zones, len(owners)),
        "usage_charge": usage.ravel(),
        "residual_charge": residual.ravel(),
        "charge": (usage + residual).ravel(),
    }


def _branch_charges(point: OperatingPoint, ledger: Ledger) -> Columns:
    priced = ledger.priced
    assert priced.usage is not None and priced.rates is not None
    return {
        "ledger": priced.side.name,
        "branch": point.network.branches.id,
        "usage_mw": priced.usage.branch_totals("signed"),
        "unattributed_mw": priced.usage.unattributed_mw(),
        "rate_along": priced.rates.along,
        "rate_against": priced.rates.against,
        "cost": priced.cost,
        "recovered": priced.recovered,
    }


def _usage(point: OperatingPoint, ledger: Ledger) -> list[Columns]:
    priced = ledger.priced
    assert priced.usage is not None and priced.rates is not None
    users, sides = party_names(point, priced.side)
    parts: list[Columns] = []
    for parties, block in priced.usage.blocks():
        party, branch = np.nonzero(np.abs(block.T) > least_usage_mw(priced.usage.flow_mw))
        mw = block[branch, party]
        rate = np.where(mw > 0, priced.rates.along[branch], priced.rates.against[branch])
        parts.append(
            {
                "ledger": priced.side.name,
                "user": users[parties][party],
                "side": sides[parties][party],
                "branch": point.network.branches.id[branch],
                "usage_mw": mw,
                "charge": mw * rate,
            }
        )
    return parts


def _locational(ledger: Ledger, tariff: Floats) -> Columns:
    side = ledger.priced.side
    return {"user": side.id, "side": side.name, "locational": tariff, "stamp": ledger.stamp}


def allocate(point: OperatingPoint, recipe: Recipe, terms: Terms) -> Result:
    both = ledgers(point, recipe, terms)
    locational = [
        recipe.locational(ledger) if recipe.locational else np.zeros(ledger.priced.side.users)
        for ledger in both
    ]
    tables = {
        "charges": _charges(point, both, locational),
        "compensation": _compensation(point, both),
    }
    if recipe.usage is not None:
        tables["branch_charges"] = stacked([_branch_charges(point, ledger) for ledger in both])
        if wants_detail(point, terms):
            tables["usage"] = stacked([part for ledger in both for part in _usage(point, ledger)])
    if recipe.locational is not None:
        tables["locational"] = stacked(list(map(_locational, both, locational)))
    if len(point.contracts):
        tables["contracts"] = _contracts(point, both)
    if point.mean.loss_mw.any():
        tables["losses"] = _losses(point, both, terms.losses.price)
    summary: dict[str, Any] = {
        "total_cost": float(point.network.branches.cost.sum()),
        "recovered": float(tables["charges"]["charge"].sum()),
        "generator_share": terms.sharing.generator_share,
        "unused_generator_share": None if recipe.stamps else terms.sharing.unused_generator_share,
    }
    if (usage := both[0].priced.usage) is not None:
        apparent = usage.flow_mw is point.mean.apparent_mva
        summary["usage_of"] = "apparent_mva" if apparent else "mean_flow_mw"
    notes = [note for ledger in both if (rates := ledger.priced.rates) for note in rates.notes]
    return Result(tables | recipe.tables, summary, tuple(dict.fromkeys(notes)))
