"""How a sky was observed: its beam, pixel window, noise, mask and units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import ducc0
import numpy as np
import scipy
from numpy.typing import ArrayLike

from s2dw_mpi.apps.masking.sky_masks import masked_map, require_one_frame
from s2dw_mpi.errors import S2dwError, require_number
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal
from s2dw_mpi.transform import map_of

from .simulation import ARCMINUTE, function_of_l, gaussian_alm, gaussian_beam, seeds, white_noise
from .units import conversion

NOISES = ("noise_sigma", "noise_level", "noise_map", "noise_spectrum", "second_map")


@cache
def _separations() -> tuple[np.ndarray, np.ndarray]:
    """How far apart two points of a HEALPix pixel are, times nside, and how often."""
    nside, side = 16, 16
    base, fine = (ducc0.healpix.Healpix_Base(n, "NEST") for n in (nside, nside * side))
    # One face of each polar cap and one of the belt stand for all.
    pixels = np.arange(base.npix()).reshape(12, -1)[[0, 4, 8], ::3].ravel()
    points = fine.pix2vec(pixels[:, None] * side**2 + np.arange(side**2))
    chords = np.sqrt(np.maximum(2 - 2 * points @ points.transpose(0, 2, 1), 0))
    counts, edges = np.histogram(nside * chords / math.sqrt(1 - side**-2), 400, (0, 2.4))
    return (edges[1:] + edges[:-1]) / 2, counts / counts.sum()


def pixel_window(nside: int, band_limit: int) -> np.ndarray:
    """Returns the factor by which averaging over a HEALPix pixel multiplies each degree.

    Args:
        nside: The map's resolution.
        band_limit: The degrees l below this are returned.
    """
    (distances, shares), l = _separations(), np.arange(band_limit)
    squares = scipy.special.j0(np.sqrt(l * (l + 1.0))[:, None] * distances / nside) @ shares
    return np.sqrt(squares.clip(0))


@dataclass(frozen=True, kw_only=True, eq=False)
class Observation:
    """How a sky was observed. Every application takes one, and its fields are also flags.

    Give the beam in at most one way, and the noise too.

    Attributes:
        fwhm: The full width at half maximum of a Gaussian beam, in arcminutes.
        beam: Or b_l, from l = 0.
        pixel_window: Whether a HEALPix pixel is the mean over its area, as in real maps, and not
            the value at its centre.
        noise_sigma: The standard deviation of white noise in each pixel.
        noise_level: Or its level, in the map's units times arcminutes.
        noise_map: Or a map of its standard deviation in each pixel. Its gaps are masked.
        noise_spectrum: Or the C_l of isotropic noise.
        second_map: Or another map of the same sky, with as much noise, from which to measure it.
        mask: A map that is above one half where there are data.
        units: Those of the map and of its noise. By default, what the map states.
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
        for what, names in (("noise", NOISES), ("beam", ("fwhm", "beam"))):
            given = [f"--{n.replace('_', '-')}" for n in names if getattr(self, n) is not None]
            if len(given) > 1:
                raise S2dwError(f"give the {what} as {given[0]} or as {given[1]}, not both")
        for name in ("fwhm", "noise_sigma", "noise_level"):
            if getattr(self, name) is not None:
                require_number(f"--{name.replace('_', '-')}", getattr(self, name), strict=False)

    @property
    def has_noise(self) -> bool:
        """Whether it says anything of the noise."""
        return any(getattr(self, name) is not None for name in NOISES)

    def transfer(self, grid: Grid | None, band_limit: int) -> np.ndarray:
        """Returns the beam times the pixel window of a `grid`, for every l below `band_limit`."""
        factors = gaussian_beam(self.fwhm or 0, band_limit)
        if self.beam is not None:
            factors = function_of_l("the beam", self.beam, band_limit, signed=True)
        if self.pixel_window and not (grid and grid.is_healpix):
            raise S2dwError("--pixel-window is for HEALPix maps")
        return (
            factors * pixel_window(grid.nside, band_limit)
            if grid and self.pixel_window
            else factors
        )

    def sigmas(self, like: SkyMap) -> np.ndarray | None:
        """Returns the noise's standard deviation in each of a map's values, if it is white.

        It is NaN where the noise map has a gap. The map that it is `like` gives the grid and units.
        """
        if self.noise_sigma is not None:
            return np.full(like.values.shape, float(self.noise_sigma))
        if self.noise_level is not None:
            return (
                np.ones(like.values.shape)
                * self.noise_level
                * ARCMINUTE
                / np.sqrt(pixel_areas(like))
            )
        if self.noise_map is None:
            return None
        given = companion("the noise map", self.noise_map, like, 1)
        return np.where(True if given.observed is None else given.observed, given.values, np.nan)

    def masked(self, signal: SkyMap | DistributedAlm) -> SkyMap:
        """Returns a `signal` as a map that has the mask's gaps, the noise map's and its own."""
        sky = masked_map(signal, self.mask)
        sky.metadata |= {"units": self.units} if self.units else {}
        if self.noise_map is None or (sigmas := self.sigmas(sky)) is None:
            return sky
        sky = masked_map(sky, sky.with_values(np.isfinite(sigmas)))
        wrong = (sigmas <= 0) & (True if sky.observed is None else sky.observed)
        if count := int(Ranks(sky.comm).sum(np.count_nonzero(wrong))):
            raise S2dwError(
                f"the noise map is zero or negative in {count} kept pixels; it must be each "
                "pixel's "
                "standard deviation, so mask those that were not observed"
            )
        return sky

    def observe(
        self, alm: DistributedAlm, grid: Grid, seed: int | Sequence[int] = 0, *, threads: int = 1
    ) -> SkyMap:
        """Returns a sky as this observation sees it, which is the same on any number of ranks.

        Args:
            alm: The true sky. If it is in other units of temperature, it is converted.
            grid: The map's grid.
            seed: An integer, or several, that chooses the noise.
            threads: Threads on each rank.
        """
        seen = self.through_beam(alm, grid, seed)
        sky = map_of(seen, grid, threads=threads)
        if (sigmas := self.sigmas(sky)) is not None:
            sky.values += sigmas * white_noise(sky, seed)
        return self.masked(sky)

    def through_beam(
        self, alm: DistributedAlm, grid: Grid | None, seed: int | Sequence[int] = 0
    ) -> DistributedAlm:
        """Returns the part of `observe` that needs no pixels: the beam, the units, isotropic noise.

        Args:
            alm: The true sky.
            grid: That of the pixel window. With None, a `noise_level` is added as a_lm.
            seed: An integer, or several, that chooses the noise.
        """
        if self.second_map is not None:
            raise S2dwError("--second-map measures the noise of data; a simulation needs its size")
        size, units = alm.band_limit, self.units or alm.metadata.get("units")
        seen = alm.filtered(
            self.transfer(grid, size) * conversion(alm.metadata.get("units"), units)
        )
        seen.metadata |= {"units": units} if units else {}
        if not grid and any(
            given is not None for given in (self.noise_sigma, self.noise_map, self.mask)
        ):
            raise S2dwError("a_lm have no pixels for a mask, --noise-sigma or --noise-map")
        power = self.noise_spectrum
        if not grid and self.noise_level is not None:
            power = np.full(size, (self.noise_level * ARCMINUTE) ** 2)
        if power is not None:
            table = function_of_l("the noise spectrum", power, size) * (
                np.arange(size) >= abs(alm.spin)
            )
            for part, row in enumerate(np.atleast_2d(seen.values)):
                row += gaussian_alm(table, [*seeds(seed), 3, part], alm.comm).values
        return seen


def merged(observation: Observation | None, **given: Any) -> Observation:
    """An observation, with the keywords that a function has for single fields of it."""
    return replace(
        observation or Observation(), **{k: v for k, v in given.items() if v is not None}
    )


def pixel_areas(sky: SkyMap) -> np.ndarray:
    """Those of the quadrature, but never nothing, as at the pole of a Driscoll-Healy grid."""
    return np.maximum(sky.grid.areas(sky.rows), 1e-3 / math.prod(sky.grid.shape))


def companion(what: str, signal: Signal, like: SkyMap, parts: int) -> SkyMap:
    """A map that describes another pixel by pixel, in that one's units."""
    comm: Comm = like.comm
    if isinstance(signal, np.ndarray) and signal.shape[-len(like.grid.shape) :] == like.grid.shape:
        signal = SkyMap.from_array(signal, like.grid, comm, spin=like.spin * (parts - 1))
    sky = as_signal(signal, comm)
    if not isinstance(sky, SkyMap) or sky.grid != like.grid or sky.parts != parts:
        raise S2dwError(
            f"{what} is {sky!r}; it must be a {'real' if parts == 1 else 'complex'} map on "
            f"{like.grid!r}"
        )
    require_one_frame(sky, like)
    scale = conversion(sky.metadata.get("units"), like.metadata.get("units"), what)
    sky = sky.masked()
    sky.values *= scale
    return sky


def overridden(base: Observation, other: Observation) -> Observation:
    """One observation, with whatever another says of the beam, the noise or the mask instead."""
    changes: dict[str, Any] = {"pixel_window": base.pixel_window or other.pixel_window}
    for group in (NOISES, ("fwhm", "beam"), ("mask",), ("units",)):
        given = {name: getattr(other, name) for name in group}
        changes |= given if any(value is not None for value in given.values()) else {}
    return replace(base, **changes)
