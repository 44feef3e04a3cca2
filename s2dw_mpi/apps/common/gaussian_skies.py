"""Gaussian skies that are observed just as one map was, to compare that map with."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.apps.masking.sky_masks import DipoleFit, kept_share, whole_map
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.transform import MapTransform

from .noise import with_measured_noise
from .observation import Observation
from .simulation import function_of_l, gaussian_alm, white_noise
from .spectra import coupling_matrix, decoupled, pseudo_spectrum, white_power


class GaussianSkies:
    """Each rank holds the whole map and makes whole skies, so the rank count changes nothing.

    Attributes:
        sky: The map, with all of its gaps.
        sigmas: The standard deviation of the white noise in each pixel, if there is any.
        matrix: How the gaps couple the degrees.
        power: The C_l of all but the white noise, through the beam.
    """

    def __init__(
        self,
        signal: SkyMap | DistributedAlm,
        observation: Observation,
        band_limit: int,
        spectrum: ArrayLike | None = None,
        threads: int = 1,
    ) -> None:
        spread = observation.masked(signal)
        if spread.parts > 1:
            raise S2dwError("the signal is complex; this needs a real map, such as T, E or B")
        observation = with_measured_noise(observation, spread, band_limit, threads)
        self.sky = sky = whole_map(spread)
        self.observation, self.sigmas = observation, None
        if (sigmas := observation.sigmas(spread)) is not None:
            self.sigmas = whole_map(spread.with_values(sigmas * kept_share(spread))).values
        top = sky.grid.highest_band_limit
        if not 4 <= band_limit <= top:
            raise S2dwError(f"B must be from 4 to {top}, which the map holds, and not {band_limit}")
        self._dipole = DipoleFit(sky)
        self._fit, self._make = (
            MapTransform(sky.grid, b, None, threads) for b in (band_limit, top)
        )
        left = self._dipole.remove(sky.values)[0]
        if not np.abs(left).max() > 1e-12 * np.abs(sky.values).max():
            raise S2dwError("the kept sky holds nothing but a monopole and a dipole")
        if spectrum is not None:
            self.power = self._observed_power(spectrum, band_limit, top)
            return
        self.matrix = coupling_matrix(sky, top, threads)
        if (
            sky.grid.is_healpix
            and self.sigmas is not None
            and np.ptp(self.sigmas[kept_share(sky) > 0]) == 0
        ):
            self.sigmas = None  # the map's own spectrum tells more of even noise than a flag does
        pseudo = pseudo_spectrum(sky, left, top, threads)
        self.white = 0.0 if self.sigmas is None else white_power(sky, self.sigmas)
        cliff = sky.metadata.get("signal_band_limit", sky.grid.band_limit)
        self.power = decoupled(pseudo, self.matrix, self.white, max(cliff, 4))

    def _observed_power(self, spectrum: ArrayLike, band_limit: int, top: int) -> np.ndarray:
        """It reaches as far above the band limit as every table does, since gaps couple degrees."""
        seen = self.observation
        tables = [t for t in (spectrum, seen.beam, seen.noise_spectrum) if t is not None]
        size = max(band_limit, min(top, *map(np.size, tables)))
        power = (
            function_of_l("the spectrum", spectrum, size) * seen.transfer(self.sky.grid, size) ** 2
        )
        if seen.noise_spectrum is not None:
            power += function_of_l("the noise spectrum", seen.noise_spectrum, size)
        return power

    def draw(self, seed: Sequence[int]) -> np.ndarray:
        """The values of a new map."""
        values = self._make.map_of(gaussian_alm(self.power, seed)).values
        return values if self.sigmas is None else values + self.sigmas * white_noise(self.sky, seed)

    def alm(self, values: np.ndarray) -> DistributedAlm:
        """Of the kept sky without its monopole and dipole. Data and simulations both come here."""
        return self._fit.quadrature(self.sky.with_values(self._dipole.remove(values)[0]))
