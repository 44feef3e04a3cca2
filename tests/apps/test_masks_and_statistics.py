import healpy
import numpy as np
import pytest
from oracles import error, random_alm

from s2dw_mpi import S2dwError, Transform, Wavelets
from s2dw_mpi.apps import apply_mask, file_statistics, statistics, summaries, wavelet_mask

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


@pytest.mark.parametrize("grid", ["equiangular", "s2dw", "mw", "gauss-legendre", "healpix"])
def test_moments_are_weighted_by_area(grid):
    """By area, cos(theta) is uniform on (-1, 1), whose moments are known."""
    result = Transform(Wavelets(128, 2, 2, 0), grid).analysis(random_alm(128))
    heights = np.cos(result.grid(0).theta)
    result[0] = 2 + (heights if grid == "healpix" else heights[:, None])
    row = statistics(result, bins=6, limit=3)[1]
    expected = {
        "mean": 2,
        "variance": 1 / 3,
        "skewness": 0,
        "kurtosis": 9 / 5,
        "moment5": 0,
        "moment6": 27 / 7,
    }
    assert {name: row[name] for name in expected} == pytest.approx(
        expected, abs=2e-3 if grid == "healpix" else 1e-12
    )
    assert row["histogram"] == pytest.approx([0, 0, 0, 0, 0.5, 0.5], abs=0.01)
    assert (row["orientation"], row["chi"]) == (1, np.pi / 2)


def test_masked_moments_match_numpy():
    transform = Transform(Wavelets(64, 3, 2, 1))
    result, mask = transform.analysis(random_alm(64)), wavelet_mask(transform, BAND)
    row, weights = statistics(result, mask)[4], mask[1][1] * result.grid(1).weights[:, None]
    centred = result[1][1] - np.average(result[1][1], weights=weights)
    second, fifth = (np.average(centred**k, weights=weights) for k in (2, 5))
    assert (row["variance"], row["moment5"]) == pytest.approx((second, fifth / second**2.5))
    assert row["sky_fraction"] == pytest.approx(weights.sum() / (4 * np.pi))


def test_a_list_of_files_shares_one_plan(tmp_path, monkeypatch):
    paths, plans = [tmp_path / f"{i}.npy" for i in range(3)], []
    for seed, path in enumerate(paths):
        np.save(path, random_alm(16, seed))
    monkeypatch.setattr(summaries, "Transform", lambda *a: plans.append(Transform(*a)) or plans[-1])
    rows = file_statistics(paths)
    assert len(plans) == 1
    expected = statistics(plans[0].analysis(random_alm(16, 2)))
    assert [row["variance"] for row in rows[30:]] == pytest.approx(
        [row["variance"] for row in expected]
    )
    assert {row["input"] for row in rows[30:]} == {str(paths[2])}
