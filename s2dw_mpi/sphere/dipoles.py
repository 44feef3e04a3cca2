"""The a_lm of a monopole and a dipole, c + (x, y, z) . n."""

import numpy as np

from s2dw_mpi.parallel.ranks import Comm

from .alm import DistributedAlm


def dipole_alm(terms: np.ndarray, band_limit: int, comm: Comm) -> DistributedAlm:
    """`terms` has a row of c, x, y and z for each real part of the signal."""
    c, x, y, z = terms.T
    whole = np.empty((len(terms), 3), complex)
    whole[:, 0] = np.sqrt(4 * np.pi) * c
    whole[:, 1] = np.sqrt(4 * np.pi / 3) * z
    whole[:, 2] = -np.sqrt(2 * np.pi / 3) * (x - 1j * y)
    return DistributedAlm.from_array(whole, comm).resized(band_limit)
