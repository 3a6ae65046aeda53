"""A pandapower net's generators and demands."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from gridtoll.models.grid.network import CostCurve, Network, Units
from gridtoll.models.support.arrays import Floats, Ints, Names, concatenate, names, take
from gridtoll.tasks.sources.pandapower_grid import Model, column, element_names
from gridtoll.tasks.sources.source import through_points, with_links

_NO_LIMIT = 1e9


def _cost_curves(net: Any, kind: str) -> Names:
    curves: dict[int, CostCurve | None] = {}
    for row in net.poly_cost[net.poly_cost.et == kind].itertuples():
        curve = CostCurve((row.cp1_eur_per_mw,), (row.cp0_eur,), row.cp2_eur_per_mw2)
        curves[row.element] = curve if curve.quadratic >= 0 else None
    for row in net.pwl_cost[
        (net.pwl_cost.et == kind) & (net.pwl_cost.power_type == "p")
    ].itertuples():
        start, end, price = np.array(row.points, dtype=float).T
        cost = start[0] * price[0] + np.append(0, np.cumsum((end - start) * price))
        curves[row.element] = through_points(np.append(start[0], end), cost)
    return np.array([curves.get(index) for index in net[kind].index], dtype=object)


def _units(model: Model, kind: str, suffix: str = "", bus: str = "bus", **columns: Any) -> Units:
    """Those in service. One without a name of its own gets a blank."""
    table = model.net[kind]
    ids = element_names(table)
    if suffix:
        ids = (names(f"{kind} {index}" for index in table.index) if ids is None else ids) + suffix
    ids = names([""] * len(table)) if ids is None else ids
    units = Units.of(ids, bus=model.rows_of(table[bus]), **columns)
    on = table.in_service.to_numpy(bool) & model.net.bus.in_service.loc[table[bus]].to_numpy(bool)
    return take(units, on)


def _scaled(table: Any, name: str) -> Floats:
    return column(table, name, 0) * column(table, "scaling", 1)


def _generators(model: Model, kind: str, **columns: Any) -> Units:
    table = model.net[kind]

    def limit(name: str, default: float) -> Floats:
        values = column(table, name, default)
        return np.where(np.abs(values) >= _NO_LIMIT, default, values)

    return _units(
        model,
        kind,
        is_generator=True,
        p_min_mw=limit("min_p_mw", 0),
        p_max_mw=limit("max_p_mw", np.nan),
        q_min_mvar=limit("min_q_mvar", -np.inf),
        q_max_mvar=limit("max_q_mvar", np.inf),
        cost_curve=_cost_curves(model.net, kind),
        **columns,
    )


def with_dclines(network: Network, model: Model, bus_row: Ints) -> Network:
    """As in pandapower, a link runs only the way of its set point; one at 0 MW runs as listed.

    `bus_row` has the network's bus for each row of the model.
    """
    line, bus_on = model.net.dcline, model.net.bus.in_service
    own = element_names(line)
    ids = names(f"dcline {index}" for index in line.index) if own is None else own
    on = line.in_service.to_numpy(bool)
    for end in line.from_bus, line.to_bus:
        on = on & bus_on.loc[end].to_numpy(bool)
    line, ids = line[on], ids[on]
    sent, rate = column(line, "p_mw"), column(line, "loss_percent", 0) / 100
    standing = column(line, "loss_mw", 0)
    arrives = np.abs(sent) * (1 - rate) - standing
    ends = [
        Units.of(
            ids + f" {end}", bus=bus_row[model.rows_of(line[f"{end}_bus"])],
            p_mw=np.where(sends, -np.abs(sent), arrives), vm_pu=column(line, f"vm_{end}_pu"),
        )
        for end, sends in (("from", sent > 0), ("to", sent <= 0))
    ]  # fmt: skip
    network = with_links(
        network, ids, concatenate(*ends), min_mw=0.0, max_mw=column(line, "max_p_mw", np.inf),
        standing_loss_mw=standing, loss_rate=rate,
    )  # fmt: skip
    links, back = network.links, sent < 0
    sender = np.where(back, links.to_unit, links.from_unit)
    receiver = np.where(back, links.from_unit, links.to_unit)
    return replace(network, links=replace(links, from_unit=sender, to_unit=receiver))


def _demands(model: Model) -> list[Units]:
    net = model.net
    motor_mw = _scaled(net.motor, "pn_mech_mw") * column(net.motor, "loading_percent", 100)
    motor_mw /= column(net.motor, "efficiency_percent", 100)
    taken = {
        "load": (_scaled(net.load, "p_mw"), _scaled(net.load, "q_mvar")),
        "storage": (_scaled(net.storage, "p_mw"), _scaled(net.storage, "q_mvar")),
        "motor": (motor_mw, motor_mw * np.tan(np.arccos(column(net.motor, "cos_phi", 1)))),
        **{
            k: (column(net[k], "ps_mw", 0), column(net[k], "qs_mvar", 0)) for k in ("ward", "xward")
        },
    }
    return [_units(model, kind, p_mw=-p, q_mvar=-q) for kind, (p, q) in taken.items()]


def _ward_sources(model: Model) -> Units:
    """An extended ward holds a voltage behind its impedance, and gives no power."""
    ward = model.net.xward
    held = _units(model, "xward", " source", p_mw=0.0, is_fixed=True, vm_pu=column(ward, "vm_pu"))
    inner = np.asarray(model.net._pd2ppc_lookups["aux"].get("xward", []), dtype=np.int64)
    on = ward.in_service.to_numpy(bool) & model.net.bus.in_service.loc[ward.bus].to_numpy(bool)
    return replace(held, bus=model.rows_of(inner[on]))


def units_of(model: Model) -> Units:
    """Slack outputs are those of pandapower's DC power flow, which splits them between grids."""
    net = model.net
    slack = net.gen.slack.to_numpy(bool)
    controllable = column(net.sgen, "controllable", 0) > 0
    parts = [
        _generators(
            model, "ext_grid", p_mw=column(net.res_ext_grid, "p_mw", 0), is_slack=True,
            is_external=True,
            vm_pu=column(net.ext_grid, "vm_pu"), va_deg=column(net.ext_grid, "va_degree", 0),
        ),
        _generators(
            model, "gen", is_slack=slack, vm_pu=column(net.gen, "vm_pu"),
            p_mw=np.where(slack, column(net.res_gen, "p_mw", 0), _scaled(net.gen, "p_mw")),
        ),
        _generators(
            model, "sgen", p_mw=_scaled(net.sgen, "p_mw"), q_mvar=_scaled(net.sgen, "q_mvar"),
            is_fixed=~controllable,
        ),
        *_demands(model),
        _ward_sources(model),
    ]  # fmt: skip
    return reduce(concatenate, parts)
