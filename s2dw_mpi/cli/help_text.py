"""Lays out a help: its sections of flags, in two columns.

argparse's own layout cannot leave sections out or group commands, and it breaks a flag's name at
the end of a line.
"""

import shutil
import textwrap
from argparse import Action
from collections.abc import Iterable
from enum import Enum
from pathlib import Path
from typing import Any

WIDEST_TEXT = 100  # columns; longer lines are hard to read
NARROWEST_TEXT = 50
FLAG_COLUMN = 26  # columns, which hold most flags with their values
COMMAND_COLUMN = 16
INDENT = "  "

# What stands for a flag's value, by its type, unless the flag has a metavar or choices.
_PLACEHOLDERS: dict[Any, str] = {Path: "FILE", int: "INT", float: "NUMBER", None: "NAME"}


class Topic(Enum):
    """The sections that only --help-all shows, in its order."""

    TUNING = "tuning"
    NOISE = "other noise"
    WAVELETS = "other wavelets"
    INPUTS = "unusual inputs"
    OUTPUTS = "output formats"
    RANKS = "ranks"


class Section:
    """Arguments that a help lists under one title."""

    def __init__(self, group: Any) -> None:
        self._group = group  # from `add_argument_group`
        self._alternatives: Any = None
        self.actions: list[Action] = []

    def add(self, *names: str, **settings: Any) -> None:
        """Adds an argument, as argparse's `add_argument` does."""
        self.actions.append(self._group.add_argument(*names, **settings))

    def add_alternative(self, *names: str, **settings: Any) -> None:
        """Adds a flag that cannot be given together with the section's other alternatives."""
        if self._alternatives is None:
            self._alternatives = self._group.add_mutually_exclusive_group()
        self.actions.append(self._alternatives.add_argument(*names, **settings))

    def text(self) -> str:
        lines = [f"{self._group.title}:"]
        if self._group.description:
            lines.append(paragraph(self._group.description, INDENT))
        for action in self.actions:
            explanation = (action.help or "") % vars(action)
            lines.append(_row(spelling(action), explanation, FLAG_COLUMN))
        return "\n".join(lines)


def list_of_commands(title: str, summaries: Iterable[tuple[str, str]]) -> str:
    """A section with the name and the summary of each command."""
    rows = [_row(name, summary, COMMAND_COLUMN) for name, summary in summaries]
    return "\n".join([f"{title}:", *rows])


def spelling(action: Action) -> str:
    """An argument as it is typed, such as "-B, --band-limit INT"."""
    if not action.option_strings:
        return action.dest
    names = ", ".join(action.option_strings)
    if action.nargs == 0:
        return names
    return f"{names} {_placeholder(action)}"


def _placeholder(action: Action) -> str:
    if isinstance(action.metavar, tuple):
        first, others = action.metavar
        return f"{first} [{others} ...]"
    if action.choices:
        return "{" + ",".join(map(str, action.choices)) + "}"
    value = action.metavar or _PLACEHOLDERS.get(action.type, "LIST")
    if isinstance(action.nargs, int):
        return " ".join([value] * action.nargs)
    return f"{value} ..." if action.nargs == "+" else value


def _row(name: str, explanation: str, column: int) -> str:
    """The explanation begins at `column`, on the next line if the name leaves it no room."""
    start = INDENT + name + INDENT
    text = paragraph(explanation, " " * column)
    if len(start) > column:
        return f"{start.rstrip()}\n{text}"
    return start + text[len(start) :]  # The name takes the place of the first line's indent.


def paragraph(text: str, indent: str = "") -> str:
    """Text that is wrapped to the terminal."""
    columns = shutil.get_terminal_size().columns
    return textwrap.fill(
        text,
        width=max(NARROWEST_TEXT, min(columns, WIDEST_TEXT)),
        initial_indent=indent,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
