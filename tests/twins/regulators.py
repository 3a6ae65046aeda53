"""tust and icrp, step by step with dense matrices and root finding, on one island."""

import numpy as np
from scipy.optimize import brentq, fsolve

from twins.hours import BASE, Grid


def closed(signal, bus, mw, revenue, floor):
    def shortfall(k):
        return sum(m * max(floor, signal[b] + k) for b, m in zip(bus, mw, strict=True)) - revenue

    return np.maximum(floor, signal + brentq(shortfall, -1e6, 1e6, xtol=1e-13))


class Tust:
    """The demands' table has an `off_peak_mw`."""

    def __init__(self, tables, flows):
        self.plain = flows == "plain"
        self.grid, self.plants, self.demands = Grid(tables), tables["generators"], tables["demands"]
        self.zone = tables["buses"].zone.to_numpy()
        self.plant_bus, self.demand_bus = map(self.grid.at, (self.plants.bus, self.demands.bus))

    def signal(self, demand_mw, zone, revenue):
        grid, branches = self.grid, self.grid.branches

        def mismatch(flow):
            taken = np.bincount(self.demand_bus, demand_mw, len(zone))
            r, x = branches.r_pu.to_numpy(), branches.x_pu.to_numpy()
            angle = flow * x / BASE + np.radians(branches.shift_deg.to_numpy())
            loss = r * flow**2 / BASE if self.plain else BASE * (1 / (r + 1j * x)).real * angle**2
            taken += loss / 2 @ abs(grid.incidence)
            made = np.zeros(len(zone))
            for bus, capacity in zip(self.plant_bus, self.plants.p_max_mw, strict=True):
                fleet = self.plants.p_max_mw[zone[self.plant_bus] == zone[bus]].sum()
                made[bus] += capacity / fleet * taken[zone == zone[bus]].sum()
            return grid.ptdf @ (made - taken) + (0 if self.plain else grid.shifted) - flow

        flow = fsolve(mismatch, np.zeros(len(branches)), xtol=1e-11)
        cost = branches.cost * revenue / branches.cost.sum()
        return sum(
            cost[k] / rating * np.clip(flow[k] / rating, -1, 1) * grid.ptdf[k]
            for k, rating in enumerate(branches.rating_mw)
        )

    def at_buses(self, share, last_year, options):
        """By period; "all" is the generators'. Generators pay on capacity."""
        revenue, of_signal = self.grid.branches.cost.sum(), options["signal_revenue"]
        weight, demands = options["regional_weight"], self.demands
        periods = {"peak": demands.p_mw, "off-peak": demands.off_peak_mw}

        def tariff(demand_mw, scale, bus, mw, due, extra, side_mw):
            regional = self.signal(demand_mw, self.zone, of_signal)
            one_zone = np.zeros(len(self.zone))
            national = self.signal(demand_mw * options["demand_factor"], one_zone, of_signal)
            first, second = (closed(scale * a, bus, mw, due, 0) for a in (regional, national))
            floor = options["floor"] * of_signal / 2 / side_mw
            return closed(weight * first + (1 - weight) * second, bus, mw, due + extra, floor)

        mw = self.plants.p_max_mw.to_numpy()
        free = tariff(demands.p_mw, 1, self.plant_bus, mw, share * revenue, 0, mw.sum())
        held = free.copy()
        for name, before in last_year.items():
            bus = self.grid.buses.index(name)
            middle = 0.8 * before + 0.2 * free[bus]
            held[bus] = min(max(free[bus], middle * (1 - 0.0798)), middle * (1 + 0.0798))
        passed, both = mw @ (free - held)[self.plant_bus], sum(map(sum, periods.values()))
        found = {"all": held}
        for period, mw in periods.items():
            q = mw.sum() / both
            due = q * (1 - share) * revenue
            found[period] = tariff(mw, -q, self.demand_bus, mw, due, q * passed, both)
        return found


def icrp(tables, share, options):
    """Each user's tariff. The marginal km come from really adding a MW at each bus."""
    grid, plants, demands = Grid(tables), tables["generators"], tables["demands"]
    length = (grid.branches.length_km * grid.branches.expansion_factor).to_numpy()
    taken, sign = demands.p_mw.to_numpy(), np.where(grid.generates, 1, -1)
    zone = tables["buses"].zone.to_numpy()[grid.bus]
    powers, pays = [], []
    for shares in options["backgrounds"].values():
        fixed = plants.technology.map(shares) * plants.p_max_mw
        factor = (taken.sum() - fixed.sum()) / plants.p_max_mw[fixed.isna()].sum()
        powers.append(np.append(fixed.fillna(factor * plants.p_max_mw), taken))
        pays.append(np.append(fixed != 0, np.ones(len(taken))))
    flows = [grid.ptdf @ ((sign * mw) @ grid.on_bus) + grid.shifted for mw in powers]
    signal = np.zeros(len(sign))
    sink = np.append(np.zeros(len(plants)), taken / taken.sum()) @ grid.on_bus
    for at, (mw, flow) in enumerate(zip(powers, flows, strict=True)):
        own = np.abs(flows).round(6).argmax(axis=0) == at
        km = np.zeros(len(sign))
        for user, place in enumerate(grid.on_bus):
            added = abs(flow + sign[user] * grid.ptdf @ (place - sink)) - abs(flow)
            km[user] = sign[user] * (length * own) @ added
        for user in range(len(sign)):
            peers = (zone == zone[user]) & (sign == sign[user])
            by_zone = options["zonal"] and mw[peers].sum() > 0
            charged = np.average(km[peers], weights=mw[peers]) if by_zone else km[user]
            signal[user] += sign[user] * charged * pays[at][user]
    signal *= options["expansion_constant"] * options["security_factor"]
    billed, revenue = np.append(plants.p_max_mw, taken), grid.branches.cost.sum()
    for side, part in (grid.generates, share), (~grid.generates, 1 - share):
        signal[side] += (part * revenue - signal[side] @ billed[side]) / billed[side].sum()
    return dict(zip(grid.units, signal, strict=True))
