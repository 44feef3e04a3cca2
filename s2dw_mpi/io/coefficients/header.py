"""What the header of a coefficient file says, in any format."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from s2dw_mpi.io.storage.rows import Extent
from s2dw_mpi.sphere.description import Description

from .lines import Lines
from .old_masking import OldMasking
from .stored_masks import MaskLayout


@dataclass(frozen=True)
class Header:
    """All of a file but the values of its depths and of its masks."""

    description: Description
    scaling: np.ndarray
    extents: Mapping[int, Extent | Lines]
    checksums: dict[int, str] | None
    masks: MaskLayout = field(default_factory=MaskLayout)
    old_masking: OldMasking = field(default_factory=OldMasking)
