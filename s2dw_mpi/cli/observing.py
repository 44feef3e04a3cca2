"""The mask, beam and noise that the flags describe, which every application shares."""

from argparse import Namespace
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from s2dw_mpi.errors import AssumptionWarning
from s2dw_mpi.io import SignalFile, open_signal, read_beam
from s2dw_mpi.observed import Field, Observation
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap

from . import inputs, outputs
from .console import Console
from .keywords import flag_of, renamed
from .unused import warn_unused


def open_companion(
    arguments: Namespace, console: Console, name: str, leader: SignalFile | None = None
) -> SignalFile | None:
    """Opens a map that goes with the input, such as its mask, or returns None if there is none.

    Args:
        arguments: They have the flags of `add_companion`.
        console: Its ranks share the map.
        name: That of the map's flag in `arguments`, such as "mask" or "noise_map".
        leader: The input, at whose times and levels the map is read.
    """
    if getattr(arguments, name) is None:
        flags = (f"{name}_field", f"{name}_ordering")
        warn_unused(arguments, *flags, reason=f"there is no {flag_of(name)}")
        return None
    with _advice_on(name):
        file = _open(arguments, console, name)
        return with_warnings_given(console, file.following(leader) if leader else file)


def open_for_many(arguments: Namespace, console: Console, name: str) -> SignalFile:
    """Opens such a map with all its steps, so that it can follow each of many inputs."""
    with _advice_on(name):
        return with_warnings_given(console, _open(arguments, console, name).all_steps())


def _open(arguments: Namespace, console: Console, name: str) -> SignalFile:
    return open_signal(
        getattr(arguments, name),
        console.comm,
        field=getattr(arguments, f"{name}_field"),
        ordering=getattr(arguments, f"{name}_ordering"),
    )


def _advice_on(name: str) -> AbstractContextManager[None]:
    return inputs.reading_other_map(field=f"{name}_field", ordering=f"{name}_ordering")


def with_warnings_given(console: Console, file: SignalFile) -> SignalFile:
    """If they waited until the file is read, their advice would name the input's flags."""
    for assumption in file.assumptions:
        console.ranks.warn(assumption, AssumptionWarning)
    file.assumptions.clear()
    return file


def companion(
    arguments: Namespace, console: Console, name: str, leader: SignalFile | None = None
) -> SkyMap | DistributedAlm | None:
    """Reads the map of `open_companion`."""
    file = open_companion(arguments, console, name, leader)
    return file.load() if file else None


def open_maps(
    arguments: Namespace, console: Console, leader: SignalFile | None
) -> dict[str, SignalFile | None]:
    """The maps that describe the observation of the `leader`, under `Observation`'s keywords."""
    return {
        "noise_map": open_companion(arguments, console, "noise_map", leader),
        "second_map": _open_second_map(arguments, console, leader),
        "mask": open_companion(arguments, console, "mask", leader),
    }


def _open_second_map(
    arguments: Namespace, console: Console, leader: SignalFile | None
) -> SignalFile | None:
    """It is of the same kind as the input, so is read with the same flags."""
    if arguments.second_map is None:
        return None
    file = open_signal(arguments.second_map, console.comm, **inputs.read_keywords(arguments))
    return file.following(leader) if leader else file


def observation(
    arguments: Namespace,
    console: Console,
    size: int,
    spin: int = 0,
    leader: SignalFile | None = None,
    *,
    up_to: int = 0,
) -> Observation:
    """The observation that the flags describe, for a `spin`. Its tables reach the degree `size`.

    Tables that go further are read `up_to` that degree. Its maps are read at the times and levels
    of the `leader`.
    """
    files = open_maps(arguments, console, leader)
    maps: dict[str, Any] = {name: file.load() for name, file in files.items() if file}
    return Observation(**maps, **keywords_without_maps(arguments, console, size, spin, up_to))


def keywords_without_maps(
    arguments: Namespace, console: Console, size: int, spin: int, up_to: int = 0
) -> dict[str, Any]:
    """The rest of `Observation`'s keywords, which are the same at every step of a stack."""
    return {
        "fwhm": arguments.fwhm,
        "pixel_window": arguments.pixel_window,
        "noise_sigma": arguments.noise_sigma,
        "noise_level": arguments.noise_level,
        "beam": console.ranks.on_root(lambda: _beam(arguments, size, spin, up_to)),
        "noise_spectrum": console.ranks.on_root(lambda: _noise_spectrum(arguments, size, up_to)),
        "units": getattr(arguments, "units", None),
    }


def _beam(arguments: Namespace, size: int, spin: int, up_to: int) -> np.ndarray | None:
    if arguments.beam is None:
        warn_unused(arguments, "beam_column", reason="there is no --beam")
        return None
    with renamed(column="beam_column"):
        return read_beam(arguments.beam, size, column=arguments.beam_column, spin=spin, up_to=up_to)


def _noise_spectrum(arguments: Namespace, size: int, up_to: int) -> np.ndarray | None:
    has_sky_spectrum = getattr(arguments, "spectrum", None) is not None
    if arguments.noise_spectrum is None:
        if not has_sky_spectrum:
            reason = "no table of a spectrum is given"
            warn_unused(arguments, "spectrum_form", "spectrum_column", reason=reason)
        return None
    # With two tables, --spectrum-column is the sky's.
    column = None if has_sky_spectrum else arguments.spectrum_column
    return inputs.spectrum_in(
        arguments.noise_spectrum, size, arguments.spectrum_form, column, up_to
    )


def field(arguments: Namespace, console: Console, file: SignalFile, size: int) -> Field:
    """The input as the flags describe it. a_lm are cut or padded to the band limit `size`."""
    keywords = vars(observation(arguments, console, size, file.spin, file))
    return Field(file.load(size), **keywords)


def write_observed(
    arguments: Namespace, seen: Observation, alm: DistributedAlm, grid: Grid | None
) -> None:
    """Writes the true sky `alm` as it is `seen`: a map on the `grid`, or without one a_lm."""
    if grid is None:
        outputs.write(arguments, seen.through_beam(alm, None, arguments.seed))
    else:
        outputs.write(arguments, seen.observe(alm, grid, arguments.seed, threads=arguments.threads))
