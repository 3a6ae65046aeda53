"""The sections of a sweep's report."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd

from gridtoll.tasks.report.headline import Figures, figure, point_values
from gridtoll.tasks.report.page import (
    Chart,
    Published,
    Section,
    axis,
    by_name,
    dots,
    in_words,
    labels,
    listing,
    rounded,
)
from gridtoll.tasks.report.stability import stability_sections
from gridtoll.tasks.report.tariffs import zone_listing
from gridtoll.tasks.study.sweep import z_max_key

_MOST_CASES = 12
_MOST_POINTS = 100
_REGIONS = {"infeasible": "#f9e0d4", "coupled": "#fdf3d7", "decoupled": "#dcf0e8"}


def _regions(rows: pd.DataFrame) -> dict[str, Any]:
    marks = {
        name.upper(): rows[name].iloc[0] for name in ("z0", "z1") if pd.notna(rows[name].iloc[0])
    }
    low, high = min(*rows.z_max, *marks.values()), max(*rows.z_max, *marks.values())
    margin = 0.3 * (high - low) or 1.0
    low, high = (
        min(low - margin / 5, marks.get("Z0", low) - margin),
        max(high + margin / 5, marks.get("Z1", high) + margin),
    )
    edges = [low, marks.get("Z0", high), marks.get("Z1", high), high]
    across = {"yref": "paper", "y0": 0, "y1": 1}
    shapes = [
        across
        | {
            "type": "rect",
            "x0": start,
            "x1": end,
            "fillcolor": colour,
            "layer": "below",
            "line": {"width": 0},
            "label": {"text": region, "textposition": "bottom center", "font": {"size": 11}},
        }
        for (region, colour), start, end in zip(_REGIONS.items(), edges, edges[1:], strict=False)
        if end > start
    ]
    shapes += [
        across | {"type": "line", "x0": z, "x1": z, "line": {"dash": "dot", "width": 1}}
        for z in marks.values()
    ]
    names = [
        {
            "x": z,
            "y": 1,
            "yref": "paper",
            "yanchor": "bottom",
            "text": f"{name} = {figure(z)}",
            "showarrow": False,
        }
        for name, z in marks.items()
    ]
    return {"shapes": shapes, "annotations": names, "range": [float(low), float(high)]}


def _z_charts(run: Published, caption: str, rows: pd.DataFrame) -> list[Chart]:
    rows = rows.sort_values("z_max").reindex(
        columns=["z_max", "z0", "z1", "congestion_mw", "variance", "nodal_variance"]
    )
    z, regions = rounded(rows.z_max), _regions(rows)
    bottom = axis(f"z_max, {run.currency}/MW", range=regions.pop("range"), showgrid=False)
    loaded = rows.congestion_mw.dropna()
    room = 0.15 * (loaded.max() - loaded.min()) or 1.0
    span = rounded([loaded.min() - room, loaded.max() + room])
    up = axis("congestion, MW", showgrid=False, range=span)
    congestion = [dots("congestion", 0, z, rows.congestion_mw, mode="lines+markers")]
    spread = [
        dots("BTTA", 0, z, rows.variance, mode="lines+markers"),
        dots("nodal", 1, z, rows.nodal_variance, mode="lines+markers"),
    ]
    return [
        Chart(
            f"Congestion: {caption}",
            congestion,
            regions | {"xaxis": bottom, "yaxis": up},
            wide=False,
        ),
        Chart(
            f"Variance of the locational tariffs: {caption}",
            spread,
            {"xaxis": bottom, "yaxis": axis("variance", rangemode="tozero")},
            wide=False,
        ),
    ]


def _along_z_max(run: Published) -> Iterator[Section]:
    table, cases = run.tables["sweep"], defaultdict(list)
    for row, (point, label) in enumerate(zip(table.point, table.method, strict=True)):
        others = dict(run.summary["points"][point]["values"])
        if others.pop(z_max_key(label), None) is not None:
            words = [
                f"{key} = {value}" for key, value in zip(others, point_values(others), strict=True)
            ]
            cases[", ".join([label, *words])].append(row)
    if cases:
        shown = list(cases.items())[:_MOST_CASES]
        intro = (
            "No dispatch was found below Z0. From Z1 up, the worst case itself meets the bounds."
        )
        intro += f" The first {_MOST_CASES} of {len(cases)} cases are drawn." * (
            len(cases) > _MOST_CASES
        )
        yield Section(
            "Congestion against z_max",
            intro,
            [c for caption, rows in shown for c in _z_charts(run, caption, table.iloc[rows])],
        )


def _by_point(caption: str, table: pd.DataFrame, series: str, value: str, unit: str) -> Chart:
    if table.point.nunique() > _MOST_POINTS:
        table, caption = (
            table[table.point < _MOST_POINTS],
            f"{caption}; the first {_MOST_POINTS} points",
        )
    sizes = table.groupby(series, sort=False)[value].max().abs()
    caption += f"; the 8 largest of {len(sizes):,}" * (len(sizes) > 8)
    data = [
        dots(str(name), position, labels(own.point), own[value])
        for position, (name, own) in enumerate(
            table[table[series].isin(sizes.nlargest(8).index)].groupby(series, sort=False)
        )
    ]
    return by_name(caption, data, "point", unit, showlegend=True)


def _points(run: Published) -> Iterator[Section]:
    tables, money, blocks = run.tables, run.currency, list[Chart | Figures]()
    if "charges" in tables:
        paying = (
            tables["charges"]
            .query("mw > 0")
            .groupby(["point", "method"], sort=False, as_index=False)
            .tariff
        )
        blocks.append(_by_point("Highest tariff", paying.max(), "method", "tariff", f"{money}/MW"))
        blocks.append(_by_point("Lowest tariff", paying.min(), "method", "tariff", f"{money}/MW"))
    if "settlement" in tables:
        blocks.append(
            _by_point("Reimbursements", tables["settlement"], "user", "reimbursement", f"{money}/h")
        )
    if "expansion" in tables:
        blocks.append(_by_point("Expansion charges", tables["expansion"], "user", "charge", money))
    sweep, swept = tables["sweep"], list(run.summary["points"][0]["values"])
    wanted = [
        "region",
        "congestion_mw",
        "congestion_percent",
        "range",
        "nodal_range",
        "variance",
        "nodal_variance",
        "recovered",
    ]
    table = sweep[["point", "method", *swept, *(name for name in wanted if name in sweep)]]
    yield Section(
        "Every point",
        "",
        [
            *blocks,
            listing(
                "A row for each point and method",
                in_words(table).rename(columns=lambda name: name.removeprefix("methods.")),
                2,
            ),
        ],
    )
    if "zone_tariffs" in tables:
        yield Section(
            "Zones",
            "Means and deviations are weighted by MW.",
            [zone_listing(run, tables["zone_tariffs"], 4)],
        )


def sweep_sections(run: Published) -> Iterator[Section]:
    yield from stability_sections(run)
    yield from _along_z_max(run)
    yield from _points(run)
