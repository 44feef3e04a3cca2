"""Keeps the last of a command's inputs from being destroyed when the output's name was forgotten.

In `ilc a b c --overwrite`, c is the output, but it may have been meant as a channel. That cannot be
refused, because scripts rightly run the same line again. So the ILC marks its outputs, and keeps
a copy of any other signal that it replaces. `analysis a b --overwrite` keeps a copy of any signal.
"""

import shutil
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import count
from pathlib import Path

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import SignalFile, holds_scattering, open_signal
from s2dw_mpi.io.containers.detect import container
from s2dw_mpi.io.signals.formats import format_of_name

from . import inputs
from .console import Console

MARK = {"made_by": "s2dw-mpi ilc"}  # in the metadata of every output
FORMATS_WITH_MARK = ("fits", "hdf5", "netcdf")


def channel_kept(arguments: Namespace, console: Console) -> AbstractContextManager[None]:
    """A context in which to write the output of an ILC."""
    held = "a signal that is not marked as an ILC's"
    advice = "if it is a channel, move it back and name an output after it"
    return _kept(arguments, console, _may_be_channel, held, advice)


def input_kept(arguments: Namespace, console: Console) -> AbstractContextManager[None]:
    """A context in which to write the output of an analysis."""
    advice = "if it is an input, move it back and name a folder after it"
    return _kept(arguments, console, _may_be_input, "a map or a_lm", advice)


def check_scattering_name(output: Path) -> None:
    """Refuses an output that could be an input. Scattering covariances never are one."""
    advice = "the last file named is the output, so name one after the inputs"
    if output.suffix.lower() != ".nc":
        raise S2dwError(f"{output} does not end in .nc; {advice}")
    if not output.is_file() or not output.stat().st_size:
        return
    if container(output) != "text" and not holds_scattering(output):
        raise S2dwError(f"{output} holds other data than scattering covariances; {advice}")


@contextmanager
def _kept(
    arguments: Namespace,
    console: Console,
    is_at_risk: Callable[[Namespace], bool],
    held: str,
    advice: str,
) -> Iterator[None]:
    output = arguments.output
    backup = console.ranks.on_root(lambda: _backed_up(output) if is_at_risk(arguments) else None)
    try:
        yield
    finally:
        # If the output was not replaced after all, the job leaves no trace.
        if backup and console.ranks.is_root and output.exists() and backup.samefile(output):
            backup.unlink()
    if backup:
        console.ranks.warn(
            f"{output} held {held}, and is kept as {backup}; the last file named is the output, "
            f"so {advice}"
        )


def _may_be_input(arguments: Namespace) -> bool:
    if not (arguments.overwrite and arguments.output.is_file()):
        return False
    return _signal_in_output(arguments) is not None


def _signal_in_output(arguments: Namespace) -> SignalFile | None:
    """What the output would have been as an input, or None if it could not have been one."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return open_signal(arguments.output, **inputs.read_keywords(arguments))
    except S2dwError:
        return None


def _may_be_channel(arguments: Namespace) -> bool:
    output = arguments.output
    if not output.is_file() or format_of_name(output) not in FORMATS_WITH_MARK:
        return False
    if _counts_the_channels(arguments):
        return False
    file = _signal_in_output(arguments)
    return file is not None and file.metadata.get("made_by") != MARK["made_by"]


def _counts_the_channels(arguments: Namespace) -> bool:
    """Whether another argument gives the number of channels, so that a missing one is noticed."""
    if arguments.channels or arguments.apply or arguments.frequencies or arguments.bandpasses:
        return True
    lists = [arguments.fwhm, arguments.beams, (arguments.units or "").split(",")]
    lists += [arguments.keep, *arguments.null]
    return any(isinstance(values, list) and len(values) > 1 for values in lists)


def _backed_up(path: Path) -> Path:
    """Gives a file a second name that was free, and returns that."""
    for number in count():
        backup = Path(f"{path}.bak{number or ''}")
        if not backup.exists() and not backup.is_symlink():
            break
    try:
        backup.hardlink_to(path.resolve())
    except OSError:  # Some file systems have no hard links.
        shutil.copy2(path, backup)
    return backup
