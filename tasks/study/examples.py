"""The studies that ship with gridtoll."""

from dataclasses import dataclass
from pathlib import Path

import gridtoll.examples

STUDY_FILE = "study.toml"


@dataclass(frozen=True)
class Example:
    folder: Path

    @property
    def summary(self) -> str:
        """The first sentence of its opening comment."""
        lines = (self.folder / STUDY_FILE).read_text(encoding="utf-8").splitlines()
        comment = " ".join(line.removeprefix("# ") for line in lines if line.startswith("#"))
        return comment.split(". ")[0].rstrip(".")


def examples() -> dict[str, Example]:
    root = Path(gridtoll.examples.__file__).parent
    return {path.parent.name: Example(path.parent) for path in sorted(root.glob(f"*/{STUDY_FILE}"))}
