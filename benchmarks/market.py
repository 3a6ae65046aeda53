"""A year of markets."""

import os
import time
from pathlib import Path

from benchmarks.timing import benchmark, timed
from gridtoll.models.dispatch.choice import operating_point
from gridtoll.tasks.study.case import load_case
from gridtoll.tasks.study.draft import find_study

PYPSA_COST = 53_954.60
PYPSA_RUN = "PyPSA 1.4, which took 299 s and 8.8 GB for it as one LP (recorded; not run here)"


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
    cost = point.facts["cost"]
    if abs(cost - PYPSA_COST) > 0.005:
        raise AssertionError(f"The year costs {cost:,.4f} USD/h, and {PYPSA_COST:,.2f} in PyPSA.")
    return f"{seconds:.1f} s ({processor:.1f} s of CPU); {cost:,.2f} USD/h, as in {PYPSA_RUN}"
