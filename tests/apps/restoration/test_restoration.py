import healpy
import numpy as np
import pytest
from oracles import discs_alm, error, exact_wiener, galactic_mask, random_alm

from s2dw_mpi import S2dwError, S2dwWarning, Transform, Wavelets
from s2dw_mpi.apps import deconvolve, denoise, shrink
from s2dw_mpi.observed import Field, Observation, cmb_spectrum, gaussian_alm, gaussian_beam
from s2dw_mpi.sphere import Grid, SkyMap

SIZE = 128
NSIDE = 64
TRUTH = discs_alm(SIZE)
CLEAN = healpy.alm2map(TRUTH, NSIDE)
NOISE = np.random.default_rng(1).normal(size=CLEAN.size)

SMALL_GRID = Grid.healpix(32)
SMALL_DISCS = discs_alm(64)
SMALL_CLEAN = healpy.alm2map(SMALL_DISCS, 32)
SMALL_NOISE = NOISE[: SMALL_CLEAN.size]
CMB = gaussian_alm(cmb_spectrum(64), 3)


def rms_error(alm, where=slice(None), clean=CLEAN):
    errors = healpy.alm2map(alm, healpy.get_nside(clean)) - clean
    return np.sqrt(np.mean(errors[where] ** 2))


def ideal_wiener(values, sigma, beam=1):
    power = healpy.alm2cl(TRUTH)
    noise = sigma**2 * 4 * np.pi / values.size
    return healpy.almxfl(healpy.map2alm(values, SIZE - 1), power * beam / (power * beam**2 + noise))


@pytest.mark.parametrize(("sigma", "is_known"), [(0.1, True), (0.3, False), (0.8, True)])
def test_the_default_beats_the_ideal_wiener_filter(sigma, is_known):
    noisy = CLEAN + sigma * NOISE
    result = denoise(Field(noisy, noise_sigma=sigma) if is_known else noisy)
    assert rms_error(result.alm.values) < 0.97 * rms_error(ideal_wiener(noisy, sigma))


@pytest.mark.parametrize("method", ["mean", "map", "hard", "soft"])
def test_every_method_removes_noise_alike_on_coefficients(method):
    noisy = healpy.map2alm(CLEAN + 0.3 * NOISE, SIZE - 1)
    field = Field(noisy, noise_spectrum=np.full(SIZE, 0.09 * 4 * np.pi / CLEAN.size))
    transform = Transform(Wavelets(SIZE))
    result = denoise(field, transform, method=method)
    assert rms_error(result.alm.values) < 0.7 * rms_error(noisy)
    coefficients = transform.analysis(noisy)
    shrink(coefficients, list(result.sigmas.values()), method=method)
    assert error(transform.synthesis(coefficients), result.alm.values) < 1e-12


def test_thresholds_are_what_they_say():
    for method, expected in (("hard", [0, 0, 5, -7]), ("soft", [0, 0, 1, -3])):
        result = Transform(Wavelets(4, 1, 2, 0)).analysis(random_alm(4))
        result[0][0, :, 0] = [1, -3.9, 5, -7]
        shrink(result, [2], method=method, threshold=2)
        assert result[0][0, :, 0].tolist() == expected


def test_noise_levels_follow_from_the_pixels():
    stated = denoise(Field(2 * NOISE, noise_sigma=2))
    measured = Transform(Wavelets(SIZE)).analysis(2 * NOISE)[1]
    assert stated.sigmas[1] == pytest.approx(measured.std(), rel=0.03)
    assert denoise(2 * NOISE).sigmas[1] == pytest.approx(stated.sigmas[1], rel=0.03)


def test_without_noise_nothing_changes():
    assert error(denoise(Field(SMALL_CLEAN, noise_sigma=0)).alm.values, SMALL_DISCS) < 1e-11


def test_what_is_under_a_mask_does_not_matter():
    kept = np.ones(SMALL_CLEAN.size, bool)
    kept[healpy.query_disc(32, [1, 0, 0], 0.2)] = False
    noisy = SMALL_CLEAN + 0.3 * SMALL_NOISE
    first, second = (
        denoise(Field(np.where(kept, noisy + 50, junk), mask=kept)) for junk in (1e6, np.nan)
    )
    assert error(first.alm.values, second.alm.values) == 0
    assert error(first.map().values, second.map().values) == 0
    error_without_mask = rms_error(denoise(noisy).alm.values, kept, SMALL_CLEAN)
    assert rms_error(first.alm.values, kept, SMALL_CLEAN + 50) < 1.05 * error_without_mask


def test_a_spin_signal_is_denoised():
    parts = np.array([TRUTH, discs_alm(SIZE, seed=1)]) * (np.triu_indices(SIZE)[1] > 1)
    clean = np.array(healpy.alm2map_spin(parts, NSIDE, 2, SIZE - 1))
    noisy = clean + 0.5 * np.array([NOISE, NOISE[::-1]])
    result = denoise(Field(SkyMap.from_array(noisy, spin=2), noise_sigma=0.5))
    noisy_parts = np.array(healpy.map2alm_spin(noisy, 2, SIZE - 1))
    assert np.linalg.norm(result.alm.values - parts) < 0.6 * np.linalg.norm(noisy_parts - parts)


def test_deconvolution_converges_and_beats_wiener():
    beam = healpy.gauss_beam(np.radians(3), SIZE - 1)
    blurred = healpy.alm2map(healpy.almxfl(TRUTH, beam), NSIDE) + 0.03 * NOISE
    field = Field(blurred, fwhm=180, noise_sigma=0.03)
    result = deconvolve(field)
    assert result.converged
    assert result.changes[-1] <= 1e-4 < result.changes[0]
    assert 0.9 < result.misfits[-1] < 1.15
    assert rms_error(result.alm.values) < 0.95 * rms_error(ideal_wiener(blurred, 0.03, beam))
    with pytest.warns(S2dwWarning, match="not converged .* raise `iterations`"):
        assert not deconvolve(field, iterations=2).converged


def test_the_same_solver_fills_gaps():
    centres = np.random.default_rng(2).normal(size=(25, 3))
    gaps = np.concatenate([healpy.query_disc(NSIDE, centre, 0.08) for centre in centres])
    holed = CLEAN + 7
    holed[gaps] = healpy.UNSEEN
    filled = deconvolve(Field(holed, noise_sigma=0), iterations=60).alm.values
    assert rms_error(filled, gaps, CLEAN + 7) < 0.4 * CLEAN.std()
    assert rms_error(filled, holed > -1e30, CLEAN + 7) < 0.02 * CLEAN.std()


def test_mistakes_are_explained():
    with pytest.raises(S2dwError, match="no pixels"):
        denoise(Field(CMB, noise_sigma=1))
    with pytest.raises(S2dwError, match="every l < 64"):
        denoise(Field(CMB, noise_spectrum=[1]))
    with pytest.raises(S2dwError, match="method='hard'"):
        denoise(CMB, threshold=2)
    with pytest.raises(S2dwError, match="band limit 64 and the wavelets 32"):
        denoise(CMB, Wavelets(32))


def test_gaussian_skies_have_their_spectrum():
    spectrum = 1 / (1 + np.arange(256.0))
    ratio = healpy.alm2cl(gaussian_alm(spectrum, seed=4).values) / spectrum
    assert np.average(ratio, weights=2 * np.arange(256) + 1) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("is_masked", "is_uneven"),
    [
        (False, False),
        pytest.param(False, True, marks=pytest.mark.slow),
        pytest.param(True, False, marks=pytest.mark.slow),
        (True, True),
    ],
)
@pytest.mark.parametrize(
    ("restore", "fwhm", "noise"),
    [(denoise, None, 0.4), pytest.param(deconvolve, 300, 0.1, marks=pytest.mark.slow)],
)
@pytest.mark.parametrize(
    ("truth", "spectrum", "least_decibels"),
    [(CMB.values, cmb_spectrum(64), -0.2), (SMALL_DISCS, healpy.alm2cl(SMALL_DISCS), 0.1)],
    ids=["matched on a Gaussian sky", "beaten on discs"],
)
@pytest.mark.slow
def test_against_the_exact_wiener_filter(
    truth, spectrum, least_decibels, restore, fwhm, noise, is_uneven, is_masked
):
    clean = healpy.alm2map(truth, 32)
    kept = galactic_mask(32) > 0 if is_masked else np.ones(clean.size, bool)
    beam = gaussian_beam(fwhm or 0, 64)
    sigmas = noise * clean.std()
    if is_uneven:
        sigmas *= 1.3 - np.cos(SMALL_GRID.theta - 1) ** 2
    values = healpy.alm2map(healpy.almxfl(truth, beam), 32) + sigmas * SMALL_NOISE
    stated_noise = {"noise_map" if is_uneven else "noise_sigma": sigmas}
    ours = restore(Field(values, fwhm=fwhm, mask=kept, **stated_noise)).alm.values
    best = exact_wiener(values, np.where(kept, sigmas, np.inf), spectrum, beam)
    decibels = 20 * np.log10(rms_error(best, kept, clean) / rms_error(ours, kept, clean))
    assert decibels > least_decibels


@pytest.mark.parametrize("mask", [None, galactic_mask(32)])
def test_noise_is_measured_above_the_band_limit(mask):
    sky = Observation(noise_sigma=4, mask=mask).observe(CMB, SMALL_GRID)
    assert denoise(sky).noise_sigma == pytest.approx(4, rel=0.03)


def test_where_nothing_tells_noise_from_signal_little_is_removed():
    alm = gaussian_alm(cmb_spectrum(160))
    sky = healpy.ud_grade(healpy.alm2map(alm.values, 128), 32)
    for signal in (sky, CMB):
        with pytest.warns(S2dwWarning, match="nothing tells the noise"):
            cautious = denoise(signal)
        untouched = denoise(Field(signal, noise_spectrum=np.zeros(64)))
        assert error(cautious.alm.values, untouched.alm.values) < 0.2

    first, second = sky + 4 * NOISE.reshape(4, -1)[:2]
    assert denoise(Field(first, second_map=second)).noise_sigma == pytest.approx(4, rel=0.03)


def test_a_second_map_shows_noise_that_is_not_white():
    power = 50 / (5 + np.arange(64.0))
    telescope = Observation(noise_spectrum=power)
    first, second = (telescope.observe(CMB, SMALL_GRID, seed) for seed in (1, 2))
    result = denoise(Field(first, second_map=second))
    assert result.noise_spectrum[12:55] == pytest.approx(power[12:55], rel=0.2)
