"""s2dw-mpi plan."""

from argparse import Namespace
from typing import Any

from s2dw_mpi.cli import inputs, options
from s2dw_mpi.cli.console import Console, format_bytes
from s2dw_mpi.errors import require_number
from s2dw_mpi.transform import (
    plan,
)
from s2dw_mpi.wavelets import (
    Wavelets,
)


def register(commands: Any) -> None:
    parser = options.add_command(commands, "plan", run, writes=False)
    parser.add_argument("--ranks", type=int, default=1, help="how many (default: 1)")
    parser.add_argument("--complex", action="store_true", help="for a complex or spin signal")
    parser.add_argument(
        "--bandwidth",
        type=float,
        default=options.default_of(plan, "bandwidth") / 1e9,
        help="GB/s for each rank (default: %(default)g)",
    )
    parser.add_argument(
        "--latency",
        type=float,
        default=options.default_of(plan, "latency") * 1e6,
        help="microseconds a message (default: %(default)g)",
    )
    parser.add_argument(
        "--cores-per-node",
        type=int,
        default=options.default_of(plan, "cores_per_node"),
        help="which exchange through memory (default: %(default)s)",
    )
    parser.add_argument(
        "--disk",
        type=float,
        default=options.default_of(plan, "disk") / 1e9,
        help="GB/s of the file system, for all ranks (default: %(default)g)",
    )
    parser.add_argument("--nside", type=int, help="of a HEALPix map, to count its fit too")
    parser.add_argument("--json", action="store_true", help="print JSON")
    options.add_wavelets(parser, required=True)
    options.add_grid(parser)
    options.add_layout(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Predicts the layout, memory, traffic and time of an analysis, without running it."""
    bank, grid, ranks = inputs.wavelets(arguments), inputs.grid_name(arguments), arguments.ranks
    names = (
        "threads",
        "full_resolution",
        "depth_groups",
        "l_ranks",
        "low_memory",
        "nside",
        "cores_per_node",
    )
    facts = plan(
        bank,
        ranks,
        grid=grid,
        disk=1e9 * require_number("--disk", arguments.disk),
        parts=1 + arguments.complex,
        bandwidth=1e9 * require_number("--bandwidth", arguments.bandwidth),
        latency=1e-6 * require_number("--latency", arguments.latency, strict=False),
        **{name: getattr(arguments, name) for name in names},
    )
    if arguments.json:
        console.json(facts)
        return

    lines = [
        f"Predictions, not measurements, for {bank!r}",
        f"on the {grid} grid, with {ranks} x {arguments.threads} ranks x threads.",
        "layout",
    ]
    for number, one in enumerate(facts["passes"], 1):
        for group in one["groups"]:
            first, last = min(group["depths"]), max(group["depths"])
            depths = f"depth {first}" if first == last else f"depths {first} to {last}"
            lines.append(
                f"  batch {number}, {depths}: {group['ranks']} ranks, as {group['l_ranks']} over l "
                f"by {group['m_ranks']} over m, in {one['rounds']} rounds"
            )
    rate = facts["assumed_machine"]["operations_per_second"]
    table = {
        "load balance": f"compute imbalance {facts['compute_imbalance']:.1%} (slowest rank "
        "over the mean)",
        "memory per rank": f"{format_bytes(facts['memory_per_rank'])}, above the interpreter's own",
        "bytes exchanged": f"{format_bytes(facts['bytes_exchanged'])} in all",
        "file size": format_bytes(facts["file_bytes"]),
        "predicted time": f"{facts['job_seconds']:.3g} s: {_listed(facts['steps'])}",
        "of the transform": _listed(facts["causes"]),
        "parallel efficiency": _both(facts["efficiency"], ".0%"),
        "more ranks help up to": _both(facts["most_useful_ranks"], "d"),
        "assumed network": f"{arguments.bandwidth:g} GB/s for each rank, "
        f"{arguments.latency:g} us a message, "
        f"between nodes of {arguments.cores_per_node} cores",
        "assumed file system": f"{arguments.disk:g} GB/s",
        "assumed core": f"{rate / 1e9:g} billion multiply-adds a second",
    }
    if isinstance(bank, Wavelets):
        table["storage redundancy"] = (
            f"{facts['storage_redundancy']:.3f} (coefficients over samples of the signal)"
        )
        table["computation redundancy"] = (
            f"{facts['computation_redundancy']:.3f} (work over that of one finest orientation)"
        )
    console.result(*lines, *(f"{name:24}{text}" for name, text in table.items()))


def _both(figures: dict[str, float], style: str) -> str:
    return f"{figures['transform']:{style}} for the transform, {figures['job']:{style}} for the job"


def _listed(seconds: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.3g}" for name, value in seconds.items() if value)
