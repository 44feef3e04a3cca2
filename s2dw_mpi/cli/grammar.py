"""The parser of a command, and that of a group of them. They explain what was mistyped."""

import argparse
import os
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NoReturn

from s2dw_mpi.errors import S2dwError

from .help_text import Section, Topic, list_of_commands, paragraph, spelling
from .keywords import STACKS

GENERAL = "general"  # the title of the flags that every command has

_FLAG = re.compile(r"(?<![\w-])--?[a-zA-Z][\w-]*")
_INVALID_CHOICE = re.compile(r"invalid choice: '(?P<word>.*)' \(choose from (?P<choices>.*)\)")
_SHORTEST_ABBREVIATION = 3  # letters; fewer begin too many flags to suggest one


class UsageError(S2dwError):
    """The command line was mistyped."""


class _Parser(argparse.ArgumentParser):
    """What a command and a group have in common."""

    def __init__(self, *, summary: str, details: str = "", **settings: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(allow_abbrev=False, add_help=False, **settings)
        # argparse would take a number such as -3e-4 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")
        self.summary = summary
        self.description = f"{summary}. {details}".strip()
        self._sections: dict[str | Topic, Section] = {}

    def section(self, title: str | Topic, description: str | None = None) -> Section:
        """The section with this title, made on first use. Only --help-all shows a `Topic`."""
        if title not in self._sections:
            heading = title.value if isinstance(title, Topic) else title
            self._sections[title] = Section(self.add_argument_group(heading, description))
        return self._sections[title]

    def add_help_flags(self) -> None:
        add = self.section(GENERAL).add
        add("-h", "--help", action=_Help, help="show the main options")
        add("--help-all", action=_Help, help="show every option")

    def flags(self) -> list[str]:
        """Every spelling of each of its own flags."""
        return [flag for action in self._actions for flag in action.option_strings]

    def commands(self) -> list["CommandParser"]:
        """The parsers of all the commands in a group. A command gives itself."""
        raise NotImplementedError

    def format_help_all(self) -> str:
        raise NotImplementedError

    def error(self, message: str) -> NoReturn:
        mistake = _INVALID_CHOICE.search(message)
        if mistake:
            choices = mistake["choices"].replace("'", "").split(", ")
            message += _suggestion(mistake["word"], choices)
        help_command = f"{self.prog} {self._help_flag_for(message)}"
        if message.endswith("?"):
            raise UsageError(f"{message} See {help_command}")
        raise UsageError(f"{message}; see {help_command}")

    def _help_flag_for(self, message: str) -> str:
        return "--help"

    def _refuse_unknown_flags(self, words: Sequence[str]) -> None:
        """Names an unknown flag at once. argparse would first complain of the words after it."""
        flags = self.flags()
        for word in words:
            if word == "--":
                break
            name, _, _ = word.partition("=")
            is_joined_to_value = name[:2] in flags  # as in -B64
            is_known = name in flags or is_joined_to_value
            if _FLAG.fullmatch(name) and not is_known:
                self.error(f"there is no flag {name}{_suggestion(name, flags)}")


class _Help(argparse.Action):
    """Prints the short help or the whole one, and exits."""

    def __init__(self, option_strings: list[str], dest: str, help: str) -> None:
        super().__init__(option_strings, dest, nargs=0, default=argparse.SUPPRESS, help=help)

    def __call__(self, parser: Any, *_: Any, **__: Any) -> None:
        text = parser.format_help_all() if self.dest == "help_all" else parser.format_help()
        try:
            print(text, flush=True)
        except BrokenPipeError:
            discard_output()
        parser.exit()


def discard_output() -> None:
    """Sends standard output nowhere once its pipe is closed, or Python fails again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class GroupParser(_Parser):
    """The parser of a word that commands follow: `s2dw-mpi` itself, `mask` or `strings`.

    Args:
        purposes: The names of its commands, under the titles with which its help lists them. By
            default they make one list.
        **settings: Its `summary`, any further `details`, and argparse's own keywords.
    """

    def __init__(
        self, purposes: Mapping[str, Sequence[str]] | None = None, **settings: Any
    ) -> None:
        super().__init__(**settings)
        self._purposes = purposes
        self._members: Any = self.add_subparsers(
            prog=self.prog,
            metavar="COMMAND",
            required=True,
            parser_class=_parser_of_kind,  # type: ignore[call-overload]
        )
        self.add_help_flags()

    def add_command(self, name: str, summary: str, **settings: Any) -> "CommandParser":
        """Adds a command. Its `summary` is one line, and `CommandParser` lists its `settings`."""
        return self._members.add_parser(name, kind=CommandParser, summary=summary, **settings)

    def add_group(self, name: str, summary: str, details: str = "") -> "GroupParser":
        """Adds a word that commands follow, as `make` follows `mask`."""
        return self._members.add_parser(name, kind=GroupParser, summary=summary, details=details)

    def commands(self) -> list["CommandParser"]:
        members = self._members.choices.values()
        return [command for member in members for command in member.commands()]

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        self._refuse_unknown_flags(args[:1])  # Any later words are the command's.
        return super().parse_known_args(args, namespace)

    def format_help(self) -> str:
        advice = "COMMAND --help explains one command; --help-all adds the options of them all"
        return "\n\n".join([*self._overview(), advice])

    def format_help_all(self) -> str:
        helps = [command.format_help_all() for command in self.commands()]
        return "\n\n\n".join(["\n\n".join(self._overview()), *helps])

    def _overview(self) -> list[str]:
        members = self._members.choices
        purposes = self._purposes or {"commands": list(members)}
        parts = [f"usage: {self.prog} COMMAND ...", paragraph(str(self.description))]
        for title, names in purposes.items():
            summaries = [(name, members[name].summary) for name in names]
            parts.append(list_of_commands(title, summaries))
        return [*parts, self.section(GENERAL).text()]


def _parser_of_kind(kind: type[_Parser], **settings: Any) -> _Parser:
    """Stands in for the one class that argparse allows, so that a group can hold both kinds."""
    return kind(**settings)


class CommandParser(_Parser):
    """The parser of one command.

    Args:
        writes: Whether it has outputs, and so --overwrite.
        takes_stacks: Whether its warnings may advise --select time=all.
        takes_many_inputs: Whether any number of files come before its output.
        **settings: Its `summary`, any further `details`, and argparse's own keywords.
    """

    def __init__(
        self,
        *,
        writes: bool = True,
        takes_stacks: bool = False,
        takes_many_inputs: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__(**settings)
        self.writes = writes
        self.takes_stacks = takes_stacks
        self._takes_many_inputs = takes_many_inputs
        _, _, name = self.prog.partition(" ")
        self.set_defaults(command=name)

    def add_file(self, name: str, text: str, nargs: str | None = None) -> None:
        """Adds a file that is named without a flag."""
        self.section("files").add(name, type=Path, nargs=nargs, help=text)

    def promote(self, *flags: str, to: str) -> None:
        """Moves shared flags from their topics to a section of the short help.

        That is for the few commands whose users need them on the first day.
        """
        for flag in flags:
            section, action = self._rare_flags()[flag]
            section.actions.remove(action)
            self.section(to).actions.append(action)

    def commands(self) -> list["CommandParser"]:
        return [self]

    def format_help(self) -> str:
        topics = ", ".join(topic.value for topic in self._topics())
        return "\n\n".join([*self._short_help(), f"--help-all adds: {topics}"])

    def format_help_all(self) -> str:
        rest = [self._sections[topic].text() for topic in self._topics()]
        return "\n\n".join([*self._short_help(), *rest])

    def _short_help(self) -> list[str]:
        sections = [section for title, section in self._sections.items() if isinstance(title, str)]
        texts = [section.text() for section in sections]
        return [self._usage(), paragraph(str(self.description)), *texts]

    def _usage(self) -> str:
        files = []
        required_flags = []
        for action in self._actions:
            if not action.option_strings:
                files.append(_usage_of_file(action))
            elif action.required:
                # Of a flag's spellings, the first is enough here.
                required_flags.append(re.sub(r", \S+", "", spelling(action)))
        return " ".join(["usage:", self.prog, *files, *required_flags, "[options]"])

    def _topics(self) -> list[Topic]:
        topics = [topic for topic in Topic if topic in self._sections]
        return [topic for topic in topics if self._sections[topic].actions]

    def _rare_flags(self) -> dict[str, tuple[Section, argparse.Action]]:
        """Each flag that only --help-all shows, with its section."""
        flags: dict[str, tuple[Section, argparse.Action]] = {}
        for topic in self._topics():
            section = self._sections[topic]
            for action in section.actions:
                flags |= dict.fromkeys(action.option_strings, (section, action))
        return flags

    def _help_flag_for(self, message: str) -> str:
        """The help that shows the flags in a message. For an unknown one, it is the whole list."""
        named = set(_FLAG.findall(message))
        known = named.intersection(self.flags())
        names_only_unknown_flags = bool(named) and not known
        if names_only_unknown_flags or known.intersection(self._rare_flags()):
            return "--help-all"
        return "--help"

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        self._refuse_unknown_flags(args)
        arguments, extra_words = super().parse_known_args(args, namespace)
        if self._takes_many_inputs:
            extra_words = self._gather_files(arguments, extra_words)
        if extra_words:  # Otherwise the group would refuse them, and point to its own help.
            self.error(f"unrecognized arguments: {' '.join(extra_words)}")
        # `keywords.with_flags` keeps a message's advice only if it names one of these.
        arguments.command_flags = frozenset(self.flags())
        if self.takes_stacks:
            arguments.command_flags |= {STACKS}
        arguments.typed_flags = self._typed_flags(args)
        return arguments, extra_words

    def _gather_files(self, arguments: argparse.Namespace, extra_words: list[str]) -> list[str]:
        """Sets `inputs`, the first of them as `input`, and `output`. Returns the other words.

        argparse ends a list of files at the first flag, so those that follow it are extra words.
        The output is the last of all the files, wherever argparse had put it.
        """
        end = extra_words.index("--") if "--" in extra_words else len(extra_words)
        if any(word.startswith("-") for word in extra_words[:end]):
            return extra_words  # These are not all files, and the caller refuses them.
        names = extra_words[:end] + extra_words[end + 1 :]
        files: list[Path] = [*arguments.input, arguments.output, *map(Path, names)]
        inputs = files[:-1]
        if not inputs and arguments.list is None:
            self.error("the following arguments are required: output")
        arguments.output = files[-1]
        arguments.inputs = inputs
        arguments.input = inputs[0] if inputs else None
        return []

    def _typed_flags(self, words: Sequence[str]) -> dict[str, str]:
        """The flags among the words, each under its name in the parsed arguments."""
        # This parses a second time. argparse gives no default to a name that is set already, so
        # only the typed flags change from None.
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
