import numpy as np
import pytest
from helpers import TRIANGLE, seeds, write_files
from hypothesis import given
from scipy.optimize import minimize

from gridtoll import api
from gridtoll.models.pricing.cap import capped, least_cap


def test_years_follow_one_another(tmp_path):
    last = api.run("seasons-5bus", out=tmp_path)
    first, second = api.runs(tmp_path)
    assert second.folder == last.folder
    assert second.manifest["previous_run"] == {
        "run_id": first.folder.name,
        "year": 2030,
        "digest": first.digest,
    }
    assert second.charges.groupby("method").charge.sum().tolist() == pytest.approx(
        [20600 + 150] * 3
    )
    keys = ["method", "user"]
    change = second.charges.set_index(keys).tariff / first.charges.set_index(keys).tariff - 1
    assert change.abs().max() == pytest.approx(0.05)
    changes = second.tables["changes"]
    assert (changes.uncapped_tariff / changes.previous_tariff - 1).abs().max() > 0.06

    with pytest.raises(api.NoSolutionError, match=r"max_change = 0\.0\d+ works"):
        api.run("seasons-5bus", {"year": 2031, "annual.max_change": 0.001}, out=tmp_path)
    with pytest.raises(api.InputError, match="needs the run of 2030"):
        api.run("seasons-5bus", {"year": 2031}, out=tmp_path / "empty")
    named = api.allocate("seasons-5bus", {"year": 2031, "annual.previous": str(first.folder)})
    assert named.charges.equals(second.charges)


def test_a_cap_with_contracts_and_a_years_own_costs(tmp_path):
    study = """
[transactions]
table = "deals.csv"
[annual]
max_change = 0.03
[methods.modulus]
[years.2030]
[years.2031]
table = "later.csv"
"""
    files = {
        "study.toml": study,
        "deals": "transaction,generator,demand,mw\nT1,G1,D1,20\nT2,G2,D2,20\n",
        "later": "branch,cost\nab,460\nbc,250\nac,490\n",
    }
    run = api.run(write_files(tmp_path / "study", TRIANGLE | files), out=tmp_path)
    assert run.tables["flows"].cost.tolist() == [460, 250, 490]
    assert run.tables["changes"].query("side == 'transaction'").adjustment.abs().min() > 0


@given(seeds)
def test_the_cap_is_the_nearest_set_of_tariffs_that_recovers_the_total(seed):
    random = np.random.default_rng(seed)
    previous, mw = random.normal(10, 8, 6), random.uniform(1, 5, 6)
    tariff = previous * random.uniform(0.7, 1.3, 6)
    cap = least_cap(tariff, previous, mw) + 0.03
    room = cap * np.abs(previous)
    nearest = minimize(
        lambda t: mw @ (t - tariff) ** 2,
        previous,
        bounds=np.column_stack([previous - room, previous + room]),
        constraints={"type": "eq", "fun": lambda t: mw @ (t - tariff)},
        tol=1e-12,
    )
    result = capped(tariff, previous, mw, cap)
    assert result == pytest.approx(nearest.x, abs=1e-4)
    assert mw @ result == pytest.approx(mw @ tariff, rel=1e-12)
