"""Independent simulations, shared out over ranks, and noted on disk as they finish."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.team import Team

from .journal import append_line, read_lines, require_same_job
from .output import PathLike, resumable


class TaskLog:
    """Runs independent tasks over the ranks, and notes each result on disk as it is found.

    Args:
        folder: Where each rank keeps a file of its results. With None, nothing is kept.
        job: Names and values of all that the results depend on. Resuming refuses any change.
        comm: An mpi4py communicator, or None for one process.
        resume: Keeps the results of an earlier run, on any number of ranks.
    """

    def __init__(
        self,
        folder: PathLike | None,
        job: Mapping[str, str],
        comm: Comm = None,
        *,
        resume: bool = False,
    ) -> None:
        self._team, self._folder = Team(comm), Path(folder) if folder else None
        self._done: dict[str, Any] = {}
        if kept := self._folder:
            self._done = self._team.on_root(lambda: self._open(kept, dict(job), resume))
            resumable.add(kept)

    def __repr__(self) -> str:
        return f"<TaskLog: {len(self._done)} finished, in {self._folder or 'memory'}>"

    @staticmethod
    def _open(folder: Path, job: dict[str, Any], resume: bool) -> dict[str, Any]:
        record = folder / "job.json"
        if resume and record.exists() and (earlier := read_lines(record)):
            require_same_job(folder, earlier[0], job)
            return dict(entry for path in folder.glob("rank*.json") for entry in read_lines(path))
        TaskLog._clear(folder)
        folder.mkdir(exist_ok=True)
        append_line(record, job)
        return {}

    @staticmethod
    def _clear(folder: Path) -> None:
        """Removes only the files that are ours."""
        for pattern in ("job.json", "rank*.json"):
            for path in folder.glob(pattern):
                path.unlink()
        with suppress(OSError):
            folder.rmdir()

    def run(
        self,
        names: Sequence[str],
        task: Callable[[str], Any],
        progress: Callable[[float], None] | None = None,
    ) -> list[Any]:
        """Runs the tasks that are not finished, and returns every result on every rank.

        Args:
            names: A different one for each task.
            task: Called with a name on one rank. It returns something that JSON can hold.
            progress: Called with the fraction of this rank's tasks that are done.
        """
        team, fresh = self._team, {}
        own = [name for name in names if name not in self._done][team.rank :: team.size]
        with team.agree():
            for name in own:
                fresh[name] = task(name)
                if self._folder:
                    append_line(self._folder / f"rank{team.rank}.json", [name, fresh[name]])
                if progress:
                    progress(len(fresh) / len(own))
        for results in team.allgather(fresh):
            self._done |= results
        return [self._done[name] for name in names]

    def discard(self) -> None:
        """Removes the notes, once their results are safe elsewhere."""
        if folder := self._folder:
            self._team.on_root(lambda: self._clear(folder))
            resumable.discard(folder)
