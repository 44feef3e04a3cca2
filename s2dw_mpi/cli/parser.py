"""Puts the commands together."""

import argparse
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout
from io import StringIO
from typing import Any, NoReturn

from .. import __version__
from ..errors import S2dwError
from . import files, pictures, planning, products, restoration, strings, summaries, transforms


class UsageError(S2dwError):
    pass


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see {self.prog} --help")


def build() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="s2dw-mpi",
        description="Exact, directional wavelet analysis on the sphere. Run it alone, or under "
        "mpiexec or srun.",
    )
    parser.add_argument("--version", action="version", version=f"s2dw-mpi {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in (
        transforms,
        files,
        planning,
        pictures,
        products,
        summaries,
        restoration,
        strings,
    ):
        module.add_commands(commands)
    return parser


def parse(words: Sequence[str], is_root: bool) -> argparse.Namespace:
    with nullcontext() if is_root else redirect_stdout(StringIO()):
        return build().parse_args(words)
