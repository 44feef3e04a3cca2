"""What all sets of wavelet coefficients have, whether they are in memory or come in turn."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.io.coefficients.writer import writing
from s2dw_mpi.io.storage.output import PathLike
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.sphere.coefficient_masks import CoefficientMasks
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.sphere.masks import Mask
from s2dw_mpi.sphere.values import VECTOR_PARTS, describe_kind
from s2dw_mpi.wavelets import FilterBank


class CoefficientSet(ABC):
    def __init__(
        self, description: Description, team: Team, scaling: np.ndarray, masks: CoefficientMasks
    ) -> None:
        self._description = description
        self._team = team
        self._scaling = scaling
        self._masks = masks

    @abstractmethod
    def items(self, depths: Iterable[int] | None = None) -> Iterator[tuple[int, np.ndarray]]: ...

    def save(self, path: PathLike, *, overwrite: bool = False, precision: str = "double") -> None:
        """Writes a coefficient file. Every rank calls it.

        Args:
            path: The file's name. It is HDF5, or in S2DW's format if the name ends in .s2dw or .m.
            overwrite: Whether a file of that name may be replaced.
            precision: "single" stores the depths in half the bytes, each to 6e-8 of its largest
                value. It needs HDF5. They are in double precision again when they are read.

        Raises:
            S2dwError: If the file exists, cannot be written, or has a format or a precision that
                cannot hold these coefficients. An earlier file of that name then stays as it was.
        """
        with writing(
            self._team, path, self._description, overwrite=overwrite, precision=precision
        ) as writer:
            writer.write_all(self.items(), self._scaling, self._masks)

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
    def part_names(self) -> tuple[str, str]:
        """What the real and imaginary parts are: for a vector, "divergent" and "rotational"."""
        return VECTOR_PARTS if self._description.modes == VECTOR_PARTS else ("real", "imaginary")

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

    @property
    def mask(self) -> SkyMap | None:
        """A map that is 1 where the signal was observed and 0 in its gaps, or None without gaps.

        The coefficients are those of the signal with its gaps filled. The mask changes none of
        their arithmetic: it only marks the gaps in maps that are made from them. It may be
        assigned.
        """
        return None if self._masks.sky is None else self._masks.sky.as_map()

    @mask.setter
    def mask(self, mask: SkyMap | ArrayLike | None) -> None:
        self._masks = replace(self._masks, sky=Mask.from_map(mask, self._team))

    def kept(self, depth: int) -> np.ndarray | None:
        """Tells which samples of a `depth` have passed `apply_mask`. Every rank calls it.

        Returns:
            A new boolean array, shaped like this rank's part of the depth. It is None if no
            wavelet mask has been applied.
        """
        self.wavelets._index(depth)
        return None if self._masks.samples is None else self._masks.samples.of(depth)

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
        """The labels of some depths, checked, or by default all of them."""
        if depths is None:
            return list(self.depths)
        return [self.depths[self.wavelets._index(depth)] for depth in depths]
