"""Turns the keywords that the library's messages name into the command line's flags.

The library writes a keyword in backticks, as in "pass `ordering='ring'`". A Python caller reads
that as it stands, and a command prints "pass --ordering ring".
"""

import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from s2dw_mpi.errors import S2dwError

_KEYWORD = re.compile(r"`(?P<name>[a-z][a-z0-9_]*)(=(?P<value>[^`]+))?`")

# Settings whose flag is not simply their keyword with dashes.
_OTHER_FLAGS = {
    "`verify=False`": "--accept-edits",
    "`adaptive=False`": "--fixed-areas",
}


def flag_of(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def with_flags(message: str, flags: Collection[str]) -> str:
    """Rewrites each keyword that has one of these `flags`. Other text is left as it is."""

    def rewrite(match: re.Match[str]) -> str:
        if match[0] in _OTHER_FLAGS:
            return _OTHER_FLAGS[match[0]]
        flag = flag_of(match["name"])
        if flag not in flags:
            return match[0]
        value = match["value"]
        if value in (None, "True"):
            return flag
        if value == "False":
            return flag_of("no_" + match["name"])
        return flag + " " + value.strip("'\"")

    return _KEYWORD.sub(rewrite, message)


@contextmanager
def renamed(**new_names: str) -> Iterator[None]:
    """Renames keywords in the errors and warnings of a call, for a flag with a name of its own.

    For example, the `field` with which a mask is read is the command's `mask_field`.
    """

    def rename(match: re.Match[str]) -> str:
        name = match["name"]
        return match[0].replace(name, new_names.get(name, name), 1)

    show = warnings.showwarning

    def show_renamed(message: Warning | str, *details: object) -> None:
        show(_KEYWORD.sub(rename, str(message)), *details)  # type: ignore[arg-type]

    warnings.showwarning = show_renamed  # type: ignore[assignment]
    try:
        yield
    except S2dwError as error:
        raise S2dwError(_KEYWORD.sub(rename, str(error))) from None
    finally:
        warnings.showwarning = show
