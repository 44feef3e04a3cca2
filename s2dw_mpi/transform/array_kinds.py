"""The three kinds of plain array that hold a signal: a_lm, a map, or wavelet coefficients.

Each kind converts to and from a `DistributedAlm`, and has the transposes of both conversions.
Those are for the plain sum of products of real and imaginary parts, which is what JAX and PyTorch
use. The library's adjoints count each m > 0 twice, as it also stands for -m, so a transpose scales
those orders by 2 or 1/2.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.sphere.alm_layout import alm_size
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.sphere.full_layout import from_full, to_full

from .coefficients import Coefficients
from .map_transform import MapTransform
from .transform import Transform

Shape = tuple[int, ...]
Arrays = list[np.ndarray]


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
    def to_alm(self, arrays: Arrays, *, transposed: bool) -> DistributedAlm:
        """Converts to a_lm. With `transposed`, applies the transpose of `from_alm` instead."""

    @abstractmethod
    def from_alm(self, alm: DistributedAlm, *, transposed: bool) -> Arrays:
        """Converts from a_lm. With `transposed`, applies the transpose of `to_alm` instead."""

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

    def to_alm(self, arrays: Arrays, *, transposed: bool) -> DistributedAlm:
        if self.every_m:
            rows = from_full(arrays[0].astype(complex), self.spin)
        else:
            rows = _incoming_alm(arrays[0], transposed=transposed)
        return DistributedAlm.from_array(rows, spin=self.spin)

    def from_alm(self, alm: DistributedAlm, *, transposed: bool) -> Arrays:
        if self.every_m:
            return [to_full(alm.values, self.spin)]
        return [_outgoing_alm(alm.values, transposed=transposed)]


@dataclass(frozen=True)
class MapArray(ArrayKind):
    """A map's samples, whose a_lm are their least-squares fit."""

    grid: Grid

    @property
    def plan(self) -> MapTransform:
        return _map_transform(self.grid, self.band_limit, self.transform.threads)

    def forms(self) -> list[Form]:
        return [Form(self.grid.shape, is_complex=self.parts == 2)]

    def to_alm(self, arrays: Arrays, *, transposed: bool) -> DistributedAlm:
        values = np.array(arrays[0], self.forms()[0].dtype)
        sky = SkyMap(self.grid, spin=self.spin).with_values(values)
        if transposed:
            return self.plan.adjoint(sky)
        solution = self.plan._fitting_map(sky).fit(sky.values)
        return solution.alm.resized(self.band_limit)

    def from_alm(self, alm: DistributedAlm, *, transposed: bool) -> Arrays:
        if not transposed:
            return [self.plan.map_of(alm).values]
        fitting = self.plan._fitting(self.parts, self.spin)
        return [fitting.fit_adjoint(alm.resized(fitting.band_limit))]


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

    def to_alm(self, arrays: Arrays, *, transposed: bool) -> DistributedAlm:
        description = self.description
        transform = self.transform
        # These are copies, so the transform may overwrite them.
        depths = {
            depth: np.array(array, description.dtype, order="C")
            for depth, array in zip(description.wavelets.depths, arrays[:-1], strict=True)
        }
        scaling = np.atleast_2d(_incoming_alm(arrays[-1], transposed=transposed))
        coefficients = Coefficients(description, transform._team, depths, scaling)
        signals = transform._backward(
            [coefficients], adjoint=transposed, overwrite=True, progress=transform._progress
        )
        return signals[0]

    def from_alm(self, alm: DistributedAlm, *, transposed: bool) -> Arrays:
        if transposed:
            coefficients = self.transform.synthesis_adjoint(alm)
        else:
            coefficients = self.transform.analysis(alm)
        return [*coefficients, _outgoing_alm(coefficients.scaling, transposed=transposed)]


# A loss may analyse maps on one grid and synthesise them on another, at every step.
@lru_cache(maxsize=2)
def _map_transform(grid: Grid, band_limit: int, threads: int) -> MapTransform:
    return MapTransform(grid, band_limit, threads=threads)


def _incoming_alm(rows: np.ndarray, *, transposed: bool) -> np.ndarray:
    return _scale_positive_orders(rows, 0.5 if transposed else 1)


def _outgoing_alm(rows: np.ndarray, *, transposed: bool) -> np.ndarray:
    return _scale_positive_orders(rows, 2 if transposed else 1)


def _scale_positive_orders(rows: np.ndarray, factor: float) -> np.ndarray:
    """A copy of a_lm whose m > 0 are multiplied by a factor, and whose m = 0 are made real."""
    band_limit = math.isqrt(2 * rows.shape[-1])  # of B (B + 1) / 2 values, the first B have m = 0
    scaled = np.multiply(rows, factor, dtype=complex)
    scaled[..., :band_limit] = rows[..., :band_limit].real
    return scaled
