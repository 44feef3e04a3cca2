"""The wavelet transform, its adjoints, and the transforms on the sphere and SO(3) beneath it."""

from s2dw_mpi.core.solver import ConjugateGradients

from .coefficients import Coefficients
from .convert import convert_coefficients
from .export import DepthMaps, resample
from .giving_back import like
from .map_transform import MapTransform, Projection
from .maps import as_alm, map_of, project
from .operators import (
    dot,
    linear_operator,
    pack_alm,
    pack_coefficients,
    unpack_alm,
    unpack_coefficients,
)
from .planning import plan
from .positions import coefficients_at
from .so3 import correlate, direct_wigner, inverse_wigner, so3_grid
from .streams import CoefficientStream
from .transform import Transform

__all__ = [
    "CoefficientStream",
    "Coefficients",
    "ConjugateGradients",
    "DepthMaps",
    "MapTransform",
    "Projection",
    "Transform",
    "as_alm",
    "coefficients_at",
    "convert_coefficients",
    "correlate",
    "direct_wigner",
    "dot",
    "inverse_wigner",
    "like",
    "linear_operator",
    "map_of",
    "pack_alm",
    "pack_coefficients",
    "plan",
    "project",
    "resample",
    "so3_grid",
    "unpack_alm",
    "unpack_coefficients",
]
