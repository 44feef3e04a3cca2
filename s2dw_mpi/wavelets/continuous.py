"""Filter banks from wavelets at any list of scales, and from any steerable function."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi import _defaults
from s2dw_mpi._choices import DILATIONS
from s2dw_mpi.errors import (
    S2dwError,
    require_choice,
    require_integer,
    require_number,
    require_table,
)

from .bank import FilterBank, synthesis_weights, wigner_norms
from .dilations import Dilation, HarmonicDilation, KernelDilation, StereographicDilation
from .limits import MAX_DEPTHS, require_band_limit, require_band_limits, require_room, warn_unused
from .planar import PlanarWavelet, mexican_hat
from .split import ROUNDING, make_real_if_close, orientations, require_orders_within_degrees

# The bytes held, as measured: for each psi_ln of each scale while a bank is put together, and
# for each degree and order while a planar wavelet is sampled at one scale.
_BYTES_PER_HARMONIC = 26
_BYTES_WHILE_SAMPLING = {"kernel": 0, "harmonic": 90, "stereographic": 490}


def continuous_wavelets(
    band_limit: int,
    scales: ArrayLike | None = None,
    *,
    dilation: str = "kernel",
    wavelet: PlanarWavelet | None = None,
    azimuthal_band_limit: int | None = None,
    alpha: float = _defaults.WAVELETS_ALPHA,
    per_octave: int = _defaults.CONTINUOUS_PER_OCTAVE,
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
        alpha: The ratio of the two ends of the paper's kernel. A planar wavelet does not use it.
        per_octave: How many of the default scales there are to each doubling. It is not used if
            `scales` is given.

    Returns:
        The family. Its `attributes["scales"]` lists the scales.

    Raises:
        S2dwError: If an argument is out of range, if a planar wavelet is given for the kernel
            dilation, or if the tables would not fit in memory.

    Example:
        >>> from s2dw_mpi.wavelets import continuous_wavelets, gaussian_derivative
        >>> edges = gaussian_derivative(order=1)
        >>> wavelets = continuous_wavelets(32, [0.2, 0.4], dilation="harmonic", wavelet=edges)
        >>> wavelets.depths
        range(0, 2)
        >>> len(wavelets.chi)
        2
    """
    family, attributes = _dilation(band_limit, dilation, wavelet, azimuthal_band_limit, alpha)
    if scales is None:
        scales = _default_scales(family, per_octave)
    elif per_octave != _defaults.CONTINUOUS_PER_OCTAVE:
        warn_unused("per_octave", "`scales` lists the scales")
    scales = _require_scales(scales)
    require_room(
        f"wavelets at {len(scales)} scales",
        _BYTES_PER_HARMONIC * len(scales) * _table_size(family),
        "use fewer `scales`, or lower `band_limit` or `azimuthal_band_limit`",
    )

    constants = _constants(family)
    is_carried = constants > 0
    inverse_constants = np.divide(1, constants, out=np.zeros(band_limit), where=is_carried)
    measure = _trapezoid_weights(np.log(scales)) * scales**family.exponent
    return _bank(
        [family.harmonics(scale) for scale in scales],
        family.band_limit,
        weights=np.outer(measure, inverse_constants),
        bypass=np.trim_zeros(np.where(is_carried, 0.0, 1.0), "b"),
        attributes=attributes | {"scales": tuple(scales.tolist())},
    )


def admissibility(
    band_limit: int,
    *,
    dilation: str = "kernel",
    wavelet: PlanarWavelet | None = None,
    azimuthal_band_limit: int | None = None,
    alpha: float = _defaults.WAVELETS_ALPHA,
) -> np.ndarray:
    """Computes the constants by which continuous synthesis divides (the paper's section 2.1).

    C^l is 8 pi^2 / (2l + 1) times the wavelet's energy at degree l, integrated over all scales. It
    is zero at any l that the wavelet cannot carry.

    Args:
        band_limit: The degrees l below this are returned.
        dilation: As for `continuous_wavelets`.
        wavelet: As for `continuous_wavelets`.
        azimuthal_band_limit: As for `continuous_wavelets`. The kernel dilation has the same
            constants at every N.
        alpha: As for `continuous_wavelets`.

    Returns:
        C^l for every l below the band limit.

    Raises:
        S2dwError: As `continuous_wavelets` does.
    """
    family, _ = _dilation(band_limit, dilation, wavelet, azimuthal_band_limit, alpha)
    return _constants(family)


def steerable_filter(harmonics: ArrayLike) -> FilterBank:
    """Makes a family of one depth, which correlates a signal with any steerable function.

    Args:
        harmonics: The function's coefficients, at `[l, n + N - 1]`. Or one axis of a beam's b_l,
            which smooths the signal.

    Returns:
        The family. Its analysis is the correlation, and its synthesis is no inverse of that.

    Raises:
        S2dwError: If the table has another shape, is not finite, or is not zero where |n| > l.

    Example:
        >>> import numpy as np
        >>> from s2dw_mpi.wavelets import steerable_filter
        >>> l = np.arange(32)
        >>> smoothing = steerable_filter(np.exp(-l * (l + 1) * 0.1**2 / 2))
        >>> smoothing.band_limits
        (32,)
    """
    table = require_table("`harmonics`", harmonics, complex)
    if table.ndim == 1:
        beam_to_harmonics = np.sqrt((2 * np.arange(len(table)) + 1) / (4 * np.pi))
        table = (table * beam_to_harmonics)[:, None]
    if table.ndim != 2 or table.shape[1] % 2 == 0:
        raise S2dwError(f"`harmonics` has shape {table.shape}; expected (B,) or (B, 2N - 1)")
    band_limit, _ = require_band_limits(len(table), (table.shape[1] + 1) // 2)
    require_orders_within_degrees("`harmonics`", table)
    return _bank(
        [table],
        band_limit,
        weights=synthesis_weights(band_limit),
        bypass=np.zeros(0),
        attributes={"family": "correlation"},
    )


def _dilation(
    band_limit: int, name: str, wavelet: PlanarWavelet | None, azimuthal: int | None, alpha: float
) -> tuple[Dilation, dict[str, Any]]:
    """The dilation that these arguments describe, and the attributes that record it."""
    band_limit = require_band_limit(band_limit)
    if azimuthal is not None:
        _, azimuthal = require_band_limits(band_limit, azimuthal)
    attributes = {"family": "continuous", "dilation": require_choice("`dilation`", name, DILATIONS)}
    if name == "kernel":
        if wavelet is not None:
            raise S2dwError(
                "a planar `wavelet` needs `dilation='harmonic'` or `dilation='stereographic'`"
            )
        alpha = require_number("`alpha`", alpha, 1)
        family = KernelDilation(band_limit, azimuthal or min(3, band_limit), alpha)
        return family, attributes | {"alpha": alpha}

    if alpha != _defaults.WAVELETS_ALPHA:
        warn_unused("alpha", f"it shapes the paper's kernel, and the dilation is {name}")
    wavelet = wavelet or mexican_hat()
    if not isinstance(wavelet, PlanarWavelet):
        raise S2dwError(f"`wavelet` must be a PlanarWavelet, such as morlet(), not {wavelet!r}")
    azimuthal = azimuthal or min(wavelet.azimuthal_band_limit, band_limit)
    wavelet = replace(wavelet, azimuthal_band_limit=azimuthal)
    require_room(
        f"{wavelet.name} with N = {azimuthal}",
        _BYTES_WHILE_SAMPLING[name] * band_limit * (2 * azimuthal - 1),
        "lower `band_limit` or `azimuthal_band_limit`",
    )
    dilate = HarmonicDilation if name == "harmonic" else StereographicDilation
    return dilate(band_limit, wavelet), attributes | {"wavelet": wavelet.name}


def _table_size(family: Dilation) -> int:
    """How many psi_ln there are at one scale."""
    return family.band_limit * (2 * family.azimuthal_band_limit - 1)


def _default_scales(family: Dilation, per_octave: int) -> np.ndarray:
    per_octave = require_integer("`per_octave`", per_octave, 1, MAX_DEPTHS)
    low, high = family.useful_scales()
    octaves = math.log2(high / low)
    count = math.ceil(per_octave * octaves) + 1
    if count > MAX_DEPTHS:
        raise S2dwError(
            f"`per_octave={per_octave}` over {octaves:.3g} octaves gives {count} scales, and the "
            f"limit is {MAX_DEPTHS}; lower it, or pass `scales`"
        )
    return np.geomspace(low, high, count)


def _require_scales(scales: ArrayLike) -> np.ndarray:
    array = np.atleast_1d(require_table("`scales`", scales, float))
    if array.ndim != 1 or not 0 < len(array) <= MAX_DEPTHS or len(set(array)) < len(array):
        raise S2dwError(f"`scales` must be a list of 1 to {MAX_DEPTHS} different numbers")
    if not 1e-12 <= array.min() <= array.max() <= 1e12:
        raise S2dwError(
            f"`scales` must lie between 1e-12 and 1e12, not {array.min():g} and {array.max():g}"
        )
    return array


def _constants(family: Dilation) -> np.ndarray:
    """The admissibility constants C^l. One that is only rounding error is set to zero."""
    energy = family.energy()
    energy[energy < 1e-16 * energy.max()] = 0
    return wigner_norms(len(energy)) * energy


def _trapezoid_weights(points: np.ndarray) -> np.ndarray:
    """The trapezoid rule for points in any order. A single point has the weight one."""
    weights = np.ones(len(points))
    if len(points) > 1:
        ascending = np.argsort(points)
        gaps = np.diff(points[ascending])
        weights[ascending] = (np.append(gaps, 0) + np.append(0, gaps)) / 2
    return weights


def _bank(
    tables: Sequence[np.ndarray],
    band_limit: int,
    *,
    weights: np.ndarray,
    bypass: np.ndarray,
    attributes: dict[str, Any],
) -> FilterBank:
    """Factorises each depth's table of psi_ln into a kernel K(l) and a split S_ln of unit norm."""
    split = np.zeros((len(tables), band_limit, tables[0].shape[1]), complex)
    for rows, table in zip(split, tables, strict=True):
        rows[: len(table)] = make_real_if_close(table)
        # An order that is only rounding would cost a sum of its own, and hide a symmetry.
        for part in (rows.real, rows.imag):
            is_rounding = np.abs(part).max(axis=0) < ROUNDING * np.abs(rows).max()
            part[:, is_rounding] = 0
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
