"""Bandpasses in the forms in which instruments publish them."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from s2dw_mpi import S2dwError
from s2dw_mpi.io.signals.bandpasses import read_bandpass

GHZ = np.array([90.0, 100.0, 110.0])
RESPONSE = np.array([0.1, 1.0, 0.5])
BAND = np.column_stack([GHZ, RESPONSE])
LIGHT = 29.9792458  # cm GHz


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("", [GHZ, RESPONSE, RESPONSE / 100]),
        ("response,frequency", [RESPONSE, GHZ]),
        ("transmission,x", [RESPONSE, GHZ]),
        ("index,Freq (GHz),response_error,Response", [[0, 1, 2], GHZ, RESPONSE / 100, RESPONSE]),
        ("freq [MHz],T", [1e3 * GHZ, RESPONSE]),
        ("Hz,weight", [1e9 * GHZ, RESPONSE]),
        ("wavenumber,transmission", [GHZ / LIGHT, RESPONSE]),
        ("wavelength_um,response_dB", [1e4 * LIGHT / GHZ, 10 * np.log10(RESPONSE)]),
    ],
)
def test_a_header_gives_the_columns_and_their_units(tmp_path, header, columns):
    np.savetxt(tmp_path / "band", np.transpose(columns), delimiter=",", header=header, comments="")
    assert read_bandpass(tmp_path / "band") == pytest.approx(BAND)


@pytest.mark.parametrize("array", [BAND, BAND.T])
def test_an_array_may_lie_either_way(tmp_path, array):
    np.save(tmp_path / "band.npy", array)
    assert read_bandpass(tmp_path / "band.npy") == pytest.approx(BAND)


def test_the_frequency_chooses_a_table_of_an_instrument_model(tmp_path):
    """Planck's LFI lists GHz under the name WAVENUMBER, and its HFI lists cm-1."""
    units = [fits.PrimaryHDU()]
    for name, axis, unit in (("030", 0.3 * GHZ, "GHz"), ("F100", GHZ / LIGHT, "cm-1")):
        table = Table({"WAVENUMBER": axis, "TRANSMISSION": RESPONSE}, units={"WAVENUMBER": unit})
        units.append(fits.BinTableHDU(table, name=f"BANDPASS_{name}"))
    path = tmp_path / "model.fits"
    fits.HDUList(units).writeto(path)
    assert read_bandpass(path, 100) == pytest.approx(BAND)
    assert read_bandpass(path, 30) == pytest.approx(BAND * [0.3, 1])
    with pytest.raises(S2dwError, match="BANDPASS_030"):
        read_bandpass(path, 143)


@pytest.mark.parametrize(
    ("text", "message"),
    [("90\n110\n", "one column"), ("wavelength,response\n3,1\n4,1\n", "expected units")],
)
def test_a_table_that_says_too_little_is_refused(tmp_path, text, message):
    (tmp_path / "band").write_text(text)
    with pytest.raises(S2dwError, match=message):
        read_bandpass(tmp_path / "band")
