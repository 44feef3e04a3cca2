"""The flags that describe an observation, which every application shares."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from s2dw_mpi.io import SignalFile, read_beam, read_signal, read_spectrum
from s2dw_mpi.observed import Field, Observation
from s2dw_mpi.sphere import DistributedAlm, Grid

from . import inputs, options, outputs
from .console import Console
from .keywords import renamed


def add_flags(parser: ArgumentParser, description: str | None = None) -> None:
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


def companion(arguments: Namespace, console: Console, name: str) -> Any:
    """The map that a flag names. Advice on reading it names that map's own flags."""
    if (path := getattr(arguments, name)) is None:
        return None
    field = getattr(arguments, f"{name}_field")
    ordering = getattr(arguments, f"{name}_ordering")
    with renamed(field=f"{name}_field", ordering=f"{name}_ordering"):
        return read_signal(path, console.comm, field=field, ordering=ordering)


def observation(arguments: Namespace, console: Console, size: int) -> Observation:
    """Its tables reach the band limit `size`."""

    def tables() -> dict[str, Any]:
        found = {}
        if arguments.beam:
            with renamed(column="beam_column"):
                found["beam"] = read_beam(arguments.beam, size, column=arguments.beam_column)
        if arguments.noise_spectrum:
            column = None if getattr(arguments, "spectrum", None) else arguments.spectrum_column
            with renamed(column="spectrum_column", form="spectrum_form"):
                found["noise_spectrum"] = read_spectrum(
                    arguments.noise_spectrum, size, form=arguments.spectrum_form, column=column
                )
        return found

    second = arguments.second_map
    return Observation(
        fwhm=arguments.fwhm,
        pixel_window=arguments.pixel_window,
        noise_sigma=arguments.noise_sigma,
        noise_level=arguments.noise_level,
        noise_map=companion(arguments, console, "noise_map"),
        second_map=second and read_signal(second, console.comm, **inputs.read_keywords(arguments)),
        mask=companion(arguments, console, "mask"),
        units=getattr(arguments, "units", None),
        **console.ranks.on_root(tables),
    )


def field(arguments: Namespace, console: Console, file: SignalFile, size: int) -> Field:
    """The input as the flags describe it. a_lm are cut or padded to the band limit `size`."""
    seen = observation(arguments, console, size)
    return Field(file.load(size), **vars(seen))


def write_observed(
    arguments: Namespace, seen: Observation, alm: DistributedAlm, grid: Grid | None
) -> None:
    if grid is None:
        outputs.write(arguments, seen.through_beam(alm, None, arguments.seed))
    else:
        outputs.write(arguments, seen.observe(alm, grid, arguments.seed, threads=arguments.threads))
