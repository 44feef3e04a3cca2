"""Makes an error in one of a list of signals say which, however the list is cut into batches."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from s2dw_mpi.errors import S2dwError

Item = TypeVar("Item")
Result = TypeVar("Result")
_CULPRIT = "_index_and_problem"  # the attribute in which such an error keeps those two apart


def for_each_signal(function: Callable[[Item], Result], signals: Sequence[Item]) -> list[Result]:
    """The results of a function of one signal. An error that it raises is put down to that one."""
    results = []
    for index, signal in enumerate(signals):
        try:
            results.append(function(signal))
        except S2dwError as error:
            _, problem = getattr(error, _CULPRIT, (0, str(error)))
            _put_down_to(error, index, problem, len(signals))
            raise
    return results


@contextmanager
def batch_from(start: int, count: int) -> Iterator[None]:
    """A context for work on a batch that begins at the index `start` of `count` signals."""
    try:
        yield
    except S2dwError as error:
        if hasattr(error, _CULPRIT):  # Others, such as a lack of memory, are of no one signal.
            index, problem = getattr(error, _CULPRIT)
            _put_down_to(error, start + index, problem, count)
        raise


def _put_down_to(error: S2dwError, index: int, problem: str, count: int) -> None:
    setattr(error, _CULPRIT, (index, problem))
    error.args = (f"at index {index} of the {count} signals: {problem}" if count > 1 else problem,)
