"""Which wavelet coefficients are far enough from a mask to be counted."""

from collections.abc import Hashable

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import PathLike, checksum_of
from s2dw_mpi.observed import open_mask
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import SkyMap, require_one_frame
from s2dw_mpi.transform import Coefficients, CoefficientStream

AnyCoefficients = Coefficients | CoefficientStream
Clear = dict[int, np.ndarray]  # for each depth, True at the samples to count; empty for all of them


class ClearSamples:
    """Finds the samples that a mask keeps, and remembers them for a next signal with that mask.

    Args:
        threshold: How far a sky mask is widened; see `wavelet_mask`.
        leakage: Likewise.
        threads: Threads on each rank.
    """

    def __init__(
        self, threshold: float | None = None, leakage: float | None = None, threads: int = 1
    ) -> None:
        self._rule = {"threshold": threshold, "leakage": leakage}
        self._threads = threads
        self._last_key: Hashable = None
        self._last_clear: Clear = {}

    @property
    def has_rule(self) -> bool:
        """Whether a rule for widening a sky mask was asked for."""
        return any(value is not None for value in self._rule.values())

    def of(self, mask: SkyMap | PathLike | None, like: AnyCoefficients) -> Clear:
        """For a sky mask or the file of a wavelet mask, and the grids of some coefficients."""
        if mask is None:
            return {}
        grids = tuple(map(like.grid, like.depths))
        key = (identity_of(mask), like.metadata.get("frame"), like.wavelets, grids)
        if key != self._last_key:
            self._last_key = None
            self._last_clear = {}  # so that two are never in memory
            stream = open_mask(mask, like, threads=self._threads, **self._rule)
            self._last_clear = kept_by(stream, like)
            self._last_key = key
        return self._last_clear

    def warn_of_unused_rule(self, ranks: Ranks) -> None:
        for name, value in self._rule.items():
            if value is not None:
                ranks.warn(f"`{name}` is unused: there are no gaps for it to widen")


def kept_by(wavelet_mask: AnyCoefficients, like: AnyCoefficients) -> Clear:
    """The samples that a wavelet mask keeps. It must have the grids of the data."""
    if wavelet_mask.wavelets != like.wavelets or any(
        wavelet_mask.grid(depth) != like.grid(depth) for depth in like.depths
    ):
        raise S2dwError(
            f"the mask is for {wavelet_mask!r}, and the data are {like!r}; make the mask with the "
            "same options"
        )
    require_one_frame(like, wavelet_mask)
    return {depth: values.real > 0.5 for depth, values in wavelet_mask.items()}


def has_rejected_samples(coefficients: AnyCoefficients) -> bool:
    """Whether a wavelet mask has been applied. The coarsest depth is the cheapest to ask."""
    return coefficients.kept(coefficients.depths[-1]) is not None


def identity_of(mask: SkyMap | PathLike | None) -> Hashable:
    """It is the same on every rank, so that they agree on whether the mask is new."""
    return checksum_of(mask) if isinstance(mask, SkyMap) else str(mask)
