"""The single-level model over all pairs, with the finite bounds that global solvers need."""

from dataclasses import dataclass

import numpy as np

from gridtoll.models.methods.btta.single_level import Iterate, SingleLevel
from gridtoll.models.methods.btta.system import Bounds, System
from gridtoll.models.methods.btta.users import Exchanges
from gridtoll.models.support.arrays import Floats
from gridtoll.models.support.errors import InputError

_MOST_PAIRS = 5000


@dataclass(frozen=True)
class Proof:
    """What a global solver found, and the most congestion that it could not rule out."""

    p_mw: Floats | None
    bound_mw: float
    timed_out: bool = False


def affine_signals(system: System) -> tuple[Floats, Floats]:
    """a = constant + slope @ p, with p in MW."""
    count = len(system.fleet.generator)
    constant = system.signals(np.zeros(count))
    return constant, np.array([system.signals(p) - constant for p in np.eye(count)]).T


def all_pairs_model(system: System, bounds: Bounds) -> SingleLevel:
    fleet, p_mw = system.fleet, system.case.p_mw
    users = system.users(p_mw)
    pairs, count = np.flatnonzero(users.connected), users.count
    if len(pairs) > _MOST_PAIRS:
        raise InputError(
            f"This case has {len(pairs):,} generator-demand pairs, and the global solvers take "
            f'{_MOST_PAIRS:,}. Use solver = "ipopt".'
        )
    dual = np.zeros(2 * count) if bounds.limit_dispatch else None
    start = Iterate(p_mw, Exchanges(users, pairs, np.zeros(len(pairs))), dual)
    model = SingleLevel(system, bounds, pairs, start, np.ones(count, dtype=bool))
    model.maximise_congestion()
    program = model.program
    program.upper[model.excess] = 0.0
    program.upper[model.factor] = 1 / model.scale
    program.lower[model.a], program.upper[model.a] = low, high = fleet.range_of(
        *affine_signals(system)
    )
    if bounds.limit_dispatch:
        # Some generator with at least 1/G of a demand serves it, and that pair's reduced cost of 0
        # bounds how far the demand's multiplier, per MW, lies from any other's.
        buses = np.append(fleet.generator_bus, fleet.demand_bus)
        widest = np.maximum(-low, high)[buses].max()
        per_mw = 2 * widest * (len(p_mw) + 1) / users.demand.min()
        limit = np.concatenate([np.full(len(p_mw), np.inf), per_mw * users.demand, np.ones(count)])
        program.lower[model.lower_dual], program.upper[model.lower_dual] = -limit, limit
        program.lower[model.held_dual] = program.upper[model.held_dual] = 0.0
    return model
