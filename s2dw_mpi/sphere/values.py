"""What maps and a_lm both need to know of their values."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from s2dw_mpi.parallel.team import Team

# In the metadata of a vector, this entry names its eastward and northward components, as "u,v".
VECTOR = "vector"
VECTOR_PARTS = ("divergent", "rotational")
# In the metadata of a map of angles, this entry is the period at which they wrap, in degrees.
ANGLE_PERIOD = "angle_period"


def is_vector(spin: int, metadata: Mapping[str, Any]) -> bool:
    """Whether a signal is the -v + iu of a vector. Its speed may have the same metadata."""
    return spin == 1 and VECTOR in metadata


def describe_kind(parts: int, spin: int, metadata: Mapping[str, Any]) -> str:
    kind = "real" if parts == 1 else f"complex, spin {spin}"
    if is_vector(spin, metadata):
        kind = f"the vector {metadata[VECTOR]}, whose parts are {' and '.join(VECTOR_PARTS)}"
    return f"{kind}, in {metadata['units']}" if "units" in metadata else kind


def largest_magnitude(team: Team, values: np.ndarray) -> float:
    """Over all ranks, of the real and imaginary parts. It is infinite if any of them is NaN."""
    reals = values.view(float)
    local = float(np.maximum(reals.max(initial=0), -reals.min(initial=0)))
    return float(team.max(math.inf if math.isnan(local) else local))
