"""The gradient of a signal, and Canny's edge detector on the sphere.

A crest is a sample at which the gradient's magnitude has a maximum along the gradient's own
direction. Canny's edges are the connected crests that are strong somewhere.
"""

from dataclasses import dataclass

import ducc0
import numpy as np
from scipy import ndimage, sparse

from s2dw_mpi.apps.common.moments import Samples
from s2dw_mpi.errors import S2dwError, require_number
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal
from s2dw_mpi.transform import map_of, project

# Canny's two thresholds, as multiples of the gradient's rms.
LOW = 1.5
HIGH = 2.5
# With half as many rings again as the signal needs, a ridge is seen to have two flanks.
OVERSAMPLING = 1.5
SHORTEST_EDGE = 3 * OVERSAMPLING  # in rings, which makes 3 pi / B on the grid of `edge_grid`


@dataclass(frozen=True)
class Edges:
    """The result of `canny`.

    Attributes:
        map: 1 on the edges, and 0 elsewhere.
        segments: How many connected pieces they form.
    """

    map: SkyMap
    segments: int


def gradient(alm: Signal, grid: Grid | str, *, threads: int = 1) -> SkyMap:
    """Computes the gradient of a signal.

    Args:
        alm: A real signal, in any form that `as_signal` takes. A map is projected first.
        grid: The result's grid, or its name.
        threads: Threads on each rank.

    Returns:
        A complex map: the derivative southwards plus i times that eastwards, per radian.

    Raises:
        S2dwError: If the signal is complex.
    """
    signal = as_signal(alm)
    if isinstance(signal, SkyMap):
        signal = project(signal, threads=threads).alm
    target = Grid.for_signal(signal.metadata, signal.band_limit, grid)
    return map_of(gradient_alm(signal), target, threads=threads)


def gradient_alm(alm: DistributedAlm) -> DistributedAlm:
    """The gradient is a signal of spin 1, with E_lm = sqrt(l (l + 1)) a_lm and no B modes."""
    if alm.parts != 1:
        raise S2dwError("the gradient needs a real signal")
    l = np.arange(alm.band_limit)
    result = DistributedAlm(alm.band_limit, alm.comm, spin=1)
    result.values[0] = alm.filtered(np.sqrt(l * (l + 1))).values
    return result


def taper(band_limit: int) -> np.ndarray:
    """1 up to B / 2, and then a cosine that falls to 0 at B.

    A sharp cut in l would draw rings around every bright point, and each would pass for an edge.
    """
    way_through_upper_half = (2 * np.arange(band_limit) / band_limit - 1).clip(0)
    return np.cos(np.pi / 2 * way_through_upper_half)


def edge_grid(band_limit: int) -> Grid:
    """The grid on which to look for a signal's edges."""
    for_real_fft = True  # ducc takes no keyword here
    rings = ducc0.fft.good_size(int(OVERSAMPLING * band_limit), for_real_fft)
    return Grid("equiangular", rings, 2 * rings)


def canny(slope: SkyMap, *, low: float = LOW, high: float = HIGH) -> Edges:
    """Finds edges, as the crests of a gradient's magnitude, by Canny's method.

    The root labels them, and needs a few bytes for each sample of the whole map.

    Args:
        slope: From `gradient`, on an equiangular grid with an even number of longitudes.
        low: A crest must be above this multiple of the magnitude's rms.
        high: It must also be connected to a point that is above this multiple. One below `low`
            has no effect, and gets a warning.

    Returns:
        A map of the edges on the same grid, and their number. Those shorter than 4.5 times the
        spacing of the rings are left out.

    Raises:
        S2dwError: If `slope` is real or on another grid, or a threshold is negative or not finite.
    """
    grid = slope.grid
    if grid.name != "equiangular" or grid.longitudes % 2 or not np.iscomplexobj(slope.values):
        raise S2dwError(
            "canny needs a gradient on an equiangular grid with an even number of longitudes"
        )
    ranks = Ranks(slope.comm)
    require_number("`low`", low, strict=False)
    require_number("`high`", high, strict=False)
    if high < low:
        ranks.warn(f"`high` is unused: it is {high:g}, and every crest is above `low`, {low:g}")
    magnitude = np.abs(slope.values)
    area, _, sum_of_squares = Samples(ranks, grid, magnitude[None]).power_sums(2)
    rms = np.sqrt(sum_of_squares / area)
    is_crest = _crests(slope, magnitude, low * rms)
    is_strong = is_crest & (magnitude > high * rms)

    # These maps travel as bits, since every rank receives the whole of them.
    bits_of_each_rank = ranks.allgather(np.packbits([is_crest, is_strong], axis=2))

    def link_whole_map() -> tuple[np.ndarray, int]:
        bits = np.concatenate(bits_of_each_rank, axis=1)
        crests, strong = np.unpackbits(bits, axis=2, count=grid.longitudes)
        is_edge, count = _hysteresis(crests, strong, grid)
        return np.packbits(is_edge, axis=1), count

    edge_bits, segments = ranks.on_root(link_whole_map)
    local_edges = np.unpackbits(edge_bits[slope.rows], axis=1, count=grid.longitudes)
    return Edges(SkyMap(grid, ranks.comm).with_values(local_edges), segments)


def _crests(slope: SkyMap, magnitude: np.ndarray, floor: float) -> np.ndarray:
    """Non-maximum suppression: compares each sample with those one ring's width up and downhill."""
    grid = slope.grid
    padded = _with_adjacent_rings(slope, magnitude)
    rings, columns = np.nonzero(magnitude > floor)
    heights = magnitude[rings, columns]

    direction = slope.values[rings, columns] / heights
    sin_theta = np.sin(grid.theta[slope.rows.start + rings])
    ring_step = direction.real
    column_step = direction.imag * grid.longitudes / (2 * grid.rings * sin_theta)

    def flank(side: int) -> np.ndarray:
        places = [rings + 1 + side * ring_step, columns + side * column_step]
        return ndimage.map_coordinates(padded, places, order=1, mode="grid-wrap")

    is_crest = np.zeros(magnitude.shape, bool)
    is_crest[rings, columns] = heights >= np.maximum(flank(1), flank(-1))
    return is_crest


def _with_adjacent_rings(like: SkyMap, values: np.ndarray) -> np.ndarray:
    """This rank's rings, between the one to their north and the one to their south."""
    ranks = Ranks(like.comm)
    outer_rings = ranks.allgather(np.concatenate([values[:1], values[-1:]]))
    if not len(values):
        return values
    northern = [rings for rings in outer_rings[: ranks.rank] if len(rings)]
    southern = [rings for rings in outer_rings[ranks.rank + 1 :] if len(rings)]
    # The ring beyond a pole is the polar ring again, half a turn on.
    half_turn = like.grid.longitudes // 2
    north = northern[-1][-1] if northern else np.roll(values[0], half_turn)
    south = southern[0][0] if southern else np.roll(values[-1], half_turn)
    return np.vstack([north, values, south])


def _hysteresis(crests: np.ndarray, strong: np.ndarray, grid: Grid) -> tuple[np.ndarray, int]:
    """Marks and counts the connected crests that are strong somewhere, and long enough."""
    rings, columns = np.nonzero(crests)
    labels, label_count = ndimage.label(crests, structure=np.ones((3, 3)))
    segment_count, segment_of_label = _joined_across_seams(labels, label_count)
    segment = segment_of_label[labels[rings, columns]]

    strong_samples = np.bincount(segment, weights=strong[rings, columns], minlength=segment_count)
    # A crest is about one ring wide, so its area in squares of that size is its length in rings.
    areas = np.sin(grid.theta[rings]) * grid.rings / (grid.longitudes // 2)
    lengths = np.bincount(segment, weights=areas, minlength=segment_count)
    is_kept = (strong_samples > 0) & (lengths >= SHORTEST_EDGE)

    is_edge = np.zeros(crests.shape, bool)
    is_edge[rings, columns] = is_kept[segment]
    return is_edge, int(np.count_nonzero(is_kept))


def _joined_across_seams(labels: np.ndarray, label_count: int) -> tuple[int, np.ndarray]:
    """Merges the labels of a flat array that touch on the sphere. Label 0 is the background.

    It returns the number of merged groups, and each label's group.
    """
    half_turn = labels.shape[1] // 2
    neighbours = [
        # Across longitude zero: on the same ring, and along both diagonals.
        (labels[:, 0], labels[:, -1]),
        (labels[1:, 0], labels[:-1, -1]),
        (labels[:-1, 0], labels[1:, -1]),
        # Across each pole.
        (labels[0, :half_turn], labels[0, half_turn:]),
        (labels[-1, :half_turn], labels[-1, half_turn:]),
    ]
    first, second = np.concatenate(neighbours, axis=1)
    are_both_crests = (first > 0) & (second > 0)
    links = (first[are_both_crests], second[are_both_crests])
    graph = sparse.coo_array((np.ones(len(links[0])), links), shape=(label_count + 1,) * 2)
    return sparse.csgraph.connected_components(graph, directed=False)
