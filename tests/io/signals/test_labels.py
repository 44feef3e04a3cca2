"""A result in netCDF is labelled as its input was. netCDF4, xarray and CDO are the judges."""

import shutil

import healpy
import netCDF4
import numpy as np
import pytest
import xarray
from launching import run

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi.io import describe_file, read_signal, write_signal
from s2dw_mpi.io.signals.formats import cf_labels
from s2dw_mpi.transform import map_of

GAUSSIAN = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(12)[0])).astype("f4")
WRAPPING = (np.arange(7.5, 360, 15) + 180) % 360 - 180
DESCRIBING = {"long_name": "température", "units": "K", "cell_methods": "time: mean"}


def months(latitudes=GAUSSIAN, longitudes=WRAPPING):
    """Three months on two levels, with bounds, a grid mapping and auxiliary coordinates."""
    lat = np.radians(latitudes.astype(float))
    pattern = 280 + 9 * np.outer(np.cos(lat), np.sin(np.radians(longitudes))) + np.sin(lat)[:, None]
    values = pattern + np.arange(6.0).reshape(3, 2, 1, 1)
    attributes = DESCRIBING | {"standard_name": "air_temperature", "grid_mapping": "crs"}
    time = {"units": "days since 2001-01-01", "calendar": "noleap", "bounds": "time_bnds"}
    north = {"units": "degrees_north", "bounds": "edges"}
    return xarray.Dataset(
        {
            "ta": (("time", "plev", "latitude", "longitude"), values, attributes),
            "time_bnds": (("time", "nv"), [[0.0, 31], [31, 59], [59, 90]]),
            "edges": (("latitude", "nv"), np.add.outer(latitudes, [-1, 1])),
            "crs": ((), np.int32(0), {"grid_mapping_name": "latitude_longitude"}),
        },
        {
            "time": ("time", [15.5, 45, 74.5], time),
            "plev": ("plev", np.int32([850, 500]), {"units": "hPa", "positive": "down"}),
            "latitude": ("latitude", latitudes, north),
            "longitude": ("longitude", longitudes, {"units": "degrees_east"}),
            "month": ("time", ["Jan", "Feb", "March"]),
            "member": np.int32(7),
        },
        {"title": "A test", "comment": "", "geospatial_lat_resolution": np.float32(15)},
    )


def cells(numbers=None):
    mapping = {"grid_mapping_name": "healpix", "healpix_nside": 4, "healpix_order": "nest"}
    numbers = np.arange(192) if numbers is None else numbers
    heights = healpy.pix2vec(4, numbers, nest=True)[2]
    return xarray.Dataset(
        {"z": ("cell", heights, {"grid_mapping": "crs"})},
        {"crs": ((), 0, mapping), "cell": ("cell", numbers, {"standard_name": "healpix_index"})},
    )


def copied(folder, source, **options):
    source.to_netcdf(folder / "in.nc")
    write_signal(read_signal(folder / "in.nc", **options), folder / "out.nc", overwrite=True)
    return xarray.load_dataset(folder / "out.nc")


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT"])
@pytest.mark.parametrize("order", [(...,), ("longitude", "time", "latitude", ...)], ids=str)
def test_a_step_comes_back_as_xarray_selects_it(tmp_path, form, order):
    source = months().transpose(*order)
    source.ta[{"latitude": 3}] = np.nan
    source.to_netcdf(tmp_path / "in.nc", format=form)
    sky = read_signal(tmp_path / "in.nc", select="time=2001-02,level=500")
    write_signal(sky, tmp_path / "out.nc")
    expected = xarray.load_dataset(tmp_path / "in.nc").isel(time=1, plev=1)
    expected.attrs["Conventions"] = "CF-1.9"
    result = xarray.load_dataset(tmp_path / "out.nc")
    xarray.testing.assert_identical(result, expected)
    assert result.latitude.dtype == np.float32


@pytest.mark.parametrize(
    "lines",
    [
        [
            "analysis in.nc c.h5 -N 1",
            "convert c.h5 d.h5 --precision single",
            "synthesis d.h5 out.nc",
        ],
        ["convert in.nc out.nc -B 8"],
        ["denoise in.nc out.nc --noise-sigma 1e-5 -N 1"],
    ],
    ids=lambda lines: lines[-1].split()[0],
)
def test_commands_keep_the_labels(cli, lines):
    months().isel(time=[2], plev=0).to_netcdf("in.nc")
    for line in lines:
        cli(line)
    source = xarray.load_dataset("in.nc")
    result = xarray.load_dataset("out.nc")
    xarray.testing.assert_allclose(result, source, atol=1e-3)
    assert result.ta.attrs == source.ta.attrs


def test_a_depth_has_the_patch_and_the_gaps_but_not_the_standard_name(cli):
    source = months(GAUSSIAN[2:9], WRAPPING[8:17]).isel(time=0, plev=0)
    source.ta[2, 3] = np.nan
    source.to_netcdf("in.nc")
    cli("analysis in.nc c.h5 --mask-gaps -N 1")
    cli("export c.h5 out.nc -j 1")
    depth = xarray.load_dataset("out.nc").ta
    xarray.testing.assert_equal(depth.isnull(), xarray.load_dataset("in.nc").ta.isnull())
    assert "standard_name" not in depth.attrs
    assert depth.long_name == "wavelet coefficients at depth 1 of température"
    assert "map_labels" not in describe_file("c.h5")


def test_an_edited_synthesis_loses_the_standard_name_and_the_packing(tmp_path):
    source = months().isel(time=0, plev=0)
    source.ta.attrs |= {"valid_range": np.int16([-3000, 3000]), "actual_range": [270.0, 290.0]}
    source.ta.encoding = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 280, "_FillValue": -1}
    source.to_netcdf(tmp_path / "in.nc")
    transform = Transform(Wavelets(8, 1))
    coefficients = transform.analysis(read_signal(tmp_path / "in.nc"))
    coefficients.scaling[...] = 0
    band = map_of(transform.synthesis(coefficients, distributed=True), "gauss-legendre")
    write_signal(band, tmp_path / "out.nc")
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert np.array_equal(file["ta"][:].filled(np.nan), band.values[::-1])
        assert file["ta"].long_name == "filtered température"
        assert not {"standard_name", "actual_range", "valid_range"} & set(file["ta"].ncattrs())


def test_another_grid_keeps_only_what_is_still_true(cli):
    months().isel(time=[1], plev=0).to_netcdf("in.nc")
    cli("convert in.nc cells.nc --nside 4 -B 4")
    cli("convert cells.nc out.nc --output-grid cell-centred -B 4")
    result = xarray.load_dataset("out.nc")
    assert result.ta.dims == ("time", "lat", "lon")
    assert set(result.variables) == {
        "ta",
        "time",
        "time_bnds",
        "plev",
        "month",
        "member",
        "lat",
        "lon",
    }
    assert set(result.attrs) == {"title", "comment", "Conventions"}
    expected = months(result.lat.values, result.lon.values).ta[1:2, 0]
    assert np.allclose(result.ta, expected, atol=1e-4)


def test_coordinates_that_were_overruled_are_not_written(tmp_path):
    result = copied(tmp_path, months().isel(time=0, plev=0), first_longitude=0)
    assert result.lon[0] == 0


@pytest.mark.parametrize("numbers", [None, np.arange(40), np.array([90, 3, 191, 4])], ids=str)
def test_nested_cells_come_back_in_their_own_order(tmp_path, numbers):
    result = copied(tmp_path, cells(numbers))
    xarray.testing.assert_equal(result, cells(numbers))
    assert result.crs.indexing_scheme == "nested"
    assert result.crs.healpix_nside.dtype == np.int32
    assert result.Conventions == "CF-1.13"


def test_cells_without_an_index_do_not_claim_to_follow_cf(tmp_path):
    source = cells().drop_vars("cell").assign_attrs(Conventions="CF-1.7")
    result = copied(tmp_path, source)
    xarray.testing.assert_equal(result, source)
    assert "Conventions" not in result.attrs


def test_too_long_a_list_of_cells_gives_the_whole_sky(tmp_path, monkeypatch):
    monkeypatch.setattr(cf_labels, "MOST_MAP_VALUES", 10)
    source = cells(np.arange(100, 150))
    result = copied(tmp_path, source)
    assert result.z.size == 192
    xarray.testing.assert_equal(result.z.dropna("cell").variable, source.z.variable)


def test_a_mesh_of_coordinates_comes_back(tmp_path):
    step = months().ta[0, 0]
    lat, lon = np.meshgrid(step.latitude, step.longitude, indexing="ij")
    axes = ("j", "i")
    source = xarray.Dataset({"t": (axes, step.data)}, {"lat": (axes, lat), "lon": (axes, lon)})
    xarray.testing.assert_equal(copied(tmp_path, source), source)


def test_the_parts_of_a_complex_map_keep_their_names_and_their_order(tmp_path):
    step = months().ta[0, 0].drop_attrs()
    source = xarray.Dataset({"re": step, "im": 2 * step})
    xarray.testing.assert_equal(copied(tmp_path, source, field="re,im"), source)
    values = read_signal(tmp_path / "out.nc").values
    assert np.array_equal(values.imag, 2 * values.real)


@pytest.mark.parametrize("source", [months().isel(time=0, plev=0), cells()], ids=["grid", "cells"])
def test_netcdf4_can_append(tmp_path, source):
    before = copied(tmp_path, source)
    with netCDF4.Dataset(tmp_path / "out.nc", "a") as file:
        file.createVariable("extra", "f4")[...] = 2
        file.history = "appended"
    xarray.testing.assert_equal(xarray.load_dataset(tmp_path / "out.nc"), before.assign(extra=2))


@pytest.mark.parametrize("source", [months().isel(time=0, plev=0), cells()], ids=["grid", "cells"])
def test_cdo_regrids_a_result_as_we_do(cli, source):
    if not shutil.which("cdo"):
        pytest.skip("CDO is not installed")
    source = source.copy()
    if "ta" in source:  # CDO takes any grid mapping but HEALPix's for a projection.
        del source.ta.attrs["grid_mapping"]
    source.to_netcdf("in.nc")
    cli("convert in.nc out.nc")
    cli("convert in.nc ours.nc --output-grid cell-centred -B 6")
    assert run(["cdo", "-s", "remapdis,ours.nc", "out.nc", "theirs.nc"]).returncode == 0
    name = next(iter(source.data_vars))
    ours = xarray.load_dataset("ours.nc")[name].values
    assert np.abs(xarray.load_dataset("theirs.nc")[name].values - ours).max() < 0.1 * np.ptp(ours)


def test_a_range_of_one_time_keeps_its_axis(cli):
    months().to_netcdf("in.nc")
    cli("convert in.nc out.nc --select time=2001-02:2001-02,level=500")
    expected = xarray.load_dataset("in.nc").isel(time=[1], plev=1)
    xarray.testing.assert_equal(xarray.load_dataset("out.nc"), expected)


def test_a_field_on_an_axis_of_names_keeps_the_name_of_its_variable(tmp_path):
    source = months().ta[0, 0].drop_attrs().expand_dims(part=["signal", "noise"]).to_dataset()
    xarray.testing.assert_equal(copied(tmp_path, source, field="noise"), source.sel(part="noise"))


@pytest.mark.parametrize(
    ("of_mean", "of_rest", "is_edited"), [(1, 1, False), (1, 0.5, True), (0, 1, True)]
)
def test_an_edit_is_noticed_beside_a_large_mean(of_mean, of_rest, is_edited):
    source = months().isel(time=0, plev=0).ta
    source += 1e4
    transform = Transform(Wavelets(8, 1))
    coefficients = transform.analysis(source)
    alm = transform.synthesis(coefficients)
    alm[0] *= of_mean
    alm[1:] *= of_rest
    edited = transform.analysis(alm)
    edited.metadata.update(coefficients.metadata)
    labels = transform.synthesis(edited, distributed=True).metadata["map_labels"]
    assert ("filtered" in labels) == is_edited


def test_the_long_form_of_a_grid_mapping_keeps_its_variable(tmp_path):
    source = months().isel(time=0, plev=0)
    link = "wgs84: " + " ".join(source.ta.dims)
    source.ta.attrs["grid_mapping"] = link
    source["wgs84"] = ((), 0, {"grid_mapping_name": "latitude_longitude"})
    source.to_netcdf(tmp_path / "in.nc")
    write_signal(read_signal(tmp_path / "in.nc"), tmp_path / "out.nc")
    result = xarray.load_dataset(tmp_path / "out.nc")
    assert result.ta.grid_mapping == link
    assert result.wgs84.grid_mapping_name == "latitude_longitude"
