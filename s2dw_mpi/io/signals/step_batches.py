"""Deals the steps of a stack to groups of ranks, a batch at a time.

The work goes in rounds. In each, every group reads one batch and computes on it, sending nothing to
the other groups, and then all the ranks agree on whether any of that failed.
"""

import logging
import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from s2dw_mpi.errors import AssumptionWarning, S2dwError
from s2dw_mpi.io.containers.fits_checksums import warn_if_damaged
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.resources import memory_per_rank
from s2dw_mpi.parallel.team import LOG, Team, count_groups, divide_up, share, team_of_group
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.sphere.masks import MASK_ADVICE

from .read import SignalFile
from .step_choice import Position
from .step_folder import StepFolder

Sources = SignalFile | StepFolder | Sequence[SignalFile | None]
Compute = Callable[..., Sequence[Any]]
Start = Callable[[Comm], Compute]
# What this rank's group computed in a round, by the number of the step, or None for a missing step.
# Steps are numbered in the order of the file, with the last axis fastest.
Results = dict[int, Any]

# Four maps get most of what there is to gain from sharing the Wigner recursion.
LARGEST_BATCH = 4
# The memory for one step if the caller gives none, in sizes of its maps. That leaves room for a
# smooth fill of the gaps, or for wavelet coefficients at a few orientations.
USUAL_MAPS_PER_STEP = 30


@dataclass(frozen=True)
class MaskedStep:
    """Stands for the result of a step that has data, all of which the named mask hides."""

    mask: str


class StepBatches:
    """The steps of one file, with the other files that are read at those steps.

    Attributes:
        team: All the ranks.
        leader: The first of the files.
        shape: How many steps there are along each stacked axis.
        count: How many there are in all.
        leads_group: Whether this rank is the first of its group.
    """

    def __init__(self, sources: Sources, step_bytes: float | None) -> None:
        self._files = _followed_files(sources)
        leader = self._files[0]
        assert leader
        self.leader = leader
        self.team = Team(leader.comm)
        self.shape = tuple(len(labels) for labels in leader.steps.values())
        self.count = math.prod(self.shape)
        self._last_read: dict[int, tuple[list[int], Any]] = {}
        self._kinds_warned_of: set[str] = set()
        self._has_results = False
        self._hiding_mask = ""
        self._signal_files = [file for file in self._files if isinstance(file, SignalFile)]
        if step_bytes is None:
            map_bytes = sum(file._loader.bytes for file in self._signal_files)
            step_bytes = USUAL_MAPS_PER_STEP * map_bytes
        self._group_count, self._batch_size = self._groups_and_batch_size(step_bytes)
        self.leads_group = self._group_of(self.team.rank - 1) != self._group_of(self.team.rank)

    def _group_of(self, rank: int) -> int:
        return rank * self._group_count // self.team.size

    def _groups_and_batch_size(self, step_bytes: float) -> tuple[int, int]:
        """A group is the fewest ranks whose memory holds a step, and takes as many as then fit."""
        ranks = self.team.size
        steps_per_rank = memory_per_rank(self.team) / max(step_bytes, 1)
        if steps_per_rank * ranks <= 1:
            return 1, 1
        smallest_group = max(1, math.ceil(1 / steps_per_rank))
        if not all(file._loader.reads_on_every_rank for file in self._signal_files):
            smallest_group = ranks  # Only the root holds what it has parsed.
        groups = count_groups(self.count, ranks, smallest_group)
        steps_per_group = steps_per_rank * (ranks // groups)
        return groups, max(1, int(min(steps_per_group, LARGEST_BATCH)))

    def position(self, step: int) -> Position:
        numbers = np.unravel_index(step, self.shape)
        return dict(zip(self.leader.steps, map(int, numbers), strict=True))

    def labels(self, step: int) -> dict[str, str]:
        """A step's coordinate on each stacked axis."""
        return {axis: self.leader.steps[axis][i] for axis, i in self.position(step).items()}

    def rounds(self, start: Start, progress: Callable[[float], object] | None) -> Iterator[Results]:
        """Computes on every step. A round's results are dropped when the next is asked for."""
        self._warn_of_files()
        group_number = self._group_of(self.team.rank)
        steps_per_round = self._group_count * self._batch_size
        round_count = divide_up(self.count, steps_per_round)
        with self._group(group_number) as group:
            with self._together(group, range(0)):
                compute = start(group.comm)
            for number in range(round_count):
                steps = range(self.count)[number * steps_per_round : (number + 1) * steps_per_round]
                batch = steps[share(len(steps), self._group_count, group_number)]
                with self._together(group, batch):
                    results = self._compute_batch(compute, batch, group)
                yield results
                results.clear()
                if progress:
                    progress(steps.stop / self.count)
        self._refuse_mask_that_hides_all()

    def _refuse_mask_that_hides_all(self) -> None:
        mask = max(self.team.allgather(self._hiding_mask))
        if mask and not any(self.team.allgather(self._has_results)):
            raise S2dwError(f"{self.leader.path}: every pixel is masked by {mask}; {MASK_ADVICE}")

    def _warn_of_files(self) -> None:
        for file in self._signal_files:
            for assumption in file.assumptions:
                self.team.warn(assumption, AssumptionWarning)
            for path in dict.fromkeys(file._files):
                warn_if_damaged(self.team, path)

    @contextmanager
    def _group(self, number: int) -> Iterator[Team]:
        if self._group_count == 1:
            yield self.team
            return
        comm = self.team.private.Split(number)
        yield team_of_group(comm)
        comm.Free()

    def _compute_batch(self, compute: Compute, batch: range, group: Team) -> Results:
        results = dict.fromkeys(batch)
        signals_by_step = {step: self._read(step, group) for step in batch}
        if self.shape:
            signals_by_step = {
                step: signals
                for step, signals in signals_by_step.items()
                if signals[0] is not None and not any(map(_is_wholly_missing, signals))
            }
        if not signals_by_step:
            return results

        signals_by_file = [list(signals) for signals in zip(*signals_by_step.values(), strict=True)]
        computed = compute(*signals_by_file)
        if not isinstance(computed, list | tuple) or len(computed) != len(signals_by_step):
            raise S2dwError(
                f"the computation must return a list with a result for each of the "
                f"{len(signals_by_step)} steps that it was given"
            )
        for step, result in zip(signals_by_step, computed, strict=True):
            if isinstance(result, MaskedStep):
                self._hiding_mask = result.mask
            elif result is not None:
                self._has_results = True
                results[step] = result
        return results

    def _read(self, step: int, group: Team) -> list[Any]:
        """Each file's signal. One that is the same as at the step before is not read again."""
        position = self.position(step)
        signals: list[Any] = []
        for number, file in enumerate(self._files):
            if file is None:
                signals.append(None)
                continue
            places = [choice.place_at(position) for choice in file._stacked]
            if number not in self._last_read or self._last_read[number][0] != places:
                self._last_read[number] = (places, file._load_step(position, group))
            signals.append(self._last_read[number][1])
        if self.shape and isinstance(signals[0], SkyMap):
            signals[0].metadata["step"] = step
        return signals

    @contextmanager
    def _together(self, group: Team, batch: range) -> Iterator[None]:
        """A context for the groups' own work, after which all ranks share errors and warnings."""
        if not self.shape:
            with self.team.guard():
                yield
            return
        with self.team.agree(), _recorded_warnings() as records, group.guard():
            try:
                yield
            except S2dwError as error:
                raise S2dwError(self._located(str(error), batch)) from error
        warned = [(str(record.message), record.category) for record in records]
        for of_group in self.team.allgather(warned if group.is_root else []):
            for message, category in of_group:
                self._warn_once(message, category)

    def _warn_once(self, message: str, category: type[Warning]) -> None:
        """A warning that differs from an earlier one only in its numbers would recur every step."""
        kind = re.sub(r"[-+.\de]*\d", "", message)
        if kind not in self._kinds_warned_of:
            self._kinds_warned_of.add(kind)
            self.team.warn(message, category)

    def _located(self, message: str, batch: range) -> str:
        if not batch:
            return message
        ends = [self._describe(step) for step in dict.fromkeys([batch[0], batch[-1]])]
        return f"{self.leader.path} at {' to '.join(ends)}: {message}"

    def _describe(self, step: int) -> str:
        return ", ".join(f"{axis} = {label}" for axis, label in self.labels(step).items())


def _followed_files(sources: Sources) -> list[SignalFile | StepFolder | None]:
    if isinstance(sources, SignalFile | StepFolder):
        return [sources]
    leader, *others = sources if isinstance(sources, list | tuple) and sources else [None]
    are_files = all(other is None or isinstance(other, SignalFile) for other in others)
    if not isinstance(leader, SignalFile) or not are_files:
        raise S2dwError("`sources` must be a file from open_signal, or a list of them")
    return [leader, *(other and other.following(leader) for other in others)]


def _is_wholly_missing(signal: object) -> bool:
    return isinstance(signal, SkyMap) and signal.missing == math.prod(signal.grid.shape)


@contextmanager
def _recorded_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Holds back warnings, and drops the notes on what is done, of which each step has its own."""

    def is_above_note(record: logging.LogRecord) -> bool:
        return record.levelno > logging.INFO

    LOG.addFilter(is_above_note)
    try:
        with warnings.catch_warnings(record=True, action="always") as records:
            assert records is not None
            yield records
    finally:
        LOG.removeFilter(is_above_note)
