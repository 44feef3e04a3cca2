"""Gaussian skies that match a map down to its single pixels."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from s2dw_mpi.observed import GaussianSkies
from s2dw_mpi.sphere import DistributedAlm

from .pixels import PixelMeasures

# A run's notes record this, so that one is never resumed with skies that are drawn another way.
RANDOM_STREAMS = "one for each sky: its a_lm, and then its pixels"
PILOT_SEEDS = ([7, 0], [7, 1])  # of the skies that show how much detail the simulations have
# A given spectrum gets white noise added only if the map's detail has this many times its variance.
CLEAR_EXCESS = 1.25


class NullSkies:
    """Draws the `skies`, each from a single random stream, which is several times as fast.

    A HEALPix map has a third more pixels than there are harmonics below 3 nside. Noise and aliased
    power fill those modes too, and look white. So `with_detail` adds white noise for them.

    Attributes:
        power: The C_l that is drawn, at [mode, l].
        sigmas: The standard deviation of the noise in each pixel, or None.
    """

    def __init__(self, skies: GaussianSkies) -> None:
        self._skies = skies
        self._sky = skies.field.sky
        self.power = np.atleast_2d(skies.power)
        self.sigmas = skies.sigmas

    def draw_many(self, seeds: Sequence[Sequence[int]]) -> list[np.ndarray]:
        """The values of a map for each seed."""
        generators = [np.random.Generator(np.random.SFC64(seed)) for seed in seeds]
        alms = [self._draw_alm(generator) for generator in generators]
        return self._skies.maps_of(alms, self.sigmas, map(self._draw_unit_noise, generators))

    def pilot_details(self, pixels: PixelMeasures) -> np.ndarray:
        """What a few of these skies have above the band limit, at [sky and part, kept pixel]."""
        details = []
        for seed in PILOT_SEEDS:
            maps = [self._skies.field.without_dipole(*self.draw_many([seed]))]
            details += pixels.details(maps, self._skies.alm_of_residuals(maps))
        return np.concatenate(details)

    def with_detail(
        self, observed: float, simulated: float, band_limit: int, *, is_estimated: bool
    ) -> "NullSkies":
        """New skies, with white noise that raises the `simulated` detail to the `observed`."""
        if not self._sky.grid.is_healpix or observed <= simulated:
            return self
        matched = NullSkies(self._skies)
        pixel_count = self._sky.values.size
        if is_estimated:
            # The estimate holds this noise at the degrees that it has, so those give it up.
            pixel_area = 4 * np.pi / pixel_count
            share_of_new_modes = 1 - self.power.shape[1] ** 2 / pixel_count
            most = self.power[:, band_limit:].min() / pixel_area
            variance = min((observed - simulated) / share_of_new_modes, most)
            matched.power = (self.power - variance * pixel_area).clip(0)
        elif observed > CLEAR_EXCESS * simulated:
            variance = (observed - simulated) / (1 - band_limit**2 / pixel_count)
        else:
            return self
        stated = np.zeros(pixel_count) if self.sigmas is None else self.sigmas
        matched.sigmas = np.sqrt(stated**2 + variance)
        return matched

    def _draw_unit_noise(self, generator: np.random.Generator) -> np.ndarray:
        noise = np.empty_like(self._sky.values)
        generator.standard_normal(out=noise.view(float))
        return noise

    def _empty_alm(self) -> DistributedAlm:
        return DistributedAlm(self.power.shape[1], spin=self._sky.spin)

    @cached_property
    def _amplitudes(self) -> np.ndarray:
        """The standard deviation of the real and the imaginary part of each a_lm, side by side."""
        alm = self._empty_alm()
        shares = np.where(alm.m[:, None] == 0, [1, 0], 0.5)
        variances = self.power[:, alm.l, None] * shares
        variances[:, alm.l < abs(alm.spin)] = 0
        return np.sqrt(variances).reshape(alm.values.view(float).shape)

    def _draw_alm(self, generator: np.random.Generator) -> DistributedAlm:
        alm = self._empty_alm()
        draws = alm.values.view(float)
        generator.standard_normal(out=draws)
        draws *= self._amplitudes
        return alm
