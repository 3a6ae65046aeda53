"""The registry of benchmarks, and their stopwatch."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

from gridtoll.tasks.study.case import Case, load_case
from gridtoll.tasks.study.draft import find_study

Benchmark = Callable[[], str]
BENCHMARKS: dict[str, tuple[str, Benchmark]] = {}


def benchmark(name: str, target: str) -> Callable[[Benchmark], Benchmark]:
    def register(measure: Benchmark) -> Benchmark:
        BENCHMARKS[name] = target, measure
        return measure

    return register


def pglib(name: str, **settings: Any) -> Case:
    return load_case(find_study(f"pglib:{name}").set(settings))


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time, and the last result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return sorted(seconds)[repeats // 2], result


def whole_process(command: Sequence[Any], **options: Any) -> tuple[float, float, str]:
    """Seconds, peak resident MB and output."""
    started = time.perf_counter()
    process = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, text=True, **options
    )
    output = process.stdout.read() if process.stdout else ""
    _, status, used = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"{command} ended with status {process.returncode}")
    megabytes = used.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - started, megabytes, output
