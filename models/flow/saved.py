"""How far our flows are from the solution that a network file carries."""

from dataclasses import replace

import numpy as np

from gridtoll.models.flow.jumpers import JUMPER_PU
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.flow.state import dc_state
from gridtoll.models.grid.network import Network
from gridtoll.models.grid.scenario import Grid
from gridtoll.models.support.arrays import Floats
from gridtoll.models.support.errors import GridtollError

_STIFF_PU = 10 * JUMPER_PU
"""Below this impedance, the rounding of saved voltages swamps the flow that they give."""
_FAR = 0.2


def saved_flows_mw(network: Network) -> Floats:
    """At the middle of each branch, from the file's voltages; NaN where they do not tell."""
    buses, branches = network.buses, network.branches
    voltage = np.where(buses.vm_pu > 0, buses.vm_pu, np.nan) * np.exp(1j * np.radians(buses.va_deg))
    impedance = branches.r_pu + 1j * branches.x_pu
    told = network.live & (np.abs(impedance) >= _STIFF_PU)
    told &= ~np.isnan(voltage[branches.from_bus] + voltage[branches.to_bus])
    flows = np.full(len(branches), np.nan)
    start, end = branches.from_bus[told], branches.to_bus[told]
    # A file that was never solved has the same angle everywhere, but perhaps at its slack.
    angles = buses.va_deg[np.union1d(start, end)]
    if np.unique(angles, return_counts=True)[1].max(initial=0) >= max(len(angles) / 2, 2):
        return flows
    near = voltage[start] / (branches.tap * np.exp(1j * np.radians(branches.shift_deg)))[told]
    far = voltage[end]
    current = (near - far) / impedance[told]
    sent = near * (current + near * branches.from_shunt_pu[told]).conj()
    received = far * (current - far * branches.to_shunt_pu[told]).conj()
    flows[told] = (sent + received).real / 2 * network.base_mva
    return flows


def _own_dispatch_flows(point: OperatingPoint) -> tuple[str, Floats] | None:
    """The run's flows if it has the file's dispatch, or else DC flows at that dispatch."""
    network = point.network
    own = Grid.of(network).schedule()
    if point.snapshots == 1:
        state = point.batches[0]()
        if np.abs(state.schedule.injection_mw - own.injection_mw).max() < 1e-6:
            return f"This run's {point.power_flow.upper()} flows", state.flow_mw[0]
    try:
        flow_mw = dc_state(network, replace(own, balance="slack")).flow_mw[0]
    except GridtollError:
        return None
    return "At the file's own dispatch, DC flows", flow_mw


def with_saved_note(point: OperatingPoint) -> OperatingPoint:
    network, saved = point.network, saved_flows_mw(point.network)
    if not np.nan_to_num(saved).any() or (ours := _own_dispatch_flows(point)) is None:
        return point
    which, flow_mw = ours
    gap = np.nan_to_num(np.abs(flow_mw - saved))
    part = gap.sum() / np.nansum(np.abs(saved))
    note = (
        f"{which} differ from those of the voltages saved in the network file by up to "
        f'{gap.max():,.3f} MW, on branch "{network.branches.id[gap.argmax()]}", and by '
        f"{100 * part:,.2f} % of all flow."
    )
    if part > _FAR:
        note += " Check that the file was solved with the dispatch and switching that it holds."
    return replace(point, notes=(*point.notes, note))
