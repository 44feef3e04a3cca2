"""Analyses many inputs, each into a file of its own. Groups of ranks take whole inputs.

Every header is read first, which tells what is still to do and how much memory that needs. A
failure costs only its own input, and the command ends with an error once the others are done.
"""

import copy
import math
import warnings
from argparse import Namespace
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from pathlib import Path

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import SignalFile, open_signal
from s2dw_mpi.io.storage.checksums import text_checksum
from s2dw_mpi.io.storage.claims import partial_of
from s2dw_mpi.io.storage.locks import resumable
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.parallel.resources import memory_per_rank
from s2dw_mpi.parallel.team import team_of_group
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.sphere.skymap import require_mask
from s2dw_mpi.transform import Transform
from s2dw_mpi.transform.many_maps import Needs, needs_of, stages_of

from . import analysing, inputs, job_checksums, observing, output_folder
from .console import Console

MOST_NAMED = 5  # The last message names so many of the inputs that failed.


@dataclass(frozen=True)
class _Kind:
    """All that the plan and the memory of an analysis depend on, besides the flags."""

    band_limit: int  # of the input itself
    grid: Grid | None
    parts: int


@dataclass(frozen=True)
class _Task:
    """An input whose header could be read."""

    source: Path
    output: Path
    kind: _Kind


@dataclass(frozen=True)
class _Plan:
    """What the inputs of one kind have in common."""

    needs: Needs
    checksum: str  # of the settings and the mask


@dataclass(frozen=True)
class _Failure:
    source: Path
    message: str

    def __str__(self) -> str:
        return f"skipped {self.source}: {self.message}"


def analyse_all(arguments: Namespace, console: Console) -> None:
    """Writes a coefficient file for each of `arguments.inputs` into the folder `arguments.output`.

    Raises:
        S2dwError: On every rank. That is before any work if the flags or the names are at fault,
            and after all of it if some inputs are.
    """
    ranks = console.ranks
    folder = arguments.output
    _check_command(arguments, console)
    mask_bytes = _mask_bytes(arguments, console)

    headers = ranks.share_out(partial(_read_header, arguments), arguments.inputs)
    tasks = [header for header in headers if isinstance(header, _Task)]
    failures = [header for header in headers if isinstance(header, _Failure)]
    plans, refusals = _plans_of_kinds(arguments, console, tasks, mask_bytes)
    for task in tasks:
        if task.kind in refusals:
            failures.append(_Failure(task.source, refusals[task.kind]))
    tasks = [task for task in tasks if task.kind in plans]
    if arguments.resume:
        remainders = ranks.share_out(partial(_unless_finished, arguments, plans), tasks)
        tasks = [each for each in remainders if isinstance(each, _Task)]
        failures += [each for each in remainders if isinstance(each, _Failure)]
    for failure in failures:
        console.alert(str(failure))
    band_limits = sorted({inputs.band_limit(arguments, task.kind.band_limit) for task in tasks})
    if len(band_limits) > 1:
        ranks.warn(
            f"the inputs have band limits from {band_limits[0]} to {band_limits[-1]}, so a depth "
            "holds other degrees in each file; pass -B to give all the same"
        )
    finished = len(headers) - len(tasks) - len(failures)
    if finished:
        console.note(f"resuming with {finished} of {len(headers)} files finished")

    if tasks:
        sizes = [(task.output, plans[task.kind].needs.file_bytes) for task in tasks]
        ranks.on_root(lambda: output_folder.require_room(folder, sizes))
        ranks.on_root(lambda: folder.mkdir(exist_ok=True))
        resumable.add(folder)
        failures += _run_in_stages(arguments, console, tasks, plans)
        resumable.discard(folder)
    if failures:
        raise S2dwError(_summary(failures, len(headers)))
    console.note(f"{folder} has the coefficients of every input")


def _check_command(arguments: Namespace, console: Console) -> None:
    """Refuses what would fail for every input, or would lose a file."""
    if not arguments.inputs:
        raise S2dwError(f"{arguments.list} names no input")
    if arguments.second_input:
        raise S2dwError("--second-input goes with one input; analyse each pair by itself")
    console.ranks.on_root(lambda: output_folder.check_names(arguments))


def _mask_bytes(arguments: Namespace, console: Console) -> int:
    """The memory that --mask will take in each group. A file that is no map is refused here."""
    if arguments.mask is None:
        return 0
    with inputs.reading_other_map(field="mask_field", ordering="mask_ordering"):
        options = {"field": arguments.mask_field, "ordering": arguments.mask_ordering}
        mask = open_signal(arguments.mask, console.comm, **options)
    require_mask(mask)
    assert mask.grid
    return inputs.BYTES_PER_FLOAT * math.prod(mask.grid.shape)


def _read_header(arguments: Namespace, source: Path, comm: Comm) -> _Task | _Failure:
    def read() -> _Task:
        file = _open_quietly(arguments, source)
        output = output_folder.output_of(arguments.output, source)
        return _Task(source, output, _Kind(file.band_limit, file.grid, file.parts))

    try:
        return Ranks(comm).on_root(read)
    except S2dwError as error:
        return _Failure(source, str(error))


def _open_quietly(arguments: Namespace, source: Path) -> SignalFile:
    with warnings.catch_warnings(action="ignore"):  # They are shown when it is analysed.
        return open_signal(source, **inputs.read_keywords(arguments))


def _unless_finished(
    arguments: Namespace, plans: dict[_Kind, _Plan], task: _Task, comm: Comm
) -> _Task | _Failure | None:
    """The task, or None if an earlier run has written its file."""

    def is_finished() -> bool:
        if not task.output.exists():
            return False
        file = _open_quietly(arguments, task.source)
        checksum = _job_checksum(arguments, plans[task.kind], file)
        return output_folder.is_finished(arguments, task.output, checksum)

    try:
        return None if Ranks(comm).on_root(is_finished) else task
    except S2dwError as error:
        return _Failure(task.source, str(error))


def _job_checksum(arguments: Namespace, plan: _Plan, file: SignalFile) -> str:
    return text_checksum(plan.checksum, job_checksums.file_checksum(arguments, file))


def _plans_of_kinds(
    arguments: Namespace, console: Console, tasks: Sequence[_Task], mask_bytes: int
) -> tuple[dict[_Kind, _Plan], dict[_Kind, str]]:
    """The plan of each kind of input, or else why the flags do not suit it.

    Raises:
        S2dwError: If the flags suit none.
    """
    memory = memory_per_rank(console.ranks)
    mask_checksum = console.ranks.on_root(lambda: job_checksums.mask_checksum(arguments))
    plans = {}
    refusals = {}
    for kind in dict.fromkeys(task.kind for task in tasks):
        try:
            transform = _transform(arguments, console, kind.band_limit)
        except S2dwError as error:
            refusals[kind] = str(error)
            continue
        other_bytes = mask_bytes
        if kind.grid is None and kind.band_limit > transform.wavelets.band_limit:
            # Such a_lm are read whole, and then cut.
            other_bytes += inputs.BYTES_PER_FLOAT * kind.parts * kind.band_limit**2
        needs = needs_of(
            transform,
            kind.grid,
            kind.parts,
            memory,
            other_bytes=other_bytes,
            low_memory=arguments.low_memory,
            has_gaps=analysing.fills_gaps(arguments),
            precision=arguments.precision,
        )
        settings = job_checksums.settings_checksum(arguments, transform.wavelets)
        plans[kind] = _Plan(needs, text_checksum(settings, mask_checksum))
    if refusals and not plans:
        raise S2dwError(next(iter(refusals.values())))
    return plans, refusals


def _transform(arguments: Namespace, console: Console, own_band_limit: int) -> Transform:
    bank = inputs.wavelets_for_signal(arguments, console, own_band_limit)
    return inputs.transform(arguments, console, bank, reports=False)


def _run_in_stages(
    arguments: Namespace, console: Console, tasks: Sequence[_Task], plans: dict[_Kind, _Plan]
) -> list[_Failure]:
    """Inputs that need as many ranks go together, so that one large map splits no small one."""
    ranks = console.ranks
    # Dealing them in order of size gives the groups equal loads, and few changes of plan.
    by_size = sorted(tasks, key=lambda task: plans[task.kind].needs.file_bytes, reverse=True)
    by_smallest_group = defaultdict(list)
    for task in by_size:
        by_smallest_group[plans[task.kind].needs.ranks].append(task)

    run_group = partial(_run_group, arguments, console, plans)
    failures = []
    for smallest_group, waiting in by_smallest_group.items():
        for stage in stages_of(len(waiting), ranks.size, smallest_group):
            if ranks.size > 1:
                console.note(
                    f"next stage: inputs {stage.maps}, groups {stage.groups}, "
                    f"ranks in a group {ranks.size // stage.groups}"
                )
            shares = [waiting[group : stage.maps : stage.groups] for group in range(stage.groups)]
            del waiting[: stage.maps]
            for of_group in ranks.share_out(run_group, shares):
                failures += of_group
    return failures


def _run_group(
    arguments: Namespace,
    console: Console,
    plans: dict[_Kind, _Plan],
    tasks: Sequence[_Task],
    comm: Comm,
) -> list[_Failure]:
    """Analyses some inputs in turn, with one copy of the mask, and one plan while B is the same."""
    group = team_of_group(comm)
    transform_for = lru_cache(maxsize=1)(partial(_transform, arguments, console))
    open_mask = cache(partial(observing.open_for_many, arguments, console, "mask"))
    read_fixed_mask = cache(partial(observing.companion, arguments, console, "mask"))

    def read_mask(file: SignalFile) -> SkyMap | DistributedAlm | None:
        if arguments.mask and open_mask().steps:
            return observing.companion(arguments, console, "mask", file)
        return read_fixed_mask()

    def analyse(task: _Task) -> None:
        for_task = copy.copy(arguments)
        for_task.input = task.source
        for_task.output = task.output
        # Otherwise every new file would have a note that none of its depths is finished.
        was_begun = group.on_root(partial_of(task.output.resolve()).exists)
        for_task.resume = arguments.resume and was_begun
        file = inputs.open_input(for_task, console)
        transform = transform_for(inputs.band_limit(arguments, file.band_limit))
        # It is found only now, so that the analysis finds the file in the system's cache.
        checksum = group.on_root(lambda: _job_checksum(arguments, plans[task.kind], file))
        metadata = {output_folder.JOB_ENTRY: checksum}
        analysing.write_coefficients(
            for_task, console, file, transform, partial(read_mask, file), metadata
        )

    failures = []
    with console.for_group(group):
        for task in tasks:
            try:
                with group.agree(), group.guard():
                    analyse(task)
            except S2dwError as error:
                failures.append(_Failure(task.source, str(error)))
                console.alert(str(failures[-1]))
    return failures


def _summary(failures: Sequence[_Failure], input_count: int) -> str:
    names = [str(failure.source) for failure in failures[:MOST_NAMED]]
    if len(failures) > MOST_NAMED:
        names.append("...")
    return (
        f"{len(failures)} of {input_count} inputs failed ({', '.join(names)}); "
        "once that is mended, repeat the command with --resume"
    )
