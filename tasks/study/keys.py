"""The keys of a study file."""

import codecs
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from gridtoll.models.support.options import (
    BillingOptions,
    Fraction,
    Impacts,
    LossOptions,
    Options,
    PointOptions,
    Positive,
    SharingOptions,
)
from gridtoll.tasks.files.own_tables import TableKeys

Name = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
"""A name made of digits may be written without quotes."""
Growth = Annotated[float, Field(gt=-1)]


class NetworkKeys(Options):
    source: str = "."
    slack_bus: Name | None = None
    base_mva: Positive = 100.0
    zones: str | None = None
    zone_centres: dict[str, Annotated[list[float], Field(min_length=2, max_length=2)]] | None = None
    users: str | None = None
    ratings: Literal["case", "estimate"] = "case"
    lengths: Literal["case", "estimate"] = "case"


class FileKeys(Options):
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, encoding: str | None) -> str | None:
        try:
            b"a".decode(codecs.lookup(encoding or "utf-8").name, "ignore")
        except LookupError:
            raise ValueError('this is no text encoding; try one like "cp1250"') from None
        return encoding


class CostKeys(SharingOptions):
    table: str | None = None
    unit_costs: str | None = None
    estimate: Literal["by-reactance", "by-length"] = "by-reactance"
    revenue: Positive | None = None
    discount_rate: Annotated[float, Field(ge=0, lt=1)] | None = None
    carry_over: float = 0.0


class DemandKeys(Options):
    growth: Growth = 0.0
    zones: list[Name] | Literal["all"] = "all"
    noise: Annotated[float, Field(ge=0, le=0.2)] = 0.0
    seed: Annotated[int, Field(ge=0)] = 0


class TransactionKeys(Options):
    table: str | None = None
    impacts: Impacts = "ptdf"


class CongestionKeys(Options):
    rights: list[Name] | Literal["all"] = Field(default_factory=list)
    holders: dict[str, Name] = Field(default_factory=dict)
    prices: str | None = None


class ExpansionKeys(Options):
    branches: str
    market: str | None = None
    use_weight: Fraction = 0.5
    assess: Literal["together", "each"] = "together"


class YearKeys(Options):
    revenue: Positive | None = None
    growth: Growth | None = None
    table: str | None = None
    carry_over: float | None = None


class AnnualKeys(Options):
    max_change: Annotated[float, Field(ge=0)] | None = None
    previous: str | None = None


class OutputKeys(Options):
    detail: bool | None = None
    by_snapshot: bool = False


class Study(Options):
    name: Name
    currency: str = "USD"
    year: int | None = None
    estimated: list[Literal["costs", "ratings", "lengths", "zones"]] = Field(default_factory=list)
    network: NetworkKeys = NetworkKeys()
    files: FileKeys = FileKeys()
    tables: dict[str, TableKeys] = Field(default_factory=dict)
    costs: CostKeys = CostKeys()
    operating_point: PointOptions = PointOptions()
    billing: BillingOptions = BillingOptions()
    demand: DemandKeys = DemandKeys()
    transactions: TransactionKeys = TransactionKeys()
    losses: LossOptions = LossOptions()
    methods: dict[str, dict[str, Any]] = Field(default_factory=dict)
    congestion: CongestionKeys | None = None
    expansion: ExpansionKeys | None = None
    years: dict[str, YearKeys] = Field(default_factory=dict)
    annual: AnnualKeys = AnnualKeys()
    output: OutputKeys = OutputKeys()
    sweep: dict[str, Any] = Field(default_factory=dict)
