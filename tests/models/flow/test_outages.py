"""Outages against really taking each branch out."""

import numpy as np
import pandas as pd
import pytest
from helpers import TRIANGLE, bills, network_of, random_tables, seeds, solve
from hypothesis import given, settings
from scipy.sparse.csgraph import connected_components
from twins import hours
from twins.bills import Year
from years import random_year, year_keys

from gridtoll.models.flow import outages

SPARE = {"tracing": {"normalise": "capacity"}}
RELIABILITY = {"unused": "reliability"}


def flows_after_each_outage(tables, mw):
    """A row of NaN where the outage splits the grid."""
    branches = tables["branches"]
    flows = np.full((len(branches),) * 2, np.nan)
    for k in range(len(branches)):
        grid = hours.Grid(tables | {"branches": branches.drop(k)})
        if connected_components(abs(grid.incidence.T @ grid.incidence))[0] == 1:
            flows[k] = np.insert(hours.dc_hour(grid, mw, lossy=False).flow, k, 0)
    return flows


@settings(max_examples=6)
@given(seeds)
def test_spare_capacity_is_paid_by_the_users_of_the_failing_branches(seed):
    tables = random_year(seed, contracts=0, lossy=False)
    branches = tables["branches"]
    branches["outage_rate"] = np.random.default_rng(seed).choice([0, 1, 2.5], len(branches))
    results = solve(tables, methods=SPARE, costs=RELIABILITY, **year_keys(tables, "dc"))

    year = Year(tables, "dc")
    peak = max(year.hours, key=lambda hour: hours.power(hour, -1).sum())
    after = abs(flows_after_each_outage(tables, peak.mw))
    published = results.tables["outages"]
    assert published.flow_mw.tolist() == pytest.approx(np.nanmax([*after, abs(peak.flow)], axis=0))
    for branch, row in enumerate(published.itertuples()):
        if row.worst_outage:
            assert after[int(row.worst_outage[1:]), branch] == pytest.approx(row.flow_mw)

    rise = np.where(after > abs(peak.flow) + 1e-5, after - abs(peak.flow), 0)
    weight = rise * branches.outage_rate.to_numpy()[:, None]
    for sign, side in (1, "generator"), (-1, "demand"):
        used = sum(
            w * year.usage(t, sign, "tracing", "gross", "")["zero"]
            for t, w in enumerate(year.weight)
        )
        cost, mw = branches.cost.to_numpy() / 2, year.billed(sign, "mean")
        rate = cost / np.maximum(branches.rating_mw.to_numpy(), used.sum(axis=1))
        charge = rate @ used
        for branch, spare in enumerate(cost - rate * used.sum(axis=1)):
            for failed in np.flatnonzero(weight[:, branch] * used.sum(axis=1)):
                part = spare * weight[failed, branch] / weight[:, branch].sum()
                charge += part * used[failed] / used[failed].sum()
        expected = pd.Series(charge + (cost.sum() - charge.sum()) * mw / mw.sum(), year.grid.units)
        found = results.charges[results.charges.side == side].set_index("user").charge
        assert found.sub(expected, fill_value=0).abs().max() < 1e-9 * cost.sum()


@pytest.mark.parametrize("x_pu", [0.0, 1e-9])
def test_the_outage_of_a_branch_without_reactance(x_pu):
    network = network_of(
        TRIANGLE | {"branches": TRIANGLE["branches"].replace("B,0.1", f"B,{x_pu}")}
    )
    factors = outages.outage_factors(network, np.array([0]))
    assert factors[0].tolist() == pytest.approx([-1, -1, 1])


def test_parallel_circuits_stand_by_for_each_other_and_a_spur_for_nothing():
    tables = {
        "branches": "branch,from_bus,to_bus,x_pu,rating_mw,cost\n"
        "one,A,B,0.1,100,400\ntwo,A,B,0.1,100,400\nspur,C,A,0.1,100,200\n",
        "generators": "generator,bus,p_mw\nG,A,100\n",
        "demands": "demand,bus,p_mw\nFar,B,60\nNear,C,40\n",
    }
    results = solve(tables, methods=SPARE, costs=RELIABILITY | {"generator_share": 0})
    assert results.tables["outages"].worst_outage.tolist() == ["two", "one", ""]
    assert results.tables["outages"].flow_mw.tolist() == pytest.approx([60, 60, 40])
    paid = bills(results, "tracing")
    assert [paid["Far"], paid["Near"]] == pytest.approx([800 + 0.6 * 120, 80 + 0.4 * 120])


def test_the_size_of_the_strips_changes_nothing(monkeypatch):
    whole = solve(random_tables(2, buses=12), methods=SPARE, costs=RELIABILITY)
    monkeypatch.setattr(outages, "_NUMBERS_PER_STRIP", 40)
    parts = solve(random_tables(2, buses=12), methods=SPARE, costs=RELIABILITY)
    for table in "charges", "outages":
        pd.testing.assert_frame_equal(parts.tables[table], whole.tables[table])
