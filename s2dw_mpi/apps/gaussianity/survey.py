"""All that is measured on a sky, and which parts of it simulations can be trusted for.

Where leakage outweighs the sky, the estimated spectrum is only an upper limit. The simulations are
then more Gaussian than the map, so any statistic that is divided by that scale's own rms would
reject it. One is still safe: the *height*, which is the largest size there over the rms of the
pixels. Too much power in the simulations can only raise theirs.
"""

from collections.abc import Sequence
from enum import Enum

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import GaussianSkies
from s2dw_mpi.wavelets import FilterBank, design

from .blocks import Batch, Block, DetailBlock, ModeBlock, PixelBlock, SpikeBlock, scale_from
from .map_errors import WORST_PIXEL, MapErrors
from .measures import Measures, Row, scale_of
from .null_skies import NullSkies
from .pixels import PixelMeasures, Spikes
from .power_check import PowerMismatch, worst_mismatch
from .spots import highest_spots

# A scale needs this many times the power that is allowed for the map's errors, since they gather in
# a few places. With a DEPTH_MARGIN of 1, smooth averaged maps had a kurtosis of 3.8 at depth 0.
# That excess falls as the square of the margin.
DEPTH_MARGIN = 10
PIXEL_MARGIN = 5
# If the map has less than this share of the simulations' detail, it is band-limited and they not.
LEAST_DETAIL = 0.5

TOO_LITTLE_SKY = "too little sky is clear of the mask"
LEAKED = "more has leaked in from other scales than the sky has there"
LEAKED_WITH_SPIN = "more has leaked in from other scales, or the other mode, than the sky has there"
TOO_FAINT = "the map has no more power there than its rounding and its pixels' shapes can give"
LESS_THAN_SPECTRUM = "the map has far less power there than the simulations"


class Source(Enum):
    """Where the simulations come from. The user's files are trusted at every scale."""

    FILES = "your files"
    TRUE_SPECTRUM = "your spectrum"
    ESTIMATED_SPECTRUM = "the map's spectrum"


class Survey:
    """The statistics of the data, and the same of any other sky.

    Attributes:
        measures: Those of the wavelet coefficients.
        null_skies: The skies to simulate, which have as much detail as the data.
        labels: What each value of `of_data` and `of_many` is.
        left_out: A row for each depth that is not measured, with the reason. The depth None stands
            for the detail, or from l = 2 for the pixels. It says whether the height is tested all
            the same.
    """

    def __init__(
        self,
        skies: GaussianSkies,
        wavelets: FilterBank,
        source: Source,
        leakage: float,
        threads: int,
    ) -> None:
        field = skies.field
        self._skies = skies
        self._sky = field.sky
        self._wavelets = wavelets
        self._source = source
        self.measures = Measures(field, wavelets, leakage, threads)
        self._pixels = PixelMeasures(field, wavelets.band_limit, threads)
        self._data = self._batch([skies.field.without_dipole(self._sky.values)], is_simulated=False)
        self._errors = MapErrors(field, self._data.maps[0], self._data.alms[0])

        self.left_out: list[Row] = []
        names = ["E", "B"] if self._sky.spin else [None]
        self._modes = [self._mode_block(index, name) for index, name in enumerate(names)]
        pixel_blocks = self._pixel_blocks()
        detail_blocks, self.null_skies = self._detail_blocks(NullSkies(skies))
        self._blocks: list[Block] = [*self._modes, *pixel_blocks, *detail_blocks]
        self.labels = [row for block in self._blocks for row in block.labels()]
        if not self.labels:
            raise S2dwError(
                f"no scale can be tested, since {TOO_FAINT}; subtract the dipole before the map is "
                "averaged over its pixels"
            )

    def of_data(self) -> list[float]:
        """The statistics of the data."""
        return self._measure(self._data)[0]

    def of_many(self, maps: list[np.ndarray]) -> list[list[float]]:
        """The statistics of simulated `maps`. The list is overwritten, to save memory."""
        for index, values in enumerate(maps):
            maps[index] = self._skies.field.without_dipole(values)
        return self._measure(self._batch(maps, is_simulated=True))

    def power_mismatch(self) -> PowerMismatch | None:
        """Where a spectrum that was given fails most to describe the data, if it does."""
        if self._source is not Source.TRUE_SPECTRUM:
            return None
        return worst_mismatch(self._skies, self.null_skies, self._data.alms[0])

    def spots(self, count: int) -> list[Row]:
        """Up to `count` of the data's highest peaks at each depth of each mode."""
        spots = []
        for mode, alm in zip(self._modes, self._data.modes[0], strict=True):
            depths = mode.depths + mode.swamped_depths
            in_rms = alm / self._data.units[0]
            for spot in highest_spots(self.measures, in_rms, depths, self._skies.field, count):
                spots.append(spot | {"mode": mode.name})
        return spots

    def _batch(self, maps: Sequence[np.ndarray], *, is_simulated: bool) -> Batch:
        alms = self._skies.alm_of_residuals(maps)
        modes = list(map(self._skies.modes, maps, alms))
        units = [self._pixels.rms(values) for values in maps]
        return Batch(maps, alms, modes, units, is_simulated)

    def _measure(self, batch: Batch) -> list[list[float]]:
        results: list[list[float]] = [[] for _ in batch.maps]
        for block in self._blocks:
            for result, values in zip(results, block.values(batch), strict=True):
                result += values
        return results

    def _mode_block(self, index: int, name: str | None) -> ModeBlock:
        """Sorts a mode's depths into those that are tested, swamped and left out."""
        spectrum = self._data.modes[0][index].spectrum()
        reasons: dict[int, str | None] = dict.fromkeys(self.measures.masked_depths, TOO_LITTLE_SKY)
        for depth, response in zip(
            self._wavelets.depths, design.power(self._wavelets), strict=True
        ):
            if depth in self.measures.areas:
                reasons[depth] = self._reason_to_leave_out(response, spectrum, index)
        depths = []
        swamped_depths = []
        for depth, reason in reasons.items():
            if reason is None:
                depths.append(depth)
                continue
            # Only for the ringing of gaps. Pixels mix E and B in ways that are not simulated.
            has_height = reason == LEAKED and self._sky.observed is not None
            if has_height:
                swamped_depths.append(depth)
            place = {"mode": name, "depth": depth} | scale_of(self._wavelets, depth)
            self._leave_out(place, reason, has_height=has_height)
        return ModeBlock(self.measures, index, name, depths, swamped_depths)

    def _reason_to_leave_out(
        self, response: np.ndarray, spectrum: np.ndarray, mode_index: int
    ) -> str | None:
        """For a depth with this `response` at each degree, in a mode with this `spectrum`."""
        if self._source is Source.FILES:
            return None
        if response @ spectrum < DEPTH_MARGIN * response @ self._errors.spectrum:
            return TOO_FAINT
        if self._source is Source.TRUE_SPECTRUM:  # the simulations then leak as the map does
            return None
        per_harmonic = response / (2 * np.arange(len(response)) + 1)
        if self._skies.is_leakage(per_harmonic)[mode_index]:
            return LEAKED_WITH_SPIN if self._sky.spin else LEAKED
        return None

    def _pixel_blocks(self) -> list[Block]:
        """Only a huge dipole makes pixel shapes matter beside the whole map."""
        is_faint = self._data.units[0] ** 2 < PIXEL_MARGIN * self._errors.shape_variance
        if is_faint and self._source is not Source.FILES:
            self._leave_out(_place_from(2), TOO_FAINT, has_height=False)
            return []
        return [PixelBlock(self._pixels, self._sky.parts)]

    @property
    def _tests_detail(self) -> bool:
        """The *detail* is the map minus its degrees below B, so the grid must hold higher ones."""
        return self._wavelets.band_limit < self._sky.grid.highest_band_limit

    def _detail_blocks(self, null: NullSkies) -> tuple[list[Block], NullSkies]:
        """The statistics of the detail that can be trusted, and the skies to compare them with."""
        band_limit = self._wavelets.band_limit
        if not self._tests_detail:
            return [], null
        if self._source is Source.FILES:
            return [DetailBlock(self._pixels, self._sky.parts, band_limit, profile=1.0)], null
        (detail,) = self._pixels.details(self._data.maps, self._data.alms)
        observed = float(np.mean(detail**2))
        if observed < PIXEL_MARGIN * self._errors.variance:
            return self._instead_of_detail(TOO_FAINT), null

        is_estimated = self._source is Source.ESTIMATED_SPECTRUM
        is_above = np.arange(self._sky.grid.highest_band_limit) >= band_limit
        # The detail is that of Q and U, so either mode can supply it.
        if self._skies.is_leakage(is_above.astype(float)).all():
            if is_estimated or self._sky.spin:  # pixels mix Q and U in ways that are not simulated
                return self._instead_of_detail(LEAKED), null
            # The simulations leak as the map does. A leak varies too much to be matched by noise.
            return [self._detail_block(null), *self._spike_blocks()], null

        simulated = float(np.mean(null.pilot_details(self._pixels) ** 2))
        if observed < LEAST_DETAIL * simulated:
            return self._instead_of_detail(LESS_THAN_SPECTRUM), null
        matched = null.with_detail(observed, simulated, band_limit, is_estimated=is_estimated)
        return [self._detail_block(matched)], matched

    def _detail_block(self, null: NullSkies) -> Block:
        profile = self._pixels.run_variances(null.pilot_details(self._pixels)).mean(axis=0)
        profile = np.where(profile > 0, profile, 1)
        return DetailBlock(self._pixels, self._sky.parts, self._wavelets.band_limit, profile)

    def _spike_blocks(self) -> list[Block]:
        if self._sky.spin or not self._sky.grid.is_healpix:
            return []
        allowance = np.sqrt(WORST_PIXEL * self._errors.variance) / self._data.units[0]
        return [SpikeBlock(Spikes(self._skies.field), self._wavelets.band_limit, allowance)]

    def _instead_of_detail(self, reason: str) -> list[Block]:
        blocks = self._spike_blocks()
        self._leave_out(_place_from(self._wavelets.band_limit), reason, has_height=bool(blocks))
        return blocks

    def _leave_out(self, place: Row, reason: str, *, has_height: bool) -> None:
        self.left_out.append(place | {"reason": reason, "height_is_tested": has_height})


def _place_from(l_min: int) -> Row:
    return {"mode": None, "depth": None} | scale_from(l_min)
