"""The DC network equations, kept sparse, for Pyomo models and for programs.

Angles are in radians times the base, so that x f = angle_from - angle_to - shift, in MW.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gridtoll.models.flow.dc import dc_model
from gridtoll.models.grid.network import Network
from gridtoll.models.solvers.program import Program, finite
from gridtoll.models.support.arrays import Floats, Ints, Mask


def anchored(network: Network) -> Mask:
    """Buses whose angle is held at zero."""
    held = ~network.energised
    held[network.reference_buses] = True
    return held


def scaled_reactance(network: Network) -> tuple[Floats, float]:
    """In units of the typical one, also returned. A dead branch gets 1, which holds it at 0 MW."""
    reactance = dc_model(network).reactance
    typical = float(np.median(np.abs(reactance[reactance != 0]))) if reactance.any() else 1.0
    return np.where(network.live, reactance / typical, 1.0), typical


def flow_range_mw(network: Network) -> tuple[Floats, Floats]:
    """The flows that each branch's rating and its limits on the angle across it allow."""
    branches, dc = network.branches, dc_model(network)
    angles = np.array([branches.angle_min_deg, branches.angle_max_deg])
    across = np.where(np.abs(angles) < 360, np.radians(angles), [[-np.inf], [np.inf]])
    bends = dc.reactance != 0
    flows = (across * network.base_mva - dc.shift) / np.where(bends, dc.reactance, 1.0)
    low, high = np.where(bends, np.sort(flows, axis=0), [[-np.inf], [np.inf]])
    return np.maximum(low, -branches.rating_mw), np.minimum(high, branches.rating_mw)


def add_dc_grid(
    program: Program, network: Network, flow: Ints, withdrawal: Floats, shift: Floats
) -> Ints:
    """Ties `flow` to angles. Returns the balance rows: injections - outflow = withdrawal."""
    reactance, typical = scaled_reactance(network)
    free = ~anchored(network)
    dc = dc_model(network)
    start = dc.sensitivity(dc.reactance * program.start[flow] + shift) / typical
    angle = program.variables(int(free.sum()), start=start[free])
    closing, loop_law = dc.loops_without_reactance
    tied = np.setdiff1d(np.arange(len(flow)), closing)
    law = program.equations(len(tied), (-shift / typical)[tied])
    program.add(law, flow[tied], reactance[tied])
    program.add_matrix(law, angle, -network.incidence[tied][:, free])
    program.add_matrix(program.equations(len(closing)), flow, loop_law)
    balance = program.equations(len(network.buses), withdrawal)
    program.add_matrix(balance, flow, -network.incidence.T)
    # A bus with no generator in reach has nothing to balance; its row would be empty.
    program.row_lower[balance[~network.energised]] = -np.inf
    program.row_upper[balance[~network.energised]] = np.inf
    return balance


def dc_grid_model(
    network: Network,
    bus: Ints,
    p_range: tuple[Floats, Floats],
    f_range: tuple[Floats, Floats],
    withdrawal_mw: Floats,
) -> Any:
    """A Pyomo model with outputs p at `bus` and flows f."""
    import pyomo.environ as pyo

    dc, branches, held = dc_model(network), network.branches, anchored(network)
    model = pyo.ConcreteModel()
    buses, lines = range(len(network.buses)), range(len(branches))
    model.p = pyo.Var(range(len(bus)), bounds=lambda _, g: [finite(end[g]) for end in p_range])
    model.f = pyo.Var(lines, bounds=lambda _, k: [finite(end[k]) for end in f_range])
    model.angle = pyo.Var(buses, bounds=lambda _, b: (0, 0) if held[b] else (None, None))

    closing, loop_law = dc.loops_without_reactance
    loop_of = {branch: loop_law[[row]].tocoo() for row, branch in enumerate(closing.tolist())}

    def law(m: Any, k: int) -> Any:
        if not network.live[k]:
            return m.f[k] == 0
        if k in loop_of:
            terms = zip(loop_of[k].col.tolist(), loop_of[k].data.tolist(), strict=True)
            return sum(sign * m.f[branch] for branch, sign in terms) == 0
        across = m.angle[branches.from_bus[k]] - m.angle[branches.to_bus[k]]
        return float(dc.reactance[k]) * m.f[k] == across - float(dc.shift[k])

    leaving = sp.lil_array(network.incidence.T)
    producers: list[list[int]] = [[] for _ in buses]
    for generator, at in enumerate(bus):
        producers[at].append(generator)

    def balance(m: Any, b: int) -> Any:
        outflow = sum(
            sign * m.f[k] for k, sign in zip(leaving.rows[b], leaving.data[b], strict=True)
        )
        # An anchored angle is zero; it keeps the row of a lone bus from being empty.
        nothing = m.angle[b] if held[b] else 0
        return sum(m.p[g] for g in producers[b]) - outflow + nothing == float(withdrawal_mw[b])

    model.law = pyo.Constraint(lines, rule=law)
    model.balance = pyo.Constraint(buses, rule=balance)
    return model
