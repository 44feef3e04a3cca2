"""Gaussian skies, and the spectra and beams that describe them."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..errors import S2dwError, require_integer, require_number
from ..parallel.team import Comm
from ..sphere import DistributedAlm
from ..wavelets.split import finite_table

ARCMINUTE = math.pi / (180 * 60)


def cmb_spectrum(band_limit: int) -> np.ndarray:
    """C_l of the lensed CMB temperature in uK^2. Its parameters head cmb_spectrum.txt."""
    table = np.loadtxt(Path(__file__).with_name("cmb_spectrum.txt"), usecols=1)
    if len(table) < band_limit:
        raise S2dwError(f"the built-in CMB spectrum ends at B = {len(table)}; pass --spectrum")
    return table[:band_limit]


def gaussian_beam(fwhm: float, band_limit: int) -> np.ndarray:
    """b_l of a Gaussian beam whose full width at half maximum is in arcminutes."""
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
    table = finite_table(name, values, float)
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
    """An isotropic Gaussian signal. Each m has its own stream, whatever the rank count."""
    sigma = np.sqrt(function_of_l("the spectrum", spectrum, np.size(spectrum)))
    alm, entropy = DistributedAlm(len(sigma), comm), seeds(seed)
    for m, run in alm._runs():
        rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(m,)))
        draws = rng.standard_normal(2 * (len(sigma) - m)).view(complex)
        alm._rows[0, run] = sigma[m:] * (draws / math.sqrt(2) if m else draws.real)
    return alm
