"""Masks in files, made and applied a depth at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import S2dwError
from ..io import read_signal
from ..io.coefficients import CoefficientReader, holds_coefficients, writing
from ..io.description import Description
from ..parallel.team import Team
from ..sphere import SkyMap
from ..transform import Transform
from .masks import THRESHOLD, as_map, each_depth_kept, require_same_samples
from .moments import Samples


def read_sky_mask(team: Team, path: Path, **options: object) -> SkyMap:
    mask = read_signal(path, team.comm, **options)
    if not isinstance(mask, SkyMap):
        raise S2dwError(f"{path} holds a_lm; a mask must be a map")
    return as_map(team, mask)


@dataclass(frozen=True)
class MaskFile:
    """A sky mask, or a wavelet mask that was made from one."""

    path: Path
    threshold: float = THRESHOLD
    threads: int = 1

    def each_depth(self, team: Team, description: Description) -> Iterator[tuple[int, np.ndarray]]:
        """Which samples of such coefficients are kept."""
        if not team.on_root(lambda: holds_coefficients(self.path)):
            transform = Transform._for(description, team, self.threads)
            yield from each_depth_kept(transform, read_sky_mask(team, self.path), self.threshold)
            return
        reader = CoefficientReader(team, self.path)
        require_same_samples(description, reader.description)
        for depth in description.wavelets.depths:
            values = reader.read(depth)
            if team.max(int(((values != 0) & (values != 1)).any())):
                raise S2dwError(f"{self.path} holds coefficients other than 0 and 1, so is no mask")
            yield depth, values == 1


def write_mask(
    transform: Transform, mask: SkyMap, path: Path, threshold: float, overwrite: bool
) -> dict[int, float]:
    """Returns the share of each depth's area that is kept."""
    team, description = transform._team, replace(transform._base, metadata={"content": "mask"})
    shares = {}
    with writing(team, path, description, overwrite=overwrite) as writer:
        for depth, kept in each_depth_kept(transform, mask, threshold):
            writer.write(depth, kept.astype(description.dtype))
            areas = Samples(team, description.grid(depth), kept, kept).power_sums(0)
            shares[depth] = float(areas[0]) / (4 * np.pi * len(kept))
        writer.finish(np.zeros(description.scaling_shape, complex))
    return shares


def write_masked(reader: CoefficientReader, mask: MaskFile, path: Path, overwrite: bool) -> None:
    with writing(reader.team, path, reader.description, overwrite=overwrite) as writer:
        for depth, kept in mask.each_depth(reader.team, reader.description):
            values = reader.read(depth)
            values[~kept] = 0
            writer.write(depth, values)
        writer.finish(reader.scaling)
