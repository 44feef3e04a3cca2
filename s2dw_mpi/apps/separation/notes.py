"""Keeps an ILC's finished steps on disk, so that a killed run can be resumed.

The steps are the fits of the channels, and each depth's weights and weighted sums. A step's files
are written first, and it is then entered in a `TaskLog`, so only whole steps are ever read back.
"""

import copy
import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import ArchiveFormat, PathLike, TaskLog, read_signal, write_signal
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, SkyMap

from .job import Job, fingerprint

LOG = logging.getLogger("s2dw_mpi")
PREFIX = "s2dw-ilc-"  # of every file that is written here, but for the log's own
# Raise the version whenever a step comes to mean something else, so that old notes are refused.
TABLES = ArchiveFormat("s2dw_mpi_ilc_notes", 1, "a finished step of an ILC")
# The fingerprints of one signal on different numbers of ranks agree to this share of its norm.
ROUNDING = 1e-12

Noted = TypeVar("Noted", DistributedAlm, SkyMap)
Tables = Mapping[str, Any]


class Notes:
    """The finished steps of one job, by name. Every rank makes the same calls.

    Without a folder it keeps nothing and recalls nothing. A step whose files are lost or damaged
    counts as unfinished.

    Args:
        folder: Where the steps are kept, or None.
        job: Describes the job. It is called only if there is a folder.
        comm: The communicator that the signals are spread over.
        resume: Keeps the steps of an earlier run of the same job.

    Raises:
        S2dwError: If another job is using the folder, or the run to be resumed was of another job.
    """

    def __init__(
        self, folder: PathLike | None, job: Callable[[], Job], comm: Comm, *, resume: bool
    ) -> None:
        self._folder = Path(folder) if folder else None
        self._ranks = Ranks(comm)
        self._context = ""
        record = {"version of the notes": str(TABLES.version), **job()} if folder else {}
        self._log = TaskLog(folder, record, comm, resume=resume)
        self._is_removed = False
        if resume and not folder:
            self._ranks.warn("`resume` is unused: there are no `notes`")
        if not resume:
            self._remove_files()

    @property
    def are_kept(self) -> bool:
        """Whether there is a folder, so that it is worth preparing a step to be noted."""
        return self._folder is not None

    def within(self, context: str) -> "Notes":
        """The same notes, for steps that recur. Their names then begin with the `context`."""
        notes = copy.copy(self)
        notes._context = f"{self._context}{context}, "  # noqa: SLF001
        return notes

    def alms(self, name: str, compute: Callable[[], list[DistributedAlm]]) -> list[DistributedAlm]:
        """Recalls a step's a_lm, or computes and notes them."""
        alms = self.recall_signals(name, DistributedAlm)
        if alms is not None:
            self.announce(name)
            return alms
        alms = compute()
        self.note_signals(name, alms)
        return alms

    def table(self, name: str, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """Recalls a small array that every rank holds, or computes and notes it."""
        tables = self.recall_tables(name)
        if tables is not None:
            return np.asarray(tables["table"])
        table = compute()
        self.note_tables(name, {"table": table})
        return table

    def note_signals(self, name: str, signals: Sequence[DistributedAlm | SkyMap]) -> None:
        """Each rank writes its own part of them. Their metadata are not kept."""
        if not self.are_kept:
            return
        entries = []
        for index, signal in enumerate(signals):
            with _unannounced():
                write_signal(signal, self._path_of(name, index, type(signal)), overwrite=True)
            entries.append({"spin": signal.spin, "fingerprint": fingerprint(signal)})
        self._enter(name, entries)

    def recall_signals(self, name: str, kind: type[Noted]) -> list[Noted] | None:
        """The a_lm or the maps of a step, or None if it is unfinished."""
        entries = self._log.result(self._context + name)
        if entries is None:
            return None
        signals = []
        for index, entry in enumerate(entries):
            options = {"input_kind": "alm", "spin": entry["spin"]} if kind is DistributedAlm else {}
            try:
                signal = read_signal(self._path_of(name, index, kind), self._ranks.comm, **options)
            except (S2dwError, OSError):
                signal = None
            if not isinstance(signal, kind) or not _has_fingerprint(signal, entry["fingerprint"]):
                self._warn_of_damage(name)
                return None
            signal.metadata = {}
            signals.append(signal)
        return signals

    def note_tables(self, name: str, tables: Tables) -> None:
        """The root writes its arrays."""
        if self.are_kept:
            TABLES.write(self._path(name, ".h5"), {}, tables, self._ranks.comm, overwrite=True)
            self._enter(name, list(tables))

    def recall_tables(self, name: str) -> Tables | None:
        """The arrays of a step on every rank, or None if it is unfinished."""
        if self._log.result(self._context + name) is None:
            return None
        try:
            _, tables = TABLES.read(self._path(name, ".h5"), self._ranks.comm)
        except (S2dwError, OSError):
            self._warn_of_damage(name)
            return None
        return tables

    def announce(self, name: str) -> None:
        """Tells the user that a step is not done again."""
        if self._ranks.is_root:
            LOG.info("kept from an earlier run: %s%s", self._context, name)

    @contextmanager
    def removed_if_refused(self) -> Iterator[None]:
        """For checks of the inputs. Notes of refused inputs would only block the mended job."""
        try:
            yield
        except S2dwError:
            self.remove()
            raise

    def remove(self) -> None:
        """Removes the notes, and the folder if nothing else is in it."""
        if self._is_removed:
            return  # The folder may be another job's by now.
        self._is_removed = True
        self._remove_files()
        self._log.discard()

    def _enter(self, name: str, result: Any) -> None:
        self._ranks.on_root(lambda: self._log.note(self._context + name, result))

    def _path(self, name: str, ending: str) -> Path:
        assert self._folder
        return self._folder / (PREFIX + re.sub(r"\W+", "-", self._context + name) + ending)

    def _path_of(self, name: str, index: int, kind: type) -> Path:
        """HDF5 records a map's grid, and does not hold a_lm."""
        return self._path(name, f".{index}.h5" if kind is SkyMap else f".{index}.npy")

    def _warn_of_damage(self, name: str) -> None:
        self._ranks.warn(
            f"a file in {self._folder} is lost or damaged, so this is done again: "
            f"{self._context}{name}"
        )

    def _remove_files(self) -> None:
        folder = self._folder
        if folder:
            self._ranks.on_root(lambda: _unlink_steps(folder))


@contextmanager
def _unannounced() -> Iterator[None]:
    """Keeps a file that is soon deleted out of the log of what was written."""

    def is_warning(record: logging.LogRecord) -> bool:
        return record.levelno > logging.INFO

    LOG.addFilter(is_warning)
    try:
        yield
    finally:
        LOG.removeFilter(is_warning)


def _unlink_steps(folder: Path) -> None:
    for path in folder.glob(f"{PREFIX}*"):
        path.unlink()


def _has_fingerprint(signal: DistributedAlm | SkyMap, expected: list[float]) -> bool:
    norm = expected[0]
    return np.allclose(fingerprint(signal), expected, rtol=0, atol=ROUNDING * norm)
