"""s2dw-mpi ilc."""

import math
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from s2dw_mpi import _defaults
from s2dw_mpi.apps import IlcWeights, Separated, ilc, needlets
from s2dw_mpi.cli import (
    channels,
    forgotten_output,
    ilc_resuming,
    ilc_weights,
    inputs,
    observing,
    outputs,
)
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.flags.shared.wavelets import FAMILY_FLAGS, WAVELET_FLAGS
from s2dw_mpi.cli.ilc_outputs import Output, outputs_of
from s2dw_mpi.cli.keywords import renamed
from s2dw_mpi.cli.unused import warn_unused
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import SignalFile
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import Grid, SkyMap, unit_factor
from s2dw_mpi.transform import map_of
from s2dw_mpi.wavelets import FilterBank

SPHERE = 4 * math.pi
ALIKE = 0.9999  # footprints whose areas are in this ratio differ only by their grids
# Any of these asks for other wavelets than the default needlets.
OTHER_WAVELETS = ("max_depth", *(name for name in FAMILY_FLAGS if name != "convention"))
FIXED_BY_WEIGHTS = (
    *("fwhm", "beams", "beam_column", "pixel_window"),
    *("keep", "tolerance", "fixed_areas", "coverage", "purify", "whitening"),
    *("first_split", "second_split"),
    *("covariance_mask", "covariance_mask_field", "covariance_mask_ordering"),
    *WAVELET_FLAGS,
)


def run(arguments: Namespace, console: Console) -> None:
    """Combines frequency channels into a map of the CMB or another component, by a needlet ILC."""
    wanted = outputs_of(arguments)
    if ilc_resuming.left_its_outputs(arguments, console, wanted):
        arguments.overwrite = True
    rows = channels.rows_of(arguments, console)
    files = channels.open_files(arguments, console, rows)
    if not arguments.mask:
        warn_unused(arguments, "mask_field", "mask_ordering", reason="there is no --mask")

    if arguments.apply:
        weights = _saved_weights(arguments, console)
        grids = _plan_outputs(arguments, console, wanted, files, weights.wavelets)
        result = _applied(arguments, console, rows, files, weights)
    else:
        inputs.require_room_for_signal(arguments, console, channels.finest(files).band_limit)
        with console.ranks.agree():
            wavelets = _wavelets(arguments, wanted, [file.band_limit for file in files])
        grids = _plan_outputs(arguments, console, wanted, files, wavelets)
        result = _separate(arguments, console, wanted, rows, files, wavelets)
        _describe(arguments, console, wanted, result.report, files)
    with ilc_resuming.writing_marked(arguments, console):
        with forgotten_output.channel_kept(arguments, console):
            for output, each, grid in zip(wanted, (result, *result.others), grids, strict=True):
                _write(arguments, console, output, each, grid)
        result.remove_notes()


def _saved_weights(arguments: Namespace, console: Console) -> IlcWeights:
    chooses_components = arguments.null or arguments.also or arguments.keep != "cmb"
    chooses_beam = arguments.output_fwhm is not None
    if chooses_components or chooses_beam or arguments.mask or arguments.weights:
        raise S2dwError(
            "saved weights fix the components, the mask and the beam; leave out those flags, "
            "and --weights"
        )
    warn_unused(arguments, *FIXED_BY_WEIGHTS, reason="the weights of --apply have settled it")
    return IlcWeights.load(arguments.apply, console.comm)


def _applied(
    arguments: Namespace,
    console: Console,
    rows: list[channels.Row],
    files: list[SignalFile],
    weights: IlcWeights,
) -> Separated:
    """What is said of the channels is checked against the weights, and converts their units."""
    has_same_kinds = all(
        unit_factor(file.metadata.get("units") or units, units)
        for file, units in zip(files, weights.units, strict=False)
    )
    if has_same_kinds:
        warn_unused(arguments, "bandpasses", reason="the weights of --apply have settled it")
    fields = channels.read_fields(arguments, console, rows, files)
    with renamed(frequency="frequencies", bandpass="bandpasses", beam="beams"):
        resuming = ilc_resuming.keywords(arguments, console)
        alm = weights.apply(fields, **resuming, threads=arguments.threads)
    return Separated(alm, weights)


def _wavelets(arguments: Namespace, wanted: list[Output], band_limits: list[int]) -> FilterBank:
    # Every degree needs as many channels as there are components.
    nulled = max(sum("@" not in str(name) for name in output.null) for output in wanted)
    components = min(1 + nulled, len(band_limits))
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
    has_default_alpha = arguments.alpha == _defaults.WAVELETS_ALPHA
    return is_axisymmetric and has_default_alpha and not _asks_for_other_wavelets(arguments)


def _plan_outputs(
    arguments: Namespace,
    console: Console,
    wanted: list[Output],
    files: list[SignalFile],
    wavelets: FilterBank,
) -> list[Grid | None]:
    """Claims the outputs before the work. Returns the grid of each map, or None for a_lm."""
    finest = channels.finest(files)
    grids = []
    for output in wanted:
        grid = outputs.plan_output(
            Namespace(**vars(arguments) | {"output": output.path}),
            console,
            finest.metadata,
            wavelets.band_limit,
            finest.parts,
            prefer_map=finest.grid is not None,
        )
        grids.append(grid)
    paths = [path for output in wanted for path in output.paths]
    if len(paths) > 1:
        outputs.check_outputs(arguments, console, paths)
    return grids


def _separate(
    arguments: Namespace,
    console: Console,
    wanted: list[Output],
    rows: list[channels.Row],
    files: list[SignalFile],
    wavelets: FilterBank,
) -> Separated:
    if not any("beam" in row for row in rows):
        warn_unused(arguments, "beam_column", reason="no channel has a table of its beam")
    splits = _splits(arguments, console, rows)
    covariance_mask = observing.companion(arguments, console, "covariance_mask")
    is_default = _has_default_wavelets(arguments)
    with renamed(frequency="frequencies", bandpass="bandpasses", beam="beams"), console.task("ilc"):
        return ilc(
            _fields(arguments, console, rows, files),
            None if is_default else wavelets,
            # By default the library sets it, from the channels that cover the result.
            band_limit=arguments.band_limit if is_default else None,
            **wanted[0].constraints,
            also=[output.constraints for output in wanted[1:]],
            output_fwhm=arguments.output_fwhm,
            coverage=arguments.coverage,
            covariance_mask=covariance_mask,
            splits=splits,
            purify=arguments.purify,
            whitening=arguments.whitening,
            tolerance=arguments.tolerance,
            adaptive=not arguments.fixed_areas,
            **ilc_resuming.keywords(arguments, console),
            threads=arguments.threads,
            progress=console.progress,
        )


def _splits(
    arguments: Namespace, console: Console, rows: list[channels.Row]
) -> list[list[SignalFile]] | None:
    """Each is read as its channel is."""
    names = ("first_split", "second_split")
    stated = [name in row for row in rows for name in names]
    if not any(stated):
        return None
    if not all(stated):
        raise S2dwError("every channel needs two splits; pass --first-split and --second-split")
    return [
        channels.open_files(arguments, console, [row | {"file": row[name]} for row in rows])
        for name in names
    ]


def _fields(
    arguments: Namespace, console: Console, rows: list[channels.Row], files: list[SignalFile]
) -> Iterator[Field]:
    """The channels with --mask. Once all are read, it says if their own gaps differ."""
    finest = channels.finest(files)
    is_union = arguments.coverage == "union"
    mask = observing.companion(arguments, console, "mask", finest)
    if mask and is_union and finest.grid:
        # Channels on other grids then have the same edges, as nearly as they can.
        mask = Field(SkyMap(finest.grid, console.comm), mask=mask).mask
    areas = []
    for file, field in zip(
        files, channels.read_fields(arguments, console, rows, files), strict=True
    ):
        areas.append(float(console.ranks.sum(abs(field.areas).sum())) if field.has_gaps else SPHERE)
        # In an intersection one channel's mask serves all, and the finest keeps most of its detail.
        yield Field(field, mask=mask) if mask and (is_union or file is finest) else field
    if not is_union and min(areas) < ALIKE * max(areas):
        narrowest = files[areas.index(min(areas))]
        console.ranks.warn(
            f"{narrowest.path} covers {min(areas) / SPHERE:.1%} of the sky, and its gaps are "
            "masked in every channel; pass --coverage union to use each wherever it is observed"
        )


def _describe(
    arguments: Namespace,
    console: Console,
    wanted: list[Output],
    report: dict[str, Any],
    files: list[SignalFile],
) -> None:
    """Says which channels each depth used, and which flags played no part, or might."""
    for line in ilc_weights.depth_lines(report, [file.path.name for file in files]):
        console.note(line)
    if len({share for row in report["depths"] for share in row["sky_shares"]}) == 1:
        warn_unused(arguments, "coverage", reason="the channels are all used on the same sky")
    if arguments.whitening is None and any(str(each.keep).lower() == "tsz" for each in wanted):
        console.note("for Compton y, --whitening none usually leaves less of the Galaxy")

    components = [name for output in wanted for name in (output.keep, *output.null)]
    names_only_cmb = all(name == "cmb" for name in components if isinstance(name, str))
    has_cmb_units = all(unit_factor(units or "K", "K") for units in report["channel_units"])
    saves_them = any(output.weights for output in wanted)
    if names_only_cmb and has_cmb_units and not saves_them:
        reason = "the CMB is the same in every channel, in these units"
        warn_unused(arguments, "frequencies", "bandpasses", reason=reason)


def _write(
    arguments: Namespace, console: Console, output: Output, result: Separated, grid: Grid | None
) -> None:
    has_gaps = result.weights.mask is not None
    outputs.explain_gaps(arguments, console, has_gaps=has_gaps, writes_map=grid is not None)
    result.alm.metadata |= forgotten_output.MARK
    if grid is None:
        outputs.write(arguments, result.alm, output.path)
    elif arguments.fill_gaps:
        outputs.write(arguments, map_of(result.alm, grid, threads=arguments.threads), output.path)
    else:
        outputs.write(arguments, result.map(grid, threads=arguments.threads), output.path)
    if output.weights:
        result.weights.save(output.weights, overwrite=arguments.overwrite)
