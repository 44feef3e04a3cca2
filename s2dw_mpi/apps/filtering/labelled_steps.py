"""Applies a function of fields to every time and level of xarray's objects."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import SignalFile, open_signal, read_signal
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import DistributedAlm, Signal, SkyMap
from s2dw_mpi.transform import like

STEPS_PER_BATCH = 4  # Four maps get most of what there is to gain from a batch.
Position = dict[str, int]  # of one step, by the names of the axes along which maps are stacked
Apply = Callable[[Sequence[Field]], Sequence[SkyMap | DistributedAlm]]


def is_labelled(source: object) -> bool:
    """Whether it is a DataArray or a Dataset, or a pair of them."""
    return all(hasattr(item, "isel") for item in _items_of(source))


def map_over_steps(source: Any, mask: Signal, apply: Apply, *, threads: int, **options: Any) -> Any:
    """Returns an object like the source, with the result of each step. An empty step stays so."""
    if "select" in options or "select_index" in options:
        raise S2dwError("every step is filtered; to have fewer, take them first with sel or isel")
    axes = open_signal(source, **options).all_steps().steps
    shape = [len(labels) for labels in axes.values()]
    positions = (dict(zip(axes, place, strict=True)) for place in np.ndindex(*shape))
    steps = _fields_with_data(source, mask, positions, options)
    whole = None
    for batch in iter(lambda: list(islice(steps, STEPS_PER_BATCH)), []):
        results = apply([field for _, field in batch])
        for (position, _), result in zip(batch, results, strict=True):
            piece = like(result, _at(source, position), threads=threads, **options)
            if not position:
                return piece
            if whole is None:
                whole = _blank_like(source, piece)
            for target, array in zip(_arrays_of(whole), _arrays_of(piece), strict=True):
                target.variable[position] = array.variable
    if whole is None:
        raise S2dwError("every pixel is masked")
    return whole


def _fields_with_data(
    source: Any, mask: Any, positions: Iterator[Position], options: dict[str, Any]
) -> Iterator[tuple[Position, Field]]:
    mask = _opened_mask(mask, source)
    for position in positions:
        signal = read_signal(_at(source, position), **options)
        kept = mask
        if isinstance(mask, SignalFile):  # It has steps of its own, which follow the source's.
            kept = mask.following(open_signal(source, select_index=position, **options)).load()
        if not _is_empty(signal, kept):
            yield position, Field(signal, mask=kept)


def _opened_mask(mask: Any, source: Any) -> Any:
    """A file if the mask has steps, and otherwise its map."""
    if mask is None or isinstance(mask, SkyMap):
        return mask
    if isinstance(mask, np.ndarray) or (is_labelled(mask) and not mask.coords):
        mask = _labelled_as(source, np.asarray(mask, float))
    file = mask if isinstance(mask, SignalFile) else open_signal(mask)
    return file if file.all_steps().steps else file.load()


def _labelled_as(source: Any, values: np.ndarray) -> Any:
    """Bare values lie as the source's last axes do, whichever way its latitudes run."""
    for array in _arrays_of(source):
        if array.shape[-values.ndim :] == values.shape:
            axes = array.dims[-values.ndim :]
            first = array.isel(dict.fromkeys(array.dims[: -values.ndim], 0), drop=True)
            return type(array)(values, first.coords, axes, name="mask")
    raise S2dwError(
        f"the mask has no coordinates, and its shape {values.shape} is not that of the signal's "
        "last axes; give it coordinates"
    )


def _is_empty(signal: SkyMap | DistributedAlm, mask: Any) -> bool:
    if not isinstance(signal, SkyMap):
        return False
    sky = signal.masked(mask) if isinstance(mask, SkyMap) else signal
    return sky.missing == math.prod(sky.grid.shape)


def _at(source: Any, position: Position) -> Any:
    if isinstance(source, tuple | list):
        return tuple(_at(item, position) for item in source)
    return source.isel(position, missing_dims="ignore")


def _blank_like(source: Any, piece: Any) -> Any:
    """NaN on all of the source's axes, with the variables and attributes of one step's result."""
    if isinstance(piece, tuple):
        return tuple(map(_blank_like, source, piece))
    if hasattr(piece, "data_vars"):
        arrays = {name: _blank_like(source[name], piece[name]) for name in piece.data_vars}
        return type(piece)(arrays, attrs=piece.attrs)
    if hasattr(source, "data_vars"):
        source = source[piece.name]
    blank = source.copy(deep=False, data=np.full(source.shape, np.nan, piece.dtype))
    blank.attrs = piece.attrs
    blank.encoding = piece.encoding
    return blank


def _items_of(source: Any) -> Sequence[Any]:
    return source if isinstance(source, tuple | list) and source else [source]


def _arrays_of(source: Any) -> list[Any]:
    """The DataArrays of a Dataset or a pair, or the one itself."""
    return list(source.data_vars.values() if hasattr(source, "data_vars") else _items_of(source))
