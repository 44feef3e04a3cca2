"""Puts the commands together, and explains what was mistyped."""

import argparse
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext, redirect_stdout
from difflib import get_close_matches
from functools import cache
from importlib import import_module
from io import StringIO
from typing import Any, NoReturn

from s2dw_mpi._version import __version__
from s2dw_mpi.errors import S2dwError

from .options import add_running

# In the order of the help. Each is a module of commands/.
COMMANDS = (
    "analysis",
    "synthesis",
    "continuous",
    "info",
    "verify",
    "convert",
    "plan",
    "plot",
    "export",
    "wavelet",
    "simulate",
    "mask",
    "stats",
    "significance",
    "denoise",
    "deconvolve",
    "ilc",
    "strings",
)


class UsageError(S2dwError):
    pass


def _suggestion(word: str, choices: Iterable[str]) -> str:
    by_letters = {choice.lstrip("-").lower(): choice for choice in choices}
    letters = word.lstrip("-").lower().replace("_", "-")
    begun = [name for name in by_letters if len(letters) > 2 and name.startswith(letters)]
    close = begun or get_close_matches(letters, by_letters, 1)
    return f"; did you mean {by_letters[close[0]]}?" if close else ""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(allow_abbrev=False, **options)

    def finish(self) -> None:
        """Adds the flags of every command after its own, and keeps its usage to one line."""
        if self.get_default("command"):
            add_running(self, writes=self.get_default("writes"))
            needed = [a for a in self._actions if a.option_strings and a.required]
            flags = [f"{a.option_strings[0]} {a.dest.upper()}" for a in needed]
            shapes = {"?": "[{}]", "*": "[{} ...]"}
            files = [
                shapes.get(str(a.nargs), "{}").format(a.dest)
                for a in self._actions
                if not a.option_strings
            ]
            self.usage = " ".join(["%(prog)s", *files, *flags, "[options]"])
        for action in self._actions:
            for parser in action.choices.values() if isinstance(action.choices, dict) else ():
                parser.finish()

    def flags(self) -> Iterator[str]:
        """Its own, and those of its commands."""
        for action in self._actions:
            yield from action.option_strings
            if isinstance(action.choices, dict):
                for command in action.choices.values():
                    yield from command.flags()

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """A flag that is not known is named first, since it upsets all that follows it."""
        flags = [flag for action in self._actions for flag in action.option_strings]
        for word in args if self.get_default("command") else ():
            if word == "--":
                break
            name = word.split("=")[0]
            if re.fullmatch(r"--?[a-zA-Z][\w-]*", name) and not {name, name[:2]} & set(flags):
                self.error(f"there is no flag {name}{_suggestion(name, flags)}")
        arguments, extra_words = super().parse_known_args(args, namespace)
        if self.get_default("command"):
            arguments.typed_flags = self._typed_flags(args)
        return arguments, extra_words

    def _typed_flags(self, words: Sequence[str]) -> dict[str, str]:
        """The flags among the words, each under its name in the parsed arguments."""
        # argparse gives no default to a name that is set already, so only typed flags change.
        blank = argparse.Namespace(**{action.dest: None for action in self._actions})
        super().parse_known_args(words, blank)
        typed = {}
        for action in self._actions:
            value = getattr(blank, action.dest)
            if action.option_strings and value is not None:
                is_negated = isinstance(action, argparse.BooleanOptionalAction) and not value
                typed[action.dest] = action.option_strings[1 if is_negated else 0]
        return typed

    def error(self, message: str) -> NoReturn:
        if wrong := re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message):
            message += _suggestion(wrong[1], wrong[2].replace("'", "").split(", "))
        raise UsageError(
            f"{message}{' S' if message.endswith('?') else '; s'}ee {self.prog} --help"
        )


def build() -> _Parser:
    parser = _Parser(
        prog="s2dw-mpi",
        description="Exact, directional wavelet analysis on the sphere. Run it alone, or under "
        "mpiexec or srun.",
    )
    parser.add_argument("--version", action="version", version=f"s2dw-mpi {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name in COMMANDS:
        import_module(f".commands.{name}", __package__).register(commands)
    parser.finish()
    return parser


@cache
def all_flags() -> frozenset[str]:
    """Those of every command."""
    return frozenset(build().flags())


def parse(words: Sequence[str], is_root: bool) -> argparse.Namespace:
    with nullcontext() if is_root else redirect_stdout(StringIO()):
        return build().parse_args(words)
