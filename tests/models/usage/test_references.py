"""The wheeling and tracing papers' tables."""

import numpy as np
import pandas as pd
import pytest
from helpers import bills, solve

from gridtoll.tasks.study.examples import examples


def test_wheeling_matches_all_120_printed_charges(published):
    run = published("wheeling-9bus")
    printed = pd.read_csv(examples()["wheeling-9bus"].folder / "expected.csv", index_col=0)
    assert printed.size == 120
    assert set(run.charges.side) == {"transaction"}
    for method in printed:
        errors = (bills(run, method) - printed[method]).abs()
        assert (errors <= (90 if method == "base" else 10)).all(), method


def test_contracts_add_up_per_generator(published):
    totals = (
        published("wheeling-9bus").tables["contract_totals"].set_index(["method", "user"]).charge
    )
    assert totals["modulus"][["G3", "G8"]].tolist() == pytest.approx([9075, 6822], abs=10)


def test_ptdf_impacts_are_dc_with_and_without_impacts():
    dc = {"operating_point.power_flow": "dc"}
    by_difference = solve("wheeling-9bus", **dc).tables["impacts"]
    by_factors = solve("wheeling-9bus", **dc, **{"transactions.impacts": "ptdf"}).tables["impacts"]
    pd.testing.assert_frame_equal(by_difference, by_factors, atol=1e-8)


@pytest.mark.parametrize(
    ("method", "charges", "tariffs"),
    [
        ("mw-mile-equal", [1361.675, 1361.675], [6.2177, 34.0419]),
        ("mva-mile-equal", [1361.675, 1361.675], [5.8593, 34.0419]),
        ("ggdf", [2364.75, 358.60], None),
        ("tracing", [2427.96, 295.39], None),
    ],
)
def test_tracing_14bus(published, method, charges, tariffs):
    run = published("tracing-14bus")
    assert bills(run, method)[["G1", "G2"]].tolist() == pytest.approx(charges, abs=0.006)
    assert np.isclose(bills(run, method).sum(), 2723.35)
    if tariffs:
        assert bills(run, method, "tariff")[["G1", "G2"]].tolist() == pytest.approx(
            tariffs, abs=1e-4
        )
