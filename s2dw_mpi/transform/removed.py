"""The monopole and dipole that were taken out of a masked map, which synthesis puts back.

They travel in the metadata as text, which every format of coefficient file can hold.
"""

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import DistributedAlm

KEY = "removed_monopole_and_dipole"


def put_back(alm: DistributedAlm) -> DistributedAlm:
    """The text has c, x, y and z of c + (x, y, z) . n for each part of the signal."""
    if KEY not in alm.metadata:
        return alm
    alm.metadata = dict(alm.metadata)
    try:
        c, x, y, z = np.array(str(alm.metadata.pop(KEY)).split(), float).reshape(alm.parts, 4).T
    except ValueError:
        raise S2dwError(f"the metadata's {KEY} must be four numbers for each part") from None
    if 0 in alm.orders:  # and so is m = 1, since orders come in blocks
        alm._rows[:, 0] += np.sqrt(4 * np.pi) * c
        alm._rows[:, 1] += np.sqrt(4 * np.pi / 3) * z
        alm._rows[:, alm.band_limit] -= np.sqrt(2 * np.pi / 3) * (x - 1j * y)
    return alm
