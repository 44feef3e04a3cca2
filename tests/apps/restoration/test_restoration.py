import healpy
import numpy as np
import pytest
from oracles import discs_alm, error, exact_wiener, galactic_mask, random_alm

from s2dw_mpi import S2dwError, S2dwWarning, Transform, Wavelets
from s2dw_mpi.apps import (
    Observation,
    cmb_spectrum,
    deconvolve,
    denoise,
    gaussian_alm,
    gaussian_beam,
    shrink,
)
from s2dw_mpi.sphere import Grid, SkyMap

SIZE, NSIDE = 128, 64
TRUTH = discs_alm(SIZE)
CLEAN = healpy.alm2map(TRUTH, NSIDE)
NOISE = np.random.default_rng(1).normal(size=CLEAN.size)
TRANSFORM = Transform(Wavelets(SIZE))
HOLE = healpy.query_disc(NSIDE, [1, 0, 0], 0.12)


def rms_error(alm, where=slice(None)):
    return np.sqrt(np.mean((healpy.alm2map(alm, NSIDE) - CLEAN)[where] ** 2))


def ideal_wiener(values, sigma, beam=1):
    power, noise = healpy.alm2cl(TRUTH), sigma**2 * 4 * np.pi / values.size
    return healpy.almxfl(healpy.map2alm(values, SIZE - 1), power * beam / (power * beam**2 + noise))


@pytest.mark.parametrize("sigma", [0.1, 0.3, 0.8])
@pytest.mark.parametrize("known", [True, False])
def test_the_default_beats_the_ideal_wiener_filter(sigma, known):
    noisy = CLEAN + sigma * NOISE
    result = denoise(TRANSFORM, SkyMap.from_array(noisy), noise_sigma=sigma if known else None)
    assert rms_error(result.alm.values) < 0.97 * rms_error(ideal_wiener(noisy, sigma))


@pytest.mark.parametrize("method", ["mean", "map", "hard", "soft"])
def test_every_method_removes_noise_alike_on_coefficients(method):
    noisy = healpy.map2alm(CLEAN + 0.3 * NOISE, SIZE - 1)
    result = denoise(
        TRANSFORM, noisy, noise_spectrum=np.full(SIZE, 0.09 * 4 * np.pi / CLEAN.size), method=method
    )
    assert rms_error(result.alm.values) < 0.7 * rms_error(noisy)
    coefficients = TRANSFORM.analysis(noisy)
    shrink(coefficients, list(result.sigmas.values()), method=method)
    assert error(TRANSFORM.synthesis(coefficients), result.alm.values) < 1e-12


def test_thresholds_are_what_they_say():
    for method, expected in (("hard", [0, 0, 5, -7]), ("soft", [0, 0, 1, -3])):
        result = Transform(Wavelets(4, 1, 2, 0)).analysis(random_alm(4))
        result[0][0, :, 0] = [1, -3.9, 5, -7]
        shrink(result, [2], method=method, threshold=2)
        assert result[0][0, :, 0].tolist() == expected


def test_noise_levels_follow_from_the_pixels():
    sky = SkyMap.from_array(2 * NOISE)
    given, estimated = denoise(TRANSFORM, sky, noise_sigma=2), denoise(TRANSFORM, sky)
    measured = TRANSFORM.analysis(sky)[1]
    assert given.sigmas[1] == pytest.approx(measured.std(), rel=0.03)
    assert estimated.sigmas[1] == pytest.approx(given.sigmas[1], rel=0.03)


def test_without_noise_nothing_changes():
    assert (
        error(denoise(TRANSFORM, SkyMap.from_array(CLEAN), noise_sigma=0).alm.values, TRUTH) < 1e-11
    )


def test_what_is_under_a_mask_does_not_matter():
    mask, noisy = np.ones(CLEAN.size), CLEAN + 0.3 * NOISE
    mask[HOLE] = 0
    plain = denoise(TRANSFORM, SkyMap.from_array(noisy)).alm.values
    results = [
        denoise(
            TRANSFORM, SkyMap.from_array(np.where(mask, noisy + 50, junk)), mask=mask
        ).alm.values
        for junk in (1e6, np.nan)
    ]
    assert error(*results) == 0
    results[0][0] -= 50 * np.sqrt(4 * np.pi)
    assert rms_error(results[0], mask > 0) < 1.05 * rms_error(plain, mask > 0)


def test_a_spin_signal_is_denoised():
    parts = np.array([TRUTH, discs_alm(SIZE, seed=1)]) * (np.triu_indices(SIZE)[1] > 1)
    clean = np.array(healpy.alm2map_spin(parts, NSIDE, 2, SIZE - 1))
    noisy = SkyMap.from_array(clean + 0.5 * np.array([NOISE, NOISE[::-1]]), spin=2)
    left = denoise(TRANSFORM, noisy, noise_sigma=0.5).alm.values - parts
    assert np.linalg.norm(left) < 0.6 * np.linalg.norm(
        TRANSFORM.synthesis(TRANSFORM.analysis(noisy)) - parts
    )


def test_deconvolution_converges_and_beats_wiener():
    beam = gaussian_beam(180, SIZE)
    assert beam == pytest.approx(healpy.gauss_beam(np.radians(3), SIZE - 1))
    blurred = healpy.alm2map(healpy.almxfl(TRUTH, beam), NSIDE) + 0.03 * NOISE
    result = deconvolve(TRANSFORM, SkyMap.from_array(blurred), beam, noise_sigma=0.03)
    assert result.converged
    assert result.changes[-1] <= 1e-4 < result.changes[0]
    assert 0.5 < result.misfits[-1] < 1.5
    assert rms_error(result.alm.values) < 0.95 * rms_error(ideal_wiener(blurred, 0.03, beam))
    with pytest.warns(S2dwWarning, match="not converged"):
        assert not deconvolve(
            TRANSFORM, SkyMap.from_array(blurred), beam, noise_sigma=0.03, iterations=2
        ).converged


def test_the_same_solver_fills_gaps():
    gaps = np.concatenate(
        [healpy.query_disc(NSIDE, v, 0.08) for v in np.random.default_rng(2).normal(size=(25, 3))]
    )
    holed = CLEAN + 7
    holed[gaps] = healpy.UNSEEN
    filled = deconvolve(
        TRANSFORM, SkyMap.from_array(holed), noise_sigma=0, iterations=60
    ).alm.values
    filled[0] -= 7 * np.sqrt(4 * np.pi)
    assert rms_error(filled, gaps) < 0.4 * CLEAN.std()
    assert rms_error(filled, holed > -1e30) < 0.02 * CLEAN.std()


def test_mistakes_are_explained():
    for options, message in [
        ({"noise_sigma": 1}, "no pixels"),
        ({"noise_sigma": 1, "noise_spectrum": [1]}, "not both"),
        ({"noise_spectrum": [1]}, "every l < 128"),
        ({"threshold": 2}, "method='hard'"),
        ({"mask": np.zeros(48)}, "every pixel is masked"),
    ]:
        with pytest.raises(S2dwError, match=message):
            denoise(TRANSFORM, TRUTH, **options)


def test_gaussian_skies_have_their_spectrum():
    spectrum = 1 / (1 + np.arange(256.0))
    ratio = healpy.alm2cl(gaussian_alm(spectrum, seed=4).values) / spectrum
    assert np.average(ratio, weights=2 * np.arange(256) + 1) == pytest.approx(1, abs=0.02)


SMALL, GRID = Transform(Wavelets(64)), Grid.healpix(32)
CMB = gaussian_alm(cmb_spectrum(64), 3)
UNEVEN = 1.3 - np.cos(GRID.theta - 1) ** 2


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize(("restore", "fwhm", "noise"), [(denoise, 0, 0.4), (deconvolve, 300, 0.1)])
def test_against_the_exact_wiener_filter(restore, fwhm, noise, uneven, masked):
    """It is matched on a Gaussian sky, and beaten on discs."""
    kept, beam = galactic_mask(32) > masked - 1, gaussian_beam(fwhm, 64)
    for truth, spectrum, least in (
        (CMB.values, cmb_spectrum(64), -0.2),
        (discs_alm(64), None, 0.1),
    ):
        clean = healpy.alm2map(truth, 32)
        sigmas = noise * clean.std() * (UNEVEN if uneven else np.ones(len(clean)))
        values = healpy.alm2map(healpy.almxfl(truth, beam), 32) + sigmas * NOISE[: len(clean)]
        described = {"noise_map": sigmas} if uneven else {"noise_sigma": sigmas[0]}
        ours = restore(SMALL, values, observation=Observation(fwhm=fwhm, mask=kept, **described))
        power = healpy.alm2cl(truth) if spectrum is None else spectrum
        best = exact_wiener(values, np.where(kept, sigmas, np.inf), power, beam)
        errors = [
            np.mean((healpy.alm2map(a, 32) - clean)[kept] ** 2) for a in (best, ours.alm.values)
        ]
        assert 10 * np.log10(errors[0] / errors[1]) > least


@pytest.mark.parametrize("mask", [None, galactic_mask(32)])
def test_noise_is_measured_above_the_band_limit(mask):
    sky = Observation(noise_sigma=4, mask=mask).observe(CMB, GRID)
    assert denoise(SMALL, sky).noise_sigma == pytest.approx(4, rel=0.03)


def test_where_nothing_tells_noise_from_signal_little_is_removed():
    alm = gaussian_alm(cmb_spectrum(160))
    sky = SkyMap.from_array(healpy.ud_grade(healpy.alm2map(alm.values, 128), 32))
    for signal in (sky, CMB):
        with pytest.warns(S2dwWarning, match="nothing tells the noise"):
            found = denoise(SMALL, signal).alm.values
        assert error(found, denoise(SMALL, signal, noise_spectrum=np.zeros(64)).alm.values) < 0.2

    first, second = (sky.with_values(sky.values + 4 * n) for n in NOISE.reshape(4, -1)[:2])
    found = denoise(SMALL, first, observation=Observation(second_map=second))
    assert found.noise_sigma == pytest.approx(4, rel=0.03)


def test_a_second_map_shows_noise_that_is_not_white():
    power = 50 / (5 + np.arange(64.0))
    first, second = (Observation(noise_spectrum=power).observe(CMB, GRID, seed) for seed in (1, 2))
    found = denoise(SMALL, first, observation=Observation(second_map=second))
    assert found.noise_spectrum[12:55] == pytest.approx(power[12:55], rel=0.2)
