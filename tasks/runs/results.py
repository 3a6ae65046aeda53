"""A study's tables, summary and notes, before or after they are published."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Results:
    tables: Tables
    summary: dict[str, Any]
    notes: tuple[str, ...]

    @property
    def charges(self) -> pd.DataFrame:
        return self.tables["charges"]
