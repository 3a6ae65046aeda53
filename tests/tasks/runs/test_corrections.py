"""Runs that release 0.1.0 published with wrong bills. Never replace their archive."""

import tarfile

import pytest
from helpers import ROOT

from gridtoll import api


@pytest.fixture(scope="module")
def old_runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("old")
    with tarfile.open(ROOT / "tests" / "stored" / "faults-0.1.0.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.mark.parametrize(
    ("name", "user", "correction"),
    [
        ("hours", "Back", "hour by hour"),
        ("hours-with-detail", "Back", "hour by hour"),
        ("slack", "G1", "balance"),
    ],
)
def test_a_wrong_run_still_verifies_and_explains_and_its_rerun_says_why(
    old_runs, name, user, correction
):
    run = api.open_run(old_runs / name)
    api.verify(run)
    lines = api.explain(run, user)
    published = run.charges[run.charges.user == user].groupby("method").charge.sum()
    assert lines.groupby("method").charge.sum().to_dict() == pytest.approx(published.to_dict())
    assert ("uncorrected usage" in set(lines["item"])) == (name == "slack")
    with pytest.raises(api.CheckError, match=r"made by gridtoll 0\.1\.0") as raised:
        api.rerun(run)
    named = [line.split('"')[1] for line in raised.value.problems if line.startswith("correction")]
    assert named == [correction]
