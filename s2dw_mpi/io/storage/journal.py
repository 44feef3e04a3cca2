"""The record, beside a partial file, of the depths that are safely in it. Only the root uses it."""

import json
import os
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from s2dw_mpi.errors import S2dwError

from .claims import sync
from .fingerprints import same_fingerprint
from .rows import Extent

LONGEST_QUOTED = 40  # Characters. A longer value is a checksum, which would tell the user nothing.


def append_line(path: Path, entry: object) -> None:
    """Adds a line of JSON to a file, and waits until it is on disk.

    The line break comes first, so that it closes any line that a kill cut short.
    """
    with path.open("a") as file:
        file.write("\n" + json.dumps(entry))
        file.flush()
        os.fsync(file.fileno())


def read_lines(path: Path) -> list[Any]:
    """Returns the entries that `append_line` wrote, without any that were cut short."""
    entries = []
    for line in path.read_bytes().splitlines():
        with suppress(ValueError):
            entries.append(json.loads(line))
    return entries


def require_same_job(state: Path, earlier: dict[str, Any], job: dict[str, Any]) -> None:
    """Refuses to resume another job's work.

    Args:
        state: The file or folder that holds the work, for the message.
        earlier: The settings that were recorded with it.
        job: The settings of this run. A list among them is the fingerprint of a signal.

    Raises:
        S2dwError: With the first setting that differs.
    """
    as_recorded = json.loads(json.dumps(job))
    for name, value in as_recorded.items():
        earlier_value = earlier.get(name)
        values = ""
        if isinstance(earlier_value, list) and isinstance(value, list):
            is_same = same_fingerprint(earlier_value, value)
        else:
            is_same = earlier_value == value
            if len(str(value)) <= LONGEST_QUOTED:
                values = f" ({earlier_value}, now {value})"
        if not is_same:
            raise S2dwError(
                f"cannot resume {state}: it was begun with a different {name}{values}; "
                "repeat the first command, or leave out `resume` to start afresh"
            )


class Journal:
    """Lines of JSON that are only ever appended: the job, and then each depth once it is on disk.

    Args:
        partial: The partial file that the journal describes.
    """

    def __init__(self, partial: Path) -> None:
        self.partial = partial
        self.path = partial.with_name(partial.name + ".json")

    def start(self, job: dict[str, Any], extents: dict[int, Extent]) -> None:
        """Records the job's settings, and where each depth will lie in the partial file."""
        sync(self.partial)
        places = {depth: asdict(extent) for depth, extent in extents.items()}
        append_line(self.path, {"job": job, "extents": places})

    def record(self, depth: int, checksum: str) -> None:
        """Records that a depth is on disk."""
        append_line(self.path, {"depth": depth, "checksum": checksum})

    def remove(self) -> None:
        """Removes the journal, if there is one."""
        self.path.unlink(missing_ok=True)

    def recall(self, job: dict[str, Any]) -> tuple[dict[int, Extent], dict[int, str]]:
        """Reads what an earlier run of this job has done.

        Returns:
            The extent of every depth, and the checksum of each finished one. Both are empty if
            there is nothing to resume.

        Raises:
            S2dwError: If the finished depths are those of another job.
        """
        lines = read_lines(self.path) if self.path.exists() else []
        try:
            earlier = lines[0]["job"]
            places = lines[0]["extents"]
            extents = {int(depth): Extent(**place) for depth, place in places.items()}
            finished = {line["depth"]: line["checksum"] for line in lines[1:]}
        except (LookupError, TypeError):
            return {}, {}
        if not finished or not self.partial.stat().st_size:
            return {}, {}
        if isinstance(earlier.get("input"), str):
            raise S2dwError(
                f"cannot resume {self.partial}: release 1.0 began it, and recorded its input in "
                "another way; finish it with that release, or leave out `resume` to start afresh"
            )
        require_same_job(self.partial, earlier, job)
        return extents, finished
