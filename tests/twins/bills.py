"""A year's bills under each classic method: a loop over the hours, then the rates."""

from collections import defaultdict

import numpy as np

from twins import hours

ON_IMPACTS = {
    "mw-mile": "signed", "base": "signed", "modulus": "absolute", "zero-counterflow": "zero",
    "dominant-flow": "absolute", "mva-mile": "absolute",
}  # fmt: skip
ON_POOL = {
    "postage-stamp": "zero", "mw-mile-equal": "absolute", "mva-mile-equal": "absolute",
    "ggdf": "zero", "tracing": "zero", "proportional-tree": "zero", "z-bus": "absolute",
    "nodal": "signed", "marginal-participation": "zero",
}  # fmt: skip


def part(top, bottom):
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=np.abs(bottom) > 1e-9)


class Year:
    """`tables["year"]` has a column for every unit and contract."""

    def __init__(self, tables, power_flow):
        self.tables, self.power_flow, self.grid = tables, power_flow, hours.Grid(tables)
        year, deals, units = tables["year"], tables["deals"], self.grid.units
        self.weight = year.hours.to_numpy() / year.hours.sum()
        asked = year[units].to_numpy() * np.where(self.grid.generates, 1, -1)
        self.hours = [hours.solve_hour(self.grid, mw, power_flow) for mw in asked]
        self.deal_mw = year[deals.transaction].to_numpy()
        self.holder = {
            sign: np.array([units.index(name) for name in deals[side]], int)
            for sign, side in ((1, "generator"), (-1, "demand"))
        }

    def party_mw(self, t, sign):
        """Each unit's power outside contracts, then the contracts'."""
        pool = hours.power(self.hours[t], sign)
        np.subtract.at(pool, self.holder[sign], self.deal_mw[t])
        return np.append(np.where(pool > 1e-9, pool, 0), self.deal_mw[t])

    def impact(self, t, deal, kind, impacts):
        grid, hour, mw = self.grid, self.hours[t], self.deal_mw[t, deal]
        moved = np.zeros(len(grid.units))
        moved[self.holder[1][deal]], moved[self.holder[-1][deal]] = mw, -mw
        if impacts == "ptdf" and kind != "mva-mile":
            return grid.ptdf @ (moved @ grid.on_bus)
        without = hours.solve_hour(grid, hour.mw - moved, self.power_flow)
        if kind == "mva-mile":
            return np.sign(hour.flow) * (hour.apparent - without.apparent)
        return hour.flow - without.flow

    def per_mw(self, t, sign, kind, losses):
        grid, hour = self.grid, self.hours[t]
        if kind in ("tracing", "proportional-tree"):
            return hours.traced(grid, hour, sign, losses if kind == "tracing" else "tree")
        if kind.endswith("equal"):
            return hours.equal(grid, hour, sign, kind.startswith("mva"))
        if kind == "marginal-participation":
            return hours.hybrid(grid, hour, sign)
        if kind == "z-bus":
            return hours.currents(grid, hour, sign)
        far = self.party_mw(t, -sign)[: len(grid.units)] if kind in ON_IMPACTS else None
        return hours.factors(grid, hour, sign, far) * (kind != "postage-stamp")

    def usage(self, t, sign, kind, losses, impacts):
        """V by each rule, branches x parties."""
        per_mw, units = self.per_mw(t, sign, kind, losses), len(self.grid.units)
        listed = np.hstack([per_mw, per_mw[:, self.holder[sign]]]) * self.party_mw(t, sign)
        for deal in range(self.deal_mw.shape[1]) if kind in ON_IMPACTS else ():
            listed[:, units + deal] = self.impact(t, deal, kind, impacts)
        along = np.sign(self.hours[t].flow)[:, None] * listed
        return {"signed": along, "zero": np.maximum(along, 0), "absolute": abs(listed)}

    def billed(self, sign, basis):
        """B of each unit."""
        mw = np.array([hours.power(hour, sign) for hour in self.hours])
        generators, demands = self.tables["generators"], self.tables["demands"]
        usual = self.grid.generates == (sign > 0)
        stores = np.append(np.zeros(len(generators), bool), demands.technology == "storage")
        rights = np.append(generators.contracted_mw, demands.contracted_mw)
        capacity = np.append(generators.p_max_mw, demands.p_mw)
        busiest = np.argmax([hours.power(hour, -1).sum() for hour in self.hours])
        return {
            "mean": self.weight @ mw,
            "peak": mw.max(axis=0),
            "coincident-peak": mw[busiest],
            "capacity": np.where(usual, capacity, mw.max(axis=0)),
            "contracted": np.where(usual | stores, rights, mw.max(axis=0)),
        }[basis]

    def rates(self, kind, rule, normalise, cost, mean):
        branches, total = self.grid.branches, {r: v.sum(axis=1) for r, v in mean.items()}
        flow, rating = self.weight @ [abs(h.flow) for h in self.hours], branches.rating_mw.values
        cost_on = {r: cost * ((flow > 0) | (r == "absolute")) for r in mean}
        if kind == "nodal":
            return {"signed": cost * flow / rating**2}
        if kind == "dominant-flow":
            loading = np.minimum(abs(total["signed"]) / rating, 1)
            return {
                "zero": part(cost_on["zero"] * loading, total["zero"]),
                "absolute": part(cost * (1 - loading), total["absolute"]),
            }
        if normalise == "system" or "mile" in kind:
            weight = (
                branches.length_km.to_numpy() * (flow > 0) if kind == "mw-mile" else cost_on[rule]
            )
            return {rule: weight * cost.sum() / (weight @ total[rule])}
        least = {"branch": 0, "flow": flow, "capacity": rating}[normalise]
        return {rule: part(cost_on[rule], np.maximum(total[rule], least))}

    def side(self, sign, kind, share, basis, options):
        """Each party's charge, and its part of all losses."""
        rule = options.get("counterflow", (ON_IMPACTS | ON_POOL)[kind])
        units, mean = len(self.grid.units), defaultdict(float)
        unit_of = np.append(np.arange(units), self.holder[sign])
        lost = mean_mw = 0
        for t, weight in enumerate(self.weight):
            losses, impacts = options.get("losses", "gross"), options.get("impacts", "ptdf")
            usage, mw = self.usage(t, sign, kind, losses, impacts), self.party_mw(t, sign)
            mean_mw = mean_mw + weight * mw
            for name, counted in usage.items():
                mean[name] = mean[name] + weight * counted
            sharing = usage["absolute" if rule == "absolute" else "zero"]
            for loss, flow, row in zip(
                self.hours[t].loss, self.hours[t].flow, sharing, strict=True
            ):
                row = row if flow and row.sum() > 1e-5 else mw
                lost = lost + weight * loss * row / row.sum()

        whole = np.bincount(unit_of, mean_mw)[unit_of]
        own = np.where(whole > 0, part(mean_mw, whole), np.arange(len(whole)) < units)
        billed, cost = (
            self.billed(sign, basis)[unit_of] * own,
            share * self.grid.branches.cost.values,
        )
        rates = self.rates(kind, rule, options.get("normalise", "branch"), cost, mean)
        charge = sum(rate @ mean[name] for name, rate in rates.items()) * (billed > 0)
        if kind == "nodal" and basis != "mean":
            per_flow = cost / self.grid.branches.rating_mw.to_numpy() ** 2
            at_bus = sum(
                weight * (per_flow * hour.flow) @ hours.factors(self.grid, hour, sign)
                for weight, hour in zip(self.weight, self.hours, strict=True)
            )
            charge = billed * at_bus[unit_of]
        return charge + (cost.sum() - charge.sum()) * billed / billed.sum(), share * lost

    def bills(self, kind, share, billing, **options):
        """(user, side) to its charge and its losses in MW."""
        found = defaultdict(lambda: np.zeros(2))
        for sign, side, its_share in (1, "generator", share), (-1, "demand", 1 - share):
            payers = [(unit, side) for unit in self.grid.units]
            payers += [(deal, "transaction") for deal in self.tables["deals"].transaction]
            amounts = self.side(sign, kind, its_share, billing[f"{side}s"], options)
            for payer, *amount in zip(payers, *amounts, strict=True):
                found[payer] += amount
        return found
