"""Maps along a new axis as a Dataset of xarray's, labelled as their netCDF file would be."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import SkyMap

from .formats.cf_results import result_labels
from .formats.cf_writer import arrange_as_labelled, stored_parts
from .stack_layout import with_new_axes
from .step_results import NewAxis, variables_of


def as_dataset(maps: Mapping[str, Sequence[SkyMap]], axis: NewAxis) -> Any:
    """Gathers real maps into a Dataset, with the coordinates of their input. Every rank calls it.

    Args:
        maps: For each variable's name, a map for each place along the axis.
        axis: It comes first in each variable.

    Returns:
        The Dataset, whole on every rank, with NaN in the gaps.

    Raises:
        S2dwError: If the maps are complex, are on several grids, or do not fit the axis.
    """
    attributes = {}
    arrays = {}
    for variable in variables_of(maps, [axis]):
        if not variable.has_new_axes or any(sky.parts > 1 for sky in variable.maps):
            raise S2dwError(f"{variable.name} must be a list of real maps")
        labels = result_labels(variable.maps[0])
        (attributes[variable.name],) = labels.variables.values()
        stored = [arrange_as_labelled(_on_each_rank(sky), labels) for sky in variable.maps]
        arrays[variable.name] = np.array([stored_parts(each)[0] for each in stored])
    template = with_new_axes(replace(labels, variables=attributes), [axis]).template()
    return template.assign({name: template[name].copy(data=arrays[name]) for name in arrays})


def _on_each_rank(sky: SkyMap) -> SkyMap:
    values = sky.with_values(np.where(sky._has_data(), sky.values, np.nan)).gather(everywhere=True)
    return SkyMap.from_array(values, sky.grid, metadata=sky.metadata)
