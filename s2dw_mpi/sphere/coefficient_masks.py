"""The two masks that wavelet coefficients may carry beside their values."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from .masks import Mask


class KeptSamples:
    """Which samples of each depth a wavelet mask has kept.

    A depth's array is made or read when it is first wanted, which every rank does together. It is
    then held as one bit a sample, so that a stream need not hold any depth to know its mask.
    """

    def __init__(self, make: Callable[[int], np.ndarray]) -> None:
        self._make: Callable[[int], np.ndarray] | None = make
        self._bits: dict[int, np.ndarray] = {}
        self._shapes: dict[int, tuple[int, ...]] = {}

    def of(self, depth: int) -> np.ndarray:
        """A new boolean array, shaped like this rank's part of the depth."""
        if depth not in self._bits:
            assert self._make
            self.remember(depth, self._make(depth))
        shape = self._shapes[depth]
        return np.unpackbits(self._bits[depth], count=math.prod(shape)).view(bool).reshape(shape)

    def remember(self, depth: int, kept: np.ndarray) -> None:
        self._bits[depth] = np.packbits(kept)
        self._shapes[depth] = kept.shape

    def detach(self, depths: Iterable[int]) -> None:
        """Makes every depth's array now, so that their source may change or disappear."""
        for depth in depths:
            self.of(depth)
        self._make = None


@dataclass(frozen=True)
class CoefficientMasks:
    """Neither mask changes what synthesis computes.

    Attributes:
        sky: The gaps of the map that was analysed.
        samples: The samples that a wavelet mask has kept, if one was applied.
    """

    sky: Mask | None = None
    samples: KeptSamples | None = None


NO_MASKS = CoefficientMasks()
