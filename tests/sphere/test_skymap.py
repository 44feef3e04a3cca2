import healpy
import numpy as np
import pytest
from oracles import error, random_alm

from s2dw_mpi import S2dwError, S2dwWarning, Transform, Wavelets
from s2dw_mpi.errors import MaskedPixelsWarning
from s2dw_mpi.io import write_signal
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.transform import (
    map_of,
    project,
)

NOISE = np.random.default_rng(0).normal(size=768)


@pytest.mark.parametrize("dtype", ["f4", ">f8", "f2", "i2", "c8", ">c16", "g"])
@pytest.mark.parametrize("made", ["assigned", "constructed"])
def test_values_of_any_type_are_held_as_doubles(tmp_path, dtype, made):
    values = (100 * NOISE).astype(dtype)
    sky = SkyMap(Grid.healpix(8), dtype=np.dtype(dtype).type)
    if made == "assigned":
        sky.values = values
    else:
        sky.values[...] = values
    exact = values.real.astype(float)
    write_signal(sky, tmp_path / "a.fits")
    assert error(healpy.read_map(tmp_path / "a.fits"), exact) == 0
    left = exact - healpy.alm2map(healpy.map2alm(exact, 15, iter=20), 8)
    assert project(sky).residual == pytest.approx(np.linalg.norm(left) / np.linalg.norm(exact))


def test_values_of_the_wrong_shape_are_refused():
    with pytest.raises(S2dwError, match="shape"):
        SkyMap(Grid.healpix(8)).values = np.zeros(192)


@pytest.mark.parametrize("gap", [np.nan, np.inf, healpy.UNSEEN, "observed"])
def test_gaps_that_are_made_later_count_as_zero_with_a_warning(gap):
    sky = SkyMap.from_array(NOISE)
    if gap == "observed":
        sky.observed = np.arange(768) >= 5
    else:
        sky.values[:5] = gap
    with pytest.warns(MaskedPixelsWarning, match="5 of 768 pixels"):
        fit = project(sky)
    assert error(fit.alm.values, project(NOISE * (np.arange(768) >= 5)).alm.values) == 0


def test_the_library_warns_and_refuses_as_the_commands_do():
    transform = Transform(Wavelets(16))
    with pytest.raises(S2dwError, match="no valid pixel"):
        transform.analysis_map(np.full(768, np.nan))
    with pytest.warns(MaskedPixelsWarning, match="9 of 768") as caught:
        transform.analysis_map(np.where(np.arange(768) < 9, np.nan, NOISE))
    assert caught[0].filename == __file__
    with pytest.warns(S2dwWarning, match=r"above 2\.6 nside"):
        Transform(Wavelets(21)).analysis_map(NOISE)
    with pytest.warns(S2dwWarning, match="too coarse"):
        map_of(random_alm(16), Grid.healpix(4))


def test_a_mask_on_another_grid():
    grid = Grid.for_band_limit("equiangular", 64)
    north = SkyMap.from_array(np.broadcast_to(grid.theta[:, None] < 1, grid.shape), grid)
    sky = SkyMap.from_array(NOISE).masked(north)
    theta = healpy.pix2ang(8, np.arange(768))[0]
    assert (sky.observed == (theta < 1))[np.abs(theta - 1) > 0.03].all()
    assert error(sky.values, NOISE * sky.observed) == 0
