"""Seas, patches and time series in netCDF, as the commands treat them."""

import csv
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr

from s2dw_mpi.apps import band_pass


def temperature(step=10):
    lat = np.arange(-90 + step / 2, 90, step)
    zeros = xr.DataArray(0.0, {"lat": lat, "lon": np.arange(0, 360, step)}, ["lat", "lon"])
    warm_tropics = zeros + 28 * np.cos(np.radians(zeros.lat)) ** 2
    return warm_tropics.rename("sst").assign_attrs(standard_name="sea_surface_temperature")


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 18, 36))


def write_series(times=3, levels=2, **options):
    places = {"time": xr.date_range("2001-01", periods=times), "level": 5 * np.arange(levels)}
    series = temperature().expand_dims(places)
    series = series.copy(data=noise(times, levels))
    series.level.attrs["positive"] = "down"
    series.to_dataset().assign_attrs(history="made").to_netcdf("in.nc", **options)
    return series


def test_analysis_warns_just_if_the_default_fill_rings(cli):
    sst = temperature()
    sea = sst.lon > 90
    sst.where(sea).to_netcdf("steep.nc")
    sst.copy(data=noise()).where(sea).to_netcdf("noise.nc")
    xr.full_like(sst, 290).where(sea).to_netcdf("flat.nc")
    assert "pass --fill smooth" in cli("analysis steep.nc a.h5 -N 1 --mask-gaps").err
    for words in ("steep.nc --fill dipole", "noise.nc --mask-gaps", "flat.nc --mask-gaps"):
        assert "warning" not in cli(f"analysis -N 1 --overwrite {words} a.h5").err


def test_analysis_warns_of_zeros_at_the_coast_of_a_current(cli):
    sst = temperature()
    jets = 0 * sst + np.cos(np.radians(sst.lat)) * np.cos(np.radians(6 * sst.lat))
    xr.Dataset({"u": jets, "v": 0 * jets}).drop_attrs().where(sst.lon > 90).to_netcdf("jets.nc")
    line = "analysis jets.nc a.h5 --vector u,v -N 1 --overwrite"
    assert "rings at their edges; pass --fill smooth" in cli(f"{line} --mask-gaps").err
    assert "warning" not in cli(f"{line} --fill dipole").err


@pytest.mark.parametrize("end", ["4000km", "9000km"])
def test_a_low_pass_and_a_high_pass_add_up_with_gaps(end):
    sst = temperature(4)
    sea = (sst + np.random.default_rng(0).normal(size=sst.shape)).where(sst.lon > 90)
    assert abs(band_pass(sea, f"{end},") + band_pass(sea, f",{end}") - sea).max() < 1e-11


def test_a_curved_background_stays_out_of_a_patch_s_band():
    patch = temperature(2).sel(lat=slice(-30, 40), lon=slice(100, 180))
    assert np.sqrt((band_pass(patch, "1000km,4000km") ** 2).mean()) < 0.03


def test_a_filter_is_recorded_and_only_a_low_pass_keeps_the_standard_name(cli):
    series = write_series()
    cli("filter in.nc low.nc --l-range ,8")
    cli("filter low.nc band.nc --l-range 3,")
    low = xr.load_dataset("low.nc")
    band = xr.load_dataset("band.nc")
    assert low.sst.standard_name == series.standard_name
    assert "standard_name" not in band.sst.attrs
    assert band.sst.spatial_filter == "l from 0 to 8\nl from 3 up"
    assert (
        band.history == f"made\n{low.history.splitlines()[1]}\ns2dw-mpi filter of sst: l from 3 up"
    )
    assert band_pass(low.sst, l_range=(3, None)).attrs == band.sst.attrs


@pytest.mark.parametrize("unlimited", [[], ["time"]])
def test_local_keeps_time_first(unlimited, cli):
    series = write_series(unlimited_dims=unlimited)
    series[1, 0].to_netcdf("one.nc")
    cli("local in.nc all.nc")
    cli("local one.nc of_one.nc")
    power = xr.load_dataset("all.nc").power
    assert power.dims == ("time", "depth", "level", "lat", "lon")
    np.testing.assert_allclose(power[1, :, 0], xr.load_dataset("of_one.nc").power, atol=1e-12)
    if shutil.which("cdo"):
        cli("local in.nc level.nc --select level=5")
        words = ["cdo", "-s", "ntime", "level.nc"]
        assert subprocess.run(words, capture_output=True, check=True).stdout.split() == [b"3"]


def test_local_makes_a_scalar_of_a_lone_level(cli):
    write_series(2, 1)
    cli("local in.nc out.nc -B 8")
    power = xr.load_dataset("out.nc").power
    assert power.dims == ("time", "depth", "lat", "lon") and power.level == 0


# 80 chunks are more than one node of HDF5's index holds, so they do not lie end to end.
@pytest.mark.parametrize(("times", "form"), [(1, "NETCDF4"), (40, "NETCDF3_CLASSIC")])
def test_a_step_can_be_appended_to_an_unlimited_time(times, form, cli):
    netcdf4 = pytest.importorskip("netCDF4")
    series = write_series(times, min(times, 2), unlimited_dims=["time"], format=form)
    cli("convert in.nc out.nc --select all")
    with netcdf4.Dataset("out.nc", "a") as file:
        file["time"][times] = 99
        file["sst"][times] = 7
    longer = xr.load_dataset("out.nc").sst
    np.testing.assert_allclose(longer[:-1], series, atol=1e-12)
    assert (longer[-1] == 7).all()


def test_the_folder_of_a_stack_has_its_steps_in_stats_and_is_no_file(cli):
    write_series(2)
    cli("analysis in.nc steps --select all -N 1")
    cli("stats steps stats.csv")
    with open("stats.csv") as file:
        steps = {(row["input"], row["time"][:10], row["level"]) for row in csv.DictReader(file)}
    assert len(steps) == 4 and ("steps/in_1.h5", "2001-01-01", "5") in steps
    cli("sample steps stats.csv values.csv", fails="name one of the files in it")


def test_a_mask_of_land_gets_a_warning(cli):
    sst = temperature()
    sst.to_netcdf("sst.nc")
    land = sst.copy(data=noise() > 0).astype("i1")
    land.assign_attrs(standard_name="land_binary_mask").to_netcdf("land.nc")
    assert "land is kept" in cli("filter sst.nc out.nc --l-range ,8 --mask land.nc").err


def test_a_file_with_coordinates_gets_no_advice_on_its_grid(cli):
    temperature().copy(data=noise()).to_netcdf("noise.nc")
    said = cli("analysis noise.nc a.h5 -N 1 -B 4").out
    assert "so large a share" in said and "--map-grid" not in said
