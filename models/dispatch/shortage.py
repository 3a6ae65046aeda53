"""Why no dispatch exists: too little capacity, too much minimum output, or branches."""

import numpy as np

from gridtoll.models.dispatch.dc_grid import add_dc_grid
from gridtoll.models.dispatch.rules import short_of_capacity
from gridtoll.models.flow.dc import dc_model
from gridtoll.models.grid.network import Network
from gridtoll.models.solvers.convex import solve_convex
from gridtoll.models.solvers.program import OBJECTIVE, Program
from gridtoll.models.support.arrays import Floats, Ints, listed
from gridtoll.models.support.errors import NoSolutionError, in_snapshot


def shortage(
    network: Network,
    bus: Ints,
    p_range: tuple[Floats, Floats],
    f_range: tuple[Floats, Floats],
    withdrawal_mw: Floats,
    snapshot: str = "",
) -> NoSolutionError | None:
    """None if the lossless grid can serve this demand."""
    needed = network.by_island(withdrawal_mw)
    short = needed - network.by_island(p_range[1], bus)
    if short.max() > 1e-6:
        return short_of_capacity(network, int(short.argmax()), short.max(), snapshot)
    where = in_snapshot(snapshot)
    excess = network.by_island(p_range[0], bus) - needed
    if excess.max() > 1e-6:
        return NoSolutionError(
            f"The generators' least outputs are {excess.max():,.6g} MW above demand{where}. "
            "Lower min_output or p_min_mw."
        )

    program, count = Program(), len(network.branches)
    output, flow = program.variables(len(bus), *p_range), program.variables(count)
    balance = add_dc_grid(program, network, flow, withdrawal_mw, dc_model(network).shift)
    program.add(balance[bus], output)
    beyond = program.variables(count, 0)
    for sign, limit in (1, f_range[1]), (-1, -f_range[0]):
        rows = program.rows(count, upper=limit)
        program.add(rows, flow, sign)
        program.add(rows, beyond, -1)
    program.add(OBJECTIVE, beyond)
    solution = solve_convex(program, tolerance=1e-8)
    if not solution.optimal or solution.objective < 1e-5:
        return None
    over = solution.x[beyond]
    worst = np.argsort(-over)[: max(int((over > 1e-4).sum()), 1)]
    ids = network.branches.id[worst]
    if (np.abs(solution.x[flow][worst]) > network.branches.rating_mw[worst]).any():
        return NoSolutionError(
            f"No dispatch keeps the flows within their ratings{where}: branches {listed(ids)} "
            "bind, "
            f"and need {over.sum():,.6g} MW more in all. Raise their ratings or lower the demand."
        )
    return NoSolutionError(
        f"No dispatch makes branches {listed(ids)} flow in the direction asked for{where}. "
        'List them the other way round, or set directions = "reference".'
    )
