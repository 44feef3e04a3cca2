"""A map's gaps are missing in its file, whatever lies under them, and are read back as gaps."""

import h5py
import healpy
import numpy as np
import pytest
import xarray
from astropy.io import fits
from cases import FOLDER

from s2dw_mpi.io import open_signal, read_signal, write_signal
from s2dw_mpi.io.signals.formats import WRITERS
from s2dw_mpi.sphere import Grid, SkyMap

ENDINGS = [writer.endings[0] for writer in WRITERS.values() if writer.write_map] + [".fits.gz"]
JUNK = 777.0


def with_junk_in_gaps(grid, spin):
    rng = np.random.default_rng(0)
    values = rng.normal(size=grid.shape)
    if spin:
        values = values + 1j * rng.normal(size=grid.shape)
    sky = SkyMap.from_array(values, grid, spin=spin)
    sky.observed = rng.random(grid.shape) > 0.3
    sky.values[~sky.observed] = JUNK
    return sky


def stored_numbers(path):
    """Every real number of the map, as another program reads it."""
    if path.suffix == ".npy":
        return np.load(path).view(float).ravel()
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return file["map"][...].view(float).ravel()
    if path.suffix == ".nc":
        with xarray.open_dataset(path) as file:
            return np.ravel([file[name].values for name in file.data_vars if name != "crs"])
    data = fits.getdata(path)
    return np.ravel(data.tolist())


def assert_same_gaps(back, sky):
    assert np.array_equal(back.observed, sky.observed)
    assert np.array_equal(back.values, np.where(sky.observed, sky.values, 0))


def assert_missing(numbers, sky, blank):
    is_blank = np.isnan(numbers) if np.isnan(blank) else numbers == blank
    assert is_blank.sum() == sky.parts * sky.missing
    assert JUNK not in numbers


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("ordering", ["ring", "nested"])
@pytest.mark.parametrize("spin", [0, 2])
def test_healpix(tmp_path, ending, ordering, spin):
    sky = with_junk_in_gaps(Grid.healpix(2), spin)
    path = tmp_path / f"a{ending}"
    write_signal(sky, path, nested=ordering == "nested")
    assert_missing(stored_numbers(path), sky, np.nan if ending == ".nc" else healpy.UNSEEN)
    assert_same_gaps(read_signal(path, ordering=ordering), sky)
    assert (sky.values[~sky.observed] == JUNK).all()


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("name", ["equiangular", "mw", "driscoll-healy"])
@pytest.mark.parametrize("spin", [0, 2])
def test_latitudes_and_longitudes(tmp_path, ending, name, spin):
    sky = with_junk_in_gaps(Grid.for_band_limit(name, 5), spin)
    path = tmp_path / f"a{ending}"
    write_signal(sky, path)
    assert_missing(stored_numbers(path), sky, np.nan)
    assert_same_gaps(read_signal(path, map_grid=name), sky)


@pytest.mark.parametrize("ending", [".fits", ".h5", ".nc"])
@pytest.mark.parametrize("source", ["car_patch.fits", "gmt_gridline.grd"])
def test_patches_and_repeated_longitudes(tmp_path, source, ending):
    file = open_signal(FOLDER / source)
    sky = file.load()
    sky.metadata = file.metadata
    observed = np.random.default_rng(0).random(sky.grid.shape) > 0.3
    sky.observed = observed if sky.observed is None else observed & sky.observed
    sky.values[~sky.observed] = JUNK
    write_signal(sky, tmp_path / f"a{ending}")
    assert JUNK not in stored_numbers(tmp_path / f"a{ending}")
    back = read_signal(tmp_path / f"a{ending}")
    # A map in another format may start at another longitude.
    columns = round((back.grid.phi0 - sky.grid.phi0) / (2 * np.pi) * sky.grid.longitudes)
    assert np.array_equal(np.roll(back.observed, columns, axis=1), sky.observed)
