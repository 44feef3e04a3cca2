"""The fills, on skies from healpy."""

import healpy
import numpy as np
import pytest
from oracles import error, random_alm

from s2dw_mpi.observed import Field, masked_alm
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import map_of, project

FILLS = ["dipole", "nearby", "smooth"]
GRIDS = ["healpix", "equiangular", "mw", "pole-to-pole", "gauss-legendre", "driscoll-healy"]


def directions(grid):
    theta, phi = np.broadcast_arrays(*grid.angles(slice(None)))
    return np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)


def with_spectrum(spectrum, seed):
    return healpy.almxfl(random_alm(len(spectrum), seed), np.sqrt(spectrum))


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize("name", ["healpix", "equiangular"])
def test_a_fill_is_linear_continues_a_dipole_and_leaves_the_data(fill, name):
    grid = Grid.for_band_limit(name, 16)
    x, y, z = directions(grid)
    kept = np.abs(z + 0.3 * x) > 0.25
    first, second = np.random.default_rng(0).normal(size=(2, *grid.shape))
    dipole = 290 + 7 * x - 3 * y + 11 * z

    def filled(values):
        return Field(SkyMap.from_array(values, grid), mask=kept).filled(fill).values

    assert np.array_equal(filled(first)[kept], first[kept])
    expected = 2 * filled(first) - filled(second) + dipole
    assert error(filled(2 * first - second + dipole), expected) < 1e-12


@pytest.mark.parametrize("fill", FILLS)
def test_masked_alm_are_those_of_the_filled_map(fill):
    kept = np.abs(directions(Grid.healpix(8))[2]) > 0.2
    sky = 290 + healpy.alm2map(random_alm(16), 8)
    filled = Field(sky, mask=kept).filled(fill).values
    alm = masked_alm(sky, kept, fill=fill)
    assert error(alm.values, healpy.map2alm(filled, 15, iter=30)) < 1e-11


@pytest.mark.parametrize(
    ("name", "seed"), [("healpix", 10), ("equiangular", 11), ("pole-to-pole", 12)]
)
def test_a_smooth_fill_keeps_a_band_pass_right_over_the_sea(name, seed):
    """With 27% land, and a gradient 25 times the band's rms."""
    grid = Grid.for_band_limit(name, 48)
    l = np.arange(48)
    relief = map_of(with_spectrum((l > 1) / (l + 2.0) ** 3, seed), grid).values
    sea = relief < np.quantile(relief, 0.73)
    band = np.sin(np.pi / 2 * np.log2(l.clip(5, 20) / 5)) ** 2
    anomaly = with_spectrum((l > 1) / (l + 1.0) ** 3, seed + 100)
    truth = map_of(healpy.almxfl(anomaly, band), grid).values
    gradient = 25 * truth.std() * (1 - directions(grid)[2] ** 2)
    sky = SkyMap.from_array(280 + gradient + map_of(anomaly, grid).values, grid)
    areas = sea * grid.areas(slice(None))

    def misfit(fill):
        passed = map_of(masked_alm(sky, sea, 48, fill=fill).filtered(band), grid).values
        return np.sqrt((areas * (passed - truth) ** 2).sum() / (areas * truth**2).sum())

    assert misfit("smooth") < 0.25
    assert misfit("dipole") > 0.8


def test_a_smooth_fill_keeps_a_band_pass_fairly_right_on_a_patch():
    """The patch is 90 by 108 degrees, and the band's longest waves span 70."""
    grid = Grid.for_band_limit("equiangular", 32)
    theta, phi = grid.angles(slice(None))
    patch = (np.abs(theta - 1) < np.radians(45)) & (np.abs(phi - 2) < np.radians(54))
    l = np.arange(32)
    band = np.sin(np.pi / 2 * np.log2(l.clip(5, 20) / 5)) ** 2
    anomaly = with_spectrum((l > 1) / (l + 1.0) ** 3, 3)
    truth = map_of(healpy.almxfl(anomaly, band), grid).values
    sky = map_of(anomaly, grid)
    sky.values += 280 + 25 * truth.std() * np.sin(theta) ** 2
    passed = map_of(masked_alm(sky, patch, fill="smooth").filtered(band), grid).values
    assert (passed - truth)[patch].std() < 0.4 * truth[patch].std()


@pytest.mark.parametrize("fill", FILLS)
def test_maps_are_filled_together_as_they_are_alone(fill):
    grid = Grid.for_band_limit("equiangular", 12)
    kept = directions(grid)[0] < 0.6
    maps = np.random.default_rng(1).normal(size=(3, *grid.shape))
    fields = [Field(SkyMap.from_array(values, grid), mask=kept) for values in maps]
    together = fields[0].filler(fill).many([field.sky for field in fields])
    for field, sky in zip(fields, together, strict=True):
        assert error(sky.values, field.filled(fill).values) < 1e-12


@pytest.mark.parametrize("name", GRIDS)
def test_purifying_and_smooth_filling_converge_with_spin_on_every_grid(name):
    grid = Grid.for_band_limit(name, 12)
    modes = DistributedAlm(12, spin=2)
    modes.values[0] = with_spectrum((np.arange(12) > 1) / (np.arange(12) + 1.0) ** 3, 1)
    sky = map_of(modes, grid)
    kept = np.abs(directions(grid)[2] - 0.3) > 0.15

    def b_power(**fill):
        return np.sum(np.abs(masked_alm(sky, kept, 12, **fill).values[1]) ** 2)

    assert b_power(purify=True) < 1e-3 * b_power()
    assert b_power(fill="smooth") < 0.5 * b_power()


def test_a_map_without_gaps_is_only_projected():
    sky = healpy.alm2map(random_alm(16), 8)
    alm = masked_alm(sky, fill="smooth")
    assert alm.mask is None
    assert np.array_equal(alm.values, project(sky).alm.values)
