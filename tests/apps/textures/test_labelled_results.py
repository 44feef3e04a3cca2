"""`scattering`, as a user calls it."""

import healpy
import numpy as np
import pytest
import xarray
from oracles import random_alm

from s2dw_mpi import S2dwError, S2dwWarning, Wavelets, plot
from s2dw_mpi.apps import ScatteringTransform, file_scattering, scattering
from s2dw_mpi.observed import Field, gaussian_alm
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import map_of

B = 8
WAVELETS = Wavelets(B, max_depth=1)
COMPLEX = Wavelets(B, 2, split=np.array([0.8, 0.36, 0.48j]))
NAMES = ("S1", "P00", "C01", "C11")
NORTH = np.arange(192) < 140


def pixels(seed):
    return np.random.default_rng(seed).lognormal(size=192)


def assert_same(first, second, tolerance=1e-12):
    for name in NAMES:
        np.testing.assert_allclose(first[name], second[name], rtol=0, atol=tolerance)


def test_the_layout_of_one_field():
    alm = random_alm(B)
    result = scattering(Field(alm, units="m/s"))
    dataset = result.dataset
    assert dataset["S1"].dims == dataset["P00"].dims == ("depth", "chi")
    assert dataset["C11"].dims == ("depth1", "chi1", "depth2", "chi2", "depth3", "chi3")
    plain = ScatteringTransform(Wavelets(B)).covariances([alm])
    assert_same(dataset, dict(zip(NAMES, map(np.squeeze, plain), strict=True)))
    defined = dataset["C01"].notnull()
    assert (defined == (dataset["l_peak1"] < dataset["l_peak2"])).all()
    assert [dataset[name].units for name in ("S1", "C11")] == ["m/s", "(m/s)^2"]
    row = result.report["depths"][1]
    assert (row["l_min"], row["l_peak"], row["l_max"]) == (3, 4, 7)
    assert row["angular_wavelength"] == pytest.approx(360 / 20**0.5)


@pytest.mark.parametrize("fill", ["dipole", "nearby", "smooth"])
def test_junk_under_any_fields_mask_changes_no_bit(fill):
    def of(junk):
        first, second = (np.where(NORTH, pixels(seed), junk) for seed in range(2))
        return scattering([Field(first, mask=NORTH), second], WAVELETS, fill=fill).dataset

    assert of(0).identical(of(1e20))


def test_a_gaussian_field_has_the_known_values_under_a_mask():
    sky = map_of(gaussian_alm(np.ones(48), 1), Grid.healpix(32))
    field = Field(sky, mask=np.abs(np.cos(sky.grid.theta)) > 0.3)
    wavelets = Wavelets(48, max_depth=1)
    result = scattering(field, wavelets, normalise=True, isotropic=True).dataset
    np.testing.assert_allclose(result["S1"] ** 2, 2 / np.pi, rtol=0.03)
    assert np.abs(result["C01"]).max() < 0.02


def test_a_turn_about_the_pole_leaves_the_isotropic_form():
    alm = DistributedAlm.from_array(random_alm(B))
    turned = alm.copy()
    turned.values *= np.exp(0.37j * alm.m)
    results = [scattering(each, isotropic=True, oversample=8).dataset for each in (alm, turned)]
    assert results[0]["C01"].dims == ("depth1", "depth2", "chi2")
    assert_same(*results, tolerance=1e-3 * float(results[0]["C11"].max()))


def test_polarisation_is_e_and_b():
    e, b = (random_alm(B, seed) * (healpy.Alm.getlm(B - 1)[0] > 1) for seed in range(2))
    q, u = healpy.alm2map_spin([e, b], 8, 2, B - 1)
    with pytest.warns(S2dwWarning, match="`max_depth=2`"):  # Spin 2 has no l = 1.
        result = scattering(SkyMap.from_array(q + 1j * u, spin=2), Wavelets(B))
    with pytest.warns(S2dwWarning, match="`max_depth=2`"):
        expected = scattering({"E": e, "B": b}).dataset
    assert result.dataset["field"].values.tolist() == ["E", "B"]
    assert_same(result.dataset, expected, 1e-9)
    assert np.abs(result.vector).min() > 1e-12  # Nothing is kept of the depth that has only l = 1.


@pytest.mark.parametrize("isotropic", [False, True])
@pytest.mark.parametrize("wavelets", [Wavelets(B), COMPLEX], ids=["real", "complex"])
def test_the_vector_has_each_value_once_under_its_labels(wavelets, isotropic):
    result = scattering([pixels(0), pixels(1)], wavelets, isotropic=isotropic)
    if isotropic and not wavelets.is_real:
        imaginary = result.dataset["P00"].values[..., 1]
        assert np.abs(imaginary).max() < 0.01 * result.dataset["P00"].max()
        imaginary[...] = 0  # It is only the error of the quadrature.
    sizes = np.sort(np.abs(result.vector.values))
    every_size = np.concatenate([np.abs(result.dataset[name].values).ravel() for name in NAMES])
    every_size = np.sort(every_size[every_size > 1e-14])
    assert np.diff(sizes, prepend=0).min() > 1e-14
    assert len(sizes) == np.count_nonzero(np.diff(every_size, prepend=0) > 1e-14)
    for entry in result.vector[:: len(sizes) // 20]:
        variable = result.dataset[entry["entry_statistic"].item()]
        columns = {axis: axis + "1" * (axis in ("field", "depth", "chi")) for axis in variable.dims}
        place = {axis: entry[f"entry_{column}"].item() for axis, column in columns.items()}
        assert variable.sel(place) == entry


def test_normalising_by_a_reference_in_other_units(tmp_path):
    scattering(Field(1000 * pixels(1), units="mK"), WAVELETS).save(tmp_path / "reference.nc")
    field = Field(pixels(0), units="K")
    result = scattering(field, WAVELETS, reference=tmp_path / "reference.nc").dataset
    plain = scattering(field, WAVELETS).dataset
    root = np.sqrt(scattering(pixels(1), WAVELETS).dataset["P00"].values)
    np.testing.assert_allclose(result["S1"], plain["S1"] / root)
    np.testing.assert_allclose(result["C01"], plain["C01"] / np.multiply.outer(root, root))
    np.testing.assert_allclose(result["C11"], plain["C11"] / np.multiply.outer(root, root))
    xarray.testing.assert_identical(result["P00"], plain["P00"])
    with pytest.raises(S2dwError, match="expected all those of"):
        scattering(field, reference=tmp_path / "reference.nc")


def test_what_is_wrong_or_unused_is_said():
    with pytest.raises(S2dwError, match="several fields as a list"):
        scattering(pixels(0), pixels(1))
    with pytest.raises(S2dwError, match="holds only l < 8"):
        scattering(random_alm(B), Wavelets(16))
    with pytest.raises(S2dwError, match="gaps of all the fields"):
        scattering([Field(pixels(0), mask=NORTH), Field(pixels(1), mask=~NORTH)])
    with pytest.warns(S2dwWarning, match="`fill` is unused"):
        scattering(pixels(0), WAVELETS, fill="smooth")


@pytest.mark.slow
@pytest.mark.parametrize("isotropic", [False, True])
def test_the_picture_shows_that_a_field_follows_its_multiple(isotropic):
    result = scattering([pixels(0), -2 * pixels(0)], COMPLEX, isotropic=isotropic)
    panels = [axes for axes in plot.scattering(result).axes if "other fields" in axes.get_title()]
    assert len(panels) == 2
    np.testing.assert_allclose(panels[0].lines[0].get_ydata(), -1)


def test_the_fields_of_a_reference_are_found_by_name():
    reference = scattering({"a": pixels(0), "b": 100 * pixels(1)}, WAVELETS)
    exchanged = {"b": 100 * pixels(1), "a": pixels(0)}
    result = scattering(exchanged, WAVELETS, reference=reference).dataset
    expected = scattering(exchanged, WAVELETS, normalise=True).dataset
    np.testing.assert_allclose(result["S1"], expected["S1"])
    with pytest.raises(S2dwError, match="has the fields a, b; expected b, c"):
        scattering({"b": pixels(0), "c": pixels(1)}, WAVELETS, reference=reference)


def test_skies_are_converted_to_the_first_units_that_are_stated(tmp_path):
    paths = []
    for number, (units, factor) in enumerate([(None, 1), ("K", 1), ("mK", 1000)]):
        paths.append(tmp_path / f"{number}.fits")
        healpy.write_map(paths[-1], factor * pixels(0), column_units=units, dtype=float)
    with pytest.warns(S2dwWarning, match="0.fits states no units, and is taken to be in K"):
        file_scattering(paths, tmp_path / "out.nc", WAVELETS, covariance=False)
    s1 = xarray.load_dataset(tmp_path / "out.nc")["S1"]
    np.testing.assert_allclose(s1[2], s1[0])
    assert s1.attrs["units"] == "K"
