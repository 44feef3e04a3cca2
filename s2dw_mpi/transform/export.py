"""Depths of wavelet coefficients as maps, on any grid and at any orientation."""

import math

import numpy as np

from s2dw_mpi.core.regrid import regrid
from s2dw_mpi.core.steering import dominant_orientation, steer
from s2dw_mpi.errors import S2dwError, require_table
from s2dw_mpi.parallel.resources import require_memory
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.sphere.routing import resample_nearest

from .coefficients import Coefficients
from .streams import CoefficientStream


def has_modes(description: Description) -> bool:
    """Whether the real and imaginary parts of the coefficients are those of -E and -B."""
    is_mask = description.metadata.get("content") == "mask"
    return bool(description.spin) and description.wavelets.is_real and not is_mask


def as_shown(description: Description, planes: np.ndarray) -> np.ndarray:
    """With healpy's signs for E and B, and NaN for the zeros that a mask has left."""
    if description.metadata.get("masked"):
        planes = np.where(planes == 0, np.nan * planes, planes)
    return -planes if has_modes(description) else planes


class DepthMaps:
    """One depth, moved to another grid once, from which maps at any orientation are cheap.

    The samples that `apply_mask` rejected come out as gaps, and the rest are then taken from the
    nearest sample, since interpolation would ring. For a signal with spin, a map is E + iB.

    Args:
        coefficients: In memory or a stream, of which only this depth is read or computed.
        depth: The label j.
        grid: HEALPix, or an exact grid that holds the depth's degrees. A name stands for the grid
            that the signal came on, or else the standard one for the wavelets' band limit.
        nearest: Takes the nearest sample, as suits a mask, and does not interpolate exactly.
        threads: Threads on each rank.
    """

    def __init__(
        self,
        coefficients: Coefficients | CoefficientStream,
        depth: int,
        grid: Grid | str,
        *,
        nearest: bool = False,
        threads: int = 1,
    ) -> None:
        team, metadata = coefficients._team, coefficients.metadata
        self._wavelets = wavelets = coefficients.wavelets
        grid = Grid.for_signal(metadata, wavelets.band_limit, grid)
        needed = wavelets.depth_band_limit(depth)
        masked = bool(metadata.get("masked"))
        nearest, self._masked = nearest or masked, masked
        if not nearest and not grid.is_healpix and grid.band_limit < needed:
            raise S2dwError(
                f"the grid holds l < {grid.band_limit}, and the depth needs l < {needed}"
            )
        size = 8 * coefficients.parts * (len(wavelets.chi) + 8) * math.prod(grid.shape)
        size += coefficients._description.depth_bytes(depth)
        require_memory(team, "the export", lambda ranks: size / ranks)

        ((_, planes),), own = coefficients.items([depth]), coefficients.grid(depth)
        planes = as_shown(coefficients._description, planes)
        if nearest:
            self._planes = np.array([resample_nearest(team, own, plane, grid) for plane in planes])
        else:
            self._planes = regrid(team, wavelets, depth, planes, own, grid, threads)
        kept: dict = {name: metadata[name] for name in ("units", "frame") if name in metadata}
        kept |= {"parts": "E,B"} if has_modes(coefficients._description) else {}
        self._depth, self._blank = depth, SkyMap(grid, team.comm, metadata=kept)

    def steered(self, chi: float = 0.0) -> SkyMap:
        """Returns the map at the orientation `chi`, in radians from south towards east."""
        angle = require_table("chi", chi, float)
        if not angle.ndim and len(sampled := np.flatnonzero(self._wavelets.chi == angle)):
            return self._map(self._planes[sampled[0]].copy())
        return self._map(steer(self._wavelets, self._planes, angle))

    def dominant_orientation(self) -> tuple[SkyMap, SkyMap]:
        """Returns maps of the chi, in radians, at which |W| is largest, and of that |W|."""
        angle, amplitude = dominant_orientation(self._wavelets, self._planes)
        return self._map(angle + 0 * amplitude, units="rad"), self._map(amplitude)

    def _map(self, values: np.ndarray, **metadata: str) -> SkyMap:
        sky = self._blank.with_values(values, **metadata)
        return sky.masked() if self._masked else sky

    def __repr__(self) -> str:
        return f"<DepthMaps: depth {self._depth} on {self._blank.grid!r}>"


def resample(
    coefficients: Coefficients | CoefficientStream, depth: int, grid: Grid | str, chi: float = 0.0
) -> SkyMap:
    """Returns one depth at one orientation as a map, interpolated exactly.

    Args:
        coefficients: In memory or a stream, of which only this depth is read or computed.
        depth: The label j.
        grid: The map's grid or its name, as for `DepthMaps`.
        chi: The orientation, in radians from south towards east.
    """
    return DepthMaps(coefficients, depth, grid).steered(chi)
