import healpy
import numpy as np
import pytest
from oracles import error, random_alm

from s2dw_mpi import S2dwError, Transform, Wavelets
from s2dw_mpi.apps import apply_mask, open_mask, wavelet_mask, write_wavelet_mask

BAND = 1.0 * (np.abs(healpy.pix2vec(32, np.arange(12288))[2]) > np.sin(0.2))


def test_a_mask_follows_s2dws_rule_and_widens_with_depth():
    transform = Transform(Wavelets(64, 3, 2, 3))
    mask, leak = (
        wavelet_mask(transform, BAND),
        transform.analysis(healpy.map2alm(1 - BAND, 63, iter=0)),
    )
    widths = []
    for j in mask.depths:
        latitude, size = np.abs(np.pi / 2 - mask.grid(j).theta), np.abs(leak[j])
        clear = latitude > 0.23
        assert error(mask[j][:, clear], (size <= 0.1 * size.max())[:, clear]) == 0
        assert not mask[j][:, latitude < 0.17].any()
        widths.append(latitude[(mask[j] == 0).any(axis=(0, 2))].max())
    assert 0.23 < widths[1] < widths[2] < widths[3]


@pytest.mark.parametrize("value", [0, 1])
def test_a_uniform_mask_stays_uniform(value):
    assert all(
        (depth == value).all()
        for depth in wavelet_mask(Transform(Wavelets(16)), np.full(768, value))
    )


def test_applying_a_mask_hides_what_is_in_it():
    transform = Transform(Wavelets(64, 3, 2, 2))
    result = transform.analysis_map(1 - BAND)
    peak = np.abs(result[2]).max()
    apply_mask(result, wavelet_mask(transform, BAND))
    assert 0 < np.abs(result[2]).max() < 0.101 * peak
    with pytest.raises(S2dwError, match="same options"):
        apply_mask(result, wavelet_mask(Transform(transform.wavelets, "mw"), BAND))


def test_a_mask_is_written_and_applied_a_depth_at_a_time(tmp_path):
    transform = Transform(Wavelets(64, 3, 2, 2))
    shares = write_wavelet_mask(transform, BAND, tmp_path / "mask.h5")
    whole, stream = transform.analysis(random_alm(64)), transform.stream(random_alm(64))
    mask = wavelet_mask(transform, BAND)
    masked = apply_mask(stream, open_mask(tmp_path / "mask.h5", stream)).load()
    assert error(masked[2], whole[2] * mask[2]) < 1e-13
    area = (mask[2] * mask.grid(2).weights[:, None]).sum() / (12 * np.pi)
    assert shares[2] == pytest.approx(area)
