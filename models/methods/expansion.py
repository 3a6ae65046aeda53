"""Who pays for new branches: a blend of who uses them and who gains from them."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from gridtoll.models.dispatch.choice import operating_point
from gridtoll.models.dispatch.fleet import fixed_scheduler
from gridtoll.models.dispatch.market.offers import unit_costs
from gridtoll.models.flow.flow_tables import point_tables
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.flow.solve import scheduled_point
from gridtoll.models.flow.state import State
from gridtoll.models.grid.network import Branches, Network
from gridtoll.models.grid.scenario import Grid
from gridtoll.models.pricing.allocation import side_share
from gridtoll.models.support.arrays import (
    IDLE_MW,
    Columns,
    Floats,
    Ints,
    concatenate,
    divide,
    sum_by,
)
from gridtoll.models.support.errors import NoSolutionError
from gridtoll.models.support.options import PointOptions
from gridtoll.models.support.result import Result
from gridtoll.models.usage.tracing import TracedUsage


@dataclass(frozen=True)
class Market:
    """For each unit, in an average hour. A demand's injection and revenue are negative."""

    injection_mw: Floats
    revenue: Floats
    cost: Floats


def expanded(grid: Grid, new: Branches) -> Grid:
    return replace(
        grid, network=replace(grid.network, branches=concatenate(grid.network.branches, new))
    )


def _market_sums(network: Network, state: State) -> tuple[Floats, ...]:
    assert state.price is not None
    mw = state.injection_mw
    return tuple(
        state.hours @ x
        for x in (mw, mw * state.price[:, network.units.bus], unit_costs(network, mw))
    )


def market_at(point: OperatingPoint) -> Market:
    return Market(*point.average(partial(_market_sums, point.network)))


def _use_shares(after: OperatingPoint, new: int, generator_share: float) -> Floats:
    """For each unit. Several new branches count by their costs."""
    branches, shares = after.network.branches, np.zeros(len(after.network.units))
    cost = np.where(np.arange(len(branches)) >= len(branches) - new, branches.cost, 0.0)
    for side in after.sides:
        usage = TracedUsage(after, side, "tree")
        used = usage.party_totals(divide(cost, usage.branch_totals("zero"), IDLE_MW)[None], "zero")[
            0
        ]
        shares[side.meter] += side_share(side, generator_share) * divide(
            np.maximum(used, 0), used.sum()
        )
    return divide(shares, shares.sum())


def _contracts(after: OperatingPoint, market: Market, charge: Floats) -> Columns:
    contracts, mw, ids = after.contracts, after.mean.contract_mw, after.network.units.id

    def part(holder: Ints) -> Floats:
        whole = np.maximum(np.abs(market.injection_mw), sum_by(mw, holder, len(ids)))
        return charge[holder] * divide(mw, whole[holder])

    return {
        "transaction": contracts.id,
        "generator": ids[contracts.seller],
        "demand": ids[contracts.buyer],
        "mw": mw,
        "charge": part(contracts.seller) + part(contracts.buyer),
    }


def share_expansion(
    after: OperatingPoint,
    new: int,
    markets: tuple[Market, Market],
    use_weight: float,
    generator_share: float,
) -> Result:
    """The last `new` branches of the point's network are the new ones."""
    network, (old, now) = after.network, markets
    gain = (now.revenue - now.cost) - (old.revenue - old.cost)
    # A solver's last digits must not pass for a benefit and take the whole benefit share.
    benefit = np.where(gain > 1e-7 * np.abs(old.revenue).sum(), gain, 0.0)
    benefit_share = divide(benefit, benefit.sum())
    use_share = _use_shares(after, new, generator_share)
    notes: tuple[str, ...] = ()
    if not (benefit.any() or use_share.any()):
        raise NoSolutionError(
            "Nobody uses the new branches or gains from them, so nobody can be charged."
        )
    if not benefit.any():
        use_weight, notes = 1.0, ("Nobody benefits from the new branches, so use alone decides.",)
    elif not use_share.any():
        use_weight, notes = 0.0, ("The new branches carry no flow, so benefit alone decides.",)
    share = use_weight * use_share + (1 - use_weight) * benefit_share
    total, units = float(network.branches.cost[-new:].sum()), network.units
    states = np.array([["D", "C"], ["B", "A"]], dtype=object)
    table = {
        "user": units.id,
        "side": np.where(units.is_generator, "generator", "demand").astype(object),
        "bus": network.buses.id[units.bus],
        "use_share": use_share,
        "benefit": benefit,
        "benefit_share": benefit_share,
        "share": share,
        "charge": share * total,
        "state": states[(use_share > 1e-9).astype(int), (benefit > 0).astype(int)],
    }
    tables: dict[str, Columns] = {"expansion": table}
    if len(after.contracts):
        tables["expansion_contracts"] = _contracts(after, now, share * total)
    summary = {
        "total_cost": total,
        "recovered": float(table["charge"].sum()),
        "use_weight": use_weight,
        "cost_before": float(old.cost.sum()),
        "cost_after": float(now.cost.sum()),
        "welfare_change": float(old.cost.sum() - now.cost.sum()),
    }
    return Result(tables, summary, notes)


def assess_expansion(
    grid: Grid,
    where: PointOptions,
    new: Branches,
    markets: tuple[Market, Market] | None,
    use_weight: float,
    generator_share: float,
    assess: Literal["together", "each"],
) -> Result:
    """`grid` is without the new branches. `markets`, before and after, replace the dispatch."""
    built = expanded(grid, new)
    if markets is not None:
        scheduler = fixed_scheduler(markets[1].injection_mw, lossless=False)
        after = scheduled_point(built, scheduler, where.power_flow, netting=False)
    else:
        after = operating_point(built, where)
        try:
            markets = market_at(operating_point(grid, where)), market_at(after)
        except NoSolutionError as error:
            raise NoSolutionError(f"Without the new branches: {error}") from error
    shared = share_expansion(after, len(new), markets, use_weight, generator_share)
    flows = point_tables(after)
    return replace(shared, tables=shared.tables | flows.tables, notes=shared.notes + flows.notes)
