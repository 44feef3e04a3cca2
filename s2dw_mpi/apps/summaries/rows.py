"""The moments and the histogram of each depth and orientation of one set of coefficients."""

import math
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.apps.common.moments import Samples
from s2dw_mpi.errors import S2dwError, require_integer, require_number
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.transform import Coefficients, CoefficientStream
from s2dw_mpi.wavelets import FilterBank, design

from .signal_to_noise import StatedNoise, binned_columns, checked_edges, undefined_columns

Row = dict[str, Any]
MOST_BINS = 100_000
# Outside these, the width of a bin or of the histogram may not be a normal float.
LEAST_LIMIT = 1e-300
GREATEST_LIMIT = 1e300
SHAPES = {"skewness": 3, "kurtosis": 4, "moment5": 5, "moment6": 6}  # and their orders
ROUNDING = 1e-12  # of a signal's norm: the error of a transform, and of a HEALPix fit


@dataclass(frozen=True)
class Binning:
    """Equal bins from -limit to limit. Without a limit, each depth takes its own peak.

    Peaks and l1-norms are measured only if there are `snr_edges`.
    """

    bins: int
    limit: float | None
    snr_edges: ArrayLike | None = None

    def __post_init__(self) -> None:
        require_integer("`bins`", self.bins, 1, MOST_BINS)
        if self.snr_edges is not None:
            checked_edges(self.snr_edges)
        if self.limit is None:
            return
        if require_number("`limit`", self.limit, LEAST_LIMIT) > GREATEST_LIMIT:
            raise S2dwError(f"`limit` must be at most {GREATEST_LIMIT:g}, not {self.limit}")


def rows_of(
    coefficients: Coefficients | CoefficientStream,
    clear: Mapping[int, np.ndarray],
    binning: Binning,
    noise: StatedNoise | None = None,
) -> list[Row]:
    """Counts the samples that the coefficients have `kept`, and that are `clear` at their depth."""
    rows: list[Row] = []
    for depth, array in coefficients.items():
        counted = coefficients.kept(depth)
        if counted is None:
            counted = clear.get(depth)
        elif depth in clear:
            counted &= clear[depth]
        rows += _depth_rows(coefficients, depth, array, counted, binning, noise)
    _forget_rounding(rows, coefficients.wavelets, coefficients.scaling)
    return sorted(rows, key=lambda row: row["depth"])


def _depth_rows(
    coefficients: Coefficients | CoefficientStream,
    depth: int,
    array: np.ndarray,
    counted: np.ndarray | None,
    binning: Binning,
    noise: StatedNoise | None,
) -> Iterator[Row]:
    ranks = Ranks(coefficients.comm)
    grid = coefficients.grid(depth)
    real_name, imaginary_name = coefficients.part_names
    parts = {real_name: array.real}
    if np.iscomplexobj(array):
        parts[imaginary_name] = array.imag
    for index, (part, planes) in enumerate(parts.items()):
        of_depth = Samples(ranks, grid, planes, counted)
        peak = of_depth.peak()
        if not math.isfinite(peak):
            raise S2dwError(f"depth {depth} holds NaN or infinity")
        # In units of the peak, the sixth power of a sample neither overflows nor underflows.
        unit = peak if peak > LEAST_LIMIT else 1.0
        limit = float(binning.limit or unit)
        if binning.snr_edges is not None:
            sigma = (
                noise.sigmas(coefficients.wavelets, depth)[index] if noise else _rms(of_depth, unit)
            )
        for orientation, chi in enumerate(grid.chi.tolist()):
            kept = None if counted is None else counted[orientation]
            samples = Samples(ranks, grid, planes[orientation][None], kept)
            labels = {"depth": depth, "orientation": orientation, "chi": chi, "part": part}
            row = labels | _summary(samples, unit, binning.bins, limit)
            if binning.snr_edges is not None:
                row |= {"noise": sigma, "noise_from": "stated" if noise else "rms"}
                row |= binned_columns(samples, sigma, np.asarray(binning.snr_edges, float))
            yield row


def _rms(samples: Samples, unit: float) -> float:
    area, _, energy = samples.power_sums(2, unit=unit).tolist()
    return unit * math.sqrt(energy / area) if area > 0 else math.nan


def _summary(samples: Samples, unit: float, bins: int, limit: float) -> Row:
    area, integral = samples.power_sums(1).tolist()
    row: Row = {"sky_fraction": area / (4 * math.pi)}
    row |= dict.fromkeys(["mean", "variance", *SHAPES], math.nan)
    if area > 0:
        row["mean"] = integral / area
        central = (samples.power_sums(max(SHAPES.values()), row["mean"], unit) / area).tolist()
        row["variance"] = central[2] * unit * unit
        row |= _shapes(central)
    fractions = samples.histogram(bins, -limit, limit) / (area or 1)
    return row | {"histogram_limit": limit, "histogram": fractions.tolist()}


def _shapes(central: list[float]) -> Row:
    """The standardised moments, from the `central` ones. Samples without a spread have none."""
    if central[2] ** 3 < sys.float_info.min:
        return {}
    spread = math.sqrt(central[2])
    return {name: central[order] / spread**order for name, order in SHAPES.items()}


def _forget_rounding(rows: list[Row], wavelets: FilterBank, scaling: np.ndarray) -> None:
    """Where the spread is only the rounding error of the whole signal, its shape is undefined."""
    gains = _gains(wavelets)
    measured = [row for row in rows if gains[row["depth"]] and row["sky_fraction"] > 0]
    spreads = [math.sqrt(max(row["variance"], 0)) for row in measured]

    # The scaling part and each row give a lower bound on the signal's norm.
    norm = float(np.abs(scaling).max())
    for row, spread in zip(measured, spreads, strict=True):
        norm = max(norm, math.hypot(row["mean"], spread) / gains[row["depth"]])

    for row, spread in zip(measured, spreads, strict=True):
        if spread < ROUNDING * norm * gains[row["depth"]]:
            row.update(dict.fromkeys(SHAPES, math.nan))
            if row.get("noise_from") == "rms":
                row.update(undefined_columns(row["snr_edges"]))


def _gains(wavelets: FilterBank) -> dict[int, float]:
    """The greatest rms that each depth can have from a signal of unit norm."""
    modes = 2 * np.arange(wavelets.band_limit) + 1
    variances = (design.power(wavelets) / modes).max(axis=1)
    return dict(zip(wavelets.depths, np.sqrt(variances).tolist(), strict=True))
