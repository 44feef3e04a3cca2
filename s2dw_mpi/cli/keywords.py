"""Turns the keywords that the library's messages name into the command line's flags.

The library writes a keyword in backticks, as in "pass `ordering='ring'`". A Python caller reads
that as it stands, and a command prints "pass --ordering ring". Semicolons part a message into
clauses. The first says what was found, and later ones may give advice.
"""

import re
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager

from s2dw_mpi.errors import S2dwError

_KEYWORD = re.compile(r"`(?P<name>[a-z][a-z0-9_]*)(=(?P<value>[^`]+))?`")
_BETWEEN_CLAUSES = "; "
# It stands among the flags of a command that takes stacks. Any other drops advice on them.
STACKS = "--select all"

# Settings whose flag is not simply their keyword with dashes.
_OTHER_FLAGS = {
    "`verify=False`": "--accept-edits",
    "`adaptive=False`": "--fixed-areas",
}


def flag_of(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def with_flags(message: str, flags: Collection[str]) -> str:
    """Rewrites a message for a command that has these `flags`.

    Advice is left out if the command has no flag with which to follow it. Any other keyword without
    a flag becomes plain words.
    """

    def can_be_followed(clause: str) -> bool:
        if clause.startswith("for every step"):
            return STACKS in flags
        keywords = list(_KEYWORD.finditer(clause))
        return not keywords or any(_flag_for(keyword) in flags for keyword in keywords)

    finding, *advice = message.split(_BETWEEN_CLAUSES)
    clauses = [finding, *filter(can_be_followed, advice)]
    return _KEYWORD.sub(lambda keyword: _spelt(keyword, flags), _BETWEEN_CLAUSES.join(clauses))


def _flag_for(keyword: re.Match[str]) -> str:
    if keyword[0] in _OTHER_FLAGS:
        return _OTHER_FLAGS[keyword[0]]
    if keyword["value"] == "False":
        return flag_of("no_" + keyword["name"])
    return flag_of(keyword["name"])


def _spelt(keyword: re.Match[str], flags: Collection[str]) -> str:
    """A keyword and its value as they would be typed, or in words if there is no such flag."""
    flag = _flag_for(keyword)
    value = keyword["value"]
    if flag in flags:
        name = flag
        if value in ("True", "False"):
            return flag
    else:
        name = keyword["name"].replace("_", " ")
    if value is None:
        return name
    return name + " " + value.strip("'\"")


def renamed(**new_names: str) -> AbstractContextManager[None]:
    """Renames keywords in the errors and warnings of a call, for a flag with a name of its own.

    For example, the `field` with which a mask is read is the command's `mask_field`.
    """

    def rename(keyword: re.Match[str]) -> str:
        name = keyword["name"]
        return keyword[0].replace(name, new_names.get(name, name), 1)

    return _rewritten(lambda message: _KEYWORD.sub(rename, message))


def with_other_advice(keywords: Collection[str], advice: str) -> AbstractContextManager[None]:
    """In the errors and warnings of a call, replaces the advice that names any of `keywords`."""

    def names_one(clause: str) -> bool:
        return any(keyword["name"] in keywords for keyword in _KEYWORD.finditer(clause))

    def replace(message: str) -> str:
        finding, *clauses = message.split(_BETWEEN_CLAUSES)
        clauses = [advice if names_one(clause) else clause for clause in clauses]
        return _BETWEEN_CLAUSES.join(dict.fromkeys([finding, *clauses]))

    return _rewritten(replace)


@contextmanager
def _rewritten(rewrite: Callable[[str], str]) -> Iterator[None]:
    show = warnings.showwarning

    def show_rewritten(message: Warning | str, *details: object) -> None:
        show(rewrite(str(message)), *details)  # type: ignore[arg-type]

    warnings.showwarning = show_rewritten  # type: ignore[assignment]
    try:
        yield
    except S2dwError as error:
        error.args = (rewrite(str(error)),)
        raise
    finally:
        warnings.showwarning = show
