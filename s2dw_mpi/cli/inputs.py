"""The objects that the flags of `options.py` stand for."""

import math
from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError, require_number
from s2dw_mpi.io import ReadOptions, SignalFile, open_signal, read_spectrum
from s2dw_mpi.io.coefficients.writer import names_s2dw
from s2dw_mpi.io.containers.records import listed_files as listed_files
from s2dw_mpi.io.containers.text import read_table
from s2dw_mpi.parallel import require_memory
from s2dw_mpi.transform import CoefficientStream, Transform
from s2dw_mpi.wavelets import (
    FilterBank,
    Wavelets,
    continuous_wavelets,
    curvelets,
    gaussian_derivative,
    mexican_hat,
    morlet,
    ridgelets,
    s2let_wavelets,
)
from s2dw_mpi.wavelets.bank import require_band_limits

from .console import Console
from .keywords import renamed


def radians(flag: str, degrees: float) -> float:
    return math.radians(require_number(flag, degrees, -math.inf))


def band_limit(arguments: Namespace, own: int | None = None) -> int:
    return require_band_limits(own if arguments.band_limit is None else arguments.band_limit, 1)[0]


def require_room_for_signal(arguments: Namespace, console: Console, own_band_limit: int) -> None:
    """Refuses a B that is far too large, before the tables of a family that is slow to make."""
    size = band_limit(arguments, own_band_limit)
    what = f"at B = {size}, the signal alone"
    require_memory(console.ranks, what, lambda ranks: 8 * size**2 / ranks)


def spectrum(arguments: Namespace, console: Console, size: int) -> np.ndarray | None:
    if arguments.spectrum is None:
        return None
    options = {"form": arguments.spectrum_form, "column": arguments.spectrum_column}
    with renamed(column="spectrum_column", form="spectrum_form"):
        return console.ranks.on_root(lambda: read_spectrum(arguments.spectrum, size, **options))


def files_in_list(arguments: Namespace, console: Console) -> list[Path]:
    """The files that the text file of --list names. Without that flag there are none."""
    if arguments.list is None:
        return []
    return console.ranks.on_root(lambda: listed_files(arguments.list))


def read_keywords(arguments: Namespace) -> dict[str, Any]:
    return {f.name: getattr(arguments, f.name) for f in fields(ReadOptions) if f.name in arguments}


def open_input(arguments: Namespace, console: Console) -> SignalFile:
    return open_signal(arguments.input, console.comm, **read_keywords(arguments))


def open_coefficients(arguments: Namespace, console: Console) -> CoefficientStream:
    return CoefficientStream.open(arguments.input, console.comm, verify=not arguments.accept_edits)


def wavelets(
    arguments: Namespace,
    own_band_limit: int | None = None,
    kernel: str = "paper",
    azimuthal: int = 3,
) -> FilterBank:
    size = band_limit(arguments, own_band_limit)
    if arguments.family:
        others = ("azimuthal_band_limit", "kernel", "kernel_table", "split_table", "min_scale")
        if arguments.convention != "paper" or any(
            getattr(arguments, n) is not None for n in others
        ):
            raise S2dwError(f"{arguments.family} take only -B, --alpha and -J")
        make = curvelets if arguments.family == "curvelets" else ridgelets
        return make(size, arguments.alpha, arguments.max_depth)
    usual, tables = min(azimuthal, size), dict[str, Any]()
    azimuthal = arguments.azimuthal_band_limit
    if arguments.split_table:
        pairs = read_table(arguments.split_table).finite()
        if pairs.shape[1] % 4 != 2:
            raise S2dwError(
                f"{arguments.split_table} needs 2 (2N - 1) columns, not {pairs.shape[1]}"
            )
        tables["split"] = pairs.copy().view(complex)[0 if len(pairs) == 1 else slice(None)]
        azimuthal = azimuthal or (pairs.shape[1] + 2) // 4
    if arguments.kernel_table:
        columns = read_table(arguments.kernel_table).finite().T
        tables |= {"scaling": columns[0], "kernel": columns[1:]}
    azimuthal = usual if azimuthal is None else azimuthal

    if arguments.convention == "s2let":
        if tables or arguments.kernel or arguments.max_depth is not None:
            raise S2dwError(
                "--convention s2let has its own kernel and split, and takes --min-scale for -J"
            )
        return s2let_wavelets(size, azimuthal, arguments.alpha, min_scale=arguments.min_scale or 0)
    if arguments.min_scale is not None:
        raise S2dwError("--min-scale goes with --convention s2let; the paper's depths end at -J")
    tables.setdefault("kernel", arguments.kernel or kernel)
    return Wavelets(size, azimuthal, arguments.alpha, arguments.max_depth, **tables)


def continuous(arguments: Namespace, own_band_limit: int) -> FilterBank:
    planar = {
        "mexican-hat": mexican_hat,
        "gaussian-derivative": lambda: gaussian_derivative(arguments.order),
        "morlet": lambda: morlet(arguments.wavenumber),
    }
    return continuous_wavelets(
        band_limit(arguments, own_band_limit),
        arguments.scales,
        dilation=arguments.dilation or ("stereographic" if arguments.wavelet else "kernel"),
        wavelet=planar[arguments.wavelet]() if arguments.wavelet else None,
        azimuthal_band_limit=arguments.azimuthal_band_limit,
        alpha=arguments.alpha,
        per_octave=arguments.per_octave,
    )


def grid_name(arguments: Namespace, default: str = "equiangular") -> str:
    s2let = getattr(arguments, "convention", None) == "s2let"
    return getattr(arguments, "grid", None) or ("mw" if s2let else default)


def transform(
    arguments: Namespace,
    console: Console,
    bank: FilterBank,
    grid: str = "equiangular",
    *,
    reports: bool = True,
) -> Transform:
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
    """The defaults are S2DW's own kernel and grid if the output is in its format."""
    kernel, grid = ("s2dw", "s2dw") if names_s2dw(arguments.output) else ("paper", "equiangular")
    if arguments.family == "curvelets":
        require_room_for_signal(arguments, console, own_band_limit)
    with console.ranks.agree():
        bank = wavelets(arguments, own_band_limit, kernel)
    return transform(arguments, console, bank, grid)
