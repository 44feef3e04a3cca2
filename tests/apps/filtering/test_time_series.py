"""Monthly files of the ocean: their bounds and other variables, their masks, and the messages."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from s2dw_mpi import S2dwError, plot
from s2dw_mpi.apps import band_pass, local_spectra
from s2dw_mpi.errors import AssumptionWarning
from s2dw_mpi.io import read_signal, write_signal
from s2dw_mpi.observed import Field
from s2dw_mpi.transform import project

BAND = {"l_range": (1, 4)}
LAT = np.arange(-75.0, 90, 30)
LON = np.arange(-165.0, 180, 30)


def monthly(calendar="standard", link="bounds"):
    edges = xr.date_range("2010-01", periods=4, freq="MS", calendar=calendar).values
    middles = edges[:-1] + np.diff(edges) / 2
    values = np.random.default_rng(0).normal(size=(3, 6, 12))
    return xr.Dataset(
        {
            "sla": (("time", "lat", "lon"), values, {"grid_mapping": "crs"}),
            "periods": (("time", "nv"), np.stack([edges[:-1], edges[1:]], axis=1)),
            "lat_bnds": (("lat", "nv"), np.stack([LAT - 15, LAT + 15], axis=1)),
            "crs": ((), 0, {"grid_mapping_name": "latitude_longitude"}),
        },
        {
            "time": ("time", middles, {link: "periods"}),
            "lat": ("lat", LAT, {"bounds": "lat_bnds"}),
            "lon": LON,
        },
        {"title": "sea level"},
    )


def assert_same_but_for(result, source, names):
    xr.testing.assert_identical(result.drop_vars(names), source.drop_vars(names))


@pytest.mark.parametrize("link", ["bounds", "climatology"])
@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_bounds_and_the_grid_mapping_come_back(calendar, link):
    source = monthly(calendar, link)
    result = band_pass(source, **BAND)
    assert_same_but_for(result, source, "sla")
    xr.testing.assert_identical(result.sla, band_pass(source.sla, **BAND))
    assert_same_but_for(
        band_pass(source, select="time=2010-02", **BAND), source.isel(time=1), "sla"
    )


def test_bounds_come_back_with_a_vector_a_pair_and_local_spectra():
    source = monthly()
    wind = source.rename(sla="u").assign(v=source.sla)
    later = band_pass(wind, select_index="time=1:", **BAND)
    assert_same_but_for(later, wind.isel(time=[1, 2]), ["u", "v"])
    north, _ = band_pass((wind.drop_vars("u"), wind.drop_vars("v")), **BAND)
    assert_same_but_for(north, wind.drop_vars("u"), "v")
    np.testing.assert_array_equal(local_spectra(source).to_xarray().periods, source.periods)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_bounds_are_written_in_the_units_of_their_times(tmp_path, calendar):
    source = monthly(calendar)
    write_signal(read_signal(source, select="time=2010-02"), tmp_path / "one.nc")
    stored = xr.load_dataset(tmp_path / "one.nc", decode_times=False)
    assert stored.periods.attrs.get("units", stored.time.units) == stored.time.units
    np.testing.assert_array_equal(xr.decode_cf(stored).periods.squeeze(), source.periods[1])


def test_bounds_that_xarray_has_made_coordinates_come_back(tmp_path):
    monthly().to_netcdf(tmp_path / "a.nc", encoding={"time": {"units": "hours since 1950-01-01"}})
    source = xr.load_dataset(tmp_path / "a.nc", decode_coords="all")
    assert_same_but_for(band_pass(source, **BAND), source, "sla")


def test_variables_that_are_not_numbers_are_passed_over():
    source = monthly()
    others = {
        "length": np.array([31, 28, "NaT"], "m8[D]"),
        "made": pd.date_range("2020", periods=3, tz="UTC"),
        "patchy": np.array([monthly("noleap").time.values[0], np.nan, np.nan]),
        "mission": np.array(["a", None, "c"]),
        "kind": pd.Categorical(["a", "b", "a"]),
        "is_final": [True, False, True],
    }
    crowded = source.assign({name: ("time", values) for name, values in others.items()})
    xr.testing.assert_identical(band_pass(crowded, **BAND), band_pass(source, **BAND))


def test_a_map_of_durations_is_read_as_its_numbers():
    seconds = (1000 * monthly().sla).round()
    seconds[:, 0, 0] = np.nan
    durations = seconds.astype("m8[s]")
    durations.encoding = {"units": "seconds"}
    result = band_pass(durations, **BAND)
    xr.testing.assert_allclose(result, band_pass(seconds, **BAND))
    assert result.units == "seconds"


@pytest.fixture
def coast(tmp_path):
    """Land is the two rows north of 30 degrees, which are a quarter of the sphere."""
    source = monthly()
    land = (source.lat > 30) & (source.lon < 360)
    source["land"] = land.astype("i1")
    source["tropics"] = 1 - source.land.where(abs(source.lat) < 30, 1)
    source["sla"] = source.sla.where(~land)
    source.drop_vars("periods").to_netcdf(tmp_path / "coast.nc")
    return source


@pytest.mark.parametrize("select", ["all", "time=2010-02"])
@pytest.mark.parametrize("command", ["filter coast.nc o.nc --l-range 1,4", "stats coast.nc o.csv"])
def test_a_mask_that_hides_all_the_data_is_blamed(cli, coast, command, select):
    line = f"{command} --field sla --select {select} --mask coast.nc --mask-field land"
    assert "mask" in cli(line, fails="above 1/2").err


def test_such_a_mask_is_named_in_python(coast):
    with pytest.raises(S2dwError, match=r"masked by the DataArray 'land'; .* above 1/2"):
        band_pass(coast.sla, mask=coast.land, **BAND)


@pytest.mark.parametrize("select", ["all", "time=2010-02"])
def test_the_filter_says_how_much_its_mask_keeps(cli, coast, select):
    line = f"filter coast.nc o.nc --l-range 2,4 --field sla --select {select} --overwrite"
    printed = cli(f"{line} --mask coast.nc --mask-field tropics").out
    percent = float(printed.partition("the mask keeps ")[2].partition("%")[0])
    assert percent == pytest.approx(100 * 0.5 / 0.75, abs=1)
    assert "mask keeps" not in cli(line).out


@pytest.mark.parametrize("function", [plot.maps, Field, project])
def test_a_function_without_select_advises_indexing(function):
    with pytest.warns(AssumptionWarning, match=r"first is read; .*\.isel\(time=0\)") as caught:
        function(monthly().sla)
    assert "select" not in str(caught[0].message)


def test_a_bare_stack_is_asked_for_its_grid_and_three_steps_may_be_declared():
    values = monthly().sla.values
    with pytest.raises(S2dwError, match="pass `map_grid`"):
        band_pass(values, **BAND)
    layout = {"map_grid": "cell-centred", "first_longitude": 0}
    with pytest.warns(AssumptionWarning, match="Stokes.*`select='all'`"):
        doubted = band_pass(values, **layout, **BAND)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(band_pass(values, select="all", **layout, **BAND), doubted)


def test_one_component_of_a_wind_is_drawn_without_a_warning(cli):
    step = monthly().sla.isel(time=0, drop=True).drop_attrs()
    east = step.rename("u").assign_attrs(standard_name="eastward_wind")
    with pytest.warns(AssumptionWarning, match="one component"):
        project(east)
    east.to_netcdf("u.nc")
    assert not cli("plot u.nc u.png").err


def test_info_gives_the_extent_in_degrees(cli):
    patch = monthly().sla.isel(time=0, drop=True).sel(lat=slice(-20, 50), lon=slice(-80, 20))
    patch.isel(lat=slice(None, None, -1)).to_netcdf("patch.nc")
    printed = cli("info patch.nc").out
    assert "latitude_range        -15 to 45 degrees" in printed
    assert "longitude_range       -75 to 15 degrees" in printed
    cli("analysis patch.nc patch.h5 --mask-gaps")
    assert json.loads(cli("info patch.h5 --json").out)["longitude_range"] == [-75, 15]


def test_a_residual_of_rounding_is_not_blamed_on_detail():
    noise = monthly().sla.isel(time=0)
    assert "detail or noise" in str(project(noise))
    assert str(project(noise * 0 + np.sin(np.radians(noise.lat)))).endswith("(only rounding)")


def test_a_few_continuous_scales_are_not_reported_as_a_failure(cli):
    monthly().sla.isel(time=0).to_netcdf("one.nc")
    printed = cli("continuous one.nc c.h5 --scales 0.2,0.3,0.4").out
    assert "the coefficients are ready to use; only a synthesis" in printed
    assert "which they do not cover" in printed


def test_only_the_maps_of_a_dataset_are_drawn():
    source = monthly().isel(time=0)
    source = source.assign(twice=2 * source.sla, zonal_mean=source.sla.mean("lon"), mission="a")
    titles = [axes.get_title() for axes in plot.maps(source).axes if axes.images]
    assert titles == ["sla", "twice"]
