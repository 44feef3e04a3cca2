"""Peak counts and l1-norms in bins of signal to noise (Ajani, Starck & Pettorino 2021)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.apps.common.moments import Samples
from s2dw_mpi.apps.common.peaks import local_maxima
from s2dw_mpi.errors import S2dwError, require_table
from s2dw_mpi.observed import Field, Observation
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.transform import CoefficientStream
from s2dw_mpi.wavelets import FilterBank, design

BINNED = ("peak_counts", "l1_norms")


def checked_edges(edges: ArrayLike) -> np.ndarray:
    table = require_table("`snr_edges`", edges, float)
    if table.ndim != 1 or len(table) < 2 or (np.diff(table) <= 0).any():
        raise S2dwError(f"`snr_edges` must be two or more rising numbers, not {table.tolist()}")
    return table


@dataclass(frozen=True)
class StatedNoise:
    """The C_l of the noise in each real part of a signal, and how many parts that has."""

    spectrum: np.ndarray
    parts: int

    @classmethod
    def of(cls, field: Field, band_limit: int, threads: int) -> "StatedNoise | None":
        noise = field.noise(band_limit, threads=threads)
        if noise is None:
            return None
        signal = field.signal
        # A field with gaps is measured without its monopole and dipole.
        lowest = abs(signal.spin) or (0 if not field.has_gaps else 2)
        return cls(np.where(np.arange(band_limit) >= lowest, noise.spectrum, 0), signal.parts)

    @classmethod
    def of_stored(cls, stream: CoefficientStream, seen: Observation) -> "StatedNoise | None":
        if seen.noise_sigma is not None:
            raise S2dwError(
                "a coefficient file has no pixels for `noise_sigma`; pass `noise_level`"
            )
        noise = seen.noise(None, stream.wavelets.band_limit)
        return None if noise is None else cls(noise.spectrum, stream.parts)

    def averaged_with(self, other: "StatedNoise") -> "StatedNoise":
        """The noise in the mean of two signals, whose noises are independent."""
        return StatedNoise((self.spectrum + other.spectrum) / 4, self.parts)

    def sigmas(self, wavelets: FilterBank, depth: int) -> Sequence[float]:
        """The standard deviation of the real part of a depth, and that of its imaginary part."""
        variance = design.variances(wavelets, self.spectrum)[wavelets.depths.index(depth)]
        if self.parts == 2:
            return [math.sqrt(variance)] * 2
        # The mean of W^2, without a conjugate, is the real part's variance less the imaginary's.
        psi = wavelets.harmonics(depth)
        signs = (-1.0) ** (np.arange(psi.shape[1]) - psi.shape[1] // 2)
        excess = self.spectrum[: len(psi)] @ (psi * psi[:, ::-1]).real @ signs
        return [math.sqrt(max(variance + sign * excess, 0) / 2) for sign in (1, -1)]


def binned_columns(samples: Samples, sigma: float, edges: np.ndarray) -> dict[str, Any]:
    """The columns for one plane whose noise is `sigma`. Without noise or samples they are NaN."""
    if samples.grid.is_healpix:
        raise S2dwError(
            "peaks are counted on rings of equal length, and these coefficients are on HEALPix; "
            "take another `grid`"
        )
    area = samples.power_sums(0)[0]
    if not (sigma > 0 and area > 0):
        return undefined_columns(edges.tolist())
    counts = np.histogram(_peak_heights(samples) / sigma, edges)[0]
    return {
        "snr_edges": edges.tolist(),
        "peak_counts": samples.ranks.sum(counts).tolist(),
        "l1_norms": (samples.l1_norms(edges, sigma) / area).tolist(),
    }


def undefined_columns(edges: list[float]) -> dict[str, Any]:
    return {"snr_edges": edges} | {name: [math.nan] * (len(edges) - 1) for name in BINNED}


def _peak_heights(samples: Samples) -> np.ndarray:
    """The values of the kept local maxima on this rank's rings."""
    (plane,) = samples.values
    before, after = _neighbouring_rings(samples.ranks, plane)
    is_peak = local_maxima(np.concatenate([before, plane, after]), -math.inf)
    is_peak = is_peak[len(before) : len(before) + len(plane)]
    if samples.kept is not None:
        is_peak &= samples.kept
    return plane[is_peak]


def _neighbouring_rings(ranks: Ranks, plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ring before this rank's first, and the one after its last. At a pole there is none."""
    last_rings = ranks.allgather(plane[-1:])[: ranks.rank]
    first_rings = ranks.allgather(plane[:1])[ranks.rank + 1 :]
    no_ring = plane[:0]
    return np.concatenate([no_ring, *last_rings])[-1:], np.concatenate([no_ring, *first_rings])[:1]
