"""All that is measured on a sky, and which parts of it simulations can be trusted for.

Where leakage outweighs the sky, the estimated spectrum is only an upper limit. The simulations are
then more Gaussian than the map, so any statistic that is divided by that scale's own rms would
reject it. One is still safe: the *height*, which is the largest size there over the rms of the
pixels. Too much power in the simulations can only raise theirs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from s2dw_mpi.observed import GaussianSkies
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.wavelets import FilterBank, design

from .measures import Measures, label, scale_of
from .null_skies import NullSkies
from .pixels import STATISTICS, PixelMeasures, Spikes
from .spots import highest_spots

Row = dict[str, Any]
# Power below this share of a map's mean square may be its rounding to single precision, which is
# about 1e-15 of it, and is not Gaussian.
ROUNDING = 1e-13
# A mean over a HEALPix pixel errs by its shape, which is not Gaussian and is not simulated. With
# healpy's ud_grade at nside 16 to 128, that had up to 5e-5 of the squared change across a pixel in
# variance, and 0.03 of it in its worst pixel. A scale needs this share, and the detail more.
PIXEL_SHAPES = 2e-4
DETAIL_MARGIN = 5
WORST_PIXEL = 150  # in variance, over the share above
# Where the detail cannot be matched, the simulations may have as little as a third of its power.
SPIKE_MARGIN = 2.0
# If the map has less than this share of the simulations' detail, it is band-limited and they not.
LEAST_DETAIL = 0.5

TOO_LITTLE_SKY = "too little sky is clear of the mask"
LEAKED = "more has leaked in from other scales than the sky has there"
LEAKED_WITH_SPIN = "more has leaked in from other scales, or the other mode, than the sky has there"
TOO_FAINT = "the map has no more power there than its rounding and its pixels' shapes can give"
LESS_THAN_SPECTRUM = "the map has far less power there than the simulations"


@dataclass(frozen=True)
class Mode:
    """A real signal whose wavelet coefficients are measured: E, B, or a real map itself."""

    name: str | None
    depths: list[int]  # that have all the statistics
    swamped_depths: list[int]  # that have only their height


class Survey:
    """The statistics of the data, and the same of any other sky.

    Attributes:
        measures: Those of the wavelet coefficients.
        modes: The signals that they are taken of.
        left_out: A row for each depth that is not measured, with the reason. The depth None stands
            for what lies above the band limit. It says whether the height is tested all the same.
    """

    def __init__(
        self, skies: GaussianSkies, wavelets: FilterBank, leakage: float, threads: int
    ) -> None:
        self._skies = skies
        self._sky = skies.field.sky
        self._wavelets = wavelets
        self.measures = Measures(skies.field, wavelets, leakage, threads)
        self._pixels = PixelMeasures(skies.field, wavelets.band_limit, threads)
        self._data = skies.without_dipole(self._sky.values)
        (self._data_alm,) = skies.alm_of_residuals([self._data])
        self._data_modes = skies.modes(self._data, self._data_alm)
        self._has_detail = wavelets.band_limit < self._sky.grid.highest_band_limit
        self._spikes: Spikes | None = None
        names = ["E", "B"] if self._sky.spin else [None]
        self.modes = [Mode(name, list(self.measures.areas), []) for name in names]
        self.left_out: list[Row] = []
        for mode in self.modes:
            for depth in self.measures.masked_depths:
                self._note(mode, depth, TOO_LITTLE_SKY)

    def suit_to(self, null: NullSkies, *, is_estimated: bool) -> None:
        """Gives the `null` skies the map's detail, and leaves out what they cannot stand for."""
        self._choose_depths(is_estimated=is_estimated)
        if not self._has_detail:
            return
        reason = self._match_detail(null, is_estimated=is_estimated)
        if reason:
            self._has_detail = False
            if self._sky.grid.is_healpix and not self._sky.spin:
                self._spikes = Spikes(self._skies.field)
            place = {"mode": None, "depth": None, **self._above()}
            self.left_out.append(place | _verdict(reason, has_height=bool(self._spikes)))

    def labels(self) -> list[Row]:
        """What each value of `of_many` is."""
        labels = []
        for mode in self.modes:
            of_mode = self.measures.labels(mode.depths, mode.swamped_depths)
            labels += [row | {"mode": mode.name} for row in of_mode]
        scales = {"pixel": self._above() | {"l_min": 2}}
        if self._has_detail:
            scales["detail"] = self._above()
        for kind, scale in scales.items():
            for part in ("real", "imaginary")[: self._sky.parts]:
                for name in STATISTICS:
                    labels.append(label(f"{kind}_{name}", None, part=part) | scale | {"mode": None})
        if self._spikes:
            labels.append(label("detail_height", None) | self._above() | {"mode": None})
        return labels

    def of_data(self) -> list[float]:
        """The statistics of the data, in the order of `labels`."""
        return self._measure([self._data], [self._data_alm])[0]

    def of_many(self, maps: list[np.ndarray]) -> list[list[float]]:
        """The statistics of simulated `maps`. The list is overwritten, to save memory."""
        for index, values in enumerate(maps):
            maps[index] = self._skies.without_dipole(values)
        results = self._measure(maps, self._skies.alm_of_residuals(maps))
        if self._spikes:  # the last statistic is raised by what the simulations may lack
            allowance = np.sqrt(WORST_PIXEL * self._least_variance) / self._pixels.rms(self._data)
            for result in results:
                result[-1] = float(SPIKE_MARGIN * result[-1] + allowance)
        return results

    def spots(self, count: int) -> list[Row]:
        """Up to `count` of the data's highest peaks at each depth of each mode."""
        spots = []
        for mode, alm in zip(self.modes, self._data_modes, strict=True):
            depths = mode.depths + mode.swamped_depths
            in_rms = alm / self._pixels.rms(self._data)
            for spot in highest_spots(self.measures, in_rms, depths, self._skies.field, count):
                spots.append(spot | {"mode": mode.name})
        return spots

    def _measure(
        self, maps: Sequence[np.ndarray], alms: Sequence[DistributedAlm]
    ) -> list[list[float]]:
        results: list[list[float]] = [[] for _ in maps]
        units = [self._pixels.rms(values) for values in maps]
        by_mode = zip(*map(self._skies.modes, maps, alms), strict=True)
        for mode, signals in zip(self.modes, by_mode, strict=True):
            if mode.swamped_depths:
                signals = tuple(signal / unit for signal, unit in zip(signals, units, strict=True))
            of_mode = self.measures.of_many(signals, mode.depths, mode.swamped_depths)
            for result, values in zip(results, of_mode, strict=True):
                result += values
        for result, pixels in zip(results, maps, strict=True):
            result += self._pixels.of_pixels(pixels)
        if self._has_detail:
            for result, detail in zip(results, self._pixels.details(maps, alms), strict=True):
                result += self._pixels.of_detail(detail)
        if self._spikes:
            for result, pixels, unit in zip(results, maps, units, strict=True):
                result.append(self._spikes.highest(pixels) / unit)
        return results

    def _choose_depths(self, *, is_estimated: bool) -> None:
        """With the true spectrum, simulations leak as the map does, so that does no harm."""
        least_power = self._least_variance * 4 * np.pi / self._sky.values.size
        spectra = [signal.spectrum() for signal in self._data_modes]
        responses = dict(zip(self._wavelets.depths, design.power(self._wavelets), strict=True))
        for depth in self.measures.areas:
            response = responses[depth]
            per_harmonic = response / (2 * np.arange(len(response)) + 1)
            is_leakage = self._skies.is_leakage(per_harmonic) & is_estimated
            for mode, spectrum, leaks in zip(self.modes, spectra, is_leakage, strict=True):
                is_faint = response @ spectrum < least_power * response.sum()
                if is_faint or leaks:
                    reason = TOO_FAINT if is_faint else self._leak_reason()
                    self._note(mode, depth, reason)
                    mode.depths.remove(depth)
                    if self._height_is_safe(reason):
                        mode.swamped_depths.append(depth)

    def _match_detail(self, null: NullSkies, *, is_estimated: bool) -> str | None:
        """Returns the reason why the detail cannot be tested, if there is one."""
        band_limit = self._wavelets.band_limit
        (detail,) = self._pixels.details([self._data], [self._data_alm])
        observed = float(np.mean(detail**2))
        if observed < DETAIL_MARGIN * self._least_variance:
            return TOO_FAINT
        is_above = np.arange(self._sky.grid.highest_band_limit) >= band_limit
        # The detail is that of Q and U, so either mode can supply it.
        if self._skies.is_leakage(is_above.astype(float)).all():
            return LEAKED
        simulated = null.detail_variance(self._pixels)
        if observed < LEAST_DETAIL * simulated:
            return LESS_THAN_SPECTRUM
        null.match_detail(observed, simulated, band_limit, is_estimated=is_estimated)
        return None

    @cached_property
    def _least_variance(self) -> float:
        """That of white noise with as much power as the data's errors that are not simulated."""
        variance = ROUNDING * float(np.mean(np.abs(self._sky.values) ** 2))
        if self._sky.grid.is_healpix:
            l = np.arange(self._data_alm.band_limit)
            squared_gradient = (2 * l + 1) * l * (l + 1) @ self._data_alm.spectrum() / (4 * np.pi)
            variance += PIXEL_SHAPES * squared_gradient * 4 * np.pi / self._sky.values.size
        return variance

    def _height_is_safe(self, reason: str) -> bool:
        """Only for the ringing of gaps. Pixels mix E and B in ways that are not simulated."""
        return reason == LEAKED and self._sky.observed is not None

    def _leak_reason(self) -> str:
        return LEAKED_WITH_SPIN if self._sky.spin else LEAKED

    def _above(self) -> Row:
        """The scale of what lies above the band limit. It has no last or typical degree."""
        return {"l_min": self._wavelets.band_limit, "l_max": None, "l": None, "angle": None}

    def _note(self, mode: Mode, depth: int, reason: str) -> None:
        scale = scale_of(self._wavelets, depth)
        verdict = _verdict(reason, has_height=self._height_is_safe(reason))
        self.left_out.append({"mode": mode.name, "depth": depth, **scale, **verdict})


def _verdict(reason: str, *, has_height: bool) -> Row:
    return {"reason": reason, "height_is_tested": has_height}
