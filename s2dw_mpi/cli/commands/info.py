"""s2dw-mpi info."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from s2dw_mpi.cli import inputs, options
from s2dw_mpi.cli.console import Console, format_bytes
from s2dw_mpi.cli.installation import describe_installation
from s2dw_mpi.cli.unused import warn_unused
from s2dw_mpi.io import describe_file


def register(commands: Any) -> None:
    parser = options.add_command(commands, "info", run, writes=False)
    parser.add_argument("input", type=Path, nargs="?", help="coefficients, a map or a_lm")
    parser.add_argument("--json", action="store_true", help="print JSON")
    options.add_reading(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Shows what a file holds; with no file, the MPI library and the kernels in use."""
    if arguments.input is None:
        warn_unused(arguments, *options.READING_FLAGS, reason="no file is named")
        facts = describe_installation(console)
    else:
        facts = describe_file(arguments.input, console.comm, **inputs.read_keywords(arguments))
    if "assumptions" in facts:
        facts["assumptions"] = [console.in_flags(text) for text in facts["assumptions"]]
    if arguments.json:
        console.json(facts)
    else:
        console.result(*_table(facts))


def _table(facts: dict[str, Any]) -> list[str]:
    lines = []
    for name, value in facts.items():
        if name not in ("assumptions", "depths"):
            lines.append(f"{name:22}{value}")
    for assumption in facts.get("assumptions", []):
        lines.append(f"{'assumed':22}{assumption}")
    for depth in facts.get("depths", []):
        degrees = f"l < {depth['band_limit']}"
        if depth["first_l"]:
            degrees = f"{depth['first_l']} <= {degrees}"
        size = format_bytes(depth["bytes"])
        lines.append(f"depth {depth['depth']:<16}{degrees:20}{depth['shape']!s:20}{size}")
    return lines
