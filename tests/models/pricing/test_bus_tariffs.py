import pandas as pd
import pytest
from helpers import bills, seeds, solve
from hypothesis import given, settings
from years import random_year, year_keys


@settings(max_examples=2)
@given(seeds)
def test_a_small_newcomer_pays_its_buss_tariff(seed):
    tables, methods = random_year(seed), {"nodal": {}, "tust": {}, "icrp": {}}
    keys = {"methods": methods, **year_keys(tables, "dc-losses")}
    posted = solve(tables, **keys).tables["bus_tariffs"].set_index(["method", "side", "bus"]).tariff
    bus = tables["demands"].bus[1]
    for table, side in ("generators", "generator"), ("demands", "demand"):
        row = {side: "new", "bus": bus, "p_mw": 1e-4, "p_max_mw": 1e-4, "contracted_mw": 1e-4}
        joined = pd.concat(
            [tables[table], pd.DataFrame([row]).reindex(columns=tables[table].columns)]
        )
        found = solve(tables | {table: joined, "year": tables["year"].assign(new=1e-4)}, **keys)
        for method in methods:
            paid = bills(found, method, "tariff")["new"]
            assert paid == pytest.approx(posted[method, side, bus], abs=1e-2)
