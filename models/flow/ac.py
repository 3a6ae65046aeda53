"""AC power flow through pandapower.

Every branch goes over as an `impedance` element with its exact two-port admittance. That
covers taps and phase shifts, and avoids converters that change the physics of transformers.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridtoll.models.flow.admittance import admittance
from gridtoll.models.flow.state import State, dc_state, diverged
from gridtoll.models.grid.network import Network
from gridtoll.models.grid.schedule import Schedule
from gridtoll.models.support.arrays import Complexes, Floats, divide
from gridtoll.models.support.quiet import quietly


def _pandapower_net(network: Network) -> Any:
    import pandapower as pp

    y, live, base = admittance(network), network.live, network.base_mva
    everywhere = np.arange(len(network.buses))
    net = pp.create_empty_network(sn_mva=base, add_stdtypes=False)
    pp.create_buses(net, len(everywhere), vn_kv=1.0, in_service=network.energised)
    forward, backward = -1 / y.ft[live], -1 / y.tf[live]
    at_from, at_to = (y.ff + y.ft)[live], (y.tt + y.tf)[live]
    pp.create_impedances(
        net, network.branches.from_bus[live], network.branches.to_bus[live], sn_mva=base,
        rft_pu=forward.real, xft_pu=forward.imag, rtf_pu=backward.real, xtf_pu=backward.imag,
        gf_pu=at_from.real, bf_pu=at_from.imag, gt_pu=at_to.real, bt_pu=at_to.imag,
    )  # fmt: skip
    pp.create_shunts(net, everywhere, q_mvar=-y.shunt.imag * base, p_mw=y.shunt.real * base)
    pp.create_sgens(net, everywhere, p_mw=0.0)

    units = network.units
    held = np.full(len(everywhere), np.nan)
    holders = np.flatnonzero(~np.isnan(units.vm_pu))[::-1]
    held[units.bus[holders]] = units.vm_pu[holders]
    for bus, unit in {units.bus[unit]: unit for unit in network.slack_units}.items():
        voltage = np.nan_to_num(held[bus], nan=1.0)
        pp.create_ext_grid(net, bus, vm_pu=voltage, va_degree=units.va_deg[unit])
        held[bus] = np.nan
    if (buses := np.flatnonzero(~np.isnan(held))).size:
        pp.create_gens(net, buses, p_mw=0.0, vm_pu=held[buses])
    return net


def dc_angles_rad(network: Network, flow_mw: Floats) -> Floats:
    """Bus angles that fit DC flows: the start for Newton's method."""
    branches, incidence = network.branches, network.incidence
    across = np.where(network.live, branches.x_pu * branches.tap, 0) * flow_mw / network.base_mva
    anchored = ~network.energised
    anchored[network.reference_buses] = True
    laplacian = incidence.T @ incidence + sp.diags_array(anchored.astype(float))
    angle = splu(laplacian.tocsc()).solve(incidence.T @ (across + np.radians(branches.shift_deg)))
    offset = np.zeros(network.islands)
    slack = network.slack_units[::-1]
    offset[network.island[network.units.bus[slack]]] = np.radians(network.units.va_deg[slack])
    return angle + offset[network.island]


def solve_voltages(
    network: Network, schedule: Schedule, start: Complexes | None = None
) -> Complexes:
    """Bus voltages in each snapshot. Reactive limits are not enforced."""
    with quietly("pandapower"):
        import pandapower as pp

        if "pandapower" not in network.memo:
            network.memo["pandapower"] = _pandapower_net(network)
        net = network.memo["pandapower"]
        p_mw = network.at_buses(schedule.injection_mw)
        q_mvar = network.at_buses(schedule.injection_mvar)
        if start is None:
            flows = dc_state(network, schedule).flow_mw
            start = np.exp(1j * np.array([dc_angles_rad(network, flow) for flow in flows]))
        voltage = np.ones_like(start)
        for row, label in enumerate(schedule.label):
            net.sgen["p_mw"], net.sgen["q_mvar"] = p_mw[row], q_mvar[row]
            try:
                pp.runpp(
                    net, init_vm_pu=np.abs(start[row]), init_va_degree=np.angle(start[row], True),
                    calculate_voltage_angles=True, max_iteration=30, tolerance_mva=1e-9,
                    numba=False, lightsim2grid=False, voltage_depend_loads=False,
                )  # fmt: skip
            except pp.LoadflowNotConverged as error:
                raise diverged("The AC power flow", label) from error
            solved = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
            voltage[row, network.energised] = solved.to_numpy()[network.energised]
    if not np.isfinite(voltage).all():
        raise diverged("The AC power flow", "")
    return voltage


def ac_state(
    network: Network, schedule: Schedule, voltage_pu: Complexes, price: Floats | None = None
) -> State:
    """The flows at solved voltages. Slack and voltage-holding units take what their bus lacks."""
    y, branches, units, base = (
        admittance(network),
        network.branches,
        network.units,
        network.base_mva,
    )
    sent = voltage_pu[:, branches.from_bus] * (voltage_pu @ y.from_end.T).conj() * base
    returned = voltage_pu[:, branches.to_bus] * (voltage_pu @ y.to_end.T).conj() * base
    injected = voltage_pu * (voltage_pu @ y.bus.T).conj() * base

    slack = np.zeros(len(units))
    slack[network.slack_units] = 1.0
    holding = np.maximum(slack, ~np.isnan(units.vm_pu))

    def completed(scheduled: Floats, needed: Floats, takes: Floats) -> Floats:
        short = divide(needed - network.at_buses(scheduled), network.at_buses(takes))
        return scheduled + short[:, units.bus] * takes

    return State(
        schedule,
        injection_mw=completed(schedule.injection_mw, injected.real, slack),
        injection_mvar=completed(schedule.injection_mvar, injected.imag, holding),
        p_from_mw=sent.real,
        p_to_mw=returned.real,
        q_from_mvar=sent.imag,
        q_to_mvar=returned.imag,
        other_mw=np.abs(voltage_pu) ** 2 * y.shunt.real * base,
        voltage_pu=voltage_pu,
        price=price,
    )
