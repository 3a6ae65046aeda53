"""What a pricing rule may ask of a usage measure.

U is branches x parties, in MW, positive along the flow. V is U after the counterflow rule. The
rule, a contract's share of its holder's usage and the sharing of each loss all apply in each
snapshot; only then come the averages over the hours. Rules need only sums of V, so it is never
held whole.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from gridtoll.models.flow.parties import Side
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.flow.state import State
from gridtoll.models.support.arrays import IDLE_MW, Floats, Ints, chunks, divide, sum_by
from gridtoll.models.support.options import Counterflow

NUMBERS_PER_BLOCK = 12_000_000


class Hourly(ABC):
    """A measure over one batch of T snapshots and L branches.

    Its C columns are what it tells apart, such as buses. Parties in one column use the same per MW.
    """

    def __init__(self, state: State, flow_mw: Floats) -> None:
        self.state, self.flow_mw = state, flow_mw

    @abstractmethod
    def totals(self, mw: Floats, counterflow: Counterflow) -> Floats:
        """T x L: V summed over the columns, for their T x C power."""

    @abstractmethod
    def weighed(self, rates: Floats, counterflow: Counterflow) -> Floats:
        """T x K x C: rates @ V per MW, for T x K x L rates, or 1 x K x L for the same each hour."""

    @abstractmethod
    def summed(self, columns: Ints, energy: Floats, counterflow: Counterflow) -> Floats:
        """L x n: V summed over the snapshots, for the T x n energy of these columns."""

    @abstractmethod
    def unattributed_mw(self, attributed_mw: Floats) -> Floats:
        """T x L: the flow that goes to no party of this side."""


def shared_by_power(amount: Floats, mw: Floats, mean_mw: Floats, hours: Floats) -> Floats:
    """Each hour's amount by that hour's MW, summed; by the mean MW in an hour with no user."""
    weight = np.where(mw.any(axis=1, keepdims=True), mw, mean_mw)
    return (hours * amount / weight.sum(axis=1)) @ weight


def losses_per_mw(
    hourly: Hourly, counted: Floats, rule: Counterflow, least_mw: float = 0.0
) -> tuple[Floats, Floats]:
    """For T x L total usage: each column's losses per MW, and each hour's that have no user.

    A branch that has any usage counts as having `least_mw`, or more.
    """
    loss, used = hourly.state.loss_mw, counted * (hourly.flow_mw > 0)
    rate = divide(loss, np.where(used > IDLE_MW, np.maximum(used, least_mw), 0.0))
    per_mw = hourly.weighed(rate[:, None], rule)
    return per_mw[:, 0], (loss * (used <= IDLE_MW)).sum(axis=1)


@dataclass(frozen=True)
class _Sums:
    """Hour-weighted sums over one batch. It holds no snapshots, so that it can go to a worker."""

    side: Side
    measure: Callable[[Any], Hourly]
    column: Ints
    """Each party's."""
    columns: int
    with_contracts: bool
    scale: Floats | float = 1.0
    steady_mw: Floats | float = 0.0

    def _read(self, batch: Any) -> tuple[Hourly, Floats]:
        hourly, side = self.measure(batch), self.side
        mw = side.party_mw_in(hourly.state) if self.with_contracts else side.mw_in(hourly.state)
        return hourly, mw * self.scale + self.steady_mw

    def survey(self, counterflow: Counterflow, lossy: bool, alike: bool, batch: Any) -> Any:
        hourly, mw = self._read(batch)
        hours, in_columns = hourly.state.hours, sum_by(mw, self.column, self.columns)
        counted = hourly.totals(in_columns, counterflow)
        signed = (
            counted if alike or counterflow == "signed" else hourly.totals(in_columns, "signed")
        )
        lost = np.zeros(len(self.column))
        if lossy:
            per_mw, unused = losses_per_mw(hourly, counted, counterflow)
            mean_mw = self.side.party_mw if self.with_contracts else self.side.mw
            lost = hours @ (per_mw[:, self.column] * mw)
            lost += shared_by_power(unused, mw, mean_mw, hours)
        return hours @ counted, hours @ signed, hours @ hourly.unattributed_mw(signed), lost

    def weighed(self, rates: Floats, counterflow: Counterflow, batch: Any) -> Floats:
        hourly, mw = self._read(batch)
        per_mw = hourly.weighed(rates[None], counterflow)[:, :, self.column]
        return np.einsum("tkp,tp->kp", per_mw, mw * hourly.state.hours[:, None])

    def summed(self, parties: Ints, counterflow: Counterflow, batch: Any) -> Floats:
        hourly, mw = self._read(batch)
        energy = mw[:, parties] * hourly.state.hours[:, None]
        return hourly.summed(self.column[parties], energy, counterflow)


@dataclass(frozen=True)
class _Survey:
    counted_mw: Floats
    signed_mw: Floats
    unattributed_mw: Floats
    loss_mw: Floats


@dataclass(frozen=True)
class Parts:
    """Mean usage, branches x parties, by the way that it ran in each snapshot."""

    signed_mw: Floats
    against_mw: Floats
    """The part of `signed_mw` that opposed the flow; at most 0."""
    undirected_mw: Floats
    """The size of the usage in snapshots in which the branch carried nothing."""


def _kept(measure: Callable[[Any], Hourly], kept: list[Hourly], batch: Any) -> Hourly:
    if not kept:
        kept.append(measure(batch))
    return kept[0]


class Usage:
    """The averages of an hourly measure, for a side's users."""

    never_negative: ClassVar[bool] = False
    """Then every counterflow rule gives the same."""

    def __init__(
        self,
        point: OperatingPoint,
        side: Side,
        measure: Callable[[Any], Hourly],
        columns: tuple[Ints, int],
        apparent: bool = False,
        batches: Sequence[Callable[[], Any]] | None = None,
    ) -> None:
        """`columns` has each party's column, and their number. `measure` reads one of `batches`,
        which are the point's unless given."""
        self.point, self.side, self.apparent = point, side, apparent
        self.flow_mw = point.mean.apparent_mva if apparent else point.mean.flow_mw
        """What the usage of each branch adds up to, together with `unattributed_mw`."""
        self._average = partial(point.average, batches=batches)
        if len(point.batches) == 1:
            measure = partial(_kept, measure, [])
        self._sums = _Sums(side, measure, *columns, with_contracts=len(columns[0]) > side.users)
        self._surveys: dict[Counterflow, _Survey] = {}
        self._measured: Usage | None = None

    @property
    def parties(self) -> int:
        return len(self._sums.column)

    def _with(self, **changes: Any) -> Self:
        changed = copy(self)
        changed._sums, changed._surveys = replace(self._sums, **changes), {}
        return changed

    def with_contracts(self) -> Self:
        """Each contract takes its share of its holder's usage, by their MW in each snapshot."""
        if not len(self.side.contract_user):
            return self
        return self._with(column=self._sums.column[self.side.party_user], with_contracts=True)

    def rescaled(self, scale: Floats | float, **changes: Any) -> Self:
        """The same usage per MW, on `scale` times each party's power."""
        changed = self._with(scale=scale, **changes)
        changed._measured = self
        return changed

    def held(self, mw: Floats) -> Self:
        """The usage of parties that hold these MW in every snapshot, whether or not they run."""
        return self.rescaled(0.0, steady_mw=mw)

    def _survey(self, counterflow: Counterflow) -> _Survey:
        """One pass over the snapshots, which finds all that needs no rates."""
        if self.never_negative:
            counterflow = "zero"
        if counterflow == "signed" and self._surveys:
            return next(iter(self._surveys.values()))
        if counterflow not in self._surveys:
            lossy = counterflow != "signed" and self._measured is None and self.point.lossy
            work = partial(self._sums.survey, counterflow, lossy, self.never_negative)
            self._surveys[counterflow] = _Survey(*self._average(work))
        return self._surveys[counterflow]

    def branch_totals(self, counterflow: Counterflow) -> Floats:
        """V summed over the parties."""
        survey = self._survey(counterflow)
        return survey.signed_mw if counterflow == "signed" else survey.counted_mw

    def unattributed_mw(self) -> Floats:
        """The flow that goes to no party of this side."""
        if self._measured is None:
            return self._survey("signed").unattributed_mw
        left_out = self._measured.branch_totals("signed") - self.branch_totals("signed")
        return self._measured.unattributed_mw() + left_out

    def loss_mw(self, counterflow: Counterflow) -> Floats:
        """Each party's part of all the losses, by "zero" or "absolute" usage."""
        return self._survey(counterflow).loss_mw

    def party_totals(self, rates: Floats, counterflow: Counterflow) -> Floats:
        """rates @ V, for several rows of rates."""
        return self._average(partial(self._sums.weighed, rates, counterflow))

    def matrix(self, parties: Ints, counterflow: Counterflow = "signed") -> Floats:
        """These columns of V."""
        return self._average(partial(self._sums.summed, parties, counterflow))

    def parts(self, parties: Ints) -> Parts:
        signed = self.matrix(parties)
        if self.never_negative or self.point.snapshots == 1:
            return Parts(signed, np.minimum(signed, 0.0), np.zeros_like(signed))
        along, size = self.matrix(parties, "zero"), self.matrix(parties, "absolute")
        against = np.minimum(signed - along, 0.0)
        return Parts(signed, against, np.maximum(size - along + against, 0.0))

    def blocks(self) -> Iterator[Ints]:
        """All parties, as many at a time as a matrix may have."""
        everyone = np.arange(self.parties)
        width = NUMBERS_PER_BLOCK // len(self.flow_mw)
        return (everyone[part] for part in chunks(self.parties, width))


Measure = Callable[[Side], Usage]


def shared_with_contracts(measure: Measure) -> Measure:
    return lambda side: measure(side).with_contracts()
