"""s2dw-mpi ilc."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from s2dw_mpi.apps import IlcWeights, Separated, ilc, needlets
from s2dw_mpi.cli import channels, forgotten_output, inputs, options, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.keywords import renamed
from s2dw_mpi.cli.unused import warn_unused
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import SignalFile
from s2dw_mpi.sphere import Grid, unit_factor
from s2dw_mpi.transform import map_of
from s2dw_mpi.wavelets import FilterBank

COMPONENTS = "cmb, tsz, dust, dust:INDEX:KELVINS, or a number for each channel"
# Any of these asks for other wavelets than the default needlets.
OTHER_WAVELETS = ("max_depth", *(name for name in options.FAMILY_FLAGS if name != "convention"))
FIXED_BY_WEIGHTS = (
    *("frequencies", "bandpasses", "fwhm", "beams", "beam_column", "pixel_window"),
    *("keep", "tolerance", "fixed_areas"),
    *options.WAVELET_FLAGS,
)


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
    outputs.add_gaps(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Combines frequency channels into a map of the CMB or another component, by a needlet ILC."""
    rows = channels.rows_of(arguments, console)
    files = channels.open_files(arguments, console, rows)
    if not arguments.mask:
        warn_unused(arguments, "mask_field", "mask_ordering", reason="there is no --mask")

    if arguments.apply:
        weights = _saved_weights(arguments, console)
        grid = _plan_outputs(arguments, console, files, weights.wavelets)
        result = Separated(weights.apply(files, threads=arguments.threads), weights)
    else:
        inputs.require_room_for_signal(arguments, console, channels.finest(files).band_limit)
        with console.ranks.agree():
            wavelets = _wavelets(arguments, [file.band_limit for file in files])
        grid = _plan_outputs(arguments, console, files, wavelets)
        result = _separate(arguments, console, rows, files, wavelets)
        _describe(arguments, console, result.report, files)
    _write(arguments, console, result, grid)


def _saved_weights(arguments: Namespace, console: Console) -> IlcWeights:
    chooses_components = arguments.null or arguments.keep != "cmb"
    chooses_beam = arguments.output_fwhm is not None
    if chooses_components or chooses_beam or arguments.mask or arguments.weights:
        raise S2dwError(
            "saved weights fix the components, the mask and the beam; leave out those flags, "
            "and --weights"
        )
    warn_unused(arguments, *FIXED_BY_WEIGHTS, reason="the weights of --apply have settled it")
    return IlcWeights.load(arguments.apply, console.comm)


def _wavelets(arguments: Namespace, band_limits: list[int]) -> FilterBank:
    # Every degree needs as many channels as there are components.
    components = min(1 + len(arguments.null), len(band_limits))
    band_limit = inputs.band_limit(arguments, sorted(band_limits)[-components])
    if _asks_for_other_wavelets(arguments):
        return inputs.wavelets(arguments, band_limit, azimuthal=1)
    azimuthal = 1 if arguments.azimuthal_band_limit is None else arguments.azimuthal_band_limit
    return needlets(
        band_limit,
        len(band_limits),
        tolerance=arguments.tolerance,
        azimuthal_band_limit=azimuthal,
        alpha=arguments.alpha,
    )


def _asks_for_other_wavelets(arguments: Namespace) -> bool:
    has_flag = any(getattr(arguments, name) is not None for name in OTHER_WAVELETS)
    return has_flag or arguments.convention != "paper"


def _has_default_wavelets(arguments: Namespace) -> bool:
    """The library then makes them itself, and fits them to the channels."""
    is_axisymmetric = arguments.azimuthal_band_limit in (None, 1)
    has_default_alpha = arguments.alpha == options.default_of(needlets, "alpha")
    return is_axisymmetric and has_default_alpha and not _asks_for_other_wavelets(arguments)


def _plan_outputs(
    arguments: Namespace, console: Console, files: list[SignalFile], wavelets: FilterBank
) -> Grid | None:
    """Claims the outputs before the work. Returns the grid of the map, or None for a_lm."""
    finest = channels.finest(files)
    grid = outputs.plan_output(
        arguments,
        console,
        finest.metadata,
        wavelets.band_limit,
        finest.parts,
        prefer_map=finest.grid is not None,
    )
    if arguments.weights:
        outputs.check_outputs(arguments, console, [arguments.output, arguments.weights])
    return grid


def _separate(
    arguments: Namespace,
    console: Console,
    rows: list[channels.Row],
    files: list[SignalFile],
    wavelets: FilterBank,
) -> Separated:
    if not any("beam" in row for row in rows):
        warn_unused(arguments, "beam_column", reason="no channel has a table of its beam")
    with renamed(frequency="frequencies", bandpass="bandpasses", beam="beams"), console.task("ilc"):
        return ilc(
            channels.read_fields(arguments, console, rows, files),
            None if _has_default_wavelets(arguments) else wavelets,
            band_limit=wavelets.band_limit,
            keep=arguments.keep,
            null=arguments.null,
            output_fwhm=arguments.output_fwhm,
            tolerance=arguments.tolerance,
            adaptive=not arguments.fixed_areas,
            threads=arguments.threads,
            progress=console.progress,
        )


def _describe(
    arguments: Namespace, console: Console, report: dict[str, Any], files: list[SignalFile]
) -> None:
    """Says which channels each depth used, and if their frequencies played no part."""
    for row in report["depths"]:
        depth = "scaling part" if row["depth"] < 0 else f"depth {row['depth']}"
        names = ", ".join(files[channel].path.name for channel in row["channels"])
        console.note(f"{depth}, l = {row['first_l']} to {row['last_l']}: {names}")

    components = [arguments.keep, *arguments.null]
    names_only_cmb = all(name == "cmb" for name in components if isinstance(name, str))
    has_cmb_units = all(unit_factor(units or "K", "K") for units in report["channel_units"])
    if names_only_cmb and has_cmb_units:
        reason = "the CMB is the same in every channel, in these units"
        warn_unused(arguments, "frequencies", "bandpasses", reason=reason)


def _write(arguments: Namespace, console: Console, result: Separated, grid: Grid | None) -> None:
    has_gaps = result.report["has_gaps"]
    outputs.explain_gaps(arguments, console, has_gaps=has_gaps, writes_map=grid is not None)
    result.alm.metadata |= forgotten_output.MARK
    with forgotten_output.channel_kept(arguments, console):
        if grid is None:
            outputs.write(arguments, result.alm)
        elif arguments.fill_gaps:
            outputs.write(arguments, map_of(result.alm, grid, threads=arguments.threads))
        else:
            outputs.write(arguments, result.map(grid, threads=arguments.threads))
        if arguments.weights:
            result.weights.save(arguments.weights, overwrite=arguments.overwrite)
