"""What files of format version 1 say of masking, in two entries of their metadata.

Such a file lacks the monopole and dipole of a masked map, which stand in an entry as text, and it
marks a rejected sample only by a zero. `transform/stored.py` makes up for both as it reads.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError

DIPOLE_ENTRY = "removed_monopole_and_dipole"
ZEROS_ENTRY = "masked"


@dataclass(frozen=True)
class OldMasking:
    """Both are absent from a file of a later version.

    Attributes:
        dipole: For each part of the signal, c, x, y and z of the c + (x, y, z) . n that the
            coefficients lack.
        zeros_are_rejected: Whether a sample that is zero was rejected by a wavelet mask.
    """

    dipole: np.ndarray | None = None
    zeros_are_rejected: bool = False


def take_old_masking(path: Path, metadata: dict[str, Any], parts: int) -> OldMasking:
    """Removes the two entries from a file's metadata, and returns what they mean."""
    zeros_are_rejected = bool(metadata.pop(ZEROS_ENTRY, False))
    if DIPOLE_ENTRY not in metadata:
        return OldMasking(None, zeros_are_rejected)
    words = str(metadata.pop(DIPOLE_ENTRY)).split()
    try:
        dipole = np.array(words, float).reshape(parts, 4)
    except ValueError:
        dipole = None
    if dipole is None or not np.isfinite(dipole).all():
        raise S2dwError(f"{path} is damaged: its {DIPOLE_ENTRY} must be four numbers for each part")
    return OldMasking(dipole, zeros_are_rejected)
