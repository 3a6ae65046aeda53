"""A function for each command. Each imports only what it needs."""

import math
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from gridtoll import api
from gridtoll.api import _starters
from gridtoll.cli.printing import printable, progress, say, table

_LINES_SHOWN = 12
_MOVES_SHOWN = 3


def _settings(arguments: Namespace) -> dict[str, Any]:
    from gridtoll.api._studies import parse_setting

    return dict(map(parse_setting, arguments.set))


def _opened(arguments: Namespace, asked: str) -> "api.Run":
    run = api.open_run(asked, out=arguments.published)
    if run.folder != Path(asked).expanduser().absolute():
        print(printable(f"{asked} is {run.folder}"), file=sys.stderr)
    return run


def _publish(arguments: Namespace) -> None:
    from gridtoll.api._audit import headline
    from gridtoll.api._studies import publish

    for published in publish(
        "cycle" if arguments.command == "run" else "sweep",
        arguments.study, _settings(arguments), arguments.out, not arguments.direct,
        not arguments.no_cache, arguments.workers, arguments.scheduler, progress,
    ):  # fmt: skip
        manifest = published.manifest
        say(f"\n{headline.title(manifest)}\n")
        for each in headline.headline_tables(published.tables, published.summary, manifest):
            say(each.caption)
            table(each.headers, each.rows, each.texts)
            say(f"{each.legend}\n" if each.legend else "")
        for note in published.notes:
            say(f"Note: {note}")
        say(f"{headline.checks_line(manifest)} Digest {published.digest}")
        print(published.folder)


run = sweep = _publish


def check(arguments: Namespace) -> None:
    from gridtoll.api._studies import survey

    name, notes, counts = survey(arguments.study, _settings(arguments))
    for note in notes:
        say(f"Note: {note}")
    say(f"{name} is valid: {', '.join(f'{n:,} {what}' for what, n in counts.items() if n)}.")


def quote(arguments: Namespace) -> None:
    from gridtoll.api._audit import headline
    from gridtoll.api._studies import priced_connection

    found = priced_connection(
        arguments.study, _settings(arguments), arguments.bus, arguments.generator,
        arguments.demand, arguments.technology, arguments.out, progress,
    )  # fmt: skip
    figure, money = headline.figure, headline.money
    say(f"\nThe connection would pay, in {found.currency} a year")
    columns = [
        ("billed MW", "mw", figure),
        ("per MW", "tariff", figure),
        ("charge", "charge", money),
    ]
    moved = [("before", "charge_before"), ("after", "charge_after"), ("change", "change")]
    if found.charges.loss_mw.any():
        columns.append(("losses, MWh", "loss_mwh", figure))
    if found.charges.loss_charge.any() or found.moves.loss_change.any():
        columns.append(("losses, billed apart", "loss_charge", money))
        moved.append(("change in losses", "loss_change"))
    rows = [
        (row.method, row.bus, *(shown(getattr(row, column)) for _, column, shown in columns))
        for _, own in found.charges.groupby("method", sort=False)
        for row in own.itertuples()
    ]
    table(["method", "bus", *(header for header, *_ in columns)], rows, texts=2)
    say("\nThe other bills that would move most")
    moves = found.moves.groupby(["method", "bus"]).head(_MOVES_SHOWN)
    rows = [
        (method, row.bus, row.user, row.side, *(money(getattr(row, name)) for _, name in moved))
        for method in found.charges.method.unique()
        for row in moves[moves.method == method].itertuples()
    ]
    table(["method", "bus", "user", "side", *(header for header, _ in moved)], rows, texts=4)
    say()
    for note in found.notes:
        say(f"Note: {note}")


def init(arguments: Namespace) -> None:
    path = _starters.init(arguments.dir, arguments.example, arguments.network)
    say(f'Edit the study, then try "gridtoll check" and "gridtoll run" on its folder.\n{path}')


def methods(arguments: Namespace) -> None:
    for kind, summary in _starters.methods().items():
        say(f"{kind:<24}{summary}")


def examples(arguments: Namespace) -> None:
    for name, summary in _starters.examples().items():
        say(f"{name:<20}{summary}")


def runs(arguments: Namespace) -> None:
    from gridtoll.api._runs import absolute

    if not (found := api.runs(arguments.out)):
        say(f"Nothing has been published in {absolute(arguments.out)}.")
    for each in found:
        manifest, study = each.manifest, each.manifest["study"]
        when = manifest["created"][:16].replace("T", " ")
        say(
            f"{when} UTC  {manifest['kind']}  {study['name']}  {study.get('year', '-')}  "
            f"{each.folder}"
        )


def verify(arguments: Namespace) -> None:
    from gridtoll.api._runs import count_checks, litter

    opened = _opened(arguments, arguments.run)
    checks, files = count_checks(opened, arguments.digest), len(opened.manifest["files"])
    for name in litter(opened):
        say(f"Note: {name} was left by the system or an office program, and is no part of the run.")
    say(f"All {files} files are as published, and all {checks} checks pass.")
    say(f"{'The digest matches' if arguments.digest else 'The digest is'}:\n{opened.digest}")


def rerun(arguments: Namespace) -> None:
    from gridtoll.api._audit import TOLERANCE
    from gridtoll.api._studies import recompute

    opened = _opened(arguments, arguments.run)
    for remark in recompute(opened, not arguments.direct, progress) or [
        "The environment is the same."
    ]:
        say(remark)
    say(
        f"The run is reproduced: all {len(opened.tables)} tables agree within {TOLERANCE:g} of "
        "their largest values."
    )


def explain(arguments: Namespace) -> None:
    from gridtoll.api._audit import headline

    opened = _opened(arguments, arguments.run)
    currency, lines = opened.manifest["study"]["currency"], api.explain(opened, arguments.user)
    for (method, user, side), bill in lines.groupby(["method", "user", "side"], sort=False):
        losses = bill[bill.loss_mwh.notna()]
        used, rest = bill[bill.rate.notna()], bill[bill.rate.isna()].drop(losses.index)
        shown = used if arguments.all or (used["item"] != "usage").any() else used[:_LINES_SHOWN]
        rows = [
            (
                f"branch {row.branch}" if row.item == "usage" else row.item,
                row.ledger,
                headline.figure(row.usage_mw),
                headline.figure(row.rate),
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
        for row in losses.itertuples():
            priced = "no price" if math.isnan(row.loss_charge) else f"{row.loss_charge:,.2f}"
            rows.append((f"losses of {row.loss_mwh:,.2f} MWh, billed apart", "", "", "", priced))
        say(f"\n{method}: {side} {user}")
        table(
            ["item", "ledger", "usage MW", "rate", currency + "/h" * (method == "congestion")],
            rows,
            texts=2,
        )


def diff(arguments: Namespace) -> None:
    from gridtoll.api._audit import headline

    found = api.diff(_opened(arguments, arguments.first), _opened(arguments, arguments.second))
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
                *map(headline.figure, (row.tariff_before, row.tariff_after, row.change)),
            )
            for row in moved[:_LINES_SHOWN].itertuples()
        )
        table(["method", "user", "side", "before", "after", "change"], rows, texts=3)


def report(arguments: Namespace) -> None:
    print(api.report(_opened(arguments, arguments.run), arguments.out))


def schedule(arguments: Namespace) -> None:
    from gridtoll.api._studies import serve

    def tell(address: str) -> None:
        print(
            f'Serving "{arguments.cron}" ({arguments.timezone}) on {address}. Ctrl-C stops it.',
            flush=True,
        )

    settings = _settings(arguments)
    serve(arguments.study, settings, arguments.out, arguments.cron, arguments.timezone, tell)
