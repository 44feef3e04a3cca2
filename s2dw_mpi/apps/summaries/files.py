"""Moments and histograms of many files, which are shared out over the ranks."""

import json
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

from numpy.typing import ArrayLike

from s2dw_mpi import _defaults
from s2dw_mpi.apps.common.footprints import doubt_of_zeros
from s2dw_mpi.errors import S2dwError, S2dwWarning
from s2dw_mpi.io import (
    PathLike,
    ReadOptions,
    SignalFile,
    holds_coefficients,
    measure_steps,
    open_signal,
)
from s2dw_mpi.observed import Field, Observation
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.transform import CoefficientStream, Transform
from s2dw_mpi.wavelets import FilterBank, Wavelets, depths_of

from .clear_samples import ClearSamples, has_rejected_samples
from .conditions import Conditions, Footprint, description_of, warn_if_unlike
from .masked import MaskedAnalyser, ringing_message
from .pairs import Measurable, cross_rows
from .rows import Binning, Row
from .shared_mask import Masks
from .signal_to_noise import StatedNoise
from .signals import GRID
from .tomography import Tomography

Family = FilterBank | Callable[[int], FilterBank]


def file_statistics(
    paths: Sequence[PathLike],
    wavelets: Family = Wavelets,
    comm: Comm = None,
    *,
    mask: PathLike | SkyMap | SignalFile | None = None,
    fill: str | None = None,
    threshold: float | None = None,
    leakage: float | None = None,
    bins: int = _defaults.STATISTICS_BINS,
    limit: float | None = None,
    snr_edges: ArrayLike | None = None,
    noise_sigma: ArrayLike | None = None,
    noise_level: ArrayLike | None = None,
    cross: int = 1,
    grid: str = GRID,
    threads: int = 1,
    verify: bool = True,
    read_options: ReadOptions | None = None,
) -> list[Row]:
    """Computes the `statistics` of many files. A warning names any argument that has no effect.

    Every header is checked before any work. A warning names two files whose rows cannot be
    compared, if any differ in band limit, wavelets, units, gaps, or the pixels of `noise_sigma`.

    Args:
        paths: Maps, a_lm or coefficient files. Their own gaps are masked, except where a wavelet
            mask chooses the samples of a coefficient file.
        wavelets: For maps and a_lm: a family, or a function that makes one for a band limit.
        comm: An mpi4py communicator, over which the files are shared out.
        mask: A sky mask, as a file or a map, or a wavelet mask's file. If every input is a map,
            a sky mask's file is read at that input's times and levels.
        fill: How a map's gaps are filled; see `Field.filled`. By default it is "dipole", with a
            warning if their edges then outweigh the finest detail.
        threshold: How far a sky mask, or a file's gaps, are widened; see `wavelet_mask`.
        leakage: Likewise.
        bins: How many equal bins a histogram has.
        limit: Histograms run from -limit to limit. By default it is each depth's peak.
        snr_edges: Adds peak counts and l1-norms in the bins of signal to noise between these.
        noise_sigma: For those, the standard deviation of white noise in each pixel: one number, or
            one for each tomographic bin. Without any noise, each depth's own rms stands for it.
        noise_level: Or its level, in the map's units times arcminutes.
        cross: Each run of so many files is one sky's. Its rows are followed by the cross
            terms of each pair, which name their second file under "against".
        grid: The name of the grid on which maps and a_lm are analysed.
        threads: Threads on each rank.
        verify: Whether to check the checksums of coefficient files.
        read_options: What the maps or a_lm do not say themselves. Its `select` may ask for a stack.

    Returns:
        The rows of each file in turn, on every rank. Each names its file under "input", and
        ends with its "band_limit" and its depth's "l_peak". Those of a stack give their step too,
        under the names of its axes. A missing step has no rows.

    Raises:
        S2dwError: If a file cannot be read, the mask does not suit one, the files or the noises do
            not match the `cross`, or as `statistics` does.

    Example:
        >>> import numpy as np
        >>> np.save("noise.npy", np.random.default_rng(0).normal(size=12 * 8**2))
        >>> rows = file_statistics(["noise.npy"], read_options=ReadOptions(ordering="ring"))
        >>> rows[0]["input"], rows[0]["depth"], round(rows[0]["kurtosis"])
        ('noise.npy', 0, 3)
    """
    ranks = Ranks(comm)
    binning = Binning(bins, limit, snr_edges)
    tomography = Tomography(len(paths), cross, noise_sigma=noise_sigma, noise_level=noise_level)
    if snr_edges is None:
        for name in tomography.stated_noises:
            ranks.warn(f"`{name}` is unused: there are no `snr_edges`")
    masks = Masks(mask, comm, ClearSamples(threshold, leakage, threads))
    new_analyser = partial(_Analyser, wavelets, grid, fill, threads, read_options or ReadOptions())
    analyser = new_analyser()

    def observation_of(place: int) -> Observation:
        return Observation() if snr_edges is None else tomography.observation(place)

    def measurable(opened: _Input) -> Measurable:
        clear = masks.clear_samples(opened.stream, opened.gaps)
        return Measurable(opened.stream, clear, opened.noise)

    def summary_of(place: int, opened: _Input) -> _Summary:
        path = paths[place]
        doubt = opened.doubt
        if mask is not None and not (opened.is_stored or opened.gaps or masks.has_sky_mask):
            doubt = _leak_message(path)
        rows = measurable(opened).rows(binning)
        conditions = _conditions(path, opened, rows, place % cross, observation_of(place))
        summary = _summary(path, opened, rows, doubt=doubt, conditions=conditions)
        if not opened.is_stored:
            return summary
        step = json.loads(opened.stream.metadata.get("step_coordinates", "{}"))
        return replace(summary, step=step)

    def start_steps(
        file: SignalFile, place: int, group: Comm
    ) -> Callable[..., list[_Summary | None]]:
        of_group = new_analyser()
        seen = observation_of(place)
        fixed_mask = masks.sky_mask_on(group)

        def summarise_step(sky: SkyMap, mask_of_step: SkyMap | None) -> _Summary | None:
            sky_mask = mask_of_step or fixed_mask
            if sky.masked(sky_mask).missing == math.prod(sky.grid.shape):
                return None
            return summary_of(place, of_group.analyse(file, sky_mask, seen, sky))

        return lambda skies, sky_masks: list(map(summarise_step, skies, sky_masks))

    def open_input(place: int, group: Comm) -> _Input | SignalFile:
        """A stack is left in its file."""
        path = paths[place]
        if holds_coefficients(path, group):
            stream = CoefficientStream.open(path, group, verify=verify)
            doubt = _doubt_of_stored(path, stream, has_mask=mask is not None)
            noise = StatedNoise.of_stored(stream, observation_of(place))
            return _Input(stream, masks.gaps_of_stored(stream), doubt, noise, is_stored=True)
        file = analyser.open(path, group)
        if not file.steps:
            return analyser.analyse(file, masks.sky_mask_for(file), observation_of(place))
        return file

    def check_header(path: PathLike, group: Comm) -> None:
        # Any warning is given when the file is opened for its values.
        with warnings.catch_warnings(action="ignore", category=S2dwWarning):
            if holds_coefficients(path, group):
                CoefficientStream.open(path, group, verify=verify)
            elif analyser.open(path, group).steps and cross > 1:
                raise S2dwError(f"{path} is a stack, and `cross` needs one map from each file")

    def summarise(places: tuple[int, ...], group: Comm) -> list[_Summary]:
        """Of one file, or the cross terms of two."""
        opened = open_input(places[0], group)
        if isinstance(opened, SignalFile):
            start = partial(start_steps, opened, places[0])
            steps = measure_steps([opened, masks.stack], start)
            return _summaries_of_steps(opened, steps, has_mask=masks.has_sky_mask)
        if len(places) == 1:
            return [summary_of(places[0], opened)]
        other = cast(_Input, open_input(places[1], group))
        rows = cross_rows(measurable(opened), measurable(other), binning)
        return [_summary(paths[places[0]], opened, rows, against=paths[places[1]])]

    if len(paths) > 1:
        ranks.share_out(check_header, paths)
    by_task = ranks.share_out(summarise, tomography.tasks())
    summaries = [summary for of_task in by_task for summary in of_task]

    doubts = [summary.doubt for summary in summaries if summary.doubt]
    if doubts:
        ranks.warn(doubts[0])
    warn_if_unlike(ranks, [summary.conditions for summary in summaries if summary.conditions])
    if fill is not None and not any(s.has_gaps and not s.is_stored for s in summaries):
        ranks.warn("`fill` is unused: no input is a map or a_lm with gaps")
    if not any(summary.has_gaps for summary in summaries):
        masks.of_gaps.warn_of_unused_rule(ranks)
    if all(summary.is_stored for summary in summaries):
        for name in analyser.stated_settings():
            ranks.warn(f"`{name}` is unused: no input is a map or a_lm")
    if not verify and not any(summary.is_stored for summary in summaries):
        ranks.warn("`verify=False` is unused: no input is a coefficient file")
    return _labelled_rows(summaries)


@dataclass(frozen=True)
class _Input:
    stream: CoefficientStream
    gaps: SkyMap | None  # a mask of the file's own gaps together with the sky mask's
    doubt: str | None = None  # a warning, if the gaps may spoil the samples that are kept
    noise: StatedNoise | None = None
    is_stored: bool = False  # the file holds coefficients
    pixels: int | None = None  # None unless it is a map


@dataclass(frozen=True)
class _Summary:
    path: PathLike
    rows: list[Row]
    is_stored: bool  # the file holds coefficients
    has_gaps: bool  # its own or a sky mask's, and they were widened
    scales: dict[int, Row]  # for each depth, the columns that say which degrees it holds
    doubt: str | None = None
    conditions: Conditions | None = None  # None for cross terms
    step: Mapping[str, str] | None = None  # its coordinates, if it is one of a stack
    against: PathLike | None = None  # the second file, if these are cross terms


def _summary(path: PathLike, opened: _Input, rows: list[Row], **details: Any) -> _Summary:
    wavelets = opened.stream.wavelets
    peaks = {depth.label: depth.l_peak for depth in depths_of(wavelets)}
    scales = {
        depth: {"band_limit": wavelets.band_limit, "l_peak": peaks.get(depth)}
        for depth in wavelets.depths
    }
    return _Summary(path, rows, opened.is_stored, opened.gaps is not None, scales, **details)


def _conditions(
    path: PathLike, opened: _Input, rows: list[Row], tomographic_bin: int, seen: Observation
) -> Conditions:
    stream = opened.stream
    sky_fractions = {row["depth"]: row["sky_fraction"] for row in rows}
    return Conditions(
        name=str(path),
        tomographic_bin=tomographic_bin,
        band_limit=stream.wavelets.band_limit,
        wavelets=description_of(stream.wavelets),
        coefficient_grid=stream.grid(stream.depths[0]).name,
        units=stream.metadata.get("units"),
        noise_sigma=seen.noise_sigma,
        pixels=opened.pixels,
        footprint=None if opened.gaps is None else Footprint.of(opened.gaps),
        sky_fractions=list(sky_fractions.values()),
    )


def _at_step(summary: _Summary, step: Mapping[str, str]) -> _Summary:
    conditions = cast(Conditions, summary.conditions)  # A stack has no cross terms.
    coordinates = ", ".join(f"{axis} {label}" for axis, label in step.items())
    named = replace(conditions, name=f"{conditions.name} at {coordinates}")
    return replace(summary, step=step, conditions=named)


def _summaries_of_steps(
    file: SignalFile, steps: Sequence[tuple[dict[str, str], _Summary | None]], *, has_mask: bool
) -> list[_Summary]:
    summaries = [_at_step(summary, step) for step, summary in steps if summary]
    if not summaries:
        where = " where `mask` is above 1/2, which is what it keeps" if has_mask else ""
        raise S2dwError(f"{file.path} has no step with any data{where}")
    if len(summaries) < len(steps):
        Ranks(file.comm).warn(
            f"{len(steps) - len(summaries)} of the {len(steps)} steps of {file.path} have no data, "
            "and so no rows"
        )
    return summaries


def _labelled_rows(summaries: Sequence[_Summary]) -> list[Row]:
    """Every row gets the same columns. An axis is renamed if it is called, say, depth."""
    axes = dict.fromkeys(axis for summary in summaries for axis in summary.step or ())
    has_pairs = any(summary.against for summary in summaries)
    rows = []
    for summary in summaries:
        step = summary.step or {}
        for row in summary.rows:
            scale = summary.scales[row["depth"]]
            labels: Row = {"input": str(summary.path)}
            if has_pairs:
                labels["against"] = str(summary.against) if summary.against else None
                if not summary.against:
                    row.update(covariance=math.nan, correlation=math.nan)
            for axis in axes:
                column = f"input_{axis}" if axis in (*row, *scale, "input") else axis
                labels[column] = _number_or_text(step[axis]) if axis in step else None
            rows.append(labels | row | scale)
    return rows


def _number_or_text(label: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(label)
    return label


class _Analyser:
    """Turns files of maps and a_lm into coefficients, with one plan for each band limit."""

    def __init__(
        self, wavelets: Family, grid: str, fill: str | None, threads: int, read_options: ReadOptions
    ) -> None:
        self._wavelets = wavelets
        self._grid = grid
        self._fill = fill
        self._threads = threads
        self._read_options = read_options
        self._plans: dict[int, Transform] = {}
        self._masked: dict[int, MaskedAnalyser] = {}

    def open(self, path: PathLike, group: Comm) -> SignalFile:
        return open_signal(path, group, **vars(self._read_options))

    def analyse(
        self,
        file: SignalFile,
        sky_mask: SkyMap | None,
        seen: Observation,
        step: SkyMap | None = None,
    ) -> "_Input":
        """Analyses the signal in a file, or a `step` that has been read from it."""
        transform = self._plan(file.band_limit, (step or file).comm)
        band_limit = transform.wavelets.band_limit
        field = Field(step or file.load(band_limit), **vars(replace(seen, mask=sky_mask)))
        noise = StatedNoise.of(field, band_limit, self._threads)
        pixels = math.prod(file.grid.shape) if file.grid else None
        if sky_mask is None and not field.has_gaps:
            stream = transform.stream(field.signal)
            return _Input(stream, None, doubt_of_zeros(field), noise, pixels=pixels)
        if file.band_limit not in self._masked:
            self._masked[file.band_limit] = MaskedAnalyser(transform, self._fill)
        analysis = self._masked[file.band_limit].analyse(field)
        doubt = ringing_message(file.path) if analysis.rings else None
        return _Input(analysis.stream, field.mask, doubt, noise, pixels=pixels)

    def stated_settings(self) -> list[str]:
        """The names of those that differ from their defaults."""
        defaults = {"wavelets": Wavelets, "grid": GRID} | vars(ReadOptions())
        settings = {"wavelets": self._wavelets, "grid": self._grid} | vars(self._read_options)
        return [name for name, value in settings.items() if value != defaults[name]]

    def _plan(self, band_limit: int, group: Comm) -> Transform:
        if band_limit not in self._plans:
            family = self._wavelets
            wavelets = family if isinstance(family, FilterBank) else family(band_limit)
            self._plans[band_limit] = Transform(wavelets, self._grid, group, self._threads)
        return self._plans[band_limit]


def _doubt_of_stored(path: PathLike, stream: CoefficientStream, *, has_mask: bool) -> str | None:
    """What the way in which a coefficient file was analysed does to its statistics, if anything."""
    records_gaps = stream.mask is not None
    if stream.metadata.get("pixels_taken_as_zero"):
        return (
            f"{path} was analysed with zeros in its gaps, so any mean rings into the samples that "
            "are kept; give the map itself, or analyse it with its gaps filled"
        )
    if records_gaps:
        return None
    if "masked_pixels" not in stream.metadata:
        return _leak_message(path) if has_mask else None
    if stream.metadata["masked_pixels"] and not has_mask and not has_rejected_samples(stream):
        return (
            f"{path} is of a masked map, but does not record where the gaps were, so they count as "
            "sky; pass `mask`"
        )
    return None


def _leak_message(path: PathLike) -> str:
    return (
        f"{path} is analysed with its masked pixels, so what lies there leaks into the samples "
        "that are kept; give the map itself with a sky mask, or analyse it with `mask`"
    )
