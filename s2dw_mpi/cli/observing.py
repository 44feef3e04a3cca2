"""The flags that describe an observation, which every application shares."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from s2dw_mpi.io import SignalFile, read_beam, read_signal
from s2dw_mpi.observed import Field, Observation
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap

from . import inputs, options, outputs
from .console import Console
from .keywords import flag_of, renamed
from .unused import warn_unused


def add_flags(parser: ArgumentParser, description: str | None = None) -> None:
    """Adds the flags for the beam, the noise and the mask."""
    group = parser.add_argument_group("the observation", description)
    add = group.add_argument
    add("--fwhm", type=float, help="of a Gaussian beam, in arcminutes")
    add("--beam", type=Path, help="or a table of b_l")
    add("--beam-column", help="by name or number from 0, not counting l")
    add("--pixel-window", action="store_true", help="each HEALPix pixel is a mean over its area")
    add("--noise-sigma", type=float, help="the standard deviation of white noise in each pixel")
    add("--noise-level", type=float, help="or its level, in the map's units times arcminutes")
    add("--noise-map", type=Path, help="or a map of its standard deviation in each pixel")
    options.add_companion(group, "--noise-map")
    add("--noise-spectrum", type=Path, metavar="FILE", help="or a table of the noise's C_l")
    add("--second-map", type=Path, help="or another map of the same sky, with as much noise")
    options.add_mask(group)


def companion(arguments: Namespace, console: Console, name: str) -> SkyMap | DistributedAlm | None:
    """Reads a map that goes with the input, such as its mask, or returns None if there is none.

    Args:
        arguments: They have the flags of `options.add_companion`.
        console: Its ranks share the map.
        name: That of the map's flag in `arguments`, such as "mask" or "noise_map".
    """
    path = getattr(arguments, name)
    field_flag = f"{name}_field"
    ordering_flag = f"{name}_ordering"
    if path is None:
        warn_unused(arguments, field_flag, ordering_flag, reason=f"there is no {flag_of(name)}")
        return None
    with inputs.reading_other_map(field=field_flag, ordering=ordering_flag):
        return read_signal(
            path,
            console.comm,
            field=getattr(arguments, field_flag),
            ordering=getattr(arguments, ordering_flag),
        )


def observation(arguments: Namespace, console: Console, size: int, spin: int = 0) -> Observation:
    """The observation that the flags describe, for a `spin`. Its tables reach the degree `size`."""
    return Observation(
        fwhm=arguments.fwhm,
        pixel_window=arguments.pixel_window,
        noise_sigma=arguments.noise_sigma,
        noise_level=arguments.noise_level,
        noise_map=companion(arguments, console, "noise_map"),
        second_map=_second_map(arguments, console),
        mask=companion(arguments, console, "mask"),
        beam=console.ranks.on_root(lambda: _beam(arguments, size, spin)),
        noise_spectrum=console.ranks.on_root(lambda: _noise_spectrum(arguments, size)),
        units=getattr(arguments, "units", None),
    )


def _second_map(arguments: Namespace, console: Console) -> SkyMap | DistributedAlm | None:
    """It is of the same kind as the input, so is read with the same flags."""
    if arguments.second_map is None:
        return None
    return read_signal(arguments.second_map, console.comm, **inputs.read_keywords(arguments))


def _beam(arguments: Namespace, size: int, spin: int) -> np.ndarray | None:
    if arguments.beam is None:
        warn_unused(arguments, "beam_column", reason="there is no --beam")
        return None
    with renamed(column="beam_column"):
        return read_beam(arguments.beam, size, column=arguments.beam_column, spin=spin)


def _noise_spectrum(arguments: Namespace, size: int) -> np.ndarray | None:
    has_sky_spectrum = getattr(arguments, "spectrum", None) is not None
    if arguments.noise_spectrum is None:
        if not has_sky_spectrum:
            reason = "no table of a spectrum is given"
            warn_unused(arguments, "spectrum_form", "spectrum_column", reason=reason)
        return None
    # With two tables, --spectrum-column is the sky's.
    column = None if has_sky_spectrum else arguments.spectrum_column
    return inputs.spectrum_in(arguments.noise_spectrum, size, arguments.spectrum_form, column)


def field(arguments: Namespace, console: Console, file: SignalFile, size: int) -> Field:
    """The input as the flags describe it. a_lm are cut or padded to the band limit `size`."""
    keywords = vars(observation(arguments, console, size, file.spin))
    return Field(file.load(size), **keywords)


def write_observed(
    arguments: Namespace, seen: Observation, alm: DistributedAlm, grid: Grid | None
) -> None:
    """Writes the true sky `alm` as it is `seen`: a map on the `grid`, or without one a_lm."""
    if grid is None:
        outputs.write(arguments, seen.through_beam(alm, None, arguments.seed))
    else:
        outputs.write(arguments, seen.observe(alm, grid, arguments.seed, threads=arguments.threads))
