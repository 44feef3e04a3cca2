"""The gradient of a signal, and Canny's edge detector on the sphere."""

from dataclasses import dataclass

import ducc0
import numpy as np
from scipy import ndimage, sparse

from ...errors import S2dwError
from ...parallel.team import share
from ...sphere import DistributedAlm, Grid, SkyMap
from ...sphere.routing import fetch_rings
from ...sphere.skymap import gather_rows
from ...transform import map_of
from ..moments import Samples

LOW, HIGH = 1.5, 2.5  # thresholds, as multiples of the gradient's rms
SHORTEST = 3  # of a segment that counts, in units of pi / B


@dataclass(frozen=True)
class Edges:
    """A map that is 1 on the edges, and how many connected segments they form."""

    map: SkyMap
    segments: int


def gradient_alm(alm: DistributedAlm) -> DistributedAlm:
    if alm.parts != 1:
        raise S2dwError("the gradient needs a real signal")
    l = np.arange(alm.band_limit)
    result = DistributedAlm(alm.band_limit, alm._team.comm, spin=1)
    result._rows[0] = alm.filtered(np.sqrt(l * (l + 1))).values
    return result


def gradient(alm: DistributedAlm, grid: Grid, *, threads: int = 1) -> SkyMap:
    """A complex map: the derivative southwards plus i times that eastwards, per radian."""
    return map_of(gradient_alm(alm), grid, threads=threads)


def edge_grid(band_limit: int) -> Grid:
    """Half as fine again as the signal needs, so that a ridge is seen to have two flanks."""
    rings = ducc0.fft.good_size(3 * band_limit // 2, True)
    return Grid("equiangular", rings, 2 * rings)


def canny(slope: SkyMap, *, low: float = LOW, high: float = HIGH) -> Edges:
    """Edges from a `gradient` on an equiangular grid of an even number of longitudes.

    They are the crests of its magnitude that are above `low` times its rms, and connected to a
    point above `high` times it. The root labels them, with a few bytes for each sample.
    """
    team, grid = slope._team, slope.grid
    if grid.name != "equiangular" or grid.longitudes % 2 or not np.iscomplexobj(slope.values):
        raise S2dwError(
            "canny needs a gradient on an equiangular grid with an even number of longitudes"
        )
    size = np.abs(slope.values)
    area, _, power = Samples(team, grid, size[None]).power_sums(2)
    rms = np.sqrt(power / area)
    classes = _crests(slope, size, low * rms) * (1 + (size > high * rms)).astype(np.uint8)

    whole = gather_rows(team, grid, classes[None], everywhere=False)
    with team.agree():
        kept, count = (None, 0) if whole is None else _link(whole[0], grid)
    local = np.empty(size.shape, bool) if kept is None else kept[slope.rows]
    if kept is None:
        team.exchange([], [(0, local)])
    else:
        team.exchange([(r, kept[grid.rows(r, team.size)]) for r in range(1, team.size)], [])
    edges = SkyMap(grid, team.comm)._with(local.astype(float))
    return Edges(edges, int(team.sum(count)))


def _crests(slope: SkyMap, size: np.ndarray, floor: float) -> np.ndarray:
    """Where the magnitude is no less than one ring's width away, up the slope or down."""
    team, grid = slope._team, slope.grid
    parts = [share(grid.rings, team.size, rank) for rank in range(team.size)]
    wanted = [np.array([part.start - 1, part.stop]).clip(0, grid.rings - 1) for part in parts]
    rings, own = fetch_rings(team, grid, size, wanted), parts[team.rank]
    above, below = (rings[index] for index in wanted[team.rank].tolist())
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
    crests = np.zeros(size.shape, np.uint8)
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
