"""The wavelet transform, its adjoints, and the transforms on the sphere and SO(3) beneath it."""

from .coefficients import Coefficients
from .convert import convert_coefficients
from .maps import Projection, map_of, project
from .operators import (
    dot,
    linear_operator,
    pack_alm,
    pack_coefficients,
    unpack_alm,
    unpack_coefficients,
)
from .so3 import correlate, direct_wigner, inverse_wigner, resample, so3_grid
from .transform import Transform

__all__ = [
    "Coefficients",
    "Projection",
    "Transform",
    "convert_coefficients",
    "correlate",
    "direct_wigner",
    "dot",
    "inverse_wigner",
    "linear_operator",
    "map_of",
    "pack_alm",
    "pack_coefficients",
    "project",
    "resample",
    "so3_grid",
    "unpack_alm",
    "unpack_coefficients",
]
