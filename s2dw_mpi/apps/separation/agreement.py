"""Warns of channels that lack the CMB that the others hold, since the weights then cancel it.

No weights that sum to one can leave less power than the CMB has, if every channel holds it. The
*shared power* of some channels is the power of their ILC, less the part that is their noise. It
estimates the CMB's. So if the ILC of all the channels has far less power than most of them share,
the remaining channels do not hold the same CMB. This is tested in bands of l, which are narrower
than the depths, on the result's sky and then on each patch.

Channels may also share a foreground that happens to be as bright in each. So the estimate is never
taken above the real CMB's power, and only the temperature in known units is tested.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from s2dw_mpi.observed import cmb_spectrum
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, unit_factor

from .covariances import band_covariances, band_edges
from .footprints import Patch, area_of, fewest_first
from .layout import Layout
from .least_variance import least_variance_weights, variance
from .prediction import tapered

# The faults that are sought all show below this, and the test's cost then stays small.
HIGHEST_BAND_LIMIT = 512
# A band has this many modes for each channel, and this much width. The first is then narrow enough
# to show a filter at l = 20 on 5% of the sky.
MODES_PER_CHANNEL = 4
FEWEST_MODES = 24
BAND_GROWTH = 1.5
# An ILC that keeps less than this share of the CMB's power has cancelled it. One channel with an
# unrelated CMB leaves about a half, and sound channels leave nearly all.
LEAST_KEPT_SHARE = 0.8
# With few modes the least share is exp(-this / spare modes). Two sound channels cancel that much by
# chance with a probability of exp(-this / 2).
CHANCE_EXPONENT = 22
# The shared power counts only if noise is less than this share of its ILC's power.
LARGEST_NOISE_SHARE = 0.5
# Of the real CMB's power. A map in mK that is labelled as uK has a hundredth of this.
BLANK_SHARE = 1e-4
# A suspect is named if it alone cancels this share of what the worst one does.
LEAST_BLAME = 1 / 3
# Each channel gets this share of the faintest one's power as noise, so that noiseless channels pass
# if they agree to about 3%.
NOISE_FLOOR = 1e-3


@dataclass(frozen=True)
class _Band:
    """Its degrees l, and the channels that hold them all.

    Attributes:
        degrees: The degrees.
        modes: How many it has on the sky that is tested.
        channels: The channels' numbers.
        covariance: [channel, channel], over all the channels.
        real_power: That of the real CMB, in the same terms.
    """

    degrees: range
    modes: float
    channels: list[int]
    covariance: np.ndarray
    real_power: float

    @property
    def _least_kept_share(self) -> float:
        spare_modes = self.modes - len(self.channels)
        return min(LEAST_KEPT_SHARE, math.exp(-CHANCE_EXPONENT / spare_modes))

    def culprits(self, partial: Patch) -> list[int]:
        """The fewest channels without which the CMB is not cancelled, or none if it is not."""
        blank = self._blank_channels()
        if blank:
            return blank
        losses = {}
        for suspects in self._candidates(partial):
            loss = self._loss(self._other_than(suspects), suspects)
            if loss > 1 - self._least_kept_share:
                losses[suspects] = loss
        if not losses:
            return []
        suspects = min(losses, key=lambda each: (len(each), -losses[each]))
        # A sound channel may be among them, because it removes a little more of the foregrounds.
        others = self._other_than(suspects)
        alone = {channel: self._loss(others, (channel,)) for channel in suspects}
        least_loss = LEAST_BLAME * max(alone.values())
        return [channel for channel in suspects if alone[channel] >= least_loss]

    def _blank_channels(self) -> list[int]:
        """Those that are far too faint for the real CMB, if another is bright enough for it.

        This finds wrong units even if foregrounds hide what the other channels share.
        """
        powers = np.diagonal(self.covariance)
        if not any(powers[channel] > self.real_power / 2 for channel in self.channels):
            return []
        return [each for each in self.channels if powers[each] < BLANK_SHARE * self.real_power]

    def _other_than(self, suspects: tuple[int, ...]) -> list[int]:
        return [channel for channel in self.channels if channel not in suspects]

    def _candidates(self, partial: Patch) -> set[tuple[int, ...]]:
        """Any one or two channels, any number of the faintest, and the `partial` ones together."""
        faintest_first = sorted(self.channels, key=lambda each: self.covariance[each, each])
        candidates = {*combinations(self.channels, 1), *combinations(self.channels, 2)}
        for count in range(3, len(self.channels) // 2 + 1):
            candidates.add(tuple(sorted(faintest_first[:count])))
        candidates.add(tuple(channel for channel in partial if channel in self.channels))
        return candidates - {()}

    def _loss(self, others: list[int], suspects: tuple[int, ...]) -> float:
        """The share of the other channels' CMB that is lost when the suspects join them."""
        if len(others) < 2:
            return 0.0
        floor = NOISE_FLOOR * self.covariance[others, others].min()
        if not floor:
            return 0.0
        covariance = self.covariance + floor * np.eye(len(self.covariance))
        cmb_power = min(self._shared_power(covariance[np.ix_(others, others)]), self.real_power)
        if not cmb_power:
            return 0.0
        joined = [*others, *suspects]
        of_all = covariance[np.ix_(joined, joined)]
        return 1 - float(variance(_weights(of_all), of_all)) / cmb_power

    def _shared_power(self, covariance: np.ndarray) -> float:
        """It is zero if it cannot be told from noise, which is what no other channel predicts."""
        weights = _weights(covariance)
        power = float(variance(weights, covariance))
        noises = 1 / np.diagonal(np.linalg.inv(covariance))
        noise = float(weights**2 @ noises)
        if noise > min(LARGEST_NOISE_SHARE, self._least_kept_share) * power:
            return 0.0
        return power - noise


def _weights(covariance: np.ndarray) -> np.ndarray:
    return least_variance_weights(covariance, np.ones((len(covariance), 1)))


def warn_of_lost_cmb(
    alms: Sequence[DistributedAlm], names: Sequence[str], layout: Layout, units: str, threads: int
) -> None:
    """The channels' a_lm have the output's beam and `units`."""
    from_microkelvins = unit_factor("uK", units) if units else None
    if alms[0].spin or not from_microkelvins:
        return
    size = min(alms[0].band_limit, HIGHEST_BAND_LIMIT)
    alms = [alm.resized(size) for alm in alms]
    output_beam = np.abs(layout.ratios * layout.beams).max(axis=0)[:size]
    real_spectrum = cmb_spectrum(size) * (from_microkelvins * output_beam) ** 2

    sound = list(range(len(alms)))
    for patch in [(), *fewest_first(layout.patches)]:
        absent = layout.footprints.masks.keys() - set(patch)
        present = [channel for channel in sound if channel not in absent]
        failed_degrees = defaultdict(list)
        for band in _bands(alms, present, patch, layout, real_spectrum, threads):
            for channel in band.culprits(patch):
                failed_degrees[channel].append(band.degrees)
        for channel, degrees in sorted(failed_degrees.items()):
            sound.remove(channel)
            Ranks(alms[0].comm).warn(
                f"{names[channel]} does not hold the CMB that the other channels share at "
                f"l = {_listed(degrees)}, so the weights cancel much of the CMB there; check its "
                "units, calibration, frame and beam, and if it was filtered, multiply the table "
                "of its beam by the filter"
            )


def _bands(
    alms: Sequence[DistributedAlm],
    present: list[int],
    patch: Patch,
    layout: Layout,
    real_spectrum: np.ndarray,
    threads: int,
) -> Iterator[_Band]:
    """Those that have enough modes on the patch, or on the result's sky if the patch is empty."""
    size = len(real_spectrum)
    share_of_sky = area_of(layout.mask)
    if patch:
        taper = layout.footprints.taper(patch, size, threads)
        share_of_sky = area_of(taper.with_values(taper.values**2))
    least_modes = max(MODES_PER_CHANNEL * len(present), FEWEST_MODES)
    modes_above_dipole = size**2 - 4
    if share_of_sky * modes_above_dipole < least_modes:
        return
    if patch:
        alms = tapered(alms, taper, threads)

    # This flattens the CMB's spectrum, so that all the modes of a band count alike.
    whitening = np.arange(size) + 0.5
    edges = band_edges(size, least_modes / share_of_sky, BAND_GROWTH)
    covariances = band_covariances([alm.filtered(whitening) for alm in alms], edges)[:, 0]
    real_powers = share_of_sky * (2 * np.arange(size) + 1) * whitening**2 * real_spectrum
    for (start, stop), covariance in zip(pairwise(edges), covariances, strict=True):
        channels = [channel for channel in present if layout.ratios[channel, start:stop].all()]
        real_power = float(real_powers[start:stop].sum())
        modes = share_of_sky * (stop**2 - start**2)
        yield _Band(range(start, stop), modes, channels, covariance, real_power)


def _listed(bands: list[range]) -> str:
    """As in "2 to 30 and 68 to 101", with neighbouring bands joined."""
    joined = bands[:1]
    for band in bands[1:]:
        if band.start == joined[-1].stop:
            joined[-1] = range(joined[-1].start, band.stop)
        else:
            joined.append(band)
    return " and ".join(f"{band.start} to {band.stop - 1}" for band in joined)
