"""Conjugate gradients on distributed a_lm: what turns HEALPix's quadrature into least squares."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.alm import largest_magnitude, require_finite

from .progress import Progress, silent

TOLERANCE = 1e-13
ACCEPTABLE = 1e-10  # what a solution may leave when the iterations run out
MAX_ITERATIONS = 50
NOT_FINITE = "hold NaN or infinity, or values so large that their sums overflow"


@dataclass(frozen=True)
class Solution:
    alm: DistributedAlm
    iterations: int
    left: float  # the norm of the equation's residual, over that of its right-hand side


def conjugate_gradients(
    apply: Callable[[DistributedAlm], DistributedAlm],
    residual: DistributedAlm,
    iterations: int,
    progress: Progress = silent,
) -> Solution:
    """Solves apply(x) = residual, which it overwrites, for a positive operator near the identity.

    With no iterations allowed, x is the right-hand side itself.
    """
    if not iterations:
        require_finite(residual, f"the samples {NOT_FINITE}")
        return Solution(residual, 0, 0.0)
    exponent = normalise(residual)
    solution, direction = residual._like(), residual.copy()
    norm = first = least = residual.dot(residual)
    done = 0
    while done < iterations and norm > TOLERANCE**2 * first:
        image = apply(direction)
        curvature = direction.dot(image)
        if not curvature > 0:
            break
        image *= norm / curvature
        residual -= image
        np.multiply(direction.values, norm / curvature, out=image.values)
        solution += image
        norm, previous = residual.dot(residual), norm
        direction *= norm / previous
        direction += residual
        done, least = done + 1, max(min(least, norm), TOLERANCE**2 * first)
        progress(min(1, math.log(least / first) / math.log(TOLERANCE**2)))
    scale(solution, exponent)
    return Solution(solution, done, math.sqrt(norm / first) if first else 0.0)


def normalise(alm: DistributedAlm) -> int:
    """Scales by a power of two, which is exact, so that no square overflows or vanishes."""
    size = largest_magnitude(alm._team, alm.values)
    if size == math.inf:
        raise S2dwError(f"the samples {NOT_FINITE}")
    exponent = math.frexp(size)[1]
    scale(alm, -exponent)
    return exponent


def scale(alm: DistributedAlm, exponent: int) -> None:
    for half in (exponent // 2, exponent - exponent // 2):  # the whole power might overflow
        alm *= 2.0**half
