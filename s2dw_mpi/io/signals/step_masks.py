"""The mask of a stack: how one in memory is placed, and the steps that it hides wholly."""

import math
from typing import Any

import numpy as np

from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.sphere.objects import has_coordinates, library_of

from . import objects
from .arrangement import Arrangement
from .objects import from_xarray
from .read import SignalFile, open_for_caller
from .step_batches import Compute, MaskedStep

# The options that say where the samples of an array without coordinates lie.
_PLACING_OPTIONS = ("ordering", "map_grid", "axis_order", "south_first", "first_longitude")


def open_mask(mask: Any, leader: SignalFile) -> SignalFile:
    """A mask without coordinates of its own lies as the leader's object does."""
    if isinstance(mask, SignalFile):
        return mask
    source = getattr(leader.path, "item", None)
    is_bare_array = isinstance(mask, np.ndarray) and library_of(mask) is None
    if is_bare_array:
        mask = np.ma.filled(mask.astype(float), 0)  # What a masked array hides is not kept.
    if library_of(source) == library_of(mask) == "xarray":
        mask = from_xarray.with_coordinates_of(source, mask)
    elif is_bare_array and source is not None:
        mask = objects.LIBRARIES[library_of(source)].placed_like(source, mask)
    options = {} if has_coordinates(mask) else _placing_options(leader)
    return open_for_caller(mask, leader.comm, leader=leader, **options)


def _placing_options(leader: SignalFile) -> dict[str, Any]:
    options = {name: getattr(leader._options, name) for name in _PLACING_OPTIONS}
    if leader.grid and not leader.grid.is_healpix:
        # A mask's own values could mislead as to whether its last column is a repeat.
        arrangement = Arrangement.of(leader.metadata, leader.grid)
        options["repeated_longitude"] = arrangement.repeats_longitude
    return options


def passing_over_masked(compute: Compute) -> Compute:
    """For a computation whose last source is the mask. A step that it hides wholly is missing."""

    def compute_the_rest(*batches: list[Any]) -> list[Any]:
        pairs = enumerate(zip(batches[0], batches[-1], strict=True))
        places = [place for place, (sky, mask) in pairs if not _is_wholly_masked(sky, mask)]
        results: list[Any] = [MaskedStep(_name_of(mask)) for mask in batches[-1]]
        if places:
            rest = [[batch[place] for place in places] for batch in batches]
            for place, result in zip(places, compute(*rest), strict=True):
                results[place] = result
        return results

    return compute_the_rest


def _name_of(mask: Any) -> str:
    metadata = getattr(mask, "metadata", {})
    source = str(metadata.get("source", "the mask"))
    field = metadata.get("field")
    is_named_already = source.startswith("the DataArray")
    return f"{field} of {source}" if field and not is_named_already else source


def _is_wholly_masked(sky: SkyMap, mask: object) -> bool:
    return isinstance(mask, SkyMap) and sky.masked(mask).missing == math.prod(sky.grid.shape)
