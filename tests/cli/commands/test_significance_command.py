"""`significance` gives the library all that its tables hold."""

import json

import healpy
import numpy as np
import pytest

from s2dw_mpi.apps import significance
from s2dw_mpi.cli import main
from s2dw_mpi.observed import Field, Observation, cmb_spectrum, gaussian_alm
from s2dw_mpi.sphere import Grid


# The band limit is 16, and the map holds 24 degrees.
@pytest.mark.parametrize("degrees", [20, 30])
def test_tables_are_read_beyond_the_band_limit(degrees, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spectrum = cmb_spectrum(degrees)
    beam = healpy.gauss_beam(np.radians(10), degrees - 1)
    noise = beam**2
    sky = Observation(fwhm=600).observe(gaussian_alm(cmb_spectrum(24)), Grid.healpix(8)).values
    healpy.write_map("sky.fits", sky, dtype=float)
    for name, table in {"cl": spectrum, "bl": beam, "nl": noise}.items():
        np.savetxt(f"{name}.txt", np.column_stack([np.arange(degrees), table]), header="l C_l")
    words = "significance sky.fits --spectrum cl.txt --beam bl.txt --noise-spectrum nl.txt"
    assert main([*words.split(), "--simulations=19", "--report=out.json", "--report-only"]) == 0

    field = Field(sky, beam=beam, noise_spectrum=noise)
    expected = significance(field, spectrum=spectrum, simulations=19).report["most_surprising"]
    reported = json.loads((tmp_path / "out.json").read_text())["most_surprising"]
    assert reported["null_95"] == pytest.approx(expected["null_95"])
