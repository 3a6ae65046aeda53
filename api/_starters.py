"""What the command line needs before any library is loaded. Each imports only what it uses."""

from pathlib import Path

from gridtoll.tasks.runs.checker import ready_in_advance as ready_in_advance


def solver_left_running() -> bool:
    from gridtoll.models.solvers.interrupts import solver_left_running

    return solver_left_running()


def methods() -> dict[str, str]:
    from gridtoll.models.methods.registry import METHODS

    return {kind: method.summary for kind, method in METHODS.items()}


def examples() -> dict[str, str]:
    from gridtoll.tasks.study.examples import examples

    return {name: example.summary for name, example in examples().items()}


def init(folder: str, example: str | None, network: str | None) -> Path:
    from gridtoll.tasks.study.starter import write_starter

    return write_starter(Path(folder).expanduser(), example, network)
