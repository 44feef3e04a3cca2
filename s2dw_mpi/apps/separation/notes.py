"""Keeps an ILC's finished steps on disk, so that a killed run can be resumed.

The steps are the fits of the channels, and each depth's weights and weighted sums. To *note* a step
is to store its results, and to *recall* it is to read them back. A step's files are written first,
and it is then entered in a `TaskLog`, so only whole steps are ever recalled.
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

from .fingerprints import fingerprint, has_fingerprint
from .job import Job

LOG = logging.getLogger("s2dw_mpi")
FILE_PREFIX = "s2dw-ilc-"  # of every file that is written here, but for the log's own
# Raise the version whenever a step comes to mean something else, so that old notes are refused.
TABLES_FORMAT = ArchiveFormat("s2dw_mpi_ilc_notes", 1, "a finished step of an ILC")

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
        self._name_prefix = ""
        record: Job = {}
        if folder:
            record = {"version of the notes": str(TABLES_FORMAT.version), **job()}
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
        notes._name_prefix = f"{self._name_prefix}{context}, "  # noqa: SLF001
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
        """Notes a step's a_lm or maps, without their metadata. Each rank writes its own part."""
        if not self.are_kept:
            return
        entries = []
        for index, signal in enumerate(signals):
            with _unannounced():
                write_signal(signal, self._signal_path(name, index, type(signal)), overwrite=True)
            entries.append({"spin": signal.spin, "fingerprint": fingerprint(signal)})
        self._enter(name, entries)

    def recall_signals(self, name: str, kind: type[Noted]) -> list[Noted] | None:
        """The a_lm or the maps of a step, or None if it is unfinished."""
        entries = self._log.result(self._name_prefix + name)
        if entries is None:
            return None
        signals = []
        for index, entry in enumerate(entries):
            options = {"input_kind": "alm", "spin": entry["spin"]} if kind is DistributedAlm else {}
            path = self._signal_path(name, index, kind)
            try:
                signal = read_signal(path, self._ranks.comm, **options)
            except (S2dwError, OSError):
                signal = None
            if not isinstance(signal, kind) or not has_fingerprint(signal, entry["fingerprint"]):
                self._warn_of_damage(name)
                return None
            signal.metadata = {}
            signals.append(signal)
        return signals

    def note_tables(self, name: str, tables: Tables) -> None:
        """Notes a step's arrays, as the root holds them."""
        if self.are_kept:
            path = self._path(name, ".h5")
            TABLES_FORMAT.write(path, {}, tables, self._ranks.comm, overwrite=True)
            self._enter(name, list(tables))

    def recall_tables(self, name: str) -> Tables | None:
        """The arrays of a step on every rank, or None if it is unfinished."""
        if self._log.result(self._name_prefix + name) is None:
            return None
        try:
            _, tables = TABLES_FORMAT.read(self._path(name, ".h5"), self._ranks.comm)
        except (S2dwError, OSError):
            self._warn_of_damage(name)
            return None
        return tables

    def announce(self, name: str) -> None:
        """Tells the user that a step is not done again."""
        if self._ranks.is_root:
            LOG.info("kept from an earlier run: %s%s", self._name_prefix, name)

    @contextmanager
    def removed_if_refused(self) -> Iterator[None]:
        """Removes the notes if an input is refused, since they would block the corrected job."""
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
        self._ranks.on_root(lambda: self._log.note(self._name_prefix + name, result))

    def _path(self, name: str, ending: str) -> Path:
        assert self._folder
        stem = re.sub(r"\W+", "-", self._name_prefix + name)
        return self._folder / f"{FILE_PREFIX}{stem}{ending}"

    def _signal_path(self, name: str, index: int, kind: type) -> Path:
        """A map goes in HDF5, which records its grid. It takes no a_lm, so those go in .npy."""
        return self._path(name, f".{index}.h5" if kind is SkyMap else f".{index}.npy")

    def _warn_of_damage(self, name: str) -> None:
        self._ranks.warn(
            f"a file in {self._folder} is lost or damaged, so this is done again: "
            f"{self._name_prefix}{name}"
        )

    def _remove_files(self) -> None:
        folder = self._folder
        if folder:
            self._ranks.on_root(lambda: _unlink_steps(folder))


@contextmanager
def _unannounced() -> Iterator[None]:
    """Silences the messages that tell of each file written, since these files are temporary."""

    def is_warning(record: logging.LogRecord) -> bool:
        return record.levelno > logging.INFO

    LOG.addFilter(is_warning)
    try:
        yield
    finally:
        LOG.removeFilter(is_warning)


def _unlink_steps(folder: Path) -> None:
    for path in folder.glob(f"{FILE_PREFIX}*"):
        path.unlink()
