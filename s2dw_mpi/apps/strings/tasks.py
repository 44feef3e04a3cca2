"""Independent simulations, shared out over ranks, and noted on disk as they finish."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...io.journal import append_line, read_lines, require_same_job
from ...io.output import resumable
from ...parallel.team import Team


class Tasks:
    """Without a folder nothing is kept. With one, each rank appends to a file of its own in it."""

    def __init__(self, team: Team, folder: Path | None, job: dict[str, Any], resume: bool) -> None:
        self.team, self.folder = team, folder
        self.done = team.on_root(lambda: self._open(folder, job, resume)) if folder else {}
        resumable.update(filter(None, [folder]))

    @staticmethod
    def _open(folder: Path, job: dict[str, Any], resume: bool) -> dict[str, Any]:
        record = folder / "job.json"
        if resume and record.exists() and (earlier := read_lines(record)):
            require_same_job(folder, earlier[0], job)
            return dict(entry for path in folder.glob("rank*.json") for entry in read_lines(path))
        Tasks._clear(folder)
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
        self, names: Sequence[str], task: Callable[[str], Any], progress: Callable[[float], None]
    ) -> list[Any]:
        """Every task's result, on every rank. Results are lists of numbers."""
        team, fresh = self.team, {}
        own = [name for name in names if name not in self.done][team.rank :: team.size]
        with team.agree():
            for name in own:
                fresh[name] = task(name)
                if self.folder:
                    append_line(self.folder / f"rank{team.rank}.json", [name, fresh[name]])
                progress(len(fresh) / len(own))
        for results in team.allgather(fresh):
            self.done |= results
        return [self.done[name] for name in names]

    def discard(self) -> None:
        if folder := self.folder:
            self.team.on_root(lambda: self._clear(folder))
