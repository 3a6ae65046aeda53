"""Measures whose usage can run either way, so that the rule must see every entry in every hour."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from gridtoll.models.flow.state import State
from gridtoll.models.support.arrays import Floats, Ints
from gridtoll.models.support.options import Counterflow
from gridtoll.models.usage.base import Hourly

Tile = tuple[int, slice, slice, Floats]
"""A snapshot, some branches and some columns, with their usage per MW in the listed direction."""


class Tiled(Hourly):
    def __init__(self, state: State, flow_mw: Floats, mean_flow_mw: Floats, columns: int) -> None:
        super().__init__(state, flow_mw)
        self.columns = columns
        self.direction = np.where(mean_flow_mw == 0, 1.0, np.sign(state.flow_mw))
        """0 in a snapshot with no flow. A branch that never has any keeps its listed direction."""

    @abstractmethod
    def tiles(self, columns: Ints | None) -> Iterator[Tile]:
        """Over these columns, or all. The caller may overwrite a tile."""

    def _counted(self, counterflow: Counterflow, columns: Ints | None = None) -> Iterator[Tile]:
        for hour, rows, part, tile in self.tiles(columns):
            if counterflow == "absolute":
                np.abs(tile, out=tile)
            else:
                tile *= self.direction[hour, rows, None]
            if counterflow == "zero":
                np.maximum(tile, 0.0, out=tile)
            yield hour, rows, part, tile

    def totals(self, mw: Floats, counterflow: Counterflow) -> Floats:
        totals = np.zeros(self.direction.shape)
        for hour, rows, part, tile in self._counted(counterflow):
            totals[hour, rows] += tile @ mw[hour, part]
        return totals

    def weighed(self, rates: Floats, counterflow: Counterflow) -> Floats:
        hours = len(self.direction)
        rates = np.broadcast_to(rates, (hours, *rates.shape[1:]))
        weighed = np.zeros((hours, rates.shape[1], self.columns))
        for hour, rows, part, tile in self._counted(counterflow):
            weighed[hour, :, part] += rates[hour, :, rows] @ tile
        return weighed

    def summed(self, columns: Ints, energy: Floats, counterflow: Counterflow) -> Floats:
        summed = np.zeros((self.direction.shape[1], len(columns)))
        for hour, rows, part, tile in self._counted(counterflow, columns):
            tile *= energy[hour, part]
            summed[rows, part] += tile
        return summed


class Held(Tiled):
    """Usage per MW that is known whole: T x L x C, or 1 x L x C if it is the same each hour."""

    def __init__(self, state: State, mean_flow_mw: Floats, per_mw: Floats) -> None:
        super().__init__(state, np.abs(state.flow_mw), mean_flow_mw, per_mw.shape[2])
        self._per_mw = np.broadcast_to(per_mw, (len(state.hours), *per_mw.shape[1:]))

    def tiles(self, columns: Ints | None) -> Iterator[Tile]:
        for hour, per_mw in enumerate(self._per_mw):
            tile = per_mw.copy() if columns is None else per_mw[:, columns]
            yield hour, slice(None), slice(None), tile

    def unattributed_mw(self, attributed_mw: Floats) -> Floats:
        return self.flow_mw - attributed_mw
