"""Sets this year's charges against the previous run's, and applies the cap."""

import io
import math
from dataclasses import replace

import numpy as np
import pandas as pd

from gridtoll.expectations.layouts import LAYOUTS
from gridtoll.models.pricing.cap import capped, least_cap
from gridtoll.models.support.errors import NoSolutionError
from gridtoll.tasks.runs.previous import PREVIOUS_CHARGES
from gridtoll.tasks.runs.results import Results, Tables
from gridtoll.tasks.study.case import Case

_KEYS = ["method", "user", "side"]


def _capped_tariffs(changes: pd.DataFrame, max_change: float) -> pd.Series:
    tariffs, problems = changes.tariff.copy(), []
    for (method, side), group in changes.groupby(["method", "side"], sort=False):
        columns = group.tariff.to_numpy(), group.previous_tariff.to_numpy(), group.mw.to_numpy()
        if (needed := least_cap(*columns)) > max_change + 1e-12:
            works = (
                f"max_change = {math.ceil(needed * 1e4) / 1e4:g} works"
                if needed < np.inf
                else "No cap works"
            )
            problems.append(
                f"methods.{method}: the {side} tariffs cannot recover their share within "
                f"annual.max_change = {max_change:g}. {works} for them."
            )
        tariffs[group.index] = capped(*columns, max_change)
    if problems:
        raise NoSolutionError(*problems)
    return tariffs


def _adjusted(tables: Tables, adjustment: pd.Series, generator_share: float) -> Tables:
    """The adjustments add up to 0 on each side, and go to the owners by their part of the cost."""
    charges = tables["charges"].assign(extra=adjustment).fillna({"extra": 0.0})
    by_zone = charges.groupby(["method", "zone"]).extra.sum()
    flows = tables["compensation"]
    of_owner = flows.groupby(["method", "owner"]).charge.transform("sum")
    extra = by_zone.reindex(
        pd.MultiIndex.from_frame(flows[["method", "zone"]]), fill_value=0.0
    ).to_numpy()
    extra = extra * of_owner / flows.groupby("method").charge.transform("sum")
    changed = {
        "charges": charges.assign(
            residual_charge=charges.residual_charge + charges.extra,
            charge=charges.charge + charges.extra,
            tariff=charges.tariff + (charges.extra / charges.mw).fillna(0.0),
        ).drop(columns="extra"),
        "compensation": flows.assign(
            residual_charge=flows.residual_charge + extra, charge=flows.charge + extra
        ),
    }
    if (contracts := tables.get("contracts")) is not None:
        of_contracts = charges[charges.side == "transaction"].set_index(["method", "user"]).extra
        extra = of_contracts.loc[
            pd.MultiIndex.from_frame(contracts[["method", "transaction"]])
        ].to_numpy()
        changed["contracts"] = contracts.assign(
            generator_part=contracts.generator_part + generator_share * extra,
            demand_part=contracts.demand_part + (1 - generator_share) * extra,
            charge=contracts.charge + extra,
        )
    return changed


def against_previous(case: Case, results: Results) -> Results:
    """Users that are new, or idle in either year, keep their own tariff."""
    max_change, stored = case.study.annual.max_change, case.inputs.files.get(PREVIOUS_CHARGES)
    if "charges" not in results.tables or (stored is None and max_change is None):
        return results
    changes = results.charges[:0]
    if stored is not None:
        previous = pd.read_parquet(io.BytesIO(stored)).query("mw > 0").set_index(_KEYS).tariff
        paying = results.charges.query("mw > 0")
        changes = paying.join(previous.rename("previous_tariff"), on=_KEYS, how="inner")
    notes = results.notes
    if max_change is not None and (uncapped := (results.charges.mw > 0).sum() - len(changes)):
        notes += (f"annual.max_change does not cap {uncapped} tariffs that have no previous one.",)
    if changes.empty:
        return replace(results, notes=notes)
    tariff = changes.tariff if max_change is None else _capped_tariffs(changes, max_change)
    adjustment = (tariff - changes.tariff) * changes.mw
    changes = changes.assign(uncapped_tariff=changes.tariff, tariff=tariff, adjustment=adjustment)
    tables = results.tables | _adjusted(
        results.tables, adjustment, case.study.costs.generator_share
    )
    tables["changes"] = changes[list(LAYOUTS["changes"].columns)].reset_index(drop=True)
    stated = {
        label: results.summary[label] | {"max_change": max_change}
        for label in changes.method.unique()
    }
    return Results(tables, results.summary | stated, notes)
