"""Maps from healpy alone, Gaussian or not, as surveys of many kinds would observe them."""

from dataclasses import dataclass

import healpy
import numpy as np

from s2dw_mpi.apps import significance
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import SkyMap

FINER = 4  # a sky with power above 3 nside is made at this many times the map's nside
B_OVER_E = 0.02  # in power


@dataclass(frozen=True)
class Survey:
    """How a Gaussian sky is observed, and what the test is told of it.

    Attributes:
        mask: "none", "cut", "cap" or "holes".
        fwhm: Of the beam, in degrees.
        noise: In each pixel. If it `is_uneven`, it rises to 12 times this, and its map is stated.
        slope: Of the spectrum, which is l to the minus this. None gives one like the CMB's.
        pixels: "band-limited" at 3 nside, or with power above that and "sampled" or "averaged".
    """

    nside: int
    mask: str = "none"
    fwhm: float = 0
    noise: float = 0
    slope: float | None = None
    pixels: str = "band-limited"
    is_uneven: bool = False
    knows_spectrum: bool = False
    is_polarised: bool = False
    purify: bool = False

    def spectrum(self):
        degrees = 3 * self.nside if self.pixels == "band-limited" else 8 * self.nside
        l = np.arange(2.0, degrees)
        if self.slope is None:
            power = 6000 * (1 + l / 60) / (l * (l + 1))
        else:
            power = 60 * (l / 10) ** -self.slope
        power = np.concatenate([[0, 0], power])
        return np.array([power, B_OVER_E * power]) if self.is_polarised else power

    def kept(self):
        directions = np.array(healpy.pix2vec(self.nside, np.arange(12 * self.nside**2)))
        if self.mask == "none":
            return np.ones(directions.shape[1], bool)
        if self.mask == "cap":
            return np.array([0.6, 0, 0.8]) @ directions > 0.1
        if self.mask == "cut":
            return np.abs(directions[2]) > 0.3
        sources = np.random.default_rng(0).normal(size=(30, 3))
        sources /= np.linalg.norm(sources, axis=1, keepdims=True)
        is_clear_of_sources = (sources @ directions).max(axis=0) < np.cos(np.radians(6))
        return is_clear_of_sources & (np.abs(directions[2]) > 0.1)

    def sigmas(self):
        return self.noise * np.linspace(1, 12 if self.is_uneven else 1, 12 * self.nside**2)

    def sky(self, generator):
        """A Gaussian map without noise. Q and U come as Q + iU."""
        spectra = np.atleast_2d(self.spectrum())
        lmax = spectra.shape[1] - 1
        l, m = healpy.Alm.getlm(lmax)
        real, imaginary = generator.normal(size=(2, len(spectra), len(l)))
        draws = np.where(m == 0, real, (real + 1j * imaginary) / np.sqrt(2))
        beam = healpy.gauss_beam(np.radians(self.fwhm), lmax)
        alm = np.ascontiguousarray((np.sqrt(spectra) * beam)[:, l] * draws)
        nside = FINER * self.nside if self.pixels == "averaged" else self.nside
        if self.is_polarised:
            parts = healpy.alm2map_spin(alm, nside, 2, lmax)
        else:
            parts = healpy.alm2map(alm[0], nside)
        if nside != self.nside:
            parts = healpy.ud_grade(parts, self.nside)
        return parts[0] + 1j * parts[1] if self.is_polarised else parts

    def with_noise(self, sky, generator):
        noise = generator.normal(0, self.sigmas(), (2, len(sky)))
        return sky + (noise[0] + 1j * noise[1] if self.is_polarised else noise[0])

    def tested(self, values, **keywords):
        """The result of `significance` for a map of this survey."""
        stated = {"mask": self.kept()}
        if self.is_uneven:
            stated["noise_map"] = self.sigmas()
        if self.knows_spectrum:
            keywords["spectrum"] = self.spectrum()
            stated |= {"fwhm": 60 * self.fwhm, "pixel_window": self.pixels == "averaged"}
            if self.noise and not self.is_uneven:
                stated["noise_sigma"] = self.noise
        sky = SkyMap.from_array(values, spin=2 if self.is_polarised else 0)
        return significance(Field(sky, **stated), purify=self.purify, **keywords)


def with_spikes(sky, generator, count, height):
    """Adds `height` times the map's rms to some pixels."""
    spiked = sky.copy()
    spiked[generator.choice(len(sky), count, replace=False)] += height * sky.std()
    return spiked


def with_sources(sky, generator, count, height, fwhm):
    """Adds Gaussian sources of a width in degrees, and of `height` times the map's rms."""
    directions = np.array(healpy.pix2vec(healpy.npix2nside(len(sky)), np.arange(len(sky))))
    centres = directions[:, generator.choice(len(sky), count)]
    sigma = np.radians(fwhm) / np.sqrt(8 * np.log(2))
    return sky + height * sky.std() * np.exp((centres.T @ directions - 1) / sigma**2).sum(axis=0)


def lognormal(sky, generator, strength):
    """The exponential of a map whose rms is `strength`, at about the map's own size."""
    return np.exp(strength * sky / sky.std()) * sky.std() / strength


def heavy_tailed(sky, generator, freedom):
    """Each pixel is scaled by its own random factor, as for Student's t."""
    return sky * np.sqrt(freedom / generator.chisquare(freedom, len(sky)))
