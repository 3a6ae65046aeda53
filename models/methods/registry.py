"""Every allocation method, a row each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.grid.network import Network
from gridtoll.models.methods import classic, needs
from gridtoll.models.pricing.allocation import Recipe, Terms
from gridtoll.models.support.options import (
    BttaOptions,
    NodalOptions,
    Options,
    RuleOptions,
    TracingOptions,
    ZBusOptions,
)


@dataclass(frozen=True)
class Method:
    summary: str
    recipe: Callable[[OperatingPoint, Any, Terms], Recipe] | None
    """None for a method that chooses its own dispatch."""
    options: type[Options] = Options
    needs: Callable[[Network, Any], None] = needs.ratings_if_by_capacity
    needs_ac: bool = False


def _per_branch(summary: str, counterflow: Any) -> Method:
    recipe = partial(classic.per_branch, RuleOptions(counterflow=counterflow))
    return Method(summary, recipe, needs=needs.reactances)


METHODS = {
    "postage-stamp": Method("The same tariff for every MW", classic.postage_stamp),
    "mw-mile": Method(
        "Signed flow impacts, weighted by length", classic.mw_mile, needs=needs.lengths
    ),
    "base": _per_branch("Each branch by signed flow impacts", "signed"),
    "modulus": _per_branch("Each branch by absolute flow impacts", "absolute"),
    "zero-counterflow": _per_branch("Each branch by impacts along its flow", "zero"),
    "dominant-flow": Method(
        "Used capacity by zero-counterflow, spare capacity by modulus",
        classic.dominant_flow,
        needs=needs.all_ratings,
    ),
    "mva-mile": Method(
        "Changes in apparent flow, weighted by cost", classic.mva_mile, needs_ac=True
    ),
    "mw-mile-equal": Method("Each flow split equally", partial(classic.equal_split, False)),
    "mva-mile-equal": Method(
        "Each apparent flow split equally",
        partial(classic.equal_split, True),
        needs_ac=True,
    ),
    "ggdf": Method(
        "Generalised generation and load distribution factors",
        classic.ggdf,
        RuleOptions,
        needs.reactances,
    ),
    "tracing": Method("Bialek's proportional sharing", classic.tracing, TracingOptions),
    "proportional-tree": Method(
        "Proportional sharing, with each loss at the sending bus", classic.tracing, RuleOptions
    ),
    "z-bus": Method(
        "Currents mapped through the impedance matrix", classic.z_bus, ZBusOptions, needs_ac=True
    ),
    "nodal": Method(
        "Marginal cost at each bus, plus a postage stamp",
        classic.nodal,
        NodalOptions,
        needs.some_ratings,
    ),
    "btta": Method(
        "Bilevel optimal tariff: most congestion, then least spread",
        None,
        BttaOptions,
        needs.some_ratings,
    ),
}
