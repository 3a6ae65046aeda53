"""Reads other people's network files, and holds each to an independent reference.

    python -m benchmarks.grids FOLDER [PATTERN]

FOLDER has an index.csv with the columns file and format. PATTERN picks rows by either.
"""

import csv
import re
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import grids_psse
from benchmarks.grids_matpower import Equations
from benchmarks.grids_peers import (
    pandapower_gap_mw,
    powsybl_gap_mw,
    powsybl_grid,
    with_solved_injections,
)
from benchmarks.grids_psse import network_in
from benchmarks.grids_pypsa import pypsa_gaps
from gridtoll.models.flow.ac import ac_state
from gridtoll.models.flow.saved import saved_flows_mw
from gridtoll.models.flow.solve import balanced_voltages
from gridtoll.models.flow.state import State, dc_state
from gridtoll.models.grid.network import Network
from gridtoll.models.grid.scenario import Grid
from gridtoll.models.grid.schedule import Schedule
from gridtoll.models.support.errors import InputError, NoSolutionError

SAVED, PEER, REFUSED, FAILED = "own solution", "another reference", "refused", "FAILED"
SAVED_MW, SAVED_SHARE = 0.1, 2e-3
"""Of the largest flow. Files round their numbers, and solvers stop at a mismatch of 0.1 MW."""
PEER_MW = 0.01
RIGHTLY_REFUSED = {
    "case5_db.m": '"dcline 1 from" at buses "3" are cut off',
    "case5.raw": "CW is 0",
    "case7_tplgy.raw": "TYPE2 is 2 at both ends",
    "five_bus_nodeBreaker_rev35.raw": '"B5-L1".* are cut off',
    "twoSubstations_rev35.raw": "no branches or no generators",
    "two_terminal_dc_vsc_with_zero_resistance.raw": "no branches or no generators",
    "case7_tplgy.m": '"D7".* are cut off',
    "CGMES_v2.4.15_MicroGridTestConfiguration_BC_Assembled_v2": "boundary set .* is missing",
    "CGMES_v3.0_FullGrid-Merged_v3.0.2.zip": 'VsConverter "VSC_2"',
}
"""Each cause was looked up in the file. Any other refusal is a failure."""


@dataclass(frozen=True)
class Outcome:
    verdict: str
    detail: str


def _schedule(network: Network) -> Schedule:
    """With the plain slack that other tools use."""
    return replace(Grid.of(network), balance="slack").schedule()


def _dc_flow(network: Network) -> State:
    return dc_state(network, _schedule(network))


def _ac_flow(network: Network) -> State | None:
    with suppress(NoSolutionError):
        return ac_state(network, *balanced_voltages(network, _schedule(network)))
    return None


def _matpower(path: Path, network: Network, ac: State | None) -> dict[str, float]:
    equations = Equations.of(path)
    theirs = equations.dc_flows_mw()[: len(network.branches)]
    gaps = {"the matrices' DC flow": float(np.abs(_dc_flow(network).flow_mw[0] - theirs).max())}
    if ac is not None and ac.voltage_pu is not None and not network.bus_aliases:
        converters = network.buses.id[network.units.bus[network.is_link_end]].astype(float)
        gaps["their AC equations"] = equations.ac_mismatch_mva(ac.voltage_pu[0], converters)
    return gaps


def _pandapower(path: Path, network: Network, ac: State | None) -> dict[str, float]:
    return {"pandapower's AC flow": np.inf if ac is None else pandapower_gap_mw(path, ac)}


def _powsybl(grid: Any, network: Network, ac: State | None) -> dict[str, float]:
    if ac is None:
        return {"an AC solution": np.inf}
    gaps = {"PowSyBl's AC flow": powsybl_gap_mw(grid, network, ac)}
    # Its DC flow leaves out what shunts draw, and takes a tie line between two nominal voltages
    # by another approximation.
    if (network.branches.tap[network.branches.kind == "line"] == 1).all():
        bare = replace(network, buses=replace(network.buses, shunt_mw=0 * network.buses.shunt_mw))
        gaps["its DC flow"] = powsybl_gap_mw(grid, bare, _dc_flow(bare))
    return gaps


def _against_saved(network: Network, ac: State | None) -> Outcome:
    saved = saved_flows_mw(network)
    if ac is None or not np.nan_to_num(saved).any():
        return Outcome(FAILED, "no AC solution" if ac is None else "no saved solution")
    gap, largest = np.nanmax(np.abs(ac.flow_mw[0] - saved)), np.nanmax(np.abs(saved))
    close = gap < min(SAVED_MW, 0.01 * largest) + SAVED_SHARE * largest
    return Outcome(SAVED if close else FAILED, f"{gap:.2g} MW from its saved solution")


def _against_peer(saved: Outcome, gaps: dict[str, float]) -> Outcome:
    said = [saved.detail, *(f"{gap:.2g} MW from {reference}" for reference, gap in gaps.items())]
    return Outcome(PEER if all(gap < PEER_MW for gap in gaps.values()) else FAILED, "; ".join(said))


def _checked(peer: Callable[..., dict[str, float]], path: Path) -> Outcome:
    """A saved solution often belongs to another dispatch than the file's; a peer then decides."""
    network = network_in(path)
    saved = _against_saved(network, ac := _ac_flow(network))
    return saved if saved.verdict == SAVED else _against_peer(saved, peer(path, network, ac))


def _cgmes_or_ucte(path: Path) -> Outcome:
    network = network_in(path)
    if (saved := _against_saved(network, ac := _ac_flow(network))).verdict == SAVED:
        return saved
    grid = powsybl_grid(path)
    solved = with_solved_injections(grid, network)
    if (second := _against_saved(solved, _ac_flow(solved))).verdict == SAVED:
        return Outcome(SAVED, f"{saved.detail}; with the SV's injections {second.detail}")
    return _against_peer(saved, _powsybl(grid, network, ac))


def _psse(path: Path) -> Outcome:
    found = grids_psse.reference(path)
    verdict = SAVED if "saved" in found.against else PEER
    return Outcome(verdict if found.matches else FAILED, f"{found.against}: {found.detail}")


def _pypsa(path: Path) -> Outcome:
    if find_spec("pypsa") is None:
        network_in(path)
        return Outcome("not checked", "it is read; install pypsa for a reference")
    gaps = pypsa_gaps(path)
    said = "; ".join(f"{gap:.2g} {what}" for what, gap in gaps.items())
    return Outcome(PEER if max(gaps.values()) < PEER_MW else FAILED, said)


CHECKS: dict[str, Callable[[Path], Outcome]] = {
    "PyPSA": _pypsa,
    "MATPOWER": lambda path: _checked(_matpower, path),
    "pandapower": lambda path: _checked(_pandapower, path),
    "CGMES": _cgmes_or_ucte,
    "RAW": _psse,
    "UCTE": _cgmes_or_ucte,
}


def outcome_of(path: Path, kind: str) -> Outcome:
    if kind not in CHECKS:
        return Outcome("not checked", "there is no reference for this format")
    try:
        return CHECKS[kind](path)
    except InputError as error:
        expected = path.name in RIGHTLY_REFUSED and re.search(
            RIGHTLY_REFUSED[path.name], str(error)
        )
        return Outcome(REFUSED if expected else FAILED, error.problems[0])


def main(folder: Path, pattern: str = "") -> int:
    counts = Counter[tuple[str, str]]()
    with (folder / "index.csv").open(encoding="utf-8", newline="") as index:
        rows = [
            r for r in csv.DictReader(index) if re.search(pattern, f"{r['format']} {r['file']}")
        ]
    for row in rows:
        outcome = outcome_of(folder / row["file"], row["format"])
        counts[row["format"], outcome.verdict] += 1
        print(f"{row['file']}: {outcome.verdict}: {outcome.detail}", flush=True)
    for kind in dict.fromkeys(row["format"] for row in rows):
        found = (f"{count} {verdict}" for (of, verdict), count in counts.items() if of == kind)
        print(f"{kind}: {', '.join(found)}")
    return any(verdict == FAILED for _, verdict in counts)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), *sys.argv[2:3]))
