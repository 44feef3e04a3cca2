"""Masks a map so that what lies under the mask, and its monopole and dipole, have no effect."""

import math
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal
from s2dw_mpi.transform import MapTransform, as_alm, map_of

FILLING_STEPS = 40
REMOVED = "removed_monopole_and_dipole"  # in the metadata, where synthesis finds it


def sky_mask(mask: Signal, comm: Comm) -> SkyMap:
    """A mask in any form of a map, as ones and zeros."""
    sky = as_signal(mask, comm)
    if isinstance(sky, DistributedAlm):
        raise S2dwError(
            f"{sky.metadata.get('source', 'the mask')} holds a_lm; a mask must be a map"
        )
    if sky.parts > 1:
        raise S2dwError("a mask must be a real map: 1 where the sky is kept, and 0 where it is not")
    return sky.with_values(sky.masked().values > 0.5)


def frame_letter(sky: Any) -> str:
    """G, C or E, or nothing if the frame is not stated. It takes anything with metadata."""
    frame = str(sky.metadata.get("frame", "")).strip().upper()
    return "C" if frame.startswith(("EQ", "Q", "ICRS", "FK")) else frame[:1] * (frame[:1] in "GCE")


def require_one_frame(*skies: Any) -> None:
    frames = {frame_letter(sky): sky for sky in skies if frame_letter(sky)}
    if len(frames) > 1:
        found = (
            f"{s.metadata.get('source', 'one map')} is in the frame {f}" for f, s in frames.items()
        )
        raise S2dwError(f"{' and '.join(found)}; rotate them into one frame")


def masked_map(signal: SkyMap | DistributedAlm, mask: Signal) -> SkyMap:
    """A map with its own gaps and the mask's. a_lm are first sampled on a grid that holds them."""
    kept = None if mask is None else sky_mask(mask, signal.comm)
    if isinstance(signal, DistributedAlm):
        fine = kept and kept.grid.band_limit >= signal.band_limit
        signal = map_of(
            signal,
            kept.grid if kept and fine else Grid.for_band_limit("equiangular", signal.band_limit),
        )
    require_one_frame(signal, *filter(None, [kept]))
    sky = signal.masked(kept)
    if sky.missing == math.prod(sky.grid.shape):
        raise S2dwError("every pixel is masked")
    return sky


def whole_map(sky: SkyMap) -> SkyMap:
    """A copy of all of a map, with its gaps, on each rank alone."""
    values = sky.with_values(np.where(kept_share(sky), sky.values, np.nan)).gather(everywhere=True)
    return SkyMap.from_array(values, sky.grid, spin=sky.spin, metadata=sky.metadata)


def kept_share(sky: SkyMap) -> np.ndarray:
    """1 where a map has data, and 0 in its gaps."""
    return np.ones(sky.values.shape) if sky.observed is None else 1.0 * sky.observed


class DipoleFit:
    """Fits c + (x, y, z) . n, by area, to maps that have the grid and the gaps of one."""

    def __init__(self, like: SkyMap) -> None:
        self._ranks, self._kept = Ranks(like.comm), kept_share(like)
        theta, phi = like.grid.angles(like.rows)
        sine = np.sin(theta)
        self._basis = [np.ones(1), sine * np.cos(phi), sine * np.sin(phi), np.cos(theta)]
        self._weights = self._kept * np.abs(like.grid.areas(like.rows))
        self._inverse = np.linalg.pinv(np.array([self._sums(b) for b in self._basis]), 1e-13)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        weighted = self._weights * values
        return self._ranks.sum(np.array([(weighted * b).sum() for b in self._basis]))

    def remove(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values without the fit, and zero in the gaps; and c, x, y and z."""
        terms = self._inverse @ self._sums(values)
        return (values - self.values_of(terms)) * self._kept, terms

    def values_of(self, terms: np.ndarray) -> np.ndarray:
        return np.asarray(sum(term * b for term, b in zip(terms, self._basis, strict=True)))


def unexplained(
    sky: SkyMap, band_limit: int, threads: int, *, only_e: bool = False
) -> tuple[DistributedAlm, np.ndarray]:
    """A fit to the kept sky that continues into the gaps, and what it leaves of the map.

    This is Brakhage's nu-method with nu = 1. Unlike conjugate gradients it is linear in the map,
    so that simulations are treated just as the data are.
    """
    plan, kept = MapTransform(sky.grid, band_limit, sky.comm, threads), kept_share(sky)
    # It needs an operator of norm at most one, and HEALPix's quadrature overshoots at high l.
    weights = np.abs(sky.grid.areas(sky.rows)) / (1.1 if band_limit <= sky.grid.band_limit else 2)
    fit = DistributedAlm(band_limit, sky.comm, parts=sky.parts, spin=sky.spin)
    move, left = fit.copy(), sky.values * kept
    for k in range(1, FILLING_STEPS + 1):
        slope = plan.adjoint(sky.with_values(weights * left))
        if only_e:
            slope.values[1] = 0
        momentum = (k - 1) * (2 * k - 3) * (2 * k + 1) / ((k + 1) * (2 * k + 3) * (2 * k - 1))
        move = momentum * move + 4 * k * (2 * k + 1) / ((k + 1) * (2 * k + 3)) * slope
        fit += move
        left = (sky.values - plan.map_of(fit).values) * kept
    return fit, left


def masked_alm(
    signal: Signal,
    mask: Signal = None,
    band_limit: int | None = None,
    comm: Comm = None,
    *,
    purify: bool = False,
    iterations: int | None = None,
    threads: int = 1,
) -> DistributedAlm:
    """Returns the a_lm of the kept sky, ready for analysis.

    A monopole and a dipole are fitted to the kept sky and removed, and the gaps are then zero. What
    was removed stays in the metadata, and synthesis adds it again.

    Args:
        signal: In any form that `as_signal` takes. A map's own gaps are masked too.
        mask: A map that is above one half where the sky is kept.
        band_limit: B of the result. By default, the signal's own.
        comm: The communicator to spread an array over.
        purify: For a signal with spin, fills the gaps with the E modes that fit the kept sky, so
            that E does not appear as B. B then lacks the modes that could be either.
        iterations: The most steps that the fit of a HEALPix map may take.
        threads: Threads on each rank.
    """
    given = as_signal(signal, comm, band_limit=band_limit)
    if purify and not given.spin:
        raise S2dwError("--purify separates B from E, so needs --spin 2")
    size = band_limit or (given.grid if isinstance(given, SkyMap) else given).band_limit
    sky = masked_map(given, mask)
    values, described = sky.values, dict[str, str | int](masked_pixels=sky.missing)
    if purify:
        modes, values = unexplained(sky, sky.grid.highest_band_limit, threads, only_e=True)
    elif not sky.spin:
        values, terms = DipoleFit(sky).remove(values)
        parts = np.append(terms.real, terms.imag)[: 4 * sky.parts]
        described[REMOVED] = " ".join(map(repr, parts.tolist()))
    alm = as_alm(sky.with_values(values, **described), size, iterations=iterations, threads=threads)
    if purify:
        alm += modes.resized(size)
    if isinstance(given, DistributedAlm):  # they came on no grid
        alm.metadata = given.metadata | described
    return alm
