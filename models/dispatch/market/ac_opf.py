"""The AC optimal power flow in rectangular voltages V = e + jf, where every term is a product of
two variables. Ratings limit the apparent power at both ends."""

import numpy as np

from gridtoll.models.dispatch.market.offers import Cleared, Hour, Offers
from gridtoll.models.dispatch.market.overload import no_dispatch
from gridtoll.models.flow.admittance import admittance
from gridtoll.models.flow.state import shunt_draw_mw
from gridtoll.models.grid.network import Network
from gridtoll.models.solvers.ipopt import solve_locally
from gridtoll.models.solvers.program import Program
from gridtoll.models.support.arrays import Complexes, Floats, Ints


class _Voltages:
    def __init__(self, program: Program, network: Network) -> None:
        buses, on = network.buses, network.energised
        self.program, self._buses = program, len(buses)
        middle = np.clip(1.0, buses.vm_min_pu, buses.vm_max_pu)
        reference = np.isin(np.arange(len(buses)), network.reference_buses)
        lowest = np.where(on, np.where(reference, 0, -np.inf), 1)
        self.e = program.variables(len(buses), lowest, np.where(on, np.inf, 1), middle)
        free = np.where(on & ~reference, np.inf, 0)
        self.f = program.variables(len(buses), -free, free)
        limits = program.rows(int(on.sum()), buses.vm_min_pu[on] ** 2, buses.vm_max_pu[on] ** 2)
        self.add_real(limits, np.flatnonzero(on), np.flatnonzero(on), np.ones(on.sum(), complex))
        self._add_jumpers(network)

    def _add_jumpers(self, network: Network) -> None:
        """Their currents follow the voltages in e and f."""
        jumpers, program = admittance(network).jumpers, self.program
        count, laws = len(jumpers.branch), jumpers.laws
        self.e, self.f = (np.concatenate([x, program.variables(count)]) for x in (self.e, self.f))
        for value in laws.data, -1j * laws.data:
            rows = program.equations(count)[laws.row]
            program.add(rows, self.e[laws.col], value.real)
            program.add(rows, self.f[laws.col], -value.imag)

    def add_jumper_power(self, network: Network, ends: Ints, part: complex) -> None:
        """`ends` has a row for each live branch's from end, then for each to end."""
        y, branches = admittance(network), network.branches
        branch = y.jumpers.branch
        at_from, at_to = ends.reshape(2, -1)[:, np.cumsum(network.live)[branch] - 1]
        current = len(network.buses) + np.arange(len(branch))
        self.add_real(at_from, branches.from_bus[branch], current, part / y.ratio[branch])
        self.add_real(at_to, branches.to_bus[branch], current, np.full(len(branch), -part + 0j))

    def solved(self, x: Floats) -> Complexes:
        return (x[self.e] + 1j * x[self.f])[: self._buses]

    def add_real(self, rows: Ints, near: Ints, far: Ints, factor: Complexes) -> None:
        """Adds Re(factor V_near conj(V_far)); -j times the factor gives the imaginary part."""
        e, f, add = self.e, self.f, self.program.add_product
        add(rows, e[near], e[far], factor.real)
        add(rows, f[near], f[far], factor.real)
        add(rows, f[near], e[far], -factor.imag * (near != far))
        add(rows, e[near], f[far], factor.imag * (near != far))


def _add_angle_limits(voltages: _Voltages, network: Network) -> None:
    branches = network.branches
    for limit, sign in (branches.angle_max_deg, 1), (branches.angle_min_deg, -1):
        held = np.flatnonzero(network.live & (np.abs(limit) < 90))
        turned = -1j * sign * np.exp(-1j * np.radians(limit[held]))
        rows = voltages.program.rows(len(held), upper=0)
        voltages.add_real(rows, branches.from_bus[held], branches.to_bus[held], turned)


def _reactive_outputs(program: Program, network: Network, steered: Ints) -> Ints:
    """Each unit's variable. Unlimited units at one bus have the same: nothing would decide
    between them, and Ipopt's steps would grow without end."""
    units, base = network.units, network.base_mva
    low, high = units.q_min_mvar[steered] / base, units.q_max_mvar[steered] / base
    group = np.where(np.isinf(low) & np.isinf(high), len(units) + units.bus[steered], steered)
    _, first, member = np.unique(group, return_index=True, return_inverse=True)
    return program.variables(len(first), low[first], high[first])[member]


def clear_ac(offers: Offers, injection_mvar: Floats, hour: Hour) -> Cleared:
    network, program = offers.network, Program()
    base, units, branches, y = (
        network.base_mva,
        network.units,
        network.branches,
        admittance(network),
    )
    # Here the shunts draw by the voltage.
    withdrawal = hour.withdrawal_mw - shunt_draw_mw(network, offers.schedule)[0]
    choices = offers.add_to(program, hour, base, offers.price_unit)
    limited = np.isfinite(units.q_min_mvar) & np.isfinite(units.q_max_mvar)
    steered = ~np.isnan(units.vm_pu) | (units.is_generator & limited)
    steered[network.slack_units] = True
    reactive = _reactive_outputs(program, network, np.flatnonzero(steered))
    voltages = _Voltages(program, network)
    _add_angle_limits(voltages, network)

    live = np.flatnonzero(network.live)
    near = np.concatenate([branches.from_bus[live], branches.to_bus[live]])
    far = np.concatenate([branches.to_bus[live], branches.from_bus[live]])
    own, across = np.concatenate([y.ff[live], y.tt[live]]), np.concatenate([y.ft[live], y.tf[live]])
    rating = np.tile(branches.rating_mw[live], 2) / base
    rated = np.isfinite(rating)
    limits = program.rows(int(rated.sum()), upper=rating[rated] ** 2)
    everywhere, unbound = np.arange(len(network.buses)), np.where(network.energised, 0, np.inf)
    balances = []
    for part, taken in (1, withdrawal), (-1j, -network.at_buses(injection_mvar * ~steered)):
        sent, defined = program.variables(len(near)), program.equations(len(near))
        program.add(defined, sent, -1)
        voltages.add_real(defined, near, near, part * own.conj())
        voltages.add_real(defined, near, far, part * across.conj())
        voltages.add_jumper_power(network, defined, part)
        program.add_product(limits, sent[rated], sent[rated])
        balance = program.rows(len(everywhere), taken / base - unbound, taken / base + unbound)
        program.add(balance[near], sent, -1)
        voltages.add_real(balance, everywhere, everywhere, -part * y.shunt.conj())
        balances.append(balance)
    offers.feed(program, choices, balances[0], base)
    program.add(balances[1][units.bus[steered]], reactive)

    solution = solve_locally(program, nlp_scaling_method="gradient-based", tol=1e-8)
    if not solution.optimal:
        branch = np.tile(live, 2)[rated]
        raise no_dispatch(offers, program, (limits, branch), hour, solution.status)
    x, q_mvar = solution.x, injection_mvar.copy()
    q_mvar[steered] = x[reactive] * base
    price = -solution.dual[balances[0]] * offers.price_unit * network.energised
    return Cleared(x[choices] * base, price, q_mvar, voltages.solved(x))
