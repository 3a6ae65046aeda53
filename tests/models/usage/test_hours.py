"""What is not linear happens in each snapshot, before the average."""

import numpy as np
import pandas as pd
import pytest
from helpers import bills, seeds, solve
from hypothesis import given, settings
from hypothesis import strategies as st
from years import random_year, year_keys

from gridtoll.models.methods.registry import METHODS
from gridtoll.models.usage import transactions

YEAR = {"snapshots": "year.csv"}
LINE = "from_bus,to_bus,r_pu,x_pu,rating_mw,cost\nA,B,0.02,0.1,200,1000\n"
DC = {kind: {} for kind, method in METHODS.items() if method.recipe and not method.needs_ac}
BASES = st.sampled_from(["mean", "peak", "coincident-peak", "capacity"])


@pytest.mark.parametrize("method", ["tracing", "ggdf", "postage-stamp", "nodal", "mw-mile-equal"])
def test_each_hours_losses_go_to_that_hours_users(method):
    tables = {
        "branches": LINE,
        "generators": "generator,bus,p_mw,p_max_mw\nG,A,110,200\n",
        "demands": "demand,bus,p_mw\nPeak,B,100\nNight,B,10\n",
        "year": "hours,Peak,Night\n876,100,0\n7884,0,10\n",
    }
    results = solve(
        tables,
        methods={method: {}},
        operating_point=YEAR | {"power_flow": "dc-losses"},
        losses={"price": 50, "generator_share": 0},
    )

    def loss(mw):
        """The smaller root of loss = r (mw + loss / 2)^2 / base."""
        return np.roots([0.25, mw - 5000, mw**2]).min()

    charge = results.tables["losses"].set_index("user").loss_charge
    assert charge["Peak"] == pytest.approx(50 * 876 * loss(100)) == pytest.approx(89_380, rel=1e-3)
    assert charge["Night"] == pytest.approx(50 * 7884 * loss(10)) == pytest.approx(7916, rel=5e-3)


def two_contracts(back_mw):
    return {
        "branches": LINE,
        "generators": "generator,bus,p_mw,p_max_mw\nGA,A,100,400\nGB,B,0,400\n",
        "demands": "demand,bus,p_mw\nDA,A,0\nDB,B,100\n",
        "deals": "transaction,generator,demand,mw\nSteady,GA,DB,100\nBack,GB,DA,0\n",
        "year": f"GA,GB,DA,DB,Back\n100,0,0,100,0\n100,{back_mw},{back_mw},100,{back_mw}\n",
    }


@pytest.mark.parametrize(
    ("method", "back_mw", "steady"),
    [
        ("modulus", 150, 571.43),
        ("zero-counterflow", 150, 400),
        # The flows cancel in the second hour, which then has no direction.
        ("modulus", 100, 666.67),
        ("zero-counterflow", 100, 1000),
    ],
)
def test_a_contract_pays_although_the_flow_turns_round(method, back_mw, steady):
    results = solve(
        two_contracts(back_mw),
        methods={method: {}},
        operating_point=YEAR,
        transactions={"table": "deals.csv"},
    )
    paid = bills(results, method)
    assert [paid["Steady"], paid["Back"]] == pytest.approx([steady, 1000 - steady], abs=0.005)


def test_a_generator_above_its_capacity_for_part_of_the_year_is_named():
    tables = {
        "branches": "from_bus,to_bus,x_pu,rating_mw,cost\nA,B,0.1,120,1000\nB,C,0.1,500,1000\n",
        "generators": "generator,bus,p_mw,p_max_mw\nCoal,A,60,120\nGas,C,40,50\n",
        "demands": "demand,bus,p_mw\nD,B,100\n",
        "year": "hours,demand_scale\n8000,0.7\n760,2.5\n",
    }
    results = solve(tables, operating_point=YEAR)
    notes = " ".join(results.notes)
    assert '"Gas" by up to 50 MW in 760 h, "Coal" by up to 30 MW in 760 h' in notes
    assert '"A-B" are loaded above their rating: by up to 30 MW in 760 h' in notes
    units = results.tables["units"].set_index("unit")
    assert units.excess_mw.to_dict() == pytest.approx({"Coal": 30, "Gas": 50, "D": 0})


def test_imbalances_that_cancel_over_the_year_are_still_noted():
    tables = two_contracts(0) | {"year": "GA,GB,DB\n70,0,100\n130,0,100\n"}
    notes = " ".join(solve(tables, operating_point=YEAR).notes)
    assert '"GA" are moved up: by up to 30 MW in 4,380 h' in notes
    assert '"GA" are moved down: by up to 30 MW in 4,380 h' in notes


def money(tables, methods=DC, power_flow="dc-losses", impacts="ptdf", **keys):
    results = solve(tables, methods=methods, **year_keys(tables, power_flow, impacts), **keys)
    both = results.charges.merge(results.tables["losses"])
    return both.set_index(["method", "user", "side"])[["charge", "loss_mw"]].sort_index()


@settings(max_examples=4)
@given(seeds, BASES, BASES)
def test_splitting_and_reordering_snapshots_changes_no_bill(seed, generators, demands):
    tables, billing = random_year(seed, snapshots=4), {"generators": generators, "demands": demands}
    year = tables["year"]
    split = pd.concat([year.assign(hours=year.hours * part) for part in (0.3, 0.7)])
    other = tables | {"year": split.sample(frac=1, random_state=seed)}
    pd.testing.assert_frame_equal(
        money(other, billing=billing), money(tables, billing=billing), rtol=1e-9, atol=1e-9
    )


@settings(max_examples=4)
@given(seeds, BASES)
def test_splitting_a_user_changes_no_bill(seed, basis):
    """But for the equal split, which counts heads."""
    tables, methods = random_year(seed), {k: {} for k in DC if "equal" not in k}
    demands, year = tables["demands"].copy(), tables["year"]
    demands.loc[3, "p_mw"] /= 2
    halves = {
        "demands": pd.concat([demands, demands[3:4].assign(demand="half")]),
        "year": year.assign(D3=year.D3 / 2, half=year.D3 / 2),
    }
    billing = {"generators": basis, "demands": basis}
    found = money(tables | halves, methods, billing=billing).rename({"half": "D3"})
    pd.testing.assert_frame_equal(
        found.groupby(level=[0, 1, 2]).sum(),
        money(tables, methods, billing=billing),
        rtol=1e-9,
        atol=1e-9,
    )


@settings(max_examples=3)
@given(seeds)
def test_a_years_losses_are_the_mean_of_its_hours(seed):
    """So a user that is off in an hour pays nothing for it."""
    tables = random_year(seed, snapshots=3)
    year = tables["year"]
    hourly = [money(tables | {"year": year[n : n + 1]}).loss_mw for n in range(len(year))]
    expected = pd.concat(hourly, axis=1).fillna(0) @ (year.hours / 8760).to_numpy()
    assert money(tables).loss_mw.sub(expected, fill_value=0).abs().max() < 1e-9


def test_impacts_too_many_to_hold_give_the_same_bills(monkeypatch):
    tables, keys = random_year(5), {"methods": {"modulus": {}}, "impacts": "with-and-without"}
    held = money(tables, **keys)
    monkeypatch.setattr(transactions, "_MOST_IMPACTS_HELD", 0)
    pd.testing.assert_frame_equal(money(tables, **keys), held)


def with_a_link(tables):
    """The same grid as a MATPOWER case, with a lossy HVDC link that turns round."""
    branches, generators = tables["branches"], tables["generators"]
    ends = (branches[end].str[1].astype(int) + 1 for end in ("from_bus", "to_bus"))
    lines = zip(*ends, branches.r_pu, branches.x_pu, strict=True)
    rows = {
        "bus": [[n, 3 if n == 1 else 1, 10, 0, 0, 0, 1, 1, 0, 1, 1, 2, 0] for n in range(1, 10)],
        "gen": [[n, 10, 0, 0, 0, 1, 100, 1, mw, 0] for n, mw in enumerate(generators.p_max_mw, 1)],
        "branch": [[*line, 0, 300, 0, 0, 0, 0, 1] for line in lines],
        "dcline": [[2, 9, 1, 5, 0, 0, 0, 1, 1, -30, 30, 0, 0, 0, 0, 0.1, 0.02]],
    }
    matrices = (
        f"mpc.{name} = [{'; '.join(' '.join(map(str, row)) for row in table)}];"
        for name, table in rows.items()
    )
    return tables | {"case.m": "\n".join(["mpc.baseMVA = 100;", *matrices])}


@settings(max_examples=3)
@given(seeds, BASES)
def test_hours_can_be_split_with_a_link_storage_and_a_contract(seed, basis):
    random = np.random.default_rng(seed)
    year = pd.DataFrame(
        {
            "hours": random.uniform(1, 3000, 3),
            "demand_scale": random.uniform(0.8, 2, 3),
            "dcline 1 from": [12, -9, 0],
            "D5": [6, 0, -7],
            "T": random.uniform(0, 5, 3),
        }
    )
    tables = with_a_link(random_year(seed)) | {
        "deals": pd.DataFrame({"transaction": ["T"], "generator": "G3", "demand": "D7", "mw": 0}),
        "year": year,
    }
    split = pd.concat([year.assign(hours=year.hours * part) for part in (0.6, 0.4)])
    keys = {
        "network": {"source": "case.m", "lengths": "estimate"},
        "billing": {"generators": basis, "demands": basis},
    }
    whole = money(tables, **keys)
    assert {"generator", "demand"} == set(whole.loc["tracing", "dcline 1 to"].index)
    parts = money(tables | {"year": split.sample(frac=1, random_state=seed)}, **keys)
    pd.testing.assert_frame_equal(parts, whole, rtol=1e-9, atol=1e-9)
