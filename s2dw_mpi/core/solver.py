"""Conjugate gradients on distributed a_lm: what turns HEALPix's quadrature into least squares."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.alm import largest_magnitude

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
    size = largest_magnitude(residual._team, residual.values)
    if size == math.inf:
        raise S2dwError(f"the samples {NOT_FINITE}")
    if not iterations or not size:
        return Solution(residual, 0, 0.0)
    # Scaling by a power of two is exact, and keeps every square from overflowing or vanishing.
    exponent = math.frexp(size)[1]
    _scale(residual, -exponent)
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
    _scale(solution, exponent)
    return Solution(solution, done, math.sqrt(norm / first) if first else 0.0)


def _scale(alm: DistributedAlm, exponent: int) -> None:
    np.ldexp(alm.values.view(float), exponent, out=alm.values.view(float))
