"""What a pricing rule may ask of a usage measure.

U is branches x parties, in MW, positive along each snapshot's flow and averaged over the hours.
V is U after the counterflow rule. Rules need only sums of V, so U is never held whole unless
it is small.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from gridtoll.models.flow.parties import Side
from gridtoll.models.flow.state import State
from gridtoll.models.support.arrays import Floats, Ints, chunks, divide, sum_by
from gridtoll.models.support.options import Counterflow

NUMBERS_PER_BLOCK = 12_000_000


def counted(usage: Floats, counterflow: Counterflow, out: Floats | None = None) -> Floats:
    """V from U."""
    if counterflow == "absolute":
        return np.abs(usage, out=out)
    return np.maximum(usage, 0.0, out=out) if counterflow == "zero" else usage


def orientation(state: State, mean_flow_mw: Floats) -> Floats:
    """The sign of each flow. A branch that never carries any keeps its listed direction."""
    return np.where(mean_flow_mw == 0, 1.0, np.sign(state.flow_mw))


class Usage(ABC):
    def __init__(self, flow_mw: Floats, parties: int) -> None:
        self.flow_mw = flow_mw
        """What the usage of each branch adds up to, together with `unattributed_mw`."""
        self.parties = parties
        self._whole: Floats | None = None
        self._totals: dict[Counterflow, Floats] = {}

    @abstractmethod
    def matrix(self, parties: Ints) -> Floats:
        """These columns of U."""

    @abstractmethod
    def unattributed_mw(self) -> Floats:
        """The flow that the measure gives to no party of this side."""

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """All of U, some columns at a time."""
        everyone = np.arange(self.parties)
        width = NUMBERS_PER_BLOCK // len(self.flow_mw)
        if self.parties > width:
            yield from ((part, self.matrix(everyone[part])) for part in chunks(self.parties, width))
            return
        if self._whole is None:
            self._whole = self.matrix(everyone)
        yield slice(0, self.parties), self._whole

    def branch_totals(self, counterflow: Counterflow) -> Floats:
        """V summed over the parties."""
        if counterflow not in self._totals:
            self._totals[counterflow] = self._branch_totals(counterflow)
        return self._totals[counterflow]

    def _branch_totals(self, counterflow: Counterflow) -> Floats:
        return np.sum(
            [counted(block, counterflow).sum(axis=1) for _, block in self.blocks()], axis=0
        )

    def party_totals(self, rates: Floats, counterflow: Counterflow) -> Floats:
        """rates @ V, for several rows of rates."""
        return np.hstack([rates @ counted(block, counterflow) for _, block in self.blocks()])


class SharedWithContracts(Usage):
    """A pool measure under contracts: each takes its share, by MW, of its holder's usage."""

    def __init__(self, of_users: Usage, side: Side) -> None:
        self._of_users = of_users
        self._user = side.party_user
        whole = sum_by(side.party_mw, self._user, side.users)
        self._share = divide(side.party_mw, whole[self._user])
        super().__init__(of_users.flow_mw, len(self._user))

    def matrix(self, parties: Ints) -> Floats:
        return self._of_users.matrix(self._user[parties]) * self._share[parties]

    def unattributed_mw(self) -> Floats:
        return self._of_users.unattributed_mw()

    def _branch_totals(self, counterflow: Counterflow) -> Floats:
        return self._of_users.branch_totals(counterflow)

    def party_totals(self, rates: Floats, counterflow: Counterflow) -> Floats:
        return self._of_users.party_totals(rates, counterflow)[:, self._user] * self._share


Measure = Callable[[Side], Usage]


def shared_with_contracts(measure: Measure) -> Measure:
    def of_parties(side: Side) -> Usage:
        usage = measure(side)
        return SharedWithContracts(usage, side) if len(side.contract_user) else usage

    return of_parties
