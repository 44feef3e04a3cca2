import os
import warnings

import h5py
import healpy
import numpy as np
import pytest
from astropy.io import fits
from launching import DATA
from oracles import error, random_alm, random_flm

from s2dw_mpi import Coefficients, S2dwError, S2dwWarning, Transform, Wavelets
from s2dw_mpi.io import checksum_of, read_signal, write_signal
from s2dw_mpi.io.containers import columns
from s2dw_mpi.io.signals import loader as sources
from s2dw_mpi.io.storage import mpi_io as shared
from s2dw_mpi.io.storage import rows as stores
from s2dw_mpi.io.storage.mpi_io import ParallelFile
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import project

pytestmark = pytest.mark.mpi


def on_root(comm, function):
    if comm.rank == 0:
        function()
    comm.barrier()


@pytest.mark.parametrize("limit", ["", "200"])
@pytest.mark.parametrize(
    ("grid", "name"),
    [("equiangular", "c.h5"), ("healpix", "c.h5"), ("mw", "a:b.h5"), ("s2dw", "c.s2dw")],
)
def test_any_rank_count_reads_what_any_other_wrote(
    comm, shared_path, monkeypatch, limit, grid, name
):
    """The coarse depths have fewer rings than there are ranks."""
    monkeypatch.setenv("S2DW_MPI_CALL_BYTES", limit)
    monkeypatch.setenv("S2DW_MPI_HINTS", "romio_cb_write=enable, cb_nodes=1")
    alm = random_alm(8, parts=2 if grid == "healpix" else None)
    expected = Transform(Wavelets(8, 2), grid).analysis(alm)
    Transform(Wavelets(8, 2), grid, comm).analysis_to_file(alm, shared_path / name, low_memory=True)
    fewer = comm.Split(comm.rank < 2)
    for readers in (None, fewer, comm):
        loaded = Coefficients.load(shared_path / name, readers)
        assert all(error(loaded[j], expected[j][:, loaded.rows(j)]) < 1e-13 for j in loaded.depths)
    fewer.Free()
    on_root(comm, lambda: expected.save(shared_path / name, overwrite=True))
    assert (
        error(Transform(Wavelets(8, 2), comm=comm).synthesis_from_file(shared_path / name), alm)
        < 1e-11
    )


@pytest.mark.parametrize("collective", [True, False])
def test_both_kinds_of_call_work_under_any_mpi(comm, shared_path, monkeypatch, collective):
    for module in (shared, stores):
        monkeypatch.setattr(module, "collectives_report_errors", lambda: collective)
    result = Transform(Wavelets(8), comm=comm).analysis(random_alm(8))
    result.save(shared_path / "c.h5")
    loaded = Coefficients.load(shared_path / "c.h5", comm)
    assert all(np.array_equal(a, b) for a, b in zip(loaded, result, strict=True))


def test_the_io_path_follows_the_build_of_h5py(comm, shared_path, monkeypatch):
    drivers, raw, opener, entering = [], [], h5py.File, ParallelFile.__enter__
    monkeypatch.setattr(
        h5py, "File", lambda *a, **k: drivers.append(k.get("driver")) or opener(*a, **k)
    )
    monkeypatch.setattr(
        ParallelFile, "__enter__", lambda self: raw.append(self._uses_mpi) or entering(self)
    )
    Transform(Wavelets(8), comm=comm).analysis(random_alm(8)).save(shared_path / "c.h5")
    parallel_build = os.environ.get("EXPECT_PARALLEL_H5PY") == "1" or h5py.get_config().mpi
    assert ("mpio" in drivers) == (parallel_build and comm.size > 1)
    assert any(raw) == (not parallel_build and comm.size > 1)


def test_s2dws_own_file(comm):
    loaded = Coefficients.load(DATA / "B20_N2_J3_alpha1.5.s2dw", comm)
    assert (
        error(
            Transform(loaded.wavelets, comm=comm).synthesis(loaded),
            np.load(DATA / "B20_N2_J3_alpha1.5_alm.npy"),
        )
        < 1e-9
    )


def test_damage_in_one_ranks_rings_is_raised_on_all(comm, shared_path):
    path = shared_path / "c.h5"
    Transform(Wavelets(16), comm=comm).analysis(random_alm(16)).save(path)

    def damage():
        with h5py.File(path, "r+") as file:
            file["depth/1/coefficients"][2, -1, 3] += 1e-9

    on_root(comm, damage)
    with pytest.raises(S2dwError, match="depth 1 fails its checksum"):
        Coefficients.load(path, comm)


@pytest.mark.parametrize(
    "options", [{}, {"nest": True}, {"partial": True}, {"nest": True, "partial": True}]
)
@pytest.mark.filterwarnings("ignore:.*pixels are masked")
def test_healpix_maps_are_read_and_projected_in_slices(comm, shared_path, monkeypatch, options):
    monkeypatch.setattr(columns, "CHUNK", 50)
    monkeypatch.setattr(sources, "CHUNK", 50)
    values = healpy.alm2map(random_alm(16), 8)
    values[100:140] = healpy.UNSEEN
    stored = healpy.reorder(values, r2n=True) if "nest" in options else values
    on_root(
        comm, lambda: healpy.write_map(shared_path / "a.fits.gz", stored, dtype=float, **options)
    )
    sky, whole = read_signal(shared_path / "a.fits.gz", comm), SkyMap.from_array(values)
    assert (error(sky.values, whole.values[sky.rows]), sky.missing) == (0, 40)
    assert (
        error(project(sky, 13).alm.gather(everywhere=True), project(whole, 13).alm.values) < 1e-12
    )


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz", "a.npy", "a.txt", "a.h5"])
def test_what_many_ranks_write_is_what_one_writes(comm, shared_path, name):
    rng, signals = np.random.default_rng(0), []
    if name != "a.h5":
        signals.append(
            (lambda c: DistributedAlm.from_array(random_alm(30, parts=2), c, spin=2), {})
        )
    if name != "a.txt":
        healpix, mw = rng.normal(size=12), rng.normal(size=(3, 10)).view(complex)
        signals.append((lambda c: SkyMap.from_array(healpix, comm=c), {"ordering": "nested"}))
        signals.append((lambda c: SkyMap.from_array(mw, Grid("mw", 3, 5), c), {"map_grid": "mw"}))
    for make, told in signals:
        write_signal(make(comm), shared_path / name, overwrite=True, nested="ordering" in told)
        for readers in (None, comm):
            assert (
                error(read_signal(shared_path / name, readers, **told).values, make(readers).values)
                == 0
            )
        comm.barrier()


def test_other_forms(comm, shared_path):
    south_first = np.random.default_rng(0).normal(size=(5, 9))
    south_first[:, -1] = south_first[:, 0]
    on_root(
        comm,
        lambda: (
            np.save(shared_path / "g.npy", south_first),
            np.save(shared_path / "f.npy", random_flm(21)),
        ),
    )
    told = {"map_grid": "pole-to-pole", "south_first": True, "first_longitude": 0}
    sky = read_signal(shared_path / "g.npy", comm, **told)
    assert error(sky.values, south_first[::-1, :-1][sky.rows]) == 0
    alm = read_signal(shared_path / "f.npy", comm)
    assert error(alm.values, read_signal(shared_path / "f.npy").values[:, alm.indices]) == 0


def test_each_rank_sums_its_share_of_a_fits_file(comm, shared_path):
    path = shared_path / "a.fits"
    if comm.rank == 0:
        table = fits.BinTableHDU.from_columns([fits.Column("T", "D", array=np.arange(3072.0))])
        table.header["ORDERING"] = "RING"
        table.writeto(path, checksum=True)
    comm.barrier()
    with warnings.catch_warnings(action="error"):
        read_signal(path, comm)
        if comm.rank == 0:
            path.write_bytes(path.read_bytes().replace(b"\x40\xa7\xfe", b"\x40\xa7\xff"))
        comm.barrier()
        with pytest.raises(S2dwWarning, match="DATASUM"):
            read_signal(path, comm)


@pytest.mark.parametrize(("grid", "parts"), [("equiangular", None), ("healpix", 2)])
def test_single_precision_on_any_rank_count(comm, shared_path, monkeypatch, grid, parts):
    monkeypatch.setenv("S2DW_MPI_CALL_BYTES", "200")
    exact = Transform(Wavelets(8, 2), grid, comm).analysis(random_alm(8, parts=parts))
    exact.save(shared_path / "c.h5", precision="single")
    alone = Coefficients.load(shared_path / "c.h5")
    together = Coefficients.load(shared_path / "c.h5", comm)
    for depth, values in exact.items():
        rounded = values.astype(np.complex64)
        assert np.array_equal(together[depth], rounded)
        assert np.array_equal(alone[depth][:, exact.rows(depth)], rounded)

    if comm.rank == comm.size - 1:
        exact[0][...] = 1e39
    with pytest.raises(S2dwError, match="single precision ends at"):
        exact.save(shared_path / "d.h5", precision="single")


def test_a_checksum_does_not_depend_on_the_ranks(comm):
    values = np.random.default_rng(0).normal(size=48)
    values[:3] = np.nan
    for kind, array in ((SkyMap, values), (DistributedAlm, random_alm(9))):
        assert checksum_of(kind.from_array(array, comm=comm)) == checksum_of(kind.from_array(array))
