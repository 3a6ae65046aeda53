import io

import numpy as np
import pandas as pd
import pytest
from helpers import TRIANGLE, bills, random_tables, solve

from gridtoll.api import InputError
from gridtoll.models.grid import snapshots
from gridtoll.models.methods.registry import METHODS
from gridtoll.models.usage import base, factors

EVERY = {kind: {} for kind, method in METHODS.items() if method.recipe}
YEAR = {"snapshots": "year.csv"}


def usage(results):
    return results.tables["usage"].set_index(["method", "ledger", "user", "branch"]).usage_mw


def test_usage_is_the_hour_weighted_mean_of_the_snapshots():
    header, rows = "snapshot,hours,G2,D1,D2\n", ["a,6570,60,30,150\n", "b,2190,140,10,160\n"]
    first, second, both = (
        solve(TRIANGLE | {"year": header + text}, methods=EVERY, operating_point=YEAR)
        for text in (*rows, "".join(rows))
    )
    expected = (0.75 * usage(first)).add(0.25 * usage(second), fill_value=0)
    assert usage(both).sub(expected, fill_value=0).abs().max() < 1e-7
    per_mwh = both.tables["energy_tariffs"].set_index(["method", "user"]).tariff_per_mwh
    assert per_mwh["tracing", "D1"] == pytest.approx(
        bills(both, "tracing")["D1"] / (6570 * 30 + 2190 * 10)
    )


def test_batch_and_block_sizes_change_nothing(monkeypatch):
    scales = np.random.default_rng(1).uniform(0.5, 1.2, (9, 2))
    tables = random_tables(3, lossy=True) | {
        "year": pd.DataFrame(scales, columns=["demand_scale:east", "demand_scale:west"])
    }
    keys = {"methods": EVERY, "operating_point": YEAR | {"power_flow": "dc-losses"}}
    whole = solve(tables, **keys)
    monkeypatch.setattr(snapshots, "_NUMBERS_PER_BATCH", 800)
    monkeypatch.setattr(base, "NUMBERS_PER_BLOCK", 20)
    pd.testing.assert_frame_equal(solve(tables, **keys).charges, whole.charges)


def test_ggdf_in_parts_equals_ggdf_whole(monkeypatch):
    whole = solve(random_tables(3), methods={"ggdf": {}})
    monkeypatch.setattr(factors, "_MOST_FACTORS_HELD", 14)
    monkeypatch.setattr(factors, "_NUMBERS_IN_CACHE", 6)
    pd.testing.assert_frame_equal(
        solve(random_tables(3), methods={"ggdf": {}}).charges, whole.charges
    )


def test_generators_follow_scaled_demand():
    results = solve(TRIANGLE | {"year": "demand_scale\n0.5\n1\n"}, operating_point=YEAR)
    assert bills(results, "tracing", "mw").to_dict() == pytest.approx(
        {"G1": 90, "G2": 45, "D1": 22.5, "D2": 112.5}
    )


def test_a_column_of_remarks_is_left_out():
    results = solve(TRIANGLE | {"year": "D2,Remarks\n100,checked\n140,\n"}, operating_point=YEAR)
    assert any('"Remarks" has no numbers' in note for note in results.notes)


def test_storage_is_on_both_sides():
    results = solve(TRIANGLE | {"year": "D1\n30\n-10\n"}, operating_point=YEAR)
    own = results.charges.query("method == 'tracing' and user == 'D1'")
    assert dict(zip(own.side, own.mw, strict=True)) == {"generator": 5, "demand": 15}


def test_contracts_follow_their_column():
    tables = TRIANGLE | {
        "deals": "transaction,generator,demand,mw\nT,G1,D2,1\n",
        "year": "T\n100\n50\n",
    }
    results = solve(
        tables, methods={"modulus": {}}, operating_point=YEAR, transactions={"table": "deals.csv"}
    )
    assert results.tables["impacts"].set_index("branch").impact_mw["ac"] == pytest.approx(75 / 2)


@pytest.mark.parametrize(
    "stamp", ["2030-01-0{} 00:00", "0{}.01.2030", "1/{}/30 12:00 AM", "{} Jan 2030", "4748{}"]
)
def test_dates_are_labels_in_any_spelling(stamp):
    text = f"Time,D2\n{stamp.format(1)},100\n{stamp.format(2)},140\n"
    assert (
        bills(solve(TRIANGLE | {"year": text}, operating_point=YEAR), "tracing", "mw")["D2"] == 120
    )


def test_parquet_with_a_time_index():
    stored = io.BytesIO()
    pd.DataFrame(
        {"D2": [100, 140], "hours": [3.0, 1.0]}, pd.date_range("2030", periods=2)
    ).to_parquet(stored)
    results = solve(
        TRIANGLE | {"year.parquet": stored.getvalue()},
        operating_point={"snapshots": "year.parquet"},
    )
    assert bills(results, "tracing", "mw")["D2"] == 110
    assert any("not a year" in note for note in results.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hours,D22\n1,5\n", 'column "D22" names no user.*Did you mean "D2"'),
        ("hours,D2\n1,5\n1,\n", "row 3: D2 is empty"),
        ("hours,demand_scale\n1,-1\n", "row 2: demand_scale must not be negative"),
        ("hours,D2\n0,5\n", "hours add up to 0"),
        ("D2\n5\n#N/A\n6\n", 'row 3: D2 "#N/A" is not a number'),
        ("hours\n5\n", "sets no power"),
    ],
)
def test_faulty_snapshots(text, message):
    with pytest.raises(InputError, match=message):
        solve(TRIANGLE | {"year": text}, operating_point=YEAR)
