"""Moments and histograms of many files, which are shared out over the ranks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2dw_mpi.apps.masking.wavelet_masks import THRESHOLD, each_depth_kept, mask_stream, open_mask
from s2dw_mpi.io import PathLike, holds_coefficients, open_signal
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.transform import CoefficientStream, Transform
from s2dw_mpi.wavelets import FilterBank, Wavelets

from .depths import BINS, Row, rows_of

Kept = dict[int, np.ndarray]


def file_statistics(
    paths: Sequence[PathLike],
    wavelets: FilterBank | Callable[[int], FilterBank] = Wavelets,
    comm: Comm = None,
    *,
    mask: PathLike | None = None,
    threshold: float = THRESHOLD,
    bins: int = BINS,
    limit: float | None = None,
    grid: str = "equiangular",
    threads: int = 1,
    verify: bool = True,
    **options: Any,
) -> list[Row]:
    """Computes the `statistics` of many files. Each row names its file under "input".

    Args:
        paths: Maps, a_lm or coefficient files. A map's own gaps are masked.
        wavelets: For maps and a_lm: a family, or a function that makes one for a band limit.
        comm: An mpi4py communicator, over which the files are shared out.
        mask: A file with a sky mask or a wavelet mask, for all of them.
        threshold: How far a sky mask, or a map's gaps, are widened; see `wavelet_mask`.
        bins: How many equal bins a histogram has.
        limit: Histograms run from -limit to limit. By default it is each depth's peak.
        grid: The name of the grid on which maps and a_lm are analysed.
        threads: Threads on each rank.
        verify: Whether to check the checksums of coefficient files.
        **options: What the maps or a_lm do not say themselves; see `ReadOptions`.
    """
    plans: dict[int, Transform] = {}
    masks: dict[tuple, Kept] = {}

    def coefficients_and_gaps(path: PathLike, group: Comm) -> tuple[CoefficientStream, Kept]:
        if holds_coefficients(path, group):
            return CoefficientStream.open(path, group, verify=verify), {}
        file = open_signal(path, group, **options)
        if file.band_limit not in plans:
            bank = wavelets if isinstance(wavelets, FilterBank) else wavelets(file.band_limit)
            plans[file.band_limit] = Transform(bank, grid, group, threads)
        transform = plans[file.band_limit]
        signal, kept = file.load(transform.wavelets.band_limit), {}
        if isinstance(signal, SkyMap) and signal.observed is not None:
            gaps = mask_stream(transform, signal.with_values(signal.observed), threshold)
            kept = dict(each_depth_kept(gaps))
        return transform.stream(signal), kept

    def summarise(path: PathLike, group: Comm) -> list[Row]:
        stream, kept = coefficients_and_gaps(path, group)
        if mask is not None:
            key = (stream.wavelets, tuple(map(stream.grid, stream.depths)))
            if key not in masks:
                masks.clear()
                opened = open_mask(mask, stream, threshold=threshold, threads=threads)
                masks[key] = dict(each_depth_kept(opened))
            kept = {j: common & kept.get(j, True) for j, common in masks[key].items()}
        return [{"input": str(path)} | row for row in rows_of(stream, kept, bins, limit)]

    return [row for rows in Ranks(comm).share_out(summarise, paths) for row in rows]
