import errno
import os

import numpy as np
import pytest
from helpers import TRIANGLE, write_files

from gridtoll import api
from gridtoll.flows.cycle import compute
from gridtoll.flows.steps import Steps
from gridtoll.flows.sweep import compute_sweep
from gridtoll.models.methods import own_dispatch
from gridtoll.models.methods.btta.search import Search
from gridtoll.models.pricing.bills import allocate
from gridtoll.models.solvers.program import BREAKDOWN, TIME_LIMIT
from gridtoll.models.support.errors import NoSolutionError, SolverError
from gridtoll.models.support.result import Result
from gridtoll.tasks.files import retry
from gridtoll.tasks.steps import cache, solver
from gridtoll.tasks.study.case import load_case
from gridtoll.tasks.study.draft import find_study

METHODS = {"btta": {}, "nodal": {"dispatch": "btta"}, "ggdf": {}}


@pytest.fixture
def solved(tmp_path, monkeypatch):
    """Computes the study through the cache, and tells which kinds of model really ran."""
    ran, study = [], write_files(tmp_path / "study", TRIANGLE)
    for name, module in ("btta", own_dispatch), ("allocate", solver):
        monkeypatch.setattr(module, "allocate", lambda *a, n=name: ran.append(n) or allocate(*a))

    def run(**settings):
        case = load_case(find_study(study).set({"methods": METHODS} | settings))
        ran.clear()
        results, models = compute(case, Steps(), cache.Cache(tmp_path / "cache")), sorted(ran)
        fresh = compute(case, Steps(), cache.Cache())
        assert all(results.tables[name].equals(table) for name, table in fresh.tables.items())
        assert results.summary == fresh.summary
        return models

    assert run() == ["allocate", "allocate", "btta"]
    return run


def test_only_what_changed_is_solved_again(solved):
    assert solved() == []
    assert solved(**{"methods.ggdf.counterflow": "absolute"}) == ["allocate"]
    assert solved(name="other", currency="EUR") == []


@pytest.mark.parametrize(
    "setting", [{"costs.generator_share": 0.2}, {"demand.growth": 0.01}, {"costs.revenue": 5}]
)
def test_a_shared_option_reaches_every_method(solved, setting):
    assert len(solved(**setting)) == 3


def test_a_changed_dispatch_reaches_the_method_that_follows_it(solved):
    assert solved(**{"methods.btta.min_output": 0.4}) == ["allocate", "btta"]


def test_changed_input_code_or_damage_is_a_miss(solved, tmp_path, monkeypatch):
    write_files(tmp_path / "study", {"demands": TRIANGLE["demands"].replace("150", "151")})
    assert len(solved()) == 3
    for entry in (tmp_path / "cache").iterdir():
        entry.write_bytes(entry.read_bytes()[:-200])
    assert len(solved()) == 3
    monkeypatch.setattr(cache, "environment", lambda: {"gridtoll code": "edited"})
    assert len(solved()) == 3


@pytest.mark.parametrize("why", [TIME_LIMIT, BREAKDOWN])
def test_what_was_cut_short_is_not_kept_nor_what_follows_it(tmp_path, monkeypatch, why):
    monkeypatch.setattr(Search, "cut_short", why)
    asked = {"methods": {"btta": {}, "nodal": {"dispatch": "btta"}}}
    draft, kept = find_study("bilevel-6bus").set(asked), cache.Cache(tmp_path)
    compute(load_case(draft), Steps(), kept)
    swept = compute_sweep(draft.set({"sweep": {"methods.btta.z_max": [1.0, 9.0]}}), Steps(), kept)
    assert swept[1].tables["sweep"].region.dropna().tolist() == [*["infeasible"] * 2, "coupled"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("error", "entries"), [(SolverError, 0), (NoSolutionError, 1)])
def test_a_sweep_keeps_a_verdict_but_not_a_breakdown(tmp_path, monkeypatch, error, entries):
    def fail(*arguments):
        raise error("no flow")

    draft = find_study("tracing-14bus").set({"sweep": {"demand.growth": [0.0]}})
    monkeypatch.setattr(solver, "operating_point", fail)
    first, second = (compute_sweep(draft, Steps(), cache.Cache(tmp_path))[1] for _ in range(2))
    assert set(first.tables["sweep"].problem) == {"no flow"}
    assert first.summary == second.summary
    assert len(list(tmp_path.iterdir())) == entries


def test_a_follower_is_solved_again_with_the_method_that_it_follows(solved, tmp_path):
    """Another solve may choose another dispatch, and the two must agree."""
    (chooser,) = (p for p in (tmp_path / "cache").iterdir() if b"congestion_mw" in p.read_bytes())
    chooser.unlink()
    assert solved() == ["allocate", "btta"]


def test_rerun_never_reads_the_cache(tmp_path, monkeypatch):
    run = api.run("congestion-3bus", out=tmp_path)
    monkeypatch.setattr(cache, "_unpacked", lambda path: pytest.fail("the cache was read"))
    assert api.rerun(run) == []


@pytest.mark.parametrize(("code", "tries"), [(errno.ESTALE, 4), (errno.ENOSPC, 1)])
def test_only_passing_failures_are_retried(monkeypatch, code, tries):
    calls = []
    monkeypatch.setattr(retry.time, "sleep", lambda seconds: None)

    def fail():
        calls.append(code)
        raise OSError(code, "failed")

    with pytest.raises(OSError, match="failed"):
        retry.patiently(fail)
    assert len(calls) == tries


def test_the_cache_drops_what_was_used_longest_ago(tmp_path, monkeypatch):
    store, noise = cache.Cache(tmp_path), np.random.default_rng(0).random(50_000)
    for age, name in enumerate(["old but used", "old", "new"]):
        store.entry(name).keep(Result({"table": {"x": noise}}))
        os.utime(store.entry(name).path, (age, age))
    assert store.entry("old but used").value is not None
    monkeypatch.setenv("GRIDTOLL_CACHE_MB", "1")
    store.trim()
    kept = [name for name in ("old but used", "old", "new") if store.entry(name).value]
    assert kept == ["old but used", "new"]
