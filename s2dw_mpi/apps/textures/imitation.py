"""New maps with the scattering statistics of a given one (Mousset et al. 2024)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, cast

import numpy as np

from s2dw_mpi import _defaults
from s2dw_mpi.apps.common.footprints import warn_of_zeros
from s2dw_mpi.errors import S2dwError, require_integer, require_number
from s2dw_mpi.io import PathLike, read_signal, write_output
from s2dw_mpi.observed import Ensemble, Field
from s2dw_mpi.parallel import Comm, Ranks, require_memory
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap
from s2dw_mpi.transform import map_of
from s2dw_mpi.wavelets import FilterBank, Wavelets

from .descent import HISTORY, Point, descend
from .likeness import Likeness

SEED_STREAM = 7  # the first word of the seed, so that no start is a sky from `simulate`
# After so many steps the position is noted, and L-BFGS forgets its history. So a run that is
# resumed from the note takes the same steps as one that was never stopped.
STEPS_PER_ROUND = 50
WORKING_VECTORS = 2 * HISTORY + 10  # a_lm that the descent holds at once
LEAST_MODES_PER_STATISTIC = 2


@dataclass(frozen=True)
class Imitation:
    """The result of `imitate`.

    Attributes:
        alm: The new map's a_lm, below the wavelets' band limit.
        report: For JSON: the "seed"; the "iterations" taken; the "misfit", and whether it
            "converged" to the tolerance; how many "statistics" were fitted, and how many "modes"
            the target has on its kept sky; and the "correlation" with the target of the new map,
            and the "chance_correlation" of the Gaussian start.
        remove_notes: A function to call once the map is safe elsewhere, if there were `notes`.
    """

    alm: DistributedAlm
    report: dict[str, Any]
    remove_notes: Callable[[], None] = field(repr=False)

    def map(self, grid: Grid | str | None = None, *, threads: int = 1) -> SkyMap:
        """Samples the new map.

        Args:
            grid: The map's grid, or its name. By default, the one that the target came on.
            threads: Threads on each rank.

        Returns:
            A map without gaps, with the target's units and labels.
        """
        grid = Grid.for_signal(self.alm.metadata, self.alm.band_limit, grid)
        return map_of(self.alm, grid, threads=threads)


def imitate(
    field: Field | Signal,
    wavelets: FilterBank | None = None,
    *,
    seed: int = 0,
    iterations: int = _defaults.IMITATE_ITERATIONS,
    tolerance: float = _defaults.IMITATE_TOLERANCE,
    oversample: int = _defaults.IMITATE_OVERSAMPLE,
    notes: PathLike | None = None,
    resume: bool = False,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Imitation:
    """Makes a new map with the mean, spectrum and scattering statistics of a target.

    It starts from a Gaussian field, and descends by L-BFGS. It fits the statistics of the wavelets,
    and those of low-pass filters an octave apart. It warns if that does not converge, or if there
    are so many statistics that the result may be a copy.

    Args:
        field: The target: a real `Field`, or a bare map or a_lm. If it has gaps, it is measured
            on the kept sky, and the new map covers the whole sphere.
        wavelets: Any family. By default, the paper's with N = 3. Depths that hold only a handful of
            modes are not fitted.
        seed: Chooses the new map.
        iterations: The most steps to take. 0 gives the Gaussian start.
        tolerance: The misfit at which to stop. That is the rms difference of the normalised
            statistics from the target's, as a share of what it was at the start.
        oversample: As for `ScatteringTransform`. At 1 the descent fits the aliasing too.
        notes: A folder in which the position is noted, so that a killed run can be resumed.
        resume: Continues from the notes. Only `iterations` and `tolerance` may have changed.
        threads: Threads on each rank.
        progress: Called with the fraction of the `iterations` that is done.

    Returns:
        The new map, spread over the target's ranks, and a report.

    Raises:
        S2dwError: If the target is complex or constant, an argument is out of range, memory is
            short, or the run to be resumed was of another job.

    Example:
        >>> import numpy as np
        >>> target = np.random.default_rng(0).lognormal(size=12 * 8**2)
        >>> result = imitate(target, Wavelets(16, 1), tolerance=0.1)
        >>> result.report["converged"], result.map().values.shape
        (True, (768,))
    """
    seed = require_integer("`seed`", seed, 0)
    iterations = require_integer("`iterations`", iterations, 0)
    tolerance = require_number("`tolerance`", tolerance, strict=False)
    field = _checked_target(field)
    wavelets = wavelets or Wavelets(field.band_limit)
    ranks = Ranks(field.comm)
    if resume and notes is None:
        ranks.warn("`resume` is unused: there are no `notes`")
    vector_bytes = WORKING_VECTORS * 8 * wavelets.band_limit**2
    require_memory(ranks, "the descent", lambda count: vector_bytes / count)

    likeness = Likeness(field, wavelets, oversample, threads)
    job = {
        "wavelets": [wavelets.kernels, wavelets.split, wavelets.chi],
        "oversample": str(oversample),
        # Rounded, since entries that are zero by symmetry differ with the number of ranks.
        "target": [likeness.statistics.round(4) + 0.0],
    }
    run = Ensemble(seed, field.comm, stream=SEED_STREAM, notes=notes, job=job, resume=resume)
    positions = _Positions(notes, field.comm, resume=resume)
    modes = likeness.modes
    if LEAST_MODES_PER_STATISTIC * likeness.statistics.size > modes:
        ranks.warn(
            f"{likeness.statistics.size} statistics are fitted to a target of only {modes} modes, "
            "so the result may be partly a copy; lower `max_depth` or `azimuthal_band_limit`"
        )

    start = likeness.evaluate(likeness.start(run.seed()))
    goal = tolerance**2 * start.loss
    steps, point = _minimise(likeness, start, goal, iterations, positions, progress)
    misfit = math.sqrt(point.loss / start.loss) if start.loss else 0.0
    if iterations and point.loss > goal:
        advice = (
            "raise `iterations` or `tolerance`"
            if steps >= iterations
            else "no step lowers it further"
        )
        ranks.warn(
            f"the new map has not converged: after {steps} steps its misfit is {misfit:.2g}, and "
            f"`tolerance` is {tolerance:g}; {advice}"
        )
    report = {
        "seed": seed,
        "converged": point.loss <= goal,
        "iterations": steps,
        "misfit": misfit,
        "statistics": likeness.statistics.size,
        "modes": modes,
        "correlation": likeness.correlation(point.position),
        "chance_correlation": likeness.correlation(start.position),
    }

    def remove_notes() -> None:
        positions.remove()
        run.finish()

    return Imitation(likeness.signal(point.position), report, remove_notes)


def _checked_target(signal: Field | Signal) -> Field:
    target = signal if isinstance(signal, Field) else Field(signal)
    if target.signal.parts > 1:
        raise S2dwError(
            "the target is complex; only a real map can be imitated, such as its E or B"
        )
    for what in ("beam", "noise", "frequency"):
        target.warn_of_unused(what, "the map is imitated as it was observed")
    warn_of_zeros(target)
    return target


class _Positions:
    """Keeps the latest position of the descent in a folder, under the number of its step."""

    def __init__(self, folder: PathLike | None, comm: Comm, *, resume: bool) -> None:
        self._folder = None if folder is None else Path(folder)
        self._ranks = Ranks(comm)
        if not resume:
            self.remove()

    def latest(self) -> tuple[int, DistributedAlm] | None:
        files = self._ranks.on_root(self._files)
        if not files:
            return None
        step = max(files)
        position = read_signal(files[step], self._ranks.comm, input_kind="alm")
        return step, cast(DistributedAlm, position)

    def note(self, step: int, position: DistributedAlm) -> None:
        if not self._folder:
            return
        values: Any = position.gather()

        def save(path: Path) -> None:
            with path.open("wb") as file:
                np.save(file, values)

        write_output(self._folder / f"s2dw-step-{step}.npy", save, position.comm, overwrite=True)
        self.remove(before=step)

    def remove(self, before: float = math.inf) -> None:
        def unlink() -> None:
            for step, path in self._files().items():
                if step < before:
                    path.unlink()

        self._ranks.on_root(unlink)

    def _files(self) -> dict[int, Path]:
        paths = self._folder.glob("s2dw-step-*.npy") if self._folder else ()
        return {int(path.stem.removeprefix("s2dw-step-")): path for path in paths}


def _minimise(
    likeness: Likeness,
    point: Point,
    goal: float,
    iterations: int,
    positions: _Positions,
    progress: Callable[[float], None] | None,
) -> tuple[int, Point]:
    """Descends until the loss is at the `goal`. Returns the count of steps, and the last point."""
    steps = 0
    noted = positions.latest()
    if noted:
        steps, position = noted
        point = likeness.evaluate(position)
    while steps < iterations and point.loss > goal:
        steps_before = steps
        length = min(STEPS_PER_ROUND, iterations - steps)
        for lower in islice(descend(likeness.evaluate, point), length):
            point = lower
            steps += 1
            if progress:
                progress(steps / iterations)
            if point.loss <= goal:
                break
        if steps == steps_before:
            break
        positions.note(steps, point.position)
    return steps, point
