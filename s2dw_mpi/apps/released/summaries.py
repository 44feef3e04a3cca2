"""`statistics` of coefficients, and `file_statistics` with its `ReadOptions` as keywords."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from s2dw_mpi.apps.summaries import files, signals
from s2dw_mpi.apps.summaries.clear_samples import AnyCoefficients
from s2dw_mpi.apps.summaries.rows import Row
from s2dw_mpi.io import PathLike, ReadOptions
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.wavelets import Wavelets

from .dispatch import in_both_forms

# Keywords of the present `file_statistics`, which may come together with those for reading.
LATER_KEYWORDS = ("fill", "snr_edges", "noise_sigma", "noise_level", "cross")


def _statistics(
    coefficients: AnyCoefficients,
    mask: AnyCoefficients | None = None,
    *,
    bins: int = 40,
    limit: float | None = None,
    snr_edges: ArrayLike | None = None,
) -> list[Row]:
    return signals.coefficient_statistics(
        coefficients, mask, bins=bins, limit=limit, snr_edges=snr_edges
    )


def _takes_coefficients(arguments: tuple[Any, ...], keywords: Mapping[str, Any]) -> bool:
    if not arguments:
        return "coefficients" in keywords
    return isinstance(arguments[0], AnyCoefficients)


def _file_statistics(
    paths: Sequence[PathLike],
    wavelets: files.Family = Wavelets,
    comm: Comm = None,
    *,
    mask: PathLike | SkyMap | None = None,
    threshold: float | None = None,
    leakage: float | None = None,
    bins: int = 40,
    limit: float | None = None,
    grid: str = "equiangular",
    threads: int = 1,
    verify: bool = True,
    **options: Any,
) -> list[Row]:
    later = {name: options.pop(name) for name in LATER_KEYWORDS if name in options}
    reading = vars(options.pop("read_options", None) or ReadOptions()).copy()
    for name, value in options.items():
        if name in reading:
            reading[name] = value
        else:
            Ranks(comm).warn(f"`{name}` is unused: file_statistics has no such keyword")
    return files.file_statistics(
        paths,
        wavelets,
        comm,
        mask=mask,
        threshold=threshold,
        leakage=leakage,
        bins=bins,
        limit=limit,
        grid=grid,
        threads=threads,
        verify=verify,
        read_options=ReadOptions(**reading),
        **later,
    )


statistics = in_both_forms(signals.statistics, _statistics, _takes_coefficients)
file_statistics = in_both_forms(files.file_statistics, _file_statistics)
