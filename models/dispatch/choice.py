"""From a dispatch rule and a kind of power flow to an operating point."""

from functools import partial

from gridtoll.models.dispatch.market.economic import economic_point
from gridtoll.models.dispatch.rules import case_schedule, pro_rata_schedule
from gridtoll.models.dispatch.worst_case import worst_case_point
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.flow.saved import with_saved_note
from gridtoll.models.flow.solve import measured_point, scheduled_point
from gridtoll.models.grid.scenario import Grid
from gridtoll.models.support.options import PointOptions


def operating_point(grid: Grid, options: PointOptions) -> OperatingPoint:
    return with_saved_note(_dispatched(grid, options), grid if options.dispatch == "case" else None)


def _dispatched(grid: Grid, options: PointOptions) -> OperatingPoint:
    netting = bool(options.netting)
    if options.power_flow == "measured":
        return measured_point(grid, netting)
    if options.dispatch == "worst-case":
        return worst_case_point(grid, options)
    if options.dispatch == "economic":
        return economic_point(grid, options.power_flow, netting)
    pro_rata = partial(pro_rata_schedule, netting=netting)
    scheduler = case_schedule if options.dispatch == "case" else pro_rata
    return scheduled_point(grid, scheduler, options.power_flow, netting)
