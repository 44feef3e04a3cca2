import csv

import h5py
import healpy
import numpy as np
import pytest
from astropy.io import fits
from oracles import error, random_alm

from s2dw_mpi import S2dwError
from s2dw_mpi.io import read_beam, read_signal, read_spectrum, write_signal
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap

DESCRIBED = {"units": "K_CMB", "frame": "G"}


def assert_described(signal, name):
    assert name.endswith(".npy") or signal.metadata.items() >= DESCRIBED.items()


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz", "a.npy", "a.h5"])
@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("spin", [0, 2])
def test_healpix_maps(tmp_path, name, nested, spin):
    values = np.random.default_rng(0).normal(size=(2, 192))
    values[:, 3] = healpy.UNSEEN
    sky = SkyMap.from_array(values if spin else values[0], spin=spin, metadata=DESCRIBED)
    write_signal(sky, tmp_path / name, nested=nested)
    told = {"ordering": "nested" if nested else "ring", "spin": spin} if name == "a.npy" else {}
    told |= {"polarisation_convention": "cosmo"} if told and spin else {}
    back = read_signal(tmp_path / name, **told)
    assert (error(back.values, sky.values), back.spin, back.missing) == (0, spin, 1)
    assert_described(back, name)
    if "fits" in name:
        theirs, header = healpy.read_map(tmp_path / name, None, h=True)
        assert error(theirs, values if spin else values[0]) == 0
        assert (dict(header)["TUNIT1"], dict(header)["COORDSYS"]) == ("K_CMB", "G")


@pytest.mark.parametrize("name", ["a.fits", "a.npy", "a.txt", "a.csv", "a.txt.gz"])
@pytest.mark.parametrize(("parts", "spin"), [(None, 0), (2, 0), (2, 2)])
def test_alm(tmp_path, name, parts, spin):
    values = random_alm(11, parts=parts) * 1e-120
    write_signal(DistributedAlm.from_array(values, spin=spin, metadata=DESCRIBED), tmp_path / name)
    back = read_signal(tmp_path / name)
    assert error(back.values, values) == 0
    assert back.spin == spin or name == "a.npy"
    assert_described(back, name)
    if name == "a.fits":
        assert error(healpy.read_alm(tmp_path / name, (1, 2) if parts else 1), values) == 0


@pytest.mark.parametrize("grid", ["equiangular", "s2dw", "mw", "gauss-legendre", "pole-to-pole"])
def test_gridded_maps(tmp_path, grid):
    where = Grid.for_band_limit(grid, 9)
    values = np.random.default_rng(0).normal(size=where.shape)
    sky = SkyMap.from_array(values, where, metadata=DESCRIBED)
    for name in ("a.h5", "a.nc", "a.npy", *["a.fits"] * (grid == "mw")):
        write_signal(sky, tmp_path / name)
        back = read_signal(
            tmp_path / name, map_grid=grid if name == "a.npy" else None, first_longitude=0
        )
        assert (back.grid, error(back.values, values)) == (where, 0)
        assert_described(back, name)
    with h5py.File(tmp_path / "a.h5") as file:
        assert error(file["map"].dims[0][0], where.theta) == 0
    if grid == "mw":
        assert fits.getval(tmp_path / "a.fits", "L", ext=1) == 9
        assert error(fits.getdata(tmp_path / "a.fits")["SIGNAL"], values.ravel()) == 0
    elif grid == "gauss-legendre":
        with pytest.raises(S2dwError, match=r"use \.nc, \.h5 or \.npy"):
            write_signal(sky, tmp_path / "a.fits")


@pytest.mark.parametrize("name", ["a.fits", "a.txt"])
def test_text_in_a_header_stays_text(tmp_path, name):
    units = "K' / x\nEND\n1 0 5 5 \N{MICRO SIGN}" + "long " * 20 + "."
    write_signal(
        DistributedAlm.from_array(random_alm(3), metadata={"units": units}), tmp_path / name
    )
    back = read_signal(tmp_path / name)
    assert error(back.values, random_alm(3)) == 0
    assert back.metadata["units"] in (units, ascii(units)[1:-1].replace("'", r"\x27"))


AWKWARD_TEXTS = [
    "K,=1+1,",
    '=1;@SUM(A1)\t+2|-3 =4 -5","=6',
    "K\r=1\n-2\n1 0 5 5",
    "it's 'K' / \\n &",
    "123",
    "degrees_north",
    "gfc 2 0 1 1",
    "\N{MICRO SIGN}K\N{LINE SEPARATOR}=1",
]


@pytest.mark.parametrize("name", ["a.csv", "a.txt"])
@pytest.mark.parametrize("normalisation", [None, "4pi"])
@pytest.mark.parametrize("text", AWKWARD_TEXTS)
def test_text_in_a_table_makes_no_formula(tmp_path, name, normalisation, text):
    alm = DistributedAlm.from_array(random_alm(3), metadata={"units": text, "frame": text})
    write_signal(alm, tmp_path / name, normalisation=normalisation)
    comments = (tmp_path / name).read_text().splitlines()[: -len(alm.values)]
    for delimiter in ",;\t |":
        for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_NONE):
            for row in csv.reader(comments, delimiter=delimiter, quoting=quoting):
                assert not any(cell.strip(' "').startswith(tuple("=+-@")) for cell in row)
    back = read_signal(tmp_path / name)
    assert (back.metadata["units"], back.metadata["frame"]) == (text, text)
    assert error(back.values, alm.values) < 1e-15


@pytest.mark.parametrize("name", ["a.fits", "a.h5", "a.nc"])
@pytest.mark.parametrize("grid", [Grid.healpix(2), Grid.for_band_limit("equiangular", 4)], ids=str)
def test_text_in_a_maps_header_changes_nothing_else(tmp_path, name, grid):
    values = np.random.default_rng(0).normal(size=grid.shape)
    for text in [*AWKWARD_TEXTS, "lat", "UNIQ", "crs", "cell_ids", "x_bnds", "K\0K"]:
        metadata = {"units": text, "frame": text, "field": text}
        write_signal(
            SkyMap.from_array(values, grid, metadata=metadata), tmp_path / name, overwrite=True
        )
        back = read_signal(tmp_path / name)
        assert (back.grid, error(back.values, values)) == (grid, 0)
        if text.isascii() and text.isprintable() and "'" not in text:
            assert (back.metadata["units"], back.metadata["frame"]) == (text, text)


L = np.arange(8.0)
POWER = np.where(L > 1, 1 / (1 + L) ** 2, 0)
BAND = L * (L + 1) * POWER / (2 * np.pi)


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("l C_l", [L, POWER], {}),
        ("ell Dl_TT", [L[2:], BAND[2:]], {}),
        ("l(l+1)C_l/2pi in uK^2", [L[2:], BAND[2:]], {}),
        ("L EE TT", [L[:1:-1], L[:1:-1], BAND[:1:-1]], {"form": "dl", "column": "TT"}),
        ("", [POWER], {"form": "cl"}),
    ],
)
def test_spectra(tmp_path, header, columns, options):
    np.savetxt(tmp_path / "cl", np.transpose(columns), header=header)
    assert read_spectrum(tmp_path / "cl", 8, **options) == pytest.approx(POWER)


def test_spectra_and_beams_that_need_care(tmp_path):
    np.savetxt(tmp_path / "bare", np.transpose([L[2:], BAND[2:]]))
    with pytest.raises(S2dwError, match="`form='cl'` or `form='dl'`"):
        read_spectrum(tmp_path / "bare", 8)
    with pytest.raises(S2dwError, match="no value for l = 8"):
        read_spectrum(tmp_path / "bare", 9, form="dl")
    assert read_beam(tmp_path / "bare", 4) == pytest.approx([1, 1, *BAND[2:4]])
    healpy.write_cl(tmp_path / "cl.fits", POWER)
    assert read_spectrum(tmp_path / "cl.fits", 8) == pytest.approx(POWER)
    np.save(tmp_path / "white.npy", np.ones(8))
    assert read_spectrum(tmp_path / "white.npy", 5).tolist() == [1] * 5
    (tmp_path / "blank").write_text("l,C_l\n0,\n1,\n2,\n")
    with pytest.raises(S2dwError, match="no column of values"):
        read_spectrum(tmp_path / "blank", 3)
    (tmp_path / "remarks").write_text("l,C_l,note\n0,4,good\n1,5,poor\n")
    assert read_spectrum(tmp_path / "remarks", 2).tolist() == [4, 5]
    (tmp_path / "comma").write_text("l;C_l\n0;0,5\n1;1,5E-1\n2;1.0-100\n")
    assert read_spectrum(tmp_path / "comma", 3).tolist() == [0.5, 0.15, 1e-100]
