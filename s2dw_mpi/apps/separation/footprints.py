"""Where each channel is observed, for an ILC that uses each wherever it is.

A *group* is the channels that have one footprint. The *survey* is the fewest of the widest groups
that can tell the components apart, with any others that are nearly as wide. It sets the default
beam, band limit and wavelets.

The *base* is the fewest of the survey's groups that can meet the constraints at every depth. The
result covers the sky that they all observe. Any channel that misses some of that sky is *partial*,
and a *patch* is where a set of partial channels are all observed. It is named by their numbers, so
the empty patch stands for the base.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from s2dw_mpi.apps.common.smoothing import gaussian_window
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform

Patch = tuple[int, ...]

# A footprint that has this share of another's area belongs to the same survey, bar a few holes.
NEARLY_ALL = 0.9
MOST_PATCHES = 12  # each costs about as much as the weights of the base
NOTABLE_AREA = 0.005  # of the sky: a warning names a larger part that misses a channel
# A patch's weights fade in under a Gaussian whose sigma is this over the depth's band limit. They
# start where the first share of it is on the patch, and are whole at the second: between 0.5 and
# 1.9 sigma inside a straight edge. Stored weights rely on these four numbers.
EDGE_WIDTH = 4.0
FADE_START = 0.7
FADE_END = 0.97
GAP_WEIGHT = 0.005  # so that deep inside a gap of the result, no patch is used
# About this many of a patch's largest modes keep the wider weights. On simulated skies, 5 let the
# Galaxy in, and 100 lost a fifth of the gain in noise. Stored weights rely on it too.
UNMEASURED_MODES = 20.0


class Footprints:
    """The masks of the partial channels, and how far each patch is trusted at a depth.

    Attributes:
        masks: For each partial channel, 1 where it is observed. The widest come first.
    """

    def __init__(self, masks: Mapping[int, SkyMap], common: SkyMap | None, band_limit: int) -> None:
        """`common` is the result's mask, and the wavelets have this band limit."""
        self.masks = dict(masks)
        self._common = common
        self._band_limit = band_limit
        self._alms: dict[Patch, DistributedAlm] = {}

    def share_of(self, patch: Patch) -> float:
        """The share of the whole sky that the result has, and all these channels observe."""
        return area_of(self._observed(patch))

    def patches(self) -> list[Patch]:
        """The sets of partial channels that occur, or the widest of them if there are many."""
        if not self.masks:
            return []
        kept = self._observed(())
        codes = np.zeros(kept.values.shape, np.int64)
        groups = self._groups()
        for bit, group in enumerate(groups):
            codes |= self._observed(group).values.astype(np.int64) << bit
        areas = np.broadcast_to(np.abs(kept.grid.areas(kept.rows)), codes.shape)
        area_by_code: Counter[int] = Counter()
        of_this_rank = {int(code): areas[codes == code].sum() for code in np.unique(codes) if code}
        ranks = Ranks(kept.comm)
        for of_rank in ranks.allgather(of_this_rank):
            area_by_code.update(of_rank)
        # Rounding keeps the order from depending on the number of ranks.
        by_area = sorted(area_by_code, key=lambda code: (-round(area_by_code[code], 9), code))

        left_out = sum(area_by_code[code] for code in by_area[MOST_PATCHES:]) / (4 * np.pi)
        if left_out > NOTABLE_AREA:
            ranks.warn(
                f"the footprints overlap in {len(by_area)} ways, and only the {MOST_PATCHES} "
                f"largest get weights of their own, so {left_out:.1%} of the sky uses fewer "
                "channels than observe it"
            )
        return [_channels_of(code, groups) for code in by_area[:MOST_PATCHES]]

    def trust(self, patch: Patch, grid: Grid, band_limit: int, threads: int = 1) -> np.ndarray:
        """From 0 to 1 on this rank's rings: how far a depth of that band limit uses the patch."""
        gaussian = gaussian_window(EDGE_WIDTH / band_limit, band_limit)
        alms = [self._alm(each, threads).resized(band_limit) for each in (patch, ())]
        plan = MapTransform(grid, band_limit, alms[0].comm, threads)
        on_patch, on_kept = plan.map_of_many([alm.filtered(gaussian) for alm in alms])
        share = on_patch.values / (np.abs(on_kept.values) + GAP_WEIGHT)
        step = np.clip((share - FADE_START) / (FADE_END - FADE_START), 0, 1)
        return np.asarray(step**2 * (3 - 2 * step))

    def high_pass(self, patch: Patch, band_limit: int) -> np.ndarray:
        """[l]: from 0 to 1, how far the scaling part uses the patch's weights at each degree.

        The lowest degrees have few modes on a patch, and the whitening gives them little say in
        its weights. Yet the foregrounds are brightest there, so those degrees keep the wider
        weights. The filter is a Gaussian, so that it does not spread the Galaxy into the patch.
        """
        modes_below = self.share_of(patch) * np.arange(band_limit) ** 2
        return -np.expm1(-modes_below / UNMEASURED_MODES)

    def taper(self, patch: Patch, band_limit: int, threads: int = 1) -> SkyMap:
        """The patch's `trust`, as a map on a grid that holds this band limit."""
        comm = self.masks[patch[0]].comm
        grid = MapTransform("equiangular", band_limit, comm, threads).grid
        return SkyMap(grid, comm).with_values(self.trust(patch, grid, band_limit, threads))

    def _groups(self) -> list[Patch]:
        return [tuple(group) for group in _by_footprint(self.masks)]

    def _observed(self, patch: Patch) -> SkyMap:
        """1 where the result and all of the channels have data, on the finest grid of any mask."""
        common = [self._common] if self._common else []
        finest = max([*self.masks.values(), *common], key=_samples)
        values = np.ones(finest.values.shape)
        for mask in [*common, *(self.masks[channel] for channel in patch)]:
            values *= mask.nearest(finest.grid).values
        return finest.with_values(values)

    def _alm(self, patch: Patch, threads: int) -> DistributedAlm:
        if patch not in self._alms:
            observed = self._observed(patch)
            plan = MapTransform(observed.grid, self._band_limit, observed.comm, threads)
            self._alms[patch] = plan.quadrature(observed)
        return self._alms[patch]


def fewest_first(patches: Iterable[Patch]) -> list[Patch]:
    """The order in which patches take over from one another."""
    return sorted(patches, key=lambda patch: (len(patch), patch))


def widest_first(fields: Sequence[Field]) -> list[list[int]]:
    """The channels' numbers, in groups that have one footprint."""
    masks = {number: field.mask for number, field in enumerate(fields)}
    whole = [number for number, mask in masks.items() if mask is None]
    groups = _by_footprint({number: mask for number, mask in masks.items() if mask})
    groups.sort(key=lambda group: -round(area_of(masks[group[0]]), 9))
    return [whole, *groups] if whole else groups


def fewest_groups(groups: Sequence[list[int]], suffice: Callable[[list[int]], bool]) -> list[int]:
    """The channels of the first groups that suffice, or else of them all."""
    channels: list[int] = []
    for group in groups:
        channels = sorted(channels + group)
        if suffice(channels):
            break
    return channels


def area_of(mask: SkyMap | None) -> float:
    """The share of the sky that a mask keeps."""
    if mask is None:
        return 1.0
    of_this_rank = (mask.values * np.abs(mask.grid.areas(mask.rows))).sum()
    return float(Ranks(mask.comm).sum(of_this_rank)) / (4 * np.pi)


def _by_footprint(masks: Mapping[int, SkyMap]) -> list[list[int]]:
    groups: list[list[int]] = []
    for number, mask in masks.items():
        group = next((group for group in groups if _are_alike(masks[group[0]], mask)), None)
        if group is None:
            groups.append([number])
        else:
            group.append(number)
    return groups


def _are_alike(first: SkyMap, second: SkyMap) -> bool:
    """Whether two masks are the same on the coarser of their grids."""
    coarse, fine = sorted([first, second], key=_samples)
    differences = np.count_nonzero(fine.nearest(coarse.grid).values != coarse.values)
    return not Ranks(first.comm).sum(differences)


def _samples(sky: SkyMap) -> int:
    return math.prod(sky.grid.shape)


def _channels_of(code: int, groups: Sequence[Patch]) -> Patch:
    present = [group for bit, group in enumerate(groups) if code >> bit & 1]
    return tuple(sorted(sum(present, ())))
