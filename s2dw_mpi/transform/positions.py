"""Wavelet coefficients at any positions and orientations, such as those of a catalogue."""

import zlib

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi._choices import MAX_THREADS
from s2dw_mpi.core.regrid import interpolate_to_places
from s2dw_mpi.core.steering import steer
from s2dw_mpi.errors import S2dwError, require_integer, require_table
from s2dw_mpi.parallel.resources import require_memory
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.masks import Mask
from s2dw_mpi.sphere.routing import nearest_rings

from .coefficients import Coefficients
from .streams import CoefficientStream

POLE_ROUNDING = 1e-6  # radians by which a colatitude in single precision may pass a pole
DEPTH_COPIES = 3  # The depth is held beside one order's map, and the a_lm and buffers of its fit.


def coefficients_at(
    coefficients: Coefficients | CoefficientStream,
    depth: int,
    theta: ArrayLike,
    phi: ArrayLike,
    chi: ArrayLike = 0.0,
    *,
    threads: int = 1,
) -> np.ma.MaskedArray:
    """Computes the coefficients W(chi, theta, phi) of one depth, at any positions and orientations.

    The values are exact to about 1e-12, whatever grid the coefficients are on. After `apply_mask`
    that is impossible, and they are those of the nearest samples, with a warning. Every rank calls
    it with the same angles, and gets all of the values.

    Args:
        coefficients: In memory or a stream, of which only this depth is read or computed.
        depth: The label j.
        theta: Colatitudes in radians, from 0 at the north pole to pi.
        phi: Longitudes in radians, eastwards.
        chi: Orientations in radians, from south towards east. At a pole, those directions are the
            limits of the ones on the meridian `phi`. Many orientations cost little more than one.
        threads: Threads on each rank.

    Returns:
        The values, in the shape to which the three angles broadcast. For a signal with spin they
        are -(E + iB), as the coefficients are, and for a vector their parts are the divergent and
        the rotational one. Positions in gaps are masked, and `data` has there the values of the
        filled signal, or NaN for a sample that `apply_mask` rejected.

    Raises:
        S2dwError: If there is no such depth, an angle is out of range, the shapes do not broadcast,
            the ranks pass different angles, or memory is short.

    Example:
        >>> from s2dw_mpi import Transform, Wavelets
        >>> sky = np.random.default_rng(0).standard_normal(12 * 8**2)
        >>> coefficients = Transform(Wavelets(16)).analysis(sky)
        >>> latitude = np.radians([52.2, -33.9, 90])
        >>> longitude = np.radians([0.1, 18.4, 0])
        >>> chi = np.radians([[0], [45]])
        >>> coefficients_at(coefficients, 1, np.pi / 2 - latitude, longitude, chi).shape
        (2, 3)
    """
    team = coefficients._team
    with team.agree():
        coefficients.wavelets._index(depth)
        threads = require_integer("`threads`", threads, 1, MAX_THREADS)
        theta, phi, chi = _checked_angles(theta, phi, chi)
    places = np.stack([theta.ravel(), phi.ravel()], axis=1)
    team.require_same("the positions' checksums", (depth, zlib.crc32(places.tobytes())))
    shape = np.broadcast_shapes(theta.shape, chi.shape)
    if not len(places):
        return np.ma.masked_array(np.zeros(shape, coefficients._description.dtype), False)

    planes = _sampled_orientations(coefficients, depth, places, threads)
    # The orientations go last for a moment, since broadcasting adds axes at the front.
    by_place = np.broadcast_to(planes.T.reshape(*theta.shape, -1), (*shape, len(planes)))
    values = steer(coefficients.wavelets, np.moveaxis(by_place, -1, 0), chi)
    is_observed = _is_observed(coefficients._masks.sky, places).reshape(theta.shape)
    return np.ma.masked_array(values, np.isnan(values) | ~is_observed)


def _checked_angles(
    theta: ArrayLike, phi: ArrayLike, chi: ArrayLike
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """theta and phi come back in one shape, and within the ranges that ducc0 takes."""
    theta = require_table("`theta`", theta, float)
    phi = require_table("`phi`", phi, float)
    chi = require_table("`chi`", chi, float)
    try:
        np.broadcast_shapes(theta.shape, phi.shape, chi.shape)
    except ValueError:
        raise S2dwError(
            f"`theta`, `phi` and `chi` have the shapes {theta.shape}, {phi.shape} and {chi.shape}, "
            "which do not broadcast"
        ) from None
    is_outside = (theta < -POLE_ROUNDING) | (theta > np.pi + POLE_ROUNDING)
    if is_outside.any():
        raise S2dwError(
            f"`theta` has the value {theta[is_outside][0]:g}; expected colatitudes in radians, "
            "from 0 at the north pole to pi"
        )
    theta, phi = np.broadcast_arrays(theta.clip(0, np.pi), phi % (2 * np.pi))
    return theta, phi, chi


def _sampled_orientations(
    coefficients: Coefficients | CoefficientStream, depth: int, places: np.ndarray, threads: int
) -> np.ndarray:
    """The values as [orientation, place], with NaN for the samples that a mask has rejected."""
    team = coefficients._team
    description = coefficients._description
    wavelets = coefficients.wavelets
    depth_bytes = DEPTH_COPIES * description.depth_bytes(depth)
    result_bytes = np.dtype(description.dtype).itemsize * len(wavelets.chi) * len(places)
    require_memory(team, "the values at positions", lambda n: depth_bytes / n + result_bytes)

    grid = coefficients.grid(depth)
    kept = coefficients.kept(depth)
    _, planes = next(coefficients.items([depth]))
    if kept is not None:
        team.warn(
            "a wavelet mask was applied to these coefficients, so their values are those of the "
            "nearest samples; for exact values, use the coefficients from before the mask"
        )
        return _nearest_samples(team, grid, np.where(kept, planes, np.nan * planes), places)
    if coefficients.metadata.get("content") == "mask":  # Ones and zeros would ring.
        return _nearest_samples(team, grid, planes, places)
    return interpolate_to_places(team, wavelets, depth, planes, grid, places, threads)


def _is_observed(mask: Mask | None, places: np.ndarray) -> np.ndarray:
    """Whether each place lies in a pixel that has data."""
    is_observed = np.ones(len(places), bool)
    if mask:
        for source in mask.sources or [mask]:
            kept = _nearest_samples(source.team, source.grid, source.kept[None], places)
            is_observed &= kept[0] > 0
    return is_observed


def _nearest_samples(team: Team, grid: Grid, planes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """From each rank's rows of some planes, the pixel that each place lies in, on every rank."""
    theta, phi = places.T
    if grid.is_healpix:
        rows = grid._base.ang2pix(places)
        within_row = []
    else:
        rows = nearest_rings(grid, theta)
        steps = (phi - grid.phi0) * grid.longitudes / (2 * np.pi)
        within_row = [np.floor(steps + 0.5).astype(int) % grid.longitudes]

    held = grid.rows(team.rank, team.size)
    is_held = (rows >= held.start) & (rows < held.stop)
    indices = [index[is_held] for index in (rows - held.start, *within_row)]
    samples = np.zeros((len(planes), len(places)), np.result_type(planes, float))
    samples[:, is_held] = planes[:, *indices]
    return np.asarray(team.sum(samples))
