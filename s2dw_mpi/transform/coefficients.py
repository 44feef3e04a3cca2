"""The container of wavelet coefficients."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import S2dwError
from ..io.coefficients import CoefficientReader, writing
from ..io.description import Description
from ..io.output import PathLike
from ..parallel.resources import require_memory
from ..parallel.team import Comm, Team
from ..sphere import Grid
from ..sphere.skymap import gather_rows
from ..wavelets import FilterBank
from . import steering


class Coefficients:
    """W_j(chi, theta, phi) for each depth j, spread over ranks by ring.

    They come from `Transform.analysis` or `Coefficients.load`. `coefficients[j]` is this rank's
    writable part, of shape (chi, theta, phi), or (chi, pixel) on the HEALPix grid. Iterating gives
    those arrays in the order of `depths`.
    """

    def __init__(
        self,
        description: Description,
        team: Team,
        arrays: dict[int, np.ndarray],
        scaling: np.ndarray,
    ) -> None:
        self._description, self._team = description, team
        self._arrays, self._scaling = arrays, scaling

    @classmethod
    def load(cls, path: PathLike, comm: Comm = None, *, verify: bool = True) -> "Coefficients":
        """Reads an HDF5 or S2DW file on any number of ranks. `verify=False` accepts edits."""
        reader = CoefficientReader(Team(comm), path, verify=verify)
        description = reader.description
        require_memory(reader.team, f"loading {path}", lambda ranks: description.bytes / ranks)
        arrays = {depth: reader.read(depth) for depth in description.wavelets.depths}
        return cls(description, reader.team, arrays, reader.scaling)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Writes HDF5, or S2DW's format if the name ends in .s2dw. Every rank calls it."""
        self._require_intact()
        with writing(self._team, path, self._description, overwrite=overwrite) as writer:
            for depth in self.depths:
                writer.write(depth, self[depth])
            writer.finish(self._scaling)

    @property
    def wavelets(self) -> FilterBank:
        return self._description.wavelets

    @property
    def depths(self) -> range:
        return self.wavelets.depths

    @property
    def grid_name(self) -> str:
        return self._description.grid_name

    @property
    def full_resolution(self) -> bool:
        return self._description.full_resolution

    @property
    def spin(self) -> int:
        return self._description.spin

    @property
    def metadata(self) -> dict[str, Any]:
        """Text and numbers that are saved with the coefficients, such as "units" and "frame"."""
        return self._description.metadata

    @property
    def scaling(self) -> np.ndarray:
        """Phi^2 f_lm in healpy's order (`ma2`): writable, and whole on every rank."""
        return self._scaling[0] if len(self._scaling) == 1 else self._scaling

    @scaling.setter
    def scaling(self, values: ArrayLike) -> None:
        self._scaling[...] = values

    def __len__(self) -> int:
        return len(self.depths)

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[depth] for depth in self.depths)

    def __getitem__(self, depth: int) -> np.ndarray:
        self.wavelets._index(depth)
        self._require_intact()
        return self._arrays[depth]

    def __setitem__(self, depth: int, values: ArrayLike) -> None:
        if values is not self[depth]:
            self[depth][...] = values

    def grid(self, depth: int) -> Grid:
        """The whole depth's `chi`, `theta`, `phi`, and quadrature `weights`."""
        return self._description.grid(depth)

    def rows(self, depth: int) -> slice:
        """Which rings (on HEALPix, which pixels) this rank holds."""
        return self.grid(depth).rows(self._team.rank, self._team.size)

    def gather(self, depth: int) -> np.ndarray | None:
        """A copy of the whole depth on the root, and None on the others. Every rank calls it."""
        return gather_rows(self._team, self.grid(depth), self[depth], everywhere=False)

    def copy(self) -> "Coefficients":
        arrays = {depth: self[depth].copy() for depth in self.depths}
        description = replace(self._description, metadata=dict(self.metadata))
        return Coefficients(description, self._team, arrays, self._scaling.copy())

    def steer(self, depth: int, chi: ArrayLike) -> np.ndarray:
        """This rank's rings at any orientation (`kd8`).

        `chi` is one angle in radians, or a map of angles: this rank's rings, or the whole depth.
        """
        angles = np.asarray(chi, float)
        if angles.shape == self.grid(depth).shape:
            angles = angles[self.rows(depth)]
        elif angles.shape not in ((), self[depth].shape[1:]):
            raise S2dwError(
                f"chi has shape {angles.shape}; expected one angle, "
                f"or a map of shape {self.grid(depth).shape}"
            )
        return steering.steer(self.wavelets, self[depth], angles)

    def dominant_orientation(self, depth: int) -> tuple[np.ndarray, np.ndarray]:
        """On this rank's rings, the chi at which |W| is largest, and that |W|."""
        return steering.dominant_orientation(self.wavelets, self[depth])

    def _require_intact(self) -> None:
        if not self._arrays:
            raise S2dwError("these coefficients were used up by synthesis(..., overwrite=True)")

    def __repr__(self) -> str:
        return f"Coefficients({self.wavelets!r}, grid={self.grid_name!r})"
