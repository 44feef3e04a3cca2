"""The scattering covariances of files: one sky over all the ranks, or many shared among them."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from s2dw_mpi import _defaults
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import (
    PathLike,
    ReadOptions,
    SignalFile,
    TaskLog,
    check_output,
    measure_steps,
    open_signal,
)
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Comm, Ranks, require_memory
from s2dw_mpi.sphere import radius_in_km
from s2dw_mpi.wavelets import FilterBank

from . import ensembles, sizes
from .forms import Form, real_fields
from .measuring import Measurer
from .members import (
    Header,
    Member,
    Reader,
    common_units,
    require_alike,
    warn_of_assumptions,
    warn_of_resolutions,
)
from .notes import Note, as_note, from_note
from .one_call import default_wavelets
from .results import Scattering, labelled
from .resuming import LogEntry, warn_of_changes
from .rounding import warn_of_rounding

Progress = Callable[[float], None]
# The coordinates of each step of a member, and its note, which is None if the step has no data.
Steps = list[tuple[dict[str, str], Note | None]]
WORKING_MAPS = 30  # to read, fill and fit a field, as `measure_steps` allows by default


def file_scattering(
    paths: Sequence[PathLike | Sequence[PathLike]],
    output: PathLike,
    wavelets: FilterBank | Callable[[int], FilterBank] = default_wavelets,
    comm: Comm = None,
    *,
    mask: PathLike | SignalFile | None = None,
    fields: Sequence[str] | None = None,
    read_options: ReadOptions | None = None,
    oversample: int = _defaults.SCATTERING_OVERSAMPLE,
    fill: str | None = None,
    purify: bool = False,
    normalise: bool = False,
    reference: Any = None,
    isotropic: bool = False,
    covariance: bool = True,
    radius: float | str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    threads: int = 1,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Writes the `scattering` of many skies into one file, with their mean and covariance.

    Groups of ranks take whole skies. A group is the fewest ranks whose memory holds one, unless
    there are ranks to spare. One sky that is no stack gives what `Scattering.save` would.

    Args:
        paths: For each sky a file, or a list of the files of its fields. Every step of a stack is
            a sky. All are converted to the first units that are stated.
        output: The netCDF file. Until it is written, finished skies are noted in OUTPUT.maps.
        wavelets: A family, or a function that makes one for the lowest of the band limits.
        comm: An mpi4py communicator, or None for one process.
        mask: A file with a map that is above one half on the kept sky. It may have the steps too.
        fields: The columns or datasets to take from each file, such as ["I", "Q,U"]. A pair has
            spin 2, unless `read_options` gives another.
        read_options: What the files do not say themselves.
        oversample: As for `scattering`.
        fill: Likewise.
        purify: Likewise.
        normalise: Likewise.
        reference: Likewise.
        isotropic: Likewise.
        covariance: Whether to compute it. Its size is the square of the vector's.
        radius: As for `scattering`.
        resume: Keeps the skies that a killed run had finished. Any whose values or mask have
            changed are measured again.
        overwrite: Whether a file of that name may be replaced.
        threads: Threads on each rank.
        progress: Called with the fraction that is done.

    Returns:
        The result's `Scattering.report`, on every rank, with how many maps were "resumed".

    Raises:
        S2dwError: If a file cannot be read or written, the skies are not alike, the result cannot
            fit in memory, the run to be resumed had other settings, or as `scattering` does.
    """
    ranks = Ranks(comm)
    check_output(output, comm, overwrite=overwrite)
    reader = Reader(read_options or ReadOptions(), fields)
    members = _members(ranks, reader, paths)
    headers = [header for member in members for header in member.headers]
    warn_of_assumptions(ranks, headers)
    radius_km = radius_in_km(headers if radius is None else radius)
    is_chosen = isinstance(wavelets, FilterBank)
    if not isinstance(wavelets, FilterBank):
        wavelets = wavelets(min(header.band_limit for header in headers))
    measurer = Measurer(wavelets, oversample=oversample, fill=fill, purify=purify, threads=threads)
    for header in headers:
        measurer.require_reach(str(header.path), header.grid, header.band_limit)
    warn_of_resolutions(ranks, members, wavelets.band_limit, is_chosen=is_chosen)
    parts = real_fields(_in_common_units(members))
    with ranks.agree():
        form = Form(wavelets, parts, normalise=normalise, reference=reference, isotropic=isotropic)
    if mask is not None and not isinstance(mask, SignalFile):
        mask = open_signal(mask, comm).all_steps()

    sky_bytes = _require_room_for_sky(ranks, measurer, members, len(parts))
    is_ensemble = len(members) > 1 or bool(members[0].steps)
    if is_ensemble:
        _check_ensemble(ranks, form, members, covariance=covariance)
    elif not covariance:
        ranks.warn("`covariance=False` is unused: there is only one map")

    units = common_units(members)
    job: dict[str, Any] = {
        "`oversample`": str(oversample),
        "`fill`": fill or _defaults.SCATTERING_FILL,
        "choice of `purify`": str(purify),
        "choice of units": str(units),
        "choice of wavelets": [wavelets.kernels, wavelets.split, wavelets.chi],
        "form": f"normalisation {form.normalisation}, isotropic {form.is_isotropic}",
        "`reference`": [form.reference_power],
    }
    log = TaskLog(f"{output}.maps" if is_ensemble else None, job, comm, resume=resume)
    run = _Run(reader, mask, units, measurer, form, log, sky_bytes, progress)
    names, steps, notes = _skies_with_data(ranks, members, run.measure_all(ranks, members))
    _warn_of_skies(ranks, wavelets, notes)
    warn_of_changes(ranks, names, notes)
    has_gaps = any(note["kept_share"] is not None for note in notes)
    settings = measurer.settings(ranks, [part.spin for part in parts], has_gaps=has_gaps)

    def write() -> dict[str, Any]:
        dataset = labelled(list(map(from_note, notes)), form, radius_km, settings)
        if is_ensemble:
            dataset = ensembles.with_moments(dataset, covariance=covariance)
            dataset = ensembles.with_map_labels(dataset, names, steps)
        else:
            dataset = dataset.isel(map=0).assign_attrs(input=names[0])
        result = Scattering(dataset)
        result.save(output, overwrite=overwrite)
        return result.report

    report = ranks.on_root(write)
    log.discard()
    resumed = [note for note in notes if note.get("is_resumed")]
    return report | {"resumed": len(resumed)}


@dataclass(frozen=True)
class _Run:
    """Measures the skies that the log does not have yet."""

    reader: Reader
    mask: SignalFile | None
    units: list[str | None]  # of each field
    measurer: Measurer
    form: Form
    log: TaskLog
    sky_bytes: float
    progress: Progress | None

    def measure_all(self, ranks: Ranks, members: Sequence[Member]) -> list[Steps]:
        def measure_share(numbers: range, group: Comm) -> dict[int, Steps]:
            steps = {}
            for done, number in enumerate(numbers):
                progress = partial(self._report, done, len(numbers))
                steps[number] = self._measure_member(members[number], group, progress)
            return steps

        groups = min(len(members), ranks.size // _smallest_group(ranks, self.sky_bytes))
        shares = [range(group, len(members), groups) for group in range(groups)]
        results: dict[int, Steps] = {}
        for of_group in ranks.share_out(measure_share, shares):
            results |= of_group
        return [results[number] for number in range(len(members))]

    def _report(self, done: int, count: int, fraction: float) -> None:
        if self.progress:
            self.progress((done + fraction) / count)

    def _measure_member(self, member: Member, group: Comm, progress: Progress) -> Steps:
        def measure(*signals_and_mask: Any) -> Note:
            *signals, mask = signals_and_mask
            entry = LogEntry(self.log, member, signals, mask)
            note = entry.resumed()
            if note is None:
                note = self._measure_sky(signals, mask, None if member.steps else progress)
                note = entry.record(note)
            return note

        def start(_: Comm) -> Callable[..., list[Note]]:
            return lambda *batches: list(map(measure, *batches))

        files = self.reader.open(member.paths, group)
        for file in files:
            file.assumptions.clear()  # They were given when the headers were read.
        sources = [*files, self.mask]
        try:
            return measure_steps(sources, start, step_bytes=self.sky_bytes, progress=progress)
        except S2dwError as error:
            if any(os.path.basename(path) in str(error) for path in member.paths):
                raise
            raise S2dwError(f"{member.name}: {error}") from error

    def _measure_sky(self, signals: list[Any], mask: Any, progress: Progress | None) -> Note:
        fields = [Field(signal, mask=mask) for signal in signals]
        plain = self.measurer.measure(fields, progress, self.units)
        return as_note(self.form.of(plain), self.form.faint_depths(plain))


def _members(ranks: Ranks, reader: Reader, paths: Sequence[Any]) -> list[Member]:
    """Every header is read before any work, so that a wrong name costs nothing."""
    if isinstance(paths, str | os.PathLike) or not len(paths):
        raise S2dwError("`paths` must be a list of files, even if there is only one")
    lists = [[each] if isinstance(each, str | os.PathLike) else each for each in paths]
    if reader.options[0].second_input and sum(map(len, lists)) > 1:
        raise S2dwError("`second_input` goes with one input; put both parts of a sky in one file")
    members = ranks.share_out(reader.member, lists)
    for header in members[0].headers:
        if header.parts == 2 and not header.spin and reader.options[0].spin is None:
            ranks.warn(
                f"{header.path} states no spin, so its two parts are taken as two scalar fields; "
                "for E and B, pass `spin=2`"
            )
    require_alike(ranks, members)
    return members


def _in_common_units(members: Sequence[Member]) -> list[Header]:
    """The first sky's headers, as they are once it has been converted."""
    pairs = zip(members[0].headers, common_units(members), strict=True)
    return [replace(each, metadata=each.metadata | {"units": units}) for each, units in pairs]


def _require_room_for_sky(
    ranks: Ranks, measurer: Measurer, members: Sequence[Member], fields: int
) -> float:
    """Refuses a sky that all the ranks together could not hold, or else returns its bytes."""
    wavelets = measurer.wavelets
    table_bytes = sizes.require_table(ranks, wavelets, fields)
    map_bytes = sizes.map_bytes(wavelets, fields, measurer.oversample, gradient=False)
    require_memory(ranks, "the scattering", lambda count: table_bytes + map_bytes / count)
    grids = [header.grid for member in members for header in member.headers if header.grid]
    pixels = max((math.prod(grid.shape) for grid in grids), default=0)
    return table_bytes + map_bytes + WORKING_MAPS * sizes.FLOAT_BYTES * pixels * fields


def _check_ensemble(
    ranks: Ranks, form: Form, members: Sequence[Member], *, covariance: bool
) -> None:
    count = sum(math.prod(map(len, member.steps.values())) for member in members)
    ranks.on_root(lambda: ensembles.require_room(form, count, covariance=covariance))
    if covariance:
        ensembles.warn_if_singular(ranks, form, count)


def _smallest_group(ranks: Ranks, sky_bytes: float) -> int:
    size = 1
    while size < ranks.size and not _fits(ranks, sky_bytes / size):
        size *= 2
    return min(size, ranks.size)


def _fits(ranks: Ranks, bytes_per_rank: float) -> bool:
    try:
        require_memory(ranks, "a sky", lambda _: bytes_per_rank)
    except S2dwError:
        return False
    return True


def _skies_with_data(
    ranks: Ranks, members: Sequence[Member], results: Sequence[Steps]
) -> tuple[list[str], list[dict[str, str]], list[Any]]:
    """The input, the step and the note of each."""
    names = []
    steps = []
    notes = []
    for member, of_member in zip(members, results, strict=True):
        for step, note in of_member:
            if note:
                names.append(member.name)
                steps.append(step)
                notes.append(note)
    count = sum(map(len, results))
    if not notes:
        raise S2dwError(f"{members[0].name} has no step with any data")
    if len(notes) < count:
        ranks.warn(f"{count - len(notes)} of the {count} steps have no data, and are left out")
    return names, steps, notes


def _warn_of_skies(ranks: Ranks, wavelets: FilterBank, notes: Sequence[Note]) -> None:
    """Each kind of warning is given once, however many skies it is true of."""
    doubts = [note["doubt"] for note in notes if note["doubt"]]
    if doubts:
        ranks.warn(doubts[0])
    warn_of_rounding(ranks, wavelets, {depth for note in notes for depth in note["faint_depths"]})
    ensembles.warn_if_gaps_differ(ranks, notes)
