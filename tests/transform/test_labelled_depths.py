"""`Coefficients.to_xarray`, against a harmonic whose coefficients are a multiple of itself."""

import healpy
import numpy as np
import pytest
import xarray

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi.observed import apply_mask, wavelet_mask
from s2dw_mpi.sphere import as_signal

pytestmark = pytest.mark.filterwarnings("ignore::s2dw_mpi.errors.MaskedPixelsWarning")


def harmonic(theta, phi):
    return np.sin(theta) ** 3 * np.cos(theta) * np.cos(3 * phi - 1)  # l = 4


def sea():
    lat = np.arange(-7, 8, 2) * 11.25
    lon = np.arange(-8, 8) * 22.5
    values = harmonic(np.radians(90 - lat), np.radians(lon)[:, None])
    places = {"x": ("x", lon, {"units": "degrees_east"}), "latitude": lat, "depth": 5.0}
    return xarray.DataArray(values, places, ["x", "latitude"], "sst", {"units": "K"})


def test_the_depths_have_the_coordinates_of_their_signal():
    source = sea().assign_coords(time=np.datetime64("2001-02-03"))
    labelled = Transform(Wavelets(8, 1)).analysis(source).to_xarray(radius=1000)
    assert labelled.dims == ("wavelet_depth", "chi", "x", "latitude")
    assert (labelled.name, labelled.units, labelled.depth) == ("sst", "K", 5.0)
    assert labelled.time == source.time
    second = labelled.sel(wavelet_depth=1, chi=0)
    assert (second.l_min, second.l_peak, second.l_max) == (3, 4, 7)
    assert float(second.wavelength) == pytest.approx(2000 * np.pi / np.sqrt(20))
    factor = float(second.max() / source.max())
    assert factor > 0.1
    assert (second - factor * source).shape == source.shape
    np.testing.assert_allclose(second - factor * source, 0, atol=1e-13)


def test_a_lm_keep_the_samples_of_their_finest_depth():
    alm = np.random.default_rng(0).normal(size=36).astype(complex)
    coefficients = Transform(Wavelets(8, 3)).analysis(alm)
    labelled = coefficients.to_xarray([0, 2])
    assert labelled.chi.values.tolist() == [0, 60, 120]
    np.testing.assert_allclose(labelled.sel(depth=0), coefficients[0], atol=1e-13)
    np.testing.assert_allclose(labelled.lat, 90 - np.degrees(coefficients.grid(0).theta))


def test_healpix_cells_have_their_places_and_can_be_read_again():
    theta, phi = healpy.pix2ang(4, np.arange(192))
    labelled = Transform(Wavelets(8, 1)).analysis(harmonic(theta, phi)).to_xarray()
    second = labelled.sel(depth=1, chi=0)
    expected = harmonic(np.radians(90 - second.lat), np.radians(second.lon))
    np.testing.assert_allclose(second, expected * second.max() / expected.max(), atol=1e-10)
    np.testing.assert_array_equal(as_signal(second).values, second)


def test_gaps_and_rejected_samples_are_nan():
    source = sea().where(sea().latitude < 60)
    transform = Transform(Wavelets(8, 1))
    coefficients = transform.analysis(source)
    assert (coefficients.to_xarray().isnull() == source.isnull()).all()
    north = 0 * sea() + (sea().latitude > -30)
    apply_mask(coefficients, wavelet_mask(transform, north, threshold=0.3))
    has_values = coefficients.to_xarray([0]).notnull().all("x").squeeze().values
    kept_rings = coefficients.kept(0)[0].all(axis=1)[::-1]
    assert 0 < has_values.sum() < 7
    np.testing.assert_array_equal(has_values, kept_rings & (sea().latitude < 60))


def test_signals_of_two_parts():
    transform = Transform(Wavelets(8, 1))
    wind = xarray.Dataset({"u": sea(), "v": 0 * sea()})
    assert list(transform.analysis(wind).to_xarray().data_vars) == ["divergent", "rotational"]
    real = transform.analysis(sea()).to_xarray()
    np.testing.assert_allclose(transform.analysis(1j * sea()).to_xarray(), 1j * real, atol=1e-13)
