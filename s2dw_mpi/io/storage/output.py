"""Outputs are written under another name and renamed when whole, so none is ever seen in part."""

import errno
import fcntl
import os
from collections.abc import Callable
from pathlib import Path
from types import TracebackType
from typing import Self, TypeAlias, TypeVar

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.ranks import Comm, describe
from s2dw_mpi.parallel.resources import require_disk
from s2dw_mpi.parallel.team import Team

T = TypeVar("T")
PathLike: TypeAlias = str | os.PathLike[str]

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


class Output:
    """In its context, `partial` is this job's to write. Leaving without an error renames it."""

    def __init__(self, team: Team, path: PathLike, *, overwrite: bool, size: float = 0) -> None:
        self.team, self.name, self.overwrite, self.size = team, os.fspath(path), overwrite, size
        self.path = team.on_root(lambda: resolve_output(path, overwrite))
        self.partial = self.path.with_name(self.path.name + ".partial")
        self._descriptor = -1

    def __enter__(self) -> Self:
        self.team.on_root(self._claim)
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
        self._descriptor = os.open(self.partial, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._descriptor)
            raise S2dwError(f"another job is writing {self.name}; choose another name") from None
        except OSError:
            pass  # Lustre and NFS may have no locks; the lock only guards against a mistake
        disposable.add(self.partial)

    def _rename(self) -> None:
        os.fsync(self._descriptor)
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
            os.close(self._descriptor)


def check_output(
    path: PathLike, comm: Comm = None, *, overwrite: bool = False, size: float = 0
) -> Path:
    """Refuses an output that could not be written, before the work that it would hold.

    Args:
        path: The file's name.
        comm: If given, the root looks and tells the other ranks.
        overwrite: Whether a file of that name may be replaced.
        size: The bytes that it will need.

    Returns:
        The file that would be written, once links are followed.
    """

    def check() -> Path:
        target = resolve_output(path, overwrite)
        require_disk(target, size)
        return target

    return Team(comm).on_root(check)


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
    with Output(Team(comm), path, overwrite=overwrite) as output:
        output.on_root(write)
