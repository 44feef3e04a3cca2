"""Objects of xarray, pyshtools and pixell go in as their files do, and come back as they were."""

import subprocess
import sys

import healpy
import numpy as np
import pyshtools
import pytest
import xarray
from pixell import curvedsky, enmap

from s2dw_mpi import S2dwError, S2dwWarning, Transform, Wavelets
from s2dw_mpi.errors import AssumptionWarning
from s2dw_mpi.io import read_signal, write_signal
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap, as_signal
from s2dw_mpi.transform import MapTransform, as_alm, like, map_of, project

pytestmark = pytest.mark.filterwarnings("ignore::s2dw_mpi.errors.MaskedPixelsWarning")


def pattern(theta, phi):
    """It has l < 4, and no symmetry."""
    return np.cos(theta) + np.sin(theta) ** 2 * np.cos(2 * phi - 1) + np.sin(theta) * np.sin(phi)


def labelled(latitudes=None, longitudes=None):
    latitudes = np.arange(-75.0, 90, 30) if latitudes is None else latitudes
    longitudes = np.arange(-165.0, 180, 30) if longitudes is None else longitudes
    values = pattern(np.radians(90 - latitudes)[:, None], np.radians(longitudes))
    places = {"latitude": latitudes, "longitude": longitudes}
    return xarray.DataArray(values, places, name="sst", attrs={"units": "K", "long_name": "Sea"})


def assert_is_pattern(sky):
    expected = np.broadcast_to(pattern(*sky.grid.angles(slice(None))), sky.grid.shape)
    kept = sky._has_data()
    np.testing.assert_allclose(sky.values[kept], expected[kept], atol=1e-12)


def nested_cells(cells):
    mapping = {"grid_mapping_name": "healpix", "refinement_level": 2, "indexing_scheme": "nested"}
    values = pattern(*healpy.pix2ang(4, cells, nest=True))
    places = {"cell": cells, "crs": ((), 0, mapping)}
    return xarray.DataArray(values, places, ["cell"], "t", {"grid_mapping": "crs"})


ARRAYS = {
    "south first": labelled,
    "transposed": lambda: labelled().T,
    "westwards": lambda: labelled()[::-1, ::-1],
    "repeated": lambda: labelled(np.arange(-90.0, 91, 30), np.arange(0.0, 361, 30)),
    "patch": lambda: labelled()[1:4, 2:7],
    "land": lambda: labelled().where(lambda x: x < 1),
    "one time": lambda: labelled().expand_dims(time=[np.datetime64("2001-02-03")]),
    "chosen time": lambda: labelled().assign_coords(time=np.datetime64("2001-02-03"), run="a"),
    "further coordinate": lambda: labelled().assign_coords(area=abs(labelled())),
    "unnamed": lambda: labelled().rename(None),
    "nested": lambda: nested_cells(np.arange(192)),
    "some cells": lambda: nested_cells(np.arange(150, 20, -1)),
}


@pytest.mark.parametrize("kind", ARRAYS)
def test_a_data_array_is_placed_by_its_coordinates_and_comes_back(kind):
    array = ARRAYS[kind]()
    before = array.copy(deep=True)
    sky = as_signal(array)
    assert_is_pattern(sky)
    assert sky.values.size - sky.missing >= array.count() - array.shape[0]
    result = like(sky.with_values(2 * sky.values), array)
    xarray.testing.assert_allclose(result, 2 * array)
    assert (result.name, result.attrs) == (array.name, array.attrs)
    xarray.testing.assert_identical(array, before)


def test_everything_that_takes_a_map_reads_the_coordinates(tmp_path):
    array = labelled()
    array.to_netcdf(tmp_path / "sst.nc")
    sky = read_signal(tmp_path / "sst.nc")
    alm = project(sky).alm
    transform = Transform(Wavelets(6, 1))
    expected = transform.analysis(sky)[1]
    np.testing.assert_allclose(transform.analysis(array)[1], expected, atol=1e-13)
    np.testing.assert_allclose(transform.analysis_map(array, "equiangular")[1], expected)
    np.testing.assert_allclose(transform.analysis_many([array, array.T])[1][1], expected)
    np.testing.assert_allclose(project(array).alm.values, alm.values)
    np.testing.assert_allclose(MapTransform(sky.grid).project(array).alm.values, alm.values)
    np.testing.assert_allclose(as_alm(array, 6).values, alm.values)
    write_signal(array, tmp_path / "copy.nc")
    assert_is_pattern(read_signal(tmp_path / "copy.nc"))
    with pytest.raises(S2dwError, match="is a map"):
        map_of(array, "mw")
    with pytest.warns(S2dwWarning, match="`grid` has no effect"):
        assert_is_pattern(SkyMap.from_array(array, Grid("mw", 6, 12)))


def test_a_mask_and_a_noise_map_are_placed_by_their_own_coordinates():
    array = labelled()
    sigma = (1000 * abs(array)).assign_attrs(units="mK")
    field = Field(array, mask=(array > 0)[::-1].T, noise_map=sigma[:, ::-1])
    whole = as_signal(array).values
    np.testing.assert_array_equal(field.kept, whole > 0)
    np.testing.assert_allclose(field.observation.noise_map.values, abs(whole))


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_time_is_selected_by_its_date(calendar):
    times = xarray.date_range("2001-01-01", periods=3, freq="MS", calendar=calendar)
    series = (labelled() * xarray.DataArray([3, 1, 2], {"time": times})).transpose("longitude", ...)
    sky = read_signal(series, select="time=2001-02")
    assert_is_pattern(sky)
    xarray.testing.assert_allclose(like(sky, series, select="time=2001-02"), series.isel(time=1))
    with pytest.warns(AssumptionWarning, match="first is read.*read_signal"):
        as_signal(series)


def test_a_dataset_remembers_its_field():
    dataset = xarray.Dataset({"other": 3 * labelled(), "sst": labelled()})
    with pytest.raises(S2dwError, match=r"`field`.*read_signal"):
        as_signal(dataset)
    alm = project(read_signal(dataset, field="sst")).alm
    xarray.testing.assert_allclose(like(alm, dataset), dataset.sst)


def test_a_valid_range_holds_until_the_values_are_changed(tmp_path):
    array = labelled().assign_attrs(valid_range=np.array([-300, 300], "i2")) + 280
    array[2, 3:6] = 290  # a flag
    array.encoding = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 280, "_FillValue": -999}
    array.to_netcdf(tmp_path / "packed.nc")
    expected = read_signal(tmp_path / "packed.nc")
    assert expected.missing == 3
    packed = xarray.load_dataarray(tmp_path / "packed.nc", mask_and_scale=False)
    np.testing.assert_allclose(as_signal(packed).values, expected.values)
    opened = xarray.load_dataarray(tmp_path / "packed.nc").assign_attrs(actual_min=277)
    with pytest.warns(AssumptionWarning, match="3 values outside .* taken as gaps"):
        sky = as_signal(opened)
        assert set(like(sky, opened).attrs) == {"units", "long_name"}
    np.testing.assert_array_equal(sky.observed, expected.observed)
    np.testing.assert_allclose(sky.values, expected.values)

    with pytest.warns(AssumptionWarning, match="outside its valid range.*kept"):
        assert not as_signal((opened + 280).assign_attrs(opened.attrs)).missing
    opened -= 3  # This keeps the encoding.
    with pytest.warns(AssumptionWarning, match="outside its valid range.*kept"):
        assert not as_signal(opened).missing


def test_coordinates_that_are_not_understood_are_not_passed_over():
    array = labelled().rename(latitude="down", longitude="across")
    with pytest.warns(AssumptionWarning, match="down and across that are unused"):
        SkyMap.from_array(array, "equiangular")


def harmonics(kind="real"):
    return pyshtools.SHCoeffs.from_random(np.ones(6), kind=kind, seed=1)


def assert_is_expansion(alm, coefficients):
    sky = map_of(alm, Grid("driscoll-healy", 12, 24))
    expected = coefficients.expand(grid="DH2", extend=False).data
    np.testing.assert_allclose(sky.values, expected, atol=1e-11)


@pytest.mark.filterwarnings("ignore:.*expands in two ways")
@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize("phase", [1, -1])
@pytest.mark.parametrize("normalisation", ["4pi", "schmidt", "ortho", "unnorm"])
def test_coefficients_of_pyshtools(kind, phase, normalisation):
    source = harmonics(kind).convert(normalization=normalisation, csphase=phase)
    alm = as_signal(source)
    assert_is_expansion(alm, harmonics(kind))
    result = like(2 * alm.resized(9), source)
    assert (type(result), result.normalization) == (type(source), normalisation)
    assert result.csphase == phase
    np.testing.assert_allclose(result.coeffs, 2 * source.coeffs, atol=1e-12)


@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize("extend", [False, True])
@pytest.mark.parametrize("grid", ["DH1", "DH2", "GLQ"])
def test_grids_of_pyshtools(kind, extend, grid):
    source = harmonics(kind).expand(grid=grid, extend=extend)
    alm = as_alm(source, 6)
    assert_is_expansion(alm, harmonics(kind))
    result = like(alm, source)
    assert type(result) is type(source)
    np.testing.assert_allclose(result.data, source.data, atol=1e-11)


@pytest.mark.filterwarnings("ignore:.*taken as its repeat")
@pytest.mark.parametrize("is_zonal", [False, True])
@pytest.mark.parametrize("grid", ["DH1", "DH2"])
def test_the_bare_array_of_an_extended_grid(grid, is_zonal):
    coefficients = harmonics()
    if is_zonal:
        coefficients.coeffs[:, :, 1:] = 0
    sky = SkyMap.from_array(coefficients.expand(grid=grid).data, "driscoll-healy")
    assert_is_expansion(project(sky, 6).alm, coefficients)


def test_a_cell_centred_array_keeps_every_column_of_a_symmetric_field():
    grid = Grid("cell-centred", 6, 12)
    np.testing.assert_allclose(np.degrees(grid.phi[:2]), [15, 45])
    values = np.sin(grid.theta[:, None]) * np.cos(grid.phi)
    transform = Transform(Wavelets(6, 1))
    with pytest.warns(AssumptionWarning, match="start at longitude 15"):
        coefficients = transform.analysis_map(values, "cell-centred")
    result = transform.synthesis_map(coefficients, "cell-centred")
    np.testing.assert_allclose(result, values, atol=1e-13)


def test_gravity_and_magnetism_of_pyshtools():
    planes = harmonics().coeffs
    gravity = pyshtools.SHGravCoeffs.from_array(planes, gm=4e14, r0=6e6, errors=abs(planes))
    magnetism = pyshtools.SHMagCoeffs.from_array(planes, r0=6e6)
    for source in (gravity, magnetism):
        alm = DistributedAlm.from_array(source)
        series = pyshtools.SHCoeffs.from_array(source.coeffs, normalization=source.normalization)
        assert_is_expansion(alm, series)
        result = like(alm / 2, source)
        assert (type(result), result.r0, result.errors) == (type(source), 6e6, None)
        np.testing.assert_allclose(result.coeffs, source.coeffs / 2, atol=1e-13)
    grids = magnetism.expand()
    for name in ("rad", "theta"):
        sky = read_signal(grids, field=name)
        np.testing.assert_array_equal(like(sky, grids).data[:, :-1], vars(grids)[name].data[:, :-1])


@pytest.mark.parametrize("variant", ["fejer1", "cc"])
def test_maps_of_pixell(variant):
    shape, wcs = enmap.fullsky_geometry(res=np.radians(15), variant=variant)
    rng = np.random.default_rng(0)
    alm = np.array([healpy.map2alm(rng.normal(size=192), lmax=5) for _ in range(3)])
    alm[1:, healpy.Alm.getlm(5)[0] < 2] = 0
    image = curvedsky.alm2map(alm, enmap.zeros((3, *shape), wcs))
    np.testing.assert_allclose(as_alm(image[0], 6).values, alm[0], atol=1e-12)
    with pytest.warns(AssumptionWarning, match="field 1 and field 2"):
        polarisation = as_alm(image, 6, spin=2)
    np.testing.assert_allclose(polarisation.values, alm[1:], atol=1e-12)
    result = like(polarisation, image, field="1,2")
    assert result.wcs.to_header() == wcs.to_header()
    np.testing.assert_allclose(result, image[1:], atol=1e-12)

    patch = image[0, 2:8, 3:11]
    np.testing.assert_allclose(like(as_signal(image[0]), patch), patch)
    masked = Field(image[0], mask=image[0] > 0).sky
    np.testing.assert_array_equal(np.isnan(like(masked, image[0])), image[0] <= 0)
    with pytest.raises(S2dwError, match="CAR"):
        as_signal(enmap.zeros((2, 12)))


@pytest.mark.slow
def test_no_library_is_imported_for_an_array():
    program = (
        "import sys, numpy, s2dw_mpi as s; s.Transform(s.Wavelets(4)).analysis(numpy.ones(48)); "
        "sys.exit(bool({'xarray', 'pixell', 'pyshtools'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
