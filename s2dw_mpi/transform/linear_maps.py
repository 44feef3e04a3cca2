"""The transforms as linear maps between lists of plain arrays, for automatic differentiation.

Every map goes from one kind of array, through a_lm, to another. Transposes are for the plain sum
of products of real and imaginary parts, and so allow for each m > 0 of the a_lm counting twice.
"""

import math
import threading
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError, require_integer
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.sphere.alm import alm_size
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.sphere.full_layout import from_full, to_full
from s2dw_mpi.sphere.skymap import UNSEEN, healpix_grid_of

from .coefficients import Coefficients
from .maps import MapTransform
from .transform import Transform

Shape = tuple[int, ...]
Form = tuple[Shape, bool]  # of one array: its shape, and whether it is complex
Arrays = list[np.ndarray]
_ONE_CALL = threading.Lock()  # a plan serves one call at a time, and JAX calls from any thread


def _counted(rows: np.ndarray, factor: float) -> np.ndarray:
    """A copy of a_lm whose m = 0 are real, and whose other m are multiplied by a factor."""
    axial, result = math.isqrt(2 * rows.shape[-1]), np.multiply(rows, factor, dtype=complex)
    result[..., :axial] = rows[..., :axial].real
    return result


@dataclass(frozen=True)
class _End:
    """A kind of array. With `transposed`, each method is the transpose of the other."""

    transform: Transform
    parts: int
    spin: int

    @property
    def size(self) -> int:
        return self.transform.wavelets.band_limit

    def forms(self) -> list[Form]:
        raise NotImplementedError

    def to_alm(self, arrays: Arrays, transposed: bool) -> DistributedAlm:
        raise NotImplementedError

    def from_alm(self, alm: DistributedAlm, transposed: bool) -> Arrays:
        raise NotImplementedError


@dataclass(frozen=True)
class _Alm(_End):
    every_m: bool = False

    def forms(self) -> list[Form]:
        shape = (self.parts, alm_size(self.size))[self.parts == 1 :]
        return [((self.size**2,) if self.every_m else shape, True)]

    def to_alm(self, arrays: Arrays, transposed: bool) -> DistributedAlm:
        rows = (
            from_full(arrays[0].astype(complex), self.spin)
            if self.every_m
            else _counted(arrays[0], 0.5 if transposed else 1)
        )
        return DistributedAlm.from_array(rows, spin=self.spin)

    def from_alm(self, alm: DistributedAlm, transposed: bool) -> Arrays:
        return [
            to_full(alm.values, self.spin)
            if self.every_m
            else _counted(alm.values, 2 if transposed else 1)
        ]


@lru_cache(maxsize=2)
def _map_transform(grid: Grid, band_limit: int, threads: int) -> MapTransform:
    return MapTransform(grid, band_limit, None, threads)


@dataclass(frozen=True)
class _Map(_End):
    grid: Grid

    def forms(self) -> list[Form]:
        return [(self.grid.shape, self.parts == 2)]

    def to_alm(self, arrays: Arrays, transposed: bool) -> DistributedAlm:
        plan = _map_transform(self.grid, self.size, self.transform.threads)
        sky = SkyMap(self.grid, spin=self.spin).with_values(
            np.array(arrays[0], complex if self.parts == 2 else float)
        )
        return (
            plan.adjoint(sky)
            if transposed
            else plan._fitting_map(sky).fit(sky.values).alm.resized(self.size)
        )

    def from_alm(self, alm: DistributedAlm, transposed: bool) -> Arrays:
        plan = _map_transform(self.grid, self.size, self.transform.threads)
        if not transposed:
            return [plan.map_of(alm).values]
        fit = plan._fitting(self.parts, self.spin)
        return [fit.fit_adjoint(alm.resized(fit.band_limit))]


@dataclass(frozen=True)
class _Depths(_End):
    @property
    def kind(self) -> Description:
        return replace(self.transform._base, parts=self.parts, spin=self.spin, metadata={})

    def forms(self) -> list[Form]:
        kind = self.kind
        depths = [(kind.shape(j), kind.dtype == complex) for j in kind.wavelets.depths]
        return [*depths, (kind.scaling_shape[self.parts == 1 :], True)]

    def to_alm(self, arrays: Arrays, transposed: bool) -> DistributedAlm:
        kind, transform = self.kind, self.transform
        depths = {
            j: np.array(a, kind.dtype, order="C")
            for j, a in zip(kind.wavelets.depths, arrays[:-1], strict=True)
        }
        scaling = np.atleast_2d(_counted(arrays[-1], 0.5 if transposed else 1))
        given = Coefficients(kind, transform._team, depths, scaling)
        return transform._backward([given], transposed, True, transform._progress)[0]

    def from_alm(self, alm: DistributedAlm, transposed: bool) -> Arrays:
        found = (
            self.transform.synthesis_adjoint(alm) if transposed else self.transform.analysis(alm)
        )
        return [*found, _counted(found.scaling, 2 if transposed else 1)]


@dataclass(frozen=True)
class LinearMap:
    source: _End
    target: _End
    transposed: bool = False

    @property
    def transpose(self) -> "LinearMap":
        return LinearMap(self.target, self.source, not self.transposed)

    def batch_of(self, shapes: list[Shape]) -> Shape:
        """The axes that come before those of one signal, which every array must share."""
        wanted = [shape for shape, _ in self.source.forms()]
        batch = tuple(shapes[0][: max(len(shapes[0]) - len(wanted[0]), 0)])
        if list(map(tuple, shapes)) != [batch + shape for shape in wanted]:
            raise S2dwError(
                f"the arrays have shapes {list(map(tuple, shapes))}; expected {wanted}, after "
                "any axes of a batch"
            )
        return batch

    def __call__(self, arrays: Arrays) -> Arrays:
        """It computes in double precision. A signal with NaN, infinity or UNSEEN gives NaN."""
        batch = self.batch_of([array.shape for array in arrays])
        if not batch:
            return self._one(arrays)
        results = [
            np.empty(batch + shape, complex if c else float) for shape, c in self.target.forms()
        ]
        for index in np.ndindex(batch):
            for result, values in zip(results, self._one([a[index] for a in arrays]), strict=True):
                result[index] = values
        return results

    def _one(self, arrays: Arrays) -> Arrays:
        parts = [
            part for a in arrays for part in ((a.real, a.imag) if np.iscomplexobj(a) else (a,))
        ]
        floor = UNSEEN / 2 if isinstance(self.source, _Map) else -math.inf
        if not all(floor < part.min() and part.max() < math.inf for part in parts):
            return [
                np.full(shape, np.nan, complex if c else float) for shape, c in self.target.forms()
            ]
        with _ONE_CALL:
            return self.target.from_alm(
                self.source.to_alm(arrays, self.transposed), self.transposed
            )


def _kind(transform: Transform, is_complex: bool, spin: int) -> tuple[Transform, int, int]:
    if not isinstance(transform, Transform) or transform.comm is not None:
        raise S2dwError(
            "gradients need a Transform without a communicator: they run in one process"
        )
    size = transform.wavelets.band_limit
    return (
        transform,
        1 + bool(is_complex or spin),
        require_integer("spin", spin, 1 - size, size - 1),
    )


def analysis_of(transform: Transform, shape: Shape, spin: int, parts: int | None) -> LinearMap:
    size = _kind(transform, False, spin)[0].wavelets.band_limit
    every_m, paired = tuple(shape[-1:]) == (size**2,), tuple(shape[-2:]) == (2, alm_size(size))
    if parts is None and paired and not spin:
        transform._team.warn(
            "two rows of a_lm are taken as one complex signal; pass parts=2, or parts=1 for a "
            "batch of two real ones"
        )
    kind = _kind(
        transform,
        every_m or (paired if parts is None else require_integer("parts", parts, 1, 2) == 2),
        spin,
    )
    return LinearMap(_Alm(*kind, every_m), _Depths(*kind))


def map_analysis_of(
    transform: Transform, shape: Shape, is_complex: bool, grid: Grid | str | None, spin: int
) -> LinearMap:
    kind = _kind(transform, is_complex, spin)
    if spin and not is_complex:
        raise S2dwError(f"a map of spin {spin} must be complex: Q + 1j * U")
    found: Any = grid
    if grid in (None, "healpix"):
        found = healpix_grid_of(shape[-1]) if shape else None
    elif isinstance(grid, str):
        found = Grid(grid, shape[-2], shape[-1]) if len(shape) > 1 else None
    if not isinstance(found, Grid):
        raise S2dwError(
            f"the map has shape {tuple(shape)}; expected 12 nside^2 pixels, or (theta, phi) with "
            "its grid"
        )
    _map_transform(found, transform.wavelets.band_limit, transform.threads)._warn_of_high_degrees(
        SkyMap(found)
    )
    return LinearMap(_Map(*kind, found), _Depths(*kind))


def synthesis_of(transform: Transform, arrays: list[Any], spin: int) -> LinearMap:
    """The `arrays` are the depths and then the scaling part."""
    _kind(transform, False, spin)
    batch = arrays[0].ndim - 1 - len(transform.grid(transform.wavelets.depths[0]).shape)
    kind = _kind(transform, arrays[-1].ndim - batch == 2, spin)
    return LinearMap(_Depths(*kind), _Alm(*kind))


def map_synthesis_of(
    transform: Transform, arrays: list[Any], spin: int, grid: Grid | str | None, nside: int | None
) -> LinearMap:
    source = synthesis_of(transform, arrays, spin).source
    return LinearMap(
        source, _Map(transform, source.parts, spin, Grid.for_signal({}, source.size, grid, nside))
    )
