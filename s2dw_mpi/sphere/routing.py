"""Moves values to the ranks that hold them, and rings to the ranks that want to read them."""

from collections.abc import Sequence

import numpy as np

from s2dw_mpi.parallel.team import Team, share

from .grids import Grid


def route(
    team: Team, edges: Sequence[int], indices: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rank r holds the indices from edges[r]. Returns this rank's, counted from its edge."""
    if team.size == 1:
        return indices, values
    owners = np.searchsorted(edges, indices, "right") - 1
    order = np.argsort(owners, kind="stable")
    counts = np.bincount(owners, minlength=team.size)
    incoming = team.alltoall(counts)
    results = []
    for array in (indices[order], values[order]):
        result = np.empty(incoming.sum(), array.dtype)
        team.exchange(
            list(enumerate(np.split(array, counts.cumsum()[:-1]))),
            list(enumerate(np.split(result, incoming.cumsum()[:-1]))),
        )
        results.append(result)
    return results[0] - edges[team.rank], results[1]


def fetch_rings(
    team: Team, grid: Grid, local: np.ndarray, wanted: Sequence[np.ndarray]
) -> dict[int, np.ndarray]:
    """The rings `wanted[rank]` of a map of which each rank has its `local` rows."""
    own = range(grid.rings)[share(grid.rings, team.size, team.rank)]
    origin = grid._first_row(own.start)

    def ring(index: int) -> np.ndarray:
        rows = slice(grid._first_row(index) - origin, grid._first_row(index + 1) - origin)
        return np.ascontiguousarray(local[rows]).reshape(-1)

    rings, receives = {}, []
    for index in np.unique(wanted[team.rank]).tolist():
        rings[index] = (
            ring(index) if index in own else np.empty(grid._ring_size(index), local.dtype)
        )
        receives += [] if index in own else [(index * team.size // grid.rings, rings[index])]
    sends = [
        (rank, ring(index))
        for rank, indices in enumerate(wanted)
        for index in np.unique(indices[(indices >= own.start) & (indices < own.stop)]).tolist()
        if rank != team.rank
    ]
    team.exchange(sends, receives)
    return rings


def nearest_rings(grid: Grid, theta: np.ndarray) -> np.ndarray:
    own = grid._ring_theta.astype(float)
    return np.searchsorted((own[1:] + own[:-1]) / 2, theta.astype(float))


def nearest_in_ring(grid: Grid, index: int, ring: np.ndarray, phi: np.ndarray) -> np.ndarray:
    steps = (phi - grid._ring_phi0[index]) * ring.shape[-1] / (2 * np.pi)
    return ring.take(np.floor(steps + 0.5).astype(int), axis=-1, mode="wrap")


def resample_nearest(team: Team, grid: Grid, local: np.ndarray, target: Grid) -> np.ndarray:
    """This rank's rows of the target grid, each sample from the pixel that it lies in."""
    nearest = nearest_rings(grid, target._ring_theta)
    parts = [share(target.rings, team.size, rank) for rank in range(team.size)]
    # The HEALPix pixel that holds a point may be on the ring above or below the nearest.
    near = (nearest[:, None] + ([-1, 0, 1] if grid.is_healpix else [0])).clip(0, grid.rings - 1)
    rings = fetch_rings(team, grid, local, [near[part].ravel() for part in parts])
    rows = [np.empty(0, local.dtype)]
    for t in range(target.rings)[parts[team.rank]]:
        size = target._ring_size(t)
        phi = target._ring_phi0[t] + 2 * np.pi * np.arange(size) / size
        if grid.is_healpix:
            pixels = grid._base.ang2pix(
                np.stack([np.full(size, float(target._ring_theta[t])), phi], 1)
            )
            around = np.concatenate([rings[ring] for ring in np.unique(near[t]).tolist()])
            rows.append(around[pixels - grid._first_row(near[t, 0])])
        else:
            rows.append(nearest_in_ring(grid, nearest[t], rings[nearest[t]], phi))
    return np.concatenate(rows).reshape(target._local_shape(target.rows(team.rank, team.size)))


def gather_rows(team: Team, grid: Grid, local: np.ndarray, everywhere: bool) -> np.ndarray | None:
    """Joins each rank's (planes, rows, ...) on the root, or on every rank."""
    others = [rank for rank in range(team.size) if rank != team.rank]
    targets = others if everywhere else [0] * (not team.is_root)
    sends = [(rank, np.ascontiguousarray(plane)) for rank in targets for plane in local]
    with team.agree():
        whole = np.empty((len(local) * (everywhere or team.is_root), *grid.shape), local.dtype)
    team.exchange(sends, [(r, plane[grid.rows(r, team.size)]) for r in others for plane in whole])
    if not len(whole):
        return None
    whole[:, grid.rows(team.rank, team.size)] = local
    return whole
