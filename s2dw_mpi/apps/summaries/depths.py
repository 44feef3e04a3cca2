"""Moments and histograms of each depth and orientation of one set of coefficients."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from s2dw_mpi.apps.common.moments import Samples
from s2dw_mpi.errors import S2dwError, require_integer, require_number
from s2dw_mpi.observed.wavelet_masks import (
    AnyCoefficients,
    require_same_samples,
)
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import Grid
from s2dw_mpi.wavelets import FilterBank, design

Row = dict[str, Any]
BINS = 40
SHAPES = ("skewness", "kurtosis", "moment5", "moment6")
ROUNDING = 1e-12  # of a signal's norm: the error of a transform, and of a HEALPix fit


def each_depth_kept(mask: AnyCoefficients) -> Iterator[tuple[int, np.ndarray]]:
    return ((depth, values.real > 0.5) for depth, values in mask.items())


def _row(samples: Samples, bins: int, reach: float) -> Row:
    area, first = samples.power_sums(1)
    row: Row = {"sky_fraction": float(area / (4 * np.pi))}
    mean, unit = first / area if area > 0 else math.nan, reach or 1.0
    central = samples.power_sums(6, mean, unit) / area if area > 0 else np.full(7, math.nan)
    spread = math.sqrt(central[2]) if central[2] > 0 else math.nan
    row |= {"mean": float(mean), "variance": float(central[2] * unit**2)}
    for k, name in enumerate(SHAPES, 3):
        row[name] = float(central[k] / spread**k)
    fractions = samples.histogram(bins, -unit, unit) / (area or 1)
    return row | {"histogram_limit": unit, "histogram": fractions.tolist()}


def _depth_rows(
    ranks: Ranks,
    grid: Grid,
    depth: int,
    local: np.ndarray,
    kept: np.ndarray | None,
    bins: int,
    limit: float | None,
) -> Iterator[Row]:
    parts = {"real": local.real} | ({"imaginary": local.imag} if np.iscomplexobj(local) else {})
    for part, planes in parts.items():
        peak = Samples(ranks, grid, planes, kept).peak()
        if not math.isfinite(peak):
            raise S2dwError(f"depth {depth} holds NaN or infinity")
        reach = peak if limit is None else require_number("the histogram's limit", limit)
        for p, chi in enumerate(grid.chi.tolist()):
            samples = Samples(ranks, grid, planes[p : p + 1], None if kept is None else kept[p])
            labels = {"depth": depth, "orientation": p, "chi": chi, "part": part}
            yield labels | _row(samples, bins, reach)


def _forget_rounding(rows: list[Row], wavelets: FilterBank, scaling: np.ndarray) -> None:
    """Where the spread is only the rounding error of the whole signal, its shape is undefined."""
    # The variance that each depth has from a signal of unit norm, at the degree that gives most.
    gains = (design.power(wavelets) / (2 * np.arange(wavelets.band_limit) + 1)).max(axis=1)
    gain = dict(zip(wavelets.depths, np.sqrt(gains).tolist(), strict=True))
    seen = [row for row in rows if gain[row["depth"]] and row["sky_fraction"] > 0]
    sizes = [
        math.hypot(r["mean"], math.sqrt(max(r["variance"], 0))) / gain[r["depth"]] for r in seen
    ]
    norm = max([np.abs(scaling).max(), *sizes])
    for row in seen:
        if math.sqrt(max(row["variance"], 0)) < ROUNDING * norm * gain[row["depth"]]:
            row.update(dict.fromkeys(SHAPES, math.nan))


def rows_of(
    coefficients: AnyCoefficients, kept: Mapping[int, np.ndarray], bins: int, limit: float | None
) -> list[Row]:
    require_integer("bins", bins, 1, 100_000)
    ranks = Ranks(coefficients.comm)
    rows: list[Row] = []
    for j, local in coefficients.items():
        unrejected = coefficients.kept(j)
        counted = kept.get(j) if unrejected is None else unrejected & kept.get(j, True)
        rows += _depth_rows(ranks, coefficients.grid(j), j, local, counted, bins, limit)
    _forget_rounding(rows, coefficients.wavelets, coefficients.scaling)
    return sorted(rows, key=lambda row: row["depth"])


def statistics(
    coefficients: AnyCoefficients,
    mask: AnyCoefficients | None = None,
    *,
    bins: int = BINS,
    limit: float | None = None,
) -> list[Row]:
    """Computes the moments and a histogram of each depth and orientation, weighted by area.

    Moments three to six are central and standardised, so a Gaussian has 0, 3, 0 and 15. They are
    NaN where a depth holds nothing but rounding error.

    Args:
        coefficients: In memory, or a stream.
        mask: A `wavelet_mask`. Only the samples that it keeps are counted.
        bins: How many equal bins a histogram has. Each gives its share of the area.
        limit: Histograms run from -limit to limit. By default it is the depth's peak.

    Returns:
        A dictionary for each depth and orientation, on every rank.
    """
    if mask is None:
        return rows_of(coefficients, {}, bins, limit)
    require_same_samples(coefficients, mask)
    return rows_of(coefficients, dict(each_depth_kept(mask)), bins, limit)
