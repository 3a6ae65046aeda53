"""The study keys that the numerics read."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Fraction = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
Counterflow = Literal["signed", "absolute", "zero"]
Normalise = Literal["branch", "flow", "system", "capacity"]
PowerFlow = Literal["dc", "dc-losses", "ac", "measured"]
Directions = Literal["reference", "as-listed", "free"]
Impacts = Literal["ptdf", "with-and-without"]
Balance = Literal["slack", "shared", "slack-then-shared"]
Hvdc = Literal["fixed", "dispatch"]
Basis = Literal["mean", "peak", "coincident-peak", "capacity", "contracted"]
Unused = Literal["postage-stamp", "branch-users", "owner-zone", "branch-zones", "reliability"]

DISPATCH_RULES = ("case", "pro-rata", "economic", "worst-case")


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class PointOptions(Options):
    dispatch: str = "case"
    power_flow: PowerFlow = "dc"
    netting: bool | None = None
    min_output: Fraction = 0.1
    directions: Directions = "reference"
    overloads: Literal["refuse", "allow"] = "refuse"
    snapshots: str = ""
    balance: Balance = "slack-then-shared"
    hvdc: Hvdc = "fixed"
    reactive_limits: bool = False


class BillingOptions(Options):
    """The MW on which each side's users are billed."""

    generators: Basis = "mean"
    demands: Basis = "mean"

    @property
    def by_mean(self) -> bool:
        return self.generators == self.demands == "mean"


class SharingOptions(Options):
    """Who bears the cost, whatever the method."""

    generator_share: Fraction = 0.5
    unused: Unused = "postage-stamp"
    unused_per: Literal["mw", "user"] = "mw"
    unused_generator_share: Fraction | None = None
    unused_allocated: Fraction = 1.0


class LossOptions(Options):
    price: Annotated[float, Field(ge=0)] | None = None
    generator_share: Fraction | None = None
    allocated: Fraction = 1.0


class RuleOptions(Options):
    counterflow: Counterflow = "zero"
    normalise: Normalise = "branch"
    capacity_for: Literal["all", "planned"] = "all"
    full_cost_above: Fraction | None = None
    usage_share: Fraction = 1.0

    @model_validator(mode="after")
    def _capacity_options_need_the_capacity_rule(self) -> Self:
        tuned = self.capacity_for != "all" or self.full_cost_above is not None
        if tuned and self.normalise != "capacity":
            raise ValueError('capacity_for and full_cost_above need normalise = "capacity"')
        if self.usage_share < 1 and self.normalise == "system":
            raise ValueError('usage_share does not go with normalise = "system"')
        return self


class TracingOptions(RuleOptions):
    losses: Literal["gross", "average"] = "gross"


class ZBusOptions(RuleOptions):
    counterflow: Counterflow = "absolute"


class NodalOptions(Options):
    min_loading: Fraction = 0.0


class BttaOptions(NodalOptions):
    z_max: float | None = None
    w_min: float = 0.0
    bounds: Literal["shape-tariffs", "limit-dispatch"] = "shape-tariffs"
    solver: Literal["ipopt", "milp", "global"] = "ipopt"
    starts: Annotated[int, Field(ge=1, le=1000)] = 1
    seed: Annotated[int, Field(ge=0)] = 0
    step_mw: Positive = 1.0
    gap: Fraction = 1e-4
    time_limit_s: Positive = 600.0
    pair_flows: bool = False

    @model_validator(mode="after")
    def _bounds_are_ordered(self) -> Self:
        if self.z_max is not None and self.z_max < self.w_min:
            raise ValueError(f"z_max ({self.z_max:g}) is below w_min ({self.w_min:g}); swap them")
        return self
