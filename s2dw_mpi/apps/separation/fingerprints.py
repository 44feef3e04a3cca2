"""Fingerprints: a few sums that tell one signal or table from another, within rounding.

A checksum would not do for an ILC's job, since a map that is computed from a_lm is rounded
differently on another number of ranks. The journals in `io/storage/` have fingerprints of the same
form, but those are private, take only a_lm, and are fixed by the files that store them.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, SkyMap

Numbers = SkyMap | DistributedAlm | ArrayLike | None

# The fractional parts of the golden ratio and of sqrt(2), as odd integers of 64 bits. Their
# multiples by the squares are spread evenly over that range, and have no period that a map has.
MULTIPLIERS = (0x9E3779B97F4A7C15, 0x6A09E667F3BCC909)
CHUNK = 2**16  # numbers that are taken at a time, so that the work stays in the cache
# The fingerprints of one signal on different numbers of ranks agree to this share of its norm.
ROUNDING = 1e-12


def fingerprint(numbers: Numbers) -> list[float]:
    """The norm of a signal or a table, and its sums with two fixed and erratic sets of factors.

    Each number's factor depends only on its place in the whole, and not on which rank holds it.
    """
    if isinstance(numbers, SkyMap):
        samples_per_row = math.prod(numbers.values.shape[1:])
        sums = _sums(numbers.values, first_place=numbers.rows.start * samples_per_row)
        sums = Ranks(numbers.comm).sum(sums)
    elif isinstance(numbers, DistributedAlm):
        sums = np.zeros(1 + len(MULTIPLIERS))
        for part, values in enumerate(np.atleast_2d(numbers.values)):
            start_of_part = part * numbers.band_limit**2  # beyond every index of the part before
            sums += _sums(values, first_place=start_of_part + numbers.indices.start)
        sums = Ranks(numbers.comm).sum(sums)
    else:
        table = np.asarray([] if numbers is None else numbers, complex)
        sums = _sums(table, first_place=0)
    return [math.sqrt(sums[0]), *sums[1:].tolist()]


def joint_fingerprint(items: Iterable[Numbers]) -> list[float]:
    """One fingerprint of several signals or tables, in their order."""
    return fingerprint([fingerprint(item) for item in items])


def has_fingerprint(signal: DistributedAlm | SkyMap, expected: list[float]) -> bool:
    """Whether a signal is, within rounding, the one that had the `expected` fingerprint."""
    norm = expected[0]
    return np.allclose(fingerprint(signal), expected, rtol=0, atol=ROUNDING * norm)


def _sums(values: np.ndarray, first_place: int) -> np.ndarray:
    """The sum of the squares, and the sum with each set of factors."""
    reals = np.ascontiguousarray(values).reshape(-1).view(float)
    if np.iscomplexobj(values):
        first_place *= 2
    sums = np.zeros(1 + len(MULTIPLIERS))
    for start in range(0, len(reals), CHUNK):
        chunk = reals[start : start + CHUNK]
        places = np.arange(len(chunk), dtype=np.uint64) + np.uint64(first_place + start + 1)
        sums[0] += (chunk * chunk).sum()
        for index, multiplier in enumerate(MULTIPLIERS, start=1):
            # The product overflows on purpose. Signed, and over 2^63, it lies between -1 and 1.
            factors = (places * places * np.uint64(multiplier)).view(np.int64)
            sums[index] += (chunk * factors).sum() / 2.0**63
    return sums
