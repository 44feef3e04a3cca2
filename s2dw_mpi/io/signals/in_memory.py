"""Maps along a new axis as a Dataset of xarray's, labelled as their netCDF file would be."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import SkyMap

from .formats.cf_results import result_labels
from .formats.cf_writer import arrange_as_labelled, stored_parts
from .labels import Labels, without
from .stack_layout import with_new_axes
from .step_results import NewAxis, variables_of


def as_dataset(maps: Mapping[str, Sequence[SkyMap]], axis: NewAxis) -> Any:
    """Gathers real maps into a Dataset, with the coordinates of their input. Every rank calls it.

    Args:
        maps: For each variable's name, a map for each place along the axis.
        axis: It comes first in each variable, or next after time.

    Returns:
        The Dataset, whole on every rank, with NaN in the gaps.

    Raises:
        S2dwError: If the maps are complex, are on several grids, or do not fit the axis.
    """
    import xarray

    dataset = xarray.Dataset()
    for variable in variables_of(maps, [axis]):
        if not variable.has_new_axes or any(sky.parts > 1 for sky in variable.maps):
            raise S2dwError(f"{variable.name} must be a list of real maps")
        of_one_map = result_labels(variable.maps[0])
        stored = [arrange_as_labelled(on_each_rank(sky), of_one_map) for sky in variable.maps]
        labels = with_new_axes(of_one_map, [axis])
        values = np.reshape([stored_parts(each) for each in stored], tuple(labels.sizes.values()))
        (attributes,) = labels.variables.values()
        dataset[variable.name] = (tuple(labels.sizes), values, attributes)
    return dataset.assign_coords(decoded_coordinates(labels, with_bounds=True))


def on_each_rank(sky: SkyMap) -> SkyMap:
    """All of a map, with its gaps, as one process holds it."""
    return SkyMap.from_array(sky._whole_with_nan(), sky.grid, metadata=sky.metadata)


def decoded_coordinates(labels: Labels, *, with_bounds: bool = False) -> dict[Any, Any]:
    """The coordinates, with times as dates. Bounds have an axis too many for a DataArray."""
    import xarray

    stored = xarray.Dataset()
    for name, each in labels.coordinates.items():
        if with_bounds:
            stored[name] = (each.axes, labels.values_of(name), each.attributes)
        elif set(each.axes) <= set(labels.sizes):
            attributes = without(each.attributes, ("bounds", "climatology"))
            stored[name] = (each.axes, labels.values_of(name), attributes)
    try:
        decoded = xarray.decode_cf(stored, decode_timedelta=False)
    except ValueError:  # Times such as "months since 2001" stay numbers.
        decoded = xarray.decode_cf(stored, decode_times=False, decode_timedelta=False)
    return dict(decoded.variables)
