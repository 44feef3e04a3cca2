"""The filter, against healpy, scipy's harmonics, and ridges whose direction is known."""

import healpy
import numpy as np
import pytest
import xarray as xr
from oracles import error, random_alm
from scipy.special import sph_harm_y

from s2dw_mpi import S2dwError, S2dwWarning
from s2dw_mpi.apps import BandFilter, band_pass
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import map_of

CIRCUMFERENCE = 2 * np.pi * 6371


def kilometres(l):
    return CIRCUMFERENCE / np.sqrt(l * (l + 1))


def places(step=5):
    """Cell centres, south first and from 180 degrees west."""
    lat = np.arange(-90 + step / 2, 90, step)
    lon = np.arange(-180 + step / 2, 180, step)
    return xr.broadcast(xr.DataArray(lat, {"lat": lat}), xr.DataArray(lon, {"lon": lon}))


def harmonic(l, m, step=5):
    lat, lon = places(step)
    return lat.copy(data=sph_harm_y(l, m, np.radians(90 - lat.values), np.radians(lon.values)).real)


@pytest.mark.parametrize(("low", "high"), [(5, 20), (10, 16), (20, 22), (3, 300)])
def test_the_response_is_a_half_at_each_end_however_narrow_the_band(low, high):
    response = BandFilter(wavelengths=f"{kilometres(high)}km,{kilometres(low)}km").response(500)
    assert response[[low, high]] == pytest.approx(0.5)
    assert response.max() > 0.99
    wavelengths = kilometres(np.arange(500).clip(1e-9))
    inside = (wavelengths >= kilometres(high) * 2**0.5) & (wavelengths <= kilometres(low) / 2**0.5)
    outside = (wavelengths <= kilometres(high) / 2**0.5) | (wavelengths >= kilometres(low) * 2**0.5)
    assert np.all(response[inside] == 1) and np.all(response[outside] == 0)


@pytest.mark.parametrize(
    "keywords",
    [
        {"wavelengths": "7600 KM, 1900 km"},
        {"wavelengths": "1900,7600km"},
        {"wavelengths": ("1.9e6m", "7600km")},
        {"wavelengths": f"{1900 * 360 / CIRCUMFERENCE}deg,{7600 * 360 / CIRCUMFERENCE}°"},
        {"wavelengths": "950km,3800km", "radius": 6371 / 2},
        {"wavelengths": "950km,3800km", "radius": "3185500m"},
    ],
)
def test_a_band_has_many_spellings(keywords):
    expected = BandFilter(wavelengths="1900km,7600km").response(40)
    assert error(BandFilter(**keywords).response(40), expected) < 1e-12


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "needs `wavelengths`"),
        ({"wavelengths": "1900km"}, "expected two ends"),
        ({"wavelengths": (1900, 7600)}, "has no unit"),
        ({"wavelengths": "1kg,2kg"}, "expected a unit"),
        ({"wavelengths": "2000km,2000km"}, "are equal"),
        ({"wavelengths": "0km,"}, "open at both ends"),
        ({"wavelengths": "-5km,20km"}, "negative"),
        ({"wavelengths": "nan,20km"}, "no number"),
        ({"wavelengths": "100km,500km"}, "resolves only l < 8"),
        ({"l_range": (3.2, 3.7)}, "no whole degree"),
        ({"l_range": "1km,2km"}, "bare numbers"),
        ({"l_range": (1, 5), "wavelengths": "1km,"}, "only one"),
        ({"wavelengths": "900km,", "radius": 3389500}, "give its unit"),
    ],
)
def test_a_bad_band_is_refused(keywords, message):
    with pytest.raises(S2dwError, match=message):
        band_pass(DistributedAlm(8), **keywords)


def test_each_harmonic_of_a_data_array_gets_its_response():
    field = 280 + harmonic(2, 1) + harmonic(5, 3) + harmonic(10, 10) + harmonic(35, 7)
    band = band_pass(field, l_range=(5, 20))
    xr.testing.assert_allclose(band, harmonic(5, 3) / 2 + harmonic(10, 10), atol=1e-11)
    smooth = band_pass(field, l_range=",5")
    xr.testing.assert_allclose(smooth, 280 + harmonic(2, 1) + harmonic(5, 3) / 2, atol=1e-11)


def test_healpix_and_alm_are_filtered_as_healpy_does():
    alm = random_alm(16)
    expected = healpy.almxfl(alm, BandFilter(l_range=(3, 8)).response(16))
    assert error(band_pass(alm, l_range=(3, 8)), expected) < 1e-14
    with_gaps = DistributedAlm.from_array(alm)
    with_gaps.mask = np.arange(768) > 200
    result = band_pass(with_gaps, l_range=(3, 8))
    assert error(result.values, expected) < 1e-14 and result.mask.values.sum() == 567
    passed = band_pass(healpy.alm2map(alm, 8), l_range=(3, 8))
    assert error(passed, healpy.alm2map(expected, 8)) < 1e-11


@pytest.mark.parametrize("name", ["healpix", "pole-to-pole", "driscoll-healy"])
def test_a_high_pass_keeps_what_the_pixels_hold_above_the_band_limit(name):
    grid = Grid.for_band_limit(name, 16)
    values = 280 + np.random.default_rng(0).normal(size=grid.shape)
    kept = np.cos(grid.angles(slice(None))[0]) + 0 * values < 0.7
    field = Field(SkyMap.from_array(values, grid), mask=kept)
    low = band_pass(field, "6000km,")
    high = band_pass(field, ",6000km")
    assert error((low.values + high.values)[kept], values[kept]) < 1e-12
    assert high.values[kept].std() > 0.9 > 0.4 > low.values[kept].std()


def test_an_edge_above_what_the_grid_resolves_gets_a_warning():
    with pytest.warns(S2dwWarning, match="reaches above l = 35"):
        band_pass(harmonic(10, 3), l_range=(5, 40))


@pytest.mark.parametrize(
    ("name", "band_limit", "l_range", "seed"),
    [
        ("equiangular", 45, (5, 20), 0),
        ("pole-to-pole", 72, (5, 20), 1),
        ("healpix", 64, (10, 30), 2),
        ("gauss-legendre", 32, (3, 9), 3),
    ],
)
def test_the_error_over_a_sea_is_under_a_quarter(name, band_limit, l_range, seed):
    """With 27% land, and a gradient 25 times the band's amplitude."""
    grid = Grid.for_band_limit(name, band_limit)
    l = np.arange(band_limit)
    red = (l > 1) / (l + 1.0) ** 1.5
    relief = map_of(healpy.almxfl(random_alm(band_limit, seed), red), grid).values
    sea = relief < np.quantile(relief, 0.73)
    anomaly = healpy.almxfl(random_alm(band_limit, seed + 50), red)
    sky = map_of(anomaly, grid)
    size = band_pass(sky, l_range=l_range).values.std()
    sky.values += 280 + 25 * np.sqrt(2) * size * np.sin(grid.angles(slice(None))[0]) ** 2
    truth = band_pass(sky, l_range=l_range).values
    sky.values[~sea] = np.nan
    passed = band_pass(sky, l_range=l_range)
    assert np.array_equal(passed.observed, sea)
    areas = sea * grid.areas(slice(None))
    assert np.sum(areas * (passed.values - truth) ** 2) < 0.25**2 * np.sum(areas * truth**2)


def ridges(latitude, azimuth):
    """A packet of waves at longitude 40, and where its middle is. The crests have this azimuth."""
    lat, lon = (np.radians(each) for each in places(4))
    centre = np.radians(latitude)
    east = np.cos(lat) * np.sin(lon - np.radians(40))
    towards = np.cos(lat) * np.cos(lon - np.radians(40))
    north = np.sin(lat) * np.cos(centre) - towards * np.sin(centre)
    up = np.sin(lat) * np.sin(centre) + towards * np.cos(centre)
    across = east * np.cos(np.radians(azimuth)) - north * np.sin(np.radians(azimuth))
    return np.cos(22 * across) * np.exp((up - 1) / 0.4**2), up > np.cos(0.15)


@pytest.mark.parametrize(("latitude", "azimuth"), [(35, 40), (-35, 40), (-20, 120), (0, 0)])
def test_an_orientation_keeps_the_ridges_that_run_that_way(latitude, azimuth):
    wanted, middle = ridges(latitude, azimuth)
    crossing, _ = ridges(latitude, azimuth + 90)
    for rows in (slice(None), slice(None, None, -1)):
        passed = band_pass((wanted + crossing)[rows], l_range=(8, 32), orientation=azimuth)
        assert abs(passed - wanted).where(middle).max() < 0.15


def test_alm_are_oriented_as_their_map_is():
    wanted, _ = ridges(-30, 50)
    both = Field(wanted + ridges(-30, 140)[0])
    of_map = band_pass(both, l_range=(8, 30), orientation=50)
    of_alm = band_pass(both.alm(), l_range=(8, 30), orientation=230)
    assert error(map_of(of_alm, both.grid).values, of_map.values) < 0.05


def months_and_levels():
    scale = xr.DataArray([[1.0, 2], [3, 4], [5, 6]], {"time": [1, 2, 3], "depth": [0, 50]})
    field = (scale * (harmonic(1, 0, 10) + harmonic(6, 2, 10) + harmonic(2, 1, 10))).rename("sst")
    field = field.where(abs(field.lon) > 12 + field.depth / 5).assign_attrs(units="K")
    field[1, 1] = np.nan
    return field.transpose("lon", "time", "lat", "depth")


def test_every_step_is_filtered_as_it_is_alone():
    field = months_and_levels()
    passed = band_pass(field, l_range=(4, 10))
    xr.testing.assert_equal(passed.isnull(), field.isnull())
    assert passed.attrs == {
        "units": "K",
        "long_name": "filtered sst",
        "spatial_filter": "l from 4 to 10",
    }
    for position in ({"time": 0, "depth": 1}, {"time": 2, "depth": 0}):
        xr.testing.assert_allclose(passed[position], band_pass(field[position], l_range=(4, 10)))


def test_a_dataset_stays_one_and_so_does_a_bare_stack():
    source = xr.Dataset({"a": harmonic(2, 1, 20), "b": harmonic(1, 1, 20)}, attrs={"title": "two"})
    passed = band_pass(source, l_range=",4", field="b")
    xr.testing.assert_allclose(passed, source[["b"]])
    assert passed.title == "two"
    with pytest.warns(S2dwWarning, match="each is taken as a scalar"):
        stack = band_pass(np.ones((3, 9, 18)), l_range=",4", map_grid="equiangular")
    np.testing.assert_allclose(stack, np.ones((3, 9, 18)))


def test_a_mask_follows_the_steps_and_the_rows_of_a_data_array():
    field = months_and_levels().sel(depth=0).transpose("time", "lat", "lon")
    ice_free = (field.lat < 80 - 10 * field.time) & (field.lon < 1000)
    ice_free = ice_free.transpose(*field.dims)
    expected = band_pass(field.where(ice_free), l_range=(4, 10))
    for mask in (ice_free.isel(time=[2, 1, 0]), ice_free.values):
        xr.testing.assert_allclose(band_pass(field, l_range=(4, 10), mask=mask), expected)
    fixed = band_pass(field, l_range=(4, 10), mask=ice_free.values[0])
    xr.testing.assert_allclose(fixed[0], expected[0])


def test_a_patch_comes_back_as_a_patch_and_a_small_one_gets_a_warning():
    field = (280 + harmonic(20, 12)).sel(lat=slice(-40, 40), lon=slice(-60, 60))
    passed = band_pass(field, l_range=(12, None))
    assert passed.shape == field.shape
    assert (passed - (field - 280)).std() < 0.25 * field.std()
    with pytest.warns(S2dwWarning, match="span about"):
        band_pass(field, l_range=(2, 10))


def test_a_wind_is_filtered_as_a_vector():
    """A rotation about the x axis has l = 1, though its components jump at the poles."""
    lat, lon = (np.radians(each) for each in places(10))
    rotation = xr.Dataset({"u": -np.sin(lat) * np.cos(lon), "v": np.sin(lon)})
    jets = np.cos(lat) * np.polynomial.Legendre.basis(12).deriv()(np.sin(lat)) / 20
    wind = rotation.assign(u=rotation.u + jets) * xr.DataArray([1.0, 2.0], {"level": [850, 500]})
    smooth = band_pass(wind, l_range=",5")
    xr.testing.assert_allclose(smooth.sel(level=500, drop=True), 2 * rotation, atol=1e-11)
    with pytest.warns(S2dwWarning, match="no known orientation"):
        u, v = band_pass((wind.u, wind.v), l_range="5,", orientation=90)
    assert (u.sel(level=850) - jets).where(abs(lat) < 0.7).std() < 0.1 * jets.std()
    assert abs(v).max() < 1e-10


def test_the_command_filters_every_time_and_level(cli):
    field = months_and_levels()
    field.to_netcdf("sst.nc")
    cli("filter sst.nc out.nc --wavelengths 3800km,9000km")
    with xr.open_dataset("out.nc") as result:
        xr.testing.assert_allclose(result.sst, band_pass(field, "3800km,9000km"))
    cli("filter sst.nc out.txt --l-range 2,5", fails="steps")


def test_a_step_that_the_mask_empties_comes_back_missing(cli):
    field = months_and_levels().sel(depth=0)
    field.to_netcdf("sst.nc")
    (field.notnull() & (field.time != 2)).astype(float).rename("sea").to_netcdf("sea.nc")
    cli("filter sst.nc out.nc --l-range 4,10 --mask sea.nc")
    with xr.open_dataset("out.nc") as result:
        assert result.sst.notnull().any(["lat", "lon"]).values.tolist() == [True, False, True]
