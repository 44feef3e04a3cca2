"""Recognises the objects of other libraries that say themselves where their samples lie.

They are read as their files are, by `s2dw_mpi.io`. That package lies above this one, so it is
imported here only once such an object has been met.
"""

from typing import Any

from s2dw_mpi.parallel.team import Team

# The classes of xarray and pixell that have coordinates. All of pyshtools' classes have them.
_CLASSES = (("xarray", "DataArray"), ("xarray", "Dataset"), ("pixell", "ndmap"))


def library_of(item: object) -> str | None:
    """The library that an object belongs to, or None. Nothing is imported to find that out."""
    for kind in type(item).__mro__:
        library = kind.__module__.partition(".")[0]
        if library == "pyshtools" or (library, kind.__name__) in _CLASSES:
            return library
    return None


def is_object(item: object) -> bool:
    """Whether it is such an object, or a short list or tuple with one in it, as Q and U are."""
    if isinstance(item, list | tuple):
        return any(map(library_of, item[:2]))
    return library_of(item) is not None


def has_coordinates(item: Any) -> bool:
    """False for a DataArray that is only an array, with no coordinate along any axis."""
    first = item[0] if isinstance(item, list | tuple) else item
    if library_of(first) == "xarray":
        return any(coordinate.ndim for coordinate in first.coords.values())
    return library_of(first) is not None


def root_has_object(team: Team, item: object) -> bool:
    """`is_object` of the root's item, on every rank. The others may have been given None."""
    return team.on_root(lambda: is_object(item))


def open_object(item: Any, team: Team, **options: Any) -> Any:
    """As `open_signal`, for a function that takes a signal and has none of its keywords."""
    from s2dw_mpi.io.signals.read import open_for_caller

    return open_for_caller(item, team.comm, **options)
