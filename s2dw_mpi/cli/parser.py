"""Puts the commands together.

A command's flags are declared in `flags/`, and its work is in the file of the same name in
`commands/`. Nothing that parses or prints a help imports the library, so a help comes at once.
"""

from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from importlib import import_module
from io import StringIO

from s2dw_mpi._version import __version__

from .flags.shared.running import add_running
from .grammar import GENERAL, GroupParser

# By purpose, in the order of the help.
COMMANDS = {
    "transform": ("analysis", "synthesis", "continuous", "mask", "plan"),
    "look at files, and convert them": ("info", "verify", "plot", "export", "sample", "convert"),
    "filter and restore maps": ("filter", "denoise", "deconvolve", "ilc"),
    "measure and test maps": ("stats", "local", "scattering", "significance", "strings"),
    "make maps": ("simulate", "imitate", "wavelet"),
}


def asks_for_help(words: Sequence[str]) -> bool:
    """Whether the words have a flag that only prints a help, or the version."""
    flags = words[: words.index("--")] if "--" in words else words
    return any(flag in flags for flag in ("-h", "--help", "--help-all", "--version"))


def parse(words: Sequence[str], is_root: bool) -> Namespace:
    """Returns the arguments of the command that the words name. Only the root prints any help.

    Besides a value for each flag, they have the command's name as `command`, all of its flags as
    `command_flags`, and those that are among the words as `typed_flags`.

    Raises:
        UsageError: If the command line was mistyped.
        SystemExit: After a help, or the version.
    """
    if is_root:
        return build().parse_args(words)
    with redirect_stdout(StringIO()):
        return build().parse_args(words)


def build() -> GroupParser:
    """The parser of the whole program."""
    program = GroupParser(
        COMMANDS,
        prog="s2dw-mpi",
        summary="Exact, directional wavelet analysis on the sphere",
        details="Run it alone, or under mpiexec or srun.",
    )
    program.section(GENERAL).add(
        "--version", action="version", version=f"s2dw-mpi {__version__}", help="show the version"
    )
    for names in COMMANDS.values():
        for name in names:
            import_module(f".flags.{name}", __package__).register(program)
    for command in program.commands():
        add_running(command)
    return program


def load_command(name: str) -> Callable[..., None]:
    """Imports the function of a command: `run` for "stats", and `make` for "mask make"."""
    module, _, function = name.partition(" ")
    return getattr(import_module(f".commands.{module}", __package__), function or "run")
