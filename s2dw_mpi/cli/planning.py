"""plan."""

from argparse import Namespace
from typing import Any

from ..errors import require_integer, require_number
from ..io.description import Description
from ..io.tables import json_text
from ..parallel.cost import Machine
from ..parallel.resources import MOST_RANKS, format_bytes
from ..transform.estimate import predict, redundancy
from ..transform.transform import require_layout
from ..wavelets import Wavelets
from . import options
from .console import Console


def add_commands(commands: Any) -> None:
    parser = options.add_command(commands, "plan", plan, writes=False)
    parser.add_argument("--ranks", type=int, default=1, help="how many (default: 1)")
    parser.add_argument("--complex", action="store_true", help="for a complex or spin signal")
    parser.add_argument(
        "--bandwidth",
        type=float,
        default=Machine.bytes_per_second / 1e9,
        help="GB/s for each rank (default: %(default)g)",
    )
    parser.add_argument(
        "--latency",
        type=float,
        default=Machine.seconds_per_message * 1e6,
        help="microseconds a message (default: %(default)g)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    options.add_wavelets(parser, required=True)
    options.add_grid(parser)
    options.add_layout(parser)


def plan(arguments: Namespace, console: Console) -> None:
    """Predicts the layout, memory, traffic and time of an analysis, without running it."""
    bank, ranks = (
        options.wavelets(arguments),
        require_integer("--ranks", arguments.ranks, 1, MOST_RANKS),
    )
    require_layout(ranks, len(bank.depths), arguments.depth_groups, arguments.l_ranks)
    machine = Machine(
        bytes_per_second=1e9 * require_number("--bandwidth", arguments.bandwidth),
        seconds_per_message=1e-6 * require_number("--latency", arguments.latency, strict=False),
    )
    description = Description(
        bank, options.grid_name(arguments), arguments.full_resolution, 1 + arguments.complex
    )
    layout = {
        name: getattr(arguments, name)
        for name in ("threads", "depth_groups", "l_ranks", "low_memory")
    }
    facts = predict(description, ranks, machine=machine, **layout)
    if isinstance(bank, Wavelets):
        facts |= {
            "storage_redundancy": redundancy(bank, 2),
            "computation_redundancy": redundancy(bank, 3),
        }
    if arguments.json:
        console.result(*json_text(facts | {"assumed_machine": vars(machine)}).splitlines())
        return

    lines = [
        f"Predictions, not measurements, for {bank!r}",
        f"on the {description.grid_name} grid, with {ranks} x {arguments.threads} ranks x threads.",
        "layout",
    ]
    for number, one in enumerate(facts["passes"], 1):
        for group in one["groups"]:
            first, last = min(group["depths"]), max(group["depths"])
            depths = f"depth {first}" if first == last else f"depths {first} to {last}"
            lines.append(
                f"  pass {number}, {depths}: {group['ranks']} ranks, as {group['l_ranks']} over l "
                f"by {group['m_ranks']} over m, in {one['rounds']} rounds"
            )
    table = {
        "load balance": f"compute imbalance {facts['compute_imbalance']:.1%} (slowest rank "
        "over the mean)",
        "memory per rank": f"{format_bytes(facts['memory_per_rank'])}, above the interpreter's own",
        "bytes exchanged": f"{format_bytes(facts['bytes_exchanged'])} in all",
        "file size": format_bytes(facts["file_bytes"]),
        "predicted time": f"{facts['seconds']:.3g} s from a_lm, without reading or writing; "
        "synthesis is alike",
        "assumed network": f"{arguments.bandwidth:g} GB/s for each rank, "
        f"{arguments.latency:g} us a message",
        "assumed core": f"{machine.operations_per_second / 1e9:g} billion multiply-adds a second",
    }
    if isinstance(bank, Wavelets):
        table["storage redundancy"] = f"{facts['storage_redundancy']:.3f} (ma3, for every depth)"
        table["computation redundancy"] = f"{facts['computation_redundancy']:.3f} (ma5)"
    console.result(*lines, *(f"{name:24}{text}" for name, text in table.items()))
