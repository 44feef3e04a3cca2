"""A microwave sky with foregrounds, and three plain ILCs. They use healpy, and not the package."""

import healpy
import numpy as np

# GHz: the beam's FWHM in arcminutes, and the noise in uK_CMB arcminutes. They are Planck's.
PLANCK = {
    30: (32.3, 150),
    44: (27.9, 162),
    70: (13.1, 210),
    100: (9.7, 77),
    143: (7.2, 33),
    217: (4.9, 47),
    353: (4.9, 154),
    545: (4.7, 806),
    857: (4.2, 19000),
}


def gaussian(spectrum, rng):
    m, l = np.triu_indices(len(spectrum))
    draws = rng.normal(size=2 * len(l)).view(complex)
    return np.where(m, draws / np.sqrt(2), draws.real) * np.sqrt(spectrum[l])


def per_brightness(ghz):
    x = ghz / 56.7903
    return np.expm1(x) ** 2 / (x**2 * np.exp(x))


class Sky:
    """The CMB, dust and synchrotron in uK_CMB, with indices that vary, and uneven noise.

    The beams are Planck's times `blur`, which suits them to a small nside.
    """

    def __init__(self, nside, frequencies, cmb_spectrum, blur=1, seed=0):
        rng, size = np.random.default_rng(seed), 2 * nside
        x, _, z = healpy.pix2vec(nside, np.arange(12 * nside**2))
        self.nside, self.frequencies, self.latitude = nside, frequencies, np.degrees(np.arcsin(z))
        self.fwhm = [blur * PLANCK[ghz][0] for ghz in frequencies]

        def field(slope):
            values = healpy.alm2map(gaussian((np.arange(size) + 3.0) ** -slope, rng), nside)
            return (values - values.mean()) / values.std()

        disc = np.exp(-np.abs(self.latitude) / 4) * (1.3 + x)
        dust = (30 + 2500 * disc) * np.exp(0.8 * field(2.5))  # uK_RJ at 353 GHz
        synchrotron = (40 + 1200 * disc) * np.exp(0.6 * field(2.8))  # at 30 GHz
        beta, kelvins, index = 1.55 + 0.1 * field(3), 20 + 1.5 * field(3), -3.05 + 0.12 * field(3)
        depth = np.sqrt(1.4 - (z / 2 + 0.866 * x) ** 2)
        self.cmb, self.maps, self.noises = gaussian(cmb_spectrum[:size], rng), [], []
        for ghz, fwhm in zip(frequencies, self.fwhm, strict=True):
            grey = (
                (ghz / 353) ** (beta + 1)
                * np.expm1(16.94 / kelvins)
                / np.expm1(0.048 * ghz / kelvins)
            )
            emission = per_brightness(ghz) * (dust * grey + synchrotron * (ghz / 30) ** index)
            sigma = PLANCK[ghz][1] / healpy.nside2resol(nside, arcmin=True)
            self.noises.append(sigma * depth * rng.normal(size=len(z)))
            self.maps.append(
                self.seen(self.cmb + healpy.map2alm(emission, size - 1, iter=0), fwhm)
                + self.noises[-1]
            )

    def beam(self, fwhm):
        return healpy.gauss_beam(np.radians(fwhm / 60), 2 * self.nside - 1)

    def seen(self, alm, fwhm):
        return healpy.alm2map(healpy.almxfl(alm, self.beam(fwhm)), self.nside)

    def common(self, fwhm):
        """The channels' a_lm, all at one beam."""
        alms = (healpy.map2alm(values, 2 * self.nside - 1, iter=5) for values in self.maps)
        return np.array(
            [
                healpy.almxfl(a, self.beam(fwhm) / self.beam(own))
                for a, own in zip(alms, self.fwhm, strict=True)
            ]
        )

    def errors(self, alm, fwhm):
        """The rms error within 15 degrees of the plane, and outside."""
        left = healpy.alm2map(alm, self.nside) - self.seen(self.cmb, fwhm)
        near = np.abs(self.latitude) < 15
        return np.sqrt([np.mean(left[near] ** 2), np.mean(left[~near] ** 2)])


def weights_of(covariance):
    inverted = np.linalg.inv(covariance).sum(axis=-1)
    return inverted / inverted.sum(axis=-1, keepdims=True)


def banded_ilc(alms, shares):
    """One set of weights for the whole sky in each band. The bands' shares of each l sum to one."""
    m, l = np.triu_indices(shares.shape[1])
    counted = np.where(m, 2, 1) * (l > 1)
    return sum(
        share[l] * (weights_of(((alms * counted * share[l]) @ alms.conj().T).real) @ alms)
        for share in shares
    )


def whole_sky_ilc(alms):
    return banded_ilc(alms, np.ones((1, healpy.Alm.getlmax(alms.shape[1]) + 1)))


def harmonic_ilc(alms, modes=500):
    band = np.arange(healpy.Alm.getlmax(alms.shape[1]) + 1) ** 2 // modes
    return banded_ilc(alms, 1.0 * (np.unique(band)[:, None] == band))


def needlet_ilc(alms, kernels, nside, tolerance=0.01):
    """With every covariance at full resolution. What the kernels leave is one more band."""
    size, total = kernels.shape[1], 0
    for kernel in kernels:
        x = np.array([healpy.alm2map(healpy.almxfl(alm, kernel), nside) for alm in alms])
        sigma = np.sqrt(
            2 * (len(x) - 1) / (tolerance * ((2 * np.arange(size) + 1) * kernel**2).sum())
        )
        covariance = np.array(
            [[healpy.smoothing(a * b, sigma=sigma, lmax=size, iter=0) for a in x] for b in x]
        )
        summed = (weights_of(covariance.T).T * x).sum(axis=0)
        total = total + healpy.almxfl(healpy.map2alm(summed, size - 1), kernel)
    return total + banded_ilc(alms, (1 - (kernels**2).sum(axis=0))[None])
