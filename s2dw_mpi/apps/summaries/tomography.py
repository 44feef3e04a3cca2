"""A list of files as sets of tomographic bins, each of which has its own noise."""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_integer, require_table
from s2dw_mpi.observed import Observation


class Tomography:
    """Each run of `bins` files is one sky's. The noises are the keywords of `Observation`."""

    def __init__(self, files: int, bins: int, **noises: ArrayLike | None) -> None:
        self._files = files
        self._bins = require_integer("`cross`", bins, 1)
        if files % bins:
            raise S2dwError(
                f"`cross` is {bins}, and there are {files} inputs; give that many for "
                "each sky, one sky after another"
            )
        self._noises = {
            name: self._for_each_bin(name, values)
            for name, values in noises.items()
            if values is not None
        }

    @property
    def stated_noises(self) -> list[str]:
        return list(self._noises)

    def observation(self, place: int) -> Observation:
        """That of the file at a place in the list."""
        keywords = {name: values[place % self._bins] for name, values in self._noises.items()}
        return Observation(**keywords)

    def tasks(self) -> list[tuple[int, ...]]:
        """For each sky, the place of each of its files, and then those of each pair."""
        tasks: list[tuple[int, ...]] = []
        for first in range(0, self._files, self._bins):
            places = range(first, first + self._bins)
            tasks += [*combinations(places, 1), *combinations(places, 2)]
        return tasks

    def _for_each_bin(self, name: str, values: ArrayLike) -> list:
        table = require_table(f"`{name}`", values, float).ravel()
        if len(table) not in (1, self._bins):
            raise S2dwError(
                f"`{name}` has {len(table)} values, and `cross` is {self._bins}; give "
                "one value, or one for each bin"
            )
        return list(np.broadcast_to(table, self._bins).tolist())
