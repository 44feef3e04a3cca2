"""Makes the outputs of a job change together, or not at all.

A job first *claims* each output, by locking its name. It then writes each as NAME.partial. When
the last of them is on disk, all are renamed. Only the root holds claims and renames files.
"""

import errno
import os
import resource
import signal
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeAlias

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.team import Team

from .locks import FileLock, disposable, resumable

PathLike: TypeAlias = str | os.PathLike[str]

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
# Each claim keeps a file open. This many more are allowed for MPI, the inputs and the libraries.
SPARE_DESCRIPTORS = 256


def resolve_output(path: PathLike, *, overwrite: bool) -> Path:
    """Returns the file that would be written, once links are followed.

    Raises:
        S2dwError: With the reason why it cannot be written.
    """
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise S2dwError(f"{path} is not a regular file; give the name of the file to write")
    if target.exists() and not overwrite:
        raise S2dwError(f"{path} exists; pass `overwrite=True` to replace it")
    if not target.parent.is_dir():
        raise S2dwError(f"{path} cannot be written: there is no folder {target.parent}")
    if not os.access(target.parent, os.W_OK):
        raise S2dwError(f"{path} cannot be written: {target.parent} is read-only")
    return target


def partial_of(target: Path) -> Path:
    """Returns the name under which an output is written."""
    return target.with_name(target.name + ".partial")


def working_files(target: Path) -> set[Path]:
    """Returns the other names that may be replaced or removed while an output is written."""
    return {Path(f"{partial_of(target)}{ending}") for ending in ("", ".lock", ".old", ".json")}


def sync(path: Path) -> None:
    """Waits until a file, or the list of names in a folder, is on disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # Some file systems cannot sync a folder.
            raise
    finally:
        os.close(descriptor)


class _Claim:
    """The right to write one output."""

    def __init__(self, name: PathLike, target: Path, *, overwrite: bool) -> None:
        self.target = target
        self.overwrite = overwrite
        self.partial = partial_of(target)
        self.old = Path(f"{self.partial}.old")
        self._lock = FileLock(Path(f"{self.partial}.lock"), name)

    def release(self) -> None:
        if self.partial in disposable:
            self.partial.unlink(missing_ok=True)
            disposable.discard(self.partial)
        self._lock.release()


class OutputGroup:
    """Outputs that get their names together, as soon as the last of them is written."""

    def __init__(self) -> None:
        self._claims: dict[Path, _Claim] = {}
        self._written: list[_Claim] = []

    def __contains__(self, target: Path) -> bool:
        return target in self._claims

    @property
    def is_waiting(self) -> bool:
        """Whether some outputs are written, and wait for the others."""
        return bool(self._written)

    def claim(self, path: PathLike, *, overwrite: bool) -> None:
        """Adds an output to the group, unless it is there already.

        Raises:
            S2dwError: If it cannot be written, or another job is writing it.
        """
        target = resolve_output(path, overwrite=overwrite)
        if target not in self._claims:
            _allow_open_files(len(self._claims) + SPARE_DESCRIPTORS)
            self._claims[target] = _Claim(path, target, overwrite=overwrite)

    def mark_written(self, target: Path) -> None:
        """Notes that an output's partial file is whole and on disk."""
        self._written.append(self._claims[target])
        if len(self._written) == len(self._claims):
            self.publish()

    def publish(self) -> None:
        """Gives the written outputs their names, and ends all the claims.

        Raises:
            S2dwError: If a name has been taken meanwhile, or a rename fails. Nothing has changed.
        """
        for claim in self._written:
            resolve_output(claim.target, overwrite=claim.overwrite)
        folders = {claim.target.parent for claim in self._written}
        with _signals_delayed():
            _rename_all(self._written)
            for claim in self._written:
                disposable.discard(claim.partial)
                resumable.discard(claim.partial)
                claim.old.unlink(missing_ok=True)
            self.release()
        for folder in folders:
            sync(folder)

    def release(self) -> None:
        """Ends the claims, and removes the partial files that cannot be resumed."""
        for claim in self._claims.values():
            claim.release()
        self._claims.clear()
        self._written.clear()


def _rename_all(claims: Sequence[_Claim]) -> None:
    """Renames every partial file, or undoes what it has done.

    No file system renames several files at once. So all the old files are first moved aside, and
    even a SIGKILL between two renames cannot leave a new output beside an old one. The output that
    was written last is the first to go and the last to come, so it is never seen without the rest.
    """
    moves = []
    if len(claims) > 1:
        moves += [(claim.target, claim.old) for claim in reversed(claims) if claim.target.exists()]
    moves += [(claim.partial, claim.target) for claim in claims]
    for count, (source, destination) in enumerate(moves):
        try:
            os.replace(source, destination)
        except OSError as error:
            for earlier_source, earlier_destination in reversed(moves[:count]):
                os.replace(earlier_destination, earlier_source)
            raise S2dwError(
                f"{source} could not be renamed to {destination.name}: {error.strerror}"
            ) from error


@contextmanager
def _signals_delayed() -> Iterator[None]:
    """A request to stop takes effect only when the context ends.

    A signal mask would not do, since another thread, such as MPI's, could then take the signal.
    """
    if threading.current_thread() is not threading.main_thread():
        yield  # Only the main thread may set a handler.
        return
    received: list[int] = []
    handlers = {}
    for number in STOP_SIGNALS:
        if signal.getsignal(number) is not None:  # A handler set from C could not be put back.
            handlers[number] = signal.signal(number, lambda caught, _: received.append(caught))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for caught in received:
            signal.raise_signal(caught)


def _allow_open_files(count: int) -> None:
    """Raises the soft limit where needed, since one command may export thousands of maps."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < count:
        with suppress(ValueError, OSError):  # Beyond the hard limit, opening a file will say so.
            resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))


_open_group: ContextVar[OutputGroup | None] = ContextVar("open_group", default=None)


def group_of(target: Path) -> OutputGroup | None:
    """Returns the group of `outputs_together`, if that has claimed this file."""
    group = _open_group.get()
    return group if group is not None and target in group else None


def claim_output(path: PathLike, *, overwrite: bool) -> None:
    """Claims one more output within `outputs_together`. Only the root calls this.

    Raises:
        S2dwError: If it cannot be written, or another job is writing it.
    """
    group = _open_group.get()
    if group is None:
        raise RuntimeError("an output can be claimed only within outputs_together")
    group.claim(path, overwrite=overwrite)


@contextmanager
def outputs_together(
    team: Team, paths: Iterable[PathLike] = (), *, overwrite: bool = False
) -> Iterator[None]:
    """A collective context in which the claimed outputs change together, or not at all.

    They are written in the usual ways, once all are claimed. A context within another adds its
    outputs to those of the outer one. A file that is not claimed is not held back.

    Args:
        team: The ranks. Their root must also be the root of those that write the outputs.
        paths: The outputs to claim at once. `claim_output` adds others.
        overwrite: Whether files of those names may be replaced.

    Raises:
        S2dwError: If an output cannot be written, or another job is writing it.
    """

    def claim_all() -> None:
        for path in paths:
            claim_output(path, overwrite=overwrite)

    if _open_group.get() is not None:
        team.on_root(claim_all)
        yield
        return
    group = OutputGroup()
    token = _open_group.set(group)
    try:
        team.on_root(claim_all)
        yield
        team.on_root(group.publish)  # In case an output was claimed, and then not needed.
    except S2dwError as error:
        if group.is_waiting:  # The user may have been told that some were written.
            raise S2dwError(f"{error}; no output was changed") from error
        raise
    finally:
        _open_group.reset(token)
        group.release()
