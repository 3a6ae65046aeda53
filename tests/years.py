"""Seeded random years, with storage, idle users, flows that turn round, and contracts."""

import numpy as np
import pandas as pd
from helpers import random_tables


def random_year(seed, snapshots=5, contracts=2, lossy=True):
    """Every unit has a column, and each hour balances but for the losses."""
    random = np.random.default_rng(seed)
    tables = random_tables(seed, buses=9, lossy=lossy, shifter=True)
    generators, demands = tables["generators"], tables["demands"]
    taken = demands.p_mw.to_numpy() * random.uniform(0.2, 1.5, (snapshots, len(demands)))
    taken[:, 2] *= random.random(snapshots) < 0.6
    taken[:, 3] = random.uniform(-12, 12, snapshots)
    split = random.dirichlet(np.full(len(generators), 0.7), snapshots)
    split[:, 0] += 0.3
    split[:, 2] *= random.random(snapshots) < 0.6
    split[:, 3] = 0
    made = split / split.sum(axis=1, keepdims=True) * taken.sum(axis=1, keepdims=True)
    year = pd.DataFrame(np.hstack([made, taken]), columns=[*generators.generator, *demands.demand])
    year["hours"] = random.dirichlet(np.ones(snapshots)) * 8760
    deals = pd.DataFrame(
        {"transaction": ["T0", "T1"], "generator": ["G1", "G2"], "demand": ["D1", "D0"], "mw": 0.0}
    )[:contracts]
    for deal in deals.itertuples():
        most = year[[deal.generator, deal.demand]].min(axis=1)
        year[deal.transaction] = most * random.choice([0, 0.4, 1], snapshots)
    generators["p_max_mw"] = [400, 300, 250, 100]
    generators["contracted_mw"] = [350, 0, 120, 80]
    demands["contracted_mw"] = [70, 90, 0, 12, 55]
    demands["technology"] = ["", "", "", "storage" * (seed % 2), ""]
    return tables | {"year": year, "deals": deals}


def year_keys(tables, power_flow, impacts="ptdf"):
    deals = {"table": "deals.csv", "impacts": impacts} if len(tables["deals"]) else {}
    return {
        "operating_point": {"snapshots": "year.csv", "power_flow": power_flow},
        "transactions": deals,
    }
