"""Depths of wavelet coefficients as maps, on any grid and at any orientation."""

import math
from typing import Any

import numpy as np

from s2dw_mpi.core.regrid import regrid
from s2dw_mpi.core.steering import dominant_orientation, orientation_period, steer
from s2dw_mpi.errors import S2dwError, require_table
from s2dw_mpi.io.signals.labels import ENTRY, as_derived
from s2dw_mpi.parallel.resources import require_memory
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.sphere.grids import layout_metadata
from s2dw_mpi.sphere.routing import resample_nearest
from s2dw_mpi.sphere.values import ANGLE_PERIOD

from .coefficients import Coefficients
from .streams import CoefficientStream

WORKING_MAPS = 8  # that resampling and steering need, beside a map for each orientation


def as_shown(description: Description, planes: np.ndarray, kept: np.ndarray | None) -> np.ndarray:
    """With healpy's signs for E and B, and NaN for the samples that a mask has rejected."""
    if kept is not None:
        planes = np.where(kept, planes, np.nan * planes)
    # Those of a vector keep their signs, which are those of its divergence and its vorticity.
    return -planes if description.modes == ("E", "B") else planes


def nearest_planes(team: Team, planes: np.ndarray, grid: Grid, target: Grid) -> np.ndarray:
    return np.array([resample_nearest(team, grid, plane, target) for plane in planes])


class DepthMaps:
    """One depth, moved to another grid once, from which maps at any orientation are cheap.

    The maps have the gaps of the signal that was analysed. The samples that `apply_mask` rejected
    come out as gaps too, and the rest are then taken from the nearest sample, since interpolation
    would ring. For a signal with spin, a map is E + iB. For a vector, its real part is the
    divergent one and its imaginary part the rotational one.

    Args:
        coefficients: In memory or a stream, of which only this depth is read or computed.
        depth: The label j.
        grid: HEALPix, or an exact grid that holds the depth's degrees. A name stands for the grid
            that the signal came on, or else the standard one for the wavelets' band limit.
        nearest: Takes the nearest sample, as suits a mask, and does not interpolate exactly.
        threads: Threads on each rank.

    Raises:
        S2dwError: If there is no such depth, the grid is too coarse for it, or memory is short.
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
        team = coefficients._team
        description = coefficients._description
        wavelets = coefficients.wavelets
        grid = Grid.for_signal(coefficients.metadata, wavelets.band_limit, grid)
        needed = wavelets.depth_band_limit(depth)
        kept = coefficients.kept(depth)
        nearest = nearest or kept is not None
        if not nearest and not grid.is_healpix and grid.band_limit < needed:
            raise S2dwError(
                f"the grid holds l < {grid.band_limit}, and the depth needs l < {needed}"
            )
        maps_held = len(wavelets.chi) + WORKING_MAPS
        size = 8 * coefficients.parts * maps_held * math.prod(grid.shape)
        size += description.depth_bytes(depth)
        require_memory(team, "the export", lambda ranks: size / ranks)

        _, planes = next(coefficients.items([depth]))
        planes = as_shown(description, planes, kept)
        source = coefficients.grid(depth)
        if nearest:
            self._planes = nearest_planes(team, planes, source, grid)
        else:
            self._planes = regrid(team, wavelets, depth, planes, source, grid, threads)
        self._wavelets = wavelets
        self._depth = depth
        self._has_rejected = kept is not None
        self._sky_mask = coefficients._masks.sky
        self._blank = SkyMap(grid, team.comm, metadata=_map_metadata(description, depth))

    def steered(self, chi: float = 0.0) -> SkyMap:
        """Returns the map at the orientation `chi`, in radians from south towards east.

        Raises:
            S2dwError: If `chi` is not a finite number.
        """
        angle = require_table("chi", chi, float)
        sampled = self._wavelets.chi.tolist()
        if not angle.ndim and float(angle) in sampled:
            return self._map(self._planes[sampled.index(float(angle))].copy())
        return self._map(steer(self._wavelets, self._planes, angle))

    def dominant_orientation(self) -> tuple[SkyMap, SkyMap]:
        """Returns maps of the chi, in radians, at which |W| is largest, and of that |W|."""
        angle, amplitude = dominant_orientation(self._wavelets, self._planes)
        angle = np.where(np.isnan(amplitude), np.nan, angle)
        angle_map = self._map(angle, units="rad")
        angle_map.metadata = as_derived(angle_map.metadata, "dominant orientation of")
        angle_map.metadata[ANGLE_PERIOD] = round(math.degrees(orientation_period(self._wavelets)))
        amplitude_map = self._map(amplitude)
        amplitude_map.metadata = as_derived(amplitude_map.metadata, "largest amplitude of")
        return angle_map, amplitude_map

    def _map(self, values: np.ndarray, **metadata: str) -> SkyMap:
        sky = self._blank.with_values(values, **metadata)
        if self._has_rejected:
            sky = sky.masked()
        if self._sky_mask:
            self._sky_mask.add_gaps_to(sky)
        return sky

    def __repr__(self) -> str:
        return f"<DepthMaps: depth {self._depth} on {self._blank.grid!r}>"


def _map_metadata(description: Description, depth: int) -> dict[str, Any]:
    stated = description.metadata
    metadata = layout_metadata(stated)
    metadata |= {name: stated[name] for name in ("units", "frame") if name in stated}
    if ENTRY in stated and "field" in stated:  # Only a labelled variable lends its name.
        metadata["field"] = stated["field"]
    if description.modes:
        metadata["parts"] = ",".join(description.modes)
    return as_derived(metadata, f"wavelet coefficients at depth {depth} of")


def resample(
    coefficients: Coefficients | CoefficientStream, depth: int, grid: Grid | str, chi: float = 0.0
) -> SkyMap:
    """Interpolates one depth exactly to a grid and an orientation.

    Args:
        coefficients: In memory or a stream, of which only this depth is read or computed.
        depth: The label j.
        grid: The map's grid or its name, as for `DepthMaps`.
        chi: The orientation, in radians from south towards east.

    Returns:
        A map with the gaps of the coefficients, as from `DepthMaps`.

    Raises:
        S2dwError: If there is no such depth, the grid is too coarse for it, or memory is short.
    """
    return DepthMaps(coefficients, depth, grid).steered(chi)
