"""The sums that a result must satisfy, recomputed from its tables alone.

Each function yields errors, labelled by where they arise, and yields nothing if it does not apply.
Its tolerance is in suites/identities.json. A row that one side of a comparison lacks counts as 0.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

Errors = Iterator[pd.Series]
_USER = ["user", "side"]
_CHARGES = ["usage_charge", "residual_charge", "charge"]
_SIDES = "generator", "demand"


@dataclass(frozen=True)
class Evidence:
    tables: Mapping[str, pd.DataFrame]
    summary: Mapping[str, Any]

    @cached_property
    def methods(self) -> list["Method"]:
        return [
            Method(self, label, facts)
            for label, facts in self.summary.items()
            if "kind" in facts and "problem" not in facts
        ]


@dataclass(frozen=True)
class Method:
    evidence: Evidence
    label: str
    facts: Mapping[str, Any]

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._rows:
            table = self.evidence.tables[name]
            key = "method" if "method" in table else "operating_point"
            wanted = self.label if key == "method" else self.facts[key]
            self._rows[name] = table[table[key].to_numpy() == wanted]
        return self._rows[name]

    @cached_property
    def _rows(self) -> dict[str, pd.DataFrame]:
        return {}

    def has(self, name: str) -> bool:
        return name in self.evidence.tables and not self[name].empty

    @cached_property
    def cost(self) -> float:
        return self["flows"].cost.sum(skipna=False)

    @cached_property
    def unallocated(self) -> pd.Series:
        """Of each branch: the study's stated part of what usage does not recover."""
        cost = self["flows"].set_index("branch").cost
        if (share := self.facts.get("unused_allocated", 1)) == 1:
            return cost * 0
        return (1 - share) * gap(cost, total(self["branch_charges"], "branch", "recovered"))

    @cached_property
    def contracts(self) -> pd.DataFrame | None:
        return self["contracts"] if (self["charges"].side == "transaction").any() else None


IDENTITIES: dict[str, Callable[[Evidence], Errors]] = {}


def identity(function: Callable[[Evidence], Errors]) -> Callable[[Evidence], Errors]:
    IDENTITIES[function.__name__.replace("_", "-")] = function
    return function


def of_each_method(function: Callable[[Method], Errors]) -> None:
    def labelled(evidence: Evidence) -> Errors:
        for method in evidence.methods:
            for errors in function(method):
                yield pd.concat({method.label: errors})

    IDENTITIES[function.__name__.replace("_", "-")] = labelled


def total(table: pd.DataFrame, by: Any, column: Any) -> pd.Series:
    return table.groupby(by, sort=False)[column].sum()


def gap(first: pd.Series, second: pd.Series) -> pd.Series:
    return first.sub(second.rename_axis(first.index.names), fill_value=0.0)


def signal_parts(parts: pd.DataFrame) -> pd.DataFrame:
    return parts[parts.part.str.endswith(" signal")]


def held_parts(method: Method) -> pd.DataFrame:
    """The tariff parts, with a contract's under the name of its holder on that side."""
    parts = method["tariff_parts"]
    holder = parts.user
    if method.contracts is not None:
        for side in _SIDES:
            named = parts.user.map(method.contracts.set_index("transaction")[side])
            holder = holder.mask((parts.side == "transaction") & (parts.ledger == side), named)
    return parts.assign(user=holder, side=parts.ledger, payer=parts.side + parts.user)


@identity
def nodal_balance(evidence: Evidence) -> Errors:
    if not evidence.tables:
        return
    flows, users, point = evidence.tables["flows"], evidence.tables["injections"], "operating_point"
    net = total(
        users.assign(mw=users.mw.where(users.side == "generator", -users.mw)), [point, "bus"], "mw"
    )
    net = gap(net, total(evidence.tables["buses"], [point, "bus"], "other_mw"))
    for end in "from", "to":
        net = gap(net, total(flows, [point, f"{end}_bus"], f"p_{end}_mw"))
    yield net


@of_each_method
def cost_recovered(method: Method) -> Errors:
    facts, left = method.facts, method.unallocated.sum()
    amounts = {
        "charges": method["charges"].charge.sum(skipna=False) + left,
        "summary total_cost": facts["total_cost"],
        "summary recovered": facts["recovered"] + facts.get("unallocated", 0),
        "revenue": facts["revenue"] or method.cost,
    }
    yield pd.Series(amounts, dtype=float) / method.cost - 1
    if "unused_allocated" in facts:
        shown = method["unallocated"].set_index("branch")
        yield gap(shown.unallocated, method.unallocated) / method.cost
        yield gap(shown.cost, method["flows"].set_index("branch").cost) / method.cost
    if method.has("snapshot_charges"):
        paid = total(method["snapshot_charges"], "snapshot", _CHARGES)
        rest = facts.get("unused_allocated", 1) * (method.cost - paid.usage_charge)
        yield (rest - paid.residual_charge) / method.cost
        yield (paid.usage_charge + rest - paid.charge) / method.cost


@of_each_method
def side_split(method: Method) -> Errors:
    charges, share = method["charges"], method.facts["generator_share"]
    paid = charges.charge[charges.side == "generator"].sum()
    paid += 0 if method.contracts is None else method.contracts.generator_part.sum()
    due = share * method.cost
    if (of_unused := method.facts["unused_generator_share"]) is not None:
        used = total(method["branch_charges"], "ledger", "recovered")
        due = used["generator"] + of_unused * (method.cost - used.sum())
        due -= of_unused * method.unallocated.sum()
    elif (of_rest := method.facts.get("unused_allocated", 1)) < 1:
        used = total(method["branch_charges"], "ledger", "recovered")["generator"]
        due = used + of_rest * (due - used)
    due -= method.facts.get("passed_to_demand", 0.0)
    yield pd.Series({"generators": (paid - due) / method.cost})


@of_each_method
def bills_add_up(method: Method) -> Errors:
    bills = method["charges"].set_index(_USER)
    yield (bills.usage_charge + bills.residual_charge - bills.charge) / method.cost
    yield (bills.tariff * bills.mw - bills.charge) / method.cost
    if method.contracts is not None:
        contracts = method.contracts.set_index("transaction")
        billed = bills.charge.xs("transaction", level="side")
        yield gap(contracts.generator_part + contracts.demand_part, billed) / method.cost
        yield gap(contracts.charge, billed) / method.cost
        for side in _SIDES:
            held = method["contract_totals"][method["contract_totals"].side == side]
            yield gap(total(held, "user", "charge"), total(contracts, side, "charge")) / method.cost
    if method.has("energy_tariffs"):
        energy = method["energy_tariffs"].set_index(_USER).query("energy_mwh > 0")
        paid = energy.tariff_per_mwh * energy.energy_mwh
        yield (paid - bills.charge[energy.index]) / method.cost


@of_each_method
def power_billed(method: Method) -> Errors:
    charges, users = method["charges"], method["injections"]
    held = [charges[charges.side != "transaction"]]
    if (contracts := method.contracts) is not None:
        for side in _SIDES:
            mw = contracts.get(f"{side}_mw", contracts.mw)
            held.append(contracts.assign(user=contracts[side], side=side, mw=mw))
    bases = (method.facts.get(f"{side}s_billed_on", "mean") for side in _SIDES)
    sizes = [users["mw" if basis == "mean" else f"{basis.replace('-', '_')}_mw"] for basis in bases]
    due = total(users.assign(mw=sizes[0].where(users.side == "generator", sizes[1])), _USER, "mw")
    if "posted" in method.facts:
        # A demand with no MW at the peak is shown on its off-peak MW.
        off_peak = held_parts(method).query("period == 'off-peak' and part == 'stamp'")
        due = due.where(due > 0, total(off_peak, _USER, "mw").reindex(due.index, fill_value=0.0))
    yield gap(total(pd.concat(held), _USER, "mw"), due) / due.clip(lower=1.0)


@of_each_method
def nobody_escapes(method: Method) -> Errors:
    if "netted_mw" not in method.facts:
        return
    units, place = method["units"], ["bus", "side"]
    billable = total(units.assign(mw=units.mw - units.netted_mw), place, "mw")
    yield gap(billable, total(method["injections"], place, "mw"))
    yield total(units, "side", "netted_mw") - method.facts["netted_mw"]
    unnamed = units[~units.unit.isin(method.facts.get("netted_users", []))]
    yield total(unnamed, "unit", "netted_mw")


@identity
def links_make_no_power(evidence: Evidence) -> Errors:
    if (units := evidence.tables.get("units")) is not None:
        ends = units[units.kind == "link"]
        net = ends.assign(mw=ends.mw.where(ends.side == "generator", -ends.mw))
        yield total(net, "operating_point", "mw").clip(lower=0)


@of_each_method
def peaks_hold(method: Method) -> Errors:
    flows = method["flows"].set_index("branch")
    yield (flows.mean_flow_mw - flows.peak_flow_mw).clip(lower=0)
    yield ((flows.p_from_mw - flows.p_to_mw).abs() / 2 - flows.mean_flow_mw).clip(lower=0)
    if "peak_mw" in (users := method["injections"].set_index(_USER)):
        yield (users.coincident_peak_mw - users.peak_mw).clip(lower=0)


@of_each_method
def counterflow_counted(method: Method) -> Errors:
    """Usage that runs both ways over the year must not cancel before it is priced."""
    if not method.has("usage") or "against_mw" not in method["usage"]:
        return
    keys = ["ledger", "branch"]
    rates = method["branch_charges"].set_index(keys)[["rate_along", "rate_against"]]
    usage = method["usage"].join(rates, on=keys).set_index([*keys, *_USER])
    along = usage.usage_mw - usage.against_mw
    yield pd.concat([-along, usage.against_mw, -usage.undirected_mw]).clip(lower=0)
    charge = along * usage.rate_along + usage.against_mw * usage.rate_against
    charge += usage.undirected_mw * (-usage.rate_against).clip(lower=0)
    yield (charge - usage.charge) / (usage.rate_along.abs() + usage.rate_against.abs() + 1e-12)
    if method.has("impacts") and method.facts["usage_of"] == "mean_flow_mw":
        size = (along - usage.against_mw + usage.undirected_mw).rename("size").reset_index()
        billed = method["contracts"].query("generator_mw > 0").transaction
        caused = method["impacts"][method["impacts"].transaction.isin(billed)]
        used = size[(size.side == "transaction") & (size.ledger == "generator")]
        least = caused.set_index(["transaction", "branch"]).impact_mw.abs()
        yield gap(least, total(used, ["user", "branch"], "size")).clip(lower=0)


@of_each_method
def usage_adds_up(method: Method) -> Errors:
    if method.facts["kind"] == "postage-stamp" or "posted" in method.facts:
        return
    flow = method["flows"].set_index("branch")[method.facts["usage_of"]]
    branches = method["branch_charges"].set_index(["ledger", "branch"])
    both = pd.concat({"generator": flow, "demand": flow})
    yield gap(branches.usage_mw + branches.unattributed_mw, both)
    if method.has("usage"):
        yield gap(total(method["usage"], ["ledger", "branch"], "usage_mw"), branches.usage_mw)


@of_each_method
def usage_priced(method: Method) -> Errors:
    billed = total(method["charges"], _USER, "usage_charge")
    if "posted" in method.facts:
        yield (
            gap(total(signal_parts(method["tariff_parts"]), _USER, "charge"), billed) / method.cost
        )
        return
    recovered = method["branch_charges"].recovered.sum() if method.has("branch_charges") else 0.0
    yield pd.Series({"all users": (billed.sum() - recovered) / method.cost})
    if method.has("branch_charges"):
        cost = total(method["branch_charges"], "branch", "cost")
        yield gap(cost, method["flows"].set_index("branch").cost) / method.cost
    if method.has("usage"):
        yield gap(total(method["usage"], _USER, "charge"), billed) / method.cost
    if method.has("operator_usage"):
        by_operator = method["operator_usage"].usage_charge.sum()
        yield pd.Series({"all operators": (by_operator - recovered) / method.cost})
    if method.has("snapshot_usage"):
        keys = ["snapshot", *_USER]
        billed = total(method["snapshot_charges"], keys, "usage_charge")
        yield gap(total(method["snapshot_usage"], keys, "charge"), billed) / method.cost


@of_each_method
def owners_paid(method: Method) -> Errors:
    owners = method["owners"]
    due = method["flows"].set_index("branch").cost - method.unallocated
    owned = owners.assign(cost=owners.share * owners.branch.map(due))
    yield (
        gap(total(method["compensation"], "owner", "charge"), total(owned, "owner", "cost"))
        / method.cost
    )
    flows, parties = method["compensation"], method["net_payments"].set_index("party")
    used = flows.usage_charge.sum() - method["charges"].usage_charge.sum()
    yield pd.Series({"usage": used / method.cost})
    parts = flows.usage_charge + flows.residual_charge - flows.charge
    yield parts.set_axis(flows.owner + ", " + flows.zone) / method.cost
    abroad = flows[flows.owner != flows.zone]
    yield gap(total(abroad, "zone", "charge"), parties.paid) / method.cost
    yield gap(total(abroad, "owner", "charge"), parties.received) / method.cost
    yield (parties.paid - parties.received - parties.net) / method.cost


@of_each_method
def zones_add_up(method: Method) -> Errors:
    zones, keys = method["zone_tariffs"], ["zone", "side"]
    zonal = total(zones.assign(charge=zones.tariff * zones.mw), keys, "charge")
    due = total(method["charges"], keys, "charge")
    yield gap(zonal, due) / method.cost
    yield gap(total(zones, keys, "charge"), due) / method.cost
    zones = zones.set_index(keys)
    paying = method["charges"].query("mw > 0").join(zones.tariff.rename("mean"), on=keys)
    spread = paying.assign(spread=paying.mw * (paying.tariff - paying["mean"]) ** 2)
    deviation = np.sqrt(total(spread, keys, "spread") / zones.mw)
    tariffs, size = paying.groupby(keys).tariff, paying.tariff.abs().max() or 1.0
    for column, due in (
        ("lowest", tariffs.min()),
        ("highest", tariffs.max()),
        ("deviation", deviation),
    ):
        yield gap(zones[column], due) / size


@of_each_method
def losses_add_up(method: Method) -> Errors:
    if (lost := method["flows"].loss_mw).any():
        due = lost.sum() * method.facts.get("losses_allocated", 1)
        yield pd.Series({"all users": method["losses"].loss_mw.sum() - due})
        users, losses = method["injections"].set_index(_USER), method["losses"].set_index(_USER)
        yield losses.loss_mw[losses.index.isin(users.index[users.mw == 0])]


@of_each_method
def losses_priced(method: Method) -> Errors:
    if (price := method.facts.get("loss_price")) is None:
        return
    for name in "losses", "snapshot_losses", "bus_losses":
        if name == "losses" or method.has(name):
            rows = method[name]
            due = (rows.loss_mwh * price).set_axis(name + ", " + rows.get("user", rows.get("bus")))
            yield (due - rows.loss_charge.to_numpy()) / (due.abs().max() or 1.0)


@of_each_method
def tariffs_within_bounds(method: Method) -> Errors:
    if "w_min" not in method.facts:
        return
    facts, bills = method.facts, method["charges"].set_index(_USER)
    tariff = method["locational"].set_index(_USER).locational
    size = tariff.abs().max() or 1.0
    z_max = np.inf if facts["z_max"] is None else facts["z_max"]
    yield (tariff - tariff.clip(facts["w_min"], z_max)) / size
    yield pd.Series({"z": tariff.max() - facts["z"], "w": tariff.min() - facts["w"]}) / size
    trading = [(user, side) for side in _SIDES for user in method["exchanges"][side].unique()]
    paying = bills[(bills.mw > 0) & bills.index.isin(trading)]
    yield (
        (paying.usage_charge - paying.mw * tariff[paying.index]) / paying.mw.clip(lower=1.0) / size
    )


@of_each_method
def stamps_complete(method: Method) -> Errors:
    if not method.has("locational"):
        return
    parts = method["locational"].set_index(_USER)
    paid = method["charges"].query("side != 'transaction'").set_index(_USER)
    if method.contracts is not None:
        # A holder's tariff is the mean over its contracts and its other power.
        paid = paid.drop(method["contract_totals"].set_index(_USER).index, errors="ignore")
    due = (parts.locational + parts.stamp)[paid.index] * paid.mw
    if method.has("changes"):
        due += method["changes"].set_index(_USER).adjustment.reindex(paid.index, fill_value=0.0)
    yield (paid.charge - due) / method.cost
    if method.has("nodal_beside"):
        apart = method["nodal_beside"].set_index(_USER).locational - parts.locational
        money = apart * method["injections"].set_index(_USER).mw
        yield money.groupby("side").sum() / method.cost


@of_each_method
def exchanges_add_up(method: Method) -> Errors:
    if "w_min" not in method.facts:
        return
    exchanges, metered = method["exchanges"], method["injections"]
    for side in "generator", "demand":
        mw = total(metered[metered.side == side], "user", "mw")
        yield gap(total(exchanges, side, "mw"), mw) / mw.clip(lower=1.0)
        yield total(exchanges, side, f"{side}_factor") - 1


@of_each_method
def dispatch_within_limits(method: Method) -> Errors:
    if "w_min" not in method.facts:
        return
    flows, outputs = method["flows"].set_index("branch"), method["dispatch"].set_index("generator")
    limit, raised_mw = flows.rating_mw.fillna(np.inf), 0.0
    if method.has("raised_limits"):
        raised = method["raised_limits"].set_index("branch").limit_mw
        raised_mw = (raised - limit[raised.index]).sum()
        limit = raised.combine_first(limit)
    yield (flows.p_from_mw.abs() - limit).clip(lower=0)
    yield pd.Series({"raised_mw": raised_mw - method.facts.get("raised_mw", 0.0)})
    yield outputs.mw - outputs.mw.clip(outputs.min_mw, outputs.max_mw)
    yield pd.Series({"congestion_mw": flows.p_from_mw.abs().sum() - method.facts["congestion_mw"]})


def _contract_sides(method: Method) -> pd.DataFrame:
    """Each contract's billed MW and charge on each ledger."""
    contracts = method["contracts"].set_index("transaction")
    sides = {
        side: pd.DataFrame({"mw": contracts[f"{side}_mw"], "charge": contracts[f"{side}_part"]})
        for side in _SIDES
    }
    return pd.concat(sides, names=["ledger"]).swaplevel()


def _changes(method: Method) -> Iterator[pd.DataFrame]:
    """What was set against last year, each with its `mw` and `charge` as billed."""
    changes = method["changes"]
    if method.has("contract_changes"):
        changes = changes[changes.side != "transaction"]
        yield (
            method["contract_changes"]
            .set_index(["transaction", "ledger"])
            .join(_contract_sides(method))
        )
    yield changes.set_index(_USER).join(method["charges"].set_index(_USER)[["mw", "charge"]])


@of_each_method
def changes_within_cap(method: Method) -> Errors:
    if (cap := method.facts.get("max_change")) is None:
        return
    for rows in _changes(method):
        previous = rows.previous_tariff
        change = rows.charge / rows.mw - previous
        yield (change.abs() - cap * previous.abs()).clip(lower=0) / (previous.abs().max() or 1.0)


@of_each_method
def changes_add_up(method: Method) -> Errors:
    if "max_change" not in method.facts:
        return
    payers = method["changes"].set_index(_USER)
    for rows in (
        *_changes(method),
        payers.join(method["charges"].set_index(_USER)[["mw", "charge"]]),
    ):
        yield (rows.tariff * rows.mw - rows.charge) / method.cost
        yield ((rows.tariff - rows.uncapped_tariff) * rows.mw - rows.adjustment) / method.cost
    yield pd.Series({"all users": payers.adjustment.sum() / method.cost})


@of_each_method
def parts_add_up(method: Method) -> Errors:
    if "posted" not in method.facts:
        return
    parts, due = method["tariff_parts"], total(method["charges"], _USER, "charge")
    if method.has("changes"):
        due = gap(due, total(method["changes"], _USER, "adjustment"))
    yield gap(total(parts, _USER, "charge"), due) / method.cost
    parts = parts.set_index([*_USER, "period", "part"])
    yield (parts.mw * parts.tariff - parts.charge) / method.cost


def _bus_tariffs(method: Method) -> tuple[pd.Series, float]:
    """By bus, side and period; and the size that their errors are measured against."""
    tariffs = method["bus_tariffs"].set_index(["bus", "side", "period"]).tariff
    return tariffs, tariffs.abs().max() or 1.0


@of_each_method
def bus_tariffs_charged(method: Method) -> Errors:
    keys = [*_USER, "period"]
    if method.facts["kind"] == "tust":
        paid = total(held_parts(method), [*keys, "payer"], "tariff").reset_index()
    elif method.has("locational") and method.has("bus_tariffs"):
        paid = method["locational"].assign(period="all", tariff=lambda t: t.locational + t.stamp)
        if "hours" in method.facts:
            # On the mean MW, a tariff follows its user's own hours.
            paid = paid[paid.side.isin(method.facts.get("sides_on_bus_tariffs", []))]
    else:
        return
    tariffs, size = _bus_tariffs(method)
    paid = paid.merge(method["injections"][[*_USER, "bus"]])
    paid = paid[paid.bus.isin(tariffs.index.unique("bus"))]
    paid = paid.join(tariffs.rename("due"), on=tariffs.index.names).set_index(keys)
    yield (paid.tariff - paid.due) / size


@of_each_method
def floor_and_envelope_hold(method: Method) -> Errors:
    if (facts := method.facts)["kind"] != "tust":
        return
    (tariffs, size), parts = _bus_tariffs(method), method["tariff_parts"]
    free = tariffs.xs(("generator", "all"), level=["side", "period"]).copy()
    if method.has("envelope"):
        rows, weight = method["envelope"].set_index("bus"), facts["envelope_weight"]
        middle = (1 - weight) * rows.previous_tariff + weight * rows.unclipped_tariff
        room = middle * facts["envelope_width"]
        yield (rows.unclipped_tariff.clip(middle - room, middle + room) - rows.tariff) / size
        yield (free[rows.index] - rows.tariff) / size
        free[rows.index] = rows.unclipped_tariff
    yield (free - facts["generator_floor"]).clip(upper=0) / size
    yield (tariffs.xs("demand", level="side") - facts["demand_floor"]).clip(upper=0) / size
    moved = parts.charge[parts.part == "envelope"].sum() + facts["passed_to_demand"]
    yield pd.Series({"passed_to_demand": moved / method.cost})
    demands = parts[parts.ledger == "demand"]
    mw = total(demands[demands.part == "stamp"], "period", "mw")
    yield (total(demands, "period", "charge") - demands.charge.sum() * mw / mw.sum()) / method.cost


@of_each_method
def marginal_km_priced(method: Method) -> Errors:
    if (facts := method.facts)["kind"] != "icrp":
        return
    # Older runs have one table for both sides, and take a zone's mean over any MW.
    tables = "marginal_km", "demand_km" if "equal_peaks" in facts else "marginal_km"
    at_bus = pd.concat(method[name].assign(side=s) for name, s in zip(tables, _SIDES, strict=True))
    at_bus = at_bus.set_index(["background", "side", "bus"]).km
    users = method["backgrounds"].join(at_bus.rename("due"), on=at_bus.index.names)
    users = users.assign(due=users.due.fillna(users.km), part=users.background + " signal")
    if facts["zonal"]:
        zones = users.assign(due=users.due * users.mw).groupby(["background", "side", "zone"])
        mw, weighted = zones.mw.transform("sum"), zones.due.transform("sum")
        own = (1 - mw).clip(lower=0) if "equal_peaks" in facts else 0.0
        users["due"] = ((weighted + own * users.due) / (mw + own)).fillna(users.due)
    users, size = users.set_index([*_USER, "part"]), at_bus.abs().max() or 1.0
    # Zones are averaged in each of several equal peaks, and the tables hold only the means.
    if not (facts["zonal"] and facts.get("equal_peaks", 1) > 1):
        held_at_zero = (users.mw == 0) & (users.km == 0)
        yield (users.km - users.due)[~held_at_zero] / size
    price = facts["expansion_constant"] * facts["security_factor"]
    parts = held_parts(method)
    payers = parts[parts.part == "stamp"][[*_USER, "payer"]].merge(users.km.reset_index())
    sign = np.where(payers.side == "generator", 1.0, -1.0)
    keys = [*_USER, "payer", "part"]
    due = total(payers.assign(tariff=sign * price * payers.km), keys, "tariff")
    yield gap(total(signal_parts(parts), keys, "tariff"), due) / (size * price or 1.0)
    if not facts["zonal"]:
        posted, size = _bus_tariffs(method)
        stamps = parts[parts.part == "stamp"].groupby("side").tariff.first()
        km = at_bus.groupby(["bus", "side"]).sum().reset_index()
        signal = price * km.km.where(km.side == "generator", -km.km)
        due = total(km.assign(due=signal + km.side.map(stamps)), ["bus", "side"], "due")
        yield gap(posted.droplevel("period"), due) / size


def _solved(evidence: Evidence, study: str) -> bool:
    return study in evidence.summary and "problem" not in evidence.summary[study]


@identity
def surplus_settled(evidence: Evidence) -> Errors:
    if not _solved(evidence, "congestion"):
        return
    users = evidence.tables["settlement"].set_index(_USER)
    inward = np.where(users.index.get_level_values("side") == "demand", 1.0, -1.0)
    size = users.energy_payment.abs().sum() or 1.0
    paid_out = users.reimbursement.sum() + evidence.tables["rents"].holder_payment.sum()
    yield pd.Series({"market": (inward @ users.energy_payment - paid_out) / size})
    yield (users.price * users.mw - users.energy_payment) / size
    yield (users.net_price * users.mw - users.energy_payment + inward * users.reimbursement) / size


@identity
def expansion_shares(evidence: Evidence) -> Errors:
    if not _solved(evidence, "expansion"):
        return
    users, facts = evidence.tables["expansion"].set_index(_USER), evidence.summary["expansion"]
    yield users[["share", "use_share", "benefit_share"]].min(axis=1).clip(upper=0)
    yield pd.Series({"all users": users.share.sum() - 1})
    yield users.charge / facts["total_cost"] - users.share
    weight = facts["use_weight"]
    yield weight * users.use_share + (1 - weight) * users.benefit_share - users.share
    if (each := evidence.tables.get("expansion_branches")) is not None:
        yield total(each, "branch", "share") - 1
        yield gap(total(each, _USER, "charge"), users.charge) / facts["total_cost"]
        each = each.set_index(["branch", *_USER])
        blend = each.use_weight * each.use_share + (1 - each.use_weight) * each.benefit_share
        yield blend - each.share
        yield each.charge / each.cost - each.share
