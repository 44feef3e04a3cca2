"""Blocks of statistics. Each gives its own labels, and its own values for a batch of skies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from s2dw_mpi.sphere import DistributedAlm

from .measures import Measures, Row, label
from .pixels import STATISTICS, PixelMeasures, Spikes

# Where the detail cannot be matched, the simulations may have as little as a third of its power.
SPIKE_MARGIN = 2.0


@dataclass(frozen=True)
class Batch:
    """Skies that are measured together. Each sequence has an item for each sky.

    Attributes:
        maps: The values, without their monopole and dipole.
        alms: Their a_lm below the band limit.
        modes: Their E and B, or just the a_lm of a real map.
        units: The rms of their pixels.
        is_simulated: False for the data.
    """

    maps: Sequence[np.ndarray]
    alms: Sequence[DistributedAlm]
    modes: Sequence[Sequence[DistributedAlm]]
    units: Sequence[float]
    is_simulated: bool


class Block(Protocol):
    """Statistics that are measured together."""

    def labels(self) -> list[Row]:
        """What each statistic is."""

    def values(self, batch: Batch) -> list[list[float]]:
        """For each sky, a value for each label."""


@dataclass(frozen=True)
class ModeBlock:
    """The statistics of the wavelet coefficients of one mode: E, B, or a real map itself."""

    measures: Measures
    index: int  # among a sky's modes
    name: str | None
    depths: list[int]  # that have all the statistics
    swamped_depths: list[int]  # that have only their height

    def labels(self) -> list[Row]:
        """Those of each depth, with the mode's name."""
        rows = self.measures.labels(self.depths, self.swamped_depths)
        return [row | {"mode": self.name} for row in rows]

    def values(self, batch: Batch) -> list[list[float]]:
        """Heights are in units of the pixels' rms."""
        signals = [modes[self.index] for modes in batch.modes]
        if self.swamped_depths:
            signals = [signal / unit for signal, unit in zip(signals, batch.units, strict=True)]
        return self.measures.of_many(signals, self.depths, self.swamped_depths)


@dataclass(frozen=True)
class PixelBlock:
    """The moments and extremes of the pixels."""

    pixels: PixelMeasures
    parts: int

    def labels(self) -> list[Row]:
        """Those of each real part."""
        return _labels_of_parts("pixel", self.parts, l_min=2)

    def values(self, batch: Batch) -> list[list[float]]:
        """Those of each map."""
        return [self.pixels.of_pixels(values) for values in batch.maps]


@dataclass(frozen=True)
class DetailBlock:
    """The moments and extremes of what lies above the band limit."""

    pixels: PixelMeasures
    parts: int
    band_limit: int
    profile: np.ndarray | float  # as `PixelMeasures.of_detail` takes it

    def labels(self) -> list[Row]:
        """Those of each real part."""
        return _labels_of_parts("detail", self.parts, l_min=self.band_limit)

    def values(self, batch: Batch) -> list[list[float]]:
        """Those of each map's detail."""
        details = self.pixels.details(batch.maps, batch.alms)
        return [self.pixels.of_detail(detail, self.profile) for detail in details]


@dataclass(frozen=True)
class SpikeBlock:
    """The most by which a pixel stands out from its neighbours, over the pixels' rms."""

    spikes: Spikes
    band_limit: int
    allowance: float  # the height that errors which are not simulated can give the data

    def labels(self) -> list[Row]:
        """Just one."""
        return [label("detail_height", None) | scale_from(self.band_limit) | {"mode": None}]

    def values(self, batch: Batch) -> list[list[float]]:
        """Those of simulations are raised by what they may lack."""
        heights = np.array([self.spikes.highest(values) for values in batch.maps]) / batch.units
        if batch.is_simulated:
            heights = SPIKE_MARGIN * heights + self.allowance
        return [[float(height)] for height in heights]


def scale_from(l_min: int) -> Row:
    """The scale of all that lies from a degree upwards. It has no last or typical degree."""
    return {"l_min": l_min, "l_max": None, "l": None, "angle": None}


def _labels_of_parts(kind: str, parts: int, l_min: int) -> list[Row]:
    return [
        label(f"{kind}_{name}", None, part=part) | scale_from(l_min) | {"mode": None}
        for part in ("real", "imaginary")[:parts]
        for name in STATISTICS
    ]
