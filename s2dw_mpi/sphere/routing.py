"""Moves values to the ranks that hold them, and rings to the ranks that want to read them."""

from collections.abc import Sequence

import numpy as np

from s2dw_mpi.parallel.team import Team, share

from .grids import Grid


def route(
    team: Team, edges: Sequence[int], indices: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sends each value to the rank that holds its index. Rank r holds those from `edges[r]`.

    Returns:
        The indices that this rank has received, counted from its edge, and their values.
    """
    if team.size == 1:
        return indices, values
    owners = np.searchsorted(edges, indices, "right") - 1
    by_owner = np.argsort(owners, kind="stable")
    send_counts = np.bincount(owners, minlength=team.size)
    receive_counts = team.alltoall(send_counts)
    local_indices = _all_to_all(team, indices[by_owner], send_counts, receive_counts)
    local_values = _all_to_all(team, values[by_owner], send_counts, receive_counts)
    return local_indices - edges[team.rank], local_values


def _all_to_all(
    team: Team, outgoing: np.ndarray, send_counts: np.ndarray, receive_counts: np.ndarray
) -> np.ndarray:
    incoming = np.empty(receive_counts.sum(), outgoing.dtype)
    sends = np.split(outgoing, send_counts.cumsum()[:-1])
    receives = np.split(incoming, receive_counts.cumsum()[:-1])
    team.exchange(list(enumerate(sends)), list(enumerate(receives)))
    return incoming


def fetch_rings(
    team: Team, grid: Grid, local: np.ndarray, wanted: Sequence[np.ndarray]
) -> dict[int, np.ndarray]:
    """Gives each rank the rings `wanted[rank]` of a map of which it has the `local` rows.

    Returns:
        The values of this rank's wanted rings, by the ring's number.
    """
    held = range(grid.rings)[share(grid.rings, team.size, team.rank)]
    first_local_row = grid._first_row(held.start)

    def values_of(ring: int) -> np.ndarray:
        start = grid._first_row(ring) - first_local_row
        stop = grid._first_row(ring + 1) - first_local_row
        return np.ascontiguousarray(local[start:stop]).reshape(-1)

    # Sender and receiver both go through the rings in rising order, so their messages match.
    rings = {}
    receives = []
    for ring in np.unique(wanted[team.rank]).tolist():
        if ring in held:
            rings[ring] = values_of(ring)
        else:
            owner = ring * team.size // grid.rings
            rings[ring] = np.empty(grid._ring_size(ring), local.dtype)
            receives.append((owner, rings[ring]))
    sends = []
    for rank, requested in enumerate(wanted):
        if rank != team.rank:
            is_held = (requested >= held.start) & (requested < held.stop)
            sends += [(rank, values_of(ring)) for ring in np.unique(requested[is_held]).tolist()]
    team.exchange(sends, receives)
    return rings


def nearest_rings(grid: Grid, theta: np.ndarray) -> np.ndarray:
    """The number of the grid's ring that is nearest to each colatitude."""
    ring_theta = grid._ring_theta.astype(float)
    midpoints = (ring_theta[1:] + ring_theta[:-1]) / 2
    return np.searchsorted(midpoints, theta.astype(float))


def nearest_in_ring(grid: Grid, ring: int, values: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """Picks the sample that is nearest to each longitude, from the last axis of a ring's values."""
    steps = (phi - grid._ring_phi0[ring]) * values.shape[-1] / (2 * np.pi)
    columns = np.floor(steps + 0.5).astype(int)
    return values.take(columns, axis=-1, mode="wrap")


def resample_nearest(team: Team, grid: Grid, local: np.ndarray, target: Grid) -> np.ndarray:
    """This rank's rows of the target grid, each sample from the pixel that it lies in."""
    nearest = nearest_rings(grid, target._ring_theta)
    # The HEALPix pixel that holds a point may be on the ring above or below the nearest.
    offsets = [-1, 0, 1] if grid.is_healpix else [0]
    source_rings = (nearest[:, None] + offsets).clip(0, grid.rings - 1)
    shares = [share(target.rings, team.size, rank) for rank in range(team.size)]
    wanted = [source_rings[target_rings].ravel() for target_rings in shares]
    rings = fetch_rings(team, grid, local, wanted)
    rows = [np.empty(0, local.dtype)]  # a rank may have no rings of the target
    for ring in range(target.rings)[shares[team.rank]]:
        size = target._ring_size(ring)
        phi = target._ring_phi0[ring] + 2 * np.pi * np.arange(size) / size
        if grid.is_healpix:
            theta = float(target._ring_theta[ring])
            neighbours = {near: rings[near] for near in np.unique(source_rings[ring]).tolist()}
            rows.append(_containing_pixels(grid, neighbours, theta, phi))
        else:
            rows.append(nearest_in_ring(grid, nearest[ring], rings[nearest[ring]], phi))
    local_shape = target._local_shape(target.rows(team.rank, team.size))
    return np.concatenate(rows).reshape(local_shape)


def _containing_pixels(
    grid: Grid, rings: dict[int, np.ndarray], theta: float, phi: np.ndarray
) -> np.ndarray:
    """The values of the HEALPix pixels that hold some points, from consecutive rings about them."""
    points = np.stack([np.full(len(phi), theta), phi], axis=1)
    pixels = grid._base.ang2pix(points)
    values = np.concatenate(list(rings.values()))
    return values[pixels - grid._first_row(min(rings))]


def gather_rows(
    team: Team, grid: Grid, local: np.ndarray, *, everywhere: bool
) -> np.ndarray | None:
    """Joins each rank's (planes, rows, ...) on the root, or on every rank. Others get None."""
    other_ranks = [rank for rank in range(team.size) if rank != team.rank]
    receivers = other_ranks if everywhere else [rank for rank in other_ranks if rank == 0]
    sends = [(rank, np.ascontiguousarray(plane)) for rank in receivers for plane in local]
    planes = len(local) if everywhere or team.is_root else 0
    with team.agree():  # if one rank has no room, the others must not wait for it
        whole = np.empty((planes, *grid.shape), local.dtype)
    receives = []
    for rank in other_ranks:
        rows = grid.rows(rank, team.size)
        receives += [(rank, plane[rows]) for plane in whole]
    team.exchange(sends, receives)
    if not planes:
        return None
    whole[:, grid.rows(team.rank, team.size)] = local
    return whole
