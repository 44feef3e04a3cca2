"""Beams and pixel windows, against HEALPix's tables and healpy."""

import healpy
import numpy as np
import pytest
from astropy.table import Table

from s2dw_mpi import S2dwError, S2dwWarning
from s2dw_mpi.io import read_beam
from s2dw_mpi.observed import Field, Observation, gaussian_beam, pixel_window
from s2dw_mpi.sphere import Grid, SkyMap

# From HEALPix's pixel_window_nNNNN.fits, at l = 1, 2, 3 and 4 times nside.
HEALPIX_WINDOWS = [
    (2, 0, [0.933107, 0.790383, 0.600118, 0.397609]),
    (2, 2, [0.977517, 0.829498, 0.631975, 0.4213]),
    (8, 0, [0.948845, 0.817806, 0.634504, 0.434555]),
    (8, -2, [0.95163, 0.820275, 0.636525, 0.436067]),
    (64, 0, [0.953594, 0.826126, 0.644835, 0.445305]),
    (2048, 0, [0.954267, 0.827319, 0.646307, 0.446796]),
]
FWHM = 900
BEAMS = healpy.gauss_beam(np.radians(FWHM / 60), 15, pol=True)  # [l, T E B TE]


def polarised(values=None):
    values = np.ones(768, complex) if values is None else values
    return SkyMap.from_array(values, Grid.healpix(8), spin=2)


@pytest.mark.parametrize(("nside", "spin", "table"), HEALPIX_WINDOWS)
def test_the_pixel_window_is_healpixs(nside, spin, table):
    window = pixel_window(nside, 4 * nside + 1, spin=spin)
    assert window[nside::nside] == pytest.approx(table, rel=1.2e-4)


def test_a_gaussian_beam_of_spin_2_is_healpys():
    assert gaussian_beam(FWHM, 16, spin=2)[2:] == pytest.approx(BEAMS[2:, 1], rel=1e-12)


@pytest.mark.parametrize("beam", [{"fwhm": FWHM}, {"beam": BEAMS}, {"beam": BEAMS[:, :3]}])
def test_a_field_takes_the_beam_and_window_of_its_spin(beam):
    assert Field(np.ones(768), **beam).transfer(16) == pytest.approx(BEAMS[:, 0])
    field = Field(polarised(), pixel_window=True, **beam)
    assert field.transfer(16)[8] == pytest.approx(BEAMS[8, 1] * 0.95163, rel=1e-4)
    alm = field.alm()
    seen = Observation(**beam).through_beam(alm, None)
    assert seen.values == pytest.approx(alm.filtered(BEAMS[:, 1]).values)


def test_an_array_with_a_column_of_degrees_is_no_beam():
    with pytest.raises(S2dwError, match="no column of l"):
        Field(polarised(), beam=np.column_stack([np.arange(16), BEAMS[:, :3]]))


def test_the_pixel_window_of_a_field_can_be_turned_off():
    field = Field(np.ones(48), pixel_window=True)
    assert Field(field, fwhm=0).transfer(4)[3] < 0.9
    assert Field(field, pixel_window=False).transfer(4)[3] == 1


@pytest.mark.parametrize(
    "names", ["T E B", "TEMPERATURE GRAD CURL", "INT_BEAM POL_BEAM", "bl_TT bl_EE bl_BB bl_TE"]
)
@pytest.mark.parametrize("suffix", ["fits", "csv"])
def test_spin_2_reads_the_column_of_e(tmp_path, names, suffix):
    names = names.split()
    path = tmp_path / f"beam.{suffix}"
    Table(BEAMS[:, : len(names)], names=names).write(path)
    assert read_beam(path, 16, spin=2) == pytest.approx(BEAMS[:, 1])
    assert read_beam(path, 16, spin=2, column=names[0]) == pytest.approx(BEAMS[:, 0])


def test_spin_2_says_what_it_assumes_of_a_table(tmp_path):
    path = tmp_path / "beam.txt"
    np.savetxt(path, BEAMS)
    with pytest.warns(S2dwWarning, match="taken as T, E and B"):
        assert read_beam(path, 16, spin=2) == pytest.approx(BEAMS[:, 1])
    np.savetxt(path, BEAMS[:, :3] * [1, 1, 0.9], header="T E B")
    with pytest.warns(S2dwWarning, match="differ by 10.0%"):
        assert read_beam(path, 16, spin=2) == pytest.approx(BEAMS[:, 1])
    np.savetxt(path, BEAMS[:, :3] * [1, 0.01, 0.01])  # a beam and its errors
    with pytest.warns(S2dwWarning, match="read as column 0"):
        assert read_beam(path, 16, spin=2) == pytest.approx(BEAMS[:, 0])


@pytest.mark.parametrize("flags", [f"--fwhm {FWHM}", "--beam beam.fits"])
def test_deconvolve_undoes_healpys_smoothing_of_q_and_u(cli, flags):
    maps = np.random.default_rng(0).normal(size=(3, 768))
    alms = healpy.map2alm(maps, 15)
    blurred = healpy.alm2map(alms, 8, fwhm=np.radians(FWHM / 60))
    healpy.write_map("in.fits", blurred, dtype=float)
    Table(BEAMS[:, :3], names=["T", "E", "B"]).write("beam.fits")
    cli(f"deconvolve in.fits out.fits --spin 2 --noise-sigma 1e-7 {flags}")
    _, q, u = healpy.alm2map(alms, 8)
    assert healpy.read_map("out.fits", (0, 1)) == pytest.approx(np.array([q, u]), abs=1e-4)
