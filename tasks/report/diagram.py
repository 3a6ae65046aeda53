"""The network, with buses coloured by tariff and branches by loading."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridtoll.tasks.report.headline import figure
from gridtoll.tasks.report.layout import automatic_positions
from gridtoll.tasks.report.page import Chart, Published, Section, Trace, labels, plain, rounded

_MOST_BUSES_DRAWN = 15_000
_MOST_MARKERS = 60_000
_LOADINGS = (
    ("unrated", -np.inf, "#c5ccd3", 1.0),
    ("under 50 %", 0.0, "#9fb3c4", 1.2),
    ("50 to 80 %", 0.5, "#e6b800", 1.8),
    ("80 to 100 %", 0.8, "#e67300", 2.4),
    ("overloaded", 1.0001, "#b30000", 3.0),
)
_MARKERS = {"demand": "circle", "generator": "triangle-up", "transaction": "diamond"}


@dataclass(frozen=True)
class _View:
    name: str
    point: str
    users: pd.DataFrame
    unit: str


def _views(run: Published) -> Iterator[_View]:
    tables, money = run.tables, run.currency
    if "charges" in tables:
        # The postage stamp has the least to show, and a view's place decides which is printed.
        ranked = sorted(
            tables["charges"].method.unique(),
            key=lambda m: {"btta": 0, "postage-stamp": 2}.get(run.summary[m]["kind"], 1),
        )
        for label in ranked:
            bills = (
                run.of("charges", label)
                .query("mw > 0")
                .groupby(["bus", "side"], as_index=False)[["charge", "mw"]]
                .sum()
            )
            yield _View(
                label,
                run.summary[label]["operating_point"],
                bills.assign(value=bills.charge / bills.mw),
                f"tariff, {money}/MW",
            )
    if "settlement" in tables:
        users = tables["settlement"].assign(value=tables["settlement"].price)
        yield _View(
            "nodal prices",
            run.summary["congestion"]["operating_point"],
            users,
            f"price, {money}/MWh",
        )
    if "expansion" in tables:
        users = tables["expansion"].groupby(["bus", "side"], as_index=False).share.sum()
        yield _View(
            "expansion", "expansion", users.assign(value=100 * users.share), "share of the cost, %"
        )


def _positions(run: Published) -> tuple[pd.DataFrame, str]:
    places = run.tables["buses"].drop_duplicates("bus").set_index("bus").reindex(columns=["x", "y"])
    if places.notna().all(axis=None) and len(places.drop_duplicates()) > 1:
        return places, "the case's coordinates"
    start, end = (places.index.get_indexer(run.tables["flows"][f"{e}_bus"]) for e in ("from", "to"))
    places[["x", "y"]] = automatic_positions(len(places), start, end)
    return places, "an automatic layout"


def _branches(flows: pd.DataFrame, places: pd.DataFrame) -> list[Trace]:
    loading = (flows.peak_flow_mw / flows.rating_mw).fillna(-1.0)
    level = np.searchsorted([least for _, least, _, _ in _LOADINGS], loading, "right") - 1
    thickness, traces = 0.5 if len(places) > 1000 else 1.0 if len(places) > 30 else 1.6, []
    for position, own in flows.groupby(level):
        name, _, colour, width = _LOADINGS[position]
        ends = places.loc[own.from_bus].to_numpy(), places.loc[own.to_bus].to_numpy()
        x, y = np.stack([*ends, np.full_like(ends[0], np.nan)], axis=1).reshape(-1, 2).T
        traces.append({
            "type": "scatter", "mode": "lines", "name": name, "x": rounded(x), "y": rounded(y),
            "line": {"color": colour, "width": width * thickness}, "hoverinfo": "skip",
        })  # fmt: skip
    return traces


def _users(view: _View, places: pd.DataFrame) -> list[Trace]:
    low, high = np.percentile(view.users.value, [2, 98] if len(view.users) > 50 else [0, 100])
    size, traces = 4 if len(places) > 1000 else 10 if len(places) > 30 else 20, list[Trace]()
    for side, symbol in _MARKERS.items():
        if len(own := view.users[view.users.side == side]):
            marker = {
                "symbol": symbol,
                "size": size * (1.1 if side == "demand" else 1.3),
                "color": rounded(own.value),
                "colorscale": "Viridis",
                "cmin": float(low),
                "cmax": float(max(high, low + 1e-6)),
                "showscale": not traces,
                "colorbar": {
                    "title": {"text": plain(view.unit), "side": "right"},
                    "thickness": 12,
                    "len": 0.8,
                },
                "line": {"color": "white", "width": size / 12},
            }
            texts = [
                f"{side} at {plain(bus)}: {figure(value)}"
                for bus, value in zip(own.bus, own.value, strict=True)
            ]
            at = places.loc[own.bus]
            traces.append(
                {
                    "type": "scatter",
                    "mode": "markers",
                    "name": side,
                    "x": rounded(at.x),
                    "y": rounded(at.y),
                    "marker": marker,
                    "text": texts,
                    "hoverinfo": "text",
                }
            )
    return traces


def diagram_sections(run: Published) -> Iterator[Section]:
    buses = run.tables["buses"].bus.nunique()
    if buses > _MOST_BUSES_DRAWN:
        yield Section("Network", f"With {buses:,} buses the network is too large to draw.", [])
        return
    (places, origin), every = _positions(run), list(_views(run))
    views = every[: max(_MOST_MARKERS // buses, 1)]
    flows, groups = run.tables["flows"], {}
    for point in dict.fromkeys(view.point for view in views):
        groups["point", point] = _branches(flows[flows.operating_point == point], places)
    groups |= {("view", view.name): _users(view, places) for view in views}
    if buses <= 30:
        names = {
            "type": "scatter",
            "mode": "text",
            "text": [f"\u2003\u2003{name}" for name in labels(places.index)],
            "textposition": "top right",
        }
        where = {
            "x": rounded(places.x),
            "y": rounded(places.y),
            "showlegend": False,
            "hoverinfo": "skip",
            "cliponaxis": False,
        }
        groups["names", ""] = [names | where]

    def shown(view: _View) -> list[bool]:
        wanted = ("point", view.point), ("view", view.name), ("names", "")
        return [key in wanted for key, traces in groups.items() for _ in traces]

    traces = [trace for group in groups.values() for trace in group]
    data = [
        trace | {"visible": visible} for trace, visible in zip(traces, shown(views[0]), strict=True)
    ]
    buttons = [
        {"label": plain(view.name), "method": "restyle", "args": ["visible", shown(view)]}
        for view in views
    ]
    layout = {
        "xaxis": {"visible": False},
        "yaxis": {"visible": False},
        "height": 620 if buses > 30 else 440,
        "updatemenus": [
            {"buttons": buttons, "x": 0, "xanchor": "left", "y": 1.02, "yanchor": "bottom"}
        ],
        "legend": {"orientation": "h", "y": 0, "yanchor": "top"},
        "margin": {"t": 50, "l": 10, "r": 10, "b": 10},
    }
    intro = (
        f"Drawn on {origin}. Branches are coloured by their peak loading, and users by the choice "
        "in the menu."
    )
    intro += " The colour scale leaves out the highest and lowest 2 %." * (len(views[0].users) > 50)
    intro += f" Only {len(views)} of {len(every)} methods are drawn." * (len(views) < len(every))
    yield Section("Network", intro, [Chart("", data, layout, least_width=640 * (buses > 30))])
