from importlib import import_module

import numpy as np
import pytest
from oracles import error

from s2dw_mpi._kernels.baseline import supported

SIZES = [*range(1, 34), 60, 127, 250, 729, 1023, 1024, 2047, 3125, 4800, 8192]


@pytest.mark.parametrize("variant", [*supported(), "wide"])
def test_rings_match_numpy_in_extended_precision(variant):
    kernels, rng = import_module(f"s2dw_mpi._kernels.{variant}"), np.random.default_rng(0)
    for size in SIZES:
        fft, orders = kernels.RingFFT(kernels.FFT(size)), rng.integers(1, (size + 1) // 2 + 1)
        samples, work = rng.normal(size=(3, 7, size)), np.empty(fft.doubles)
        exact = np.fft.rfft(samples.astype(np.longdouble))[..., :orders]
        spectra = np.empty((3, 7, 2 * orders - 1))
        fft.run(spectra, samples, work, False)
        assert error(np.insert(spectra, 1, 0, axis=2).view(complex), exact) < 2e-15 * size**0.5
        fft.run(spectra, samples, work, True)
        assert error(samples / size, np.fft.irfft(exact, size)) < 3e-15
