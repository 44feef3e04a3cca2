"""Puts a result where an object has the signal that it was made from."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.variables import ArrayColumn
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.map_loader import MapLoader
from s2dw_mpi.io.signals.polarisation import ComplexMapLoader
from s2dw_mpi.io.signals.read import SignalFile, open_signal
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.sphere.objects import library_of
from s2dw_mpi.sphere.values import VECTOR, is_vector

from . import LIBRARIES, from_pyshtools, from_xarray
from .held import ObjectPath
from .replacements import Replacement, joined, replacement


class Template:
    """An opened object, whose values a result is to replace.

    A complex signal may have been read from a pair of objects, from two columns of one object (two
    variables or two planes), or from a single complex map. It goes back in the same form.

    Args:
        keeps_dataset: Whether one variable of a Dataset goes back in a Dataset, as two always do.

    Attributes:
        file: The object, as it was opened. It may be a stack.
    """

    def __init__(
        self, file: SignalFile, result: SkyMap | DistributedAlm, *, keeps_dataset: bool = False
    ) -> None:
        self.file = file
        self._keeps_dataset = keeps_dataset
        self._metadata = result.metadata
        self._spin = result.spin
        lengths = [len(labels) for labels in file.steps.values()]
        self._positions = [dict(zip(file.steps, at, strict=True)) for at in np.ndindex(*lengths)]

    @classmethod
    def of_source(
        cls, source: Any, result: SkyMap | DistributedAlm, options: Mapping[str, Any]
    ) -> "Template":
        """Opens an object at the signal that a result was made from."""
        return cls(
            open_signal(source, **_remembered_options(source, result) | dict(options)), result
        )

    def with_alm(self, alm: np.ndarray) -> Any:
        """An object that holds these a_lm."""
        item = _item_of(self.file)
        if library_of(item) != "pyshtools":
            raise S2dwError(
                f"{self.file.path} holds a_lm in a plain array; `gather` gives those of a "
                "`DistributedAlm`"
            )
        return from_pyshtools.alm_like(item, alm, self._metadata)

    def with_maps(self, maps: np.ndarray) -> Any:
        """An object that holds these whole maps, one for each step, with NaN in their gaps."""
        if len(maps) != len(self._positions):
            raise S2dwError(
                f"{len(self._positions)} steps are selected from {self.file.path}; select one"
            )
        loader = self.file._loader
        if not isinstance(loader, ComplexMapLoader):
            return self._single_map(loader, maps)
        first = loader.sources[0]
        if not np.iscomplexobj(maps):
            return self._real_of_complex(loader.sources, maps)

        if self._spin == loader.spin:
            maps = loader.as_stored(maps)
        if len(loader.sources) == 2:
            return self._pair(loader.sources, maps)
        if len(_columns_of(first)) == 2:
            return self._two_columns(first, maps)
        return self._single_map(first, maps)

    def _single_map(self, loader: Loader, maps: np.ndarray) -> Any:
        piece = self._replacement(loader, 0, maps)
        return self._in_container(loader, self._as_object(loader, piece), piece)

    def _in_container(self, loader: Loader, result: Any, piece: Replacement) -> Any:
        item = _item_of(loader)
        if self._keeps_dataset and from_xarray.variable_names(item):
            return from_xarray.dataset_like(item, [result], piece)
        return result

    def _real_of_complex(self, sources: Sequence[Loader], maps: np.ndarray) -> Any:
        """A real result of two fields, such as the speed of a wind, has the name of neither."""
        result = self._as_object(sources[0], self._replacement(sources[0], 0, maps))
        has_two_fields = len(sources) == 2 or len(_columns_of(sources[0])) == 2
        if has_two_fields and library_of(result) == "xarray":
            return from_xarray.as_other_quantity(result, None)
        return result

    def _pair(self, sources: Sequence[Loader], maps: np.ndarray) -> tuple[Any, ...]:
        loaders = list(sources)
        parts = [maps.real, maps.imag]
        came_as_v_and_u = _item_of(sources[0]) is not _item_of(self.file)
        if came_as_v_and_u:
            loaders.reverse()
            parts.reverse()
        pieces = [
            self._replacement(loader, 0, part) for loader, part in zip(loaders, parts, strict=True)
        ]
        results = self._named_as_modes(list(map(self._as_object, loaders, pieces)))
        return tuple(map(self._in_container, loaders, results, pieces))

    def _two_columns(self, loader: Loader, maps: np.ndarray) -> Any:
        """Two planes come back in one array, and two variables in a Dataset or as a pair."""
        real = self._replacement(loader, 0, maps.real)
        imaginary = self._replacement(loader, 1, maps.imag)
        pieces = joined(real, imaginary)
        results = [self._as_object(loader, piece) for piece in pieces]
        if len(results) == 1:
            return self._in_container(loader, results[0], pieces[0])
        results = self._named_as_modes(results)
        item = _item_of(loader)
        if from_xarray.variable_names(item):
            return from_xarray.dataset_like(item, results, real)
        return tuple(results)

    def _replacement(self, loader: Loader, column_number: int, maps: np.ndarray) -> Replacement:
        column = _columns_of(loader)[column_number]
        assert isinstance(loader, MapLoader)
        return replacement(loader, column, self._positions, maps)

    def _as_object(self, loader: Loader, piece: Replacement) -> Any:
        item = _item_of(loader)
        return LIBRARIES[library_of(item)].map_like(item, piece, self._metadata)

    def _named_as_modes(self, results: list[Any]) -> list[Any]:
        """If a result's parts are E and B, or divergent and rotational, they get those names."""
        modes = str(self._metadata.get("parts", "")).split(",")
        if len(modes) == 2 and all(library_of(result) == "xarray" for result in results):
            return list(map(from_xarray.as_other_quantity, results, modes))
        return results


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


def _item_of(opened: Any) -> Any:
    """The object that a loader or a `SignalFile` reads."""
    return opened.path.item


def _columns_of(loader: Loader) -> list[ArrayColumn]:
    if not isinstance(loader, MapLoader) or not isinstance(loader.path, ObjectPath):
        raise S2dwError(f"{loader.path} is a file or a multi-order map, so no result is like it")
    return [column for column in loader.columns if isinstance(column, ArrayColumn)]
