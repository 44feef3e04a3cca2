"""How a sky is observed: its beam, pixel window, noise, mask and units."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_number
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap
from s2dw_mpi.sphere.units import conversion
from s2dw_mpi.transform import map_of

from .beams import ARCMINUTE, beam_for_spin, gaussian_beam, pixel_window
from .noise import Noise, noise_in_pixels
from .simulation import function_of_l
from .sky_masks import companion, kept_share, masked_map, pixel_areas

# The ways to give one thing, of which at most one may be used.
BEAMS = ("fwhm", "beam")
NOISES = ("noise_sigma", "noise_level", "noise_map", "noise_spectrum", "second_map")
LARGEST_SIZE = 1e150  # so that its square is finite


@dataclass(frozen=True, kw_only=True, eq=False)
class Observation:
    """How a sky is observed. It simulates such skies, and a `Field` joins it to real data.

    Give the beam in at most one way, and the noise too.

    Attributes:
        fwhm: The full width at half maximum of a Gaussian beam, in arcminutes.
        beam: Or b_l, from l = 0. Of columns for T, E and B, a signal of spin 2 takes E's.
        pixel_window: Whether a HEALPix pixel is the mean over its area, as in real maps, and not
            the value at its centre.
        noise_sigma: The standard deviation of white noise in each pixel.
        noise_level: Or its level, in the map's units times arcminutes.
        noise_map: Or a map of its standard deviation in each pixel. Its gaps are masked.
        noise_spectrum: Or the C_l of isotropic noise.
        second_map: Or another map of the same sky, with as much noise, from which to measure it.
        mask: A map that is above one half where there are data.
        units: Those of the map and of its noise. By default, what the map states.

    Raises:
        S2dwError: If the beam or the noise is given twice, or a size is negative.

    Example:
        >>> from s2dw_mpi.observed import cmb_spectrum, gaussian_alm
        >>> telescope = Observation(fwhm=300, noise_sigma=5, units="uK")
        >>> telescope.observe(gaussian_alm(cmb_spectrum(32)), Grid.healpix(16))
        <SkyMap: Grid.healpix(16), real, in uK>
    """

    fwhm: float | None = None
    beam: ArrayLike | None = field(default=None, repr=False)
    pixel_window: bool = False
    noise_sigma: float | None = None
    noise_level: float | None = None
    noise_map: Signal = None
    noise_spectrum: ArrayLike | None = field(default=None, repr=False)
    second_map: Signal = None
    mask: Signal = None
    units: str | None = None

    def __post_init__(self) -> None:
        for what, names in (("noise", NOISES), ("beam", BEAMS)):
            stated = self._stated(names)
            if len(stated) > 1:
                raise S2dwError(f"give the {what} as `{stated[0]}` or as `{stated[1]}`, not both")
        for name in self._stated(("fwhm", "noise_sigma", "noise_level")):
            if require_number(f"`{name}`", getattr(self, name), strict=False) > LARGEST_SIZE:
                raise S2dwError(f"`{name}` is too large: it must be below {LARGEST_SIZE:g}")

    @property
    def has_noise(self) -> bool:
        """Whether it says anything of the noise."""
        return bool(self._stated(NOISES))

    def overridden_by(self, other: "Observation") -> "Observation":
        """Returns this observation, with any beam, noise, mask or units that `other` states."""
        changes: dict[str, Any] = {"pixel_window": self.pixel_window or other.pixel_window}
        for names in (BEAMS, NOISES, ("mask",), ("units",)):
            if other._stated(names):
                changes |= {name: getattr(other, name) for name in names}
        return replace(self, **changes)

    def transfer(self, grid: Grid | None, band_limit: int, *, spin: int = 0) -> np.ndarray:
        """Returns the beam times the pixel window of a `grid`, for every l below `band_limit`.

        Both depend a little on the signal's `spin`.

        Raises:
            S2dwError: If the beam's table is too short, or a pixel window has no HEALPix grid.
        """
        if self.beam is None:
            factors = gaussian_beam(self.fwhm or 0, band_limit, spin=spin)
        else:
            table = beam_for_spin(self.beam, spin)
            factors = function_of_l("the beam", table, band_limit, signed=True)
        if not self.pixel_window:
            return factors
        if not (grid and grid.is_healpix):
            raise S2dwError("`pixel_window` is for HEALPix maps")
        return factors * pixel_window(grid.nside, band_limit, spin=spin)

    def sigmas(self, like: SkyMap) -> np.ndarray | None:
        """Returns the noise's standard deviation in each of a map's values.

        It is NaN where the noise map has a gap, and None unless the noise is stated and independent
        between pixels. The map that it is `like` gives the grid and units.
        """
        shape = like.values.shape
        if self.noise_sigma is not None:
            return np.full(shape, float(self.noise_sigma))
        if self.noise_level is not None:
            return np.full(shape, self.noise_level * ARCMINUTE) / np.sqrt(pixel_areas(like))
        if self.noise_map is None:
            return None
        noise_map = companion("the noise map", self.noise_map, like, 1)
        return np.where(kept_share(noise_map), noise_map.values, np.nan)

    def noise(self, like: SkyMap | None, band_limit: int) -> Noise | None:
        """Describes the noise as a spectrum and in pixels.

        Args:
            like: A map from `masked`, which gives the grid, gaps and units. None stands for a_lm.
            band_limit: The spectrum has the degrees l below this.

        Returns:
            None if no noise is stated.

        Raises:
            S2dwError: If the noise is given in pixels and there are none, or as a second map.
        """
        if not self.has_noise:
            return None
        if self.noise_spectrum is not None:
            spectrum = function_of_l("the noise spectrum", self.noise_spectrum, band_limit)
            return Noise("isotropic", spectrum)
        if like is None:
            if self.noise_level is None:
                raise S2dwError(
                    f"a_lm have no pixels for `{self._stated(NOISES)[0]}`; pass `noise_spectrum` "
                    "or `noise_level`"
                )
            return Noise("white", np.full(band_limit, (self.noise_level * ARCMINUTE) ** 2))
        sigmas = self.sigmas(like)
        if sigmas is None:
            raise _needs_size_of_noise()
        kind = "white" if self.noise_map is None else "uneven"
        return noise_in_pixels(kind, like, sigmas, band_limit, self.noise_sigma)

    def masked(self, signal: SkyMap | DistributedAlm) -> SkyMap:
        """Returns a `signal` as a map that has the mask's gaps, the noise map's and its own.

        Raises:
            S2dwError: If nothing is kept, the mask or the noise map does not suit the signal, or
                the noise map is not positive in every kept pixel.
        """
        sky = masked_map(signal, self.mask)
        if self.units:
            sky.metadata["units"] = self.units
        if self.noise_map is None:
            return sky
        noise_map = companion("the noise map", self.noise_map, sky, 1)
        sky = masked_map(sky, sky.with_values(kept_share(noise_map)))
        not_positive = (noise_map.values <= 0) & (kept_share(sky) > 0)
        count = int(Ranks(sky.comm).sum(np.count_nonzero(not_positive)))
        if count:
            raise S2dwError(
                f"the noise map is zero or negative in {count} kept pixels; it must be each "
                "pixel's standard deviation, so mask those that were not observed"
            )
        return sky

    def observe(
        self, alm: DistributedAlm, grid: Grid, seed: int | Sequence[int] = 0, *, threads: int = 1
    ) -> SkyMap:
        """Simulates observing a sky.

        Args:
            alm: The true sky. If it is in other units, it is converted.
            grid: The map's grid.
            seed: An integer, or several, that chooses the noise.
            threads: Threads on each rank.

        Returns:
            A map with the beam, the noise and the gaps. It is the same on any number of ranks.

        Raises:
            S2dwError: If the units cannot be converted, or the noise is given as a second map.
        """
        sky = self.masked(map_of(self.through_beam(alm, grid, seed), grid, threads=threads))
        noise = self.noise(sky, alm.band_limit)
        if noise and noise.kind != "isotropic":
            sky.values += noise.draw(sky, seed)
        return sky

    def through_beam(
        self, alm: DistributedAlm, grid: Grid | None, seed: int | Sequence[int] = 0
    ) -> DistributedAlm:
        """Does the part of `observe` that needs no pixels.

        Args:
            alm: The true sky.
            grid: That of the pixel window. With None, a `noise_level` is added as a_lm.
            seed: An integer, or several, that chooses the noise.

        Returns:
            New a_lm, through the beam, in these units, and with any isotropic noise.

        Raises:
            S2dwError: As `observe` does, or if there is no grid for a mask or for noise in pixels.
        """
        if self.second_map is not None:
            raise _needs_size_of_noise()
        if not grid and self.mask is not None:
            raise S2dwError("a_lm have no pixels for a `mask`")
        factor = conversion(alm.metadata.get("units"), self.units)
        seen = alm.filtered(self.transfer(grid, alm.band_limit, spin=alm.spin) * factor)
        if self.units:
            seen.metadata["units"] = self.units
        is_added_to_alm = not grid or self.noise_spectrum is not None
        noise = self.noise(None, alm.band_limit) if is_added_to_alm else None
        if noise:
            seen.values += noise.draw(seen, seed)
        return seen

    def _stated(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]


def _needs_size_of_noise() -> S2dwError:
    return S2dwError("`second_map` measures the noise of data; a simulation needs its size")
