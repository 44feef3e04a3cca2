"""Filter banks from wavelets at any list of scales, and from any steerable function."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import (
    S2dwError,
    require_choice,
    require_integer,
    require_number,
    require_table,
)

from .bank import MAX_DEPTHS, FilterBank, require_band_limits, synthesis_weights
from .dilations import Dilation, HarmonicDilation, KernelDilation, StereographicDilation
from .planar import PlanarWavelet, mexican_hat
from .split import make_real_if_close, orders, orientations

DILATIONS = ("kernel", "harmonic", "stereographic")


def continuous_wavelets(
    band_limit: int,
    scales: ArrayLike | None = None,
    *,
    dilation: str = "kernel",
    wavelet: PlanarWavelet | None = None,
    azimuthal_band_limit: int | None = None,
    alpha: float = 2.0,
    per_octave: int = 4,
) -> FilterBank:
    """Makes a family of continuous wavelets, whose depth j is at `scales[j]`.

    Synthesis integrates over the scales by the trapezoid rule in ln(a), so it is approximate.
    `design.response` gives its error at each l. Degrees that no scale can carry, such as the mean,
    bypass the wavelets.

    Args:
        band_limit: B. Signals hold the degrees l below it.
        scales: The dilation factors a. By default, enough to cover all degrees.
        dilation: "kernel" dilates the paper's kernel. "harmonic" and "stereographic" dilate a
            planar wavelet, and a is then in radians.
        wavelet: That planar wavelet. By default, the Mexican hat.
        azimuthal_band_limit: N. By default it is the planar wavelet's own, or else 3.
        alpha: The ratio of the two ends of the paper's kernel.
        per_octave: How many of the default scales there are to each doubling.
    """
    family, attributes = _dilation(band_limit, dilation, wavelet, azimuthal_band_limit, alpha)
    if scales is None:
        low, high = family.useful_scales()
        count = require_integer("per_octave", per_octave, 1, MAX_DEPTHS) * math.log2(high / low)
        scales = np.geomspace(low, high, math.ceil(count) + 1)
    a = np.atleast_1d(require_table("scales", scales, float))
    if a.ndim != 1 or not 0 < len(a) <= MAX_DEPTHS or len(set(a)) < len(a):
        raise S2dwError(f"scales must be a list of 1 to {MAX_DEPTHS} different numbers")
    if not 1e-12 <= a.min() <= a.max() <= 1e12:
        raise S2dwError(f"scales must lie between 1e-12 and 1e12, not {a.min():g} and {a.max():g}")

    constants = _constants(family)
    inverse = np.divide(1, constants, out=np.zeros(band_limit), where=constants > 0)
    weights = np.outer(_trapezoid(np.log(a)) * a**family.exponent, inverse)
    bypass = np.trim_zeros(1.0 * (constants == 0), "b")
    tables = [family.harmonics(scale) for scale in a]
    return _bank(tables, band_limit, weights, bypass, attributes | {"scales": tuple(a.tolist())})


def admissibility(
    band_limit: int,
    *,
    dilation: str = "kernel",
    wavelet: PlanarWavelet | None = None,
    azimuthal_band_limit: int | None = None,
    alpha: float = 2.0,
) -> np.ndarray:
    """Returns the constants C^l by which continuous synthesis divides (the paper's section 2.1).

    C^l is 8 pi^2 / (2l + 1) times the wavelet's energy at degree l, integrated over all scales. It
    is zero at any l that the wavelet cannot carry.

    Args:
        band_limit: The degrees l below this are returned.
        dilation: As for `continuous_wavelets`.
        wavelet: As for `continuous_wavelets`.
        azimuthal_band_limit: As for `continuous_wavelets`.
        alpha: As for `continuous_wavelets`.
    """
    return _constants(_dilation(band_limit, dilation, wavelet, azimuthal_band_limit, alpha)[0])


def steerable_filter(harmonics: ArrayLike) -> FilterBank:
    """Makes a family of one depth, which correlates a signal with any steerable function.

    Args:
        harmonics: The function's coefficients, at `[l, n + N - 1]`. Or one axis of a beam's b_l,
            which smooths the signal.
    """
    table = require_table("harmonics", harmonics, complex)
    if table.ndim == 1:
        table = (table * np.sqrt((2 * np.arange(len(table)) + 1) / (4 * np.pi)))[:, None]
    if table.ndim != 2 or table.shape[1] % 2 == 0:
        raise S2dwError(f"harmonics has shape {table.shape}; expected (B,) or (B, 2N - 1)")
    size, azimuthal = require_band_limits(len(table), (table.shape[1] + 1) // 2)
    beyond = (table != 0) & (np.abs(orders(azimuthal)) > np.arange(size)[:, None])
    if beyond.any():
        raise S2dwError(
            f"harmonics is not zero at l = {np.argwhere(beyond)[0, 0]} for some |n| > l"
        )
    return _bank([table], size, synthesis_weights(size), np.zeros(0), {"family": "correlation"})


def _dilation(
    band_limit: int, name: str, wavelet: PlanarWavelet | None, azimuthal: int | None, alpha: float
) -> tuple[Dilation, dict[str, Any]]:
    band_limit, _ = require_band_limits(band_limit, 1 if azimuthal is None else azimuthal)
    attributes = {"family": "continuous", "dilation": require_choice("dilation", name, DILATIONS)}
    if name == "kernel":
        if wavelet is not None:
            raise S2dwError("a planar wavelet needs the harmonic or the stereographic dilation")
        alpha = require_number("alpha", alpha, 1)
        family = KernelDilation(band_limit, azimuthal or min(3, band_limit), alpha)
        return family, attributes | {"alpha": alpha}
    wavelet = wavelet or mexican_hat()
    limit = azimuthal or min(wavelet.azimuthal_band_limit, band_limit)
    kind = HarmonicDilation if name == "harmonic" else StereographicDilation
    wavelet = replace(wavelet, azimuthal_band_limit=limit)
    return kind(band_limit, wavelet), attributes | {"wavelet": wavelet.name}


def _constants(family: Dilation) -> np.ndarray:
    energy = family.energy()
    energy[energy < 1e-16 * energy.max()] = 0
    return 8 * np.pi**2 / (2 * np.arange(len(energy)) + 1) * energy


def _trapezoid(x: np.ndarray) -> np.ndarray:
    order, weights = np.argsort(x), np.ones(len(x))
    if len(x) > 1:
        gaps = np.diff(x[order])
        weights[order] = (np.append(gaps, 0) + np.append(0, gaps)) / 2
    return weights


def _bank(
    tables: Sequence[np.ndarray],
    band_limit: int,
    weights: np.ndarray,
    bypass: np.ndarray,
    attributes: dict[str, Any],
) -> FilterBank:
    """Factorises any harmonics into a kernel K(l) and a split S_ln of unit norm."""
    split = np.zeros((len(tables), band_limit, tables[0].shape[1]), complex)
    for rows, table in zip(split, tables, strict=True):
        rows[: len(table)] = make_real_if_close(table)
        # What is only rounding would cost a sum of its own, and hide the wavelet's symmetry.
        for part in (rows.real, rows.imag):
            part[:, np.abs(part).max(axis=0) < 1e-13 * np.abs(rows).max()] = 0
    kernels = np.sqrt((np.abs(split) ** 2).sum(axis=2))
    np.divide(split, kernels[..., None], out=split, where=kernels[..., None] > 0)
    return FilterBank(
        depths=range(len(tables)),
        band_limits=tuple(map(len, tables)),
        kernels=kernels,
        split=split,
        scaling=bypass if len(bypass) else np.zeros(1),
        weights=weights,
        chi=orientations(split),
        attributes=attributes,
    )
