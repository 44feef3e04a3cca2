"""Fills the gaps of many fields smoothly, and shares the work between those whose gaps agree."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import SkyMap


class SmoothFills:
    """For an analysis up to a band limit. It keeps the filler of the latest gaps."""

    def __init__(self, band_limit: int, threads: int) -> None:
        self._band_limit = band_limit
        self._threads = threads
        self._latest: SkyMap | None = None
        self._filler: Any = None

    def of(self, fields: Sequence[Field]) -> list[SkyMap]:
        """The filled map of each field. They must be of one kind, and on the same ranks."""
        filled: list[SkyMap] = []
        waiting: list[SkyMap] = []
        for field in fields:
            sky = field.sky
            if self._latest is None or not have_same_gaps(sky, self._latest):
                filled += self._fill(waiting)
                waiting = []
                self._filler = field.filler("smooth", self._band_limit, threads=self._threads)
                self._latest = sky
            waiting.append(sky)
        return filled + self._fill(waiting)

    def _fill(self, skies: list[SkyMap]) -> list[SkyMap]:
        return self._filler.many(skies) if skies else []


def have_same_gaps(first: SkyMap, second: SkyMap) -> bool:
    if first.grid != second.grid or first.spin != second.spin:
        return False
    if first.observed is None or second.observed is None:
        return first.observed is second.observed
    differ = not np.array_equal(first.observed, second.observed)
    return not Ranks(first.comm).max(int(differ))
