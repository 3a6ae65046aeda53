"""What Windows and macOS do to a run, simulated; and runs that come from someone else."""

import errno
import pathlib

import pytest
from helpers import TRIANGLE, reseal, write_files

from gridtoll import api
from gridtoll.tasks.files import retry
from gridtoll.tasks.runs import environment

LITTER = [
    "~$tariffs.xlsx", ".~lock.tariffs.xlsx#", ".DS_Store", "inputs/.DS_Store", "Thumbs.db",
    "desktop.ini", "._charges.parquet", "._inputs",
]  # fmt: skip


def test_litter_is_a_remark(cli, copied, tmp_path):
    for name in LITTER:
        (copied / name).write_bytes(b"not ours")
    status, out, _ = cli("verify", copied)
    assert status == 0
    assert all(f"Note: {name} was left" in out for name in LITTER)
    assert not api.explain(copied, "G5").empty
    assert api.report(copied, tmp_path / "again").is_file()


@pytest.mark.parametrize(
    "name", ["notes.txt", "~$other.xlsx", "._hidden.parquet", "x/Thumbs.db.exe"]
)
def test_any_other_added_file_fails(copied, name):
    (copied / name).parent.mkdir(exist_ok=True)
    (copied / name).write_bytes(b"")
    with pytest.raises(api.CheckError, match="added: "):
        api.verify(copied)


@pytest.fixture(scope="module")
def two_years(tmp_path_factory):
    folder = tmp_path_factory.mktemp("years")
    study = write_files(folder / "north", TRIANGLE)
    first = api.run(study, {"year": 2030}, out=folder / "out")
    (first.folder / "~$tariffs.xlsx").write_bytes(b"open in Excel")
    return first, api.run(study, {"year": 2031, "costs.revenue": 99}, out=folder / "out")


def test_next_year_runs_while_last_years_workbook_is_open(two_years):
    assert two_years[1].manifest["previous_run"]["digest"] == two_years[0].digest


def test_a_name_can_stand_for_a_run(cli, two_years):
    first, second = two_years
    out = first.folder.parents[1]
    found = [api.open_run(name, out=out) for name in ("latest", "north", "north:2030")]
    assert [run.folder for run in found] == [second.folder, second.folder, first.folder]
    status, printed, err = cli("diff", "north:2030", "latest", "--in", out)
    assert status == 0
    assert "year: 2030 -> 2031" in printed
    assert f"latest is {second.folder}" in err
    status, _, err = cli("explain", "nort", "G1", "--out", out)
    assert status == 2
    assert 'Did you mean "north"' in err


@pytest.mark.parametrize(
    "name",
    [
        r"..\..\x",
        "../x",
        "C:/x",
        "C:x",
        "/etc/x",
        r"\\host\x",
        "inputs/.. /x",
        "inputs/NUL",
        "a//b",
    ],
)
def test_a_name_that_leads_outside_on_any_system_is_refused(copied, name):
    def plant(manifest):
        manifest["files"][name] = "0" * 64
        manifest["inputs"]["branches.csv"] = name

    reseal(copied, plant)
    with pytest.raises(api.CheckError, match="outside the run"):
        api.open_run(copied)


def test_an_input_without_a_hash_is_refused(copied):
    reseal(copied, lambda manifest: manifest["inputs"].update({"branches.csv": "digest.txt"}))
    with pytest.raises(api.CheckError, match=r"digest\.txt has no hash"):
        api.rerun(copied)


@pytest.mark.parametrize("name", ["inputs/branches.csv", "inputs", "charges.parquet"])
def test_a_link_is_refused_even_to_the_same_bytes(copied, tmp_path, name):
    (copied / name).symlink_to((copied / name).rename(tmp_path / "elsewhere"))
    with pytest.raises(api.CheckError, match="is a link"):
        api.open_run(copied)


def refusing_rename(monkeypatch, times):
    rename, refusals = pathlib.Path.rename, iter(range(times))

    def scanned(path, target):
        if next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        return rename(path, target)

    monkeypatch.setattr(retry.time, "sleep", lambda seconds: None)
    monkeypatch.setattr(pathlib.Path, "rename", scanned)


def test_a_finished_run_outlives_a_virus_scanner(monkeypatch, tmp_path):
    refusing_rename(monkeypatch, 6)
    with pytest.raises(api.GridtollError, match="finished and checked") as raised:
        api.run("congestion-3bus", out=tmp_path)
    later = api.run("congestion-3bus", out=tmp_path)
    assert later.folder.parent == tmp_path / "congestion-3bus"
    (kept,) = (tmp_path / ".staging").iterdir()
    assert str(kept) in str(raised.value)
    assert api.verify(kept)


def test_line_ends_do_not_change_the_codes_digest(monkeypatch, tmp_path):
    def digest(change):
        for package in environment.gridtoll.models, environment.gridtoll.tasks:
            folder = tmp_path / package.__name__
            folder.mkdir(exist_ok=True)
            (folder / "a.py").write_bytes(change(b"x = 1\ny = 2\n"))
            monkeypatch.setattr(package, "__file__", str(folder / "__init__.py"))
        return environment._code_digest()

    unix = digest(lambda text: text)
    assert digest(lambda text: text.replace(b"\n", b"\r\n")) == unix
    assert digest(lambda text: text.replace(b"2", b"3")) != unix
