"""The three kinds of plain array that hold a signal: a_lm, a map, or wavelet coefficients.

Each kind converts a batch of signals to and from a_lm, and has the transposes of both conversions.
Those are for the plain sum of products of real and imaginary parts, which is what JAX and PyTorch
use. The library's adjoints count each m > 0 twice, as it also stands for -m, so a transpose scales
those orders by 2 or 1/2.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from s2dw_mpi.core.map_plan import MapPlan
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.sphere.alm_layout import alm_size
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.sphere.full_layout import from_full, to_full
from s2dw_mpi.sphere.skymap import UNSEEN

from .coefficients import Coefficients
from .map_transform import MapTransform
from .transform import Transform

Shape = tuple[int, ...]
Arrays = list[np.ndarray]

# A batch's coefficients are copied to or from the framework's arrays. With 60 MB of them, the fresh
# memory for those copies cost more than the batch gained.
BATCH_BYTES = 24 * 2**20


@dataclass(frozen=True)
class Form:
    """The shape and type of one of a signal's arrays, without the axes of a batch."""

    shape: Shape
    is_complex: bool

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(complex if self.is_complex else float)


@dataclass(frozen=True)
class ArrayKind(ABC):
    """One way to hold signals that have a transform's band limit."""

    transform: Transform
    parts: int  # 1 for a real signal, or 2 for a complex one
    spin: int

    @property
    def band_limit(self) -> int:
        return self.transform.wavelets.band_limit

    @abstractmethod
    def forms(self) -> list[Form]:
        """Describes each array of one signal."""

    @abstractmethod
    def to_alms(self, signals: list[Arrays], *, transposed: bool) -> list[DistributedAlm]:
        """Converts to a_lm. With `transposed`, applies the transpose of `from_alms` instead."""

    @abstractmethod
    def from_alms(self, alms: list[DistributedAlm], *, transposed: bool) -> list[Arrays]:
        """Converts from a_lm. With `transposed`, applies the transpose of `to_alms` instead."""

    def batches(self, count: int) -> Iterator[range]:
        """Cuts so many signals into batches that can be converted in the memory that there is."""
        yield range(count)

    def is_valid(self, array: np.ndarray) -> bool:
        """Whether one of a signal's arrays can be transformed."""
        return _is_finite_above(array, -math.inf)

    def _alm_form(self, band_limit: int) -> Form:
        """In healpy's order, a real signal has one axis and a complex signal has two rows."""
        size = alm_size(band_limit)
        shape = (size,) if self.parts == 1 else (self.parts, size)
        return Form(shape, is_complex=True)


@dataclass(frozen=True)
class AlmArray(ArrayKind):
    """a_lm in healpy's order, or with `every_m`, which needs no scaling in a transpose."""

    every_m: bool = False

    def forms(self) -> list[Form]:
        if self.every_m:
            return [Form((self.band_limit**2,), is_complex=True)]
        return [self._alm_form(self.band_limit)]

    def to_alms(self, signals: list[Arrays], *, transposed: bool) -> list[DistributedAlm]:
        return [self._to_alm(arrays, transposed=transposed) for arrays in signals]

    def from_alms(self, alms: list[DistributedAlm], *, transposed: bool) -> list[Arrays]:
        return [self._from_alm(alm, transposed=transposed) for alm in alms]

    def _to_alm(self, arrays: Arrays, *, transposed: bool) -> DistributedAlm:
        if self.every_m:
            rows = from_full(arrays[0].astype(complex), self.spin)
        else:
            rows = incoming_alm(arrays[0], transposed=transposed)
        return DistributedAlm.from_array(rows, spin=self.spin)

    def _from_alm(self, alm: DistributedAlm, *, transposed: bool) -> Arrays:
        if self.every_m:
            return [to_full(alm.values, self.spin)]
        return [outgoing_alm(alm.values, transposed=transposed)]


@dataclass(frozen=True)
class MapArray(ArrayKind):
    """A map's samples, whose a_lm are their least-squares fit."""

    grid: Grid

    @property
    def plan(self) -> MapTransform:
        return _map_transform(self.grid, self.band_limit, self.transform.threads)

    def forms(self) -> list[Form]:
        return [Form(self.grid.shape, is_complex=self.parts == 2)]

    def batches(self, count: int) -> Iterator[range]:
        return self._sampling.batches(count)

    def is_valid(self, array: np.ndarray) -> bool:
        return _is_finite_above(array, UNSEEN / 2)

    def to_alms(self, signals: list[Arrays], *, transposed: bool) -> list[DistributedAlm]:
        maps = [np.array(arrays[0], self.forms()[0].dtype, order="C") for arrays in signals]
        if transposed:
            alms = self._sampling.adjoint_many(maps)
        else:
            alms = [solution.alm for solution in self._fitting.fit_many(maps)]
        return [alm.resized(self.band_limit) for alm in alms]

    def from_alms(self, alms: list[DistributedAlm], *, transposed: bool) -> list[Arrays]:
        if not transposed:
            return [[sky.values] for sky in self.plan.map_of_many(alms)]
        fitting = self._fitting
        maps = fitting.fit_adjoint_many([alm.resized(fitting.band_limit) for alm in alms])
        return [[values] for values in maps]

    @property
    def _sampling(self) -> MapPlan:
        return self.plan._sampling(self.parts, self.spin)

    @property
    def _fitting(self) -> MapPlan:
        return self.plan._fitting(self.parts, self.spin)


@dataclass(frozen=True)
class CoefficientArrays(ArrayKind):
    """Wavelet coefficients: an array for each depth, and last the a_lm of the scaling part."""

    @property
    def description(self) -> Description:
        return replace(self.transform._base, parts=self.parts, spin=self.spin, metadata={})

    def forms(self) -> list[Form]:
        description = self.description
        wavelets = description.wavelets
        is_complex = description.dtype == complex
        depths = [Form(description.shape(depth), is_complex) for depth in wavelets.depths]
        return [*depths, self._alm_form(len(wavelets.scaling))]

    def batches(self, count: int) -> Iterator[range]:
        kind = self.description
        signal_bytes = sum(map(kind.depth_bytes, kind.wavelets.depths))
        largest = max(1, BATCH_BYTES // signal_bytes)
        for first in range(0, count, largest):
            yield range(first, min(first + largest, count))

    def to_alms(self, signals: list[Arrays], *, transposed: bool) -> list[DistributedAlm]:
        transform = self.transform
        sets = [self._coefficients(arrays, transposed=transposed) for arrays in signals]
        return transform._backward(sets, transform._progress, adjoint=transposed, overwrite=True)

    def from_alms(self, alms: list[DistributedAlm], *, transposed: bool) -> list[Arrays]:
        transform = self.transform
        if not transposed:
            sets = transform.analysis_many(alms)
        elif self.description.grid_name == "healpix":  # The public method says why it cannot.
            sets = [transform.synthesis_adjoint(alm) for alm in alms]
        else:
            alms = transform._alms(alms, self.spin, shared=True)
            kinds = [transform._describe(alm) for alm in alms]
            sets = transform._forward(alms, kinds, transform._progress, adjoint=True)
        return [
            [*coefficients, outgoing_alm(coefficients.scaling, transposed=transposed)]
            for coefficients in sets
        ]

    def _coefficients(self, arrays: Arrays, *, transposed: bool) -> Coefficients:
        description = self.description
        # These are copies, so the transform may overwrite them.
        depths = {
            depth: np.array(array, description.dtype, order="C")
            for depth, array in zip(description.wavelets.depths, arrays[:-1], strict=True)
        }
        scaling = np.atleast_2d(incoming_alm(arrays[-1], transposed=transposed))
        return Coefficients(description, self.transform._team, depths, scaling)


# A loss may analyse maps on one grid and synthesise them on another, at every step.
@lru_cache(maxsize=2)
def _map_transform(grid: Grid, band_limit: int, threads: int) -> MapTransform:
    return MapTransform(grid, band_limit, threads=threads)


def _is_finite_above(array: np.ndarray, floor: float) -> bool:
    parts = (array.real, array.imag) if np.iscomplexobj(array) else (array,)
    return all(floor < part.min() and part.max() < math.inf for part in parts)


def incoming_alm(rows: np.ndarray, *, transposed: bool) -> np.ndarray:
    return _scale_positive_orders(rows, 0.5 if transposed else 1)


def outgoing_alm(rows: np.ndarray, *, transposed: bool) -> np.ndarray:
    return _scale_positive_orders(rows, 2 if transposed else 1)


def _scale_positive_orders(rows: np.ndarray, factor: float) -> np.ndarray:
    """A copy of a_lm whose m > 0 are multiplied by a factor, and whose m = 0 are made real."""
    band_limit = math.isqrt(2 * rows.shape[-1])  # of B (B + 1) / 2 values, the first B have m = 0
    scaled = np.multiply(rows, factor, dtype=complex)
    scaled[..., :band_limit] = rows[..., :band_limit].real
    return scaled
