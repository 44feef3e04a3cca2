"""Puts a result where an object has the signal that it was made from."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.variables import ArrayColumn
from s2dw_mpi.io.signals.arrangement import Arrangement
from s2dw_mpi.io.signals.map_loader import MapLoader
from s2dw_mpi.io.signals.polarisation import ComplexMapLoader
from s2dw_mpi.io.signals.read import open_signal
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.sphere.objects import library_of
from s2dw_mpi.sphere.skymap import invalid
from s2dw_mpi.sphere.values import VECTOR, is_vector

from . import LIBRARIES, from_pyshtools, from_xarray
from .held import ObjectPath, replacements


class Template:
    """An object, as one process reads it, whose values a result is to replace.

    Attributes:
        grid: That of the object's map, or None if it holds a_lm.
        band_limit: That of its a_lm.
        assumptions: What the object and the options leave open.
    """

    def __init__(
        self, source: Any, result: SkyMap | DistributedAlm, options: Mapping[str, Any]
    ) -> None:
        self._source = source
        self._metadata = result.metadata
        self._spin = result.spin
        file = open_signal(source, **_remembered_options(source, result) | dict(options))
        self._loader = file._loader
        self._first_item = source[0] if isinstance(source, list | tuple) else source
        self.grid = file.grid
        self.band_limit = file.band_limit
        self.assumptions = file.assumptions

    def filled(self, whole: np.ndarray) -> Any:
        """An object that holds a whole map on `grid`, with NaN in its gaps, or whole a_lm."""
        if self.grid is None:
            if library_of(self._source) != "pyshtools":
                raise S2dwError(
                    f"{self._loader.path} holds a_lm in a plain array; `gather` gives those of a "
                    "`DistributedAlm`"
                )
            return from_pyshtools.alm_like(self._source, whole, self._metadata)

        loader = self._loader
        sources = loader.sources if isinstance(loader, ComplexMapLoader) else [loader]
        is_of_its_kind = np.iscomplexobj(whole) and self._spin == loader.spin
        if isinstance(loader, ComplexMapLoader) and is_of_its_kind:
            whole = loader.as_stored(whole)
        column_count = sum(len(_columns_of(source)) for source in sources)
        parts = [whole]
        if column_count == 2 and np.iscomplexobj(whole):
            parts = [whole.real, whole.imag]
        if len(sources) == len(parts) == 2:
            first = self._object(sources[0], parts[:1])
            second = self._object(sources[1], parts[1:])
            if _item_of(sources[0]) is not self._first_item:  # The pair came as (v, u).
                return self._together(self._source, [second, first])
            return self._together(self._source, [first, second])
        result = self._object(sources[0], parts)
        if len(parts) < column_count and library_of(result) == "xarray":
            return from_xarray.as_other_quantity(result, None)  # such as the speed of a wind
        return result

    def _object(self, loader: Any, parts: list[np.ndarray]) -> Any:
        """What one input becomes with these maps in its first columns."""
        columns = _columns_of(loader)[: len(parts)]
        stored = [
            _as_stored(loader, column, part) for column, part in zip(columns, parts, strict=True)
        ]
        item = _item_of(loader)
        library = LIBRARIES[library_of(item)]
        results = [
            library.map_like(item, piece, self._metadata) for piece in replacements(columns, stored)
        ]
        return results[0] if len(results) == 1 else self._together(item, results)

    def _together(self, source: Any, results: list[Any]) -> Any:
        """Two variables of a Dataset come back in one, and any other two as a pair."""
        modes = str(self._metadata.get("parts", "")).split(",")
        if len(modes) == 2 and all(library_of(result) == "xarray" for result in results):
            results = list(map(from_xarray.as_other_quantity, results, modes))
        if from_xarray.variable_names(source):
            return from_xarray.dataset_like(source, results)
        return tuple(results)


def _remembered_options(source: Any, result: SkyMap | DistributedAlm) -> dict[str, Any]:
    """Those that choose, from a source with several fields, what the result was made from."""
    options: dict[str, Any] = {}
    if is_vector(result.spin, result.metadata):
        return {"vector": result.metadata[VECTOR]}
    if result.spin:
        options["spin"] = result.spin
    field = result.metadata.get("field")
    if field in from_xarray.variable_names(source) + from_pyshtools.grid_names(source):
        options["field"] = field
    return options


def _item_of(loader: Any) -> Any:
    return loader.path.item


def _columns_of(loader: Any) -> list[ArrayColumn]:
    if not isinstance(loader, MapLoader) or not isinstance(loader.path, ObjectPath):
        raise S2dwError(f"{loader.path} is a file or a multi-order map, so no result is like it")
    return [column for column in loader.columns if isinstance(column, ArrayColumn)]


def _as_stored(loader: MapLoader, column: ArrayColumn, whole: np.ndarray) -> np.ndarray:
    """A whole map's values in the order of a column, and NaN where that has gaps."""
    grid = loader.grid
    if grid.is_healpix:
        layout = loader.layout
        pixels = layout.numbers.read_all() if layout.numbers else np.arange(column.shape[0])
        pixels = pixels.astype(np.int64)
        values = whole[grid._base.nest2ring(pixels) if layout.nested else pixels]
    else:
        arrangement = Arrangement.of(loader.metadata, grid)
        values, _ = arrangement.view(whole, slice(0, grid.rings))
        if arrangement.repeats_longitude:
            values = np.concatenate([values, values[:, :1]], axis=1)
    gaps = invalid(column.read_all()).reshape(column.shape)
    return np.where(gaps, np.nan, values)
