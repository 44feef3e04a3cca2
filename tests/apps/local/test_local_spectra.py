"""Local spectra, against healpy's spectra and fields whose relation is known."""

import healpy
import numpy as np
import pytest
import xarray as xr
from oracles import error, random_alm

from s2dw_mpi import S2dwError, S2dwWarning, Wavelets
from s2dw_mpi.apps import local_spectra
from s2dw_mpi.io import read_signal, write_signal
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import map_of

GRID = Grid("equiangular", 48, 96)
AREAS = GRID.areas(slice(None))
THETA, PHI = np.broadcast_arrays(*GRID.angles(slice(None)))
L = np.arange(48)


def white(seed, grid=GRID):
    return map_of(random_alm(48, seed), grid)


def mean(values, where=True):
    weights = np.broadcast_to(AREAS * where, values.shape)
    return np.average(values, weights=weights)


def test_the_power_integrates_to_the_spectrum():
    alm = healpy.almxfl(random_alm(48), 1 / (L + 1.0))
    variances = (2 * L + 1) / (4 * np.pi) * healpy.alm2cl(alm)
    powers = local_spectra(map_of(alm, GRID)).maps["power"]
    for depth, power in powers.items():
        expected = variances @ Wavelets(48).kernel(depth) ** 2
        assert mean(power.values) == pytest.approx(expected, rel=1e-10)
    assert sum(mean(power.values) for power in powers.values()) == pytest.approx(
        variances[1:].sum()
    )


def test_the_power_is_the_gaussian_mean_of_the_squared_band():
    alm = random_alm(16)
    result = local_spectra(alm, width=1.5, grid=Grid.healpix(4))
    assert result.report["depths"][1] == {
        "depth": 1,
        "l_min": 5,
        "l_peak": 8,
        "l_max": 15,
        "wavelength": pytest.approx(2 * np.pi * 6371 / np.sqrt(72)),
    }
    band = healpy.alm2map(healpy.almxfl(alm, Wavelets(16).kernel(1)), 32)
    squares = healpy.map2alm(band**2, 30, iter=5)
    smoothed = healpy.smoothalm(squares, fwhm=1.5 * 2 * np.pi / np.sqrt(72))
    assert error(result.maps["power"][1].values, healpy.alm2map(smoothed, 4)) < 1e-8


@pytest.mark.parametrize("has_gaps", [False, True])
def test_admittance_and_correlation_follow_a_known_relation(has_gaps):
    """The gain is 2 in the north and -1 in the south, and the noise has the first field's power."""
    first = white(1)
    second = first.with_values(np.where(np.pi / 2 > THETA, 2, -1) * first.values + white(2).values)
    kept = (np.cos(PHI) < 0.7) | (not has_gaps)
    maps = local_spectra(first, against=Field(second, mask=kept)).maps
    for gain, region in ((2, THETA < 1.1), (-1, THETA > 2.05)):
        for depth in (0, 1):
            admittance = mean(maps["admittance"][depth].values, region & kept)
            correlation = mean(maps["correlation"][depth].values, region & kept)
            assert admittance == pytest.approx(gain, abs=0.15)
            assert correlation == pytest.approx(gain / np.hypot(gain, 1), abs=0.07)
    assert maps["power"][0].missing == np.count_nonzero(~kept)


def test_fields_on_other_grids_or_as_alm_give_the_admittance_of_each_depth():
    alm = random_alm(48, 3)
    gains = 1 / (1 + L / 10)
    gravity = DistributedAlm.from_array(healpy.almxfl(alm, gains), metadata={"units": "mGal"})
    relief = Field(map_of(alm, GRID), units="km")
    of_alm = local_spectra(relief, against=gravity.resized(64)).maps["admittance"]
    of_map = local_spectra(relief, against=map_of(gravity, Grid.healpix(32))).maps["admittance"]
    for depth in (0, 1, 2):
        weights = (2 * L + 1) * healpy.alm2cl(alm) * Wavelets(48).kernel(depth) ** 2
        expected = np.average(gains, weights=weights)
        assert mean(of_alm[depth].values) == pytest.approx(expected, rel=0.02)
        assert error(of_map[depth].values, of_alm[depth].values) < 1e-8
    assert of_alm[0].metadata["units"] == "mGal/km"


def test_gaps_do_not_lower_the_power_beside_them():
    sky = white(4)
    sky.values += 280 + 200 * np.sin(THETA) ** 2
    kept = np.cos(2 * PHI) * np.sin(THETA) < 0.5
    whole = local_spectra(sky).maps["power"][1].values
    masked = local_spectra(Field(sky, mask=kept)).maps["power"][1].values
    coast = kept & (np.cos(2 * PHI) * np.sin(THETA) > 0.3)
    assert mean(masked, coast) == pytest.approx(mean(whole, coast), rel=0.2)


def test_a_depth_without_power_has_no_admittance():
    smooth = map_of(healpy.almxfl(random_alm(48), L < 8), GRID)
    admittance = local_spectra(smooth, against=white(1)).maps["admittance"]
    assert admittance[0].missing == THETA.size
    assert admittance[3].missing == 0


def test_fields_that_cannot_be_compared_are_refused_and_a_small_patch_gets_a_warning():
    north, south = (Field(white(0), mask=side) for side in (THETA < 0.7, THETA > 2))
    with pytest.raises(S2dwError, match="gaps of both"):
        local_spectra(north, against=south)
    with pytest.raises(S2dwError, match="holds only l < 16"):
        local_spectra(white(0), Wavelets(48), against=random_alm(16))
    with pytest.raises(S2dwError, match="not of one kind"):
        local_spectra(white(0), against=SkyMap(GRID, spin=2))
    with pytest.warns(S2dwWarning, match="span about"):
        local_spectra(north)


def test_the_command_labels_every_step_and_depth(cli):
    grid = Grid("equiangular", 18, 36)
    alm = random_alm(18)
    relief = map_of(alm, grid).values[::-1]
    places = {"time": [1, 2], "lat": np.arange(-85.0, 90, 10), "lon": np.arange(0.0, 360, 10)}
    attributes = {"units": "m", "standard_name": "surface_altitude"}
    source = xr.DataArray([relief, 2 * relief], places, name="relief", attrs=attributes)
    source.to_netcdf("relief.nc")
    write_signal(DistributedAlm.from_array(6 * alm, metadata={"units": "m s-2"}), "gravity.fits")
    cli("local relief.nc local.nc --against gravity.fits -J 2 --radius 3389.5km")
    with xr.open_dataset("local.nc") as result:
        assert result.admittance.dims == ("time", "depth", "lat", "lon")
        assert result.lat.equals(source.lat)
        assert np.allclose(result.admittance * result.time, 6)
        assert np.allclose(result.correlation, 1)
        assert np.allclose(result.power_against.sel(time=2), 9 * result.power.sel(time=2))
        assert result.l_peak[1] == 9
        assert float(result.wavelength[1]) == pytest.approx(2 * np.pi * 3389.5 / np.sqrt(90))
        units = [each.units for each in result.data_vars.values()]
        assert units == ["m^2", "(m s-2)^2", "1", "(m s-2)/m"]
        assert "standard_name" not in result.power.attrs
        gravity = read_signal("gravity.fits")
        wavelets = Wavelets(18, max_depth=2)
        in_memory = local_spectra(source[0], wavelets, against=gravity, radius=3389.5).to_xarray()
        xr.testing.assert_allclose(in_memory, result.isel(time=0))


@pytest.mark.parametrize(("names", "flags"), [("uv", ""), ("ab", "--vector a,b")])
def test_the_command_reads_both_fields_as_vectors(cli, names, flags):
    places = {"lat": np.arange(-80.0, 90, 20), "lon": np.arange(0.0, 360, 20)}
    components = np.random.default_rng(0).normal(size=(2, 9, 18))
    wind = xr.DataArray(components, {"part": list(names)} | places).to_dataset("part")
    wind.to_netcdf("wind.nc")
    (-2 * wind).to_netcdf("current.nc")
    cli(f"local wind.nc local.nc --against current.nc {flags}")
    with xr.open_dataset("local.nc") as result:
        assert np.allclose(result.admittance, -2)
