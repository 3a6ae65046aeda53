"""A year of markets."""

import os
import time
from pathlib import Path

from benchmarks.timing import benchmark, timed
from gridtoll.models.dispatch.choice import operating_point
from gridtoll.tasks.study.case import load_case
from gridtoll.tasks.study.draft import find_study


@benchmark("market: RTS-GMLC, 8,784 hours with curtailable wind and sun", "8 s; 53,954.60 USD/h")
def year_of_markets() -> str:
    study = Path(os.environ.get("GRIDTOLL_PEER_DATA", "")) / "rts-gmlc" / "year"
    if not study.exists():
        return "not run: set GRIDTOLL_PEER_DATA to the folder that holds rts-gmlc/year"
    case = load_case(find_study(str(study)))
    (where,) = case.plan.points
    started = time.process_time()
    seconds, point = timed(lambda: operating_point(case.grid(where), where))
    processor = time.process_time() - started
    return f"{seconds:.1f} s ({processor:.1f} s of CPU); {point.facts['cost']:,.2f} USD/h"
