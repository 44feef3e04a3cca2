"""Takes weighted sums of channels in wavelet space."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from operator import itemgetter
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform, Transform
from s2dw_mpi.wavelets import FilterBank, design

from .constraints import SCALING
from .footprints import Footprints, Patch, fewest_first

if TYPE_CHECKING:
    from .depth_notes import DepthNotes

# A scaling part has at least this band limit when its weights are found, so that a handful of
# modes do not decide them alone.
LEAST_SCALING_BAND_LIMIT = 8

# A plane is the map of coefficients at one depth and orientation. This names one: the part of the
# signal (0, or 1 for B), the depth, and the orientation.
Key = tuple[int, int, int]
# The a_lm of the weight of each channel that a depth uses. Those for the whole sky are under the
# empty patch, and those of each other patch replace them there.
PlaneWeights = Mapping[Patch, list[DistributedAlm]]
Held = TypeVar("Held")
Other = TypeVar("Other")


@dataclass(frozen=True)
class MapSets(Generic[Held]):
    """The sets of maps that are analysed in step, as a_lm or planes with one for each channel.

    Attributes:
        data: Those that are combined.
        split_mean: The mean of two splits, if there are any. It only helps to find the weights.
        split_noise: Half their difference.
    """

    data: list[Held]
    split_mean: list[Held] | None = None
    split_noise: list[Held] | None = None

    def each_set(self, function: Callable[[list[Held]], list[Other]]) -> "MapSets[Other]":
        if self.split_mean is None or self.split_noise is None:
            return MapSets(function(self.data))
        return MapSets(function(self.data), function(self.split_mean), function(self.split_noise))

    def each_map(self, function: Callable[[Held], Other]) -> "MapSets[Other]":
        return self.each_set(lambda maps: [function(each) for each in maps])

    def only(self, indices: Sequence[int]) -> "MapSets[Held]":
        return self.each_set(lambda maps: [maps[index] for index in indices])


# It is given a key, the grid and the planes. It returns each output's weights.
WeightSource = Callable[[Key, Grid, MapSets[np.ndarray]], Sequence[PlaneWeights]]


def degrees_by_depth(wavelets: FilterBank) -> dict[int, range]:
    """The degrees l that each depth holds, and the scaling part."""
    degrees = {depth: design.support(wavelets, depth) for depth in wavelets.depths}
    degrees[SCALING] = range(len(wavelets.scaling))
    return degrees


def band_limit_at(wavelets: FilterBank, depth: int) -> int:
    """That of a depth's planes."""
    if depth == SCALING:
        return max(len(wavelets.scaling), min(wavelets.band_limit, LEAST_SCALING_BAND_LIMIT))
    return wavelets.depth_band_limit(depth)


def blended(
    weights: PlaneWeights,
    value_of: Callable[[list[DistributedAlm]], np.ndarray],
    trust_of: Callable[[Patch], np.ndarray],
) -> np.ndarray:
    """A linear function of the weights, where those of each patch take over as it is trusted.

    Any blend of weights that each meet the constraints still meets them.
    """
    total = value_of(weights[()])
    for patch in fewest_first(weights.keys() - {()}):
        total += trust_of(patch) * (value_of(weights[patch]) - total)
    return total


@dataclass(frozen=True)
class Combination:
    """Analyses channels in step, a depth at a time, and synthesises their weighted sums.

    Attributes:
        wavelets: The family.
        channels: For each depth, the numbers of the channels that it uses.
        weights_of: Finds the weights of a plane, or looks them up.
        footprints: Where the partial channels are observed.
        whitening: [part, l]: what multiplies the channels beforehand, and divides the result.
        lowest_degree: Degrees below this get the mean of the scaling part's weights. Weights that
            vary over the sky would turn a channel's zero level into structure.
        threads: Threads on each rank.
        notes: They keep each finished depth, and recall those of a killed run.
    """

    wavelets: FilterBank
    channels: dict[int, list[int]]
    weights_of: WeightSource
    footprints: Footprints
    whitening: np.ndarray
    lowest_degree: int
    threads: int
    notes: "DepthNotes"

    def of(
        self,
        sets_of_maps: MapSets[DistributedAlm],
        progress: Callable[[float], None] | None = None,
    ) -> list[DistributedAlm]:
        """Combines a_lm that have one beam and one unit. E and B are combined each on its own.

        It returns a sum for each output.
        """
        bank = self.wavelets
        first = sets_of_maps.data[0]
        transform = Transform(bank, comm=first.comm, threads=self.threads)
        costs = {depth: bank.depth_band_limit(depth) ** 2 for depth in bank.depths}
        cost_so_far = 0

        def finished(depth: int) -> None:
            nonlocal cost_so_far
            cost_so_far += costs[depth]
            if progress:
                progress(cost_so_far / (first.parts * sum(costs.values())))

        by_part = []
        for part in range(first.parts):
            scalars = sets_of_maps.each_map(partial(_part_of, part=part))
            sums = self._scaling_sums(scalars, part)
            wavelet_sums = self._wavelet_sums(transform, scalars, part, len(sums), finished)
            by_part.append([a + b for a, b in zip(wavelet_sums, sums, strict=True)])
        return [_joined(parts, first.spin) for parts in zip(*by_part, strict=True)]

    def _flattening(self, part: int) -> np.ndarray:
        """The whitening, times the factor that turns any family's kernels into needlets."""
        weights = self.wavelets.weights[0]
        return np.asarray(np.sqrt(np.where(weights > 0, weights, 1)) * self.whitening[part])

    def _wavelet_sums(
        self,
        transform: Transform,
        sets_of_maps: MapSets[DistributedAlm],
        part: int,
        outputs: int,
        finished: Callable[[int], None],
    ) -> list[DistributedAlm]:
        recalled = {depth: self.notes.recall(part, depth) for depth in self.wavelets.depths}
        unfinished = [depth for depth, planes in recalled.items() if planes is None]

        def streams_of(alms: list[DistributedAlm]) -> list[Iterator[tuple[int, np.ndarray]]]:
            return [
                self._stream(transform, alm, channel, part, unfinished)
                for channel, alm in enumerate(alms)
            ]

        streams = sets_of_maps.each_set(streams_of)
        # The first output is synthesised as its depths come. The others wait here until it is done.
        waiting: list[dict[int, np.ndarray]] = [{} for _ in range(outputs - 1)]

        def fill_first(depth: int, coefficients: np.ndarray) -> None:
            for sums in waiting:
                sums[depth] = np.zeros_like(coefficients)
            targets = [coefficients, *(sums[depth] for sums in waiting)]
            planes = recalled.pop(depth)
            if planes is not None:
                for target, plane in zip(chain(*targets), planes, strict=True):
                    target[:] = plane
            elif self.channels[depth]:
                arrays = streams.only(self.channels[depth]).each_map(lambda stream: next(stream)[1])
                self._sum_depth(part, depth, transform.grid(depth), arrays, targets)
                del arrays  # Their memory is free for the notes.
                self.notes.note(part, depth, transform.grid(depth), targets)
            finished(depth)

        def fill_later(sums: dict[int, np.ndarray], depth: int, coefficients: np.ndarray) -> None:
            coefficients[:] = sums.pop(depth)

        # Filtering nothing, with a callback that fills each depth, synthesises them one at a time.
        nothing = DistributedAlm(self.wavelets.band_limit, sets_of_maps.data[0].comm)
        fills: list[Callable[[int, np.ndarray], None]] = [fill_first]
        fills += [partial(fill_later, sums) for sums in waiting]
        unflattening = 1 / self._flattening(part)
        return [transform.filter(nothing, fill).filtered(unflattening) for fill in fills]

    def _sum_depth(
        self,
        part: int,
        depth: int,
        grid: Grid,
        arrays: MapSets[np.ndarray],
        targets: list[np.ndarray],
    ) -> None:
        for orientation in range(len(targets[0])):
            planes = arrays.each_map(itemgetter(orientation))
            of_outputs = self.weights_of((part, depth, orientation), grid, planes)
            for target, weights in zip(targets, of_outputs, strict=True):
                target[orientation] = self._blended_sum(weights, depth, grid, planes.data)

    def _stream(
        self, transform: Transform, alm: DistributedAlm, channel: int, part: int, depths: list[int]
    ) -> Iterator[tuple[int, np.ndarray]]:
        """A channel's coefficients at those `depths` that use it, each computed when wanted."""
        window = self._flattening(part)
        window[: self.lowest_degree] = 0
        depths = [depth for depth in depths if channel in self.channels[depth]]
        return transform.stream(alm.filtered(window)).items(depths)

    def _scaling_sums(
        self, sets_of_maps: MapSets[DistributedAlm], part: int
    ) -> list[DistributedAlm]:
        """The scaling part is treated as one more depth, whose kernel is the scaling function."""
        bank = self.wavelets
        comm = sets_of_maps.data[0].comm
        size = band_limit_at(bank, SCALING)
        plan = MapTransform("equiangular", size, comm, self.threads)
        l = np.arange(size)
        kernel = np.sqrt(np.pad(bank.scaling, (0, size - len(bank.scaling))).clip(0))

        def planes(alms: list[DistributedAlm], window: np.ndarray) -> list[np.ndarray]:
            used = [alms[channel].resized(size) for channel in self.channels[SCALING]]
            return [sky.values for sky in plan.map_of_many([alm.filtered(window) for alm in used])]

        def alm_of(values: np.ndarray) -> DistributedAlm:
            return plan.quadrature(SkyMap(plan.grid, comm).with_values(values))

        # The weights are found from planes that have this window. The monopole and dipole are
        # arbitrary in most maps, so they have no say.
        covariance_window = np.where(l > 1, self.whitening[part, :size] * l / (l + 0.5), 0.0)
        # A smaller scaling part has too few modes, so the degrees just above it are counted too.
        if size > LEAST_SCALING_BAND_LIMIT:
            covariance_window *= kernel
        for_covariances = sets_of_maps.each_set(lambda alms: planes(alms, covariance_window))
        of_outputs = self.weights_of((part, SCALING, 0), plan.grid, for_covariances)
        del for_covariances

        is_lowest = l < self.lowest_degree
        window = np.where(is_lowest, 0, kernel)
        higher = planes(sets_of_maps.data, window)
        sums = [self._weighted_sum(weights[()], plan.grid, higher) for weights in of_outputs]
        del higher
        for patch in fewest_first(of_outputs[0].keys() - {()}):
            passed = planes(sets_of_maps.data, window * self.footprints.high_pass(patch, size))
            for values, weights in zip(sums, of_outputs, strict=True):
                values += self._scaling_change(weights, patch, plan.grid, passed)
            del passed
        totals = [alm_of(values).filtered(kernel) for values in sums]
        del sums

        lowest = planes(sets_of_maps.data, np.where(is_lowest, 1.0, 0.0))
        for total, weights in zip(totals, of_outputs, strict=True):
            means = [_monopole(weight) for weight in weights[()]]
            total += alm_of(self._weighted_sum(means, plan.grid, lowest))
        return [total.resized(bank.band_limit) for total in totals]

    def _scaling_change(
        self, weights: PlaneWeights, patch: Patch, grid: Grid, planes: list[np.ndarray]
    ) -> np.ndarray:
        """What a patch's weights add to the scaling part's sum, when they take over from others.

        Both meet the constraints, so the change holds none of the kept or nulled components,
        however the planes were filtered.
        """
        order = fewest_first(weights)
        earlier = {each: weights[each] for each in order[: order.index(patch)]}
        before = self._blended_sum(earlier, SCALING, grid, planes)
        after = self._weighted_sum(weights[patch], grid, planes)
        band_limit = band_limit_at(self.wavelets, SCALING)
        trust = self.footprints.trust(patch, grid, band_limit, self.threads)
        return np.asarray(trust * (after - before))

    def _blended_sum(
        self, weights: PlaneWeights, depth: int, grid: Grid, planes: list[np.ndarray]
    ) -> np.ndarray:
        band_limit = band_limit_at(self.wavelets, depth)
        return blended(
            weights,
            lambda alms: self._weighted_sum(alms, grid, planes),
            lambda patch: self.footprints.trust(patch, grid, band_limit, self.threads),
        )

    def _weighted_sum(
        self, weights: list[DistributedAlm], grid: Grid, planes: list[np.ndarray]
    ) -> np.ndarray:
        plan = MapTransform(grid, weights[0].band_limit, weights[0].comm, self.threads)
        total = np.zeros_like(planes[0])
        for weight, plane in zip(weights, planes, strict=True):
            term = plan.map_of(weight).values
            term *= plane
            total += term
        return total


def _monopole(alm: DistributedAlm) -> DistributedAlm:
    """A signal's mean over the sphere, as a_lm of the least band limit, which is 2."""
    return alm.resized(2).filtered([1, 0])


def _part_of(alm: DistributedAlm, part: int) -> DistributedAlm:
    """E or B as a real signal."""
    if alm.parts == 1:
        return alm
    scalar = DistributedAlm(alm.band_limit, alm.comm)
    scalar.values = alm.values[part]
    return scalar


def _joined(parts: Sequence[DistributedAlm], spin: int) -> DistributedAlm:
    """The signal that has these real ones as its parts."""
    signal = DistributedAlm(parts[0].band_limit, parts[0].comm, parts=len(parts), spin=spin)
    for values, part in zip(np.atleast_2d(signal.values), parts, strict=True):
        values[:] = part.values
    return signal
