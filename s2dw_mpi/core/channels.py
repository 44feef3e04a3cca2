"""Takes a filter bank apart into the real filters that the kernels sum.

A *channel* is a real filter h(l) with an order n >= 0. For a real signal, the sum over l and m of

    f_lm h(l) d^l_mn(theta) e^(im phi)

is F0 + i F1, and with -n in place of n it is (-1)^n (F0 - i F1). F0 and F1 are real functions on
the sphere, which are called the channel's *fields*. For n = 0, F1 vanishes. Any depth, at any
orientation, is a linear mix of such fields. So the stages handle only fields, whatever the family.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from s2dw_mpi.wavelets import FilterBank


@dataclass(frozen=True, eq=False)
class Channel:
    """A real filter h(l): the depth's kernel times `profile`, whose last value repeats.

    `plus` h(l) is a term of conj(psi_ln), and `minus` h(l) one of (-1)^n conj(psi_l,-n).
    """

    order: int
    profile: np.ndarray
    plus: complex
    minus: complex


@dataclass(frozen=True, eq=False)
class DepthChannels:
    """The channels of one depth, by ascending order. Depths with one split share the objects.

    Attributes:
        start: All the filters vanish below this l.
        chi: The orientations that are sampled.
    """

    channels: list[Channel]
    start: int
    chi: np.ndarray

    @cached_property
    def order(self) -> int:
        """The highest order n."""
        return self.channels[-1].order

    @cached_property
    def fields(self) -> list[tuple[Channel, int]]:
        """Each field's channel, and the parity of l + k in its sum: 0 for F0 and 1 for F1."""
        fields = []
        for channel in self.channels:
            fields.append((channel, 0))
            if channel.order > 0:
                fields.append((channel, 1))
        return fields

    def mixing(self, factors: tuple[complex, ...], real: bool) -> np.ndarray:
        """The real matrix from (part of the signal, field) to (orientation, part of the result).

        Args:
            factors: The signal is the sum of its real parts times these.
            real: Whether the result is real. If not, it has a real and an imaginary part.
        """
        responses = self._responses()
        matrix = np.array([factor * response for factor in factors for response in responses]).T
        if real:
            return matrix.real
        return np.stack([matrix.real, matrix.imag], axis=1).reshape(-1, matrix.shape[1])

    def _responses(self) -> list[np.ndarray]:
        """What each field adds to each orientation."""
        responses = []
        for channel in self.channels:
            phases = np.exp(1j * channel.order * self.chi)
            of_plus_n = channel.plus * phases
            of_minus_n = channel.minus * phases.conj()
            responses.append(of_plus_n + of_minus_n)
            if channel.order > 0:
                responses.append(1j * (of_plus_n - of_minus_n))
        return responses


def channels_of(bank: FilterBank) -> dict[int, DepthChannels]:
    """The channels of each depth. A depth whose kernel is zero has none."""
    channels_by_split = [_channels_of_split(split) for split in bank.split]
    result = {}
    for index, depth in enumerate(bank.depths):
        band_limit = bank.band_limits[index]
        support = np.flatnonzero(bank.kernels[index, :band_limit])
        candidates = channels_by_split[index % len(channels_by_split)]
        channels = [channel for channel in candidates if channel.order < band_limit]
        if len(support) and channels:
            start = max(int(support[0]), channels[0].order)
            result[depth] = DepthChannels(channels, start, bank.chi)
        else:
            result[depth] = DepthChannels([], 0, bank.chi)
    return result


def _channels_of_split(split: np.ndarray) -> list[Channel]:
    """The channels of a table S_ln. The paper's has at most one for each order."""
    centre = split.shape[1] // 2  # the column of n = 0
    channels = []
    for order in range(centre + 1):
        sides = [split[:, centre + order].conj()]
        if order > 0:
            sides.append((-1) ** order * split[:, centre - order].conj())
        channels += _channels_of_order(order, sides)
    return channels


def _channels_of_order(order: int, sides: list[np.ndarray]) -> list[Channel]:
    """A channel for each distinct real function of l in the columns for +n and -n.

    Their real and imaginary parts are up to four such functions. Those that are equal, or differ
    only in sign, need only one sum between them.
    """
    profiles: dict[bytes, np.ndarray] = {}
    coefficients: dict[bytes, list[complex]] = {}  # `plus` and `minus` of each profile
    for side, values in enumerate(sides):
        for unit, part in ((1, values.real), (1j, values.imag)):
            nonzero = part[part != 0]
            if not len(nonzero):
                continue
            sign = np.sign(nonzero[0])
            profile = sign * part
            key = (profile + 0.0).tobytes()  # adding zero makes -0.0 and 0.0 the same
            profiles.setdefault(key, profile)
            coefficients.setdefault(key, [0j, 0j])[side] += sign * unit
    return [Channel(order, profile, *coefficients[key]) for key, profile in profiles.items()]
