"""Runs a measurement on many simulated skies: their seeds, ranks, memory and resuming."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from s2dw_mpi.errors import S2dwError, require_integer
from s2dw_mpi.io import PathLike, TaskLog
from s2dw_mpi.io.storage.task_log import Job
from s2dw_mpi.parallel import Comm, Ranks, require_memory
from s2dw_mpi.parallel.resources import is_worth_checking, memory_per_rank

SKIES_PER_BATCH = 4  # at nside 128, eight took 100 MB more and were no faster
BATCH_MEMORY_SHARE = 0.5  # of what is free, since the size of a sky is only an estimate


class Ensemble:
    """Shares whole skies out over the ranks. The results do not depend on how many there are.

    Args:
        seed: The user's choice of skies.
        comm: An mpi4py communicator, or None for one process.
        stream: A constant of the application. It is the first word of each sky's seed, so that
            different applications never make the same sky. The package's own use 1 to 5.
        bytes_per_sky: The memory that one measurement needs. Too much is refused at once.
        notes: A folder in which finished skies are noted, so that a killed run can be resumed.
        job: All else that the results depend on, by name: text, or a list of arrays.
        resume: Keeps the results of a killed run. Another `seed` or `job` is refused.
        progress: Called with the fraction that is done.

    Raises:
        S2dwError: If memory is short, another job is using the notes, or the run to be resumed was
            of another job.

    Example:
        >>> import numpy as np
        >>> from s2dw_mpi.observed import gaussian_alm
        >>> ensemble = Ensemble(seed=1)
        >>> def quadrupole(index):
        ...     return gaussian_alm(np.ones(3), ensemble.seed(index)).spectrum()[2]
        >>> len(ensemble.run(quadrupole, 20))
        20
    """

    def __init__(
        self,
        seed: int = 0,
        comm: Comm = None,
        *,
        stream: int = 0,
        bytes_per_sky: float = 0,
        notes: PathLike | None = None,
        job: Job | None = None,
        resume: bool = False,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self._words = [require_integer("`stream`", stream, 0), require_integer("the seed", seed, 0)]
        self._progress = progress
        self._labels: set[str] = set()
        self._ranks = Ranks(comm)
        require_memory(self._ranks, "each simulation", lambda _: bytes_per_sky)
        self._log = TaskLog(notes, {**(job or {}), "seed": str(seed)}, comm, resume=resume)

    def seed(self, *words: int) -> list[int]:
        """Returns the seed of one sky, which `words` such as its index tell from the others.

        Give every sky of a run the same number of words, since zeros at the end do not count.
        """
        return [*self._words, *words]

    def run(
        self,
        measure: Callable[[int], Any],
        count: int,
        *,
        label: str = "",
        share: tuple[float, float] = (0.0, 1.0),
    ) -> list[Any]:
        """Measures the skies that are not finished.

        Args:
            measure: Called on one rank with a sky's index. It returns what JSON can hold.
            count: How many skies there are.
            label: Tells these skies from those of the ensemble's other runs.
            share: The fractions of the whole job at which this run begins and ends, for `progress`.

        Returns:
            The result for each index in order, on every rank.

        Raises:
            S2dwError: On every rank, if a measurement raises one, or the label has been used.
        """
        return self._run(lambda indices: map(measure, indices), count, label, share)

    def run_many(
        self,
        measure: Callable[[list[int]], Iterable[Any]],
        count: int,
        *,
        bytes_per_sky: float,
        label: str = "",
        share: tuple[float, float] = (0.0, 1.0),
    ) -> list[Any]:
        """Measures the skies that are not finished, in batches that fit the memory.

        Which skies share a batch depends on the ranks and the memory, so a result must not.

        Args:
            measure: Called on one rank with the indices of up to four skies. It returns a result
                for each, in order, that JSON can hold.
            count: How many skies there are.
            bytes_per_sky: The memory that each sky of a batch takes. If two would not fit, the
                skies go one at a time.
            label: As for `run`.
            share: As for `run`.

        Returns:
            The result for each index in order, on every rank.

        Raises:
            S2dwError: As `run` does, or if `measure` returns too few or too many results.
        """
        size = self._batch_size(bytes_per_sky)

        def in_batches(indices: list[int]) -> Iterator[Any]:
            for start in range(0, len(indices), size):
                batch = indices[start : start + size]
                results = list(measure(batch))
                if len(results) != len(batch):
                    raise S2dwError(
                        f"`measure` gave {len(results)} results for {len(batch)} skies; return "
                        "one for each"
                    )
                yield from results

        return self._run(in_batches, count, label, share)

    def finish(self) -> None:
        """Removes the notes. Call it once the results are safe elsewhere."""
        self._log.discard()

    def __repr__(self) -> str:
        return f"<Ensemble: seed {self._words[1]}, {self._log!r}>"

    def _batch_size(self, bytes_per_sky: float) -> int:
        """The ranks find it together, since those on one node draw on the same memory."""
        for_full_batch = SKIES_PER_BATCH * bytes_per_sky
        if not is_worth_checking(for_full_batch):
            return SKIES_PER_BATCH
        available = BATCH_MEMORY_SHARE * memory_per_rank(self._ranks)
        if for_full_batch <= available:
            return SKIES_PER_BATCH
        return max(1, int(available / bytes_per_sky))

    def _run(
        self,
        measure_all: Callable[[list[int]], Iterable[Any]],
        count: int,
        label: str,
        share: tuple[float, float],
    ) -> list[Any]:
        """`measure_all` is given all of this rank's indices, and yields their results."""
        if label in self._labels:  # or it would get the earlier run's results
            raise S2dwError(
                f"this ensemble has had a run with `label={label!r}`; give each its own"
            )
        self._labels.add(label)
        indices = {f"{label} {index}".strip(): index for index in range(count)}
        start, end = share

        def tasks(names: list[str]) -> Iterable[Any]:
            return measure_all([indices[name] for name in names])

        def report(fraction: float) -> None:
            if self._progress:
                self._progress(start + (end - start) * fraction)

        return self._log._run_many(list(indices), tasks, report)
