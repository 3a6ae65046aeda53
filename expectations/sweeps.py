"""What must hold across the points of a sweep."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from gridtoll.expectations.identities import Errors


def congestion_never_falls(sweep: pd.DataFrame, points: list[Mapping[str, Any]]) -> Errors:
    """An infeasible point counts as no congestion, so it may not follow a feasible one."""
    if "bounds" not in sweep.columns:
        return
    for label, rows in sweep[
        (sweep.bounds == "shape-tariffs") & (sweep.region != "failed")
    ].groupby("method"):
        own = f"methods.{label}.z_max"
        others = [
            repr({k: v for k, v in points[point]["values"].items() if k != own})
            for point in rows.point
        ]
        rows = rows.assign(others=others).reindex(
            columns=["point", "others", "z_max", "congestion_mw"]
        )
        ordered = rows.fillna({"congestion_mw": 0.0}).sort_values("z_max").set_index("point")
        best = ordered.groupby("others").congestion_mw.cummax()
        yield pd.concat({label: (best - ordered.congestion_mw) / best.clip(lower=1.0)})


def sweep_agrees(sweep: pd.DataFrame, points: list[Mapping[str, Any]]) -> Errors:
    """The table says what the summaries do, which the other identities hold to the tariffs."""
    rows = sweep.set_index(["point", "method"])
    stated = {
        (number, label): facts
        for number, point in enumerate(points)
        for label, facts in point["summary"].items()
    }
    yield pd.Series(
        {
            "rows": float(
                len(rows.index.symmetric_difference(list(stated))) + len(rows) - len(stated)
            )
        }
    )
    yield pd.Series(
        {
            (*row, key): (rows.at[row, key] - value) / max(abs(value), 1.0)
            for row, facts in stated.items()
            for key, value in facts.items()
            if isinstance(value, float)
        },
        dtype=float,
    )


SWEEP_IDENTITIES = {"congestion-never-falls": congestion_never_falls, "sweep-agrees": sweep_agrees}
