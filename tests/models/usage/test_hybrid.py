"""Marginal participation; its twin is with the other methods'."""

import pandas as pd
import pytest
from helpers import bills, random_tables, seeds, solve
from hypothesis import given, settings

METHOD = {"marginal-participation": {}}


def test_by_hand_a_user_pays_for_the_paths_to_its_traced_partners():
    """The flows are 60, 0 and 60 MW, so G supplies both; a third of each takes the long way."""
    tables = {
        "branches": "from_bus,to_bus,x_pu,cost\nA,B,0.1,90\nB,C,0.1,0\nA,C,0.1,180\n",
        "generators": "generator,bus,p_mw\nG,A,120\n",
        "demands": "demand,bus,p_mw\nDB,B,60\nDC,C,60\n",
    }
    paid = bills(solve(tables, methods=METHOD, costs={"generator_share": 0}), *METHOD)
    assert [paid["DB"], paid["DC"]] == pytest.approx([60 + 60, 30 + 120])


@settings(max_examples=4)
@given(seeds)
def test_a_bus_tariff_is_what_a_small_new_user_pays(seed):
    tables, small = random_tables(seed), 1e-3
    posted = solve(tables, methods=METHOD).tables["bus_tariffs"].set_index(["side", "bus"]).tariff
    for bus in tables["generators"].bus:
        for side in "generator", "demand":
            row = pd.DataFrame({side: ["new"], "bus": [bus], "p_mw": [small]})
            added = tables | {f"{side}s": pd.concat([tables[f"{side}s"], row])}
            paid = bills(solve(added, methods=METHOD), *METHOD, "tariff")["new"]
            assert paid == pytest.approx(posted[side, bus], rel=2e-3)
