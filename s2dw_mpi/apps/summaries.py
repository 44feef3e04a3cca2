"""Moments and histograms of each depth and orientation, for one signal or for many files."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import S2dwError, require_integer, require_number
from ..io.coefficients import CoefficientReader, holds_coefficients
from ..io.description import Description
from ..io.options import ReadOptions
from ..io.output import PathLike
from ..io.read import load, probe
from ..parallel.team import Comm, Team
from ..sphere import SkyMap
from ..transform import Coefficients, Transform
from ..transform.maps import as_alm
from ..wavelets import FilterBank, Wavelets
from .mask_files import MaskFile
from .masks import THRESHOLD, each_depth_kept, require_same_samples
from .moments import Samples

Row = dict[str, Any]
BINS = 40


def _row(samples: Samples, bins: int, reach: float) -> Row:
    area, first = samples.power_sums(1)
    row: Row = {"sky_fraction": float(area / (4 * np.pi))}
    mean, unit = first / area if area > 0 else math.nan, reach or 1.0
    central = samples.power_sums(6, mean, unit) / area if area > 0 else np.full(7, math.nan)
    spread = math.sqrt(central[2]) if central[2] > 0 else math.nan
    row |= {"mean": float(mean), "variance": float(central[2] * unit**2)}
    for k, name in enumerate(("skewness", "kurtosis", "moment5", "moment6"), 3):
        row[name] = float(central[k] / spread**k)
    fractions = samples.histogram(bins, -unit, unit) / (area or 1)
    return row | {"histogram_limit": unit, "histogram": fractions.tolist()}


def _depth_rows(
    team: Team,
    description: Description,
    depth: int,
    local: np.ndarray,
    kept: np.ndarray | None,
    bins: int,
    limit: float | None,
) -> Iterator[Row]:
    require_integer("bins", bins, 1, 100_000)
    grid = description.grid(depth)
    parts = (
        {"real": local.real, "imaginary": local.imag} if np.iscomplexobj(local) else {"real": local}
    )
    for part, planes in parts.items():
        peak = Samples(team, grid, planes, kept).peak()
        if not math.isfinite(peak):
            raise S2dwError(f"depth {depth} holds NaN or infinity")
        reach = peak if limit is None else require_number("the histogram's limit", limit)
        for p, chi in enumerate(grid.chi.tolist()):
            samples = Samples(team, grid, planes[p : p + 1], None if kept is None else kept[p])
            labels = {"depth": depth, "orientation": p, "chi": chi, "part": part}
            yield labels | _row(samples, bins, reach)


def statistics(
    coefficients: Coefficients,
    mask: Coefficients | None = None,
    *,
    bins: int = BINS,
    limit: float | None = None,
) -> list[Row]:
    """A row for each depth and orientation, weighted by area, where a `wavelet_mask` allows.

    Moments three to six are central and standardised, so a Gaussian has 0, 3, 0 and 15. The
    histogram gives shares of the area between -limit and limit; by default, the depth's peak.
    """
    team, description = coefficients._team, coefficients._description
    if mask is not None:
        require_same_samples(description, mask._description)
    return [
        row
        for j in coefficients.depths
        for kept in [None if mask is None else mask[j].real > 0.5]
        for row in _depth_rows(team, description, j, coefficients[j], kept, bins, limit)
    ]


class _Worker:
    """Goes through files on one team, keeping its plan and its mask for as long as they fit."""

    def __init__(
        self,
        team: Team,
        plan: Callable[[int, Comm], Transform],
        mask: MaskFile | None,
        options: ReadOptions,
        verify: bool,
    ) -> None:
        self.team, self.mask, self.options, self.verify = team, mask, options, verify
        self.plan = cache(lambda band_limit: plan(band_limit, team.comm))
        self._masks: dict[tuple, dict[int, np.ndarray]] = {}

    def rows(self, path: Path, bins: int, limit: float | None) -> list[Row]:
        description, depths, kept = self._open(path)
        if self.mask:
            key = (description.wavelets, description.grid_name, description.full_resolution)
            if key not in self._masks:
                self._masks = {key: dict(self.mask.each_depth(self.team, description))}
            kept = {j: common & kept.get(j, True) for j, common in self._masks[key].items()}
        rows = [
            {"input": str(path)} | row
            for j, local in depths
            for row in _depth_rows(self.team, description, j, local, kept.get(j), bins, limit)
        ]
        return sorted(rows, key=lambda row: row["depth"])

    def _open(self, path: Path) -> tuple[Description, Iterator[tuple[int, np.ndarray]], dict]:
        """What the coefficients are, the depths in turn, and the mask of a map's own gaps."""
        if self.team.on_root(lambda: holds_coefficients(path)):
            reader = CoefficientReader(self.team, path, verify=self.verify)
            depths = reader.description.wavelets.depths
            return reader.description, ((j, reader.read(j)) for j in depths), {}
        source = probe(self.team, path, self.options)
        transform, signal, gaps = self.plan(source.band_limit), load(self.team, source), {}
        if isinstance(signal, SkyMap) and signal.observed is not None:
            gaps = dict(each_depth_kept(transform, signal._with(1.0 * signal.observed)))
        alm = transform._distribute(
            as_alm(signal, transform.wavelets.band_limit, transform._engine.threads)
        )
        return transform._describe(alm), transform._each_depth(alm, transform.wavelets.depths), gaps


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
    """`statistics` of maps, a_lm or coefficient files, which are shared out over the ranks.

    `wavelets` may be a function of each file's band limit. `mask` is a file with a sky mask or a
    wavelet mask. A map's own gaps are masked too. `options` are those of `ReadOptions`.
    """
    world, count = Team(comm), max(1, len(paths))
    groups = min(world.size, count)
    group = world.rank * groups // world.size
    own: Any = comm.Split(group) if comm is not None and world.size > 1 else None

    def plan(band_limit: int, ranks: Comm) -> Transform:
        bank = wavelets if isinstance(wavelets, FilterBank) else wavelets(band_limit)
        return Transform(bank, grid, ranks, threads)

    mask_file = None if mask is None else MaskFile(Path(mask), threshold, threads)
    worker = _Worker(Team(own), plan, mask_file, ReadOptions(**options), verify)
    # A group agrees on its own errors; this passes them on to the other groups.
    with world.agree(), worker.team.guard():
        found = {
            i: worker.rows(Path(paths[i]), bins, limit) for i in range(group, len(paths), groups)
        }
    for other in world.allgather(found if worker.team.is_root else {}):
        found |= other
    if own is not None:
        own.Free()
    return [row for i in sorted(found) for row in found[i]]
