"""s2dw-mpi info."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from s2dw_mpi.cli import inputs, options
from s2dw_mpi.cli.console import Console, format_bytes, in_flags
from s2dw_mpi.cli.installation import describe_installation
from s2dw_mpi.io import (
    describe_file,
)


def register(commands: Any) -> None:
    parser = options.add_command(commands, "info", run, writes=False)
    parser.add_argument("input", type=Path, nargs="?", help="coefficients, a map or a_lm")
    parser.add_argument("--json", action="store_true", help="print JSON")
    options.add_reading(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Shows what a file holds; with no file, the MPI library and the kernels in use."""
    if arguments.input is None:
        facts = describe_installation(console)
    else:
        facts = describe_file(arguments.input, console.comm, **inputs.read_keywords(arguments))
    if "assumptions" in facts:
        facts["assumptions"] = [in_flags(text) for text in facts["assumptions"]]
    if arguments.json:
        console.json(facts)
        return
    depths, assumptions = facts.pop("depths", []), facts.pop("assumptions", [])
    console.result(*(f"{name:22}{value}" for name, value in facts.items()))
    for assumption in assumptions:
        console.result(f"{'assumed':22}{assumption}")
    for row in depths:
        degrees = f"{row['first_l']} <= " * bool(row["first_l"]) + f"l < {row['band_limit']}"
        size = format_bytes(row["bytes"])
        console.result(f"depth {row['depth']:<16}{degrees:20}{row['shape']!s:20}{size}")
