"""The objects that the flags of `flags/shared/` stand for."""

import dataclasses
import math
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi import _defaults
from s2dw_mpi.errors import S2dwError, require_number
from s2dw_mpi.io import ReadOptions, SignalFile, open_signal, read_spectrum
from s2dw_mpi.io.coefficients.writer import names_s2dw
from s2dw_mpi.io.containers.records import listed_files
from s2dw_mpi.io.containers.text import read_table
from s2dw_mpi.parallel import require_memory
from s2dw_mpi.sphere import Grid, unit_factor
from s2dw_mpi.transform import CoefficientStream, Transform
from s2dw_mpi.wavelets import (
    FilterBank,
    Wavelets,
    continuous_wavelets,
    cosine_needlets,
    curvelets,
    gaussian_derivative,
    mexican_hat,
    morlet,
    ridgelets,
    s2let_wavelets,
)
from s2dw_mpi.wavelets.limits import require_band_limit
from s2dw_mpi.wavelets.planar import PlanarWavelet

from .console import Console
from .flags.shared.wavelets import CONTINUOUS_FLAGS, FAMILY_FLAGS
from .keywords import renamed, with_other_advice
from .unused import warn_unused

BYTES_PER_FLOAT = 8
# The names in `arguments` of the flags that say how to read an input.
READING_FLAGS = tuple(field.name for field in dataclasses.fields(ReadOptions))


def radians(flag: str, degrees: float) -> float:
    """The angle that a flag gives in degrees, which must be finite."""
    return math.radians(require_number(flag, degrees, -math.inf))


def band_limit(arguments: Namespace, own: int | None = None) -> int:
    """The value of -B, or else the input's `own` band limit."""
    if arguments.band_limit is None:
        return require_band_limit(own)
    return require_band_limit(arguments.band_limit)


def require_room_for_signal(arguments: Namespace, console: Console, own_band_limit: int) -> None:
    """Refuses a B that is far too large, before the tables of a family that is slow to make."""
    size = band_limit(arguments, own_band_limit)
    what = f"at B = {size}, the signal alone"
    require_memory(console.ranks, what, lambda ranks: BYTES_PER_FLOAT * size**2 / ranks)


def spectrum(arguments: Namespace, console: Console, size: int) -> np.ndarray | None:
    """The C_l of --spectrum for every l below `size`, or None without that flag."""
    if arguments.spectrum is None:
        return None
    return console.ranks.on_root(
        lambda: spectrum_in(
            arguments.spectrum, size, arguments.spectrum_form, arguments.spectrum_column
        )
    )


def spectrum_in(
    path: Path, size: int, form: str | None, column: str | None, up_to: int = 0
) -> np.ndarray:
    """Reads C_l on this rank alone. Advice on reading them names the flags of a spectrum."""
    with renamed(column="spectrum_column", form="spectrum_form"):
        return read_spectrum(path, size, form=form, column=column, up_to=up_to)


def files_in_list(arguments: Namespace, console: Console) -> list[Path]:
    """The files that the text file of --list names. Without that flag there are none."""
    if arguments.list is None:
        return []
    return console.ranks.on_root(lambda: listed_files(arguments.list))


def read_keywords(arguments: Namespace) -> dict[str, Any]:
    """What the flags say of the input, as keywords of `open_signal`."""
    return {name: getattr(arguments, name) for name in READING_FLAGS if name in arguments}


def open_input(arguments: Namespace, console: Console) -> SignalFile:
    keywords = read_keywords(arguments)
    file = open_signal(arguments.input, console.comm, **keywords)
    if keywords.get("units"):
        as_it_says = open_signal(arguments.input, console.comm, **keywords | {"units": None})
        _warn_of_relabelling(console, as_it_says, keywords["units"])
    return file


def _warn_of_relabelling(console: Console, file: SignalFile, units: str) -> None:
    stated = file.metadata.get("units")
    if stated and unit_factor(stated, units) not in (None, 1):
        console.ranks.warn(
            f"{file.path} says that it is in {stated}, and --units takes the same numbers to be in "
            f"{units}; they are not converted"
        )


def open_coefficients(arguments: Namespace, console: Console) -> CoefficientStream:
    return CoefficientStream.open(arguments.input, console.comm, verify=not arguments.accept_edits)


@contextmanager
def reading_other_map(**flags: str) -> Iterator[None]:
    """Corrects the advice on reading a map, such as a mask, that the input's flags do not describe.

    Args:
        **flags: The names of the flags that the map does have, under the keywords of `read_signal`.
    """
    without_flags = set(READING_FLAGS) - set(flags)
    advice = "to say how it is to be read, first rewrite it with s2dw-mpi convert"
    with renamed(**flags), with_other_advice(without_flags, advice):
        yield


def warn_unless_healpix(arguments: Namespace, grid: Grid | None) -> None:
    """Says that --map-iterations is unused, unless the grid that will be fitted is HEALPix."""
    if grid is None or not grid.is_healpix:
        warn_unused(arguments, "map_iterations", reason="no HEALPix map is fitted")


def wavelets(
    arguments: Namespace,
    own_band_limit: int | None = None,
    kernel: str = "paper",
    azimuthal: int = _defaults.WAVELETS_AZIMUTHAL_BAND_LIMIT,
) -> FilterBank:
    """The family that the flags of `add_wavelets` choose. It does not communicate.

    The other arguments are the defaults of -B, --kernel and -N.
    """
    size = band_limit(arguments, own_band_limit)
    if arguments.peaks:
        return _cosine_needlets(arguments, size)
    if arguments.family:
        return _curvelets_or_ridgelets(arguments, size)
    default_azimuthal = min(azimuthal, size)
    if arguments.convention == "s2let":
        return _s2let_wavelets(arguments, size, default_azimuthal)
    return _paper_wavelets(arguments, size, kernel, default_azimuthal)


def wavelets_for_signal(
    arguments: Namespace,
    console: Console,
    own_band_limit: int,
    kernel: str = "paper",
    azimuthal: int = _defaults.WAVELETS_AZIMUTHAL_BAND_LIMIT,
) -> FilterBank:
    """As `wavelets`, for a signal that must fit in memory too. Every rank calls it."""
    if arguments.family == "curvelets":
        require_room_for_signal(arguments, console, own_band_limit)
    with console.ranks.agree():
        return wavelets(arguments, own_band_limit, kernel, azimuthal)


def _any_set(arguments: Namespace, *names: str) -> bool:
    return any(getattr(arguments, name) is not None for name in names)


def _azimuthal_band_limit(arguments: Namespace, default: int) -> int:
    if arguments.azimuthal_band_limit is None:
        return default
    return arguments.azimuthal_band_limit


def _cosine_needlets(arguments: Namespace, size: int) -> FilterBank:
    other_flags = ("family", "max_depth", "kernel", "kernel_table", "split_table", "min_scale")
    if arguments.convention != "paper" or _any_set(arguments, *other_flags):
        raise S2dwError("--peaks gives the depths and their kernels, and goes only with -B and -N")
    warn_unused(arguments, "alpha", reason="--peaks gives the depths")
    return cosine_needlets(size, arguments.peaks, _azimuthal_band_limit(arguments, 1))


def _curvelets_or_ridgelets(arguments: Namespace, size: int) -> FilterBank:
    other_flags = ("azimuthal_band_limit", "kernel", "kernel_table", "split_table", "min_scale")
    if arguments.convention != "paper" or _any_set(arguments, *other_flags):
        raise S2dwError(f"{arguments.family} take only -B, --alpha and -J")
    family = curvelets if arguments.family == "curvelets" else ridgelets
    return family(size, arguments.alpha, arguments.max_depth)


def _s2let_wavelets(arguments: Namespace, size: int, default_azimuthal: int) -> FilterBank:
    if _any_set(arguments, "kernel", "kernel_table", "split_table", "max_depth"):
        raise S2dwError(
            "--convention s2let has its own kernel and split, and takes --min-scale for -J"
        )
    azimuthal = _azimuthal_band_limit(arguments, default_azimuthal)
    return s2let_wavelets(size, azimuthal, arguments.alpha, min_scale=arguments.min_scale or 0)


def _paper_wavelets(
    arguments: Namespace, size: int, default_kernel: str, default_azimuthal: int
) -> FilterBank:
    if arguments.min_scale is not None:
        raise S2dwError("--min-scale goes with --convention s2let; the paper's depths end at -J")
    split = None
    if arguments.split_table:
        split = _read_split(arguments.split_table)
        default_azimuthal = (split.shape[-1] + 1) // 2  # The orders run from 1 - N to N - 1.
    kernel = arguments.kernel or default_kernel
    scaling = None
    if arguments.kernel_table:
        warn_unused(arguments, "kernel", reason="--kernel-table gives the kernels")
        columns = read_table(arguments.kernel_table).finite().T
        scaling = columns[0]
        kernel = columns[1:]
    with renamed(split="split_table"):
        return Wavelets(
            size,
            _azimuthal_band_limit(arguments, default_azimuthal),
            arguments.alpha,
            arguments.max_depth,
            kernel=kernel,
            scaling=scaling,
            split=split,
        )


def _read_split(path: Path) -> np.ndarray:
    """S_ln from rows of (real, imaginary) pairs. A single row is a pattern for every l."""
    pairs = read_table(path).finite()
    columns = pairs.shape[1]
    if columns % 4 != 2:
        raise S2dwError(f"{path} needs 2 (2N - 1) columns, not {columns}")
    rows = pairs[:, 0::2] + 1j * pairs[:, 1::2]
    return rows[0] if len(rows) == 1 else rows


def continuous(arguments: Namespace, own_band_limit: int) -> FilterBank:
    """The family that the flags of `add_continuous` choose. It does not communicate."""
    default_dilation = "stereographic" if arguments.wavelet else "kernel"
    return continuous_wavelets(
        band_limit(arguments, own_band_limit),
        arguments.scales,
        dilation=arguments.dilation or default_dilation,
        wavelet=_planar_wavelet(arguments),
        azimuthal_band_limit=arguments.azimuthal_band_limit,
        alpha=arguments.alpha,
        per_octave=arguments.per_octave,
    )


def wavelets_or_continuous(arguments: Namespace, own_band_limit: int) -> FilterBank:
    """Any of --scales, --wavelet and --dilation asks for continuous wavelets."""
    if not (arguments.scales or arguments.wavelet or arguments.dilation):
        reason = "it is for continuous wavelets, which --wavelet, --scales or --dilation asks for"
        warn_unused(arguments, *CONTINUOUS_FLAGS, reason=reason)
        return wavelets(arguments, own_band_limit)
    reason = "--wavelet, --scales or --dilation has asked for continuous wavelets"
    warn_unused(arguments, "max_depth", *FAMILY_FLAGS, reason=reason)
    return continuous(arguments, own_band_limit)


def _planar_wavelet(arguments: Namespace) -> PlanarWavelet | None:
    name = arguments.wavelet
    if name != "gaussian-derivative":
        warn_unused(arguments, "order", reason="it is for --wavelet gaussian-derivative")
    if name != "morlet":
        warn_unused(arguments, "wavenumber", reason="it is for --wavelet morlet")

    if name == "gaussian-derivative":
        return gaussian_derivative(arguments.order)
    if name == "morlet":
        return morlet(arguments.wavenumber)
    if name == "mexican-hat":
        return mexican_hat()
    return None


def grid_name(arguments: Namespace, default: str = "equiangular") -> str:
    """The coefficients' grid: that of --grid, or else S2LET's own for its convention."""
    if getattr(arguments, "grid", None):
        return arguments.grid
    if getattr(arguments, "convention", None) == "s2let":
        return "mw"
    return default


def transform(
    arguments: Namespace,
    console: Console,
    bank: FilterBank,
    grid: str = "equiangular",
    *,
    reports: bool = True,
) -> Transform:
    """The transform that the flags ask for. If it `reports`, the console shows its progress."""
    return Transform(
        bank,
        grid_name(arguments, grid),
        console.comm,
        arguments.threads,
        full_resolution=getattr(arguments, "full_resolution", False),
        depth_groups=getattr(arguments, "depth_groups", None),
        l_ranks=getattr(arguments, "l_ranks", None),
        progress=console.progress if reports else None,
    )


def transform_for_output(arguments: Namespace, console: Console, own_band_limit: int) -> Transform:
    """As `transform`. If the output is in S2DW's format, its kernel and grid are the defaults."""
    is_s2dw = names_s2dw(arguments.output)
    default_kernel = "s2dw" if is_s2dw else "paper"
    default_grid = "s2dw" if is_s2dw else "equiangular"
    bank = wavelets_for_signal(arguments, console, own_band_limit, default_kernel)
    return transform(arguments, console, bank, default_grid)
