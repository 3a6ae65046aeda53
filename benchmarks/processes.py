"""Whole commands, from start to exit."""

import os
import shutil
import subprocess
import sys
import tempfile
import venv
from functools import partial
from pathlib import Path

from benchmarks.timing import benchmark, timed, whole_process
from gridtoll import api

GRIDTOLL = Path(sys.executable).with_name("gridtoll")


def _run(study: object, out: str, *flags: str, **environment: str) -> tuple[float, float]:
    command = [GRIDTOLL, "run", study, "--out", out, "--no-cache", *flags]
    return whole_process(command, stderr=subprocess.DEVNULL, env=os.environ | environment)[:2]


def _against_import(study: object, *flags: str) -> str:
    """Each run follows an import of Great Expectations, which no run can avoid."""
    bare, pairs = [sys.executable, "-c", "import great_expectations"], []
    with tempfile.TemporaryDirectory() as out:
        run = partial(_run, study, out, *flags, PREFECT_HOME=f"{out}/.home")
        first = run()[0]
        for _ in range(3):
            pairs.append((whole_process(bare)[0], run()[0]))
    imported, seconds = sorted(pairs, key=lambda pair: pair[1] / pair[0])[1]
    return (
        f"{seconds:.1f} s, {seconds / imported:.2f} times the import's {imported:.1f} s; "
        f"{first:.1f} s the first time"
    )


def _on_peer_data(name: str, *flags: str) -> str:
    if not (folder := os.environ.get("GRIDTOLL_PEER_DATA")):
        return f"skipped: set GRIDTOLL_PEER_DATA to the folder that holds {name}"
    return _against_import(Path(folder, name), "--direct", *flags)


_CLASSIC = "--set", "methods={postage-stamp={}, nodal={}, tracing={}, ggdf={}}"
benchmark("command-ieee118", "1.4 imports")(partial(_against_import, "ieee118", "--direct"))
benchmark("command-prefect", "2.2 imports")(partial(_against_import, "ieee118"))
benchmark("command-eu", "1.3 imports")(partial(_on_peer_data, "infrafair/EU_ex/EU_Example.xlsx"))
benchmark("command-deck", "1.6 imports")(partial(_on_peer_data, "brazil-2023", *_CLASSIC))


@benchmark("report-10000", "10 s, 15 MB")
def report() -> str:
    with tempfile.TemporaryDirectory() as out:
        run = api.run("pglib:case10000_goc", out=out)
        seconds, page = timed(partial(api.report, run, f"{out}/again"))
        return f"{seconds:.1f} s with the workbook; {page.stat().st_size / 1e6:.1f} MB"


def _infrafair(workbook: Path, scratch: Path) -> tuple[float, float]:
    """In an environment of its own, on a copy, as it writes beside its input."""
    venv.create(scratch / "venv", with_pip=True)
    python = scratch / "venv" / "bin" / "python"
    subprocess.run(
        [python, "-m", "pip", "install", "InfraFair==1.3.2", "pandas<3"],
        check=True,
        capture_output=True,
    )
    folder = shutil.copytree(workbook.parent, scratch / "case", copy_function=shutil.copyfile)
    folder.chmod(0o700)
    script = (
        "import sys; from InfraFair.InfraFair import InfraFair_run; InfraFair_run(*sys.argv[1:])"
    )
    command = [python, "-c", script, folder, workbook.stem, "InfraFair control inputs"]
    return whole_process(command, stderr=subprocess.DEVNULL, cwd=folder)[:2]


@benchmark("infrafair", "20 s, 700 MB; 20x InfraFair in a fifth of its memory")
def infrafair() -> str:
    if not (workbook := os.environ.get("INFRAFAIR_WORKBOOK")):
        return "skipped: set INFRAFAIR_WORKBOOK to the path of InfraFair's EU_Example.xlsx"
    with tempfile.TemporaryDirectory() as scratch:
        seconds, megabytes = sorted(_run(workbook, scratch, "--direct") for _ in range(3))[1]
        its_seconds, its_megabytes = _infrafair(Path(workbook).absolute(), Path(scratch))
    return (
        f"{seconds:.1f} s and {megabytes:,.0f} MB against {its_seconds:.0f} s and "
        f"{its_megabytes:,.0f} MB: "
        f"{its_seconds / seconds:.0f}x, in 1/{its_megabytes / megabytes:.1f} of the memory"
    )
