"""Takes the weighted sum of channels in wavelet space."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform, Transform
from s2dw_mpi.wavelets import FilterBank, design

SCALING = -1  # the scaling part, as if it were a depth
# A scaling part has at least this band limit when its weights are found, so that a handful of
# modes do not decide them alone.
LEAST_SCALING_BAND_LIMIT = 8

# A plane is the map of coefficients at one depth and orientation. This names one: the part of the
# signal (0, or 1 for B), the depth, and the orientation.
Key = tuple[int, int, int]
# Given a key, the grid and each channel's plane, it returns the a_lm of each channel's weight.
WeightSource = Callable[[Key, Grid, list[np.ndarray]], list[DistributedAlm]]


def degrees_by_depth(wavelets: FilterBank) -> dict[int, range]:
    """The degrees l that each depth holds, and the scaling part."""
    degrees = {depth: design.support(wavelets, depth) for depth in wavelets.depths}
    degrees[SCALING] = range(len(wavelets.scaling))
    return degrees


@dataclass(frozen=True)
class Combination:
    """Analyses channels in step, a depth at a time, and synthesises their weighted sum.

    Attributes:
        wavelets: The family.
        channels: For each depth, the numbers of the channels that it uses.
        weights_of: Finds the weights of a plane, or looks them up.
        lowest_degree: Degrees below this get the mean of the scaling part's weights. Weights that
            vary over the sky would turn a channel's zero level into structure.
        threads: Threads on each rank.
    """

    wavelets: FilterBank
    channels: dict[int, list[int]]
    weights_of: WeightSource
    lowest_degree: int
    threads: int

    def of(
        self, alms: list[DistributedAlm], progress: Callable[[float], None] | None = None
    ) -> DistributedAlm:
        """Combines a_lm that have one beam and one unit. E and B are combined each on its own."""
        bank = self.wavelets
        first = alms[0]
        transform = Transform(bank, comm=first.comm, threads=self.threads)
        result = DistributedAlm(bank.band_limit, first.comm, parts=first.parts, spin=first.spin)
        costs = {depth: bank.depth_band_limit(depth) ** 2 for depth in bank.depths}
        cost_so_far = 0

        def finished(depth: int) -> None:
            nonlocal cost_so_far
            cost_so_far += costs[depth]
            if progress:
                progress(cost_so_far / (first.parts * sum(costs.values())))

        for part, values in enumerate(np.atleast_2d(result.values)):
            scalars = [_part_of(alm, part) for alm in alms]
            scaling_sum = self._scaling_sum(scalars, part)
            wavelet_sum = self._wavelet_sum(transform, scalars, part, finished)
            values[:] = (wavelet_sum + scaling_sum).values
        return result

    @cached_property
    def _flattening(self) -> np.ndarray:
        """The factor by which each degree is multiplied before analysis, and divided afterwards."""
        bank = self.wavelets
        to_needlets = np.sqrt(np.where(bank.weights[0] > 0, bank.weights[0], 1))
        # Without this, the few lowest degrees of each depth would decide a red sky's weights.
        whitening = np.arange(bank.band_limit) + 0.5
        return to_needlets * whitening

    def _wavelet_sum(
        self,
        transform: Transform,
        alms: list[DistributedAlm],
        part: int,
        finished: Callable[[int], None],
    ) -> DistributedAlm:
        streams = [self._stream(transform, alm, channel) for channel, alm in enumerate(alms)]

        def fill(depth: int, coefficients: np.ndarray) -> None:
            of_channels = [next(streams[channel])[1] for channel in self.channels[depth]]
            grid = transform.grid(depth)
            if of_channels:
                for orientation in range(len(coefficients)):
                    planes = [array[orientation] for array in of_channels]
                    weights = self.weights_of((part, depth, orientation), grid, planes)
                    coefficients[orientation] = self._weighted_sum(weights, grid, planes)
            finished(depth)

        # Filtering nothing, with a callback that fills each depth, synthesises them one at a time.
        nothing = DistributedAlm(self.wavelets.band_limit, alms[0].comm)
        return transform.filter(nothing, fill).filtered(1 / self._flattening)

    def _stream(
        self, transform: Transform, alm: DistributedAlm, channel: int
    ) -> Iterator[tuple[int, np.ndarray]]:
        """A channel's coefficients at the depths that use it, each computed when it is wanted."""
        window = self._flattening.copy()
        window[: self.lowest_degree] = 0
        depths = [depth for depth in self.wavelets.depths if channel in self.channels[depth]]
        return transform.stream(alm.filtered(window)).items(depths)

    def _scaling_sum(self, alms: list[DistributedAlm], part: int) -> DistributedAlm:
        """The scaling part is treated as one more depth, whose kernel is the scaling function."""
        bank = self.wavelets
        comm = alms[0].comm
        alms = [alms[channel] for channel in self.channels[SCALING]]
        size = max(len(bank.scaling), min(bank.band_limit, LEAST_SCALING_BAND_LIMIT))
        plan = MapTransform("equiangular", size, comm, self.threads)
        l = np.arange(size)
        kernel = np.sqrt(np.pad(bank.scaling, (0, size - len(bank.scaling))).clip(0))

        def planes(window: np.ndarray) -> list[np.ndarray]:
            skies = plan.map_of_many([alm.resized(size).filtered(window) for alm in alms])
            return [sky.values for sky in skies]

        def summed(weights: list[DistributedAlm], window: np.ndarray) -> DistributedAlm:
            total = self._weighted_sum(weights, plan.grid, planes(window))
            return plan.quadrature(SkyMap(plan.grid, comm).with_values(total))

        # The weights are found from planes that have this window. The monopole and dipole are
        # arbitrary in most maps, so they have no say.
        covariance_window = np.where(l > 1, l, 0.0)
        # A smaller scaling part has too few modes, so the degrees just above it are counted too.
        if size > LEAST_SCALING_BAND_LIMIT:
            covariance_window *= kernel
        weights = self.weights_of((part, SCALING, 0), plan.grid, planes(covariance_window))
        mean_weights = [_monopole(weight) for weight in weights]

        is_lowest = l < self.lowest_degree
        total = summed(weights, np.where(is_lowest, 0, kernel)).filtered(kernel)
        total += summed(mean_weights, np.where(is_lowest, 1.0, 0.0))
        return total.resized(bank.band_limit)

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
