"""Gaussian skies and white noise, which are the same on any number of ranks."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_integer, require_table
from s2dw_mpi.io import read_spectrum
from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import DistributedAlm, SkyMap


def cmb_spectrum(band_limit: int) -> np.ndarray:
    """Returns C_l of the lensed CMB temperature in uK^2, for l below `band_limit`.

    The table comes from CAMB. Its parameters head cmb_spectrum.txt.

    Raises:
        S2dwError: If `band_limit` is above 8192, where the table ends.
    """
    table = read_spectrum(Path(__file__).with_name("cmb_spectrum.txt"), 8192, form="cl")
    if len(table) < band_limit:
        raise S2dwError(f"the built-in CMB spectrum ends at B = {len(table)}; pass `spectrum`")
    return table[:band_limit]


def function_of_l(
    name: str, values: ArrayLike, band_limit: int, *, signed: bool = False
) -> np.ndarray:
    """A checked copy of a user's table, cut to the band limit."""
    table = require_table(name, values, float)
    if table.ndim != 1 or len(table) < band_limit:
        raise S2dwError(f"{name} needs a value for every l < {band_limit}")
    if not signed and table.min() < 0:
        raise S2dwError(f"{name} is negative at l = {table.argmin()}")
    return table[:band_limit]


def seeds(seed: int | Sequence[int]) -> list[int]:
    words = seed if isinstance(seed, Sequence) else [seed]
    return [require_integer("the seed", word, 0) for word in words]


def _random_streams(seed: int | Sequence[int]) -> Callable[..., np.random.Generator]:
    """Gives the independent stream of a seed that some integers, its key, choose."""
    words = seeds(seed)
    # numpy would otherwise convert the words for each stream, which takes longer than its draws.
    fits_32_bits = all(word < 2**32 for word in words)
    entropy = np.array(words, np.uint32) if fits_32_bits else words
    return lambda *key: np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))


def gaussian_alm(
    spectrum: ArrayLike, seed: int | Sequence[int] = 0, comm: Comm = None
) -> DistributedAlm:
    """Simulates an isotropic Gaussian signal, which is the same on any number of ranks.

    Args:
        spectrum: C_l from l = 0. Its length is the band limit.
        seed: An integer, or several, that chooses the realisation.
        comm: An mpi4py communicator, or None for one process.

    Returns:
        The a_lm of a real signal.

    Raises:
        S2dwError: If the spectrum or the seed is negative.

    Example:
        >>> gaussian_alm(cmb_spectrum(64), seed=1)
        <DistributedAlm: B = 64, real>
    """
    sigma = np.sqrt(function_of_l("the spectrum", spectrum, np.size(spectrum)))
    alm = DistributedAlm(len(sigma), comm)
    stream = _random_streams(seed)
    values = alm.values
    start = 0
    for m in alm.orders:  # each has its own stream of random numbers
        of_order = values[start : start + len(sigma) - m]
        draws = of_order.view(float)
        stream(m).standard_normal(out=draws)
        if m == 0:
            of_order.imag = 0
        else:
            draws *= 1 / math.sqrt(2)
        of_order *= sigma[m:]
        start += len(of_order)
    return alm


def white_noise(like: SkyMap, seed: int | Sequence[int]) -> np.ndarray:
    """Values for a map, of unit variance in each part. Each ring has its own stream of them."""
    grid = like.grid
    stream = _random_streams(seed)
    values = np.empty_like(like.values)
    first_row = like.rows.start
    for ring in range(grid.rings):
        rows = grid.rows(ring, grid.rings)
        if first_row <= rows.start < like.rows.stop:
            of_ring = values[rows.start - first_row : rows.stop - first_row]
            stream(ring, 1).standard_normal(out=of_ring.view(float))
    return values
