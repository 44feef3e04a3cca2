"""The exact Wiener filter of a masked and unevenly noisy map, with a spectrum from the map."""

import math
from collections.abc import Iterator

import numpy as np

from s2dw_mpi.apps.common.moments import Samples, real_planes
from s2dw_mpi.observed.sky_masks import pixel_areas
from s2dw_mpi.observed.spectra import Bands
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.wavelets import design

from .data import Data, depth_sigmas
from .preconditioner import Preconditioner

STEPS = 10  # of conjugate gradients, in one iteration
ROUNDS = 3  # of estimating the spectrum and filling the gaps


class Wiener:
    """The best estimate if the signal is Gaussian.

    Attributes:
        spectrum: The signal's C_l in each real part, before the beam.
        estimate: It is exact at once on a whole sky with even noise. Otherwise `steps` improves it.
    """

    def __init__(self, data: Data, beam: np.ndarray, *, fills: bool) -> None:
        """Unless it `fills`, only the kept sky is wanted, which converges without help."""
        self._data, self._beam, self._ranks = data, beam, Ranks(data.alm.comm)
        self.is_direct = not data.has_gaps and data.unevenness is None
        # The monopole and dipole have no prior, so an offset in the map changes nothing else.
        self._free = (np.arange(len(beam)) < (0 if data.alm.spin else 2)) & (beam != 0)
        self._noise = np.maximum(data.noise, 1e-12 * data.noise.max())
        self.spectrum = self._smoothed(data.alm.spectrum() / data.alm.parts, self._noise, 1)
        self.estimate = data.alm.filtered(self._gains())
        if self.is_direct:
            return
        self._guide = Preconditioner(data, multilevel=fills)
        for _ in range(ROUNDS):
            self._estimate_spectrum()
            for _ in zip(range(2), self.steps(), strict=False):
                pass

    def _gains(self) -> np.ndarray:
        b, power = self._beam, self.spectrum
        return np.where(self._free, 1 / np.where(b, b, 1), power * b / (power * b**2 + self._noise))

    def _smoothed(self, total: np.ndarray, noise: np.ndarray, share: float) -> np.ndarray:
        """The signal's C_l from the total. Where noise hides it, it leans on the band before."""
        if len(total) < 4:
            return np.maximum(total - noise, 1e-3 * noise) / np.maximum(self._beam**2, 1e-6)
        bands = Bands.between(2, len(total), 1.08)
        seen, gain, floor = (
            bands.means(total),
            bands.means(self._beam**2).clip(1e-100),
            bands.means(noise),
        )
        errors = np.maximum(seen, floor) * np.sqrt(2 / (share * bands.modes)) / gain
        powers = (seen - floor) / gain
        powers[0] = max(powers[0], 0.1 * errors[0])
        for i in range(1, len(powers)):
            expected = powers[i - 1] * (bands.centres[i - 1] / bands.centres[i]) ** 2
            if powers[i] < 4 * errors[i]:
                trust = 1 / (1 + min(2 * errors[i] / expected, 1e50) ** 2)
                powers[i] = max(trust * powers[i] + (1 - trust) * expected, expected / 3)
            if gain[i] < 0.1 * gain.max():  # or any error in the noise would be magnified
                powers[i] = min(powers[i], powers[i - 1])
        return bands.curve(powers)

    def _estimate_spectrum(self) -> None:
        """From the filled map, whitened so that the gaps do not move power between degrees."""
        data, sky = self._data, self._data.sky
        assert sky
        model = self.estimate.filtered(self._beam)
        flatten = np.sqrt(self._noise / (self.spectrum * self._beam**2 + self._noise))
        removed = data.completed(model).filtered(1 - flatten * ~self._free)
        weights, areas = data.weights / (1 + data.weights), pixel_areas(sky)
        left = sky.with_values(weights * (sky.values - data.pixels.map_of(removed).values))
        pseudo = data.pixels.quadrature(left).resized(len(flatten)).spectrum() / sky.parts
        uneven = 1 if data.unevenness is None else data.unevenness
        square, fourth, noisy = (
            self._ranks.sum((areas * values).sum()) / (4 * np.pi)
            for values in (weights**2, weights**4, weights**2 * uneven)
        )
        self.spectrum = self._smoothed(
            pseudo / (square * flatten**2), self._noise * noisy / square, square**2 / fourth
        )

    def steps(self) -> Iterator[float]:
        """Improves the estimate by conjugate gradients, and yields each change over its size."""
        data, sky, beam = self._data, self._data.sky, self._beam
        assert sky
        # What is not white in the noise is solved for with the signal, and parted from it after.
        white = self._noise[data.noise > 0].min()
        total = self.spectrum * beam**2 + (self._noise - white).clip(0) + 1e-12 * white
        share = np.where(self._free, self._gains(), self.spectrum * beam / total)
        prior, weights = ~self._free * white / total, data.weights * pixel_areas(sky)

        def summed(values: np.ndarray) -> DistributedAlm:
            return data.pixels.adjoint(sky.with_values(weights * values)).resized(len(beam))

        def apply(x: DistributedAlm) -> DistributedAlm:
            return x.filtered(prior) + summed(data.pixels.map_of(x).values)

        self._guide.set_prior(prior)
        seen = self.estimate.filtered(beam)
        left = summed(sky.values) - apply(seen)
        direction = self._guide(left)
        size = left.dot(direction)
        while True:
            for _ in range(STEPS):
                if not (size > 0 and (bend := direction.dot(image := apply(direction))) > 0):
                    break
                seen += size / bend * direction
                left -= size / bend * image
                guided = self._guide(left)
                previous, size = size, left.dot(guided)
                direction = guided + size / previous * direction
            move, self.estimate = self.estimate, seen.filtered(share)
            move -= self.estimate
            yield math.sqrt(move.dot(move) / (self.estimate.dot(self.estimate) or 1))

    def sparsity(self, completed: DistributedAlm) -> dict[int, float]:
        """For each depth, from 0 if the data look Gaussian to 1 if they clearly do not."""
        data, transform, found = self._data, self._data.transform, {}
        signal, noise = (
            depth_sigmas(transform, c) for c in (self.spectrum * self._beam**2, self._noise)
        )
        for j, array in transform.stream(completed.filtered(~self._free)).items():
            grid, degrees = transform.grid(j), design.support(transform.wavelets, j)
            spread = np.hypot(signal[j], noise[j] * data.local_noise(j)) + 1e-300
            samples = Samples(self._ranks, grid, real_planes(array) / spread, data.kept(grid))
            share = samples.power_sums(0)[0] / (4 * np.pi * len(samples.values))
            modes = max(share * (degrees.stop**2 - degrees.start**2), 1)
            excess = samples.variance_and_kurtosis()[1] - 3 - 4 * math.sqrt(24 / modes)
            found[j] = float(np.clip(excess / 0.2, 0, 1))
        # A signal with edges is sparse at every depth, also where noise or few modes hide that.
        return {j: max(own, 0.7 * max(found.values())) for j, own in found.items()}


def blended(
    data: Data, linear: DistributedAlm, sparse: DistributedAlm, shares: dict[int, float]
) -> DistributedAlm:
    """Takes that share of each depth from the sparse estimate, and the rest from the linear one."""
    wavelets = data.transform.wavelets
    parts = design.power(wavelets) * wavelets.weights
    mix = np.array([shares[j] for j in wavelets.depths]) @ parts / parts.sum(axis=0).clip(1e-300)
    result = linear + (sparse - linear).filtered(mix)
    result.metadata = dict(data.alm.metadata)
    return result
