"""CAR against pixell, and sparse HEALPix maps against healsparse and healpy."""

import healpy
import healsparse
import numpy as np
import pytest
from astropy.io import fits
from oracles import error, random_alm
from pixell import curvedsky, enmap

from s2dw_mpi import S2dwError
from s2dw_mpi.errors import AssumptionWarning
from s2dw_mpi.io import read_signal, write_signal
from s2dw_mpi.io.containers import columns
from s2dw_mpi.io.signals import loader
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.transform import project

ALM = random_alm(12, parts=3) * (np.triu_indices(12)[1] > 1)


def car(variant="fejer1"):
    shape, wcs = enmap.fullsky_geometry(res=np.radians(10), variant=variant)
    return curvedsky.alm2map(ALM, enmap.zeros((3, *shape), wcs))


@pytest.mark.parametrize("variant", ["fejer1", "CC"])
@pytest.mark.parametrize(("up", "across"), [(1, 1), (-1, 1), (1, -1)])
def test_car_in_either_direction(cli, variant, up, across):
    theirs = car(variant)[:, ::up, ::across]
    enmap.write_map("a.fits", theirs, extra={"POLCCONV": "COSMO", "BUNIT": "uK"})
    assert error(project(read_signal("a.fits", field=0), 12).alm.values, ALM[0]) < 1e-12
    cli("analysis a.fits a.h5 --spin 2 --field 1,2")
    cli("synthesis a.h5 b.fits")
    back = enmap.read_map("b.fits")
    assert error(back, theirs[1:]) < 1e-12
    assert error(back.posmap(), theirs.posmap()) < 1e-12
    sky = read_signal("b.fits")
    assert (sky.spin, sky.metadata["units"], sky.metadata["frame"]) == (2, "uK", "C")
    assert error(project(sky, 12).alm.values, ALM[1:]) < 1e-12


@pytest.mark.parametrize("grid", ["cell-centred", "pole-to-pole", "equiangular"])
def test_pixell_reads_a_map_that_did_not_come_from_it(cli, grid):
    np.save("a.npy", ALM[0])
    cli(f"convert a.npy a.fits --output-grid {grid}")
    theirs = enmap.read_map("a.fits")
    assert error(curvedsky.alm2map_pos(ALM[0], theirs.posmap()), theirs) < 1e-9


def test_a_compressed_patch_comes_back_as_that_patch(cli):
    patch = car()[0, 3:11, 5:20]
    image = fits.CompImageHDU(
        np.array(patch), patch.wcs.to_header(), compression_type="GZIP_2", quantize_level=0
    )
    image.writeto("a.fits")
    assert read_signal("a.fits").missing == 18 * 36 - patch.size
    cli("convert a.fits b.fits")
    back = enmap.read_map("b.fits")
    assert error(back, patch) == 0
    assert error(back.posmap(), patch.posmap()) < 1e-12


def test_a_stokes_axis_is_the_iaus_unless_it_says_otherwise(tmp_path):
    path = str(tmp_path / "a.fits")
    enmap.write_map(path, car() * np.array([1, 1, -1])[:, None, None], extra={"CTYPE3": "STOKES"})
    with pytest.warns(AssumptionWarning, match="U changes sign"):
        assert error(project(read_signal(path, spin=2), 12).alm.values, ALM[1:]) < 1e-12


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"CRVAL2": 20.0}, "tilted"),
        ({"PC1_2": 0.1}, "tilted"),
        ({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}, "reproject"),
        ({"CDELT1": -7.0}, "divide 360"),
        ({"CRPIX2": 9.2}, "latitudes are not"),
        ({"CDELT1": 1e-9, "CDELT2": 1e-9}, "regrid"),
    ],
)
def test_an_image_that_is_on_no_grid_is_refused(tmp_path, cards, message):
    fits.writeto(
        tmp_path / "a.fits", np.array(car()[0]), fits.Header(dict(car().wcs.to_header()) | cards)
    )
    with pytest.raises(S2dwError, match=message):
        read_signal(tmp_path / "a.fits")


def test_iau_in_two_files_is_written_as_cosmo(cli):
    q, u = healpy.alm2map(ALM, 8)[1:]
    u[:5] = healpy.UNSEEN
    healpy.write_map("q.fits", q, dtype=float)
    healpy.write_map(
        "u.fits",
        healpy.reorder(u, r2n=True),
        nest=True,
        dtype=float,
        extra_header=[("POLCCONV", "IAU")],
    )
    assert not cli("convert q.fits both.fits --second-input u.fits --spin 2").err
    maps, header = healpy.read_map("both.fits", (0, 1), h=True)
    assert dict(header)["POLCCONV"] == "COSMO"
    assert error(maps[:, 5:], [q[5:], -u[5:]]) == 0
    assert (maps[:, :5] == healpy.UNSEEN).all()


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(columns, "CHUNK", 100)
    monkeypatch.setattr(loader, "CHUNK", 100)


@pytest.mark.parametrize("kind", ["f4", "i4", "i8", "bool", "bits", "records"])
def test_healsparse(tmp_path, small_chunks, kind):
    pixels = np.random.default_rng(0).choice(np.r_[2000:2300, 100:400], 300, replace=False)
    values = (
        np.ones(300, bool) if kind[0] == "b" else (pixels + 1).astype(kind.replace("records", "f8"))
    )
    if kind == "records":
        rows = np.rec.fromarrays([np.ones(300), values], names="weight,depth")
        theirs = healsparse.HealSparseMap.make_empty(2, 16, rows.dtype, primary="weight")
        theirs[pixels] = rows
    else:
        theirs = healsparse.HealSparseMap.make_empty(2, 16, values.dtype, bit_packed=kind == "bits")
        theirs[pixels] = values
    theirs.write(str(tmp_path / "a.hsp"))
    sky = read_signal(tmp_path / "a.hsp", field="depth" if kind == "records" else None)
    assert sky.missing == 3072 - 300
    assert error(sky.values[healpy.nest2ring(16, pixels)], 1.0 * values) == 0


def table(path, header, **arrays):
    rows = np.rec.fromarrays(list(arrays.values()), names=list(arrays))
    fits.BinTableHDU(rows, fits.Header(header)).writeto(path, overwrite=True)
    return path


def test_multi_order_maps(tmp_path, small_chunks):
    uniq, path = [4 + 11, 4 * 64 + 5, 4 * 4 + 2], tmp_path / "a.fits"
    expected = np.zeros(768)
    expected[704:], expected[5], expected[32:48] = 64, 2, 16
    table(path, {"ORDERING": "NUNIQ"}, UNIQ=uniq, PROB=[64.0, 2, 16])
    with pytest.warns(AssumptionWarning, match="`coarse_pixels="):
        assert error(read_signal(path).values, healpy.reorder(expected, n2r=True)) == 0
    assert read_signal(path, coarse_pixels="total").values.sum() == 82
    assert read_signal(table(path, {}, UNIQ=uniq)).values.sum() == 81
    for uniq, message in (([4, 16], "more than once"), ([4, 2**60], "UNIQ")):
        with pytest.raises(S2dwError, match=message):
            read_signal(table(path, {}, UNIQ=uniq))


def test_a_sparse_table_of_several_channels(tmp_path):
    header = {"NSIDE": 2, "ORDERING": "RING", "INDXSCHM": "SPARSE"}
    path = table(tmp_path / "a.fits", header, PIX=[3, 3, 7], CHANNEL=[0, 1, 1], VALUE=[1.0, 2, 3])
    sky = read_signal(path, select="channel=1")
    assert (sky.values[[3, 7]].tolist(), sky.values.sum(), sky.missing) == ([2, 3], 5, 0)
    with pytest.warns(AssumptionWarning, match="2 steps of channel"):
        assert read_signal(path).values.sum() == 1


@pytest.mark.parametrize(("size", "mmax"), [(16, 6), (40, 2), (25, 11), (300, 17)])
def test_alm_with_a_low_mmax(tmp_path, size, mmax):
    m, l = np.triu_indices(size)
    alm = random_alm(size) * (l > 1) * (m <= mmax)
    np.save(tmp_path / "a.npy", alm[m <= mmax])
    with pytest.warns(AssumptionWarning, match=f"lmax = {size - 1} and mmax = {mmax}"):
        assert error(read_signal(tmp_path / "a.npy").values, alm) == 0


def test_a_healpix_array_does_not_say_its_ordering(tmp_path):
    write_signal(SkyMap.from_array(np.arange(48.0)), tmp_path / "a.npy")
    with pytest.warns(AssumptionWarning, match="taken as RING"):
        assert read_signal(tmp_path / "a.npy").values[5] == 5
