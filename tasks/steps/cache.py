"""Results by the content of all that made them: data, options, code and library versions."""

import contextlib
import dataclasses
import hashlib
import io
import json
import uuid
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel

from gridtoll.models.support.batches import report
from gridtoll.models.support.result import Result, stacked
from gridtoll.tasks.runs.environment import environment

FOLDER = ".cache"


def _feed(digest: Any, item: Any) -> None:
    digest.update(f"<{type(item).__name__}>".encode())
    if isinstance(item, np.ndarray):
        digest.update(f"{item.dtype}{item.shape}".encode())
        digest.update(repr(item.tolist()).encode() if item.dtype == object else item.tobytes())
    elif dataclasses.is_dataclass(item):
        _feed(digest, [getattr(item, field.name) for field in dataclasses.fields(item)])
    elif isinstance(item, dict):
        _feed(digest, list(item.items()))
    elif isinstance(item, list | tuple):
        digest.update(str(len(item)).encode())
        for part in item:
            _feed(digest, part)
    elif isinstance(item, bytes):
        digest.update(hashlib.sha256(item).digest())
    elif item is None or isinstance(item, BaseModel | str | int | float):
        digest.update(repr(item).encode())
    else:
        raise TypeError(f"{type(item)} has no stable content")


def content_key(*parts: Any) -> str:
    digest = hashlib.sha256()
    _feed(digest, (environment(), parts))
    return digest.hexdigest()


def _packed(result: Result) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(
            "result.json", json.dumps([list(result.tables), result.summary, result.notes])
        )
        for name, table in result.tables.items():
            written = io.BytesIO()
            pq.write_table(pa.table(dict(stacked([table]))), written)
            archive.writestr(name, written.getvalue())
    return packed.getvalue()


def _unpacked(path: Path) -> Result:
    with zipfile.ZipFile(path) as archive:
        names, summary, notes = json.loads(archive.read("result.json"))
        tables = {name: pq.read_table(io.BytesIO(archive.read(name))) for name in names}
    columns = {
        name: {c: table[c].to_numpy() for c in table.column_names} for name, table in tables.items()
    }
    return Result(dict(columns), summary, tuple(notes))


@dataclasses.dataclass(frozen=True)
class Cache:
    """With no folder it keeps nothing. A damaged entry is a miss, and a failed write no error."""

    folder: Path | None = None

    def get(self, key: str) -> Result | None:
        if self.folder is None:
            return None
        try:
            return _unpacked(self.folder / key)
        except (OSError, KeyError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def put(self, key: str, result: Result) -> None:
        # What a time limit cut short depends on the machine's load, and not on the key alone.
        if self.folder is None or result.summary.get("timed_out"):
            return
        partial = self.folder / f"{uuid.uuid4().hex}.partial"
        with contextlib.suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            try:
                partial.write_bytes(_packed(result))
                partial.replace(self.folder / key)
            finally:
                partial.unlink(missing_ok=True)

    def result(self, make: Callable[[], Result], *parts: Any) -> Result:
        if self.folder is None:
            return make()
        key = content_key(*parts)
        if (result := self.get(key)) is not None:
            report("from the cache")
            return result
        self.put(key, result := make())
        return result
