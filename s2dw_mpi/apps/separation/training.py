"""Finds an ILC's weights and its results, for one choice of constraints or several."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import DistributedAlm

from . import matching, whitening
from .agreement import warn_of_lost_cmb
from .combination import Combination, MapSets
from .components import is_named
from .conforming import conformed
from .constraints import Choice
from .depth_notes import DepthNotes
from .finder import Settings, WeightFinder
from .fitting import Fitted, Fitter, require_distinct
from .layout import Layout
from .notes import Notes
from .prediction import Regression
from .weights import ABOVE_DIPOLE, IlcWeights, metadata_of_result

Result = tuple[DistributedAlm, IlcWeights]
Progress = Callable[[float], None] | None


@dataclass(frozen=True)
class _Fits:
    """The a_lm of the channels, and of their two splits if there are any."""

    data: Fitted
    splits: list[Fitted]


class Training:
    """Fits the maps once. The choices that keep one component then share a pass over the depths."""

    def __init__(
        self,
        fields: list[Field],
        splits: list[list[Field]],
        layout: Layout,
        choices: Sequence[Choice],
        settings: Settings,
        notes: Notes,
    ) -> None:
        """It empties the lists of maps, to free each as soon as its a_lm are known."""
        self._layout = layout
        self._choices = choices
        self._settings = settings
        self._notes = notes
        self._comm = fields[0].comm
        self._names = [matching.name_of(field, channel) for channel, field in enumerate(fields)]
        with notes.removed_if_refused():
            self._units = [matching.common_units(fields, choice.keep) for choice in choices]
        self._drafts = [self._draft(fields, number) for number in range(len(choices))]
        self._fitter = Fitter(
            layout.mask, layout.footprints.masks, purify=settings.purify, threads=settings.threads
        )
        self._fits = _Fits(self._fit(fields, notes), splits=[])
        for number in range(1, len(splits) + 1):
            with notes.removed_if_refused():
                split = conformed(self._drafts[0], splits.pop(0), self._comm)
            self._fits.splits.append(self._fit(split, notes.within(f"split {number}")))
        with notes.removed_if_refused():
            self._require_independent_splits()

    def results(self, progress: Progress) -> list[Result]:
        passes = self._passes()
        by_number: dict[int, Result] = {}
        keeps_cmb = [is_named(self._choices[numbers[0]].keep, "cmb") for numbers in passes]
        for index, numbers in enumerate(passes):
            notes = self._notes.within(f"result {numbers[0]}") if index else self._notes
            sets_of_maps, predictors = self._matched(numbers[0], notes)
            if keeps_cmb[index] and not any(keeps_cmb[:index]):
                units, _ = self._units[numbers[0]]
                threads = self._settings.threads
                warn_of_lost_cmb(sets_of_maps.data, self._names, self._layout, units, threads)
            if index == len(passes) - 1:
                del self._fits  # Their memory is free before the last pass begins.
            of_pass = _share_of_progress(progress, index, len(passes))
            results = self._combined(numbers, sets_of_maps, predictors, notes, of_pass)
            by_number.update(zip(numbers, results, strict=True))
        return [by_number[number] for number in range(len(self._choices))]

    def _draft(self, fields: list[Field], number: int) -> IlcWeights:
        """All of a choice's weights that needs no look at the maps' values."""
        layout = self._layout
        output_units, unit_factors = self._units[number]
        metadata = matching.output_metadata(fields, layout.wavelets.band_limit, output_units)
        return IlcWeights(
            wavelets=layout.wavelets,
            gains=layout.ratios * unit_factors[:, None],
            channels=layout.channels,
            units=[matching.units_of(field) for field in fields],
            metadata=metadata | layout.beam_metadata,
            mask=layout.mask,
            local={},
            lowest_degree=ABOVE_DIPOLE,
            frequencies=tuple(field.frequency for field in fields),
            bandpasses=tuple(field.bandpass for field in fields),
            components=tuple(self._choices[number].names),
            purify=self._settings.purify,
            footprints=layout.footprints.masks,
        )

    def _fit(self, fields: list[Field], notes: Notes) -> Fitted:
        names = [matching.name_of(field, channel) for channel, field in enumerate(fields)]
        gains = self._drafts[0].gains
        fitted = self._fitter.fit(fields, gains, notes)
        with self._notes.removed_if_refused():
            require_distinct(fitted.alms, names, gains, self._choices[0].mixing)
        return fitted

    def _require_independent_splits(self) -> None:
        if not self._fits.splits:
            return
        first, second = self._fits.splits
        for channel, (one, other) in enumerate(zip(first.alms, second.alms, strict=True)):
            if one.band_limit == other.band_limit and not (one - other).spectrum().any():
                raise S2dwError(
                    f"both splits of channel {channel} are the same map; they must have "
                    "independent noise"
                )

    def _passes(self) -> list[list[int]]:
        """The choices' numbers, in groups. A partial channel is continued for each on its own."""
        if self._layout.footprints.masks:
            return [[number] for number in range(len(self._choices))]
        by_kept: dict[str, list[int]] = {}
        for number, choice in enumerate(self._choices):
            by_kept.setdefault(choice.names[0].lower(), []).append(number)
        return list(by_kept.values())

    def _matched(
        self, number: int, notes: Notes
    ) -> tuple[MapSets[DistributedAlm], dict[int, np.ndarray]]:
        """The channels, and any splits' mean and noise, as the output sees them; and predictors."""
        layout = self._layout
        _, unit_factors = self._units[number]
        regression = Regression(
            layout.footprints,
            layout.beams / unit_factors[:, None],
            layout.beams,
            self._choices[number].mixing,
            self._settings.threads,
        )
        predictors: dict[int, np.ndarray] = {}

        def predictor(
            channel: int, alm: DistributedAlm, complete: Mapping[int, DistributedAlm]
        ) -> np.ndarray:
            if channel not in predictors:  # The splits take those of the channels themselves.
                regress = partial(regression.factors, channel, alm, complete)
                predictors[channel] = notes.table(f"predictor of channel {channel}", regress)
            return predictors[channel]

        gains = self._drafts[number].gains
        alms = self._fitter.matched(self._fits.data, gains, predictor, notes)
        splits = [
            self._fitter.matched(split, gains, predictor, notes.within(f"split {index}"))
            for index, split in enumerate(self._fits.splits, start=1)
        ]
        if not splits:
            return MapSets(alms), predictors
        # The cross-covariance is that of the splits' mean, less that of half their difference.
        means = [(first + second) / 2 for first, second in zip(*splits, strict=True)]
        noises = [(first - second) / 2 for first, second in zip(*splits, strict=True)]
        return MapSets(alms, split_mean=means, split_noise=noises), predictors

    def _combined(
        self,
        numbers: list[int],
        sets_of_maps: MapSets[DistributedAlm],
        predictors: dict[int, np.ndarray],
        notes: Notes,
        progress: Progress,
    ) -> list[Result]:
        layout = self._layout
        choices = [self._choices[number] for number in numbers]
        factors = notes.table("whitening", partial(self._whitening, choices[0], sets_of_maps.data))
        finder = WeightFinder(layout, choices, self._settings, self._comm)
        combination = Combination(
            layout.wavelets,
            layout.channels,
            finder.find,
            layout.footprints,
            factors,
            ABOVE_DIPOLE,
            self._settings.threads,
            DepthNotes(notes, finder.weights, self._comm),
        )
        alms = combination.of(sets_of_maps, progress)
        results = []
        for number, alm, of_planes in zip(numbers, alms, finder.weights, strict=True):
            patches = {key: dict(weights) for key, weights in of_planes.items()}
            # The empty patch is the base, whose weights hold wherever no other patch does.
            local = {key: weights.pop(()) for key, weights in patches.items()}
            weights = replace(
                self._drafts[number],
                local=local,
                patches=patches,
                whitening=factors,
                predictors=predictors,
            )
            alm.metadata = metadata_of_result(weights.metadata)
            results.append((alm, weights))
        return results

    def _whitening(self, choice: Choice, alms: list[DistributedAlm]) -> np.ndarray:
        layout = self._layout
        kind = self._settings.whitening
        is_cut_sky = layout.mask or self._settings.covariance_mask
        if kind is None and is_cut_sky and is_named(choice.keep, "cmb"):
            kind = "measured"
        if kind == "measured":
            whole = [each for each in range(len(alms)) if each not in layout.footprints.masks]
            return whitening.measured([alms[each] for each in whole], choice.mixing[whole, 0])
        if kind == "none":
            return np.ones((alms[0].parts, alms[0].band_limit))
        return whitening.by_degree(alms[0].parts, alms[0].band_limit)


def _share_of_progress(progress: Progress, index: int, count: int) -> Progress:
    if progress is None:
        return None
    return lambda fraction: progress((index + fraction) / count)
