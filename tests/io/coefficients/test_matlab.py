"""S2DW's Matlab files, against what its Fortran wrote as FITS, and against Octave."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from astropy.io import fits
from launching import DATA, assert_succeeds, run
from oracles import error

REFERENCE = DATA / "B16_N4_J2_alpha2.s2dw"


def images():
    with fits.open(REFERENCE) as units:
        real, imaginary, *depths = (np.array(unit.data) for unit in units[1:])
    return (real + 1j * imaginary).T, depths


def test_octave_runs_what_is_written(cli):
    if not shutil.which("octave-cli"):
        pytest.skip("Octave is not installed")
    Path("out").mkdir()
    cli("convert", REFERENCE, "out/sky.m")
    script = "addpath out; [J, N, B, low, alpha, s, w] = sky; save -v7 a.mat J N B low alpha s w"
    assert_succeeds(run(["octave-cli", "--no-init-file", "--eval", script]))
    found, (scaling, depths) = scipy.io.loadmat("a.mat"), images()
    assert [found[name].item() for name in ("J", "N", "B", "low", "alpha")] == [
        2,
        4,
        16,
        len(scaling),
        2,
    ]
    assert error(found["s"], scaling) < 1e-15
    for theirs, depth in zip(found["w"][0], depths, strict=True):
        assert error(theirs, depth.T) == 0


def test_the_parameters_are_on_the_lines_where_s2dw_looks(cli):
    cli("simulate sky.fits -B 8")
    cli("analysis sky.fits sky.m -N 2 --units", "K'\n); disp(1)")
    lines = Path("sky.m").read_text().splitlines()
    assert all(line.startswith("%") for line in lines[1:19])
    assert lines[19:22] == ["J = 3;", "N = 2;", "B = 8;"]
    assert lines[26:29] == [
        "wcoeff_size_aa(1) = 15;",
        "wcoeff_size_bb(1) = 16;",
        "wcoeff_size_gg(1) = 2;",
    ]
    assert "disp(1)" in cli("info sky.m").out
    cli("analysis sky.fits sky-2.m", fails="must be a letter")
    Path("sky.m").unlink()
    cli("analysis sky.fits sky.m", fails="sky_scoeff.dat exists")
    assert not list(Path().glob("*.partial*"))


@pytest.mark.parametrize(("number", "ending"), [("{:27.19E}", "\n"), ("{!r}", "\r\n")])
def test_what_s2dw_writes_is_read(cli, number, ending):
    scaling, depths = images()
    stated = {
        "J": 2,
        "N": 4,
        "B": 16,
        "bl_scoeff": len(scaling),
        "alpha": "0.20000000000000000000E+01",
    }
    head = "function [J, N, B, bl_scoeff, alpha, scoeff, wcoeff] = sky\n"
    Path("sky.m").write_text(
        head + "".join(f"{name:9} = {value:>27};\n" for name, value in stated.items())
    )
    packed = scaling[np.tril_indices(len(scaling))]
    for name, parts in (("s", [packed.real, packed.imag]), ("w", depths)):
        lines = [number.format(value) for part in parts for value in part.ravel().tolist()]
        Path(f"sky_{name}coeff.dat").write_bytes(
            (ending.join(lines) + ending * (name == "s")).encode()
        )
    cli("synthesis sky.m alm.npy")
    assert error(np.load("alm.npy"), np.load(DATA / f"{REFERENCE.stem}_alm.npy")) < 1e-10

    for changed, message in (
        (lines[:-1], "lines, and its .m"),
        ([*lines[:4000], "x", *lines[4001:]], "line 4001"),
    ):
        Path("sky_wcoeff.dat").write_text("\n".join(changed) + "\n\n")
        cli("synthesis sky.m other.npy", fails=message)
