"""What the CF conventions, and the custom of models, say of a file's coordinates and times."""

import numpy as np
import pytest
import xarray

from s2dw_mpi import S2dwError
from s2dw_mpi.errors import AssumptionWarning
from s2dw_mpi.io import open_signal, read_signal

LAT = np.arange(75.0, -90, -30)
LON = np.arange(15.0, 360, 30)
VALUES = np.arange(72.0).reshape(6, 12)


@pytest.fixture
def saved(tmp_path):
    def save(dataset, name="a.nc"):
        dataset.to_netcdf(tmp_path / name)
        return tmp_path / name

    return save


def grid(name="z", axes=("lat", "lon"), latitudes=LAT, **attributes):
    values = np.resize(VALUES, (len(latitudes), 12))
    coordinates = dict(zip(axes, (latitudes, LON), strict=True))
    return xarray.Dataset({name: (axes, values, attributes)}, coordinates)


def steps(times, units, bounds=None, **attributes):
    """The value of each map is its index."""
    dataset = 0 * grid() + xarray.DataArray(np.arange(len(times)), dims="time")
    if bounds is not None:
        dataset["time_bound"] = (("time", "d2"), bounds)
        attributes["bounds"] = "time_bound"
    return dataset.assign_coords(time=("time", times, {"units": units, **attributes}))


@pytest.mark.parametrize("axes", [("lat", "lon"), ("y", "x")], ids=str)
@pytest.mark.parametrize(("name", "units"), [("THETA", "degree_C"), ("theta", ""), ("phi", "deg")])
def test_theta_and_phi_can_be_fields(saved, axes, name, units):
    assert np.array_equal(read_signal(saved(grid(name, axes, units=units))).values, VALUES)


def test_theta_and_phi_can_be_fields_together(saved):
    path = saved(grid("theta").assign(phi=2 * grid().z))
    assert np.array_equal(read_signal(path, field="phi").values, 2 * VALUES)


@pytest.mark.parametrize(
    ("axes", "mapping", "message"),
    [
        (("y", "x"), "rotated_latitude_longitude", "rotated grid"),
        (("lat", "lon"), "rotated_latitude_longitude", "rotated grid"),
        (("rlat", "rlon"), "", "rotated grid"),
        (("y", "x"), "polar_stereographic", "projection polar_stereographic"),
    ],
)
def test_axes_that_are_not_geographic_are_refused(saved, axes, mapping, message):
    dataset = grid(axes=axes, grid_mapping="pole")
    dataset["pole"] = ((), 0, {"grid_mapping_name": mapping})
    with pytest.raises(S2dwError, match=message):
        read_signal(saved(dataset))


@pytest.mark.parametrize(("axis", "message"), [("lon", "zonal mean"), ("lat", "meridional mean")])
def test_a_section_is_no_map(saved, axis, message):
    with pytest.raises(S2dwError, match=message):
        read_signal(saved(grid().mean(axis).expand_dims(level=np.arange(6))))


def test_spectral_coefficients_are_refused(saved):
    dataset = xarray.Dataset({"vo": (("n", "c"), np.ones((66, 2)), {"grid_type": "spectral"})})
    with pytest.raises(S2dwError, match="sp2gp"):
        read_signal(saved(dataset))


@pytest.mark.parametrize("attributes", [{"units": "degrees_W"}, {"positive": "west"}], ids=str)
def test_longitudes_that_count_westwards(saved, attributes):
    dataset = grid()
    dataset.lon.attrs = attributes
    dataset.lat.attrs = {"units": "degrees"}
    path = saved(dataset)
    with pytest.warns(AssumptionWarning, match="degrees west.*`first_longitude=15`"):
        assert np.array_equal(read_signal(path).values, VALUES[:, ::-1])
    assert np.array_equal(read_signal(path, first_longitude=15).values, VALUES)


@pytest.mark.parametrize(
    ("rings", "band"), [(32, slice(0, 9)), (94, slice(60, 94)), (640, slice(315, 325))]
)
@pytest.mark.parametrize("decimals", [3, 12])
def test_a_band_of_a_gaussian_grid(saved, rings, band, decimals):
    latitudes = -np.degrees(np.arcsin(np.polynomial.legendre.leggauss(rings)[0]))
    if rings == 640:
        decimals += 2
    sky = read_signal(saved(grid(latitudes=latitudes[band].round(decimals))))
    assert (sky.grid.name, sky.grid.rings) == ("gauss-legendre", rings)
    assert np.array_equal(np.flatnonzero(sky.observed[:, 0]), np.arange(rings)[band])


@pytest.mark.parametrize("rows", [slice(None), slice(70, None), slice(20)], ids=str)
def test_half_cells_at_the_poles(saved, rows):
    latitudes = np.arange(-90.0, 91, 2).clip(-89.5, 89.5)
    sky = read_signal(saved(grid(latitudes=latitudes[rows])))
    assert (sky.grid.name, sky.grid.rings) == ("pole-to-pole", 91)


def test_a_valid_range_that_rejects_everything_is_named(saved):
    (assumption,) = open_signal(saved(grid(valid_range=[200.0, 330.0]))).assumptions
    assert "valid_range" in assumption


CESM = steps([31.0, 59, 90], "days since 2001-01-01", [[0, 31], [31, 59], [59, 90]])
ABSOLUTE = steps([20010115.0, 20010215, 20010228.5], "day as %Y%m%d.%f")


@pytest.mark.parametrize(
    ("dataset", "time", "index"),
    [
        (CESM, "2001-01", 0),
        (CESM, "2001-02", 1),
        (CESM, "2001-03-01", 1),
        (ABSOLUTE, "20010215", 1),
        (ABSOLUTE, "20010228.5", 2),
        (ABSOLUTE, "2001-02-28T12", 2),
        (steps([200112.0, 200201], "month as %Y%m.%f"), "2002", 1),
        (steps([0.0, 1, 14], "months since 2001-1-31"), "2001-02-28", 1),
        (steps([0.0, 1, 14], "months since 2001-1-31"), "14", 2),
        (steps([0.5, 1.5, 492.5], "months since 1960-01-01", calendar="360"), "2001-01-16", 2),
        (steps([0, 1, 2], "years since 1850-07-01", calendar="noleap"), "1851", 1),
        (steps(np.int32([20010215, 20010228]), ""), "20010228", 1),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_time_selects_its_step(saved, dataset, time, index):
    assert (read_signal(saved(dataset), select={"time": time}).values == index).all()


@pytest.mark.parametrize(
    ("dataset", "time"), [(CESM, "2001-04"), (ABSOLUTE, "20010216")], ids=["CESM", "CDO"]
)
def test_a_time_selects_no_other_step(saved, dataset, time):
    with pytest.raises(S2dwError, match="has no time"):
        read_signal(saved(dataset), select={"time": time})


def test_a_range_of_absolute_times(saved):
    file = open_signal(saved(ABSOLUTE), select="time=20010201:20010301")
    assert list(file.steps["time"]) == ["2001-02-15", "2001-02-28T12:00:00"]
