"""Maps whose statistics would look plausible, and be wrong."""

from functools import partial

import healpy
import numpy as np
import pytest

from s2dw_mpi import S2dwWarning, Wavelets
from s2dw_mpi.apps import imitate, scattering, significance, statistics
from s2dw_mpi.observed import Field

NOISE = np.random.default_rng(0).normal(size=768)
FOOTPRINT = healpy.pix2vec(8, np.arange(768))[0] > 0.3
EVERY_DEPTH = Wavelets(16, 1)
FINE_DEPTHS = Wavelets(16, 1, max_depth=0)
APPLICATIONS = [
    scattering,
    statistics,
    partial(imitate, iterations=0),
    partial(significance, simulations=19),
]


def without_dipole(dtype):
    alm = healpy.almxfl(healpy.map2alm(NOISE, lmax=15), np.arange(16) > 1)
    return healpy.alm2map(alm, 8).astype(dtype)


@pytest.mark.parametrize("application", APPLICATIONS)
def test_zeros_outside_a_footprint_are_warned_of(application):
    with pytest.warns(S2dwWarning, match=f"exactly zero on {1 - FOOTPRINT.mean():.0%} .* `mask`"):
        application(NOISE * FOOTPRINT, FINE_DEPTHS)


def test_masked_or_scattered_zeros_are_not():
    masked = scattering(Field(NOISE * FOOTPRINT, mask=FOOTPRINT), FINE_DEPTHS)
    assert masked.report["kept_share"] == pytest.approx(FOOTPRINT.mean())
    assert scattering(NOISE * (NOISE < 1), FINE_DEPTHS).report["kept_share"] == 1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_depth_of_rounding_error_is_not_normalised(dtype):
    sky = without_dipole(dtype)
    last = EVERY_DEPTH.depths[-1]
    advice = f"only rounding error at depth {last}, .* `max_depth={last - 1}`"
    with pytest.warns(S2dwWarning, match=advice):
        plain = scattering(sky, EVERY_DEPTH)
    assert np.isfinite(plain.vector).all()
    for signal, reference in ((sky, None), (NOISE, plain)):
        with pytest.warns(S2dwWarning, match=advice):
            result = scattering(signal, EVERY_DEPTH, normalise=True, reference=reference).dataset
        assert np.isnan(result["C01"].sel(depth1=last)).all()
        assert np.isnan(result["S1"]).values.ravel().tolist() == [False] * last + [True]
    shorter = scattering(sky, Wavelets(16, 1, max_depth=last - 1), normalise=True)
    assert np.isfinite(shorter.vector).all()


def test_faint_detail_in_double_precision_is_kept():
    faint = scattering(1 + 1e-8 * NOISE, FINE_DEPTHS, normalise=True).dataset
    expected = scattering(NOISE, FINE_DEPTHS, normalise=True).dataset
    np.testing.assert_allclose(faint["S1"], expected["S1"], rtol=1e-3)
