"""Gaps travel beside the a_lm and the coefficients, and never change their arithmetic."""

import pickle

import healpy
import numpy as np
import pytest
from oracles import error, random_alm

from s2dw_mpi import S2dwError, S2dwWarning, Transform, Wavelets
from s2dw_mpi.errors import MaskedPixelsWarning
from s2dw_mpi.observed import apply_mask, masked_alm, wavelet_mask
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform, map_of, project, resample

X, _, Z = healpy.pix2vec(8, np.arange(768))
BELT = np.abs(Z) > 0.2
SKY = 290 + healpy.alm2map(random_alm(16), 8)
TRANSFORM = Transform(Wavelets(16, 2))


def test_a_difference_of_equal_masked_signals_is_zero():
    alm = masked_alm(SKY, BELT)
    assert not TRANSFORM.synthesis_map(TRANSFORM.analysis(alm - alm)).any()


def test_a_band_pass_has_no_mean_and_keeps_the_gaps():
    coefficients = TRANSFORM.analysis(masked_alm(SKY, BELT))
    coefficients.scaling = 0
    sky = TRANSFORM.synthesis_map(coefficients, distributed=True)
    assert abs(sky.values.mean()) < 0.01
    assert np.array_equal(sky.observed, BELT)
    assert np.array_equal(TRANSFORM.synthesis_map(coefficients), sky.values)


def test_a_sum_has_the_gaps_of_both_terms_on_the_finer_grid():
    west = healpy.pix2vec(4, np.arange(192))[0] > 0.1
    first = masked_alm(SKY, BELT)
    second = DistributedAlm(16)
    second.mask = west
    for total in (first + second, second - first):
        assert np.array_equal(total.mask.values, BELT & (healpy.ud_grade(1.0 * west, 8) > 0.5))
    assert np.array_equal(first.mask.values, BELT)


def test_a_mask_can_be_replaced_but_not_edited():
    alm = masked_alm(SKY, BELT)
    with pytest.raises(ValueError, match="read-only"):
        alm.mask.values[0] = 0
    alm.mask = np.ones(768)
    assert alm.mask is None
    with pytest.raises(S2dwError, match="real map"):
        alm.mask = 1j * BELT


def test_masks_are_pickled():
    coefficients = TRANSFORM.analysis(masked_alm(SKY, BELT))
    apply_mask(coefficients, wavelet_mask(TRANSFORM, BELT))
    again = pickle.loads(pickle.dumps(coefficients))
    assert np.array_equal(again.mask.values, BELT)
    assert np.array_equal(again.kept(1), coefficients.kept(1))


def test_reused_outputs_take_the_new_signals_gaps():
    masked = masked_alm(SKY, BELT)
    coefficients = TRANSFORM.analysis(masked)
    apply_mask(coefficients, wavelet_mask(TRANSFORM, BELT))
    result = TRANSFORM.synthesis(coefficients, out=DistributedAlm(16))
    assert np.array_equal(result.mask.values, BELT)
    TRANSFORM.analysis(SKY, out=coefficients)
    assert coefficients.mask is None
    assert coefficients.kept(0) is None
    assert TRANSFORM.synthesis(coefficients, out=result).mask is None


def test_a_plain_fit_of_a_map_with_gaps_gives_them_back():
    with pytest.warns(MaskedPixelsWarning, match="masked_alm"):
        fit = project(np.where(BELT, SKY, np.nan))
    assert np.array_equal(map_of(fit.alm, "healpix").observed, BELT)
    assert "the edges of the gaps" in str(fit)


@pytest.mark.parametrize("method", ["quadrature", "adjoint"])
def test_sums_over_a_map_leave_out_its_gaps(method):
    sky = SkyMap.from_array(SKY)
    sky.observed = BELT
    summed = getattr(MapTransform(Grid.healpix(8)), method)
    assert np.array_equal(summed(sky).values, summed(SkyMap.from_array(SKY * BELT)).values)


def test_a_wavelet_mask_does_not_outlive_synthesis():
    coefficients = apply_mask(TRANSFORM.analysis(SKY), wavelet_mask(TRANSFORM, BELT))
    alm = TRANSFORM.synthesis(coefficients, distributed=True)
    with_history = resample(TRANSFORM.analysis(alm), 1, "healpix")
    without = resample(TRANSFORM.analysis(alm.values), 1, "healpix")
    assert with_history.observed is None
    assert np.array_equal(with_history.values, without.values)


@pytest.mark.parametrize("make", [TRANSFORM.analysis, TRANSFORM.stream])
def test_two_wavelet_masks_keep_what_both_keep(make):
    masks = [wavelet_mask(TRANSFORM, kept, leakage=0.3) for kept in (BELT, X > -0.5)]
    coefficients = apply_mask(apply_mask(make(SKY), masks[0]), masks[1])
    for depth, values in coefficients.items():
        both = (masks[0][depth] * masks[1][depth]) == 1
        assert np.array_equal(coefficients.kept(depth), both)
        assert not values[~both].any()


def test_filter_uses_what_its_callback_returns():
    alm = random_alm(16)
    doubled = TRANSFORM.filter(alm, lambda depth, array: 2 * array)
    assert error(doubled.values[1:], 2 * alm[1:]) < 1e-13
    with pytest.warns(S2dwWarning, match="`edit` returned is unused"):
        untouched = TRANSFORM.filter(alm, lambda depth, array: array.std())
    assert error(untouched.values, alm) < 1e-13


def test_a_sum_across_grids_keeps_each_terms_gaps_on_its_own_grid():
    rng = np.random.default_rng(0)
    masks = [
        SkyMap.from_array(rng.random(grid.shape) > 0.2, grid)
        for grid in (Grid("equiangular", 18, 36, 0.1), Grid("pole-to-pole", 19, 36))
    ]
    total = DistributedAlm(16)
    for mask in masks * 2:
        term = DistributedAlm(16)
        term.mask = mask
        total += term
    for mask in masks:
        expected = np.all([each.nearest(mask.grid).values for each in masks], axis=0)
        assert np.array_equal(map_of(total, mask.grid).observed, expected)


@pytest.mark.parametrize(
    ("name", "first", "alike", "other"),
    [("units", "K", "K_CMB", "mK"), ("frame", "C", "EQUATORIAL", "ECLIPTIC")],
)
def test_a_sum_of_unlike_terms_gets_a_warning(name, first, alike, other):
    def labelled(value):
        return DistributedAlm.from_array(random_alm(4), metadata={name: value})

    assert not (labelled(first) - labelled(alike)).values.any()
    with pytest.warns(S2dwWarning, match="combined"):
        assert not (labelled(first) - labelled(other)).values.any()


def test_a_signal_comes_back_on_the_last_grid_that_it_was_on():
    grid = Grid("pole-to-pole", 19, 36)
    coefficients = TRANSFORM.analysis(map_of(project(SKY).alm, grid))
    assert TRANSFORM.synthesis_map(coefficients, distributed=True).grid == grid


def test_a_wavelet_mask_in_another_frame_is_refused():
    mask = wavelet_mask(TRANSFORM, SkyMap.from_array(BELT, metadata={"frame": "E"}))
    with pytest.raises(S2dwError, match="one frame"):
        apply_mask(TRANSFORM.analysis(SkyMap.from_array(SKY, metadata={"frame": "G"})), mask)
