"""Outputs are written under another name and renamed when whole, so none is ever seen in part."""

import errno
import fcntl
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Self, TypeAlias, TypeVar

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.ranks import Comm, describe
from s2dw_mpi.parallel.resources import require_disk
from s2dw_mpi.parallel.team import Team

from .sharing import require_one_file

T = TypeVar("T")
PathLike: TypeAlias = str | os.PathLike[str]
_CREATE = os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW

# The partial files that a signal handler should remove, because nothing can resume them.
disposable: set[Path] = set()
# And the states that a later run can continue from.
resumable: set[Path] = set()


def resolve_output(path: PathLike, overwrite: bool) -> Path:
    """The file that would be written, following links; or the reason why it cannot be."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise S2dwError(f"{path} is not a regular file; give the name of the file to write")
    if target.exists() and not overwrite:
        raise S2dwError(f"{path} exists; pass --overwrite (overwrite=True) to replace it")
    if not target.parent.is_dir():
        raise S2dwError(f"{path} cannot be written: there is no folder {target.parent}")
    if not os.access(target.parent, os.W_OK):
        raise S2dwError(f"{path} cannot be written: {target.parent} is read-only")
    return target


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)


def _take_lock(lock: Path, name: str) -> int:
    """The lock is not on the data, since on NFS it would block the locks of MPI-IO's writes."""
    while True:
        descriptor = os.open(lock, _CREATE, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise S2dwError(f"another job is writing {name}; choose another name") from None
        except OSError:
            return descriptor  # Lustre and NFS may have no locks; this only guards against a slip
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor
        os.close(descriptor)  # its last holder removed it meanwhile


class Output:
    """In its context, `partial` is this job's to write. Leaving without an error renames it.

    If it is `shared`, every rank will write to it, and first proves that it sees it.
    """

    def __init__(
        self, team: Team, path: PathLike, *, overwrite: bool, size: float = 0, shared: bool = True
    ) -> None:
        self.team, self.name, self.overwrite, self.size = team, os.fspath(path), overwrite, size
        self.path = team.on_root(lambda: resolve_output(path, overwrite))
        self.partial = self.path.with_name(self.path.name + ".partial")
        self._lock = self.path.with_name(self.path.name + ".partial.lock")
        self._descriptor, self._shared = -1, shared

    def __enter__(self) -> Self:
        self.team.on_root(self._claim)
        try:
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
                self.team.on_root(self._rename)
        finally:
            self._release()

    def on_root(self, write: Callable[[Path], T]) -> T:
        """Lets the root write the partial file, and names the output in any error."""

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
        return self.partial in disposable

    def _claim(self) -> None:
        taken = self.partial.stat().st_blocks * 512 if self.partial.exists() else 0
        require_disk(self.path, self.size - taken)
        self._descriptor = _take_lock(self._lock, self.name)
        disposable.add(self._lock)
        try:
            os.close(os.open(self.partial, _CREATE, 0o666))
        except OSError:
            self._release()
            raise
        if not self.partial.stat().st_size:  # otherwise it may hold an earlier run's work
            disposable.add(self.partial)

    def _rename(self) -> None:
        sync(self.partial)
        resolve_output(self.path, self.overwrite)
        os.replace(self.partial, self.path)
        disposable.discard(self.partial)
        resumable.discard(self.partial)
        sync(self.path.parent)

    def _release(self) -> None:
        if self.team.is_root:
            if self.is_disposable:
                self.partial.unlink(missing_ok=True)
                disposable.discard(self.partial)
            disposable.discard(self._lock)
            self._lock.unlink(missing_ok=True)
            os.close(self._descriptor)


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
    """

    def check() -> Path:
        target = resolve_output(path, overwrite)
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
    """
    with Output(Team(comm), path, overwrite=overwrite, shared=False) as output:
        output.on_root(write)
