"""Files whose rows cannot be compared, and files that cannot be read."""

import warnings
from pathlib import Path

import healpy
import numpy as np
import pytest

from s2dw_mpi import S2dwError, S2dwWarning, Transform, Wavelets
from s2dw_mpi.apps import file_statistics
from s2dw_mpi.apps.summaries.pairs import Measurable
from s2dw_mpi.observed import Field

WAVELETS = Wavelets(8, 1, max_depth=0)
SKY = np.random.default_rng(0).normal(size=192)
NORTH = np.arange(192) < 152


@pytest.fixture(autouse=True)
def _inputs(cli):
    maps = {
        "a": SKY,
        "fine": healpy.ud_grade(SKY, 8),
        "north": np.where(NORTH, SKY, healpy.UNSEEN),
        "south": np.where(NORTH[::-1], SKY, healpy.UNSEEN),
    }
    for name, values in maps.items():
        healpy.write_map(f"{name}.fits", values, dtype=float, column_units="K")


def warnings_of(paths, wavelets=WAVELETS, **keywords):
    with warnings.catch_warnings(record=True, action="always", category=S2dwWarning) as caught:
        file_statistics(paths, wavelets, fill="dipole", **keywords)
    return [str(each.message) for each in caught if "`fill`" not in str(each.message)]


def test_mixed_resolutions_are_warned_of_once_and_recorded(cli):
    line = "stats a.fits fine.fits a.fits out.csv -N 1 -J 1 --overwrite"
    (warning,) = cli(line).err.splitlines()
    assert "a.fits has B = 8 and fine.fits has B = 16" in warning
    assert warning.endswith("--band-limit 8")
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    assert table["band_limit"].tolist() == [8, 8, 16, 16, 8, 8]
    assert table["l_peak"].tolist() == [7, 4, 15, 8, 7, 4]
    assert not cli(f"{line} --band-limit 8").err


def test_one_sigma_for_pixels_of_two_sizes_is_warned_of():
    paths = ["a.fits", "fine.fits"]
    (warning,) = warnings_of(paths, snr_edges=[0, 1], noise_sigma=1)
    assert "a.fits has 192 pixels and fine.fits has 768" in warning
    assert not warnings_of(paths, snr_edges=[0, 1], noise_level=1)
    assert not warnings_of(paths, snr_edges=[0, 1], noise_sigma=[1, 2], cross=2)


def test_other_wavelets_grids_and_units_are_warned_of():
    Transform(Wavelets(8, 2, max_depth=0)).analysis(SKY).save("directional.h5")
    Transform(WAVELETS, "mw").analysis(SKY).save("mw.h5")
    healpy.write_map("mK.fits", SKY, dtype=float, column_units="mK")
    assert (
        "directional.h5 has wavelets (B = 8, N = 2" in warnings_of(["a.fits", "directional.h5"])[0]
    )
    assert "on the mw grid" in warnings_of(["a.fits", "mw.h5"])[0]
    assert "a.fits is in K and mK.fits in mK" in warnings_of(["a.fits", "mK.fits"])[0]


@pytest.mark.parametrize("other", ["a.fits", "south.fits"])
def test_gaps_of_another_area_or_place_are_warned_of(other):
    (warning,) = warnings_of(["north.fits", other, other])
    assert f"north.fits and {other} have different gaps" in warning


def test_the_same_gaps_in_any_form_are_not_warned_of():
    healpy.write_map("mask.fits", 0.9 * NORTH, dtype=float)
    Transform(WAVELETS).analysis(Field(SKY, mask=NORTH).alm()).save("north.h5")
    assert not warnings_of(["a.fits", "north.fits", "north.h5"], mask="mask.fits")
    assert not warnings_of(["north.fits", "south.fits"] * 2, cross=2)


@pytest.mark.parametrize("name", ["a.fits", "a.h5", "a.npy"])
def test_a_truncated_last_file_is_found_before_any_work(monkeypatch, name):
    Transform(WAVELETS).analysis(SKY).save("a.h5")
    np.save("a.npy", SKY)
    contents = Path(name).read_bytes()
    Path(name).write_bytes(contents[: len(contents) * 3 // 4])
    monkeypatch.delattr(Measurable, "rows")
    with pytest.raises(S2dwError, match=f"{name} is truncated"):
        file_statistics(["north.fits", name])
