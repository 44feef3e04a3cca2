"""Conjugate gradients on distributed a_lm, for the fit of a HEALPix map and for applications."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from s2dw_mpi import _defaults
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.alm import require_finite
from s2dw_mpi.sphere.values import largest_magnitude

from .progress import Progress, silent

TOLERANCE = 1e-13
ACCEPTABLE = 1e-10  # what a solution may leave when the iterations run out
MAX_ITERATIONS = _defaults.PROJECT_ITERATIONS  # Every other solution has the same limit.
NOT_FINITE = "hold NaN or infinity, or values so large that their sums overflow"
Operator = Callable[[DistributedAlm], DistributedAlm]


class ConjugateGradients:
    """Solves A x = b for a_lm x, a step at a time, where A is symmetric and positive.

    Args:
        apply: Returns A times its argument, as new a_lm.
        residual: b - A x for the starting x. It is overwritten with each step's.
        start: The starting x, which is improved in place. By default it is zero.
        preconditioner: Returns roughly the inverse of A times its argument, as new a_lm.

    Attributes:
        solution: The present x.

    Example:
        >>> from s2dw_mpi.observed import gaussian_alm
        >>> b = gaussian_alm(np.ones(8))
        >>> solver = ConjugateGradients(lambda x: 4 * x, b.copy())
        >>> solver.step()
        True
        >>> np.allclose(4 * solver.solution.values, b.values)
        True
    """

    def __init__(
        self,
        apply: Operator,
        residual: DistributedAlm,
        *,
        start: DistributedAlm | None = None,
        preconditioner: Operator | None = None,
    ) -> None:
        self._apply = apply
        self._precondition = preconditioner or (lambda alm: alm)
        self._residual = residual
        self._direction = self._precondition(residual).copy()
        self.solution = start or residual._like()
        # The residual's inner product with itself, through the preconditioner.
        self._squared_residual = residual.dot(self._direction)

    def step(self) -> bool:
        """Improves the solution by one step.

        Returns:
            False if it cannot be improved, and then nothing has changed.
        """
        if not self._squared_residual > 0:
            return False
        image = self._apply(self._direction)
        curvature = self._direction.dot(image)
        if not curvature > 0:
            return False
        length = self._squared_residual / curvature
        image *= length
        self._residual -= image
        move = image  # its memory serves again
        np.multiply(self._direction.values, length, out=move.values)
        self.solution += move

        downhill = self._precondition(self._residual)
        previous = self._squared_residual
        self._squared_residual = self._residual.dot(downhill)
        self._direction *= self._squared_residual / previous
        self._direction += downhill
        return True

    def __repr__(self) -> str:
        return f"<ConjugateGradients: squared residual {self._squared_residual:.3g}>"


@dataclass(frozen=True)
class Solution:
    alm: DistributedAlm
    iterations: int
    left: float  # the norm of the equation's residual, over that of its right-hand side


def conjugate_gradients(
    apply: Operator, residual: DistributedAlm, iterations: int, progress: Progress = silent
) -> Solution:
    """Solves apply(x) = residual to rounding, for an operator near the identity.

    The residual is overwritten. With no iterations allowed, x is the right-hand side itself.
    """
    if not iterations:
        require_finite(residual, f"the samples {NOT_FINITE}")
        return Solution(residual, 0, 0.0)
    exponent = normalise(residual)
    solver = ConjugateGradients(apply, residual)
    first = solver._squared_residual
    target = TOLERANCE**2 * first
    least = first
    steps = 0
    while steps < iterations and solver._squared_residual > target and solver.step():
        steps += 1
        least = max(min(least, solver._squared_residual), target)
        progress(min(1, math.log(least / first) / math.log(TOLERANCE**2)))
    scale(solver.solution, exponent)
    left = math.sqrt(solver._squared_residual / first) if first else 0.0
    return Solution(solver.solution, steps, left)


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
