"""Gaussian skies, and the spectra and beams that describe them."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_integer, require_number, require_table
from s2dw_mpi.io import read_spectrum
from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import DistributedAlm, SkyMap

ARCMINUTE = math.pi / (180 * 60)


def cmb_spectrum(band_limit: int) -> np.ndarray:
    """Returns C_l of the lensed CMB temperature in uK^2, for l below `band_limit`.

    The table comes from CAMB, and ends at l = 8191. Its parameters head cmb_spectrum.txt.
    """
    table = read_spectrum(Path(__file__).with_name("cmb_spectrum.txt"), 8192, form="cl")
    if len(table) < band_limit:
        raise S2dwError(f"the built-in CMB spectrum ends at B = {len(table)}; pass --spectrum")
    return table[:band_limit]


def gaussian_beam(fwhm: float, band_limit: int) -> np.ndarray:
    """Returns b_l of a Gaussian beam.

    Args:
        fwhm: Its full width at half maximum, in arcminutes.
        band_limit: The degrees l below this are returned.
    """
    sigma = (
        require_number("the beam's FWHM", fwhm, strict=False)
        * ARCMINUTE
        / math.sqrt(8 * math.log(2))
    )
    l = np.arange(band_limit)
    return np.exp(-l * (l + 1) * sigma**2 / 2)


def function_of_l(
    name: str, values: ArrayLike, band_limit: int, *, signed: bool = False
) -> np.ndarray:
    table = require_table(name, values, float)
    if table.ndim != 1 or len(table) < band_limit:
        raise S2dwError(f"{name} needs a value for every l < {band_limit}")
    if not signed and table.min() < 0:
        raise S2dwError(f"{name} is negative at l = {table.argmin()}")
    return table[:band_limit]


def seeds(seed: int | Sequence[int]) -> list[int]:
    return [
        require_integer("the seed", part, 0)
        for part in (seed if isinstance(seed, Sequence) else [seed])
    ]


def gaussian_alm(
    spectrum: ArrayLike, seed: int | Sequence[int] = 0, comm: Comm = None
) -> DistributedAlm:
    """Simulates an isotropic Gaussian signal, which is the same on any number of ranks.

    Args:
        spectrum: C_l from l = 0. Its length is the band limit.
        seed: An integer, or several, that chooses the realisation.
        comm: An mpi4py communicator, or None for one process.
    """
    sigma = np.sqrt(function_of_l("the spectrum", spectrum, np.size(spectrum)))
    alm, entropy = DistributedAlm(len(sigma), comm), seeds(seed)
    for m in alm.orders:
        rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(m,)))
        draws = rng.standard_normal(2 * (len(sigma) - m)).view(complex)
        alm.of_order(m)[:] = sigma[m:] * (draws / math.sqrt(2) if m else draws.real)
    return alm


def white_noise(like: SkyMap, seed: int | Sequence[int]) -> np.ndarray:
    """Values for a map, of unit variance in each part. Each ring has its own stream of them."""
    grid, values = like.grid, np.empty_like(like.values)
    for ring in range(grid.rings):
        rows = grid.rows(ring, grid.rings)
        if like.rows.start <= rows.start < like.rows.stop:
            rng = np.random.default_rng(np.random.SeedSequence(seeds(seed), spawn_key=(ring, 1)))
            rng.standard_normal(
                out=values[rows.start - like.rows.start : rows.stop - like.rows.start].view(float)
            )
    return values
