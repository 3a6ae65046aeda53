"""A trace of power moves no bill and no bus's tariff much, but where docs/billing.md names it."""

import numpy as np

from properties.comparing import column_of, moved, whole_bills
from properties.studies import REVENUE

TRACE_MW = 1e-3
BY_BRANCH = ("base", "modulus", "zero-counterflow", "dominant-flow")


def _cliffs(study, label):
    """The named cliffs that this method has in this study."""
    plan, keys = study.case.plan.methods[label], study.case.study
    options, costs = plan.options.model_dump(), keys.costs
    spreads = plan.kind not in ("postage-stamp", "nodal", "btta", "tust", "icrp")
    bases = {keys.billing.generators, keys.billing.demands}
    not_by_capacity = options.get("normalise") in ("branch", "flow") or plan.kind in BY_BRANCH
    in_part = options.get("capacity_for") == "planned"
    found = {
        "a branch's only user": not_by_capacity
        or in_part
        or (spreads and costs.unused in ("branch-users", "reliability")),
        "a zone's only user": spreads and "zone" in costs.unused,
        "heads": plan.kind.endswith("equal") or (spreads and costs.unused_per == "user"),
        "the highest hour": "coincident-peak" in bases
        or plan.kind in ("tust", "icrp")
        or (spreads and costs.unused == "reliability"),
        "exemption": spreads
        and ("coincident-peak" in bases or ("peak" in bases and plan.where.is_design_point)),
        "a flow that turns": options.get("counterflow") == "signed",
        "reactive power": plan.kind == "z-bus",
        "BTTA's partners": plan.kind == "btta",
        "new to the cap": bool(study.last_year) and keys.annual.max_change is not None,
    }
    return {name for name, applies in found.items() if applies}


def _with_trace(study, name, mw, random):
    """In one snapshot, or else in the case."""
    if "year" in study.tables and name in study.tables["year"]:
        year = study.tables["year"].copy()
        year.loc[random.integers(len(year)), name] += mw
        return study.with_tables(year=year)
    table = "generators" if name in set(study.tables["generators"].generator) else "demands"
    units = study.tables[table].copy()
    units.loc[units.iloc[:, 0] == name, "p_mw"] += mw
    return study.with_tables(**{table: units})


def _traces(study, random):
    """Pairs of studies, with the cliffs that may lie between them."""
    starts = {"heads", "a zone's only user", "exemption", "a flow that turns", "reactive power"}
    peak = {"the highest hour"} if _has_equal_peaks(study) else set()
    yield study, _with_trace(study, "Idle", TRACE_MW, random), starts | {"a branch's only user"}
    generators = study.tables["generators"]
    beside = study.with_tables(generators=generators.replace({"bus": {"far": "n2"}}))
    yield (
        beside,
        _with_trace(beside, "Idle", -TRACE_MW, random),
        starts | peak | {"BTTA's partners"},
    )
    yield study, _with_trace(study, "Town", TRACE_MW, random), peak
    deals = study.tables["deals"]
    small = study.with_tables(deals=deals.assign(mw=TRACE_MW))
    if "transactions.table" not in study.settings:
        yield study, small.with_settings({"transactions.table": "deals.csv"}), {"new to the cap"}


def _has_equal_peaks(study):
    year = study.tables.get("year")
    return year is not None and len(year) > 1 and "demand_scale" not in year


def check(study, random):
    for before, after, risked in _traces(study, random):
        if not (before.is_sound and after.is_sound):
            continue
        old, new = whole_bills(before.results), whole_bills(after.results)
        for label in study.case.plan.methods:
            if _cliffs(study, label) & risked:
                continue
            assert moved(old[label], new[label]) < 1e-3 * REVENUE, (label, risked)
            one, other = (
                column_of(each.results, "bus_tariffs", "tariff", [label])
                for each in (before, after)
            )
            if len(one) and not _turns_a_first_mw(study, label, risked):
                assert moved(one, other) <= 1e-2 * np.abs(one).max() + 1e-6, (label, risked)


def _turns_a_first_mw(study, label, risked):
    """A first MW that is billed by its hours runs with an idle branch, or against its trace."""
    plan, billing = study.case.plan.methods[label], study.case.study.billing
    by_hours = plan.kind == "marginal-participation" or (
        plan.kind == "nodal" and "mean" in (billing.generators, billing.demands)
    )
    return by_hours and "a branch's only user" in risked
