"""Puts the commands together, and explains what was mistyped."""

import argparse
import re
from collections.abc import Iterable, Sequence
from contextlib import redirect_stdout
from difflib import get_close_matches
from importlib import import_module
from io import StringIO
from pathlib import Path
from typing import Any, NoReturn

from s2dw_mpi._version import __version__
from s2dw_mpi.errors import S2dwError

from .keywords import STACKS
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
    "sample",
    "wavelet",
    "simulate",
    "filter",
    "local",
    "mask",
    "stats",
    "scattering",
    "significance",
    "imitate",
    "denoise",
    "deconvolve",
    "ilc",
    "strings",
)

_FLAG = re.compile(r"--?[a-zA-Z][\w-]*")
_INVALID_CHOICE = re.compile(r"invalid choice: '(?P<word>.*)' \(choose from (?P<choices>.*)\)")
_SHORTEST_ABBREVIATION = 3  # letters; fewer begin too many flags to suggest one


class UsageError(S2dwError):
    """The words are no command."""


def parse(words: Sequence[str], is_root: bool) -> argparse.Namespace:
    """Returns the arguments of the command that the words name. Only the root prints any help.

    Besides a value for each flag, they have the function to run as `command`, all of its flags as
    `command_flags`, and those that are among the words as `typed_flags`.

    Raises:
        UsageError: If the words are no command.
    """
    if is_root:
        return build().parse_args(words)
    with redirect_stdout(StringIO()):
        return build().parse_args(words)


def build() -> "_Parser":
    """The parser of the whole program."""
    parser = _Parser(
        prog="s2dw-mpi",
        description="Exact, directional wavelet analysis on the sphere. Run it alone, or under "
        "mpiexec or srun.",
    )
    parser.add_argument("--version", action="version", version=f"s2dw-mpi {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name in COMMANDS:
        import_module(f".commands.{name}", __package__).register(commands)
    for command in parser.commands():
        command.finish()
    return parser


class _Parser(argparse.ArgumentParser):
    """The parser of a command, or of a group of them such as `mask` or the whole program."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(allow_abbrev=False, **options)

    @property
    def is_command(self) -> bool:
        return self.get_default("command") is not None

    def commands(self) -> list["_Parser"]:
        """The parsers of all the commands in this group. A command gives itself."""
        if self.is_command:
            return [self]
        commands = []
        for action in self._actions:
            if isinstance(action.choices, dict):
                for member in action.choices.values():
                    commands += member.commands()
        return commands

    def flags(self) -> list[str]:
        """Every spelling of each of its own flags."""
        return [flag for action in self._actions for flag in action.option_strings]

    def finish(self) -> None:
        """Adds the flags that every command has after its own, and keeps its usage to one line."""
        add_running(self, writes=self.get_default("writes"))
        files = []
        required_flags = []
        for action in self._actions:
            if not action.option_strings:
                files.append(_usage_of_file(action))
            elif action.required:
                required_flags.append(f"{action.option_strings[0]} {action.dest.upper()}")
        self.usage = " ".join(["%(prog)s", *files, *required_flags, "[options]"])

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        if not self.is_command:
            return super().parse_known_args(args, namespace)
        self._refuse_unknown_flags(args)
        arguments, extra_words = super().parse_known_args(args, namespace)
        if self.get_default("takes_many_inputs"):
            extra_words = self._gather_files(arguments, extra_words)
        arguments.command_flags = frozenset(self.flags())
        if self.get_default("takes_stacks"):
            arguments.command_flags |= {STACKS}
        arguments.typed_flags = self._typed_flags(args)
        return arguments, extra_words

    def error(self, message: str) -> NoReturn:
        mistake = _INVALID_CHOICE.search(message)
        if mistake:
            choices = mistake["choices"].replace("'", "").split(", ")
            message += _suggestion(mistake["word"], choices)
        if message.endswith("?"):
            raise UsageError(f"{message} See {self.prog} --help")
        raise UsageError(f"{message}; see {self.prog} --help")

    def _gather_files(self, arguments: argparse.Namespace, extra_words: list[str]) -> list[str]:
        """Sets `inputs`, the first of them as `input`, and `output`. Returns the other words.

        argparse ends a list of files at the first flag, so those that follow it are extra words.
        """
        end = extra_words.index("--") if "--" in extra_words else len(extra_words)
        if any(word.startswith("-") for word in extra_words[:end]):
            return extra_words
        names = extra_words[:end] + extra_words[end + 1 :]
        files: list[Path] = [*arguments.input, arguments.output, *map(Path, names)]
        inputs = files[:-1]
        if not inputs and arguments.list is None:
            self.error("the following arguments are required: output")
        arguments.output = files[-1]
        arguments.inputs = inputs
        arguments.input = inputs[0] if inputs else None
        return []

    def _refuse_unknown_flags(self, words: Sequence[str]) -> None:
        """A flag that is not known is named first, since it upsets all that follows it."""
        flags = self.flags()
        for word in words:
            if word == "--":
                break
            name, _, _ = word.partition("=")
            is_known = name in flags or name[:2] in flags  # The second is as in -B64.
            if _FLAG.fullmatch(name) and not is_known:
                self.error(f"there is no flag {name}{_suggestion(name, flags)}")

    def _typed_flags(self, words: Sequence[str]) -> dict[str, str]:
        """The flags among the words, each under its name in the parsed arguments."""
        # argparse gives no default to a name that is set already, so only typed flags change.
        blank = argparse.Namespace(**{action.dest: None for action in self._actions})
        super().parse_known_args(words, blank)
        typed = {}
        for action in self._actions:
            value = getattr(blank, action.dest)
            if not action.option_strings or value is None:
                continue
            flag = action.option_strings[0]
            if isinstance(action, argparse.BooleanOptionalAction) and not value:
                flag = "--no-" + flag.removeprefix("--")
            typed[action.dest] = flag
        return typed


def _usage_of_file(action: argparse.Action) -> str:
    if action.nargs == "?":
        return f"[{action.dest}]"
    if action.nargs == "*":
        return f"[{action.dest} ...]"
    return action.dest


def _suggestion(word: str, choices: Iterable[str]) -> str:
    """A clause that names the choice most like a mistyped word, or nothing if none is."""
    choice_by_letters = {choice.lstrip("-").lower(): choice for choice in choices}
    letters = word.lstrip("-").lower().replace("_", "-")
    candidates = []
    if len(letters) >= _SHORTEST_ABBREVIATION:
        candidates = [name for name in choice_by_letters if name.startswith(letters)]
    if not candidates:
        candidates = get_close_matches(letters, choice_by_letters, n=1)
    if not candidates:
        return ""
    return f"; did you mean {choice_by_letters[candidates[0]]}?"
