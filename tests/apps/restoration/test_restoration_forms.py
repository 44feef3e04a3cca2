"""The ways to call `denoise` and `deconvolve`, and the forms of their results."""

import json
from itertools import repeat
from pathlib import Path

import healpy
import numpy as np
import pytest
from oracles import discs_alm, error

from s2dw_mpi import S2dwError, S2dwWarning, Transform, Wavelets
from s2dw_mpi.apps import deconvolve, denoise, shrink
from s2dw_mpi.apps.restoration import deconvolution
from s2dw_mpi.observed import Field, Observation, gaussian_alm, gaussian_beam
from s2dw_mpi.sphere import Grid
from s2dw_mpi.wavelets import s2let_wavelets

CLEAN = healpy.alm2map(discs_alm(16), 8) + 5
NOISY = CLEAN + np.random.default_rng(0).normal(0, 0.1, CLEAN.size)
KEPT = np.arange(CLEAN.size) >= 24
TRANSFORM = Transform(Wavelets(16))
BEAM = gaussian_beam(600, 16)
WHITE = np.full(16, 1e-4)
LOOSE = {"tolerance": 0.1}


def assert_same(first, second):
    assert np.array_equal(first.alm.values, second.alm.values)
    assert np.array_equal(first.map().values, second.map().values)
    assert first.report == second.report


def test_the_released_forms_give_the_same_results():
    field = Field(NOISY, mask=KEPT, noise_sigma=0.1)
    rule = {"method": "soft", "threshold": 2}
    expected = denoise(field, **rule)
    assert_same(denoise(TRANSFORM, NOISY, mask=KEPT, noise_sigma=0.1, **rule), expected)
    assert_same(denoise(signal=field, transform=TRANSFORM, **rule), expected)
    assert_same(
        deconvolve(TRANSFORM, NOISY, BEAM, noise_sigma=0.1, threshold=2, **LOOSE),
        deconvolve(Field(NOISY, beam=BEAM, noise_sigma=0.1), threshold=2, **LOOSE),
    )


@pytest.mark.parametrize(
    ("observed", "keyword"),
    [
        ({"noise_level": 500}, {"noise_sigma": 0.1}),
        ({"noise_map": np.ones(CLEAN.size)}, {"noise_sigma": 0.1}),
        ({"noise_sigma": 3}, {"noise_spectrum": WHITE}),
        ({"mask": ~KEPT}, {"mask": np.ones(CLEAN.size)}),
    ],
)
@pytest.mark.parametrize(("restore", "limits"), [(denoise, {}), (deconvolve, LOOSE)])
def test_a_released_keyword_replaces_what_the_observation_says(restore, limits, observed, keyword):
    result = restore(TRANSFORM, NOISY, observation=Observation(**observed), **keyword, **limits)
    assert_same(result, restore(Field(NOISY, **keyword), **limits))


def test_a_released_beam_replaces_the_observations():
    observation = Observation(fwhm=2000, noise_sigma=0.1)
    assert_same(
        deconvolve(TRANSFORM, NOISY, BEAM, observation=observation, **LOOSE),
        deconvolve(Field(NOISY, beam=BEAM, noise_sigma=0.1), **LOOSE),
    )


def test_the_wavelets_and_their_grid_are_used():
    field = Field(NOISY, noise_sigma=0.1)
    default = denoise(field, method="hard")
    assert_same(denoise(field, Wavelets(16, 3), method="hard"), default)
    for wavelets in (Wavelets(16, 1), Transform(Wavelets(16), "gauss-legendre")):
        assert error(denoise(field, wavelets, method="hard").alm.values, default.alm.values) > 1e-5


@pytest.mark.parametrize(
    ("name", "value"), [("fwhm", 600), ("beam", BEAM), ("pixel_window", True), ("frequency", 90)]
)
def test_denoise_says_what_it_does_not_use(name, value):
    with pytest.warns(S2dwWarning, match=f"`{name}` is unused"):
        result = denoise(Field(NOISY, noise_sigma=0.1, **{name: value}))
    assert_same(result, denoise(Field(NOISY, noise_sigma=0.1)))


@pytest.mark.parametrize(("restore", "limits"), [(denoise, {}), (deconvolve, LOOSE)])
def test_depths_need_not_be_numbered_from_zero(restore, limits):
    wavelets = s2let_wavelets(16, 3, min_scale=2)
    assert wavelets.depths[0] == 2
    field = Field(NOISY, mask=KEPT, noise_map=np.full(CLEAN.size, 0.1))
    errors = restore(field, wavelets, **limits).map().values - CLEAN
    assert errors[KEPT].std() < 0.08


def test_threads_beside_a_transform_are_unused():
    with pytest.warns(S2dwWarning, match="`threads` is unused"):
        denoise(Field(NOISY, noise_sigma=0.1), TRANSFORM, threads=2)


def test_denoise_keeps_gaps_and_deconvolve_fills_them():
    field = Field(NOISY, mask=KEPT, noise_sigma=0.1, units="K")
    denoised = denoise(field)
    restored = deconvolve(field, **LOOSE)
    assert np.array_equal(denoised.map().observed, KEPT)
    assert restored.map().observed is None
    assert restored.map().values[~KEPT] == pytest.approx(CLEAN[~KEPT], abs=1.5)
    for result in (denoised, restored):
        assert result.alm.mask is None
        assert result.map().metadata["units"] == "K"
        assert result.map(Grid.healpix(16)).grid == Grid.healpix(16)
        assert json.loads(json.dumps(result.report))["noise_sigma"] == 0.1


def test_the_mask_of_alm_counts_as_gaps():
    alm = gaussian_alm(np.ones(16))
    alm.mask = KEPT
    assert np.array_equal(denoise(Field(alm, noise_level=10)).map().observed, KEPT)


def test_the_commands_say_what_becomes_of_gaps(cli):
    healpy.write_map("in.fits", np.where(KEPT, NOISY, healpy.UNSEEN), dtype=float)
    cli("denoise in.fits gaps.fits --noise-sigma 0.1 --report report.json")
    cli("denoise in.fits whole.fits --noise-sigma 0.1 --fill-gaps")
    with_gaps = healpy.read_map("gaps.fits")
    whole = healpy.read_map("whole.fits")
    assert np.array_equal(with_gaps != healpy.UNSEEN, KEPT)
    assert np.array_equal(with_gaps[KEPT], whole[KEPT])
    assert whole[~KEPT] == pytest.approx(CLEAN[~KEPT], abs=1.5)
    expected = denoise(Field(NOISY, mask=KEPT, noise_sigma=0.1)).report
    assert json.loads(Path("report.json").read_text()) == expected

    outcome = cli("deconvolve in.fits filled.fits --noise-sigma 0.1 --tolerance 0.1")
    assert "the gaps are filled" in outcome.out
    assert healpy.read_map("filled.fits") == pytest.approx(CLEAN, abs=1.5)
    assert "--fwhm is unused" in cli("denoise whole.fits a.fits --noise-sigma 1 --fwhm 60").err


@pytest.mark.parametrize("fault", ["sigma", "coefficient"])
def test_a_refused_shrink_leaves_the_coefficients_as_they_were(fault):
    coefficients = TRANSFORM.analysis(gaussian_alm(np.ones(16)))
    finest = coefficients[0].copy()
    sigmas = np.ones(len(coefficients))
    if fault == "sigma":
        sigmas[-1] = -1
    else:
        coefficients[coefficients.depths[-1]][0, 0, 0] = np.nan
    with pytest.raises(S2dwError):
        shrink(coefficients, sigmas, method="soft")
    assert np.array_equal(coefficients[0], finest)


def test_a_threshold_without_noise_is_named():
    field = Field(CLEAN, noise_sigma=0)
    with pytest.warns(S2dwWarning, match="`threshold` is unused"):
        result = deconvolve(field, threshold=3, **LOOSE)
    assert_same(result, deconvolve(field, **LOOSE))
    with pytest.warns(S2dwWarning, match="`threshold` is unused"):
        denoise(field, method="hard", threshold=2)


def test_a_wiener_filter_that_stalls_before_thresholding_has_not_converged(monkeypatch):
    field = Field(NOISY, noise_sigma=0.1)
    monkeypatch.setattr(deconvolution, "sparse_shares", lambda *_: np.ones(5))
    monkeypatch.setattr(deconvolution.WienerFilter, "iterate", lambda _: repeat(0.5))
    with pytest.warns(S2dwWarning, match="the Wiener filter's last step was 5.0e-01"):
        result = deconvolve(field, tolerance=0.01)
    assert result.changes[-1] <= 0.01
    assert not result.converged
