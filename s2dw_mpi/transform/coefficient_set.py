"""What all sets of wavelet coefficients have, whether they are in memory or come in turn."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.io.coefficients.writer import writing
from s2dw_mpi.io.storage.output import PathLike
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.alm import describe_kind
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.wavelets import FilterBank


class CoefficientSet(ABC):
    def __init__(self, description: Description, team: Team, scaling: np.ndarray) -> None:
        self._description, self._team, self._scaling = description, team, scaling

    @abstractmethod
    def items(self, depths: Iterable[int] | None = None) -> Iterator[tuple[int, np.ndarray]]: ...

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Writes a coefficient file. Every rank calls it.

        Args:
            path: The file's name. It is HDF5, or in S2DW's format if the name ends in .s2dw or .m.
            overwrite: Whether a file of that name may be replaced.
        """
        with writing(self._team, path, self._description, overwrite=overwrite) as writer:
            writer.write_all(self.items(), self._scaling)

    @property
    def wavelets(self) -> FilterBank:
        """The family of wavelets that they belong to."""
        return self._description.wavelets

    @property
    def depths(self) -> range:
        """The labels j of the depths."""
        return self.wavelets.depths

    @property
    def comm(self) -> Comm:
        """The communicator that they are spread over, or None."""
        return self._team.comm

    @property
    def grid_name(self) -> str:
        """The kind of grid that every depth is on."""
        return self._description.grid_name

    @property
    def full_resolution(self) -> bool:
        """Whether every depth is on the grid of the finest."""
        return self._description.full_resolution

    @property
    def parts(self) -> int:
        """1 if the signal is real, and 2 if it is complex."""
        return self._description.parts

    @property
    def spin(self) -> int:
        """The spin of the signal."""
        return self._description.spin

    @property
    def metadata(self) -> dict[str, Any]:
        """Text and numbers that are saved with the coefficients, such as "units" and "frame"."""
        return self._description.metadata

    @property
    def scaling(self) -> np.ndarray:
        """The a_lm that the scaling function keeps, Phi(l)^2 f_lm, in healpy's order.

        The array is writable, and whole on every rank.
        """
        return self._scaling[0] if len(self._scaling) == 1 else self._scaling

    @scaling.setter
    def scaling(self, values: ArrayLike) -> None:
        self._scaling[...] = values

    def grid(self, depth: int) -> Grid:
        """Returns the grid of a whole `depth`, with its `chi`, `theta`, `phi` and `weights`."""
        return self._description.grid(depth)

    def rows(self, depth: int) -> slice:
        """Returns which rings of a `depth` this rank holds, or on HEALPix which pixels."""
        return self.grid(depth).rows(self._team.rank, self._team.size)

    def __len__(self) -> int:
        return len(self.depths)

    def __repr__(self) -> str:
        kind = describe_kind(self.parts, self.spin, self.metadata)
        return (
            f"<{type(self).__name__}: {self.wavelets!r}, {self.grid_name} grid, "
            f"{kind}{self._team.spread()}>"
        )

    def _chosen(self, depths: Iterable[int] | None) -> list[int]:
        labels = self.depths
        return [labels[self.wavelets._index(j)] for j in (labels if depths is None else depths)]
