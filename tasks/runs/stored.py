"""A published run, opened from its folder."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from gridtoll.models.support.errors import CheckError, InputError

FORMAT_VERSION = 1
MANIFEST, DIGEST, SUMMARY = "manifest.json", "digest.txt", "summary.json"


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_tables(folder: Path) -> dict[str, pd.DataFrame]:
    return {path.stem: pd.read_parquet(path) for path in sorted(folder.glob("*.parquet"))}


def read_summary(folder: Path) -> dict[str, Any]:
    return json.loads((folder / SUMMARY).read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Run:
    folder: Path

    @cached_property
    def manifest(self) -> dict[str, Any]:
        path = self.folder / MANIFEST
        if not path.is_file():
            if (self.folder / DIGEST).is_file():
                raise CheckError(f"missing: {MANIFEST}")
            raise InputError(
                f'{self.folder} is no published run: it has no {MANIFEST}. "gridtoll runs" lists '
                "them."
            )
        try:
            manifest = json.loads(path.read_text(encoding="utf-8"))
            if manifest["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{self.folder} has run format {manifest['format_version']}, and this gridtoll "
                    f"reads formats up to {FORMAT_VERSION}. Install a newer gridtoll."
                )
            paths = [
                PurePosixPath(name) for name in (*manifest["files"], *manifest["inputs"].values())
            ]
            if any(name.is_absolute() or ".." in name.parts for name in paths):
                raise ValueError("it names a file outside the run")
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise CheckError(f"altered: {MANIFEST} cannot be read ({error})") from error
        return manifest

    @property
    def digest(self) -> str:
        """Of the manifest, which holds the hash of every other file."""
        return file_digest(self.folder / MANIFEST)

    @cached_property
    def summary(self) -> dict[str, Any]:
        return read_summary(self.folder)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        return read_tables(self.folder)

    @property
    def charges(self) -> pd.DataFrame:
        return self.tables["charges"]

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self.manifest["notes"])


def open_run(folder: "str | Path | Run") -> Run:
    run = Run(folder.folder if isinstance(folder, Run) else Path(folder).expanduser().absolute())
    run.manifest  # noqa: B018 - refuses what is no run, or too new
    return run


def published_runs(out: Path) -> list[Run]:
    """Oldest first. Folders that this release cannot open are passed over."""
    runs = []
    for path in out.glob(f"*/*/{MANIFEST}"):
        if path.parts[-3] != "rejected" and not path.parts[-3].startswith("."):
            try:
                runs.append(open_run(path.parent))
            except (InputError, CheckError):
                continue
    return sorted(runs, key=lambda run: run.manifest["created"])
