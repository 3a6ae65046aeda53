"""gridtoll's public interface. Everything else under `gridtoll` may change between releases.

A `study` is a study file, its folder, an example's name, a network file, or a network of
pandapower or PyPSA.
`settings` maps dotted study keys to values, as --set does; None removes a key.
"""

import importlib as _importlib
import typing as _typing

from gridtoll.models.support.errors import CheckError, GridtollError, InputError, NoSolutionError

__all__ = [
    "CheckError", "Difference", "GridtollError", "InputError", "NoSolutionError", "Quote",
    "Results", "Run", "allocate", "check", "diff", "explain", "open_run", "quote", "report",
    "rerun", "run", "runs", "schedule", "sweep", "verify",
]  # fmt: skip

if _typing.TYPE_CHECKING:
    from gridtoll.api._audit import Difference, diff, explain, report
    from gridtoll.api._runs import Results, Run, open_run, runs, verify
    from gridtoll.api._studies import Quote, allocate, check, quote, rerun, run, schedule, sweep
else:

    def __getattr__(name: str) -> object:
        """Each part is imported at its first use, which keeps light commands quick."""
        for part in ("_runs", "_audit", "_studies") * (name in __all__):
            if hasattr(module := _importlib.import_module(f"{__name__}.{part}"), name):
                return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
