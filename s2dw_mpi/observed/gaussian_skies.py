"""Gaussian skies that are observed just as one map was, to compare that map with."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.transform import MapTransform

from .field import Field
from .simulation import function_of_l, gaussian_alm, white_noise
from .spectra import coupling_matrix, decoupled, is_swamped, pseudo_spectrum, white_power


class GaussianSkies:
    """Simulates Gaussian, isotropic skies with the grid, gaps and noise of a real field.

    Each rank holds the whole field and makes whole skies, so the rank count changes nothing.

    Args:
        field: The data.
        band_limit: B of the a_lm that are compared.
        spectrum: The C_l of the sky before the beam, in the field's units. By default the field's
            own is estimated, with the coupling by its gaps undone. That estimate includes the
            beam and any isotropic noise, so it does not use what the field states of those.
        threads: Threads on each rank.

    Attributes:
        field: The data, as a whole map.
        power: The C_l of the sky through the beam, plus that of any isotropic noise.
        sigmas: The standard deviation of any other noise, which is added to each pixel, or None.

    Raises:
        S2dwError: If the field is complex, holds only a monopole and a dipole, or cannot hold the
            band limit.
    """

    def __init__(
        self, field: Field, band_limit: int, spectrum: ArrayLike | None = None, threads: int = 1
    ) -> None:
        if field.signal.parts > 1:
            raise S2dwError("the signal is complex; this needs a real map, such as T, E or B")
        self.field = field.whole()
        self._sky = self.field.sky
        self._threads = threads
        grid = self._sky.grid
        highest = grid.highest_band_limit
        if not 4 <= band_limit <= highest:
            raise S2dwError(
                f"B must be from 4 to {highest}, which the map holds, and not {band_limit}"
            )
        residual = self.field.without_dipole()
        if not np.abs(residual).max() > 1e-12 * np.abs(self._sky.values).max():
            raise S2dwError("the kept sky holds nothing but a monopole and a dipole")
        self._analysis = MapTransform(grid, band_limit, None, threads)
        self._sampling = MapTransform(grid, highest, None, threads)

        if spectrum is None:
            self.sigmas = self._sigmas_beside_estimate(band_limit)
            self.power = self._estimated_power(residual)
        else:
            simulated = self._degrees_in_every_table(spectrum, band_limit)
            noise = self.field.noise(simulated, threads=threads)
            self.sigmas = noise.sigmas if noise else None
            self.power = function_of_l("the spectrum", spectrum, simulated)
            self.power *= self.field.transfer(simulated) ** 2
            if noise and noise.kind == "isotropic":
                self.power += noise.spectrum

    @cached_property
    def noise_power(self) -> float:
        """The pseudo-C_l of the noise in `sigmas`."""
        return 0.0 if self.sigmas is None else white_power(self._sky, self.sigmas)

    @cached_property
    def coupling(self) -> np.ndarray:
        """The matrix M by which the gaps turn a C_l into the pseudo-C_l, M C_l."""
        return coupling_matrix(self._sky, self._sampling.band_limit, self._threads)

    def draw(self, seed: Sequence[int]) -> np.ndarray:
        """Returns the values of a new map, which the integers of a `seed` choose."""
        return self.draw_many([seed])[0]

    def draw_many(self, seeds: Sequence[Sequence[int]]) -> list[np.ndarray]:
        """Returns what `draw` does for each of the `seeds`, faster than one by one."""
        skies = self._sampling.map_of_many([gaussian_alm(self.power, seed) for seed in seeds])
        if self.sigmas is not None:
            for sky, seed in zip(skies, seeds, strict=True):
                sky.values += self.sigmas * white_noise(self._sky, seed)
        return [sky.values for sky in skies]

    def alm(self, values: np.ndarray) -> DistributedAlm:
        """Returns the a_lm of the kept sky of some `values`, without its monopole and dipole.

        The data and the simulations must both come through here, so that they are treated alike.
        """
        return self.alm_many([values])[0]

    def alm_many(self, maps: Sequence[np.ndarray]) -> list[DistributedAlm]:
        """Returns the `alm` of the values of each of the `maps`, faster than one by one."""
        residuals = [self._sky.with_values(self.field.without_dipole(values)) for values in maps]
        return self._analysis.quadrature_many(residuals)

    def __repr__(self) -> str:
        return f"<GaussianSkies: like {self.field!r}>"

    def _sigmas_beside_estimate(self, band_limit: int) -> np.ndarray | None:
        """The noise that an estimate of the map's spectrum cannot stand for: what is not isotropic.

        Only on HEALPix, whose pixels have equal areas, is the same noise in each pixel isotropic.
        """
        noise = self.field.noise(band_limit, threads=self._threads)
        if noise is None or noise.sigmas is None:
            return None
        is_same_in_each_pixel = np.ptp(noise.sigmas[self.field.kept > 0]) == 0
        return None if is_same_in_each_pixel and self._sky.grid.is_healpix else noise.sigmas

    def _estimated_power(self, residual: np.ndarray) -> np.ndarray:
        """The smooth C_l that, with the noise in `sigmas`, gives the kept sky's pseudo-C_l."""
        pseudo = pseudo_spectrum(self._sky, residual, self._sampling.band_limit, self._threads)
        # A map that was made from a_lm records where they ended, and its power may drop there.
        end_of_signal = self._sky.metadata.get("signal_band_limit", self._sky.grid.band_limit)
        cliff = max(end_of_signal, 4)
        power = decoupled(pseudo, self.coupling, self.noise_power, cliff)
        if not is_swamped(power, self.coupling, self.noise_power, cliff):
            return power
        whole = self.field.filled("smooth", len(pseudo), threads=self._threads)
        # The quadrature's error would spread a large mean over all degrees.
        values = Field(whole).without_dipole()
        filled = pseudo_spectrum(whole, values, len(pseudo), self._threads)
        return decoupled(pseudo, self.coupling, self.noise_power, cliff, filled)

    def _degrees_in_every_table(self, spectrum: ArrayLike, band_limit: int) -> int:
        """Skies are simulated as far above the band limit as they can be, since gaps couple l."""
        observation = self.field.observation
        tables = [spectrum, observation.beam, observation.noise_spectrum]
        lengths = [np.size(table) for table in tables if table is not None]
        return max(band_limit, min(self._sampling.band_limit, *lengths))
