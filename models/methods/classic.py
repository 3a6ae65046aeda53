"""How each classic method pairs a usage measure with a pricing rule."""

from dataclasses import replace
from functools import partial

import numpy as np

from gridtoll.models.flow.dc import dc_model
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.pricing.allocation import Recipe, Terms
from gridtoll.models.pricing.bills import wants_detail
from gridtoll.models.pricing.ledger import Ledger
from gridtoll.models.pricing.rules import (
    Rule,
    dominant_flow_rule,
    marginal_rule,
    optioned_rule,
    system_rule,
)
from gridtoll.models.support.arrays import IDLE_MW, Columns, Floats, divide, sum_by
from gridtoll.models.support.options import NodalOptions, Options, RuleOptions, TracingOptions
from gridtoll.models.usage.base import Measure, shared_with_contracts
from gridtoll.models.usage.equal import EqualUsage
from gridtoll.models.usage.factors import FactorUsage
from gridtoll.models.usage.tracing import LossRule, TracedUsage, supply_mw
from gridtoll.models.usage.transactions import ContractImpacts, ContractUsage, contract_impacts
from gridtoll.models.usage.zbus import ZBusUsage


def _of_pool(measure: Measure, rule: Rule) -> Recipe:
    return Recipe(shared_with_contracts(measure), rule)


def _optioned(point: OperatingPoint, options: RuleOptions) -> Rule:
    return partial(optioned_rule, options, point.network.branches)


def _by_cost(point: OperatingPoint) -> Rule:
    return partial(system_rule, "absolute", point.network.branches.cost)


def _impacts_table(point: OperatingPoint, impacts: ContractImpacts) -> Columns:
    contract, branch = np.nonzero(np.abs(impacts.listed_mw.T) > IDLE_MW)
    return {
        "transaction": point.contracts.id[contract],
        "branch": point.network.branches.id[branch],
        "impact_mw": impacts.listed_mw[branch, contract],
    }


def _of_contracts(
    point: OperatingPoint, terms: Terms, rule: Rule, apparent: bool = False
) -> Recipe:
    if not len(point.contracts):
        return Recipe(partial(FactorUsage, point), rule)
    if not (impacts := point.memo.get(kind := "with-and-without" if apparent else terms.impacts)):
        impacts = point.memo[kind] = contract_impacts(point, kind)
    caused = impacts.apparent_mva if apparent else impacts.along_mw
    flow = point.mean.apparent_mva if apparent else point.mean.flow_mw
    usage = partial(ContractUsage, point, impacts=caused, flow_mw=flow)
    return Recipe(usage, rule, tables={"impacts": _impacts_table(point, impacts)})


def postage_stamp(point: OperatingPoint, options: Options, terms: Terms) -> Recipe:
    return Recipe(stamps=True)


def mw_mile(point: OperatingPoint, options: Options, terms: Terms) -> Recipe:
    rule = partial(system_rule, "signed", np.nan_to_num(point.network.branches.length_km))
    return _of_contracts(point, terms, rule)


def per_branch(rule: RuleOptions, point: OperatingPoint, options: Options, terms: Terms) -> Recipe:
    return _of_contracts(point, terms, _optioned(point, rule))


def dominant_flow(point: OperatingPoint, options: Options, terms: Terms) -> Recipe:
    return _of_contracts(point, terms, partial(dominant_flow_rule, point.network.branches))


def mva_mile(point: OperatingPoint, options: Options, terms: Terms) -> Recipe:
    return _of_contracts(point, terms, _by_cost(point), apparent=True)


def equal_split(apparent: bool, point: OperatingPoint, options: Options, terms: Terms) -> Recipe:
    return _of_pool(partial(EqualUsage, point, apparent=apparent), _by_cost(point))


def ggdf(point: OperatingPoint, options: RuleOptions, terms: Terms) -> Recipe:
    return _of_pool(partial(FactorUsage, point), _optioned(point, options))


def z_bus(point: OperatingPoint, options: RuleOptions, terms: Terms) -> Recipe:
    return _of_pool(partial(ZBusUsage, point), _optioned(point, options))


def tracing(point: OperatingPoint, options: RuleOptions, terms: Terms) -> Recipe:
    losses: LossRule = options.losses if isinstance(options, TracingOptions) else "tree"
    recipe = _of_pool(partial(TracedUsage, point, losses=losses), _optioned(point, options))
    if not wants_detail(point, terms):
        return recipe
    supply = supply_mw(point)
    generator, demand = np.nonzero(supply > IDLE_MW)
    table = {
        "generator": point.generators.id[generator],
        "demand": point.demands.id[demand],
        "mw": supply[generator, demand],
    }
    return replace(recipe, tables={"supply": table})


def _nodal_tariffs(point: OperatingPoint, ledger: Ledger) -> Floats:
    """An idle user gets what its first MW would pay: its bus's signal and its island's level."""
    network, side, rates = point.network, ledger.priced.side, ledger.priced.rates
    assert rates is not None
    direction = np.sign(point.mean.p_from_mw - point.mean.p_to_mw)
    signal = side.sign * dc_model(network).sensitivity(rates.along * direction)[side.bus]
    paid = sum_by(ledger.usage_charge.sum(axis=0), side.party_user, side.users)
    by_island = partial(network.by_island, bus=side.bus)
    level = divide(by_island(paid - signal * side.mw), by_island(side.mw))
    return np.where(side.mw > 0, divide(paid, side.mw), signal + level[network.island[side.bus]])


def nodal(point: OperatingPoint, options: NodalOptions, terms: Terms) -> Recipe:
    rule = partial(marginal_rule, point, options.min_loading)
    recipe = _of_pool(partial(FactorUsage, point), rule)
    return replace(recipe, stamps=True, locational=partial(_nodal_tariffs, point))
