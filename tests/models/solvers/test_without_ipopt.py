"""Where Ipopt has no wheel, gridtoll installs without it."""

import sys
import tomllib

import pytest
from helpers import ROOT, solve
from packaging.requirements import Requirement

from gridtoll.api import InputError
from gridtoll.tasks.runs.environment import environment


@pytest.fixture
def no_ipopt(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)


@pytest.mark.parametrize("study", ["tracing-14bus", "congestion-3bus", "pglib:case30_ieee"])
def test_what_needs_no_ipopt_runs(no_ipopt, study):
    keys = {"methods": {"btta": {"w_min": -1e6}}} if ":" in study else {}
    assert solve(study, **keys).tables
    assert "ipopt" not in environment.__wrapped__()


@pytest.mark.parametrize(
    ("study", "keys"),
    [("bilevel-6bus", {}), ("congestion-5bus", {"operating_point.power_flow": "ac"})],
)
def test_the_rest_says_how_to_get_it(no_ipopt, study, keys):
    with pytest.raises(InputError, match="conda install -c conda-forge cyipopt"):
        solve(study, **keys)


@pytest.mark.parametrize(
    ("python", "system", "machine", "has_wheel"),
    [
        ("3.11", "linux", "x86_64", True),
        ("3.13", "linux", "aarch64", True),
        ("3.13", "darwin", "arm64", True),
        ("3.13", "win32", "AMD64", True),
        ("3.14", "linux", "x86_64", False),
        ("3.12", "darwin", "x86_64", False),
        ("3.13", "win32", "ARM64", False),
    ],
)
def test_it_is_required_only_where_it_has_a_wheel(python, system, machine, has_wheel):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    (ipopt,) = (Requirement(each) for each in project["dependencies"] if "cyipopt" in each)
    where = {"python_version": python, "sys_platform": system, "platform_machine": machine}
    assert ipopt.marker.evaluate(where) is has_wheel
