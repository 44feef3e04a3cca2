"""Runs a computation on every step of a stack, and gathers its maps or its numbers."""

from collections.abc import Callable, Sequence
from typing import Any

from s2dw_mpi.io.storage.output import PathLike
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.sphere import SkyMap

from .stack_writer import StackWriter
from .step_batches import Compute, Sources, Start, StepBatches
from .step_gathering import gather_steps
from .step_masks import open_mask, passing_over_masked
from .step_results import NewAxis


def map_steps(
    sources: Sources,
    path: PathLike | None,
    start: Start,
    *,
    mask: Any = None,
    new_axes: Sequence[NewAxis] = (),
    step_bytes: float | None = None,
    overwrite: bool = False,
    nested: bool = False,
    progress: Callable[[float], object] | None = None,
) -> Any:
    """Computes maps from each step of a stack, and puts them all into one file or object.

    Groups of ranks take whole steps, a few at a time, so the memory does not grow with the stack.
    A group is the fewest ranks whose memory holds a step. The output has the input's own axes, in
    their own order. A step at which any source is wholly missing comes back missing.

    Args:
        sources: A file from `open_signal`, or a list of them. The first gives the steps: open it
            with `select="all"`, or with a range. It may also hold just one signal. The others
            are read `following` it, and any of them may be None.
        path: The output. A stack needs .nc, .h5 or .npy, and named variables one of the first two.
            If it is None, the maps are returned.
        start: Called once in each group with its communicator, to make plans. It returns the
            function that computes a batch. That takes a list of signals for each source, and
            must not change them. It returns a list with, for each step, a `SkyMap`, or a dict of
            them by the names of their variables, or None to leave the step missing. Each map of
            a stack has the number of its step, from 0, as "step" in its metadata.
        mask: A `SkyMap`, or anything that `open_signal` takes or gives. The function gets its maps
            as a last list, and a step that it hides wholly is missing. Without coordinates, it lies
            as the first source's object does.
        new_axes: Further axes, such as depth, which come first in the output. A list of maps, with
            the last of these axes fastest, can then stand in place of any one map.
        step_bytes: The memory that one step needs while it is computed, on all its ranks together.
            By default, that is 30 times the size of its signals.
        overwrite: Whether a file of that name may be replaced.
        nested: Whether to write HEALPix maps in NESTED order.
        progress: Called after each round with the fraction of the steps that is done.

    Returns:
        Without a `path`, on the root: an object like the one that the first source was opened from,
        or a Dataset if the steps give dicts of lists along one new axis. Otherwise None.

    Raises:
        S2dwError: On every rank, if the files' steps do not agree, the output cannot be written,
            or any step fails. An earlier file of that name is then unchanged.

    Example:
        >>> import numpy as np
        >>> from s2dw_mpi.io import map_steps, open_signal
        >>> np.save("months.npy", np.ones((12, 192)))
        >>> months = open_signal("months.npy", ordering="ring", select="all")
        >>> def start(comm):
        ...     return lambda skies: [sky.with_values(2 * sky.values) for sky in skies]
        >>> map_steps(months, "doubled.npy", start, overwrite=True)
        >>> np.load("doubled.npy").shape
        (12, 192)
    """
    if mask is not None:
        sources, start = _with_mask(sources, start, mask)
    batches = StepBatches(sources, step_bytes)
    if path is None:
        return gather_steps(batches, batches.rounds(start, progress), new_axes)
    writer = StackWriter(batches, path, new_axes, overwrite=overwrite, nested=nested)
    writer.write(batches.rounds(start, progress))
    return None


def _with_mask(sources: Sources, start: Start, mask: Any) -> tuple[Sources, Start]:
    """The same computation with the mask as its last source, but for the steps that it hides."""
    files: list[Any] = list(sources) if isinstance(sources, Sequence) else [sources]
    if not isinstance(mask, SkyMap):
        return [*files, open_mask(mask, files[0])], lambda comm: passing_over_masked(start(comm))

    def start_with_map(comm: Comm) -> Compute:
        compute = passing_over_masked(start(comm))
        return lambda *batches: compute(*batches, [mask] * len(batches[0]))

    return files, start_with_map


def measure_steps(
    sources: Sources,
    start: Start,
    *,
    step_bytes: float | None = None,
    progress: Callable[[float], object] | None = None,
) -> list[tuple[dict[str, str], Any]]:
    """Computes something small from each step of a stack, such as its statistics.

    Args:
        sources: As for `map_steps`.
        start: As for `map_steps`, but the result of a step is any small object that pickles. It
            is taken from the first rank of the group.
        step_bytes: As for `map_steps`.
        progress: As for `map_steps`.

    Returns:
        On every rank, a pair for each step, in the file's order: its coordinates by the names of
        their axes, and its result. That is None if the step is wholly missing.

    Raises:
        S2dwError: On every rank, if the files' steps do not agree, or any step fails.

    Example:
        >>> import numpy as np
        >>> from s2dw_mpi.io import measure_steps, open_signal
        >>> np.save("years.npy", np.ones((2, 192)))
        >>> years = open_signal("years.npy", ordering="ring", select="all")
        >>> measure_steps(years, lambda comm: lambda skies: [sky.missing for sky in skies])
        [({'axis0': '0'}, 0), ({'axis0': '1'}, 0)]
    """
    batches = StepBatches(sources, step_bytes)
    results: dict[int, Any] = {}
    for results_of_round in batches.rounds(start, progress):
        results |= results_of_round
    for results_of_rank in batches.team.allgather(results if batches.leads_group else {}):
        results |= results_of_rank
    return [(batches.labels(step), results[step]) for step in range(batches.count)]
