"""Holds PyPSA's files to PyPSA's own optimiser, which must be installed."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from gridtoll.models.dispatch.choice import operating_point
from gridtoll.models.flow.point import OperatingPoint
from gridtoll.models.support.quiet import quietly
from gridtoll.tasks.study.case import load_case
from gridtoll.tasks.study.draft import find_study


def _point(path: Path) -> OperatingPoint:
    case = load_case(find_study(str(path)))
    (where,) = case.plan.points
    return operating_point(case.grid(where), where)


def _optimised(network: Any) -> Any:
    if (status := network.optimize(log_to_console=False)) != ("ok", "optimal"):
        raise RuntimeError(f"PyPSA ended with {status}")
    return network


def _hour_by_hour(network: Any) -> Any:
    """Without what links the hours, which our dispatch leaves out."""
    network.remove("StorageUnit", network.storage_units.index)
    network.remove("GlobalConstraint", network.global_constraints.index)
    network.generators["p_nom_extendable"] = network.links["p_nom_extendable"] = False
    network.lines["s_nom_extendable"] = False
    return network


def pypsa_gaps(path: Path) -> dict[str, float]:
    """The largest gaps in MW once PyPSA has solved the file, and in money if we dispatch it."""
    import pypsa

    with quietly("pypsa", "linopy"), tempfile.TemporaryDirectory() as folder:
        solved = _optimised(pypsa.Network(path))
        solved.export_to_netcdf(saved := Path(folder) / "solved.nc")
        flows = np.vstack([batch().flow_mw for batch in _point(saved).batches])
        plain = _optimised(_hour_by_hour(pypsa.Network(path)))
    theirs = np.hstack([solved.lines_t.p0, solved.transformers_t.p0])
    ours = _point(path)
    prices = np.vstack([batch().price for batch in ours.batches])
    return {
        "MW from the flows of PyPSA's solution": float(np.abs(flows - theirs).max()),
        "an hour from its cost": abs(ours.facts["cost"] - plain.objective / ours.hours),
        "a MWh from its prices": float(
            np.abs(prices - plain.buses_t.marginal_price).max(axis=None)
        ),
    }
