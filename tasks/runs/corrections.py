"""Results that a release corrected, so that an older run's differences can be put in words."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from packaging.version import Version

from gridtoll.models.grid.network import Network
from gridtoll.models.support.options import PointOptions
from gridtoll.tasks.runs.stored import Run
from gridtoll.tasks.study.case import Case


@dataclass(frozen=True)
class Suspect:
    """An older run, and its study as this release reads it; no cases if it now refuses it."""

    run: Run
    cases: Sequence[Case]

    @property
    def source(self) -> str:
        return self.run.manifest["study"].get("network", {}).get("source", "").lower()

    def network_has(self, test: Callable[[Network], Any]) -> bool:
        return any(np.any(test(case.grids[""].network)) for case in self.cases)

    def point_has(self, test: Callable[[PointOptions], bool]) -> bool:
        plans = (case.plan for case in self.cases)
        return any(test(w) for plan in plans for w in (*plan.points, plan.expansion) if w)

    def facts(self) -> Iterator[dict[str, Any]]:
        summary = self.run.summary
        points = (
            summary["points"] if self.run.manifest["kind"] == "sweep" else [{"summary": summary}]
        )
        return (facts for point in points for facts in point["summary"].values())

    @property
    def has_snapshots(self) -> bool:
        return any(len(grid.snapshots) > 1 for case in self.cases for grid in case.grids.values())

    @property
    def grows(self) -> bool:
        return any(case.study.demand.growth for case in self.cases)

    @property
    def billed_a_generator_as_a_demand(self) -> bool:
        users = self.run.tables.get("injections")
        taking = [] if users is None else users.user[users.side == "demand"].tolist()
        return self.network_has(lambda n: np.isin(n.units.id[n.slack_units], taking))


@dataclass(frozen=True)
class Correction:
    version: str
    """The first release with the right result."""
    name: str
    about: str
    may_affect: Callable[[Suspect], bool]


def _economic(where: PointOptions) -> bool:
    return where.dispatch == "economic"


CORRECTIONS = (
    Correction(
        "0.2.0", "hour by hour",
        "counterflow rules, contracts' shares and losses now apply in each snapshot, and not to "
        "the year's average",
        lambda s: s.has_snapshots,
    ),
    Correction(
        "0.2.0", "balance",
        "a slack generator no longer falls below 0 MW and pays as a demand",
        lambda s: s.billed_a_generator_as_a_demand,
    ),
    Correction(
        "0.2.0", "dispatchable loads",
        "a generator that can only take power now keeps its MW, and scales and grows as a demand",
        lambda s: s.network_has(lambda n: n.units.is_dispatchable_load),
    ),
    Correction(
        "0.2.0", "HVDC links",
        "the two ends of a link now move together",
        lambda s: s.network_has(lambda n: n.is_link_end),
    ),
    Correction(
        "0.2.0", "growth",
        "power now grows only in the snapshots in which it is taken",
        lambda s: s.grows and s.point_has(lambda w: bool(w.snapshots)),
    ),
    Correction(
        "0.2.0", "pro-rata with netting",
        "fixed generators and negative demands are no longer turned down",
        lambda s: s.point_has(lambda w: w.dispatch == "pro-rata" and bool(w.netting)),
    ),
    Correction(
        "0.2.0", "AC flow",
        "a collapsed or otherwise unphysical solution is no longer accepted",
        lambda s: s.point_has(lambda w: w.power_flow == "ac"),
    ),
    Correction(
        "0.2.0", "markets",
        "the DC dispatch now keeps to angle limits, takes equal offers in the order of their "
        "names, and publishes no price that nothing determines",
        lambda s: s.point_has(_economic),
    ),
    Correction(
        "0.2.0", "phase shifters' rents",
        "a rent now includes the flow that phase shifters cause",
        lambda s: "rents" in s.run.tables and s.network_has(lambda n: n.branches.shift_deg),
    ),
    Correction(
        "0.2.0", "PSS/E files",
        "records that were dropped or misread now count, among them switching devices, DC lines' "
        "set points, correction tables and switched shunts; and the file's areas, owners and "
        "lengths are now used",
        lambda s: s.source.endswith((".raw", ".rawx")),
    ),
    Correction(
        "0.2.0", "tiny reactances",
        "DC flows are now exact where a reactance is next to zero",
        lambda s: s.network_has(lambda n: (abs(n.branches.x_pu) < 1e-9) & (n.branches.x_pu != 0)),
    ),
    Correction(
        "0.2.0", "workbook cells",
        "a formula that was never calculated no longer counts as 0, nor an error value as a name",
        lambda s: not s.cases and any(".xls" in name.lower() for name in s.run.manifest["inputs"]),
    ),
    Correction(
        "0.2.0", "per cent in headers",
        "a column with a header like demand_scale (%) is now divided by 100",
        lambda s: any('is in "%"' in note for case in s.cases for note in case.notes),
    ),
    Correction(
        "0.2.0", "CGMES and UCTE",
        "the declared slack, solved taps, equipment that the importer dropped, open-ended lines "
        "and tie lines now count as the files state them",
        lambda s: s.source.endswith((".zip", ".uct", ".ucte"))
        or any(name.lower().endswith(".xml") for case in s.cases for name in case.inputs.files),
    ),
    Correction(
        "0.2.0", "MATPOWER fields",
        "DC grids, storage and switches are no longer skipped",
        lambda s: s.source.endswith((".m", ".mat"))
        and any(note.startswith(("Storage stays", "Buses that closed", "The losses of DC grids"))
                for case in s.cases for note in case.notes),
    ),
    Correction(
        "0.2.0", "pandapower fields",
        "controllable, max_loading_percent, exports to external grids, flexible loads and the "
        "saved options, such as a distributed slack, now count",
        lambda s: s.source.endswith(".json") or s.source.startswith("pandapower:"),
    ),
    Correction(
        "0.2.0", "BTTA's search",
        "where the bounds bind, the local search can reach another optimum than before, above all "
        "at a sweep's points",
        lambda s: any(each.get("region") == "coupled" for each in s.facts()),
    ),
    Correction(
        "0.2.0", "unfinished solves",
        "a solve that was interrupted or ran out of time is no longer taken for a finished one",
        lambda s: any("problem" in each or each.get("timed_out") for each in s.facts()),
    ),
)  # fmt: skip


def made_by(run: Run) -> str:
    return run.manifest["environment"]["gridtoll"]


def made_before(run: Run, version: str) -> bool:
    return Version(made_by(run)) < Version(version)


def corrections_since(run: Run, cases: Sequence[Case]) -> list[str]:
    """A line for each later correction that can bear on this run."""
    suspect = Suspect(run, cases)
    found = [
        f'correction "{each.name}" in gridtoll {each.version}: {each.about}.'
        for each in CORRECTIONS
        if made_before(run, each.version) and each.may_affect(suspect)
    ]
    lead = (
        f"This run was made by gridtoll {made_by(run)}, and these corrections since then can "
        'change it. "Upgrading" in the manual says what to redo.'
    )
    return [lead, *found] if found else []
