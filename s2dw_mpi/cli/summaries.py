"""mask and stats."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from ..apps import file_statistics
from ..apps.mask_files import MaskFile, write_mask, write_masked
from ..apps.masks import THRESHOLD, as_map
from ..apps.summaries import BINS
from ..errors import S2dwError, require_choice
from ..io.coefficients import CoefficientReader, names_s2dw
from ..io.output import write_on_root
from ..io.read import load
from ..io.tables import write_csv, write_json
from ..io.text import decode
from ..sphere import SkyMap
from ..sphere.grids import COEFFICIENT_GRIDS
from ..transform import Transform
from . import options, signals
from .console import Console


def add_commands(commands: Any) -> None:
    text = "Carry a sky mask into wavelet space, and apply it"
    actions = commands.add_parser("mask", help=text, description=text).add_subparsers(
        metavar="ACTION", required=True
    )
    sky = ("input", "a map: 1 where the sky is kept, and 0 where it is not")
    making = options.add_command(actions, "make", make, sky, signals.COEFFICIENTS_OUT)
    making.add_argument(
        "--like", type=Path, help="take the wavelets and grid from this coefficient file"
    )
    options.add_wavelets(making)
    options.add_grid(making)
    options.add_reading(making)

    mask = ("mask", "a sky mask, or a wavelet mask from mask make")
    applying = options.add_command(
        actions, "apply", apply, signals.COEFFICIENTS_IN, mask, signals.COEFFICIENTS_OUT
    )
    options.add_edits(applying)

    parser = options.add_command(commands, "stats", stats)
    parser.add_argument("inputs", type=Path, nargs="*", help="maps, a_lm or coefficient files")
    parser.add_argument("output", type=Path, help=".csv or .json")
    parser.add_argument(
        "--list", type=Path, help="a text file that names more inputs, one on each line"
    )
    parser.add_argument("--mask", type=Path, help=mask[1])
    parser.add_argument(
        "--bins", type=int, default=BINS, help=f"of each histogram (default: {BINS})"
    )
    parser.add_argument(
        "--limit", type=float, help="histograms span -LIMIT to LIMIT (default: each depth's peak)"
    )
    options.add_wavelets(parser)
    parser.add_argument("--grid", choices=COEFFICIENT_GRIDS, help="(default: equiangular)")
    options.add_reading(parser)
    options.add_edits(parser)
    for each in (making, applying, parser):
        each.add_argument(
            "--threshold",
            type=float,
            default=THRESHOLD,
            help="reject where the mask's own coefficient is above this share of its peak "
            f"(default: {THRESHOLD})",
        )


def make(arguments: Namespace, console: Console) -> None:
    """A wavelet mask, widened at each depth by the wavelet's reach."""
    team, source = console.team, signals.open_input(arguments, console)
    signals.check_outputs(arguments, console, [arguments.output])
    if arguments.like:
        description = CoefficientReader(team, arguments.like, verify=False).description
        transform = Transform._for(description, team, arguments.threads)
    else:
        native = names_s2dw(arguments.output)
        with team.agree():
            bank = options.wavelets(arguments, source.band_limit, "s2dw" if native else "paper")
        transform = options.transform(arguments, console, bank, "s2dw" if native else "equiangular")
    mask = load(team, source)
    if not isinstance(mask, SkyMap):
        raise S2dwError(f"{arguments.input} holds a_lm; a mask must be a map")
    shares = write_mask(
        transform, as_map(team, mask), arguments.output, arguments.threshold, arguments.overwrite
    )
    kept = ", ".join(f"{shares[depth]:.0%}" for depth in sorted(shares))
    console.note(f"wrote {arguments.output}: the depths keep {kept} of the sphere")


def apply(arguments: Namespace, console: Console) -> None:
    """Sets the coefficients that a mask rejects to zero."""
    reader = CoefficientReader(console.team, arguments.input, verify=not arguments.accept_edits)
    signals.check_outputs(arguments, console, [arguments.output])
    mask = MaskFile(arguments.mask, arguments.threshold, arguments.threads)
    write_masked(reader, mask, arguments.output, arguments.overwrite)
    console.note(f"wrote {arguments.output}")


def _listed(path: Path) -> list[Path]:
    """Relative names are taken from the current folder, or failing that from the list's."""
    lines = [line.strip().strip('"') for line in decode(path).splitlines()]
    names = [Path(line) for line in lines if line and not line.startswith("#")]
    return [
        name if name.exists() or not (path.parent / name).exists() else path.parent / name
        for name in names
    ]


def stats(arguments: Namespace, console: Console) -> None:
    """Moments one to six and histograms, by area, of each depth and orientation."""
    team = console.team
    ending = require_choice(
        f"the ending of {arguments.output}", arguments.output.suffix.lower(), (".csv", ".json")
    )
    arguments.inputs += team.on_root(lambda: _listed(arguments.list)) if arguments.list else []
    if not arguments.inputs:
        raise S2dwError("stats needs an input and an output; see s2dw-mpi stats --help")
    signals.check_outputs(arguments, console, [arguments.output])
    rows = file_statistics(
        arguments.inputs,
        lambda band_limit: options.wavelets(arguments, band_limit),
        team.comm,
        mask=arguments.mask,
        threshold=arguments.threshold,
        bins=arguments.bins,
        limit=arguments.limit,
        grid=options.grid_name(arguments),
        threads=arguments.threads,
        verify=not arguments.accept_edits,
        **options.read_keywords(arguments),
    )
    write = write_csv if ending == ".csv" else write_json
    write_on_root(
        team, arguments.output, lambda partial: write(partial, rows), overwrite=arguments.overwrite
    )
    console.note(f"wrote {arguments.output}: {len(rows)} rows")
