"""Steps are selected as xarray selects them, and a mask or second input is read at the same."""

import numpy as np
import pytest
import xarray
from stack_files import load, months, save, stack

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi.apps import band_pass, file_statistics, local_spectra
from s2dw_mpi.errors import AssumptionWarning, S2dwError
from s2dw_mpi.io import open_signal, read_signal
from s2dw_mpi.observed import Field

JULIAN = 2451545


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def numbered(values, axis="time"):
    """Maps that each hold the index of their step."""
    indices = xarray.DataArray(np.arange(len(values), dtype=float), {axis: values})
    return (indices + 0 * stack(["lat", "lon"])).rename("index")


def index_read(file):
    return file.load().values[0, 0]


@pytest.mark.parametrize(
    ("ours", "theirs", "expected"),
    [
        (JULIAN + np.array([0.1, 0.2, 0.3]), JULIAN + np.array([0.1, 0.2, 0.3, 0.4]), [0, 1, 2]),
        (1.7e9 + np.array([0.002, 0.001]), 1.7e9 + np.array([0.001, 0.002]), [1, 0]),
        (np.float32([0.1, 99255.61]), [99255.61, 5, 0.1], [2, 0]),
        ([1.0, 1, 2], [1.0, 1, 2], [0, 1, 2]),
    ],
)
def test_steps_are_matched_by_value(ours, theirs, expected):
    other = open_signal(numbered(theirs))
    leaders = [open_signal(numbered(ours), select_index={"time": i}) for i in range(len(ours))]
    assert [index_read(other.following(leader)) for leader in leaders] == expected


@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        (JULIAN + np.array([0.1, 0.2]), JULIAN + np.array([0.2, 0.3]), "has no time"),
        (JULIAN + np.array([0.101, 0.102]), [JULIAN + 0.1, JULIAN + 9], "has no time"),
        ([1.0, 2], [1.0, 2, 2], "has 2 steps at time = 2"),
        (months(2), months(2)[[0, 1, 1]], "has 2 steps at time = 2001-02-01"),
    ],
)
def test_a_near_or_repeated_step_is_refused(ours, theirs, message):
    with pytest.raises(S2dwError, match=message):
        open_signal(numbered(theirs)).following(open_signal(numbered(ours), select="all"))


@pytest.mark.parametrize(
    ("axis", "other_axis", "values"),
    [
        ("time", "valid_time", months(3)),
        ("level", "plev", [850.0, 500, 200]),
        ("member", "member", ["r1", "r2", "r3"]),
    ],
)
def test_a_scalar_coordinate_is_followed(axis, other_axis, values):
    one = save(numbered(values, axis).isel({axis: 2}), "one.nc")
    every = save(numbered(values, other_axis), "all.nc")
    assert index_read(open_signal(every).following(open_signal(one))) == 2
    assert read_signal(one, second_input=every).values[0, 0] == 2 + 2j


def test_a_scalar_that_the_other_file_lacks_is_warned_of():
    leader = open_signal(numbered(months(5)).isel(time=4))
    with pytest.warns(AssumptionWarning, match="do not match the input's"):
        assert index_read(open_signal(numbered(months(3))).following(leader)) == 0


def test_a_scalar_at_the_end_of_its_period_is_followed():
    means = numbered([31.0, 59, 90]).to_dataset()
    means.time.attrs = {"units": "days since 2001-01-01", "bounds": "time_bnds"}
    means["time_bnds"] = (("time", "nv"), [[0.0, 31], [31, 59], [59, 90]])
    every = open_signal(save(means, "all.nc"))
    assert index_read(every.following(read_signal("all.nc", select="time=2001-02"))) == 1
    without_bounds = open_signal(load("all.nc")["index"].isel(time=1))
    with pytest.warns(AssumptionWarning, match="as they are stored"):
        assert index_read(every.following(without_bounds)) == 1


def test_functions_read_their_other_maps_at_a_selected_time():
    series = stack(times=3) - 280
    march = series.sel(time="2001-03-01")
    mask = (series < 1).rename("mask")
    band = band_pass(march, l_range=(2, 4), mask=mask)
    np.testing.assert_array_equal(band.isnull(), march >= 1)
    field = Field(march, mask=mask, noise_map=1 + numbered(months(3)))
    assert field.sky.missing == (march >= 1).sum()
    assert field.observation.noise_map.values.max() == 3
    for first in (march, read_signal(march)):
        admittance = local_spectra(first, against=series).maps["admittance"][1]
        np.testing.assert_allclose(admittance.values, 1)


@pytest.mark.filterwarnings("ignore:c.h5 is analysed with its masked pixels")
def test_a_mask_is_read_at_the_time_of_a_coefficient_file():
    series = stack(times=3)
    mask = (0 * series + numbered(months(3)) != 1) | (series.lat < 60)
    save(mask.astype(float).rename("mask"), "masks.nc")
    save(mask.astype(float).rename("mask").isel(time=1), "february.nc")
    Transform(Wavelets(8, 1)).analysis(series.isel(time=1)).save("c.h5")
    rows = [
        file_statistics(["c.h5"], mask=name, threshold=0.5) for name in ("masks.nc", "february.nc")
    ]
    np.testing.assert_equal(*rows)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("axis", "values", "end"),
    [
        ("level", np.float32([0.1, 0.3, 0.7, 0.9]), 0.3),
        ("time", xarray.date_range("2001", periods=4, freq="MS", use_cftime=True), "2001-02"),
    ],
)
def test_an_open_range_runs_as_in_xarray(axis, values, end, order):
    source = numbered(values[::order], axis)
    labels = open_signal(source, select="all").steps[axis]
    indices = source[:, 0, 0].astype(int)
    for wanted in (slice(end, None), slice(None, end)):
        expected = [labels[index] for index in indices.sel({axis: wanted}).values]
        assert open_signal(source, select={axis: wanted}).steps[axis] == expected


def test_midnight_can_be_selected_among_the_hours_of_its_day():
    hours = np.datetime64("2001-03-01", "ns") + np.arange(-1, 2) * np.timedelta64(6, "h")
    assert index_read(open_signal(numbered(hours), select="time=2001-03-01T00:00")) == 1


def on_levels(values, units):
    maps = numbered(np.float32(values), "level")
    maps.level.attrs["units"] = units
    return maps


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (on_levels([1000, 992.556, 10], "hPa"), on_levels([1000, 99255.6, 1e5], "Pa")),
        (on_levels([1e5, 5e4, 1000], "Pa"), on_levels([10, 500, 1000], "millibars")),
        (on_levels([1000, 500, 10], "mb"), on_levels([10, 500, 1000], "hPa")),
        (on_levels([500, 50, 5], "centimeters"), on_levels([0.05, 0.5, 5], "m")),
        (on_levels([3, 2, 1], "level"), on_levels([1, 2, 3], "m")),
    ],
)
def test_levels_are_matched_in_common_units(ours, theirs):
    other = open_signal(theirs)
    for level in range(3):
        selected = open_signal(ours, select_index={"level": level})
        for leader in (selected, open_signal(ours.isel(level=level))):
            assert index_read(other.following(leader)) == 2 - level


@pytest.mark.parametrize("units", ["Pa", "m"])
def test_equal_numbers_in_other_units_are_other_levels(units):
    leader = open_signal(on_levels([500, 850], "hPa"), select="level=500")
    with pytest.raises(S2dwError, match=f"has no level = 500 hPa, .* but 500, 850 {units};"):
        open_signal(on_levels([500, 850], units)).following(leader)
