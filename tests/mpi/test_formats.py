import numpy as np
import pytest
import xarray
from cases import CASES, FOLDER, assert_right, read
from launching import DATA
from oracles import error

from s2dw_mpi import Coefficients
from s2dw_mpi.io import open_signal, read_signal, write_signal
from s2dw_mpi.sphere import Grid, SkyMap

pytestmark = pytest.mark.mpi


def test_every_kind_of_file_is_read_in_parts(comm):
    for case in CASES:
        if case["kind"] == "signal" and ("settled_by" in case or "message" not in case):
            assert_right(case, read(case, comm, **case.get("settled_by", {})))


@pytest.mark.parametrize(
    ("source", "target", "options"),
    [
        ("car_patch.fits", "a.fits", {}),
        ("car_band.fits", "a.nc", {}),
        ("gmt_gridline.grd", "a.nc", {}),
        ("sparse.hsp", "a.nc", {"nested": True}),
        ("gravity.gfc", "a.txt", {"normalisation": "schmidt"}),
    ],
)
def test_every_kind_of_file_is_written_in_parts(comm, shared_path, source, target, options):
    file = open_signal(FOLDER / source, comm)
    signal = file.load()
    signal.metadata = file.metadata
    write_signal(signal, shared_path / target, **options)
    assert (
        error(read_signal(shared_path / target).values, read_signal(FOLDER / source).values) < 1e-15
    )


@pytest.mark.parametrize("name", ["a.fits", "a.npy", "a.h5", "a.nc"])
@pytest.mark.parametrize("grid", [Grid.healpix(2), Grid.for_band_limit("equiangular", 4)], ids=str)
def test_a_gap_on_one_rank_is_written_as_missing(comm, shared_path, name, grid):
    observed = np.ones(grid.shape, bool)
    observed.flat[-1] = False
    sky = SkyMap.from_array(np.ones(grid.shape), grid, comm)
    sky.observed = observed[sky.rows]
    write_signal(sky, shared_path / name, nested=grid.is_healpix)
    options = {"ordering": "nested"} if grid.is_healpix else {"map_grid": grid.name}
    back = read_signal(shared_path / name, comm, **options)
    assert np.array_equal(back.observed, sky.observed)


def test_matlab_files_in_parts(comm, shared_path):
    whole = Coefficients.load(DATA / "B16_N3_J4_alpha2.s2dw")
    Coefficients.load(DATA / "B16_N3_J4_alpha2.s2dw", comm).save(shared_path / "a.m")
    back = Coefficients.load(shared_path / "a.m", comm)
    for depth in whole.wavelets.depths:
        assert np.array_equal(back[depth], whole[depth][:, back.rows(depth)])


@pytest.mark.parametrize("kind", ["longitude first", "listed cells"])
def test_netcdf_is_written_in_its_own_order(comm, shared_path, kind):
    if kind == "longitude first":
        coordinates = {"lon": np.arange(50.0, 0, -10), "lat": np.arange(-25.0, 0, 10)}
        source = xarray.DataArray(np.arange(15.0).reshape(5, 3), coordinates, name="t")
    else:
        attributes = {"grid_name": "healpix", "level": 1, "indexing_scheme": "nested"}
        coordinates = {"cell_ids": ("cells", [47, 0, 20, 21, 5], attributes)}
        source = xarray.DataArray(np.arange(5.0), coordinates, "cells", name="t")
    if comm.rank == 0:
        source.to_netcdf(shared_path / "in.nc", engine="h5netcdf")
    comm.barrier()
    write_signal(read_signal(shared_path / "in.nc", comm), shared_path / "out.nc")
    result = xarray.load_dataset(shared_path / "out.nc", engine="h5netcdf")
    xarray.testing.assert_equal(result.t, source)
