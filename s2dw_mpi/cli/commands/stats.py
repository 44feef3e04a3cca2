"""s2dw-mpi stats."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from s2dw_mpi.apps import (
    file_statistics,
)
from s2dw_mpi.cli import inputs, observing, options, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.errors import S2dwError, require_choice
from s2dw_mpi.io import (
    holds_coefficients,
    write_report,
)


def register(commands: Any) -> None:
    parser = options.add_command(commands, "stats", run)
    parser.add_argument("inputs", type=Path, nargs="*", help="maps, a_lm or coefficient files")
    parser.add_argument("output", type=Path, help=".csv or .json")
    parser.add_argument(
        "--list", type=Path, help="a text file that names more inputs, one on each line"
    )
    options.add_mask(parser, "a sky mask, or a wavelet mask from mask make")
    parser.add_argument(
        "--bins",
        type=int,
        default=options.default_of(file_statistics, "bins"),
        help="of each histogram (default: %(default)s)",
    )
    parser.add_argument(
        "--limit", type=float, help="histograms span -LIMIT to LIMIT (default: each depth's peak)"
    )
    options.add_mask_rule(parser)
    parser.add_argument("--grid", choices=options.COEFFICIENT_GRIDS, help="(default: equiangular)")
    options.add_edits(parser)
    options.add_wavelets(parser)
    options.add_reading(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Computes moments one to six and histograms, by area, of each depth and orientation."""
    ranks = console.ranks
    require_choice(
        f"the ending of {arguments.output}", arguments.output.suffix.lower(), (".csv", ".json")
    )
    arguments.inputs += (
        ranks.on_root(lambda: inputs.listed_files(arguments.list)) if arguments.list else []
    )
    if not arguments.inputs:
        raise S2dwError("stats needs an input and an output; see s2dw-mpi stats --help")
    outputs.check_outputs(arguments, console, [arguments.output])
    mask = arguments.mask
    if mask and not holds_coefficients(mask, console.comm):
        mask = observing.companion(arguments, console, "mask")
    rows = file_statistics(
        arguments.inputs,
        lambda band_limit: inputs.wavelets(arguments, band_limit),
        console.comm,
        mask=mask,
        threshold=arguments.threshold,
        leakage=arguments.leakage,
        bins=arguments.bins,
        limit=arguments.limit,
        grid=inputs.grid_name(arguments),
        threads=arguments.threads,
        verify=not arguments.accept_edits,
        **inputs.read_keywords(arguments),
    )
    write_report(arguments.output, rows, console.comm, overwrite=arguments.overwrite)
    console.note(f"wrote {arguments.output}: {len(rows)} rows")
