import warnings

import healpy
import numpy as np
import pytest
from astropy.io import fits
from oracles import random_alm

from s2dw_mpi import S2dwWarning
from s2dw_mpi.io import read_beam, read_signal

ALM = random_alm(16)
MAP = healpy.alm2map(ALM, 8)


def stamped(path):
    with fits.open(path) as file:
        file.writeto(path.with_name("stamped.fits"), checksum=True)
    return path.with_name("stamped.fits")


def flip(path, place):
    data = bytearray(path.read_bytes())
    data[place] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("kind", ["map", "alm", "beam"])
def test_damaged_data_get_a_warning(tmp_path, kind):
    write = {"map": healpy.write_map, "alm": healpy.write_alm, "beam": healpy.write_cl}[kind]
    write(str(tmp_path / "a.fits"), {"map": MAP, "alm": ALM, "beam": np.ones(16)}[kind])
    read = (lambda path: read_beam(path, 16)) if kind == "beam" else read_signal
    path = stamped(tmp_path / "a.fits")
    with warnings.catch_warnings(action="error"):
        read(path)
    flip(path, 2 * 2880 + 11)
    with pytest.warns(S2dwWarning, match="fails its DATASUM in HDU 1"):
        read(path)


def test_an_edited_header_gets_one_on_the_command_line(tmp_path, cli):
    healpy.write_map("a.fits", MAP, coord="G")
    path = stamped(tmp_path / "a.fits")
    flip(path, path.read_bytes().index(b"COORDSYS") + 11)
    assert cli("analysis stamped.fits a.h5").err.count("fails its CHECKSUM") == 1
