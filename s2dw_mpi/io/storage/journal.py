"""The record, beside a partial file, of the depths that are safely in it. Root only."""

import json
import os
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from s2dw_mpi.errors import S2dwError

from .checksums import same_fingerprint
from .output import sync
from .rows import Extent


def append_line(path: Path, entry: object) -> None:
    """Begins with the line break, which closes any line that a kill cut short."""
    with path.open("a") as file:
        file.write("\n" + json.dumps(entry))
        file.flush()
        os.fsync(file.fileno())


def read_lines(path: Path) -> list[Any]:
    entries = []
    for line in path.read_bytes().splitlines():
        with suppress(ValueError):
            entries.append(json.loads(line))
    return entries


def require_same_job(state: Path, earlier: dict[str, Any], job: dict[str, Any]) -> None:
    """A list in a job is the fingerprint of a signal."""
    for name, value in json.loads(json.dumps(job)).items():
        then: Any = earlier.get(name)
        signals = isinstance(then, list) and isinstance(value, list)
        if not (same_fingerprint(then, value) if signals else then == value):
            values = "" if len(str(value)) > 40 or signals else f" ({then}, now {value})"
            raise S2dwError(
                f"cannot resume {state}: it was begun with a different {name}{values}; "
                "repeat the first command, or leave out --resume to start afresh"
            )


class Journal:
    """Lines of JSON, only ever appended: the job, then each depth once it is on disk."""

    def __init__(self, partial: Path) -> None:
        self.partial, self.path = partial, partial.with_name(partial.name + ".json")

    def start(self, job: dict[str, Any], extents: dict[int, Extent]) -> None:
        sync(self.partial)
        append_line(self.path, {"job": job, "extents": {j: asdict(e) for j, e in extents.items()}})

    def record(self, depth: int, checksum: str) -> None:
        append_line(self.path, {"depth": depth, "checksum": checksum})

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)

    def recall(self, job: dict[str, Any]) -> tuple[dict[int, Extent], dict[int, str]]:
        """The extents and the finished depths of an earlier run of this very job."""
        lines = read_lines(self.path) if self.path.exists() else []
        try:
            earlier = lines[0]["job"]
            extents = {int(j): Extent(**extent) for j, extent in lines[0]["extents"].items()}
            finished = {line["depth"]: line["checksum"] for line in lines[1:]}
        except (LookupError, TypeError):
            return {}, {}
        if not finished or not self.partial.stat().st_size:
            return {}, {}
        if isinstance(earlier.get("input"), str):
            raise S2dwError(
                f"cannot resume {self.partial}: release 1.0 began it, and recorded its input in "
                "another way; finish it with that release, or leave out --resume to start afresh"
            )
        require_same_job(self.partial, earlier, job)
        return extents, finished
