"""`significance` with a signal, a communicator and an `Observation` in place of a `Field`."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

from numpy.typing import ArrayLike

from s2dw_mpi.apps.gaussianity import comparison
from s2dw_mpi.io import PathLike, ReadOptions
from s2dw_mpi.observed import Field, Observation
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import Signal
from s2dw_mpi.wavelets import FilterBank

from .dispatch import in_both_forms

FIELD_KEYWORDS = {item.name for item in fields(Observation)} | {"frequency", "bandpass"}
READ_KEYWORDS = {item.name for item in fields(ReadOptions)}


def _significance(
    signal: Signal,
    wavelets: FilterBank | None = None,
    comm: Comm = None,
    *,
    observation: Observation | None = None,
    spectrum: ArrayLike | None = None,
    simulations: int | Sequence[PathLike] = 199,
    seed: int = 0,
    leakage: float = 0.5,
    purify: bool = False,
    notes: PathLike | None = None,
    resume: bool = False,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> comparison.Significance:
    """The `options` describe the field, or simulation files. `units` is the files', if any."""
    seen = observation or Observation()
    stated: dict[str, Any] = vars(seen) | {"pixel_window": seen.pixel_window or None}
    field = Field(signal, comm, **stated)
    reads_files = isinstance(simulations, Sequence)
    read_options = options.pop("read_options", None)
    of_files = {}
    of_field = {}
    for name, value in options.items():
        if name in READ_KEYWORDS and reads_files:
            of_files[name] = value
        elif name in FIELD_KEYWORDS:
            of_field[name] = value
        elif name in READ_KEYWORDS:
            Ranks(field.comm).warn(f"`{name}` is unused: no simulations are read from files")
        elif isinstance(signal, Field):
            raise TypeError(f"significance() got an unexpected keyword argument {name!r}")
        else:  # Programs of the earlier form may pass any keyword, and must keep running.
            Ranks(field.comm).warn(f"`{name}` is unused: significance has no such keyword")
    if of_field:
        field = Field(field, **of_field)
    if of_files:
        read_options = ReadOptions(**vars(read_options or ReadOptions()) | of_files)
    return comparison.significance(
        field,
        wavelets,
        spectrum=spectrum,
        simulations=simulations,
        seed=seed,
        leakage=leakage,
        purify=purify,
        notes=notes,
        resume=resume,
        read_options=read_options,
        threads=threads,
        progress=progress,
    )


significance = in_both_forms(comparison.significance, _significance)
