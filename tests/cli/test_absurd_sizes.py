"""A size that no run could serve is refused before anything large is made."""

import tracemalloc

import numpy as np
import pytest

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import read_beam, read_spectrum
from s2dw_mpi.parallel import resources
from s2dw_mpi.sphere import Grid

SIGNIFICANCE = "significance sky.npy --report r.json"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("analysis sky.npy o.h5 --family curvelets -B 65536", "the signal alone needs 34.4 GB"),
        ("denoise sky.npy o.fits --family curvelets -B 65536", "the signal alone"),
        ("deconvolve sky.npy o.fits --fwhm 60 --family curvelets -B 65536", "the signal alone"),
        ("stats sky.npy o.csv --family curvelets -B 65536", "the signal alone"),
        ("ilc sky.npy sky.npy o.fits --family curvelets -B 65536", "the signal alone"),
        ("continuous sky.npy o.h5 -B 65536", "the signal alone"),
        ("continuous sky.npy o.h5 --wavelet morlet -B 65536", "the signal alone"),
        ("continuous sky.npy o.h5 --per-octave 2000", "--per-octave 2000 over"),
        (f"{SIGNIFICANCE} --wavelet mexican-hat -B 65536", "the signal alone"),
        (f"{SIGNIFICANCE} --wavelet morlet --wavenumber 1e6", "--wavenumber must be at most"),
        (f"{SIGNIFICANCE} --wavelet morlet --wavenumber 500", "--dilation harmonic"),
        ("plan --family curvelets -B 65536", "curvelets for B = 65536 needs"),
    ],
)
def test_an_absurd_size_is_refused_at_once(cli, monkeypatch, line, message):
    monkeypatch.setattr(resources, "memory_pools", lambda: [("node", 4e9)])
    np.save("sky.npy", np.ones(12 * 8**2))
    tracemalloc.start()
    try:
        cli(line, fails=message)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1e8


@pytest.mark.parametrize("read", [read_beam, read_spectrum])
def test_a_table_is_not_read_to_an_absurd_degree(read, tmp_path):
    np.savetxt(tmp_path / "table.txt", [[0, 1], [1, 1], [2, 1]])
    with pytest.raises(S2dwError, match="`band_limit` must be from 1 to"):
        read(tmp_path / "table.txt", 10**12)


@pytest.mark.parametrize("shape", [(10**12, 8), (8, 10**12)])
def test_an_absurd_grid_is_refused(shape):
    with pytest.raises(S2dwError, match="must be from 1 to"):
        Grid("gauss-legendre", *shape)
