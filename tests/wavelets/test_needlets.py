import healpy
import numpy as np
import pytest
from oracles import error, random_alm

from s2dw_mpi import Coefficients, S2dwError, S2dwWarning, Transform
from s2dw_mpi.apps import IlcWeights
from s2dw_mpi.wavelets import cosine_needlets


def published_window(l, low, peak, high):
    """A band as papers tabulate it, by its least l, its peak and its greatest l."""
    if low <= l < peak:
        return np.cos(np.pi / 2 * (peak - l) / (peak - low))
    if peak <= l < high:
        return np.cos(np.pi / 2 * (l - peak) / (high - peak))
    return 0


@pytest.mark.parametrize("peaks", [[0, 10, 25, 31, 70], [10, 25, 31, 70]])
@pytest.mark.parametrize("size", [50, 70, 90])
def test_the_kernels_are_the_published_windows(peaks, size):
    needlets = cosine_needlets(size, peaks)
    bands = [(31, 70, np.inf), (25, 31, 70), (10, 25, 31), (0, 10, 25)]
    expected = [[published_window(l, *band) for l in range(size)] for band in bands]
    assert error(needlets.kernels, expected) < 1e-14
    first_band = [published_window(l, 0, 0, 10) for l in range(10)]
    assert error(np.sqrt(needlets.scaling), first_band) < 1e-14


@pytest.mark.parametrize(
    ("size", "peaks", "azimuthal", "spin"),
    [(2, [1], 1, 0), (9, [100], 2, 0), (20, [0, 1, 2, 3, 7.5], 3, 2), (33, [4, 9, 33], 1, 0)],
)
def test_a_stored_analysis_is_restored_exactly(tmp_path, size, peaks, azimuthal, spin):
    needlets = cosine_needlets(size, peaks, azimuthal)
    alm = random_alm(size, parts=2 if spin else None) * (np.triu_indices(size)[1] >= spin)
    Transform(needlets).analysis(alm, spin=spin).save(tmp_path / "needlets.h5")
    stored = Coefficients.load(tmp_path / "needlets.h5")
    assert stored.wavelets == needlets
    assert dict(stored.wavelets.attributes) == needlets.attributes
    assert error(Transform(stored.wavelets).synthesis(stored), alm) < 1e-12


def test_bands_beyond_the_band_limit_are_left_out():
    with pytest.warns(S2dwWarning, match="peak at l = 30,40 hold no degree below B = 16"):
        needlets = cosine_needlets(16, [0, 5, 15, 30, 40])
    assert needlets == cosine_needlets(16, [5, 15])


@pytest.mark.parametrize(
    "peaks", [[], [0], [5, 5], [9, 4], [-1, 4], [0.2, 0.5, 4], [3, np.nan], [[1, 2]], "1,2"]
)
def test_bad_peaks_are_refused(peaks):
    with pytest.raises(S2dwError, match="`peaks`"):
        cosine_needlets(16, peaks)


def test_the_ilc_takes_peaks(cli):
    cmb, dust = np.random.default_rng(0).standard_normal((2, 12 * 8**2))
    healpy.write_map("a.fits", cmb + dust, dtype=float)
    healpy.write_map("b.fits", cmb + 3 * dust, dtype=float)
    cli("ilc a.fits b.fits cmb.fits --peaks 0,6,11 --tolerance 0.2 --weights weights.h5")
    assert IlcWeights.load("weights.h5").wavelets == cosine_needlets(16, [6, 11])
