"""s2dw-mpi info."""

from argparse import Namespace
from contextlib import suppress
from typing import Any

from s2dw_mpi.cli import ilc_weights, inputs
from s2dw_mpi.cli.console import Console, format_bytes
from s2dw_mpi.cli.installation import describe_installation
from s2dw_mpi.cli.unused import warn_unused, was_typed
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import describe_file

# These act on a file's values. They show in its description only if they settle an assumption.
VALUE_FLAGS = ("ordering", "polarisation_convention", "condon_shortley")


def run(arguments: Namespace, console: Console) -> None:
    """Shows what a file holds; with no file, the MPI library and the kernels in use."""
    if arguments.input is None:
        warn_unused(arguments, *inputs.READING_FLAGS, reason="no file is named")
        facts = describe_installation(console)
    elif ilc_weights.holds_weights(arguments.input, console):
        ilc_weights.describe(arguments, console)
        return
    else:
        facts = _describe_input(arguments, console)
    if "assumptions" in facts:
        facts["assumptions"] = [console.in_flags(text) for text in facts["assumptions"]]
    if arguments.json:
        console.json(facts)
    else:
        console.result(*_table(facts))


def _describe_input(arguments: Namespace, console: Console) -> dict[str, Any]:
    keywords = inputs.read_keywords(arguments)
    facts = describe_file(arguments.input, console.comm, **keywords)
    for flag in VALUE_FLAGS:
        if not was_typed(arguments, flag):
            continue
        other_keywords = {name: value for name, value in keywords.items() if name != flag}
        with suppress(S2dwError):  # The file cannot be read without the flag.
            if describe_file(arguments.input, console.comm, **other_keywords) == facts:
                warn_unused(arguments, flag, reason="it acts on the values, which are not shown")
    return facts


def _table(facts: dict[str, Any]) -> list[str]:
    lines = []
    for name, value in facts.items():
        if name in ("latitude_range", "longitude_range"):
            low, high = value
            lines.append(f"{name:22}{low:g} to {high:g} degrees")
        elif name not in ("assumptions", "depths"):
            lines.append(f"{name:21} {value}")
    for assumption in facts.get("assumptions", []):
        lines.append(f"{'assumed':22}{assumption}")
    for depth in facts.get("depths", []):
        degrees = f"l < {depth['band_limit']}"
        if depth["first_l"]:
            degrees = f"{depth['first_l']} <= {degrees}"
        size = format_bytes(depth["bytes"])
        lines.append(f"depth {depth['depth']:<16}{degrees:20}{depth['shape']!s:20}{size}")
    return lines
