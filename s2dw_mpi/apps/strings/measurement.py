"""All that is measured on one sky, whether real or simulated (the paper's sections 6.5 and 6.6)."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from s2dw_mpi.apps.common import shrinkage
from s2dw_mpi.apps.common.moments import Samples
from s2dw_mpi.apps.common.priors import GeneralisedGaussian
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.transform import MapTransform, Transform
from s2dw_mpi.wavelets import Wavelets
from s2dw_mpi.wavelets.design import power

from .edges import Edges, canny, edge_grid, gradient_alm
from .sky import Sky

RESOLUTIONS = (1, 2, 4)  # the gradient is measured with the band limit divided by each
STATISTICS = (
    "squared_tension",
    *(f"gradient_{name}_{r}" for name in ("kurtosis", "variance") for r in RESOLUTIONS),
    "segments",
)


@dataclass(frozen=True, eq=False)
class Expectations:
    """What the search knows beforehand: the Gaussian sky, and the strings for a tension of one."""

    sky: Sky
    wavelets: Wavelets
    string_power: np.ndarray
    scales: np.ndarray  # u_j
    shapes: np.ndarray  # h_j
    free_amplitude: bool

    @cached_property
    def _bins(self) -> np.ndarray:
        """K_j^2 as [depth, l], without the dipole, which is the observer's own."""
        bins = power(self.wavelets) * (np.arange(self.sky.band_limit) > 1)
        return bins[bins.any(axis=1)]

    def fit(self, spectrum: np.ndarray) -> tuple[float, float, float]:
        """The squared tension, its standard error, and the CMB's amplitude, by least squares.

        Each depth's variance is its kernel's sum over the spectrum. Neighbouring depths overlap, so
        the weights are their full covariance, which is updated with the fit.
        """
        bins, modes = self._bins, 2 * np.arange(len(spectrum)) + 1
        cmb, noise, squared, amplitude = self.sky.cmb_power, self.sky.noise_power, 0.0, 1.0
        templates = np.array([self.string_power, cmb][: 1 + self.free_amplitude])
        excess = spectrum - noise - (0 if self.free_amplitude else cmb)
        for _ in range(3):
            total = max(amplitude, 0.1) * cmb + noise + max(squared, 0) * self.string_power
            covariance = np.einsum("jl,kl,l", bins, bins, 2 * total**2 / modes)
            unit = np.sqrt(np.diag(covariance)) + 1e-300
            design = np.einsum("jl,tl->jt", bins, templates) / unit[:, None]
            norms = np.abs(design).max(axis=0)
            weighted = np.linalg.pinv(covariance / np.outer(unit, unit), 1e-10) @ (design / norms)
            errors = np.linalg.pinv(weighted.T @ (design / norms))
            best = errors @ weighted.T @ ((bins * excess).sum(axis=1) / unit) / norms
            squared, amplitude = best[0], best[1] if self.free_amplitude else 1.0
        return float(squared), float(np.sqrt(errors[0, 0]) / norms[0]), float(amplitude)

    @cached_property
    def sensitivity(self) -> float:
        """The tension whose square is one standard error of the fit, on a sky without strings."""
        return float(np.sqrt(self.fit(self.sky.cmb_power + self.sky.noise_power)[1]))


@dataclass(frozen=True)
class Measurement:
    statistics: np.ndarray  # in the order of STATISTICS
    strings: DistributedAlm
    edges: Edges


class Instrument:
    """The plans for measuring many skies."""

    def __init__(self, known: Expectations, ranks: Ranks, threads: int = 1) -> None:
        self.known, self.ranks = known, ranks
        self.transform = Transform(known.wavelets, comm=ranks.comm, threads=threads)
        limits = [known.sky.band_limit // r for r in RESOLUTIONS]
        grids = [edge_grid(limits[0]), *(Grid.for_band_limit("equiangular", b) for b in limits[1:])]
        self._slopes = [
            MapTransform(g, b, ranks.comm, threads) for g, b in zip(grids, limits, strict=True)
        ]

    def measure(self, alm: DistributedAlm) -> Measurement:
        squared, _, amplitude = self.known.fit(alm.spectrum())
        strings = self._denoise(alm, squared, amplitude)
        moments, edges = self.gradient_statistics(strings)
        return Measurement(np.array([squared, *moments, edges.segments]), strings, edges)

    def _denoise(self, alm: DistributedAlm, squared: float, amplitude: float) -> DistributedAlm:
        """The posterior mean of the strings, with the prior scaled to the estimated tension."""
        known = self.known
        # The floor leaves a sky without strings a map to test. Rounding lets skies share tables.
        ratio = np.sqrt(max(squared, known.sensitivity**2)) / known.sensitivity
        tension = known.sensitivity * np.exp(round(50 * np.log(ratio)) / 50)
        noise = max(round(amplitude, 2), 0.1) * known.sky.cmb_power + known.sky.noise_power
        sigmas = np.sqrt((power(known.wavelets) * noise).sum(axis=1))

        def edit(depth: int, array: np.ndarray) -> None:
            prior = GeneralisedGaussian(tension * known.scales[depth], known.shapes[depth])
            shrinkage.in_batches(array, partial(prior.posterior_mean, sigma=sigmas[depth]))

        fluctuations = alm.filtered(np.arange(alm.band_limit) > 1)
        return self.transform.filter(fluctuations, edit).filtered(_outside_scaling(known.wavelets))

    def gradient_statistics(self, alm: DistributedAlm) -> tuple[list[float], Edges]:
        """The kurtoses and then the variances of the gradient's magnitude, and its edges."""
        slope, moments = gradient_alm(alm), []
        for plan in self._slopes:
            # Tapered, since a sharp cut in l would ring, and every ring would count as an edge.
            taper = (
                np.cos(np.pi / 2 * (2 * np.arange(plan.band_limit) / plan.band_limit - 1).clip(0))
                ** 2
            )
            sky = plan.map_of(slope.resized(plan.band_limit).filtered(taper))
            moments.append(
                Samples(self.ranks, plan.grid, np.abs(sky.values)[None]).variance_and_kurtosis(
                    centred=True
                )
            )
            if plan is self._slopes[0]:
                edges = canny(sky)
        return [kurtosis for _, kurtosis in moments] + [variance for variance, _ in moments], edges


def _outside_scaling(wavelets: Wavelets) -> np.ndarray:
    """What the scaling function keeps was never denoised, so is no part of the string map."""
    return 1 - np.pad(wavelets.scaling, (0, wavelets.band_limit - len(wavelets.scaling)))
