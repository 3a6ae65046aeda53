"""Brazil's and Great Britain's tariffs on their real grids."""

import os
import time
from functools import partial
from pathlib import Path

from benchmarks.timing import benchmark, timed
from gridtoll.tasks.steps import solver
from gridtoll.tasks.study.case import load_case
from gridtoll.tasks.study.draft import find_study


def _method_alone(folder: str, label: str) -> str:
    study = Path(os.environ.get("GRIDTOLL_PEER_DATA", "")) / folder
    if not study.exists():
        return f"not run: set GRIDTOLL_PEER_DATA to the folder that holds {folder}"
    reading, case = timed(lambda: load_case(find_study(str(study))))
    point = solver.power_flow(case, case.plan.methods[label].where)
    started = time.process_time()
    seconds, _ = timed(lambda: solver.bill(case, label, point), repeats=5)
    processor = (time.process_time() - started) / 5
    return f"{seconds:.2f} s ({processor:.2f} s of CPU), after {reading:.2f} s of reading"


benchmark("regulators: tust on Brazil, 9,193 buses", "1 s")(
    partial(_method_alone, "brazil-2023", "tust")
)
benchmark("regulators: icrp on Great Britain, 1,864 buses", "1 s")(
    partial(_method_alone, "gb-2026", "icrp")
)
