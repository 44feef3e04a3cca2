"""Cubes, stacks, masks and models of other libraries, through the filter and the local spectra."""

import healpy
import numpy as np
import pyshtools
import pytest
import xarray as xr
from pixell import curvedsky, enmap, utils

from s2dw_mpi import S2dwError, Transform, Wavelets
from s2dw_mpi.apps import BandFilter, band_pass, local_spectra
from s2dw_mpi.errors import AssumptionWarning
from s2dw_mpi.io import open_signal, read_signal
from s2dw_mpi.sphere import SkyMap, radius_in_km
from s2dw_mpi.wavelets import depths_of, s2let_wavelets

BAND = {"l_range": (2, 5)}
PLACES = {"lat": np.arange(-82.5, 90, 15), "lon": np.arange(0, 360, 15.0)}


def noise(**axes):
    shape = [len(values) for values in (axes | PLACES).values()]
    return xr.DataArray(np.random.default_rng(0).normal(size=shape), axes | PLACES, name="t")


def cube(response=None):
    """I, Q and U, made by pixell from a_lm that are multiplied by any response."""
    l, m = healpy.Alm.getlm(7)
    real, imaginary = np.random.default_rng(0).normal(size=(2, 3, len(l)))
    alm = (real + 1j * imaginary * (m > 0)) * (l > 1) * (1 if response is None else response[l])
    shape, wcs = enmap.fullsky_geometry(res=15 * utils.degree)
    return curvedsky.alm2map(alm, enmap.zeros((3, *shape), wcs))


@pytest.mark.filterwarnings("ignore:.*has 3 fields")
def test_q_and_u_are_refused_as_scalars_and_the_advice_works():
    expected = cube(BandFilter(**BAND).response(8))
    with pytest.raises(S2dwError, match=r"`spin=2`.*`field=0`.*axis3=all"):
        band_pass(cube(), **BAND)
    np.testing.assert_allclose(band_pass(cube(), spin=2, **BAND), expected[1:], atol=1e-9)
    np.testing.assert_allclose(band_pass(cube(), field=0, **BAND), expected[0], atol=1e-9)
    with pytest.warns(AssumptionWarning, match="each is taken as a scalar"):
        scalars = band_pass(cube(), select="axis3=all", **BAND)
    assert isinstance(scalars, enmap.ndmap)
    np.testing.assert_allclose(scalars[0], expected[0], atol=1e-9)


@pytest.mark.parametrize("axis", [{"pol": ["I", "Q", "U"]}, {"stokes": [1, 2, 3]}])
@pytest.mark.filterwarnings("ignore::s2dw_mpi.errors.AssumptionWarning")
def test_a_labelled_axis_of_stokes_parameters_is_no_stack(axis):
    source = noise(**axis, time=[1, 2])
    for options in ({}, {"select": "all"}, {"select": dict.fromkeys(axis, "all")}):
        with pytest.raises(S2dwError, match="`spin=2`"):
            band_pass(source, **BAND, **options)
    passed = band_pass(source, spin=2, **BAND)
    last = band_pass((source[1, 1], source[2, 1]), spin=2, **BAND)
    assert passed.shape == source[1:].shape
    np.testing.assert_allclose(passed[:, 1], last, atol=1e-12)


def test_a_mask_without_coordinates_lies_as_the_signal_does():
    source = noise(time=[1, 2])
    kept = (source.lat < 40) | (source.lon > 50)
    expected = band_pass(source.where(kept), **BAND)
    hidden = np.ma.array(np.ones(kept.shape), mask=~kept.values)
    by_name = xr.DataArray(kept.values.T, dims=["lon", "lat"])
    for mask in (hidden, by_name, xr.DataArray(kept.values), read_signal(1.0 * kept)):
        xr.testing.assert_allclose(band_pass(source, mask=mask, **BAND), expected)
    image = cube()[0]
    kept = np.ones(image.shape, bool)
    kept[2, :3] = False
    np.testing.assert_array_equal(np.isfinite(band_pass(image, mask=kept, **BAND)), kept)


def test_steps_may_have_any_labels():
    source = noise(time=[1, 2], level=[5.0, 50.0])
    expected = band_pass(source, **BAND)
    for regroup in (
        lambda array: array.stack(s=["time", "level"]),
        lambda array: array.stack(s=["time", "level"]).isel(s=1),
        lambda array: array.groupby_bins("level", [0, 10, 100]).mean(),
    ):
        xr.testing.assert_allclose(band_pass(regroup(source), **BAND), regroup(expected))
    xr.testing.assert_allclose(band_pass(source, select="time=2", **BAND), expected.sel(time=2))


@pytest.mark.parametrize("axes", [("lon", "time", "lat"), ("time", "lat", "lon")])
def test_local_spectra_take_every_step(axes):
    relief = noise(time=[1, 2]).transpose(*axes)
    gravity = (relief * relief.time).isel(time=[1, 0])
    spectra = local_spectra(relief, against=gravity)
    assert spectra.maps["admittance"][1].dims == axes
    result = spectra.to_xarray()
    np.testing.assert_allclose(result.admittance / result.time, 1)
    last = local_spectra(relief.sel(time=2), against=gravity.sortby("time")).to_xarray()
    np.testing.assert_allclose(last.admittance, 2)
    np.testing.assert_allclose(result.power.sel(time=2), last.power)


def mars():
    coefficients = pyshtools.SHCoeffs.from_random(np.ones(16), seed=1).coeffs
    return pyshtools.SHGravCoeffs.from_array(coefficients, gm=4.28e13, r0=3396e3)


def test_a_model_brings_its_radius():
    model = mars()
    passed = band_pass(model, "2000km,4000km").coeffs
    np.testing.assert_allclose(passed, band_pass(model, "2000km,4000km", radius=3396).coeffs)
    assert not np.allclose(passed, band_pass(model, "2000km,4000km", radius=6371).coeffs)
    expected = 2 * np.pi * 3396 / np.sqrt(8 * 9)
    assert local_spectra(model).report["depths"][1]["wavelength"] == pytest.approx(expected)
    coefficients = Transform(Wavelets(16, 1)).analysis(model)
    for radius in (None, "3396000m"):
        assert coefficients.to_xarray(radius=radius).wavelength[1] == pytest.approx(expected)
    with pytest.raises(S2dwError, match="3396000m"):
        coefficients.to_xarray(radius=model.r0)


@pytest.mark.filterwarnings("ignore::s2dw_mpi.errors.AssumptionWarning")
@pytest.mark.parametrize("kind", ["icgem", "shtools"])
def test_so_does_its_file(kind, tmp_path):
    path = str(tmp_path / "model.txt")
    mars().to_file(path, format=kind, modelname="mars")
    assert radius_in_km(open_signal(path)) == pytest.approx(3396)


def test_a_depth_peaks_where_its_kernel_does():
    peaks = [depth.l_peak for depth in depths_of(Wavelets(4096, 1))]
    assert peaks[:4] == [4095, 2048, 1024, 512]
    assert depths_of(s2let_wavelets(3000, 1))[-2].l_peak == 2048


def test_a_grid_of_pyshtools_knows_its_degrees():
    relief = pyshtools.SHCoeffs.from_random(np.ones(8), seed=1)
    result = local_spectra(relief.expand(), against=(0.1 * relief).expand()).to_xarray()
    assert result.l_max.max() == 7
    np.testing.assert_allclose(result.admittance, 0.1)


def test_a_gap_at_the_seam_is_no_repeated_column():
    values = np.random.default_rng(0).normal(size=(8, 16))
    values[:, [0, -1]] = np.nan
    assert read_signal(values, map_grid="driscoll-healy").grid.shape == (8, 16)
    assert SkyMap.from_array(values, "gauss-legendre").grid.shape == (8, 16)
    extended = np.hstack([values, values[:, :1]])
    with pytest.warns(AssumptionWarning, match="its repeat"):
        assert read_signal(extended, map_grid="driscoll-healy").grid.shape == (8, 16)


def test_a_gdf_has_units_and_a_wmm_has_five_years(tmp_path):
    points = "".join(f"{x} {y} 1.5\n" for y in (90, 0, -90) for x in (0, 90, 180, 270))
    header = "long_lat_unit degree\nunit mgal\nlongitude latitude anomaly\nend_of_head ====\n"
    (tmp_path / "a.gdf").write_text(header + points)
    assert read_signal(tmp_path / "a.gdf").metadata["units"] == "mGal"

    terms = "1 0 -29351.8 0.0 12.0 0.0\n1 1 -1410.8 4545.4 9.7 -21.5\n"
    (tmp_path / "WMM.COF").write_text("2025.0 WMM-2025 11/13/2024\n" + terms)
    for year, is_outside in ((2010, True), (2027.5, False), (2040, True)):
        assumptions = open_signal(tmp_path / "WMM.COF", select={"time": year}).assumptions
        assert any("extrapolated" in text for text in assumptions) == is_outside


def test_a_dataset_of_wind_stress_is_a_vector():
    stress = xr.Dataset({"taux": noise(), "tauy": noise() ** 2})
    xr.testing.assert_allclose(
        band_pass(stress, **BAND), band_pass(stress, vector="taux,tauy", **BAND)
    )
    with pytest.raises(S2dwError, match="`vector="):
        band_pass(stress.rename(taux="first", tauy="second"), **BAND)
