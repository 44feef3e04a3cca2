"""Keeps the last channel of an ILC from being destroyed when the output's name was forgotten.

In `ilc a b c --overwrite`, c is the output, but it may have been meant as a channel. That cannot be
refused, because scripts rightly run the same line again. So the ILC marks its outputs, and keeps
a copy of any other signal that it replaces.
"""

import shutil
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import open_signal
from s2dw_mpi.io.signals.formats import format_of_name

from . import inputs
from .console import Console

MARK = {"made_by": "s2dw-mpi ilc"}  # in the metadata of every output
FORMATS_WITH_MARK = ("fits", "hdf5", "netcdf")


@contextmanager
def channel_kept(arguments: Namespace, console: Console) -> Iterator[None]:
    """A context in which to write the output."""
    output = arguments.output
    backup = console.ranks.on_root(lambda: _backed_up(output) if _is_at_risk(arguments) else None)
    try:
        yield
    finally:
        # If the output was not replaced after all, the job leaves no trace.
        if backup and console.ranks.is_root and output.exists() and backup.samefile(output):
            backup.unlink()
    if backup:
        console.ranks.warn(
            f"{output} held a signal that is not marked as an ILC's, and is kept as {backup}; the "
            "last file named is the output, so if it is a channel, move it back and name an output "
            "after it"
        )


def _is_at_risk(arguments: Namespace) -> bool:
    output = arguments.output
    if not output.is_file() or format_of_name(output) not in FORMATS_WITH_MARK:
        return False
    if _counts_the_channels(arguments):
        return False
    try:
        with warnings.catch_warnings(action="ignore"):
            file = open_signal(output, **inputs.read_keywords(arguments))
    except S2dwError:
        return False  # It could not have been a channel.
    return file.metadata.get("made_by") != MARK["made_by"]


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
