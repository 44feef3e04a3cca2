"""No harm: told the true noise, a restoration is never further from the truth than its input."""

from dataclasses import dataclass

import ducc0
import healpy
import numpy as np
import pytest

from s2dw_mpi import S2dwWarning, Wavelets
from s2dw_mpi.apps import deconvolve, denoise
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import Grid, SkyMap

BAND_LIMIT = 16
HEALPIX = Grid.healpix(8)
EQUIANGULAR = Grid.for_band_limit("equiangular", BAND_LIMIT)
LMAX = 32  # real skies go on above the band limit
DEGREES = np.arange(LMAX + 1)
SPECTRA = {
    "flat": np.ones(LMAX + 1),
    "red": (1.0 + DEGREES) ** -2,
    "steep": (1.0 + DEGREES) ** -5,
    "band-limited": np.where(DEGREES < BAND_LIMIT, (1.0 + DEGREES) ** -2, 0),
}
CHANCE = 1.02  # where there is nothing to gain, the errors of a few hundred pixels scatter so much


@dataclass(frozen=True)
class Case:
    sky: str  # one of SPECTRA, or "galaxy"
    noise: float  # as a share of the map's rms
    fwhm: float | None = None
    grid: Grid = HEALPIX
    is_masked: bool = False
    is_uneven: bool = False
    spin: int = 0


def true_alm(sky, seed):
    rng = np.random.default_rng(seed)
    white = rng.normal(size=healpy.nside2npix(32))
    if sky == "galaxy":
        theta, _ = healpy.pix2ang(32, np.arange(white.size))
        return healpy.map2alm(np.exp(1.2 * white - ((theta - 1.4) / 0.1) ** 2), LMAX, iter=0)
    return healpy.almxfl(healpy.map2alm(white, LMAX, iter=0), np.sqrt(SPECTRA[sky]))


def true_map(case, fwhm):
    beam = healpy.gauss_beam(np.radians((fwhm or 0) / 60), LMAX) * (case.spin <= DEGREES)
    seeds = [1, 2] if case.spin else [1]
    alms = np.array([healpy.almxfl(true_alm(case.sky, seed), beam) for seed in seeds])
    if not case.grid.is_healpix:
        rings, longitudes = case.grid.shape
        maps = ducc0.sht.synthesis_2d(
            alm=alms, spin=case.spin, lmax=LMAX, geometry="F1", ntheta=rings, nphi=longitudes
        )
    elif case.spin:
        maps = healpy.alm2map_spin(alms, case.grid.nside, case.spin, LMAX)
    else:
        maps = [healpy.alm2map(alms[0], case.grid.nside)]
    return maps[0] + 1j * maps[1] if case.spin else maps[0]


def observed(case):
    theta, phi = np.broadcast_arrays(*case.grid.angles(slice(None)))
    blurred = true_map(case, case.fwhm)
    sigma = case.noise * blurred.std()
    if case.is_uneven:
        sigma *= np.exp(np.cos(2 * theta) + 0.3 * np.sin(5 * phi))
    real, imaginary = np.random.default_rng(3).normal(size=(2, *case.grid.shape))
    values = blurred + sigma * (real + 1j * imaginary if case.spin else real)
    if case.is_masked:
        in_cut = np.abs(np.cos(theta)) < 0.2
        in_holes = np.sin(3 * theta) * np.sin(4 * phi) > 0.85
        values[in_cut | in_holes] = np.nan
    noise = {"noise_map" if case.is_uneven else "noise_sigma": sigma}
    return Field(SkyMap.from_array(values, case.grid, spin=case.spin), **noise)


def error_ratio(result, field, truth):
    """The rms error of the result on the kept sky, over that of the input."""
    before = np.sum(field.areas * np.abs(field.sky.values - truth) ** 2)
    after = np.sum(field.areas * np.abs(result.map().values - truth) ** 2)
    return np.sqrt(after / before)


def slow(case):
    return pytest.param(case, marks=pytest.mark.slow)


CASES = [
    Case("red", 1e-6),
    Case("red", 0.03, fwhm=300, is_uneven=True),
    Case("red", 2, grid=EQUIANGULAR, spin=2),
    Case("flat", 1e-4, fwhm=300),
    Case("steep", 1e-6, fwhm=900, is_masked=True),
    Case("galaxy", 0.03, fwhm=300, grid=EQUIANGULAR),
    Case("galaxy", 0.3),
    Case("galaxy", 0.03, grid=EQUIANGULAR),  # A threshold would only bias its bright coefficients.
    slow(Case("galaxy", 1e-3, grid=EQUIANGULAR, is_uneven=True)),
    slow(Case("red", 1e-3, fwhm=900, is_masked=True)),
    slow(Case("red", 0.3, grid=EQUIANGULAR, is_masked=True)),
    slow(Case("flat", 0.03, fwhm=300, is_uneven=True, spin=2)),
    slow(Case("steep", 2, fwhm=300, grid=EQUIANGULAR, is_uneven=True)),
    slow(Case("band-limited", 1e-6, fwhm=900, grid=EQUIANGULAR, is_masked=True, is_uneven=True)),
    slow(Case("band-limited", 0.03, is_masked=True, spin=2)),
    slow(Case("galaxy", 1e-6, is_masked=True)),
    slow(Case("galaxy", 1e-3, is_masked=True, is_uneven=True, spin=2)),
    # Detail far above the noise must not ring in the gaps, or removing a beam would spread that.
    Case("red", 1e-3, fwhm=100, grid=EQUIANGULAR, is_masked=True),
    slow(Case("flat", 1e-3, fwhm=900, grid=EQUIANGULAR, is_masked=True)),
    slow(Case("steep", 1e-6, fwhm=900, grid=EQUIANGULAR, is_masked=True, spin=2)),
]


@pytest.mark.parametrize("case", CASES)
def test_denoise_does_no_harm(case):
    field = observed(case)
    assert error_ratio(denoise(field), field, true_map(case, case.fwhm)) < CHANCE


@pytest.mark.filterwarnings("ignore:not converged")
@pytest.mark.parametrize("case", CASES)
def test_deconvolve_does_no_harm(case):
    field = Field(observed(case), fwhm=case.fwhm)
    result = deconvolve(field, iterations=30)
    assert error_ratio(result, field, true_map(case, None)) < CHANCE
    assert result.misfits[-1] == pytest.approx(1, abs=0.1)


def test_bright_pixels_do_not_cost_the_faint_detail():
    """The map has enough pixels that chance moves the ratio by far less than a percent."""
    rng = np.random.default_rng(0)
    truth = rng.normal(size=healpy.nside2npix(32))
    truth[::400] += 50
    field = Field(truth + 0.2 * rng.normal(size=truth.size), noise_sigma=0.2)
    assert error_ratio(denoise(field), field, truth) < 1


@pytest.mark.parametrize("grid", [HEALPIX, EQUIANGULAR])
def test_deconvolve_notices_understated_noise(grid):
    field = observed(Case("red", 0.1, fwhm=1800, grid=grid))
    understated = Field(field, fwhm=1800, noise_sigma=field.observation.noise_sigma / 3)
    with pytest.warns(S2dwWarning, match="times the stated noise"):
        assert 1.5 < deconvolve(understated).misfits[-1] < 3.3


@pytest.mark.parametrize("restore", [denoise, deconvolve])
def test_wavelets_with_a_low_band_limit_do_no_harm(restore):
    case = Case("red", 0.01)
    field = observed(case)
    assert error_ratio(restore(field, Wavelets(8)), field, true_map(case, None)) < CHANCE


@pytest.mark.parametrize("restore", [denoise, deconvolve])
def test_noise_above_the_band_limit_is_still_removed(restore):
    """The a_lm hold a third of the pixels' noise, so a ratio of 0.58 is what dropping all gives."""
    case = Case("band-limited", 0.01)
    field = observed(case)
    assert error_ratio(restore(field), field, true_map(case, None)) < 0.65


@pytest.mark.parametrize("command", ["denoise", "deconvolve --fwhm 0"])
def test_the_commands_keep_the_detail_or_say_that_they_cannot(cli, command):
    case = Case("red", 0.01)
    field = observed(case)
    truth = true_map(case, None)
    healpy.write_map("in.fits", field.sky.values, dtype=float)
    noise = f"--noise-sigma {field.observation.noise_sigma}"
    assert "only l < 16" not in cli(f"{command} in.fits same.fits {noise}").out
    assert np.std(healpy.read_map("same.fits") - truth) < CHANCE * np.std(field.sky.values - truth)
    assert "only l < 16" in cli(f"{command} in.fits finer.fits --nside 16 {noise}").out
