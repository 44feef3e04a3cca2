"""s2dw-mpi ilc."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from s2dw_mpi.apps import IlcWeights, Separated, ilc, needlets
from s2dw_mpi.cli import channels, inputs, observing, options, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.wavelets import FilterBank

COMPONENTS = "cmb, tsz, dust, dust:INDEX:KELVINS, or a number for each channel"
FAMILY_FLAGS = ("max_depth", "kernel", "kernel_table", "split_table", "min_scale", "family")


def component(text: str) -> str | list[float]:
    with suppress(ValueError):
        return options.numbers(text)
    return text


def register(commands: Any) -> None:
    parser = options.add_command(commands, "ilc", run)
    parser.add_argument("inputs", type=Path, nargs="*", help="a map or a_lm for each channel")
    parser.add_argument("output", type=Path, help=options.SIGNAL_OUT[1])
    channels.add_flags(parser)
    group = parser.add_argument_group("separation")
    add = group.add_argument
    add("--keep", type=component, default="cmb", help=f"{COMPONENTS} (default: cmb)")
    add("--null", type=component, action="append", default=[], help="the same, as often as needed")
    add("--output-fwhm", type=float, help="in arcminutes (default: the sharpest channel's beam)")
    add("--pixel-window", action="store_true", help="the maps have one, besides their beams")
    options.add_mask(group)
    add(
        "--tolerance",
        type=float,
        default=options.default_of(ilc, "tolerance"),
        help="the share of the signal that chance may cancel (default: %(default)s)",
    )
    add("--fixed-areas", action="store_true", help="never take covariances over larger areas")
    add("--weights", type=Path, help="also save the weights to this HDF5 file")
    add("--apply", type=Path, help="combine the inputs with weights that were saved")
    options.add_wavelets(parser, azimuthal=1)
    options.add_reading(parser)
    outputs.add_writing(parser)


def _wavelets(arguments: Namespace, limits: list[int]) -> FilterBank:
    size = inputs.band_limit(arguments, sorted(limits)[-min(len(limits), 1 + len(arguments.null))])
    if arguments.convention != "paper" or any(
        getattr(arguments, name) is not None for name in FAMILY_FLAGS
    ):
        return inputs.wavelets(arguments, size, azimuthal=1)
    azimuthal = 1 if arguments.azimuthal_band_limit is None else arguments.azimuthal_band_limit
    return needlets(
        size,
        len(limits),
        tolerance=arguments.tolerance,
        azimuthal_band_limit=azimuthal,
        alpha=arguments.alpha,
    )


def run(arguments: Namespace, console: Console) -> None:
    """Combines frequency channels into a map of the CMB or another component, by a needlet ILC."""
    rows = channels.rows_of(arguments, console)
    given = channels.opened(arguments, console, rows, arguments.band_limit)
    files: list[Any] = [channel.signal for channel in given]
    finest = max(files, key=lambda file: file.band_limit)
    if arguments.apply and (
        arguments.weights
        or arguments.mask
        or arguments.null
        or arguments.keep != "cmb"
        or arguments.output_fwhm is not None
    ):
        raise S2dwError(
            "saved weights fix the components, the mask and the beam; leave out those flags, "
            "and --weights"
        )
    saved = arguments.apply and IlcWeights.load(arguments.apply, console.comm)
    with console.ranks.agree():
        bank = (
            saved.wavelets if saved else _wavelets(arguments, [file.band_limit for file in files])
        )
    grid = outputs.plan_output(
        arguments, console, finest.metadata, bank.band_limit, finest.parts, bool(finest.grid)
    )
    outputs.check_outputs(arguments, console, filter(None, [arguments.output, arguments.weights]))
    if saved:
        found = Separated(saved.apply(files, threads=arguments.threads), saved)
    else:
        names = ("keep", "null", "output_fwhm", "pixel_window", "tolerance", "threads")
        mask = observing.companion(arguments, console, "mask")
        with console.task("ilc"):
            found = ilc(
                given,
                bank,
                console.comm,
                mask=mask,
                adaptive=not arguments.fixed_areas,
                progress=console.progress,
                **{name: getattr(arguments, name) for name in names},
            )
    outputs.write(arguments, found.map(grid, threads=arguments.threads) if grid else found.alm)
    if arguments.weights:
        found.weights.save(arguments.weights, overwrite=arguments.overwrite)
