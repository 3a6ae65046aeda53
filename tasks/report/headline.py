"""The few figures that sum up a run, for the console, the report and Prefect."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridtoll.tasks.runs.stored import Run

Facts = Mapping[str, Any]
_MOST_SWEEP_ROWS = 60


@dataclass(frozen=True)
class Figures:
    caption: str
    headers: list[str]
    rows: list[list[str]]
    texts: int = 1
    """How many of the first columns are words."""
    searchable: bool = False
    legend: str = ""
    """What the table's terms mean."""


def figure(value: Any) -> str:
    """Four significant digits, and never fewer than the whole number has."""
    if value is None or isinstance(value, str):
        return value or ""
    if math.isnan(value):
        return ""
    if abs(value) < 5e-7:
        return "0"
    return f"{value:,.{min(max(3 - math.floor(math.log10(abs(value))), 0), 6)}f}"


def money(value: float) -> str:
    return f"{round(value, 2) + 0.0:,.2f}"


def title(manifest: Facts) -> str:
    study = manifest["study"]
    kind = "sweep" if manifest["kind"] == "sweep" else "tariff cycle"
    return f"{study['name']}: {kind} {study.get('year', '')}".strip()


def checks_line(manifest: Facts) -> str:
    checks = manifest["checks"]
    return f"{sum(check['passed'] for check in checks)} of {len(checks)} checks passed."


def _methods(charges: pd.DataFrame, currency: str) -> Figures:
    rows = []
    for label, bills in charges.groupby("method", sort=False):
        lead = [str(label), money(bills.charge.sum())]
        for side, paying in bills[bills.mw > 0].groupby("side", sort=False):
            mean = paying.charge.sum() / paying.mw.sum()
            deviation = np.sqrt(np.average((paying.tariff - mean) ** 2, weights=paying.mw))
            spread = paying.tariff.min(), mean, paying.tariff.max(), deviation
            rows.append([lead[0], str(side), *map(figure, spread), lead[1]])
            lead = ["", ""]
    caption = (
        f"Tariffs in {currency}/MW, and the sum recovered in {currency}. The deviation is the "
        "typical distance of a MW's tariff from the mean"
    )
    headers = ["method", "side", "lowest", "mean", "highest", "deviation", "recovered"]
    return Figures(caption, headers, rows, texts=2)


def optimality(facts: Facts) -> str:
    if "problem" in facts:
        return "proved" if facts.get("proved_infeasible") else "not proved"
    if facts["proved_global"]:
        return "proved global"
    return "not proved" if facts["gap"] is None else f"gap {facts['gap']:.2%}"


def _btta_cells(facts: Facts) -> list[str]:
    values = (facts.get(key) for key in ("congestion_mw", "w", "z", "variance"))
    return [facts["region"], optimality(facts), *map(figure, values)]


_BTTA_HEADERS = ["region", "optimum", "congestion MW", "lowest (w)", "highest (z)", "variance"]
_BTTA_MEANINGS = {
    "decoupled": "Decoupled means that the bounds on the tariffs do not bind.",
    "coupled": "Coupled means that the bounds on the tariffs change the dispatch.",
    "infeasible": "Infeasible means that no dispatch was found within the bounds.",
    "failed": "Failed means that the solver gave no answer.",
    "gap": "The gap is how much more congestion might be possible at most.",
}


def _btta_legend(rows: list[list[str]]) -> str:
    words = {word for row in rows for cell in row for word in cell.split()}
    meanings = (meaning for word, meaning in _BTTA_MEANINGS.items() if word in words)
    return " ".join(["Congestion is the sum of all flows at the chosen dispatch.", *meanings])


def _markets(summary: Facts, currency: str) -> list[list[str]]:
    wanted = [
        ("economic_dispatch", "cost", "cost of the economic dispatch", "/h"),
        ("congestion", "surplus", "market surplus at nodal prices", "/h"),
        ("congestion", "reimbursed", "reimbursed to users", "/h"),
        ("congestion", "paid_to_holders", "paid to holders of rights", "/h"),
        ("expansion", "total_cost", "cost of the new branches", ""),
        ("expansion", "recovered", "recovered for them", ""),
        ("expansion", "welfare_change", "change in total welfare", "/h"),
    ]
    return [
        [words, currency + per, money(summary[part][key])]
        for part, key, words, per in wanted
        if key in summary.get(part, {})
    ]


def point_values(values: Facts) -> list[str]:
    return [f"{value:.6g}" if isinstance(value, float) else str(value) for value in values.values()]


def _sweep(points: list[Facts], currency: str) -> list[Figures]:
    keys = ["point", *(key.removeprefix("methods.") for key in points[0]["values"])]
    swept = {key.split(".")[1] for key in points[0]["values"] if key.endswith(".z_max")}
    btta, others = [], []
    for number, point in enumerate(points):
        lead = [str(number), *point_values(point["values"])]
        for label, facts in point["summary"].items():
            if "w_min" in facts:
                btta += [[*lead, label, *_btta_cells(facts)]] if label in swept or not swept else []
            elif label != "economic_dispatch":
                amount = facts.get("recovered", facts.get("surplus"))
                others.append([*lead, label, facts["region"] if amount is None else money(amount)])
    headers = _BTTA_HEADERS if btta else [f"recovered or surplus, {currency}"]
    rows = btta or others
    cut = f", the first {_MOST_SWEEP_ROWS} rows of {len(rows):,}" * (len(rows) > _MOST_SWEEP_ROWS)
    caption = f"{len(points):,} points{cut}" + f"; locational tariffs in {currency}/MW" * bool(btta)
    return [
        Figures(
            caption,
            [*keys, "method", *headers],
            rows[:_MOST_SWEEP_ROWS],
            len(keys) + (3 if btta else 1),
            legend=_btta_legend(btta) if btta else "",
        )
    ]


def headline_tables(
    tables: Mapping[str, pd.DataFrame], summary: Facts, manifest: Facts
) -> list[Figures]:
    currency = manifest["study"]["currency"]
    if manifest["kind"] == "sweep":
        return _sweep(summary["points"], currency)
    found = [_methods(tables["charges"], currency)] if "charges" in tables else []
    if btta := [
        [label, *_btta_cells(facts)] for label, facts in summary.items() if "w_min" in facts
    ]:
        found.append(
            Figures(
                f"Bilevel optimal tariff (BTTA): the part that depends on location, {currency}/MW",
                ["method", *_BTTA_HEADERS],
                btta,
                3,
                legend=_btta_legend(btta),
            )
        )
    if markets := _markets(summary, currency):
        found.append(Figures("The market", ["figure", "unit", "amount"], markets, 2))
    return found


def as_markdown(run: Run) -> str:
    def plain(text: str) -> str:
        return re.sub(r"([\\`*_{}\[\]<>#|!&~])", r"\\\1", " ".join(text.split()))

    lines = [f"# {plain(title(run.manifest))}"]
    for each in headline_tables(run.tables, run.summary, run.manifest):
        rows = [
            map(plain, each.headers),
            ["---"] * len(each.headers),
            *(map(plain, row) for row in each.rows),
        ]
        lines += ["", plain(each.caption), "", *("| " + " | ".join(row) + " |" for row in rows)]
    lines += ["", *(f"- {plain(note)}" for note in run.notes[:50])]
    lines += ["", f"{checks_line(run.manifest)} Digest {run.digest}", "", plain(str(run.folder))]
    return "\n".join(lines)
