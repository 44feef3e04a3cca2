"""Finds the channels' a_lm, with their gaps filled."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field, masked_alm
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform

from .matching import has_other_gaps, reach_of
from .notes import Notes
from .prediction import predicted

# Maps that are fitted together. A larger batch is no faster, and holds more maps at once.
BATCH = 4

# Given a partial channel, its a_lm and those of the complete channels, it returns the factors of
# their prediction of it.
Predictor = Callable[[int, DistributedAlm, Mapping[int, DistributedAlm]], np.ndarray]


@dataclass(frozen=True)
class Fitted:
    """One map of each channel.

    Attributes:
        alms: Each one's, at its own beam and in its own units.
        partial: The maps of the partial channels, from the widest on. Their a_lm are provisional.
    """

    alms: list[DistributedAlm]
    partial: dict[int, Field]


class Fitter:
    """Channels on one grid share a plan and a filler, which take as long to make as to use."""

    def __init__(
        self, mask: SkyMap | None, footprints: Mapping[int, SkyMap], *, purify: bool, threads: int
    ) -> None:
        """`mask` is that of every channel, and each partial one has its footprint besides."""
        self._mask = mask
        self._footprints = footprints
        self._purify = purify
        self._threads = threads
        self._plans: dict[tuple[Grid, int], MapTransform] = {}
        self._fillers: dict[tuple[Grid, int], Callable[[SkyMap], SkyMap]] = {}

    def fit(self, fields: list[Field], gains: np.ndarray, notes: Notes) -> Fitted:
        """The a_lm reach as far as the gains need. It empties the list, to free each map."""
        partial_fields = {}
        for channel, footprint in self._footprints.items():
            fields[channel] = Field(fields[channel], mask=footprint)
            partial_fields[channel] = fields[channel]
        sizes = [_band_limit(field, row) for field, row in zip(fields, gains, strict=True)]
        # Purified fits share nothing and are long, so each is noted on its own.
        largest_batch = 1 if self._purify else BATCH
        alms: list[DistributedAlm] = []
        while fields:
            size = sizes[len(alms)]
            batch = [fields.pop(0)]
            while fields and len(batch) < largest_batch:
                if fields[0].grid != batch[0].grid or sizes[len(alms) + len(batch)] != size:
                    break
                batch.append(fields.pop(0))
            name = _name_of_fit(len(alms), len(batch))
            alms += notes.alms(name, partial(self._alms, batch, size))
        return Fitted(alms, partial_fields)

    def matched(
        self, fitted: Fitted, gains: np.ndarray, predictor: Predictor, notes: Notes
    ) -> list[DistributedAlm]:
        """Every channel over the whole sky, with the output's beam, units and band limit."""
        complete = dict(enumerate(fitted.alms))
        provisional = {channel: complete.pop(channel) for channel in fitted.partial}
        for channel, alm in provisional.items():
            prediction = predicted(predictor(channel, alm, complete), complete, like=alm)
            fit = partial(self._fit_of_residual, fitted.partial[channel].sky, prediction)
            (residual,) = notes.alms(f"continuation of channel {channel}", fit)
            prediction.values += residual.values
            complete[channel] = prediction
        return [
            complete[channel].filtered(row).resized(len(row)) for channel, row in enumerate(gains)
        ]

    def _fit_of_residual(self, sky: SkyMap, prediction: DistributedAlm) -> list[DistributedAlm]:
        """Of a partial channel, only what the complete ones do not predict is filled and fitted."""
        plan = self._plan(sky, prediction.band_limit)
        residual = sky.with_values(sky.values - plan.map_of(prediction).values)
        residual.observed = sky.observed
        return self._alms([Field(residual)], prediction.band_limit)

    def _alms(self, fields: list[Field], band_limit: int) -> list[DistributedAlm]:
        """Of fields that have one grid, or are all a_lm."""
        if self._purify:
            return [self._purified(field, band_limit) for field in fields]
        if fields[0].grid is None and self._mask is None:
            return [field.alm(band_limit) for field in fields]
        skies = [self._filled(field, band_limit) for field in fields]
        if any(sky.grid != skies[0].grid for sky in skies):  # a_lm of several band limits
            return [self._projected([sky], band_limit)[0] for sky in skies]
        return self._projected(skies, band_limit)

    def _projected(self, skies: list[SkyMap], band_limit: int) -> list[DistributedAlm]:
        fits = self._plan(skies[0], band_limit).project_many(skies, residual=False)
        return [fit.alm for fit in fits]

    def _purified(self, field: Field, band_limit: int) -> DistributedAlm:
        field = Field(field, mask=self._mask)
        if not field.has_gaps:
            return field.alm(band_limit, threads=self._threads)
        alm = masked_alm(field.sky, band_limit=band_limit, purify=True, threads=self._threads)
        alm.mask = None
        return alm

    def _filled(self, field: Field, band_limit: int) -> SkyMap:
        needs_own_filler = has_other_gaps(field, self._mask)
        if self._mask:
            field = Field(field, mask=self._mask)
        elif not needs_own_filler:
            return field.sky
        if needs_own_filler:
            return field.filled("nearby", band_limit, threads=self._threads)
        key = (field.sky.grid, band_limit)
        if key not in self._fillers:
            self._fillers[key] = field.filler("nearby", band_limit, threads=self._threads)
        return self._fillers[key](field.sky)

    def _plan(self, sky: SkyMap, band_limit: int) -> MapTransform:
        key = (sky.grid, band_limit)
        if key not in self._plans:
            self._plans[key] = MapTransform(sky.grid, band_limit, sky.comm, self._threads)
        return self._plans[key]


def _name_of_fit(first: int, count: int) -> str:
    if count == 1:
        return f"fit of channel {first}"
    return f"fits of channels {first} to {first + count - 1}"


def _band_limit(field: Field, gains: np.ndarray) -> int:
    return min(len(gains), max(field.band_limit, reach_of(gains)))


def require_distinct(
    alms: Sequence[DistributedAlm], names: Sequence[str], gains: np.ndarray, mixing: np.ndarray
) -> None:
    """An empty channel, or one map that is described in two ways, would cancel the signal."""
    ranks = Ranks(alms[0].comm)
    squares = ranks.sum(np.array([np.vdot(alm.values, alm.values).real for alm in alms]))
    sums = ranks.sum(np.array([alm.values.real.sum() for alm in alms]))
    if not squares.all():
        raise S2dwError(f"{names[squares.argmin()]} is zero everywhere")
    for i, j in combinations(range(len(alms)), 2):
        # The same map may differ by rounding, in batches of other sizes.
        is_same_power = abs(squares[i] - squares[j]) <= 1e-12 * squares[i]
        is_same_map = is_same_power and abs(sums[i] - sums[j]) <= 1e-10 * np.sqrt(squares[i])
        is_same_channel = np.allclose(gains[i], gains[j]) and np.isclose(mixing[i, 0], mixing[j, 0])
        if is_same_map and not is_same_channel:
            raise S2dwError(
                f"{names[i]} and {names[j]} are the same map, but differ in beam, units or response"
            )
