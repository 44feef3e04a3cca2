"""Signals in memory that belong to xarray, pyshtools or pixell.

Each library's file here lists an object as the variables that its file would have, and hands them
to the readers in `formats/`. It also makes an object of that kind again from values.
"""

from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.signals.loader import Loader
from s2dw_mpi.io.signals.reading import Reading
from s2dw_mpi.sphere.objects import is_object, library_of

from . import from_numpy, from_pixell, from_pyshtools, from_xarray
from .held import ObjectPath

LIBRARIES: dict[str | None, Any] = {
    "xarray": from_xarray,
    "pyshtools": from_pyshtools,
    "pixell": from_pixell,
    None: from_numpy,
}


def path_of(source: Any) -> Path:
    """The path of an input, which is a file's name or an object."""
    if isinstance(source, Path):
        return source
    if source is None:  # on a rank that leaves the object to the root
        return ObjectPath.holding(None, "the root's object")
    if not is_object(source) and not isinstance(source, np.ndarray):
        try:
            return Path(source)
        except TypeError:
            raise S2dwError(
                "expected a file's name, an array, or an object of xarray, pyshtools or pixell, "
                f"and found {type(source).__name__}"
            ) from None
    description = f"the {type(source).__name__}"
    name = getattr(source, "name", None)
    if isinstance(name, str):
        description += f" {name!r}"
    return ObjectPath.holding(source, description)


def inputs_of(source: Any, options: dict[str, Any]) -> tuple[Path, dict[str, Any]]:
    """The path of an input, and its options. The second of a pair becomes `second_input`."""
    second = options.get("second_input")
    if isinstance(source, list | tuple):
        if len(source) != 2 or second is not None:
            raise S2dwError(
                f"a signal is one map or a pair, such as u and v, and this {type(source).__name__} "
                f"has {len(source)} or comes with `second_input`"
            )
        source, second = source
    if second is not None and not isinstance(second, str):
        options = options | {"second_input": path_of(second)}
    return path_of(source), options


def probe(reading: Reading) -> Loader:
    """The loader of the signal in the object that `reading.path` holds."""
    assert isinstance(reading.path, ObjectPath)
    item = reading.path.item
    if item is None:
        raise S2dwError("expected a file's name or an object, and found None")
    return LIBRARIES[library_of(item)].probe(reading, item)
