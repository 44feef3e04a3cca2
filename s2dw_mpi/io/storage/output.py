"""Outputs are written under another name and renamed when whole, so none is ever seen in part."""

import os
from collections.abc import Callable
from pathlib import Path
from types import TracebackType
from typing import Self, TypeVar

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.ranks import Comm, describe
from s2dw_mpi.parallel.resources import require_disk
from s2dw_mpi.parallel.team import Team

from .claims import OutputGroup, group_of, partial_of, resolve_output, sync
from .claims import PathLike as PathLike
from .locks import disposable, open_or_create, resumable
from .sharing import require_one_file

T = TypeVar("T")
STAT_BLOCK_BYTES = 512  # The unit of st_blocks, on every file system.


class Output:
    """A collective context in which the file `partial` is this job's to write.

    Leaving it without an error gives that file the output's name. If `outputs_together` has
    claimed the output, that happens when all the outputs of its group are written.

    Args:
        team: The ranks.
        path: The output's name.
        overwrite: Whether a file of that name may be replaced.
        size: The bytes that it will need.
        shared: Whether every rank will write to it. Each then first proves that it sees the file.

    Attributes:
        name: The output's name as it was given, for messages.
        path: The file that it stands for, once links are followed.
        partial: The file to write.

    Raises:
        S2dwError: If the output exists, cannot be written, or is being written by another job.
    """

    def __init__(
        self, team: Team, path: PathLike, *, overwrite: bool, size: float = 0, shared: bool = True
    ) -> None:
        self.team = team
        self.name = os.fspath(path)
        self.overwrite = overwrite
        self.size = size
        self.path = team.on_root(lambda: resolve_output(path, overwrite=overwrite))
        self.partial = partial_of(self.path)
        self._shared = shared
        job_group = group_of(self.path)
        self._is_alone = job_group is None
        self._group = job_group or OutputGroup()

    def __enter__(self) -> Self:
        try:
            self.team.on_root(self._begin)
            if self._shared:
                require_one_file(self.team, self.partial, self.name)
        except BaseException:
            self._release()
            raise
        if self.team.is_root:
            disposable.add(self.partial)
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            if error is None:
                self.on_root(self._finish)
        finally:
            self._release()

    def on_root(self, write: Callable[[Path], T]) -> T:
        """Lets the root write the partial file.

        Returns:
            What `write` returns, on every rank.

        Raises:
            S2dwError: On every rank, with the output's name, if the writing fails.
        """

        def attempt() -> T:
            try:
                return write(self.partial)
            except OSError as error:
                reason = error.strerror or describe(error)
                raise S2dwError(f"{self.name} could not be written: {reason}") from error

        return self.team.on_root(attempt)

    def keep(self) -> None:
        """From now on a failure leaves the partial file, to be resumed."""
        disposable.discard(self.partial)
        resumable.add(self.partial)

    @property
    def is_disposable(self) -> bool:
        """Whether a failure would remove the partial file. Only the root knows."""
        return self.partial in disposable

    def _begin(self) -> None:
        reused_bytes = 0
        if self.partial.exists():
            reused_bytes = self.partial.stat().st_blocks * STAT_BLOCK_BYTES
        require_disk(self.path, self.size - reused_bytes)
        self._group.claim(self.name, overwrite=self.overwrite)
        os.close(open_or_create(self.partial))
        if not self.partial.stat().st_size:  # Otherwise it may hold an earlier run's work.
            disposable.add(self.partial)

    def _finish(self, partial: Path) -> None:
        sync(partial)
        self._group.mark_written(self.path)

    def _release(self) -> None:
        if self._is_alone:
            self._group.release()


def check_output(
    path: PathLike,
    comm: Comm = None,
    *,
    overwrite: bool = False,
    size: float = 0,
    shared: bool = False,
) -> Path:
    """Refuses an output that could not be written, before the work that it would hold.

    Args:
        path: The file's name.
        comm: If given, the root looks and tells the other ranks.
        overwrite: Whether a file of that name may be replaced.
        size: The bytes that it will need.
        shared: Whether every rank will write to it, as to any map, a_lm or coefficients.

    Returns:
        The file that would be written, once links are followed.

    Raises:
        S2dwError: If the file exists, its folder is missing or read-only, the disk lacks room, or
            some rank does not see that folder.
    """

    def check() -> Path:
        target = resolve_output(path, overwrite=overwrite)
        require_disk(target, size)
        return target

    team = Team(comm)
    target = team.on_root(check)
    if shared and team.size > 1:
        trial = team.on_root(lambda: target.with_name(f".s2dw-{os.urandom(8).hex()}"))
        try:
            team.on_root(trial.touch)
            require_one_file(team, trial, path)
        finally:
            if team.is_root:
                trial.unlink(missing_ok=True)
    return target


def write_output(
    path: PathLike, write: Callable[[Path], object], comm: Comm = None, *, overwrite: bool = False
) -> None:
    """Writes a small file from the root, in such a way that it is never seen in part.

    Args:
        path: The file's name.
        write: Called on the root with the name of a temporary file, which it fills.
        comm: An mpi4py communicator, or None for one process.
        overwrite: Whether a file of that name may be replaced.

    Raises:
        S2dwError: If the file exists, cannot be written, or is being written by another job. A
            file that had the name is then unchanged.
    """
    with Output(Team(comm), path, overwrite=overwrite, shared=False) as output:
        output.on_root(write)
