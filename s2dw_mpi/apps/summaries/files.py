"""Moments and histograms of many files, which are shared out over the ranks."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from s2dw_mpi.io import PathLike, holds_coefficients, open_signal, read_signal
from s2dw_mpi.observed import masked_alm, open_mask
from s2dw_mpi.observed.sky_masks import kept_share, masked_map, sky_mask, whole_map
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.transform import CoefficientStream, Transform
from s2dw_mpi.wavelets import FilterBank, Wavelets

from .depths import BINS, Row, each_depth_kept, rows_of

Kept = dict[int, np.ndarray]


def file_statistics(
    paths: Sequence[PathLike],
    wavelets: FilterBank | Callable[[int], FilterBank] = Wavelets,
    comm: Comm = None,
    *,
    mask: PathLike | SkyMap | None = None,
    threshold: float | None = None,
    leakage: float | None = None,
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
        mask: A sky mask, as a file or a map, or a wavelet mask's file.
            Maps are analysed as `masked_alm` gives them.
        threshold: How far a sky mask, or a map's gaps, are widened; see `wavelet_mask`.
        leakage: Likewise.
        bins: How many equal bins a histogram has.
        limit: Histograms run from -limit to limit. By default it is each depth's peak.
        grid: The name of the grid on which maps and a_lm are analysed.
        threads: Threads on each rank.
        verify: Whether to check the checksums of coefficient files.
        **options: What the maps or a_lm do not say themselves; see `ReadOptions`.
    """
    plans: dict[int, Transform] = {}
    last: dict[Any, Kept] = {}  # the wavelet mask of the last file, which the next will often share
    rule: dict[str, Any] = {"threshold": threshold, "leakage": leakage, "threads": threads}
    whole = whole_map(sky_mask(mask, mask.comm)) if isinstance(mask, SkyMap) else None
    if mask is not None and not isinstance(mask, SkyMap) and not holds_coefficients(mask, comm):
        whole = whole_map(sky_mask(read_signal(mask, comm), comm))

    def kept_by(given: Any, stream: CoefficientStream) -> Kept:
        gaps = (
            hashlib.sha256(given.values.tobytes()).digest() if isinstance(given, SkyMap) else given
        )
        key = (
            tuple(Ranks(stream.comm).allgather(gaps)),
            stream.wavelets,
            tuple(map(stream.grid, stream.depths)),
        )
        if key not in last:
            last.clear()
            last[key] = dict(each_depth_kept(open_mask(given, stream, **rule)))
        return last[key]

    def open_input(path: PathLike, group: Comm) -> tuple[CoefficientStream, SkyMap | None]:
        """The coefficients, and the sky mask for them."""
        cut = whole and SkyMap.from_array(whole.values, whole.grid, group, metadata=whole.metadata)
        if holds_coefficients(path, group):
            return CoefficientStream.open(path, group, verify=verify), cut
        file = open_signal(path, group, **options)
        if file.band_limit not in plans:
            bank = wavelets if isinstance(wavelets, FilterBank) else wavelets(file.band_limit)
            plans[file.band_limit] = Transform(bank, grid, group, threads)
        transform = plans[file.band_limit]
        size = transform.wavelets.band_limit
        signal = file.load(size)
        if not cut and getattr(signal, "observed", None) is None:
            return transform.stream(signal), None
        sky = masked_map(signal, cut)
        stream = transform.stream(
            masked_alm(sky, None, size, threads=threads).filtered(np.arange(size) > 1)
        )
        return stream, sky.with_values(kept_share(sky))

    def summarise(path: PathLike, group: Comm) -> tuple[list[Row], bool]:
        stream, cut = open_input(path, group)
        kept = kept_by(cut, stream) if cut else {}
        if mask is not None and not whole:
            kept = {j: common & kept.get(j, True) for j, common in kept_by(mask, stream).items()}
        rows = [{"input": str(path)} | row for row in rows_of(stream, kept, bins, limit)]
        return rows, mask is not None and "masked_pixels" not in stream.metadata

    found = Ranks(comm).share_out(summarise, paths)
    if leaking := [path for path, (_, leaks) in zip(paths, found, strict=True) if leaks]:
        Ranks(comm).warn(
            f"{leaking[0]} is analysed with its masked pixels, so what lies there leaks into the "
            "samples that are kept; give stats the map and a sky mask, or use analysis --mask"
        )
    return [row for rows, _ in found for row in rows]
