"""What every model hands back: tables, headline figures and warnings."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridtoll.models.support.arrays import Columns


@dataclass(frozen=True)
class Result:
    tables: dict[str, Columns] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def stacked(parts: Sequence[Columns]) -> Columns:
    """Tables with the same columns, one under the other."""
    sizes = [max(len(v) for v in part.values() if isinstance(v, np.ndarray)) for part in parts]

    def column(value: Any, size: int) -> Any:
        if isinstance(value, np.ndarray):
            return value
        return np.full(size, value, dtype=object if isinstance(value, str) else None)

    return {
        name: np.concatenate([column(p[name], size) for p, size in zip(parts, sizes, strict=True)])
        for name in parts[0]
    }


def rows_where(table: Columns, keep: Any) -> Columns:
    return {name: v[keep] if isinstance(v, np.ndarray) else v for name, v in table.items()}
