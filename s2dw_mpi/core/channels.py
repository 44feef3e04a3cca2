"""Takes a filter bank apart into the real filters that the kernels sum.

For a real signal and a real h(l), the sum over l and m of f_lm h(l) d^l_mn(theta) e^(im phi) is
A + iB, and with -n in place of n it is (-1)^n (A - iB). A and B are real *fields* on the sphere
(for n = 0, B vanishes). Any depth, at any orientation, is a linear mix of such fields.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from s2dw_mpi.wavelets import FilterBank


@dataclass(frozen=True, eq=False)
class Channel:
    """A real filter h(l), the depth's kernel times `profile`, whose last value repeats.

    `plus` h(l) is a term of conj(psi_ln), and `minus` h(l) one of (-1)^n conj(psi_l,-n).
    """

    order: int
    profile: np.ndarray
    plus: complex
    minus: complex


@dataclass(frozen=True, eq=False)
class DepthChannels:
    """Depths with one split share their `Channel`s. All vanish below l = `start`."""

    channels: list[Channel]
    start: int
    chi: np.ndarray

    @property
    def order(self) -> int:
        """The highest."""
        return max(channel.order for channel in self.channels)

    @cached_property
    def fields(self) -> list[tuple[Channel, int]]:
        """Each field's channel, and the parity of l + k in its sum: 0 for A and 1 for B."""
        return [(c, parity) for c in self.channels for parity in range(1 + (c.order > 0))]

    def mixing(self, factors: tuple[complex, ...], real: bool) -> np.ndarray:
        """The real matrix from (signal part, field) to (orientation, real or imaginary part)."""
        columns = [factor * column for factor in factors for column in self._responses()]
        matrix = np.array(columns).T
        parts = [matrix.real] if real else [matrix.real, matrix.imag]
        return np.stack(parts, axis=1).reshape(-1, matrix.shape[1])

    def _responses(self) -> Iterator[np.ndarray]:
        """What each field adds to each orientation."""
        for channel in self.channels:
            turn = np.exp(1j * channel.order * self.chi)
            ahead, back = channel.plus * turn, channel.minus * turn.conj()
            yield from (ahead + back, 1j * (ahead - back))[: 1 + (channel.order > 0)]


def channels_of(bank: FilterBank) -> dict[int, DepthChannels]:
    of_split = [_channels(split) for split in bank.split]
    result = {}
    for index, depth in enumerate(bank.depths):
        limit = bank.band_limits[index]
        support = np.flatnonzero(bank.kernels[index, :limit])
        channels = [c for c in of_split[index % len(of_split)] if len(support) and c.order < limit]
        start = max(int(support[0]), channels[0].order) if channels else 0
        result[depth] = DepthChannels(channels, start, bank.chi)
    return result


def _channels(split: np.ndarray) -> list[Channel]:
    """The distinct real functions of l in a split. The paper's has one for each order."""
    centre, channels = split.shape[1] // 2, []
    for order in range(centre + 1):
        sides = [split[:, centre + order].conj(), (-1) ** order * split[:, centre - order].conj()]
        found: list[tuple[np.ndarray, list[complex]]] = []
        for side, values in enumerate(sides[: 1 + (order > 0)]):
            for unit, part in ((1, values.real), (1j, values.imag)):
                if not part.any():
                    continue
                sign = np.sign(part[np.flatnonzero(part)[0]])
                twin = next((f for f in found if np.array_equal(f[0], sign * part)), None)
                if twin is None:
                    found.append(twin := (sign * part, [0j, 0j]))
                twin[1][side] += sign * unit
        channels += [Channel(order, profile, *terms) for profile, terms in found]
    return channels
