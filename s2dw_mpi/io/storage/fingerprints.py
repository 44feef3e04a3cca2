"""Fingerprints: a few sums that tell one signal from another, and are compared within rounding.

The first number of a fingerprint is the signal's norm, which sets the tolerance.
"""

import numpy as np

from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.values import largest_magnitude

# The fits of one map on different numbers of ranks agree to this share of their norm.
SAME_SIGNAL = 1e-12


def fingerprint(alm: DistributedAlm) -> list[float]:
    """Returns the norm of a signal, and then its sums with two fixed and erratic sets of phases.

    Unlike a checksum it is blind to rounding, so a map has the same one on any number of ranks,
    and so have the a_lm that were fitted to it. Journals store it, so it must not change.
    """
    scale = largest_magnitude(alm._team, alm.values) or 1.0  # The squares then cannot overflow.
    # Irrational multiples of squares are spread evenly around the circle, and never repeat.
    squares = np.arange(1.0, alm.band_limit + 1) ** 2
    turns = np.sqrt([[2], [3], [5], [7]]) * squares % 1
    phases_of_l, phases_of_m = np.split(np.exp(2j * np.pi * turns), 2)
    sums = np.zeros((alm.parts, 2), complex)
    power = 0.0
    for m, run in alm._runs():
        values = alm._rows[:, run]
        if m == 0:
            values = values.real
        values = values / scale
        sums += np.einsum("pl,kl->pk", values, phases_of_l[:, m:]) * phases_of_m[:, m]
        power += np.vdot(values, values).real
    totals = alm._team.sum(np.append(power, sums.view(float)))
    totals[0] = np.sqrt(totals[0])
    return (scale * totals).tolist()


def same_fingerprint(a: list[float], b: list[float]) -> bool:
    """Returns whether two fingerprints are those of one signal, up to rounding."""
    if len(a) != len(b):
        return False
    norm = a[0]
    return np.allclose(a, b, rtol=0, atol=SAME_SIGNAL * norm)
