"""Locks that keep a second job off a file or a folder, and what a stopped job should clear up."""

import fcntl
import os
import weakref
from contextlib import suppress
from pathlib import Path

from s2dw_mpi.errors import S2dwError

# The lock files and partial files that a signal handler should remove, as nothing can resume them.
disposable: set[Path] = set()
# The partial files and folders from which a later run can continue.
resumable: set[Path] = set()


def open_or_create(path: Path) -> int:
    """Returns a descriptor for a working file. A link that has its name is not followed."""
    return os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)


class FileLock:
    """An empty file, which is locked until it is released or garbage collected.

    The system drops the lock of a process that is killed, so a file that is left blocks nothing.
    The lock is never on the data, since on NFS it would block the locks of MPI-IO's writes.

    Args:
        path: The lock file, which is created.
        name: What the lock guards, for the message.

    Raises:
        S2dwError: If another job holds the lock.
    """

    def __init__(self, path: Path, name: object) -> None:
        descriptor = _acquire(path, name)
        disposable.add(path)
        self._finalizer = weakref.finalize(self, _release, path, descriptor, os.getpid())

    def release(self) -> None:
        """Removes the lock file. A second call does nothing."""
        self._finalizer()


def _acquire(path: Path, name: object) -> int:
    while True:
        descriptor = open_or_create(path)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise S2dwError(f"another job is writing {name}; choose another name") from None
        except OSError:
            return descriptor  # Lustre and NFS may have no locks, and the job must still run.
        if _still_names(path, descriptor):
            return descriptor
        os.close(descriptor)  # Its last holder removed the file meanwhile, so start again.


def _still_names(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def _release(path: Path, descriptor: int, holder_pid: int) -> None:
    disposable.discard(path)
    # A forked child inherits the object, but the lock stays with its parent.
    if os.getpid() == holder_pid and _still_names(path, descriptor):
        with suppress(OSError):
            path.unlink()
    os.close(descriptor)
