"""Wavelet coefficients that are read or computed a depth at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.core.progress import Progress, silent
from s2dw_mpi.core.wavelet_plan import DepthMaker
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.storage.output import PathLike
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.resources import require_memory
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere.coefficient_masks import NO_MASKS, CoefficientMasks
from s2dw_mpi.sphere.description import Description

from .coefficient_set import CoefficientSet
from .coefficients import Coefficients
from .stored import StoredCoefficients


class CoefficientStream(CoefficientSet):
    """Wavelet coefficients that are never all in memory, for sets that are too large to be.

    A stream comes from `Transform.stream` or `CoefficientStream.open`. Its depths are computed or
    read afresh each time that they are asked for. `Transform.synthesis` takes one.

    Example:
        >>> from s2dw_mpi import Transform, Wavelets
        >>> stream = Transform(Wavelets(16)).stream(np.ones(12 * 8**2))
        >>> [array.shape for depth, array in stream.items([0, 2])]
        [(3, 16, 32), (3, 8, 15)]
    """

    def __init__(
        self,
        description: Description,
        team: Team,
        make: DepthMaker,
        scaling: np.ndarray,
        progress: Progress = silent,
        masks: CoefficientMasks = NO_MASKS,
    ) -> None:
        super().__init__(description, team, scaling, masks)
        self._make = make
        self._progress = progress
        self._is_stored = False

    @classmethod
    def open(cls, path: PathLike, comm: Comm = None, *, verify: bool = True) -> "CoefficientStream":
        """Reads the header of a coefficient file, and leaves its depths until they are wanted.

        Args:
            path: An HDF5 file of this package's, or a file of S2DW's.
            comm: An mpi4py communicator, or None for one process.
            verify: Whether to check the checksums. Pass False for a file that you have edited.

        Returns:
            A stream with the file's metadata and masks. Leave the file there while it is in use.

        Raises:
            S2dwError: If the file is damaged, or holds no coefficients.
        """
        stored = StoredCoefficients(Team(comm), path, verify=verify)

        def read(depths: Sequence[int], _: Progress) -> Iterator[tuple[int, np.ndarray]]:
            return ((depth, stored.read(depth)) for depth in depths)

        stream = cls(stored.description, stored.team, read, stored.scaling, silent, stored.masks)
        stream._is_stored = True
        return stream

    def items(self, depths: Iterable[int] | None = None) -> Iterator[tuple[int, np.ndarray]]:
        """Yields `(j, array)` for some `depths`, or by default for all. Every rank iterates.

        The array is this rank's rings, as in `Coefficients`, and is yours to change. Computed
        depths come finest first. Delete each array before the next if memory is short.
        """
        return self._make(self._chosen(depths), self._progress)

    def edited(self, edit: Callable[[int, np.ndarray], ArrayLike | None]) -> "CoefficientStream":
        """Returns a stream whose depths pass through `edit(depth, array)` as they are made.

        The function changes the array in place and returns None, or returns its new values. The
        new stream has its own copy of `scaling` and `metadata`, and the same masks.
        """

        def make(depths: Sequence[int], progress: Progress) -> Iterator[tuple[int, np.ndarray]]:
            for depth, array in self._make(depths, progress):
                _assign(array, edit(depth, array))
                yield depth, array
                del array

        description = self._description.copy()
        scaling = self._scaling.copy()
        return CoefficientStream(
            description, self._team, make, scaling, self._progress, self._masks
        )

    def load(self) -> Coefficients:
        """Returns all of the depths, in memory.

        Raises:
            S2dwError: If they do not fit in memory, or their file is damaged.
        """
        description = self._description.copy()
        require_memory(self._team, "the coefficients", lambda ranks: description.bytes / ranks)
        arrays = dict(self.items())
        return Coefficients(description, self._team, arrays, self._scaling.copy(), self._masks)


def _assign(array: np.ndarray, values: ArrayLike | None) -> None:
    if values is None or values is array:
        return
    if np.iscomplexobj(values) and not np.iscomplexobj(array):
        raise S2dwError("the edit gave complex values for real coefficients")
    array[...] = values
