"""Simulates a sky, analyses and reconstructs it, and draws it. `make demo` runs it on two ranks."""

import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

from s2dw_mpi import Transform, Wavelets, plot
from s2dw_mpi.observed import cmb_spectrum, gaussian_alm

comm, picture = MPI.COMM_WORLD, Path(sys.argv[1]) / "coefficients.png"

sky = gaussian_alm(cmb_spectrum(256), seed=1, comm=comm)
sky.metadata["units"] = "uK"
transform = Transform(Wavelets(band_limit=256, azimuthal_band_limit=3), comm=comm)
coefficients = transform.analysis(sky)
back = transform.synthesis(coefficients)

original = sky.gather()
plot.save(plot.coefficients(coefficients, depths=range(2, 6)), picture, comm, overwrite=True)
if comm.rank == 0:
    error = np.abs(back - original).max() / np.abs(original).max()
    print(f"B = 256 on {comm.size} ranks: reconstruction error {error:.1e} of the largest a_lm")
    print(f"wrote {picture}")
