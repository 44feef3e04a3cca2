"""Tells the user of each flag that was typed, but has no effect on this run.

Flags are named here as they are in `arguments`, so that `band_limit` stands for -B.
"""

import warnings
from argparse import Namespace

from s2dw_mpi.errors import S2dwWarning


class UnusedFlagWarning(S2dwWarning):
    """Every rank may issue it, and the console shows only the root's."""


def was_typed(arguments: Namespace, *names: str) -> bool:
    """Whether any of these flags is on the command line, even with its default value."""
    return any(name in arguments.typed_flags for name in names)


def warn_unused(arguments: Namespace, *names: str, reason: str) -> None:
    """Warns "--flag is unused: reason" for each of these flags that was typed.

    It does not communicate, so it may be called on the root alone. Names that the command does not
    have are passed over.
    """
    for name in names:
        if was_typed(arguments, name):
            flag = arguments.typed_flags[name]
            warnings.warn(f"{flag} is unused: {reason}", UnusedFlagWarning, stacklevel=2)
