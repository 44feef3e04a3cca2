"""What the transform knows of a wavelet family: its harmonic coefficients, as tables."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from s2dw_mpi.errors import S2dwError

from .limits import MAX_BAND_LIMIT as MAX_BAND_LIMIT
from .limits import require_band_limits as require_band_limits
from .split import mirror_image

_TABLES = ("kernels", "split", "scaling", "weights", "chi")


def synthesis_weights(band_limit: int) -> np.ndarray:
    """(2l + 1) / 8 pi^2, which inverts the Wigner transform, as the `weights` of a bank."""
    return (2 * np.arange(band_limit)[None] + 1) / (8 * np.pi**2)


def wigner_norms(band_limit: int) -> np.ndarray:
    """8 pi^2 / (2l + 1), the integral of |D^l_mn|^2 over all rotations."""
    return 8 * np.pi**2 / (2 * np.arange(band_limit) + 1)


@dataclass(frozen=True, eq=False, repr=False)
class FilterBank:
    """A family of wavelets psi^j_ln = K_j(l) S_ln, and what synthesis needs, as tables.

    A *depth* j is one scale of the family. Its *kernel* K_j chooses the degrees l that it responds
    to, and the *split* S shares each degree among the orders n, which gives it a direction.

    Attributes:
        depths: The labels j.
        band_limits: B_j for each depth, in the order of `depths`.
        kernels: K_j(l), shape (depths, B).
        split: S_ln, shape (1 or depths, rows, 2N - 1), for n from 1 - N. Degrees beyond the last
            row repeat it.
        scaling: The share of f_lm that bypasses the filters, up to its own band limit.
        weights: Synthesis uses psi^j_ln times these, shape (1 or depths, B).
        chi: The orientations that are sampled.
        attributes: Text and numbers that describe the family. They are stored with the tables.
    """

    depths: range
    band_limits: tuple[int, ...]
    kernels: np.ndarray
    split: np.ndarray
    scaling: np.ndarray
    weights: np.ndarray
    chi: np.ndarray
    attributes: Mapping[str, Any]

    def __post_init__(self) -> None:
        for name in _TABLES:
            getattr(self, name).flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @classmethod
    def _from_bank(cls, bank: "FilterBank") -> Self:
        """The same tables as an instance of a subclass, without computing them again."""
        twin = object.__new__(cls)
        FilterBank.__init__(twin, *(getattr(bank, field.name) for field in fields(bank)))
        return twin

    @property
    def band_limit(self) -> int:
        """B. Signals hold the degrees l below it."""
        return self.kernels.shape[1]

    @property
    def azimuthal_band_limit(self) -> int:
        """N. The wavelets hold the orders |n| below it."""
        return (self.split.shape[2] + 1) // 2

    @property
    def max_depth(self) -> int:
        """J, the label of the last depth."""
        return self.depths[-1]

    @cached_property
    def is_real(self) -> bool:
        """Whether the filters are real functions, which give a real signal real coefficients."""
        return np.array_equal(self.split, mirror_image(self.split))

    def depth_band_limit(self, depth: int) -> int:
        """Returns B_j. The coefficients of this `depth` hold only the degrees below it.

        Raises:
            S2dwError: If the family has no such depth.
        """
        return self.band_limits[self._index(depth)]

    def kernel(self, depth: int) -> np.ndarray:
        """Returns the kernel K_j(l) of a `depth`, for every l below B.

        Raises:
            S2dwError: If the family has no such depth.
        """
        return self.kernels[self._index(depth)]

    def harmonics(self, depth: int) -> np.ndarray:
        """Returns psi_ln of a `depth`, of shape (B_j, 2N - 1), with n = 0 in the middle column.

        Raises:
            S2dwError: If the family has no such depth.
        """
        degrees = np.arange(self.depth_band_limit(depth))
        split = self._row_of(self.split, depth)
        return self.kernel(depth)[degrees, None] * split.take(degrees, axis=0, mode="clip")

    def _row_of(self, table: np.ndarray, depth: int) -> np.ndarray:
        """A depth's part of `split` or `weights`, which may have one row for all depths."""
        return table[self._index(depth) % len(table)]

    def _index(self, depth: int) -> int:
        if not isinstance(depth, int | np.integer) or depth not in self.depths:
            raise S2dwError(
                f"there is no depth {depth!r}; they run from {self.depths[0]} to {self.max_depth}"
            )
        return int(depth) - self.depths[0]

    def __eq__(self, other: object) -> bool:
        """Equal to within rounding, which differs between the machines that build the tables."""
        if not isinstance(other, FilterBank):
            return NotImplemented
        if self is other:
            return True
        if self.depths != other.depths or self.band_limits != other.band_limits:
            return False
        return all(_are_close(getattr(self, name), getattr(other, name)) for name in _TABLES)

    def __hash__(self) -> int:
        return hash((self.depths, self.band_limits, self.split.shape))

    def __repr__(self) -> str:
        described = {
            "band_limit": self.band_limit,
            "azimuthal_band_limit": self.azimuthal_band_limit,
            "max_depth": self.max_depth,
            **self.attributes,
        }
        arguments = ", ".join(f"{name}={value!r}" for name, value in described.items())
        return f"{type(self).__name__}({arguments})"


def _are_close(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-12, atol=1e-13)
