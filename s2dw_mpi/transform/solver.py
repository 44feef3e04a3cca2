"""Conjugate gradients on distributed a_lm: what turns HEALPix's quadrature into least squares."""

from collections.abc import Callable

from ..sphere import DistributedAlm

TOLERANCE = 1e-13
MAX_ITERATIONS = 50


def conjugate_gradients(
    apply: Callable[[DistributedAlm], DistributedAlm], residual: DistributedAlm, iterations: int
) -> tuple[DistributedAlm, int]:
    """Solves apply(x) = residual, which it overwrites, for a positive operator near the identity.

    Returns x and the number of iterations. With none allowed, x is the right-hand side itself.
    """
    if not iterations:
        return residual, 0
    solution, direction = residual._like(), residual._copy()
    norm = first = residual._dot(residual)
    done = 0
    while done < iterations and norm > TOLERANCE**2 * first:
        image = apply(direction)
        step = norm / direction._dot(image)
        image._rows *= step
        residual._rows -= image._rows
        image._rows[...] = direction._rows
        image._rows *= step
        solution._rows += image._rows
        norm, previous = residual._dot(residual), norm
        direction._rows *= norm / previous
        direction._rows += residual._rows
        done += 1
    return solution, done
