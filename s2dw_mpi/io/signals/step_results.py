"""What the computation on a step may return to `map_steps`: a map, or maps by name."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.wavelets import Depth

UNNAMED = ""  # stands for the variable of a result that is no dict, which keeps its input's name
_DEPTH_ATTRIBUTES = {
    "depth": {"long_name": "wavelet depth j"},
    "l_min": {"long_name": "lowest degree l of the depth"},
    "l_peak": {"long_name": "degree l at which the depth's kernel peaks"},
    "l_max": {"long_name": "highest degree l of the depth"},
    "wavelength": {"long_name": "wavelength at the peak, 2 pi R / sqrt(l (l + 1))", "units": "km"},
}


@dataclass(frozen=True)
class NewAxis:
    """An axis that a computation adds to those of its input, such as depth. See `map_steps`.

    Attributes:
        name: In the output. If the input has that name already, `wavelet_` goes before it.
        values: The coordinate of each map along it.
        coordinates: Any further ones, such as wavelengths, by their names.
        attributes: Those of any of the coordinates, such as "units", by its name.
    """

    name: str
    values: ArrayLike
    coordinates: Mapping[str, ArrayLike] = field(default_factory=dict)
    attributes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @classmethod
    def of_depths(
        cls, depths: Sequence[Depth], radius_km: float, *, labels: Sequence[int] | None = None
    ) -> "NewAxis":
        """Returns the axis of some `depths`, with their l and their wavelengths at `radius_km`.

        With `labels`, the axis has those instead, and NaN for any that is not among the `depths`.
        """
        coordinates: dict[str, Any] = {
            "l_min": [depth.l_range[0] for depth in depths],
            "l_peak": [depth.l_peak for depth in depths],
            "l_max": [depth.l_range[1] for depth in depths],
            "wavelength": [depth.wavelength * radius_km for depth in depths],
        }
        held_labels = [depth.label for depth in depths]
        if labels is None:
            labels = held_labels
        for name, column in coordinates.items():
            by_label = dict(zip(held_labels, column, strict=True))
            coordinates[name] = [by_label.get(label, np.nan) for label in labels]
        return cls("depth", list(labels), coordinates, _DEPTH_ATTRIBUTES)


@dataclass(frozen=True)
class ResultVariable:
    """One variable of a step. Its `maps` lie along the new axes, if it has those."""

    name: str
    maps: list[SkyMap]
    has_new_axes: bool


def variables_of(result: Any, new_axes: Sequence[NewAxis]) -> list[ResultVariable]:
    """Refuses a result that `map_steps` does not take. It does not communicate."""
    map_count = math.prod(np.size(axis.values) for axis in new_axes)
    maps_by_name = result if isinstance(result, Mapping) else {UNNAMED: result}
    variables = []
    for name, maps in maps_by_name.items():
        if not isinstance(maps, list | tuple):
            variables.append(ResultVariable(name, [maps], has_new_axes=False))
        elif new_axes and len(maps) == map_count:
            variables.append(ResultVariable(name, list(maps), has_new_axes=True))
        else:
            raise S2dwError(f"a step gave a list of {len(maps)}, which does not fit `new_axes`")

    skies = [sky for variable in variables for sky in variable.maps]
    if not all(isinstance(sky, SkyMap) for sky in skies) or len({s.grid for s in skies}) != 1:
        raise S2dwError("a step must give a SkyMap, or several that are on one grid")
    return variables


def form_of(variables: Sequence[ResultVariable]) -> list[tuple[str, Grid, int]]:
    """What must be the same at every step: each map's name, grid and number of parts."""
    return [(each.name, sky.grid, sky.parts) for each in variables for sky in each.maps]
