"""A pandapower net as a Network."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridtoll.models.grid.network import Network
from gridtoll.models.support.arrays import listed, take
from gridtoll.models.support.errors import InputError
from gridtoll.models.support.quiet import quietly
from gridtoll.tasks.files.limits import refuse_above
from gridtoll.tasks.sources.pandapower_grid import (
    Model,
    branches_of,
    buses_of,
    column,
    saved_voltages,
)
from gridtoll.tasks.sources.pandapower_units import units_of, with_dclines
from gridtoll.tasks.sources.source import Source

_UNDERSTOOD = {
    "bus", "line", "trafo", "trafo3w", "impedance", "switch", "shunt", "ext_grid", "gen", "sgen",
    "load", "storage", "motor", "ward", "xward", "dcline", "controller", "protection",
}  # fmt: skip


def _refuse_unpriceable(name: str, net: Any) -> None:
    problems = [
        f"{name}: gridtoll cannot price {kind} "
        f"{listed(list(table.index[table.in_service.astype(bool)]))}. "
        "Replace each by a load, sgen or impedance, or take it out of service."
        for kind, table in net.items()
        if kind not in _UNDERSTOOD and not kind.startswith(("_", "res_"))
        and "in_service" in getattr(table, "columns", ()) and table.in_service.any()
    ]  # fmt: skip
    if problems:
        raise InputError(*problems)


def _solved(name: str, net: Any) -> Model:
    import pandapower as pp
    from pandapower.pd2ppc import _pd2ppc

    try:
        pp.rundcpp(net, numba=False)
        # The DC model leaves out what only AC flow needs, and switches off unsupplied islands.
        net._options |= {"mode": "pf", "ac": True, "check_connectivity": False}
        return Model(net, _pd2ppc(net)[0])
    except Exception as error:
        raise InputError(
            f"{name}: pandapower cannot solve this net ({error}). It needs an ext_grid or a slack "
            "gen; pandapower.diagnostic may find the fault."
        ) from error


def _notes(net: Any) -> tuple[str, ...]:
    notes = []
    if net.dcline.in_service.any():
        notes.append("HVDC links are not priced; their terminals pay as users.")
    if len(net.controller):
        notes.append("The net's controllers are not run; taps and set points stay as saved.")
    if any(column(net.load, name, 0).any() for name in net.load if name.startswith("const_")):
        notes.append("Loads that depend on voltage are taken at constant power.")
    return tuple(notes)


def from_net(name: str, net: Any) -> Source:
    """Changes `net`, so it must be the caller's own copy."""
    refuse_above("buses", len(net.bus), name)
    _refuse_unpriceable(name, net)
    # Read first, as solving overwrites them.
    voltages = saved_voltages(net)
    with quietly("pandapower"):
        model = _solved(name, net)
        branches, units = branches_of(name, model), units_of(model)
        buses, aliases = buses_of(model, branches, voltages)
    # The rows of merged buses are left over in pandapower's arrays.
    used = np.unique(
        np.concatenate([branches.from_bus, branches.to_bus, model.rows_of(net.bus.index)])
    )
    row = np.searchsorted(used, np.arange(len(buses)))
    buses = take(replace(buses, stands_for=row[buses.stands_for]), used)
    off = row[model.rows_of(net.bus.index[~net.bus.in_service.to_numpy(bool)])]
    branches = replace(branches, from_bus=row[branches.from_bus], to_bus=row[branches.to_bus])
    closed = branches.in_service & ~np.isin(branches.from_bus, off) & ~np.isin(branches.to_bus, off)
    network = Network(
        buses,
        replace(branches, in_service=closed),
        replace(units, bus=row[units.bus]),
        float(net.sn_mva),
        {bus: int(row[at]) for bus, at in aliases.items()},
    )
    return Source(with_dclines(network, model, row), notes=_notes(net))
