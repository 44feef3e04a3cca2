"""Takes the weighted sum of channels in wavelet space."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform, Transform, as_alm
from s2dw_mpi.wavelets import FilterBank

if TYPE_CHECKING:
    from .weights import IlcWeights

SCALING = -1  # the scaling part, as if it were a depth
Key = tuple[int, int, int]  # the part of the signal, the depth, and the orientation
# Given one of those, a grid and the channels' coefficients, it finds their weights.
Finder = Callable[[Key, Grid, list[np.ndarray]], list[DistributedAlm]]


def held_by(signal: Any, *, highest: bool = False) -> int:
    """The band limit of a_lm, or the usual or the highest one of a map."""
    if isinstance(signal, SkyMap):
        return signal.grid.highest_band_limit if highest else signal.grid.band_limit
    return int(signal.band_limit)


def prepared(
    weights: "IlcWeights", signals: Iterable[Any], gains: np.ndarray, threads: int
) -> list[DistributedAlm]:
    """The channels' a_lm at the output's beam and in its units, from the kept sky alone."""
    alms = []
    for signal, row in zip(signals, gains, strict=True):
        size = min(len(row), max(held_by(signal), int(np.flatnonzero(row).max(initial=0)) + 1))
        if weights.mask:
            signal = Field(signal, mask=weights.mask).filled("nearby", size, threads=threads)
        alms.append(as_alm(signal, size, threads=threads).filtered(row).resized(len(row)))
    return alms


def combined(
    weights: "IlcWeights",
    alms: list[DistributedAlm],
    find: Finder,
    threads: int,
    progress: Callable[[float], None] | None = None,
) -> DistributedAlm:
    """Analyses the channels in step, a depth at a time, and synthesises their weighted sum."""
    bank, comm, parts = weights.wavelets, alms[0].comm, alms[0].parts
    transform = Transform(bank, comm=comm, threads=threads)
    metadata = {k: v for k, v in weights.metadata.items() if k not in ("spin", "parts")}
    result = DistributedAlm(
        bank.band_limit, comm, parts=parts, spin=alms[0].spin, metadata=metadata
    )
    costs, done = {j: bank.depth_band_limit(j) ** 2 for j in bank.depths}, list[int]()
    # The first factor turns the paper's wavelets into needlets. The second flattens a red sky, or
    # the few lowest degrees of each depth would decide its weights.
    l, lowest = np.arange(bank.band_limit), 2 if weights.mask else 0
    flat = np.sqrt(np.where(bank.weights[0] > 0, bank.weights[0], 1)) * (l + 0.5)
    for part, row in enumerate(np.atleast_2d(result.values)):
        scalars = [_part_of(alm, part) for alm in alms]
        depths = [
            transform.stream(alm.filtered(flat * (l >= lowest))).items(
                [j for j in bank.depths if i in weights.channels[j]]
            )
            for i, alm in enumerate(scalars)
        ]

        def fill(j: int, array: np.ndarray, part: int = part, depths: list[Any] = depths) -> None:
            arrays, grid = [next(depths[i])[1] for i in weights.channels[j]], transform.grid(j)
            for p in range(len(array) if arrays else 0):
                planes = [own[p] for own in arrays]
                array[p] = _weighted_sum(find((part, j, p), grid, planes), grid, planes, threads)
            done.append(costs[j])
            if progress:
                progress(sum(done) / (parts * sum(costs.values())))

        low = _scaling_part(
            bank,
            [scalars[i] for i in weights.channels[SCALING]],
            partial(find, (part, SCALING, 0)),
            lowest,
            threads,
        )
        high = transform.filter(DistributedAlm(bank.band_limit, comm), fill).filtered(1 / flat)
        row[:] = (high + low).values
    return result


def _weighted_sum(
    found: list[DistributedAlm], grid: Grid, planes: list[np.ndarray], threads: int
) -> np.ndarray:
    plan, total = (
        MapTransform(grid, found[0].band_limit, found[0].comm, threads),
        np.zeros_like(planes[0]),
    )
    for weight, plane in zip(found, planes, strict=True):
        values = plan.map_of(weight).values
        total += np.multiply(values, plane, out=values)
    return total


def _scaling_part(
    bank: FilterBank,
    alms: list[DistributedAlm],
    find: Callable[..., list[DistributedAlm]],
    lowest: int,
    threads: int,
) -> DistributedAlm:
    """It is treated as one more depth, whose kernel is the scaling function.

    Degrees below the `lowest` get the mean of the weights, so that they add no structure.
    """
    size = max(len(bank.scaling), min(bank.band_limit, 8))
    plan, l = MapTransform("equiangular", size, alms[0].comm, threads), np.arange(size)
    kernel = np.sqrt(np.pad(bank.scaling, (0, size - len(bank.scaling))).clip(0))

    def planes(window: np.ndarray) -> list[np.ndarray]:
        return [plan.map_of(alm.resized(size).filtered(window)).values for alm in alms]

    def summed(found: list[DistributedAlm], window: np.ndarray) -> DistributedAlm:
        total = _weighted_sum(found, plan.grid, planes(window), threads)
        return plan.quadrature(SkyMap(plan.grid, alms[0].comm).with_values(total))

    # A monopole or dipole is arbitrary in most maps, and the next few modes must not decide alone.
    local = find(plan.grid, planes((kernel if size > 8 else 1) * l * (l > 1)))
    means = [weight.resized(2).filtered([1, 0]) for weight in local]
    result = summed(local, kernel * (l >= lowest)).filtered(kernel) + summed(
        means, 1.0 * (l < lowest)
    )
    return result.resized(bank.band_limit)


def _part_of(alm: DistributedAlm, part: int) -> DistributedAlm:
    """E or B as a real signal."""
    if alm.parts == 1:
        return alm
    scalar = DistributedAlm(alm.band_limit, alm.comm)
    scalar.values = alm.values[part]
    return scalar
