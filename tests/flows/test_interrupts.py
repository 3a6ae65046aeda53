"""Real signals that arrive while a solver is at work."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest
from helpers import random_tables, write_files

from gridtoll.cli import commands
from gridtoll.cli.main import run_command
from gridtoll.models.solvers import convex, highs, interrupts, ipopt

pytestmark = pytest.mark.skipif(os.name == "nt", reason="a process cannot send itself Ctrl-C there")
STUDY = """name = "slow"
[methods.btta]
z_max = 0.1
gap = 0.0
step_mw = 0.01
solver = "{}"
[sweep]
"methods.btta.w_min" = [0.0]
"""


@pytest.fixture
def sigterm_interrupts():
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    yield
    signal.signal(signal.SIGTERM, before)


def files(folder):
    return {path for path in folder.rglob("*") if path.is_file()}


def signal_inside(module, number, out, monkeypatch):
    """Sends one signal from a solver's callback, or else once a solve has run for half a second.
    Gives an entry for each time that a callback is told to stop, and the files at the signal."""
    told, finished, sent = [], set(), threading.Event()

    original = interrupts.interruptible

    def send():
        if not sent.is_set():
            sent.set()
            finished.update(files(out))
            os.kill(os.getpid(), number)

    @contextmanager
    def watched(*stop):
        assert not sent.is_set(), "another solve began after the signal"
        timer = threading.Timer(0.5, send)
        with original(*stop) as interrupted:

            def asked():
                if module is not interrupts:
                    send()
                told.extend([True] * interrupted())
                return interrupted()

            timer.start()
            try:
                yield asked
            finally:
                timer.cancel()

    monkeypatch.setattr(module, "interruptible", watched)
    return told, finished


@pytest.mark.usefixtures("sigterm_interrupts")
@pytest.mark.parametrize(("command", "number"), [("run", signal.SIGTERM), ("sweep", signal.SIGINT)])
@pytest.mark.parametrize(
    ("module", "solver"),
    [(interrupts, "milp"), (interrupts, "global"), (ipopt, "ipopt"), (convex, "ipopt")],
)
def test_a_signal_ends_the_command(module, solver, command, number, cli, tmp_path, monkeypatch):
    """The grid is large enough for the MILP and SCIP to be still at work when the signal comes."""
    buses = 24 if solver == "global" else 12
    study = write_files(
        tmp_path / "study", random_tables(1, buses) | {"study.toml": STUDY.format(solver)}
    )
    told, finished = signal_inside(module, number, tmp_path / "out", monkeypatch)
    status, out, err = cli(command, study, "--direct", "--out", "out")
    assert (status, out) == (130, ""), err
    assert files(tmp_path / "out") == finished
    assert all(".cache" in path.parts for path in finished)
    if module in (ipopt, convex):
        assert len(told) == 1
    assert signal.getsignal(number) is signal.default_int_handler


def test_highspy_stops_at_the_iteration_of_the_signal():
    import highspy
    import numpy as np

    model, random = highspy.Highs(), np.random.default_rng(0)
    model.silent()
    x = model.addVariables(40, lb=0, obj=(-random.random(40)).tolist())
    for row in random.random((40, 40)):
        model.addConstr((x * row).sum() <= 1)
    model.cbSimplexInterrupt += lambda _: os.kill(os.getpid(), signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        highs.run(model)
    assert model.getModelStatus() == highspy.HighsModelStatus.kInterrupt


def test_a_handler_that_raises_nothing_stops_nothing():
    seen = []
    before = signal.signal(signal.SIGTERM, lambda number, _: seen.append(number))
    try:
        with interrupts.interruptible() as interrupted:
            signal.raise_signal(signal.SIGTERM)
            assert not interrupted()
    finally:
        signal.signal(signal.SIGTERM, before)
    assert seen == [signal.SIGTERM]


def test_the_process_ends_though_highs_is_not_listening(tmp_path):
    """HiGHS makes no callback during a big MILP's first LP. Here it is made deaf instead."""
    study = write_files(tmp_path, random_tables(1, 12) | {"study.toml": STUDY.format("milp")})
    script = """
import atexit, os, signal, sys, threading, time
import highspy
from gridtoll.cli.main import main
from gridtoll.models.solvers.interrupts import solver_left_running

def press():
    while not solver_left_running():
        time.sleep(0.05)
    os.kill(os.getpid(), signal.SIGINT)

highspy.Highs.cancelSolve = lambda _: None
atexit.register(print, "waited for HiGHS")
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Thread(target=press, daemon=True).start()
sys.exit(main())
"""
    command = [sys.executable, "-c", script, "run", study, "--direct", "--out", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout) == (130, "")
    assert done.stderr.endswith("Stopped. Nothing unfinished was published.\n")
    assert not files(tmp_path / "out")


@pytest.mark.parametrize(("cause", "status"), [(KeyboardInterrupt, 130), (KeyError, 1)])
def test_a_failure_while_tidying_up_does_not_hide_the_stop(cause, status, monkeypatch):
    def stopped(_):
        try:
            raise cause
        finally:
            raise ValueError("Task run is not set")

    monkeypatch.setattr(commands, "run", stopped)
    assert run_command(["run", "ieee118"]) == status
