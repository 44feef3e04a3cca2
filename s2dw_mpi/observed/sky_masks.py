"""Puts masks and other companion maps beside the map that they describe."""

import math
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.signals.labels import Labels
from s2dw_mpi.io.signals.read import at_step_of
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal, require_one_frame
from s2dw_mpi.sphere.masks import MASK_ADVICE
from s2dw_mpi.sphere.objects import has_coordinates, is_object
from s2dw_mpi.sphere.skymap import require_mask
from s2dw_mpi.sphere.units import conversion
from s2dw_mpi.transform import map_of

# CF's standard names for masks that are high on land, and so keep that.
LAND_MASKS = ("land_binary_mask", "land_area_fraction")


def sky_mask(mask: Signal, comm: Comm) -> SkyMap:
    """A mask in any form of a map, as ones and zeros."""
    sky = as_signal(mask, comm)
    require_mask(sky)
    assert isinstance(sky, SkyMap)
    _warn_if_land_is_kept(sky)
    return sky.with_values(sky.masked().values > 0.5)


def _warn_if_land_is_kept(mask: SkyMap) -> None:
    labels = Labels.of(mask.metadata)
    for name, attributes in labels.variables.items() if labels else ():
        standard_name = attributes.get("standard_name")
        if standard_name in LAND_MASKS:
            Ranks(mask.comm).warn(
                f"the mask {name} is a {standard_name}, so the land is kept and the sea is left "
                "out; to keep the sea, give a mask that is 1 there and 0 on land, without that "
                "standard name"
            )


def masked_map(signal: SkyMap | DistributedAlm, mask: Signal) -> SkyMap:
    """A copy with its own gaps and the mask's, and zeros under them. a_lm are sampled first."""
    if isinstance(signal, SkyMap):
        mask = on_grid_of(signal, mask)
    kept = None if mask is None else sky_mask(at_step_of(signal, mask), signal.comm)
    if isinstance(signal, DistributedAlm):
        signal = map_of(signal, _grid_for(signal, kept or signal.mask))
    sky = signal.masked(kept)
    if sky.missing == math.prod(sky.grid.shape):
        advice = "" if kept is None else f"; {MASK_ADVICE}"
        raise S2dwError(with_source(sky, f"every pixel is masked{advice}"))
    return sky


def with_source(signal: SkyMap | DistributedAlm, problem: str) -> str:
    """A message that begins with the file that the signal came from, which may be one of many."""
    source = signal.metadata.get("source")
    return f"{source}: {problem}" if source else problem


def _grid_for(alm: DistributedAlm, mask: SkyMap | None) -> Grid:
    """The mask's own grid, if that holds the signal."""
    if mask and mask.grid.band_limit >= alm.band_limit:
        return mask.grid
    return Grid.for_band_limit("equiangular", alm.band_limit)


def on_grid_of(like: SkyMap, signal: Signal, spin: int = 0) -> Signal:
    """An array that has the shape of a map is taken to be on that map's grid."""
    shape = like.grid.shape
    is_bare = isinstance(signal, np.ndarray) or is_object(signal)
    if not is_bare or has_coordinates(signal):
        return signal
    array: Any = signal
    if np.shape(array)[-len(shape) :] == shape:
        return SkyMap.from_array(array, like.grid, like.comm, spin=spin)
    return signal


def companion(what: str, signal: Signal, like: SkyMap, parts: int) -> SkyMap:
    """A copy of a map that describes another pixel by pixel, in that one's units."""
    spin = like.spin if parts == 2 else 0
    sky = as_signal(at_step_of(like, on_grid_of(like, signal, spin)), like.comm)
    if not isinstance(sky, SkyMap) or sky.grid != like.grid or sky.parts != parts:
        kind = "real" if parts == 1 else "complex"
        raise S2dwError(f"{what} is {sky!r}; it must be a {kind} map on {like.grid!r}")
    require_one_frame(sky, like)
    factor = conversion(sky.metadata.get("units"), like.metadata.get("units"), what)
    sky = sky.masked()
    sky.values *= factor
    sky.metadata.pop("units", None)  # so that it follows the other map's
    return sky


def whole_map(sky: SkyMap) -> SkyMap:
    """A copy of all of a map, with its gaps, on each rank alone."""
    with_nan = sky.with_values(np.where(kept_share(sky), sky.values, np.nan))
    values = with_nan.gather(everywhere=True)
    return SkyMap.from_array(values, sky.grid, spin=sky.spin, metadata=sky.metadata)


def kept_share(sky: SkyMap) -> np.ndarray:
    """1 where a map has data, and 0 in its gaps."""
    return np.ones(sky.values.shape) if sky.observed is None else sky.observed.astype(float)


def pixel_areas(sky: SkyMap) -> np.ndarray:
    """Those of the quadrature, but never nothing, as at the pole of a Driscoll-Healy grid."""
    return np.maximum(sky.grid.areas(sky.rows), 1e-3 / math.prod(sky.grid.shape))
