"""The gradient of a signal, and Canny's edge detector on the sphere."""

from dataclasses import dataclass

import ducc0
import numpy as np
from scipy import ndimage, sparse

from s2dw_mpi.apps.common.moments import Samples
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal
from s2dw_mpi.transform import map_of, project

LOW, HIGH = 1.5, 2.5  # thresholds, as multiples of the gradient's rms
SHORTEST = 3  # of a segment that counts, in units of pi / B


@dataclass(frozen=True)
class Edges:
    """The result of `canny`.

    Attributes:
        map: 1 on the edges, and 0 elsewhere.
        segments: How many connected pieces they form.
    """

    map: SkyMap
    segments: int


def gradient_alm(alm: DistributedAlm) -> DistributedAlm:
    if alm.parts != 1:
        raise S2dwError("the gradient needs a real signal")
    l = np.arange(alm.band_limit)
    result = DistributedAlm(alm.band_limit, alm.comm, spin=1)
    result.values[0] = alm.filtered(np.sqrt(l * (l + 1))).values
    return result


def gradient(alm: Signal, grid: Grid | str, *, threads: int = 1) -> SkyMap:
    """Returns a complex map: the derivative southwards plus i times that eastwards, per radian.

    Args:
        alm: A real signal, in any form that `as_signal` takes. A map is projected first.
        grid: The result's grid, or its name.
        threads: Threads on each rank.
    """
    signal = as_signal(alm)
    if isinstance(signal, SkyMap):
        signal = project(signal, threads=threads).alm
    target = Grid.for_signal(signal.metadata, signal.band_limit, grid)
    return map_of(gradient_alm(signal), target, threads=threads)


def edge_grid(band_limit: int) -> Grid:
    """Half as fine again as the signal needs, so that a ridge is seen to have two flanks."""
    rings = ducc0.fft.good_size(3 * band_limit // 2, True)
    return Grid("equiangular", rings, 2 * rings)


def canny(slope: SkyMap, *, low: float = LOW, high: float = HIGH) -> Edges:
    """Finds edges, as the crests of a gradient's magnitude, by Canny's method.

    The root labels them, and needs a few bytes for each sample of the whole map.

    Args:
        slope: From `gradient`, on an equiangular grid with an even number of longitudes.
        low: A crest must be above this multiple of the magnitude's rms.
        high: It must also be connected to a point that is above this multiple.
    """
    ranks, grid = Ranks(slope.comm), slope.grid
    if grid.name != "equiangular" or grid.longitudes % 2 or not np.iscomplexobj(slope.values):
        raise S2dwError(
            "canny needs a gradient on an equiangular grid with an even number of longitudes"
        )
    size = np.abs(slope.values)
    area, _, power = Samples(ranks, grid, size[None]).power_sums(2)
    rms = np.sqrt(power / area)
    crests = _crests(slope, size, low * rms)
    # As bits, since the whole of each goes through every rank.
    pieces = ranks.allgather(np.packbits([crests, crests & (size > high * rms)], axis=2))

    def link() -> tuple[np.ndarray, int]:
        weak, strong = np.unpackbits(np.concatenate(pieces, axis=1), axis=2, count=grid.longitudes)
        kept, count = _link(weak + strong, grid)
        return np.packbits(kept, axis=1), count

    kept, count = ranks.on_root(link)
    local = np.unpackbits(kept[slope.rows], axis=1, count=grid.longitudes)
    return Edges(SkyMap(grid, ranks.comm).with_values(local), count)


def _crests(slope: SkyMap, size: np.ndarray, floor: float) -> np.ndarray:
    """Where the magnitude is no less than one ring's width away, up the slope or down."""
    ranks, grid = Ranks(slope.comm), slope.grid
    own, ends = slope.rows, ranks.allgather(np.concatenate([size[:1], size[-1:]]))
    if not len(size):
        return np.zeros(size.shape, bool)
    above = next((end[-1] for end in ends[: ranks.rank][::-1] if len(end)), size[0])
    below = next((end[0] for end in ends[ranks.rank + 1 :] if len(end)), size[-1])
    # The ring beyond a pole is the first ring again, half a turn on.
    above = np.roll(above, grid.longitudes // 2) if own.start == 0 else above
    below = np.roll(below, grid.longitudes // 2) if own.stop == grid.rings else below
    padded = np.vstack([above, size, below])

    t, p = np.nonzero(size > floor)
    direction = slope.values[t, p] / size[t, p]
    across = direction.imag * grid.longitudes / (2 * grid.rings * np.sin(grid.theta[own.start + t]))
    flanks = [
        ndimage.map_coordinates(
            padded, [t + 1 + sign * direction.real, p + sign * across], order=1, mode="grid-wrap"
        )
        for sign in (1, -1)
    ]
    crests = np.zeros(size.shape, bool)
    crests[t, p] = size[t, p] >= np.maximum(*flanks)
    return crests


def _link(classes: np.ndarray, grid: Grid) -> tuple[np.ndarray, int]:
    """Hysteresis: the connected crests that are strong somewhere, and long enough."""
    labels, count = ndimage.label(classes, np.ones((3, 3)))
    half = grid.longitudes // 2
    seams = [
        (labels[:, 0], labels[:, -1]),
        (labels[1:, 0], labels[:-1, -1]),
        (labels[:-1, 0], labels[1:, -1]),
    ]
    seams += [(labels[pole, :half], labels[pole, half:]) for pole in (0, -1)]
    pairs = np.concatenate([np.stack(seam) for seam in seams], axis=1)
    pairs = pairs[:, pairs.all(axis=0)]
    joins = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(count + 1, count + 1))
    total, segment = sparse.csgraph.connected_components(joins, directed=False)

    t, p = np.nonzero(classes)
    owner = segment[labels[t, p]]
    strong = np.bincount(owner, classes[t, p] == 2, total) > 0
    # A crest is about one ring wide, so its area in squares of that size is its length in rings.
    length = np.bincount(owner, np.sin(grid.theta[t]) * grid.rings / half, total)
    counted = strong & (length >= 1.5 * SHORTEST)
    kept = np.zeros(classes.shape, bool)
    kept[t, p] = counted[owner]
    return kept, int(counted.sum())
