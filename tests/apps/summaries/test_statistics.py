import healpy
import numpy as np
import pytest
from oracles import random_alm

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi.apps import (
    file_statistics,
    statistics,
    wavelet_mask,
)
from s2dw_mpi.apps.summaries import files as summaries
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.transform import (
    map_of,
)

BAND = 1.0 * (np.abs(healpy.pix2vec(32, np.arange(12288))[2]) > np.sin(0.2))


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


def test_the_threshold_widens_a_maps_own_gaps_too(tmp_path):
    sky = healpy.alm2map(random_alm(64), 32) * BAND
    np.save(tmp_path / "holed.npy", np.where(BAND, sky, np.nan))
    transform, fractions = Transform(Wavelets(64)), []
    for threshold in (0.02, 0.5):
        rows = file_statistics([tmp_path / "holed.npy"], threshold=threshold, ordering="ring")
        expected = statistics(
            transform.analysis(sky), wavelet_mask(transform, BAND, threshold=threshold)
        )
        fractions.append(rows[6]["sky_fraction"])
        assert fractions[-1] == pytest.approx(expected[6]["sky_fraction"])
    assert fractions[0] < fractions[1] - 0.1


@pytest.mark.parametrize("grid", ["healpix", "mw"])
@pytest.mark.parametrize("level", [1e-20, 2.7, 1e20])
def test_rounding_error_has_no_shape(grid, level):
    transform, sky = Transform(Wavelets(32)), SkyMap(Grid.for_band_limit(grid, 32))
    sky.values[...] = level
    assert all(np.isnan(row["kurtosis"]) for row in statistics(transform.analysis(sky)))
    # Ripples far fainter than the CMB's still have one, and the depths without them do not.
    ripples = random_alm(32) * (np.triu_indices(32)[1] < 8)
    sky.values += 1e-9 * level * map_of(ripples, sky.grid).values
    rows = statistics(transform.analysis(sky))
    assert [np.isnan(rows[3 * depth]["kurtosis"]) for depth in range(4)] == [
        True,
        True,
        False,
        False,
    ]
    assert rows[9]["kurtosis"] == pytest.approx(
        statistics(transform.analysis(ripples))[9]["kurtosis"], rel=1e-3
    )
