"""A year of SimBench's German grid."""

import time

from benchmarks.timing import benchmark, timed
from gridtoll.flows.cycle import compute
from gridtoll.flows.request import THREADS
from gridtoll.flows.steps import Steps
from gridtoll.tasks.steps.cache import Cache
from gridtoll.tasks.study.case import load_case
from gridtoll.tasks.study.draft import find_study


@benchmark("germany: 8,784 hours with tracing and ggdf", "40 s once loaded")
def year_of_germany() -> str:
    draft = find_study("germany").set({"methods": {"tracing": {}, "ggdf": {}}})
    loading, case = timed(lambda: load_case(draft))
    started = time.process_time()
    seconds, _ = timed(lambda: compute(case, Steps(threads=THREADS), Cache()))
    processor = time.process_time() - started
    kept = sum(map(len, case.inputs.files.values())) / 1e6
    return (
        f"{seconds:.1f} s ({processor:.1f} s of CPU), after {loading:.1f} s to load; "
        f"the run keeps {kept:.1f} MB of input"
    )
