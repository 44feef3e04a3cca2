import json

import healpy
import numpy as np
import pytest
from oracles import random_alm

from s2dw_mpi import S2dwError, Transform, Wavelets
from s2dw_mpi.apps import file_statistics, statistics
from s2dw_mpi.apps.summaries import files as summaries
from s2dw_mpi.errors import S2dwWarning
from s2dw_mpi.io import ReadOptions
from s2dw_mpi.observed import Field, apply_mask, masked_alm, wavelet_mask
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.transform import map_of
from s2dw_mpi.wavelets import design

BAND = 1.0 * (np.abs(healpy.pix2vec(32, np.arange(12288))[2]) > np.sin(0.2))
SMALL_SKY = 290 + healpy.alm2map(random_alm(16), 8)
SMALL_MASK = 1.0 * (healpy.pix2vec(8, np.arange(768))[0] < 0.7)
SMALL_PLAN = Transform(Wavelets(16))
RING = ReadOptions(ordering="ring")


def column(rows, name):
    return np.array([row[name] for row in rows])


def assert_alike(rows, expected):
    for name in ("sky_fraction", "mean", "variance", "kurtosis"):
        assert column(rows, name) == pytest.approx(column(expected, name), abs=1e-8, nan_ok=True)


@pytest.fixture
def small_files(tmp_path, monkeypatch):
    """A map and a mask, and the map's coefficients without that mask and with it."""
    monkeypatch.chdir(tmp_path)
    np.save("sky.npy", SMALL_SKY)
    np.save("mask.npy", SMALL_MASK)
    SMALL_PLAN.analysis(SMALL_SKY).save("whole.h5")
    SMALL_PLAN.analysis(masked_alm(SMALL_SKY, SMALL_MASK)).save("masked.h5")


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


@pytest.mark.parametrize("fill", [None, "dipole", "nearby"])
def test_a_masked_map_in_a_list_is_measured_as_it_is_alone(small_files, fill):
    rng = np.random.default_rng(0)
    masks = [SMALL_MASK, SMALL_MASK, SMALL_MASK, SMALL_MASK[::-1]]
    paths = [f"{number}.npy" for number in range(len(masks))]
    for path, mask in zip(paths, masks, strict=True):
        np.save(path, np.where(mask, SMALL_SKY + rng.normal(size=768), np.nan))
    with pytest.warns(S2dwWarning, match="different gaps"):
        rows = file_statistics(paths, fill=fill, read_options=RING)
    for path in paths:
        in_list = [row for row in rows if row["input"] == path]
        assert_alike(in_list, statistics(Field(np.load(path)), fill=fill))


def test_the_threshold_widens_a_maps_own_gaps_too(tmp_path):
    sky = healpy.alm2map(random_alm(64), 32) * BAND
    np.save(tmp_path / "holed.npy", np.where(BAND, sky, np.nan))
    transform, fractions = Transform(Wavelets(64)), []
    for threshold in (0.02, 0.5):
        rows = file_statistics([tmp_path / "holed.npy"], threshold=threshold, read_options=RING)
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


def test_a_field_is_measured_as_its_coefficients_are():
    assert_alike(statistics(SMALL_SKY), statistics(SMALL_PLAN.analysis(SMALL_SKY)))
    without_dipole = healpy.remove_dipole(np.where(SMALL_MASK, SMALL_SKY, healpy.UNSEEN))
    coefficients = SMALL_PLAN.analysis(np.where(SMALL_MASK, without_dipole, 0))
    expected = statistics(coefficients, wavelet_mask(SMALL_PLAN, SMALL_MASK, leakage=0.3))
    rows = statistics(Field(SMALL_SKY, mask=SMALL_MASK), SMALL_PLAN.wavelets, leakage=0.3)
    assert_alike(rows[:12], expected[:12])


def test_a_masked_field_with_spin_one_keeps_its_dipole():
    theta, _ = healpy.pix2ang(8, np.arange(768))
    rotation = SkyMap.from_array(1j * np.sin(theta), spin=1)
    whole = statistics(rotation)
    cut = statistics(Field(rotation, mask=np.arange(768) > 0))
    assert column(cut, "variance").max() == pytest.approx(column(whole, "variance").max(), 0.01)


def test_a_hard_threshold_does_not_change_the_sky_fraction(cli):
    mask = wavelet_mask(SMALL_PLAN, SMALL_MASK, leakage=0.4)
    coefficients = apply_mask(SMALL_PLAN.analysis(masked_alm(SMALL_SKY, SMALL_MASK)), mask)
    finest = coefficients[0]
    finest[np.abs(finest) < finest.std()] = 0
    weights = mask[0][0] * coefficients.grid(0).weights[:, None]
    assert np.average(finest[0] == 0, weights=weights) > 0.4

    coefficients.save("sparse.h5")
    cli("stats sparse.h5 sparse.json")
    with open("sparse.json") as file:
        from_file = json.load(file)
    for row in (statistics(coefficients)[0], from_file[0]):
        assert row["sky_fraction"] == pytest.approx(weights.sum() / (4 * np.pi))
        mean_square = row["variance"] + row["mean"] ** 2
        assert mean_square == pytest.approx(np.average(finest[0] ** 2, weights=weights))


@pytest.mark.parametrize("rule", [{}, {"leakage": 0.3}, {"threshold": 0.2}])
def test_a_coefficient_file_is_measured_outside_its_own_gaps(small_files, rule):
    mask = SkyMap.from_array(SMALL_MASK)
    of_map = file_statistics(["sky.npy"], mask=mask, read_options=RING, **rule)
    wavelets = SMALL_PLAN.wavelets
    count = 3 * sum(design.support(wavelets, depth).start >= 2 for depth in wavelets.depths)
    assert count >= 9
    assert 0.5 < of_map[0]["sky_fraction"] < SMALL_MASK.mean() + 0.02
    assert_alike(file_statistics(["masked.h5"], **rule)[:count], of_map[:count])
    assert_alike(file_statistics(["masked.h5"], mask=mask, **rule)[:count], of_map[:count])


def test_coefficients_in_memory_are_measured_as_their_file_is(small_files):
    coefficients = SMALL_PLAN.analysis(masked_alm(SMALL_SKY, SMALL_MASK))
    assert_alike(statistics(coefficients=coefficients), file_statistics(["masked.h5"]))


def test_a_sky_mask_adds_to_the_gaps_of_a_coefficient_file(small_files):
    south = np.arange(768) > 100
    rows = file_statistics(["masked.h5"], mask=SkyMap.from_array(1.0 * south))
    expected = statistics(Field(SMALL_SKY, mask=SMALL_MASK * south))
    assert column(rows, "sky_fraction") == pytest.approx(column(expected, "sky_fraction"))


@pytest.mark.parametrize("limit", [1e-299, 1e-70, 1e70])
def test_the_limit_of_the_histogram_does_not_change_the_moments(limit):
    coefficients = SMALL_PLAN.analysis(SMALL_SKY)
    rows = statistics(coefficients, limit=limit)
    assert column(rows, "moment6") == pytest.approx(column(statistics(coefficients), "moment6"))
    assert sum(rows[0]["histogram"]) == pytest.approx(1 if limit > 1 else 0)


@pytest.mark.parametrize("limit", ["1e-320", "1e308", "inf", "nan", "0"])
def test_a_limit_that_no_histogram_can_have_is_refused(small_files, cli, limit):
    cli(f"stats whole.h5 out.csv --limit {limit}", fails="--limit")


def test_a_wavelet_mask_for_other_coefficients_is_refused():
    mask = wavelet_mask(Transform(Wavelets(16), "mw"), SMALL_MASK)
    with pytest.raises(S2dwError, match="same options"):
        statistics(SMALL_PLAN.analysis(SMALL_SKY), mask)


def test_read_options_may_be_keywords(small_files):
    nested = file_statistics(["sky.npy"], read_options=ReadOptions(ordering="nested"))
    assert_alike(file_statistics(["sky.npy"], ordering="nested"), nested)
    assert_alike(nested, statistics(healpy.reorder(SMALL_SKY, n2r=True)))


@pytest.mark.parametrize(
    ("name", "value"),
    [("fwhm", 60), ("ordering", "ring"), ("wavelets", Wavelets(8)), ("grid", "mw")],
)
def test_a_keyword_that_coefficient_files_do_not_use_is_named(small_files, name, value):
    with pytest.warns(S2dwWarning, match=f"`{name}` is unused"):
        file_statistics(["whole.h5"], **{name: value})


def test_what_a_field_states_in_vain_is_named():
    with pytest.warns(S2dwWarning, match="`fwhm` is unused"):
        statistics(Field(SMALL_SKY, fwhm=60))
    with pytest.warns(S2dwWarning, match="`leakage` is unused"):
        statistics(SMALL_SKY, leakage=0.2)


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("whole.h5 out.csv --alpha 3", "--alpha"),
        ("whole.h5 out.csv --grid mw", "--grid"),
        ("whole.h5 out.csv --spin 2", "--spin"),
        ("whole.h5 out.csv --leakage 0.2", "--leakage"),
        ("sky.npy out.csv --accept-edits", "--accept-edits"),
    ],
)
def test_an_unused_flag_is_named(small_files, cli, line, flag):
    assert f"{flag} is unused" in cli(f"stats {line}").err
