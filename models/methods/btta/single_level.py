"""The single-level model of the paper's section IV.A, over a chosen set of pairs.

Its variables are the dispatch, the signals a, and the factors alpha^GEN, which an idle generator
has too. Its rows are (2)-(5) and (15)-(23); limit-dispatch adds (26)-(30), with rho at 0.
"""

from dataclasses import dataclass

import numpy as np

from gridtoll.models.dispatch.dc_grid import anchored, scaled_reactance
from gridtoll.models.flow.dc import dc_model
from gridtoll.models.methods.btta.condensed import Condensed
from gridtoll.models.methods.btta.system import Bounds, System
from gridtoll.models.methods.btta.users import Exchanges
from gridtoll.models.solvers.ipopt import Resume
from gridtoll.models.solvers.program import OBJECTIVE, Program, Solution
from gridtoll.models.support.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Iterate:
    """A dispatch with exchanges and, under limit-dispatch, the lower level's multipliers."""

    p_mw: Floats
    exchanges: Exchanges
    lower_dual: Floats | None


class SingleLevel:
    """`excess` relaxes the bounds and strong duality; the caller prices it or holds it at 0.

    Only `watched` users have a tariff. The others lend power to them and trade the rest among
    themselves in any way: a relaxation, which is exact if the whole lower level then fits.
    """

    def __init__(
        self,
        system: System,
        bounds: Bounds,
        pairs: Ints,
        start: Iterate,
        watched: Mask,
        condensed: Condensed | None = None,
    ) -> None:
        self._watched, self._condensed = watched, condensed
        self.system, self.pairs, self.program = system, pairs, Program()
        self._priced: Ints = np.zeros(0, np.int64)
        self._users = start.exchanges.users
        self._g, self._d = self._users.ends(pairs)
        fleet, program = system.fleet, self.program
        if condensed:
            self.p = condensed.add_outputs(program, start.p_mw)
            sellers, used = len(self.p), watched.copy()
            used[self._g[watched[sellers + self._d]]] = True
            used[sellers + self._d[watched[self._g]]] = True
            self.a = condensed.add_signals(program, self.p, start.p_mw, used)
            self.a_generator, self.a_demand = np.split(self.a, [sellers])
        else:
            self.p, self.flow = fleet.polytope(program, start.p_mw)
            self._add_signals(start.p_mw)
        self._add_weighted_outputs()
        self._add_exchanges(start.exchanges)
        self._add_bounds(bounds)
        if start.lower_dual is not None:
            self._add_duality(start.lower_dual)
        if condensed:
            condensed.add_limits(program, self.p)  # Last, as each round may have more of them.

    def _add_signals(self, p_mw: Floats) -> None:
        """a = H' (weight f), as the angles of a second DC flow that `weight f` drives."""
        system, program, fleet = self.system, self.program, self.system.fleet
        network, signals = fleet.network, system.signals(p_mw)
        served = network.by_island(fleet.withdrawal_mw)
        limit = np.where(served[network.island] > 0, np.inf, ~anchored(network) * 1e20)
        self.a = program.variables(len(signals), -limit, limit, signals)
        weight = system.weight * fleet.unit_mw / system.tariff_unit * network.live
        reactance, _ = scaled_reactance(network)
        driven = weight * program.start[self.flow] - network.incidence @ signals
        loop = program.variables(len(weight), start=driven / np.where(reactance, reactance, np.inf))
        law = program.equations(len(weight))
        program.add(law, loop, reactance)
        program.add_matrix(law, self.a, network.incidence)
        program.add(law, self.flow, -weight)
        # What drives a loop without reactance is lost in it, and moves no angle.
        closing, loop_law = dc_model(network).loops_without_reactance
        program.add_matrix(law, program.variables(len(closing)), loop_law.T)
        free = ~anchored(network)
        program.add_matrix(program.equations(int(free.sum())), loop, network.incidence[:, free].T)
        islands, island = np.unique(self._users.demand_island, return_inverse=True)
        centred = program.equations(len(islands))
        program.add(
            centred[island], self.a[fleet.demand_bus], fleet.demand_mw / served[islands][island]
        )

        self.a_generator, self.a_demand = self.a[fleet.generator_bus], self.a[fleet.demand_bus]

    def _add_weighted_outputs(self) -> None:
        """q = p a, which keeps (9) bilinear."""
        program = self.program
        start = program.start[self.p] * program.start[self.a_generator]
        self.q = program.variables(len(self.p), start=start)
        self.q_rows = program.equations(len(self.p))
        program.add(self.q_rows, self.q, -1)
        program.add_product(self.q_rows, self.p, self.a_generator)

    def _add_exchanges(self, start: Exchanges) -> None:
        program, users, g, d = self.program, self._users, self._g, self._d
        fleet, s, sellers = self.system.fleet, users.share, len(self.p)
        self.scale = np.minimum(fleet.demand_mw[d] / fleet.p_max[g], 1.0)
        self._per_demand = self.scale / users.demand[d]
        factors = np.zeros(len(self.pairs))
        known = np.isin(start.pairs, self.pairs)
        factors[np.searchsorted(self.pairs, start.pairs[known])] = start.of_output[known]
        self.factor = program.variables(len(g), 0, start=factors / self.scale)
        watched = self._watched
        self.tariff = program.variables(int(watched.sum()), start=start.tariffs[watched])

        free = np.where(watched, 0, np.inf)
        self.rows = program.rows(
            2 * users.count, np.append(1 - free, -free), np.append(np.ones_like(free), free)
        )
        sold, bought, of_generator, of_demand = np.split(
            self.rows, [sellers, users.count, users.count + sellers]
        )
        program.add(sold[g], self.factor, self.scale)  # (21)
        program.add_product(bought[d], self.factor, self.p[g], self._per_demand)  # (22), (25)
        # Where all are watched, an island's power balance implies the row of its first demand.
        islands, first = np.unique(users.demand_island, return_index=True)
        island = np.append(users.generator_island, users.demand_island)
        self._implied = first[~np.isin(islands, island[~watched])]
        program.row_lower[bought[self._implied]] = -np.inf
        program.row_upper[bought[self._implied]] = np.inf

        s_g, s_d = s * watched[:sellers], (s - 1) * watched[sellers:]
        program.add(self.rows[users.count :][watched], self.tariff)
        program.add(of_generator, self.a_generator, -s_g)  # (8)
        program.add_product(of_generator[g], self.factor, self.a_demand[d], s_g[g] * self.scale)
        program.add(of_demand, self.a_demand, -s_d)  # (9)
        program.add_product(of_demand[d], self.factor, self.q[g], s_d[d] * self._per_demand)

    def _add_bounds(self, bounds: Bounds) -> None:
        program = self.program
        tariffs = program.start[self.tariff]
        self.z, self.w = program.variables(2, start=[tariffs.max(), tariffs.min()])
        beyond = max(tariffs.max() - bounds.z_max, bounds.w_min - tariffs.min(), 0)
        (self.excess,) = program.variables(1, 0, start=beyond)
        for end, sign, limit in (self.z, 1, bounds.z_max), (self.w, -1, -bounds.w_min):
            inside = program.rows(len(tariffs), upper=0)  # (15)-(18)
            program.add(inside, self.tariff, sign)
            program.add(inside, end, -sign)
            program.add(program.rows(1, upper=limit), [end, self.excess], [sign, -1])  # (19), (20)

    def _add_duality(self, start: Floats) -> None:
        program, count, g, d = self.program, self._users.count, self._g, self._d
        s, sellers = self._users.share, len(self.p)
        self.lower_dual = program.variables(2 * count, start=start)
        sold, bought, of_generator, of_demand = np.split(
            self.lower_dual, [sellers, count, count + sellers]
        )
        # Moving value between an island's two sides changes nothing, so one multiplier is held.
        self.held_dual = bought[self._implied]
        program.lower[self.held_dual] = program.upper[self.held_dual] = program.start[
            self.held_dual
        ]
        tied = program.equations(count)
        program.add(tied, self.lower_dual[count:])
        for sign in 1, -1:
            weight = program.variables(count, 0, start=np.maximum(-sign * start[count:], 0))
            program.add(tied, weight, sign)
            program.add(program.equations(1, 1), weight)  # (29), (30)

        self._priced = priced = program.rows(len(g), lower=0)  # (27) and (28), without tau
        program.add(priced, sold[g], self.scale)
        program.add_product(priced, of_generator[g], self.a_demand[d], s * self.scale)
        program.add_product(priced, bought[d], self.p[g], self._per_demand)
        program.add_product(priced, of_demand[d], self.q[g], (s - 1) * self._per_demand)

        gap = program.rows(1, upper=0)  # Strong duality, (26)
        program.add(gap, [self.z, self.w, self.excess], [1, -1, -1])
        program.add(gap, self.lower_dual[:count])
        program.add_product(gap, of_generator, self.a_generator, s)
        program.add_product(gap, of_demand, self.a_demand, s - 1)

    def resume(self, earlier: "SingleLevel", solution: Solution, mu: float) -> Resume:
        """Start where a model over other pairs stopped."""
        program = self.program
        _, here, there = np.intersect1d(self.pairs, earlier.pairs, return_indices=True)

        def carried(values: Floats, size: int, mine: Ints, its: Ints, new: float) -> Floats:
            result = np.full(size, new)
            shared = np.delete(values, its)
            result[np.delete(np.arange(size), mine)[: len(shared)]] = shared
            if mine.size:
                result[mine[here]] = values[its[there]]
            return result

        start = carried(solution.x, len(program.start), self.factor, earlier.factor, mu**0.5)
        if self._condensed:  # A signal that was not in use is stale there.
            start[self.a], start[self.q] = program.start[self.a], program.start[self.q]
        program.start = start
        dual = carried(solution.dual, len(program.row_lower), self._priced, earlier._priced, 0.0)
        return Resume(dual, mu)

    def maximise_congestion(self) -> None:
        """(1)."""
        if self._condensed:
            self._condensed.maximise_congestion(self.program, self.p)
        else:
            self.program.add(OBJECTIVE, self.flow, -self.system.case.direction)

    def dispatch_mw(self, x: Floats) -> Floats:
        return self.system.fleet.tidied(x[self.p] * self.system.fleet.unit_mw)

    def iterate(self, x: Floats, with_dual: bool) -> Iterate:
        p_mw = self.dispatch_mw(x)
        users = self.system.users(p_mw)
        y = np.maximum(x[self.factor], 0) * self.scale / users.of_output.ravel()[self.pairs]
        return Iterate(
            p_mw, Exchanges(users, self.pairs, y), x[self.lower_dual] if with_dual else None
        )
