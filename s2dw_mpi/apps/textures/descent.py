"""L-BFGS on a_lm that are spread over ranks (Nocedal & Wright 2006, algorithm 7.4)."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from s2dw_mpi.sphere import DistributedAlm

HISTORY = 10  # pairs of a step and the change that it made in the gradient
SUFFICIENT_DECREASE = 1e-4  # the usual share of the fall that the slope promises
MOST_HALVINGS = 20


@dataclass(frozen=True)
class Point:
    """A position, with the loss and its gradient there."""

    position: DistributedAlm
    loss: float
    gradient: DistributedAlm


@dataclass(frozen=True)
class _Secant:
    step: DistributedAlm
    change: DistributedAlm  # in the gradient
    curvature: float  # their product


def descend(evaluate: Callable[[DistributedAlm], Point], point: Point) -> Iterator[Point]:
    """Yields ever lower points of a loss whose least value is near zero, until it finds none."""
    history: deque[_Secant] = deque(maxlen=HISTORY)
    while point.gradient.dot(point.gradient) > 0:
        lower = _line_search(evaluate, point, _direction(point, history))
        if lower is None:
            return
        step = lower.position - point.position
        change = lower.gradient - point.gradient
        curvature = step.dot(change)
        if curvature > 0:  # Any other pair could turn a later direction uphill.
            history.append(_Secant(step, change, curvature))
        point = lower
        yield point


def _direction(point: Point, history: deque[_Secant]) -> DistributedAlm:
    """Minus the gradient, times the inverse of the Hessian that the history implies."""
    direction = -point.gradient
    if not history:  # This step would reach zero if the loss were linear.
        return direction * (point.loss / direction.dot(direction))
    shares = []
    for secant in reversed(history):
        shares.append(secant.step.dot(direction) / secant.curvature)
        direction -= shares[-1] * secant.change
    latest = history[-1]
    direction *= latest.curvature / latest.change.dot(latest.change)
    for secant, share in zip(history, reversed(shares), strict=True):
        direction += (share - secant.change.dot(direction) / secant.curvature) * secant.step
    return direction


def _line_search(
    evaluate: Callable[[DistributedAlm], Point], point: Point, direction: DistributedAlm
) -> Point | None:
    slope = point.gradient.dot(direction)
    for halvings in range(MOST_HALVINGS):
        length = 0.5**halvings
        trial = evaluate(point.position + length * direction)
        if trial.loss < point.loss + SUFFICIENT_DECREASE * length * slope:
            return trial
    return None
