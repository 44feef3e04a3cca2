"""Independent simulations, shared out over ranks, and noted on disk as they finish."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.team import Team

from .checksums import rounded_checksum
from .claims import PathLike
from .journal import append_line, read_lines, require_same_job
from .locks import FileLock, resumable

Job = Mapping[str, str | Sequence[np.ndarray | None]]

JOB_FILE = "job.json"
LOCK_FILE = ".s2dw-lock"
_RANK_FILE = re.compile(r"rank(0|[1-9][0-9]*)\.json")
# A log's files begin with a line break and then compact JSON, which a user's own file does not.
# A kill may have cut that short, and a power cut may have left zeros.
_START_OF_LOG = re.compile(rb"(\n[\[{]?)*(\0|\Z)|(\n[\[{]?)*\n[\[{]\S")
_START_BYTES = 64

# The logs of one process share a folder's lock. Otherwise one that is still referred to, such as
# by the traceback of an interrupt, would refuse the log that is made to resume it.
_locks: WeakValueDictionary[Path, FileLock] = WeakValueDictionary()


class TaskLog:
    """Runs independent tasks over the ranks, and notes each result on disk as it is found.

    Args:
        folder: Where the notes are kept, as job.json, rank0.json, rank1.json and so on. No other
            file there is touched. The folder is locked against other processes until the log is
            discarded or deleted. With None, nothing is kept.
        job: All that the results depend on, by name: text, or a list of arrays, which count in
            single precision. Resuming refuses any change.
        comm: An mpi4py communicator, or None for one process.
        resume: Keeps the results of an earlier run, on any number of ranks.

    Raises:
        S2dwError: If another job is using the folder, if a file of yours there has the name of
            one of the notes, or if the run to be resumed had another `job`.

    Example:
        >>> log = TaskLog(None, {"power": "2"})
        >>> log.run(["2", "3"], lambda name: int(name) ** 2)
        [4, 9]
    """

    def __init__(
        self,
        folder: PathLike | None,
        job: Job,
        comm: Comm = None,
        *,
        resume: bool = False,
    ) -> None:
        self._team = Team(comm)
        self._folder = _NotesFolder(Path(folder), _as_record(job)) if folder else None
        self._results: dict[str, Any] = {}
        if self._folder:
            notes = self._folder
            self._results = self._team.on_root(lambda: notes.open(resume=resume))

    def __repr__(self) -> str:
        place = self._folder.path if self._folder else "memory"
        return f"<TaskLog: {len(self._results)} finished, in {place}>"

    def run(
        self,
        names: Sequence[str],
        task: Callable[[str], Any],
        progress: Callable[[float], None] | None = None,
    ) -> list[Any]:
        """Runs the tasks that are not finished.

        Args:
            names: A different one for each task.
            task: Called with a name on one rank. It returns something that JSON can hold.
            progress: Called with the fraction of this rank's tasks that are done.

        Returns:
            The result of each task, in the order of the names, on every rank.

        Raises:
            S2dwError: On every rank, if a task raises one or a result cannot be noted.
        """
        return self._run_many(names, lambda local_names: map(task, local_names), progress)

    def _run_many(
        self,
        names: Sequence[str],
        tasks: Callable[[list[str]], Iterable[Any]],
        progress: Callable[[float], None] | None = None,
    ) -> list[Any]:
        """As `run`, in a way that lets the tasks share work.

        `tasks` is called once on each rank, with the names of its tasks. It yields their results
        in order, and each is noted as it comes.
        """
        team = self._team
        if self._folder:
            team.on_root(self._folder.require_unchanged)
        unfinished = [name for name in names if name not in self._results]
        local_names = unfinished[team.rank :: team.size]
        local_results = {}
        with team.agree():
            for name, result in zip(local_names, tasks(local_names), strict=True):
                local_results[name] = result
                self.note(name, result)
                if progress:
                    progress(len(local_results) / len(local_names))
        for results in team.allgather(local_results):
            self._results |= results
        return [self._results[name] for name in names]

    def result(self, name: str) -> Any:
        """Returns the result of the task `name`, or None if this rank knows of none."""
        return self._results.get(name)

    def note(self, name: str, result: Any) -> None:
        """Notes a task that the caller has run itself. Only one rank calls it for each task.

        Args:
            name: That of the task.
            result: Something that JSON can hold.

        Raises:
            S2dwError: On this rank alone, if it cannot be noted.
        """
        if self._folder:
            self._folder.note(self._team.rank, name, result)

    def discard(self) -> None:
        """Removes the notes, once their results are safe elsewhere, and the folder if empty."""
        if self._folder:
            self._team.on_root(self._folder.remove)


def _as_record(job: Job) -> dict[str, Any]:
    """The job as JSON can hold it, with a checksum in place of each list of arrays.

    A list of plain numbers stays as it is, and `require_same_job` compares it as a fingerprint.
    """
    record: dict[str, Any] = dict(job)
    for name, value in record.items():
        is_list = isinstance(value, list | tuple)
        if is_list and all(each is None or isinstance(each, np.ndarray) for each in value):
            record[name] = rounded_checksum(value)
    return record


class _NotesFolder:
    """The files of a log. Every rank calls `note`, and only the root calls the rest."""

    def __init__(self, path: Path, job: dict[str, Any]) -> None:
        self.path = path
        self._job = job
        self._lock: FileLock | None = None

    def open(self, *, resume: bool) -> dict[str, Any]:
        """Takes the folder for this job, and returns the results that are to be kept."""
        self.path.mkdir(exist_ok=True)
        lock_path = self.path.resolve() / LOCK_FILE
        self._lock = _locks.get(lock_path)
        if self._lock is None or not lock_path.exists():
            self._lock = _locks[lock_path] = FileLock(lock_path, self.path)
        try:
            results = self._resume_or_start(resume=resume)
        except BaseException:
            self._lock = None
            raise
        resumable.add(self.path)
        return results

    def note(self, rank: int, name: str, result: Any) -> None:
        path = self.path / f"rank{rank}.json"
        try:
            append_line(path, [name, result])
        except OSError as error:
            raise S2dwError(f"{path} could not be written: {error.strerror}") from error

    def require_unchanged(self) -> None:
        """The lock does not keep out a later log of this process, and some disks have no locks."""
        recorded = self._recorded_job()
        if recorded is None:
            return
        try:
            require_same_job(self.path, recorded, self._job)
        except S2dwError:
            raise S2dwError(f"another job has taken {self.path}; choose another name") from None

    def remove(self) -> None:
        if self._lock is None:
            return  # It was removed before, and may be another job's by now.
        self._clear()
        self._lock.release()
        self._lock = None
        resumable.discard(self.path)
        with suppress(OSError):
            self.path.rmdir()

    def _resume_or_start(self, *, resume: bool) -> dict[str, Any]:
        for path in self._files():
            if not _is_log_file(path):
                raise S2dwError(
                    f"{path} was not written by s2dw_mpi, which needs that name for its notes of "
                    "finished tasks; move it, or choose another folder"
                )
        recorded = self._recorded_job()
        if resume and recorded is not None:
            require_same_job(self.path, recorded, self._job)
            results: dict[str, Any] = {}
            for path in self._rank_files():
                results |= dict(read_lines(path))
            return results
        self._clear()
        append_line(self.path / JOB_FILE, self._job)
        return {}

    def _recorded_job(self) -> dict[str, Any] | None:
        path = self.path / JOB_FILE
        lines = read_lines(path) if path.exists() else []
        return lines[0] if lines else None

    def _rank_files(self) -> list[Path]:
        return [path for path in self.path.glob("rank*.json") if _RANK_FILE.fullmatch(path.name)]

    def _files(self) -> list[Path]:
        return [*self.path.glob(JOB_FILE), *self._rank_files()]

    def _clear(self) -> None:
        for path in filter(_is_log_file, self._files()):
            path.unlink()


def _is_log_file(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(_START_OF_LOG.match(file.read(_START_BYTES)))
