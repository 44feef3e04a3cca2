"""netCDF, MATLAB and text grids. The inputs are written by netCDF4, xarray, scipy and h5py."""

import h5py
import healpy
import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray
from oracles import error, random_alm

from s2dw_mpi import S2dwError
from s2dw_mpi.errors import AssumptionWarning
from s2dw_mpi.io import open_signal, read_signal, write_signal
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.transform import map_of

LAT, LON = np.arange(-85.0, 90, 10), np.arange(-175.0, 180, 10)


def field(latitudes, longitudes):
    lat, lon = np.radians(latitudes)[:, None], np.radians(longitudes)
    return np.sin(lat) + np.cos(lat) * np.sin(lon + 0.3)


def assert_in_place(sky, count=None, scale=1):
    expected = scale * field(90 - np.degrees(sky.grid.theta), np.degrees(sky.grid.phi))
    observed = np.ones(expected.shape, bool) if sky.observed is None else sky.observed
    assert error(sky.values, expected * observed) < 1e-6
    assert observed.sum() == (count or observed.size)


def array(latitudes=LAT, longitudes=LON):
    return xarray.DataArray(
        field(latitudes, longitudes), {"lat": latitudes, "lon": longitudes}, name="z"
    )


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
@pytest.mark.parametrize(
    ("latitudes", "longitudes", "count"),
    [
        (LAT, LON, None),
        (LAT[::-1], LON[::-1], None),
        (LAT, np.roll(LON, 7), None),
        (np.arange(-90.0, 91, 10), np.arange(360.0, -1, -10), None),
        (LAT[3:-5], LON, 360),
        (np.arange(60.0, 0, -10), np.arange(-40.0, 30, 10), 42),
        (np.arange(-89.95, 90, 0.1).astype("f4"), np.arange(-179.5, 180).astype("f4"), None),
    ],
)
def test_any_arrangement_is_read_and_written_back(tmp_path, form, latitudes, longitudes, count):
    given = array(latitudes, longitudes)
    for stored in (given.T, given):
        stored.to_netcdf(tmp_path / "a.nc", format=form)
        assert_in_place(read_signal(tmp_path / "a.nc"), count)
    file = open_signal(tmp_path / "a.nc")
    sky = file.load()
    sky.metadata = file.metadata
    for name in ("b.nc", "b.h5"):
        write_signal(sky, tmp_path / name)
        assert_in_place(read_signal(tmp_path / name), count)
    with xarray.open_dataset(tmp_path / "b.nc") as back:
        assert error(back.z.values, given.values) < 1e-6
        assert np.allclose(back.lat, latitudes)
        assert np.allclose(np.exp(1j * np.radians(back.lon - longitudes)), 1)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    ("kind", "attributes"),
    [
        ("i2", {"scale_factor": 0.5, "add_offset": 3.0}),
        ("i2", {"scale_factor": 0.5, "valid_range": np.array([-90, 100], "i2")}),
        ("i1", {"_Unsigned": "true", "missing_value": np.int8(-3)}),
        (
            "i2",
            {"_Unsigned": "true", "valid_max": np.int16(-100), "missing_value": np.int16(-32767)},
        ),
        ("f4", {"missing_value": np.array([5, 7, 1e20], "f4"), "valid_max": np.float32(110)}),
        ("f8", {"valid_min": 0.0}),
    ],
)
def test_gaps_and_packing_are_those_of_netcdf4(tmp_path, form, kind, attributes):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=form) as file:
        file.createDimension("t", None)
        for name, values, units in (("row", LAT[::-1], "degree_N"), ("col", LON, "degreesE")):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
            file[name].units = units
        variable = file.createVariable("z", kind, ("t", "row", "col"))
        variable[0, 1:] = np.arange(17 * 36).reshape(17, 36) % 250 - 125
        variable.setncatts(attributes)
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        theirs = file["z"][0]
    sky = read_signal(tmp_path / "a.nc")
    assert (sky.observed == ~theirs.mask).all()
    assert error(sky.values, theirs.filled(0)) < 1e-7


def test_a_range_of_the_unpacked_values(tmp_path):
    packed = array().copy(data=np.arange(648, dtype="i2").reshape(18, 36))
    packed.attrs = {"scale_factor": 0.5, "add_offset": 200.0, "valid_range": [210.0, 500.0]}
    packed.to_netcdf(tmp_path / "a.nc")
    assert read_signal(tmp_path / "a.nc").missing == 20 + 47


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT"])
def test_times_of_any_calendar_levels_and_labels(tmp_path, form):
    times = xarray.date_range("2001-02-29", periods=3, calendar="360_day", use_cftime=True)
    scales = xarray.DataArray(
        np.arange(1.0, 13).reshape(3, 2, 2),
        {"valid_time": times, "plev": [8.5e4, 5e4], "part": ["low", "high"]},
    )
    (scales * array()).transpose("valid_time", "lon", "plev", "lat", "part").to_dataset(
        name="wind"
    ).to_netcdf(tmp_path / "a.nc", format=form)
    assert_in_place(
        read_signal(tmp_path / "a.nc", select={"time": "2001-02-30", "level": 50000}, field="high"),
        scale=8,
    )
    assert_in_place(
        read_signal(tmp_path / "a.nc", select="part=low", select_index="time=-1,plev=0"), scale=9
    )
    assert len(open_signal(tmp_path / "a.nc", field="wind").assumptions) == 3


def test_time_steps_do_not_pass_for_q_and_u(tmp_path):
    array().expand_dims(time=[0.0, 1.0]).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(S2dwError, match="needs two fields"):
        read_signal(tmp_path / "a.nc", spin=2)


def test_healpix_cells(tmp_path):
    ring, path = np.arange(192.0), tmp_path / "a.nc"
    nested = healpy.reorder(ring, r2n=True)
    lon, lat = healpy.pix2ang(4, np.arange(192), nest=True, lonlat=True)
    xarray.Dataset({"t": ("n", nested)}, {"lon": ("n", lon), "lat": ("n", lat)}).to_netcdf(path)
    assert error(read_signal(path).values, ring) == 0

    attributes = {"grid_name": "healpix", "level": 2, "indexing_scheme": "nested"}
    cells = ("cells", np.arange(191, 99, -1), attributes)
    xarray.Dataset({"t": (("cells", "time"), nested[:99:-1, None])}, {"cell_ids": cells}).to_netcdf(
        path
    )
    sky = read_signal(path)
    assert sky.missing == 100
    assert error(sky.values, ring * sky.observed) == 0

    xarray.Dataset({"t": ("cell", nested)}).to_netcdf(path)
    with pytest.warns(AssumptionWarning, match="`ordering='nested'`, which is usual for climate"):
        assert error(read_signal(path).values, nested) == 0

    write_signal(sky, path, overwrite=True, nested=True)
    with xarray.open_dataset(path) as back:
        assert back.crs.healpix_order == "nest"
        assert np.array_equal(back.cell_ids, cells[1])
        assert np.array_equal(back.t, nested[:99:-1, None])
    assert error(read_signal(path).values, sky.values) == 0


@pytest.mark.parametrize("grid", ["healpix", "gauss-legendre", "driscoll-healy"])
def test_polarisation_in_netcdf(tmp_path, grid):
    sky = map_of(DistributedAlm.from_array(random_alm(8, parts=2), spin=2), grid)
    write_signal(sky, tmp_path / "a.nc")
    back = read_signal(tmp_path / "a.nc")
    assert (back.grid, back.spin, error(back.values, sky.values)) == (sky.grid, 2, 0)
    with xarray.open_dataset(tmp_path / "a.nc") as theirs:
        assert error(theirs.U.values, sky.values.imag) == 0


@pytest.mark.parametrize(
    ("header", "order"),
    [("", [0, 1, 2]), ("", [1, 0, 2]), ("height,Latitude (deg),LON", [2, 1, 0])],
)
def test_text_in_any_order_with_gaps(tmp_path, header, order):
    longitudes = np.arange(0.0, 361, 10)
    table = np.stack([*np.meshgrid(longitudes, LAT), field(LAT, longitudes)], axis=-1)
    table[4, 5, 2] = np.nan
    rows = np.random.default_rng(0).permutation(np.delete(table, 7, 0).reshape(-1, 3))
    np.savetxt(tmp_path / "a", rows[:, order], delimiter=",", header=header, comments="")
    assert_in_place(read_signal(tmp_path / "a"), 17 * 36 - 1)
    np.savetxt(tmp_path / "a", rows[[*range(len(rows)), 0]])
    with pytest.raises(S2dwError, match=f"line {len(rows) + 1}: this longitude and latitude"):
        read_signal(tmp_path / "a")


def test_matlab_files(tmp_path):
    path, values = tmp_path / "a.mat", field(LAT, LON)
    lon, lat = np.meshgrid(LON, LAT)
    for variables in (
        {"lat": LAT, "lon": LON, "z": values.T},
        {"LAT": lat, "LON": lon, "z": values},
    ):
        scipy.io.savemat(path, variables | {"note": "text", "n": 3}, do_compression=True)
        assert_in_place(read_signal(path))
    scipy.io.savemat(path, {"alm": random_alm(9)}, oned_as="column")
    assert error(read_signal(path).values, random_alm(9)) == 0
    with h5py.File(path, "w", userblock_size=512) as file:
        file["alm"] = random_alm(9).view([("real", "f8"), ("imag", "f8")])[None]
        file["alm"].attrs["MATLAB_class"] = np.bytes_("double")
    assert error(read_signal(path).values, random_alm(9)) == 0


def test_a_bare_array_with_longitude_first(tmp_path):
    np.save(tmp_path / "a.npy", field(LAT, LON).T)
    options = {"map_grid": "cell-centred", "first_longitude": -175, "south_first": True}
    with pytest.raises(S2dwError, match="`axis_order='lon-lat'`"):
        read_signal(tmp_path / "a.npy", **options)
    assert_in_place(read_signal(tmp_path / "a.npy", axis_order="lon-lat", **options))


@pytest.mark.parametrize("shape", [(10**9, 10**9), (10**12, 18, 36), (12 * 4**20,)])
def test_an_absurd_size_is_refused_at_once(tmp_path, shape):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("z", shape, "f4", chunks=(1,) * len(shape))
        if len(shape) == 2:
            for name in ("lat", "lon"):
                file.create_dataset(name, shape[:1], "f4", chunks=(1,))
    with pytest.raises(S2dwError, match=r"too large|too many|nside must be"):
        read_signal(tmp_path / "a.h5", map_grid="mw")


def test_a_large_residual_is_not_just_blamed_on_the_band_limit(cli):
    sky = map_of(random_alm(8), "healpix").values
    for name, values in (("ring", sky), ("nested", healpy.reorder(sky, r2n=True))):
        write_signal(SkyMap.from_array(values), f"{name}.fits")
        assert ("check --ordering" in cli(f"convert {name}.fits {name}.txt").out) == (
            name == "nested"
        )
