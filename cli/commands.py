"""A function for each command. Each imports only what it needs."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from gridtoll.cli.printing import progress, say, table

_LINES_SHOWN = 12


def _settings(arguments: Namespace) -> dict[str, Any]:
    from gridtoll.tasks.study.draft import parse_setting

    return dict(map(parse_setting, arguments.set))


def _out(arguments: Namespace) -> Path:
    return Path(arguments.out).expanduser().absolute()


def _publish(pipeline: str, arguments: Namespace) -> None:
    from gridtoll.flows.launch import launch
    from gridtoll.flows.request import Request
    from gridtoll.tasks.report.headline import checks_line, headline_tables, title
    from gridtoll.tasks.study.draft import find_study

    draft = find_study(arguments.study).set(_settings(arguments))
    cluster = arguments.workers, arguments.scheduler
    request = Request(pipeline, draft, _out(arguments), not arguments.no_cache, *cluster)
    for published in launch(request, not arguments.direct, progress):
        say(f"\n{title(published.manifest)}\n")
        for each in headline_tables(published.tables, published.summary, published.manifest):
            say(each.caption)
            table(each.headers, each.rows, each.texts)
            say()
        for note in published.notes:
            say(f"Note: {note}")
        say(f"{checks_line(published.manifest)} Digest {published.digest}")
        print(published.folder)


def run(arguments: Namespace) -> None:
    _publish("cycle", arguments)


def sweep(arguments: Namespace) -> None:
    _publish("sweep", arguments)


def check(arguments: Namespace) -> None:
    from gridtoll.flows.launch import validate_all
    from gridtoll.tasks.study.draft import find_study

    cases = validate_all(find_study(arguments.study).set(_settings(arguments)))
    for note in dict.fromkeys(note for case in cases for note in case.notes):
        say(f"Note: {note}")
    case = cases[0]
    grid = case.grid(case.study.operating_point)
    network = grid.network
    counts = {
        "buses": len(network.buses),
        "branches": len(network.branches),
        "generators": network.units.is_generator.sum(),
        "demands": (~network.units.is_generator).sum(),
        "contracts": len(grid.contracts),
        "snapshots": len(grid.snapshots) * (len(grid.snapshots) > 1),
    }
    say(
        f"{case.study.name} is valid: "
        + ", ".join(f"{n:,} {what}" for what, n in counts.items() if n)
        + "."
    )


def init(arguments: Namespace) -> None:
    from gridtoll.tasks.study.starter import write_starter

    path = write_starter(Path(arguments.dir).expanduser(), arguments.example, arguments.network)
    say(f'Edit the study, then try "gridtoll check" and "gridtoll run" on its folder.\n{path}')


def methods(arguments: Namespace) -> None:
    from gridtoll.models.methods.registry import METHODS

    for kind, method in METHODS.items():
        say(f"{kind:<19}{method.summary}")


def examples(arguments: Namespace) -> None:
    from gridtoll.tasks.study import examples

    for name, example in examples.examples().items():
        say(f"{name:<20}{example.summary}")


def runs(arguments: Namespace) -> None:
    from gridtoll.tasks.runs.stored import published_runs

    found = published_runs(_out(arguments))
    if not found:
        say(f"Nothing has been published in {_out(arguments)}.")
    for each in found:
        manifest, study = each.manifest, each.manifest["study"]
        when = manifest["created"][:16].replace("T", " ")
        say(
            f"{when} UTC  {manifest['kind']}  {study['name']}  {study.get('year', '-')}  "
            f"{each.folder}"
        )


def verify(arguments: Namespace) -> None:
    from gridtoll.tasks.runs.stored import open_run
    from gridtoll.tasks.runs.verify import verify_run

    opened = open_run(arguments.run)
    checks = verify_run(opened, arguments.digest)
    say(
        f"All {len(opened.manifest['files'])} files are as published, and all {len(checks)} "
        "checks pass."
    )
    say(f"{'The digest matches' if arguments.digest else 'The digest is'}:\n{opened.digest}")


def rerun(arguments: Namespace) -> None:
    from gridtoll.flows.launch import launch_rerun
    from gridtoll.tasks.runs.compare import TOLERANCE
    from gridtoll.tasks.runs.stored import open_run

    opened = open_run(arguments.run)
    for remark in launch_rerun(opened, not arguments.direct, progress) or [
        "The environment is the same."
    ]:
        say(remark)
    say(
        f"The run is reproduced: all {len(opened.tables)} tables agree within {TOLERANCE:g} of "
        "their largest values."
    )


def explain(arguments: Namespace) -> None:
    from gridtoll import api
    from gridtoll.tasks.report.headline import figure

    currency = api.open_run(arguments.run).manifest["study"]["currency"]
    lines = api.explain(arguments.run, arguments.user)
    for (method, user, side), bill in lines.groupby(["method", "user", "side"], sort=False):
        used, rest = bill[bill["item"] == "usage"], bill[bill["item"] != "usage"]
        shown = used if arguments.all else used[:_LINES_SHOWN]
        rows = [
            (
                f"branch {row.branch}",
                row.ledger,
                figure(row.usage_mw),
                figure(row.rate),
                f"{row.charge:,.2f}",
            )
            for row in shown.itertuples()
        ]
        totals = (
            {f"{len(used) - len(shown)} other branches": used.charge[len(shown) :].sum()}
            if len(shown) < len(used)
            else {}
        )
        totals |= {
            f"{row.item} of branch {row.branch}" if row.branch else row.item: row.charge
            for row in rest.itertuples()
            if row.item != "rounding" or abs(row.charge) >= 0.005
        }
        rows += [
            (item, "", "", "", f"{charge:,.2f}")
            for item, charge in (totals | {"total": bill.charge.sum()}).items()
        ]
        say(f"\n{method}: {side} {user}")
        table(
            ["item", "ledger", "usage MW", "rate", currency + "/h" * (method == "congestion")],
            rows,
            texts=2,
        )


def diff(arguments: Namespace) -> None:
    from gridtoll import api
    from gridtoll.tasks.report.headline import figure

    found = api.diff(arguments.first, arguments.second)
    for kind, changes in ("study", found.study), ("environment", found.environment):
        for key, (old, new) in changes.items():
            say(
                f"{kind}: {key}: {'not set' if old is None else old} -> "
                f"{'not set' if new is None else new}"
            )
    for name, (old, new) in found.inputs.items():
        say(f"input: {name} {'added' if old is None else 'removed' if new is None else 'changed'}")
    if not (found.study or found.inputs):
        say("The study and its inputs are the same.")
    moved = found.tariffs.dropna(subset="change")
    say(f"{len(moved):,} tariffs moved; {len(found.tariffs) - len(moved):,} are in one run only.")
    if len(moved):
        rows = (
            (
                row.method,
                row.user,
                row.side,
                *map(figure, (row.tariff_before, row.tariff_after, row.change)),
            )
            for row in moved[:_LINES_SHOWN].itertuples()
        )
        table(["method", "user", "side", "before", "after", "change"], rows, texts=3)


def report(arguments: Namespace) -> None:
    from gridtoll import api

    print(api.report(arguments.run, arguments.out))


def schedule(arguments: Namespace) -> None:
    from gridtoll.flows.launch import serve

    def tell(address: str) -> None:
        print(
            f'Serving "{arguments.cron}" ({arguments.timezone}) on {address}. Ctrl-C stops it.',
            flush=True,
        )

    serve(
        arguments.study,
        _out(arguments),
        _settings(arguments),
        arguments.cron,
        arguments.timezone,
        tell,
    )
