"""Which skies a resumed run keeps, and why it measures a finished one again."""

from collections.abc import Sequence
from typing import Any

from s2dw_mpi.io import TaskLog, checksum_of
from s2dw_mpi.parallel import Ranks

from .members import Member
from .notes import Note


class LogEntry:
    """One sky's place in the log. All the ranks that hold the sky make the same calls.

    Its result is noted under what was read, so a copy is recognised, and an edited one is not.
    What was read is noted under the name of its input, so that a change can be explained.
    """

    def __init__(self, log: TaskLog, member: Member, signals: Sequence[Any], mask: Any) -> None:
        self._log = log
        self._ranks = Ranks(signals[0].comm)
        values = [f"{checksum_of(signal)} in {signal.metadata.get('units')}" for signal in signals]
        self._checksums = {
            "input": ", ".join(values),
            "mask": None if mask is None else checksum_of(mask),
        }
        self._result_key = "{input}, masked by {mask}".format(**self._checksums)
        self._input_key = f"input {member.name}"
        if member.steps:
            # A step may have no label, so it goes by its values, and an edited one seems new.
            self._input_key += f", step {self._checksums['input']}"

    def resumed(self) -> Note | None:
        """What an earlier run measured of the same values and mask, if anything."""
        note: Note | None = self._log.result(self._result_key)
        return None if note is None else note | {"is_resumed": True}

    def record(self, note: Note) -> Note:
        """Logs a new result, and returns it with what has "changed" since an earlier run."""

        def write() -> None:
            self._log.note(self._result_key, note)
            self._log.note(self._input_key, self._checksums)

        earlier = self._log.result(self._input_key) or self._checksums
        self._ranks.on_root(write)
        changed = [what for what, checksum in self._checksums.items() if checksum != earlier[what]]
        return note | {"changed": changed}


def warn_of_changes(ranks: Ranks, names: Sequence[str], notes: Sequence[Note]) -> None:
    for what in ("input", "mask"):
        pairs = zip(names, notes, strict=True)
        changed = [name for name, note in pairs if what in note.get("changed", ())]
        if changed:
            ranks.warn(
                f"the {what} has changed for {len(changed)} of the maps that an earlier run had "
                f"finished, beginning with {changed[0]}, so they were measured again"
            )
