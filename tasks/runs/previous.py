"""Finds last year's run, and the next year that has none."""

from pathlib import Path
from typing import Any

from gridtoll.models.support.errors import InputError
from gridtoll.models.support.options import BillingOptions
from gridtoll.tasks.runs.stored import Run, open_run, published_runs
from gridtoll.tasks.runs.verify import verify_files
from gridtoll.tasks.study.case import Case
from gridtoll.tasks.study.draft import Draft
from gridtoll.tasks.study.last_year import PREVIOUS_BUS_TARIFFS, envelope_of

PREVIOUS_CHARGES = "previous-run/charges.parquet"
"""Among a run's inputs, so that a rerun needs no other folder."""


def _cycles(out: Path, name: str) -> dict[int, Run]:
    """The latest run of each year."""
    studies = (
        (run, run.manifest["study"])
        for run in published_runs(out)
        if run.manifest["kind"] == "cycle"
    )
    return {
        study["year"]: run for run, study in studies if study["name"] == name and "year" in study
    }


def _needed_by(case: Case) -> list[str]:
    """The keys with which last year's run shapes this year's tariffs."""
    plans = case.plan.methods.items()
    keys = [f"methods.{label}.envelope" for label, p in plans if envelope_of(p.options) is True]
    return ["annual.max_change"] * (case.study.annual.max_change is not None) + keys


def may_have_previous(case: Case) -> bool:
    return case.study.year is not None or case.study.annual.previous is not None


def _previous(case: Case, out: Path | None) -> Run | None:
    study, root = case.study, case.inputs.root
    if study.annual.previous is not None and root is not None:
        return open_run(root / Path(study.annual.previous).expanduser())
    if study.year is None:
        return None
    earlier = [int(year) for year in study.years if int(year) < study.year]
    year = max(earlier, default=study.year - 1)
    run = None if out is None else _cycles(out, study.name).get(year)
    if run is None and earlier and (keys := _needed_by(case)):
        raise InputError(
            f"{keys[0]} needs the run of {year}, and none is published. "
            "Run that year first, or name its folder in annual.previous."
        )
    return run


def attach_previous(case: Case, out: Path | None) -> dict[str, Any] | None:
    """Adds the previous tariffs to the case's inputs, and returns what the manifest says of
    them."""
    for name in PREVIOUS_CHARGES, PREVIOUS_BUS_TARIFFS:
        case.inputs.files.pop(name, None)
    if not case.plan.methods or (run := _previous(case, out)) is None:
        return None
    verify_files(run)
    manifest = run.manifest
    if manifest["kind"] != "cycle" or "charges.parquet" not in manifest["files"]:
        raise InputError(
            f"{run.folder} has no year's charges to compare with. Name another run in "
            "annual.previous."
        )
    if manifest["study"]["currency"] != case.study.currency:
        raise InputError(
            f"The previous run, {run.folder}, is in {manifest['study']['currency']}. Use the same "
            "currency."
        )
    billing = BillingOptions(**manifest["study"].get("billing", {}))
    if _needed_by(case) and billing != case.study.billing:
        raise InputError(
            f'The previous run, {run.folder}, bills generators by "{billing.generators}" and '
            f'demands by "{billing.demands}", so its tariffs are for other MW and cannot cap '
            "these. Use the same [billing], or run that year again with this one."
        )
    case.inputs.files[PREVIOUS_CHARGES] = (run.folder / "charges.parquet").read_bytes()
    enveloped = any(envelope_of(plan.options) is True for plan in case.plan.methods.values())
    if enveloped and (name := "bus_tariffs.parquet") in manifest["files"]:
        case.inputs.files[PREVIOUS_BUS_TARIFFS] = (run.folder / name).read_bytes()
    return {
        "run_id": manifest["run_id"],
        "year": manifest["study"].get("year"),
        "digest": run.digest,
    }


def next_year(draft: Draft, out: Path) -> Draft | None:
    """A study without a list of years is always due."""
    years = draft.each_year()
    if years == [draft]:
        return draft
    done = _cycles(out, str(draft.keys["name"]))
    return next((each for each in years if each.keys["year"] not in done), None)
