import gc
import signal
import threading
import time
import weakref

import numpy as np
import pytest
from helpers import case_of, random_tables, seeds
from hypothesis import given, settings

from gridtoll.flows.cycle import compute
from gridtoll.flows.steps import Step, Steps
from gridtoll.models.methods.registry import METHODS
from gridtoll.models.support.batches import report
from gridtoll.models.support.errors import InputError
from gridtoll.tasks.steps.cache import Cache


def side_by_side(*works):
    both = {at: Step(str(at), work, alongside=True) for at, work in enumerate(works)}
    return Steps(threads=2)(Step("both", dict, both))


def test_independent_steps_really_overlap():
    meeting = threading.Barrier(2, timeout=30)
    assert set(side_by_side(meeting.wait, meeting.wait).values()) == {0, 1}


@settings(max_examples=4)
@given(seeds)
def test_side_by_side_methods_give_the_same_bytes(seed):
    methods = {kind: {} for kind, each in METHODS.items() if each.recipe and not each.needs_ac}
    hours = "demand_scale\n" + "".join(f"{0.5 + hour / 50}\n" for hour in range(20))
    tables = random_tables(seed, 30, lossy=True) | {
        "hours": hours,
        "deals": "transaction,generator,demand,mw\nT,G0,D1,0.5\n",
    }
    keys = {
        "operating_point": {"snapshots": "hours.csv", "dispatch": "pro-rata"},
        "transactions": {"table": "deals.csv"},
    }
    alone, shared = (
        compute(case_of(tables, methods=methods, **keys), Steps(threads=threads), Cache())
        for threads in (1, 6)
    )
    assert repr((alone.summary, alone.notes)) == repr((shared.summary, shared.notes))
    for name, table in alone.tables.items():
        assert table.to_parquet() == shared.tables[name].to_parquet(), name


def test_the_first_steps_failure_is_raised_even_if_it_comes_last():
    second_failed = threading.Event()

    def first():
        second_failed.wait(30)
        raise InputError("first")

    def second():
        second_failed.set()
        raise InputError("second")

    with pytest.raises(InputError, match="first"):
        side_by_side(first, second)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="it needs POSIX signals")
def test_ctrl_c_stops_the_other_threads():
    finished = []

    def long():
        for batch in range(3000):
            report(f"batch {batch}")
            time.sleep(0.01)
        finished.append(True)

    def press():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            side_by_side(long, press)
    finally:
        signal.signal(signal.SIGINT, before)
    assert not finished


def test_a_published_year_does_not_hold_its_arrays():
    steps, arrays = Steps(), Step("solve", np.ones, 3)
    held = weakref.ref(steps(arrays))
    published = steps.detached(Step("publish", len, arrays))
    del arrays
    gc.collect()
    assert (steps(published), held()) == (3, None)
