"""Wavelet coefficients that are held in memory."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.core import steering
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.storage.output import PathLike
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.resources import require_memory
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.coefficient_masks import NO_MASKS, CoefficientMasks
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.sphere.routing import gather_rows

from .coefficient_set import CoefficientSet
from .stored import StoredCoefficients


class Coefficients(CoefficientSet):
    """The wavelet coefficients W_j(chi, theta, phi) of each depth j, spread over ranks by ring.

    They come from `Transform.analysis` or `Coefficients.load`. `coefficients[j]` is this rank's
    writable part, of shape (chi, theta, phi), or (chi, pixel) on the HEALPix grid. Iterating gives
    those arrays in the order of `depths`.

    Example:
        >>> from s2dw_mpi import Transform, Wavelets
        >>> coefficients = Transform(Wavelets(16)).analysis(np.ones(12 * 8**2))
        >>> coefficients.depths
        range(0, 5)
        >>> coefficients[0].shape
        (3, 16, 32)
    """

    def __init__(
        self,
        description: Description,
        team: Team,
        arrays: dict[int, np.ndarray],
        scaling: np.ndarray,
        masks: CoefficientMasks = NO_MASKS,
    ) -> None:
        super().__init__(description, team, scaling, masks)
        self._arrays = arrays
        if masks.samples:
            masks.samples.detach(self.depths)

    @classmethod
    def load(cls, path: PathLike, comm: Comm = None, *, verify: bool = True) -> "Coefficients":
        """Reads a whole coefficient file, on any number of ranks.

        Args:
            path: An HDF5 file of this package's, or a file of S2DW's.
            comm: An mpi4py communicator, or None for one process.
            verify: Whether to check the checksums. Pass False for a file that you have edited.

        Returns:
            The coefficients, with the file's metadata and masks.

        Raises:
            S2dwError: If the file is damaged, holds no coefficients, or does not fit in memory.
        """
        stored = StoredCoefficients(Team(comm), path, verify=verify)
        description = stored.description
        require_memory(stored.team, f"loading {path}", lambda ranks: description.bytes / ranks)
        arrays = {depth: stored.read(depth) for depth in description.wavelets.depths}
        return cls(description, stored.team, arrays, stored.scaling, stored.masks)

    def items(self, depths: Iterable[int] | None = None) -> Iterator[tuple[int, np.ndarray]]:
        """Yields `(j, self[j])` for some `depths`, or by default for all of them."""
        return ((depth, self[depth]) for depth in self._chosen(depths))

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[depth] for depth in self.depths)

    def __getitem__(self, depth: int) -> np.ndarray:
        self.wavelets._index(depth)
        self._require_intact()
        return self._arrays[depth]

    def __setitem__(self, depth: int, values: ArrayLike) -> None:
        if values is not self[depth]:
            self[depth][...] = values

    def gather(self, depth: int) -> np.ndarray | None:
        """Returns a copy of a whole `depth` on the root, and None on the others. All call it."""
        return gather_rows(self._team, self.grid(depth), self[depth], everywhere=False)

    def copy(self) -> "Coefficients":
        """Returns a copy that can be changed without changing these coefficients."""
        arrays = {depth: self[depth].copy() for depth in self.depths}
        description = self._description.copy()
        return Coefficients(description, self._team, arrays, self._scaling.copy(), self._masks)

    def steer(self, depth: int, chi: ArrayLike) -> np.ndarray:
        """Interpolates a depth exactly to any orientation.

        Args:
            depth: The label j.
            chi: One angle in radians, or a map of angles, for this rank's rings or for them all.

        Returns:
            This rank's rings at that orientation.

        Raises:
            S2dwError: If there is no such depth, or `chi` has another shape.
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
        """Returns maps, on this rank's rings of a `depth`, of the best chi and of |W| there."""
        return steering.dominant_orientation(self.wavelets, self[depth])

    def to_xarray(
        self,
        depths: Iterable[int] | None = None,
        grid: Grid | str | None = None,
        *,
        radius: float | str | None = None,
    ) -> Any:
        """Interpolates the depths exactly to one grid, and labels them. Every rank calls it.

        Args:
            depths: The labels j of those that are wanted. By default, all.
            grid: A grid or its name. By default it is the one that the signal came on, with that
                signal's own coordinates, or else the finest depth's.
            radius: The planet's, for the wavelengths: in km, or as text with a unit. By default,
                the one that the signal's model states, or else the Earth's.

        Returns:
            A DataArray on the axes depth, chi (in degrees) and those of the map, whole on every
            rank. It is NaN in the gaps, and where a wavelet mask has rejected a sample. Along depth
            it has l_min, l_peak, l_max, and the wavelength of l_peak in km and in degrees. For a
            signal with spin it is a Dataset of E and B, or of divergent and rotational. The
            scaling part is not in it.

        Raises:
            S2dwError: If there is no such depth, the grid is too coarse, or memory is short.

        Example:
            >>> from s2dw_mpi import Transform, Wavelets
            >>> labelled = Transform(Wavelets(16)).analysis(np.ones(12 * 8**2)).to_xarray()
            >>> labelled.dims
            ('depth', 'chi', 'cell')
            >>> int(labelled.l_peak.sel(depth=1)), round(float(labelled.wavelength.sel(depth=1)))
            (8, 4718)
        """
        from .labelled_depths import labelled_depths  # here, since that imports this

        return labelled_depths(self, self._chosen(depths), grid, radius)

    def _require_intact(self) -> None:
        if not self._arrays:
            raise S2dwError("these coefficients were used up by synthesis(..., overwrite=True)")
