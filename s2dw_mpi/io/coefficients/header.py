"""What the header of a coefficient file says, in either format."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.io.storage.rows import Extent
from s2dw_mpi.sphere.description import Description

from .lines import Lines


@dataclass(frozen=True)
class Header:
    description: Description
    scaling: np.ndarray
    extents: Mapping[int, Extent | Lines]
    checksums: dict[int, str] | None
