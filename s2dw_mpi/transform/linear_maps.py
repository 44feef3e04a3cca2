"""The transforms as linear maps between lists of plain arrays, for automatic differentiation.

Every linear map goes from one kind of array, through a_lm, to another.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.errors import S2dwError, require_integer
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.sphere.alm_layout import alm_size
from s2dw_mpi.sphere.skymap import healpix_grid_of

from .array_kinds import AlmArray, ArrayKind, Arrays, CoefficientArrays, Form, MapArray, Shape
from .operations import ONE_CALL, Operation
from .transform import Transform


@dataclass(frozen=True)
class LinearMap(Operation):
    """A transform, or its transpose. It computes in double precision."""

    source: ArrayKind
    target: ArrayKind
    transposed: bool = False

    @property
    def transpose(self) -> "LinearMap":
        return LinearMap(self.target, self.source, transposed=not self.transposed)

    def argument_forms(self) -> list[Form]:
        return self.source.forms()

    def result_forms(self) -> list[Form]:
        return self.target.forms()

    def __call__(self, arrays: Arrays) -> Arrays:
        batch = self.batch_of([array.shape for array in arrays])
        if not batch and self._is_valid_signal(arrays):  # A lone signal's results need no copy.
            with ONE_CALL:
                return self._apply([arrays])[0]

        results = [np.empty(batch + form.shape, form.dtype) for form in self.target.forms()]
        valid = []
        for index in np.ndindex(batch):
            if self._is_valid_signal(_signal_at(arrays, index)):
                valid.append(index)
            else:  # Compiled code cannot pass on an error, so these give NaN, as JAX's own do.
                for result in results:
                    result[index] = np.nan
        with ONE_CALL:
            for indices in self._batches(valid):
                self._apply_into(results, arrays, indices)
        return results

    def _batches(self, indices: list[Shape]) -> Iterator[list[Shape]]:
        """Cuts the signals' indices into batches that suit both the source and the target."""
        if not indices:
            return
        for group in self.source.batches(len(indices)):
            for batch in self.target.batches(len(group)):
                yield [indices[group[member]] for member in batch]

    def _apply_into(self, results: Arrays, arrays: Arrays, indices: list[Shape]) -> None:
        outputs = self._apply([_signal_at(arrays, index) for index in indices])
        for index, output in zip(indices, outputs, strict=True):
            for result, values in zip(results, output, strict=True):
                result[index] = values

    def _apply(self, signals: list[Arrays]) -> list[Arrays]:
        alms = self.source.to_alms(signals, transposed=self.transposed)
        return self.target.from_alms(alms, transposed=self.transposed)

    def _is_valid_signal(self, arrays: Arrays) -> bool:
        return all(map(self.source.is_valid, arrays))


def analysis_of(transform: Transform, shape: Shape, spin: int, parts: int | None) -> LinearMap:
    """The analysis of a_lm that come in an array of this shape."""
    spin = _check_plan_and_spin(transform, spin)
    band_limit = transform.wavelets.band_limit
    every_m = tuple(shape[-1:]) == (band_limit**2,)
    has_two_rows = tuple(shape[-2:]) == (2, alm_size(band_limit))
    if parts is None and has_two_rows and not spin:
        transform._team.warn(
            "two rows of a_lm are taken as one complex signal; pass `parts=2`, or `parts=1` for a "
            "batch of two real ones"
        )
    if every_m:
        is_complex = True
    elif parts is None:
        is_complex = has_two_rows
    else:
        is_complex = require_integer("`parts`", parts, 1, 2) == 2
    parts = _count_parts(spin, is_complex=is_complex)
    source = AlmArray(transform, parts, spin, every_m=every_m)
    return LinearMap(source, CoefficientArrays(transform, parts, spin))


def map_analysis_of(
    transform: Transform, shape: Shape, grid: Grid | str | None, spin: int, *, is_complex: bool
) -> LinearMap:
    """The analysis of maps that come in an array of this shape."""
    spin = _check_plan_and_spin(transform, spin)
    if spin and not is_complex:
        raise S2dwError(f"a map of spin {spin} must be complex: Q + 1j * U")
    parts = _count_parts(spin, is_complex=is_complex)
    source = maps_of(transform, shape, grid, parts, spin)
    return LinearMap(source, CoefficientArrays(transform, parts, spin))


def maps_of(
    transform: Transform, shape: Shape, grid: Grid | str | None, parts: int = 1, spin: int = 0
) -> MapArray:
    """Describes the maps that come in an array of this shape."""
    source = MapArray(transform, parts, spin, _grid_of(shape, grid))
    if grid is None and _looks_like_rectangular_map(shape):
        transform._team.warn(
            f"an array of shape {tuple(shape)} is taken as a batch of HEALPix maps; pass "
            "`grid='healpix'` if it is one, and otherwise the `grid` of its (theta, phi)"
        )
    source.plan._warn_of_high_degrees(SkyMap(source.grid))
    return source


def synthesis_of(transform: Transform, shapes: Sequence[Shape], spin: int) -> LinearMap:
    """The synthesis of a_lm. The `shapes` are those of the depths, and then the scaling part's."""
    spin = _check_plan_and_spin(transform, spin)
    first_grid = transform.grid(transform.wavelets.depths[0])
    axes_of_a_depth = 1 + len(first_grid.shape)  # the first is for the orientations
    batch_axes = len(shapes[0]) - axes_of_a_depth
    scaling_has_rows = len(shapes[-1]) - batch_axes == 2
    parts = _count_parts(spin, is_complex=scaling_has_rows)
    return LinearMap(CoefficientArrays(transform, parts, spin), AlmArray(transform, parts, spin))


def map_synthesis_of(
    transform: Transform,
    shapes: Sequence[Shape],
    spin: int,
    grid: Grid | str | None,
    nside: int | None,
) -> LinearMap:
    """The synthesis of a map, from arrays as for `synthesis_of`."""
    source = synthesis_of(transform, shapes, spin).source
    map_grid = Grid.for_signal({}, source.band_limit, grid, nside)
    return LinearMap(source, MapArray(transform, source.parts, source.spin, map_grid))


def _signal_at(arrays: Arrays, index: Shape) -> Arrays:
    return [array[index] for array in arrays]


def _check_plan_and_spin(transform: Transform, spin: int) -> int:
    """Refuses what cannot be differentiated, and returns the spin as an `int`."""
    if not isinstance(transform, Transform):
        raise S2dwError(
            f"the first argument is of type {type(transform).__name__}; expected a plan, such as "
            "Transform(wavelets)"
        )
    if transform.comm is not None:
        raise S2dwError(
            "gradients need a Transform without a communicator: they run in one process"
        )
    highest_degree = transform.wavelets.band_limit - 1
    return require_integer("`spin`", spin, -highest_degree, highest_degree)


def _count_parts(spin: int, *, is_complex: bool) -> int:
    return 2 if is_complex or spin else 1


def _looks_like_rectangular_map(shape: Shape) -> bool:
    """Climate models have grids such as 96 x 192, and 192 is also HEALPix's size at nside 4."""
    if len(shape) < 2:
        return False
    rings = int(shape[-2])
    longitudes = int(shape[-1])
    return longitudes >= 192 and longitudes / 2 <= rings <= 3 * longitudes / 4 + 1


def _grid_of(shape: Shape, grid: Grid | str | None) -> Grid:
    """The grid of a map. A name gets its size from the array's last axes.

    While PyTorch compiles, a size may be a symbol, which `int` fixes.
    """
    if grid in (None, "healpix"):
        grid = healpix_grid_of(int(shape[-1])) if shape else None
    elif isinstance(grid, str) and len(shape) >= 2:
        grid = Grid(grid, rings=int(shape[-2]), longitudes=int(shape[-1]))
    if not isinstance(grid, Grid):
        raise S2dwError(
            f"the map has shape {tuple(shape)}; expected 12 nside^2 pixels, or (theta, phi) with "
            "its `grid`"
        )
    return grid
