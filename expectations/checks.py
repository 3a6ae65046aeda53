"""Runs the suites: `table` on every table, and `identities` on the errors recomputed from them."""

import io
import json
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridtoll.expectations.identities import IDENTITIES, Errors, Evidence
from gridtoll.expectations.layouts import LAYOUTS, TEXT
from gridtoll.expectations.sweeps import SWEEP_IDENTITIES

Entry = dict[str, Any]


@dataclass(frozen=True)
class Check:
    id: str
    about: str
    passed: bool
    observed: str


def failures(checks: list[Check]) -> list[str]:
    return [f"check failed: {c.id}. {c.about}: {c.observed}" for c in checks if not c.passed]


def suite_entries(name: str) -> list[Entry]:
    text = (Path(__file__).parent / "suites" / f"{name}.json").read_text(encoding="utf-8")
    return json.loads(text)["expectations"]


@cache
def load_engine() -> Any:
    os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")
    import great_expectations as gx
    from great_expectations.data_context.types import base

    import gridtoll.expectations.custom  # noqa: F401 - importing registers them

    config = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars=base.ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    source = gx.get_context(project_config=config, mode="ephemeral").data_sources.add_pandas("run")
    return source.add_dataframe_asset("table").add_batch_definition_whole_dataframe("whole")


def validate(table: pd.DataFrame, entries: list[Entry]) -> dict[str, tuple[bool, Any]]:
    """Each expectation's success and observed value, by id."""
    batch = load_engine().get_batch({"dataframe": table})
    from great_expectations import ExpectationSuite

    suite = ExpectationSuite(name="suite", expectations=entries)
    results = batch.validate(suite, result_format="BASIC").results
    # Great Expectations drops an expectation whose type it does not know, and passes without it.
    if not entries or len(results) != len(entries):
        raise RuntimeError(f"{len(results)} of {len(entries)} expectations ran")
    found = {}
    for each in results:
        repeats = each.result.get("unexpected_count")
        observed = each.result.get(
            "observed_value", "cannot be read" if repeats is None else f"{repeats} repeated"
        )
        found[each.expectation_config.meta["id"]] = bool(each.success), observed
    return found


def warm_up() -> None:
    """Pays for the imports and the first use of each expectation, before there is a result."""
    _table_checks("owners", pd.DataFrame(dict.fromkeys(LAYOUTS["owners"].columns, "x"), [0]), False)
    pd.read_parquet(io.BytesIO(pd.DataFrame({"a": ["x"]}).to_parquet()))


def _table_checks(name: str, table: pd.DataFrame, swept: bool) -> list[Check]:
    layout = LAYOUTS[name]
    kinds = {
        column: "text" if unit == TEXT else "number"
        for column, unit in layout.columns.items()
        if column in table or column not in layout.optional
    }
    values = {
        "$kinds": kinds | {"point": "number"},
        "$keys": ["point", *layout.keys],
        "$may_be_blank": list(layout.may_be_blank),
    }
    entries: list[Entry] = [
        entry
        | {"kwargs": {key: values.get(value, value) for key, value in entry["kwargs"].items()}}
        for entry in suite_entries("table")
    ]
    found = validate(table if swept else table.assign(point=0), entries)
    about = {entry["meta"]["id"]: entry["meta"]["about"] for entry in entries}
    return [Check(f"{name}: {id_}", about[id_], found[id_][0], str(found[id_][1])) for id_ in about]


def _worst(sources: Iterable[tuple[str, Callable[[], Errors]]]) -> tuple[float, str] | None:
    """The largest error and its place. One that is NaN, or cannot be worked out, is infinite."""
    worst: list[tuple[float, str]] = []
    for prefix, source in sources:
        try:
            for errors in filter(len, source()):
                size = errors.astype(float).abs().fillna(np.inf)
                place = size.index[int(size.argmax())]
                worst.append(
                    (
                        size.max(),
                        prefix
                        + ", ".join(map(str, place if isinstance(place, tuple) else [place])),
                    )
                )
        except (
            LookupError,
            AttributeError,
            TypeError,
            ValueError,
            pd.errors.InvalidIndexError,
        ) as error:
            worst.append((np.inf, f"{prefix}missing or malformed data: {error}"))
    return max(worst, default=None)


def _points(tables: Mapping[str, pd.DataFrame], points: list[Any]) -> list[tuple[str, Evidence]]:
    parts = {
        name: dict(iter(t.groupby("point")))
        for name, t in tables.items()
        if name in LAYOUTS and "point" in t
    }
    return [
        (
            f"point {n}, ",
            Evidence(
                {name: part[n] for name, part in parts.items() if n in part}, point["summary"]
            ),
        )
        for n, point in enumerate(points)
    ]


def check_results(
    tables: Mapping[str, pd.DataFrame], summary: Mapping[str, Any], swept: bool
) -> list[Check]:
    checks = [
        check
        for name in LAYOUTS
        if name in tables
        for check in _table_checks(name, tables[name], swept)
    ]
    points = (
        _points(tables, summary.get("points", [])) if swept else [("", Evidence(tables, summary))]
    )
    worst = {
        name: _worst((prefix, partial(errors, evidence)) for prefix, evidence in points)
        for name, errors in IDENTITIES.items()
    }
    for name, across in SWEEP_IDENTITIES.items() if swept else ():
        worst[name] = _worst(
            [("", partial(across, tables.get("sweep"), summary.get("points", [])))]
        )
    applying = {name: found for name, found in worst.items() if found is not None}
    if not applying:
        return [*checks, Check("has-results", "There is something to check", False, "nothing")]
    suite = {entry["meta"]["id"]: entry for entry in suite_entries("identities")}
    errors = pd.DataFrame({name: [size] for name, (size, _) in applying.items()})
    found = validate(errors, [suite[name] for name in applying])
    for name, (size, place) in applying.items():
        passed, limit = found[name][0], suite[name]["kwargs"]["max_value"]
        observed = f"largest error {size:.2g}, limit {limit:g}" + (
            "" if passed else f", at {place}"
        )
        checks.append(Check(name, suite[name]["meta"]["about"], passed, observed))
    return checks
