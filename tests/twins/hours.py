"""One hour's power flow and usage, with dense matrices, on one island of our own tables."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import fsolve

BASE = 100.0


class Grid:
    def __init__(self, tables):
        self.branches = branches = tables["branches"]
        self.buses = list(tables["buses"].bus)
        self.start, self.end = (self.at(branches[c]) for c in ("from_bus", "to_bus"))
        generators, demands = tables["generators"], tables["demands"]
        self.units = [*generators.generator, *demands.demand]
        self.bus = self.at([*generators.bus, *demands.bus])
        self.generates = np.arange(len(self.units)) < len(generators)
        self.slack = int(generators.p_max_mw.argmax())
        self.on_bus = np.eye(len(self.buses))[self.bus]
        self.incidence = np.eye(len(self.buses))[self.start] - np.eye(len(self.buses))[self.end]
        b = np.diag(1 / branches.x_pu)
        self.ptdf = b @ self.incidence @ np.linalg.pinv(self.incidence.T @ b @ self.incidence)
        pushed = np.radians(branches.shift_deg.to_numpy()) * BASE / branches.x_pu.to_numpy()
        self.shifted = self.ptdf @ self.incidence.T @ pushed - pushed

    def at(self, names):
        return np.array([self.buses.index(name) for name in names])

    def admittances(self):
        from_end, to_end = np.zeros((2, len(self.start), len(self.buses)), complex)
        for k, row in enumerate(self.branches.itertuples()):
            y, turn = 1 / complex(row.r_pu, row.x_pu), np.exp(1j * np.radians(row.shift_deg))
            from_end[k, self.start[k]] = to_end[k, self.end[k]] = y + 0.5j * row.b_pu
            from_end[k, self.end[k]], to_end[k, self.start[k]] = -y * turn, -y / turn
        eye = np.eye(len(self.buses))
        return from_end, to_end, eye[self.start].T @ from_end + eye[self.end].T @ to_end


@dataclass
class Hour:
    mw: np.ndarray
    sent: np.ndarray
    returned: np.ndarray
    mvar: np.ndarray = None
    voltage: np.ndarray = None

    @property
    def flow(self):
        flow = (self.sent - self.returned).real / 2
        return np.where(abs(flow) < 1e-5, 0, flow)

    @property
    def loss(self):
        return (self.sent + self.returned).real

    @property
    def apparent(self):
        return (abs(self.sent) + abs(self.returned)) / 2


def dc_hour(grid, mw, lossy):
    mw, loss = mw.copy(), np.zeros(len(grid.start))
    for _ in range(40):
        mw[grid.slack] += loss.sum() - mw.sum()
        flow = grid.ptdf @ (mw @ grid.on_bus - abs(grid.incidence).T @ loss / 2) + grid.shifted
        loss = lossy * grid.branches.r_pu.to_numpy() * flow**2 / BASE
    return Hour(mw, flow + loss / 2, loss / 2 - flow)


def ac_hour(grid, mw):
    """Every generator holds 1 pu, and no two share a bus."""
    from_end, to_end, ybus = grid.admittances()
    count, slack = len(grid.buses), grid.bus[grid.slack]
    held = np.isin(np.arange(count), grid.bus[grid.generates])

    def mismatch(x):
        v = x[count:] * np.exp(1j * x[:count])
        power = v * (ybus @ v).conj()
        active = np.where(
            np.arange(count) == slack, x[:count], power.real - mw @ grid.on_bus / BASE
        )
        return np.append(active, np.where(held, x[count:] - 1, power.imag))

    x = fsolve(mismatch, np.repeat([0.0, 1.0], count), xtol=1e-14, full_output=True)[0]
    assert abs(mismatch(x)).max() < 1e-12
    v = x[count:] * np.exp(1j * x[:count])
    power, mw = v * (ybus @ v).conj() * BASE, mw.copy()
    mw[grid.slack] += power.real[slack] - (mw @ grid.on_bus)[slack]
    sent, returned = v[grid.start] * (from_end @ v).conj(), v[grid.end] * (to_end @ v).conj()
    return Hour(mw, sent * BASE, returned * BASE, power.imag[grid.bus] * grid.generates, v)


def solve_hour(grid, mw, power_flow):
    return ac_hour(grid, mw) if power_flow == "ac" else dc_hour(grid, mw, power_flow != "dc")


def power(hour, sign):
    return np.maximum(sign * hour.mw, 0)


def factors(grid, hour, sign, far_mw=None):
    """Branches x units, per MW: to the other side pro rata, and a share of what is unexplained."""
    own, far, at_units = power(hour, sign), power(hour, -sign), grid.ptdf[:, grid.bus]
    unexplained = (
        hour.flow - sign * (at_units @ own / own.sum() - at_units @ far / far.sum()) * own.sum()
    )
    far = far if far_mw is None or not far_mw.any() else far_mw
    return (
        sign * (at_units - (at_units @ far / far.sum())[:, None]) + unexplained[:, None] / own.sum()
    )


def sharing(grid, hour, sign, losses):
    """Each branch's share of a bus's power, where 1 MW passes, and each bus's throughflow."""
    count, middle, half = len(grid.buses), abs(hour.flow), hour.loss / 2
    onward = sign * hour.flow > 0
    tail, head = np.where(onward, grid.start, grid.end), np.where(onward, grid.end, grid.start)
    leaves, arrives = {
        "gross": (middle + sign * half, middle - sign * half),
        "average": (middle, middle),
        "tree": (middle - half, middle - half),
    }[losses]
    through, out = power(hour, sign) @ grid.on_bus, power(hour, -sign) @ grid.on_bus
    for k in np.flatnonzero(middle):
        through[head[k]] += max(arrives[k], 0)
        out[tail[k]] += max(leaves[k], 0)
    through = through if losses == "tree" else np.maximum(through, out)
    passed, share = np.eye(count), np.zeros((len(middle), count))
    for k in np.flatnonzero(middle):
        share[k, tail[k]] = max(leaves[k], 0) / through[tail[k]] if through[tail[k]] > 1e-5 else 0
        passed[head[k], tail[k]] -= share[k, tail[k]]
    return share, np.linalg.inv(passed), through


def traced(grid, hour, sign, losses):
    """Branches x units, per MW, in the listed direction."""
    share, passing, _ = sharing(grid, hour, sign, losses)
    return np.sign(hour.flow)[:, None] * (share @ passing)[:, grid.bus]


def hybrid(grid, hour, sign):
    _, passing, through = sharing(grid, hour, 1, "tree")
    made, taken = power(hour, 1), power(hour, -1)
    per_mw = np.zeros((len(grid.start), len(made)))
    for g in np.flatnonzero(made):
        for d in np.flatnonzero(taken):
            at_g, at_d = grid.bus[g], grid.bus[d]
            supplied = made[g] * passing[at_d, at_g] * taken[d] / through[at_d]
            user = g if sign > 0 else d
            per_mw[:, user] += (
                supplied * (grid.ptdf[:, at_g] - grid.ptdf[:, at_d]) / abs(hour.mw[user])
            )
    return per_mw


def equal(grid, hour, sign, apparent):
    mw = power(hour, sign)
    flow = np.sign(hour.flow) * hour.apparent if apparent else hour.flow
    return np.outer(flow / (mw > 0).sum(), np.divide(1, mw, out=0 * mw, where=mw > 0))


def currents(grid, hour, sign):
    (from_end, to_end, ybus), v, mw = grid.admittances(), hour.voltage, power(hour, sign)
    per_mw = np.zeros((len(grid.start), len(mw)))
    for unit in np.flatnonzero(mw):
        current = (complex(sign * mw[unit], hour.mvar[unit]) / v[grid.bus[unit]]).conj()
        own = np.linalg.inv(ybus)[:, grid.bus[unit]] * current
        middle = v[grid.start] * (from_end @ own).conj() - v[grid.end] * (to_end @ own).conj()
        per_mw[:, unit] = middle.real / 2 / mw[unit]
    return per_mw
