"""The four functions that JAX and PyTorch both get, on either one's arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import Grid

from .linear_maps import LinearMap, analysis_of, map_analysis_of, map_synthesis_of, synthesis_of
from .operations import Apply, is_complex, shapes_of
from .transform import Transform

Array = TypeVar("Array")  # jax.Array or torch.Tensor


@dataclass(frozen=True)
class Differentiable(Generic[Array]):
    """The transforms for one framework.

    Attributes:
        as_array: Converts anything like an array to the framework's own type.
        run: `run(function, arrays, *settings)` returns `function(apply, arrays, *settings)`, with
            the framework's own `Apply`. All planning is inside that function, where a compiler
            can be told not to look.
    """

    as_array: Callable[[Any], Array]
    run: Callable[..., Sequence[Array]]

    def analysis(
        self, transform: Transform, alm: Any, *, spin: int = 0, parts: int | None = None
    ) -> tuple[list[Array], Array]:
        """Computes the wavelet coefficients of a_lm, on the CPU and in one process.

        Args:
            transform: A plan without a communicator.
            alm: In healpy's order, with two rows for a complex signal or for E and B. Or B^2 values
                with every m. Any axes before those are a batch.
            spin: The signal's spin.
            parts: Says whether two rows are a batch of real signals (1) or one complex signal (2).

        Returns:
            A list with the array of each depth, and the scaling part, in the precision of `alm`.

        Raises:
            S2dwError: If the plan has a communicator, or `alm` or `spin` does not fit its B.
        """
        *depths, scaling = self.run(_analyse, [self.as_array(alm)], transform, spin, parts)
        return depths, scaling

    def analysis_map(
        self, transform: Transform, map: Any, grid: Grid | str | None = None, *, spin: int = 0
    ) -> tuple[list[Array], Array]:
        """Computes the wavelet coefficients of a map, as `analysis` does of its a_lm.

        Args:
            transform: A plan without a communicator.
            map: HEALPix pixels in RING order, which are fitted by least squares, or (theta, phi).
                Any axes before those are a batch. Set masked pixels to zero.
            grid: The grid of a (theta, phi) array, or its name.
            spin: The signal's spin. The map is then Q + iU.

        Returns:
            A list with the array of each depth, and the scaling part, in the precision of `map`.
            They are NaN if the map holds NaN, infinity or UNSEEN.

        Raises:
            S2dwError: If the plan has a communicator, the map's shape is not that of its grid, or
                a map with spin is real.
        """
        *depths, scaling = self.run(_analyse_map, [self.as_array(map)], transform, spin, grid)
        return depths, scaling

    def synthesis(
        self, transform: Transform, depths: Sequence[Any], scaling: Any = None, *, spin: int = 0
    ) -> Array:
        """Reconstructs a_lm, in healpy's order, on the CPU and in one process.

        Args:
            transform: A plan without a communicator. For gradients its grid must be an exact one.
            depths: The array of each depth. Or the pair that `analysis` returns.
            scaling: The scaling part.
            spin: The signal's spin.

        Returns:
            The a_lm, with two rows for a complex signal or for E and B, after any axes of a batch.

        Raises:
            S2dwError: If the plan has a communicator, or its analysis could not give these arrays.
        """
        arrays = self._coefficient_arrays(depths, scaling)
        return self.run(_synthesise, arrays, transform, spin)[0]

    def synthesis_map(
        self,
        transform: Transform,
        depths: Sequence[Any],
        scaling: Any = None,
        grid: Grid | str | None = None,
        *,
        nside: int | None = None,
        spin: int = 0,
    ) -> Array:
        """Reconstructs a map, as `synthesis` does a_lm.

        Args:
            transform: A plan without a communicator.
            depths: The array of each depth. Or the pair that `analysis` returns.
            scaling: The scaling part.
            grid: The map's grid, or its name. By default, HEALPix with the first nside from B / 2.
            nside: Asks for HEALPix at this resolution.
            spin: The signal's spin.

        Returns:
            HEALPix pixels in RING order, or (theta, phi), after any axes of a batch. A map with
            spin is Q + iU.

        Raises:
            S2dwError: As `synthesis` does, or if there is no such grid.
        """
        arrays = self._coefficient_arrays(depths, scaling)
        return self.run(_synthesise_map, arrays, transform, spin, grid, nside)[0]

    def _coefficient_arrays(self, depths: Sequence[Any], scaling: Any) -> list[Array]:
        """The depths and then the scaling part, whether they came apart or as one pair."""
        if scaling is None:
            if len(depths) != 2 or not isinstance(depths[0], list | tuple):
                raise S2dwError("synthesis needs a list of the depths, and the scaling part")
            depths, scaling = depths
        return [self.as_array(array) for array in (*depths, scaling)]


def _analyse(
    apply: Apply, arrays: list[Any], transform: Transform, spin: int, parts: int | None
) -> Sequence[Any]:
    return _apply_checked(apply, analysis_of(transform, arrays[0].shape, spin, parts), arrays)


def _analyse_map(
    apply: Apply, arrays: list[Any], transform: Transform, spin: int, grid: Grid | str | None
) -> Sequence[Any]:
    sky = arrays[0]
    linear = map_analysis_of(transform, sky.shape, grid, spin, is_complex=is_complex(sky))
    return _apply_checked(apply, linear, arrays)


def _synthesise(apply: Apply, arrays: list[Any], transform: Transform, spin: int) -> Sequence[Any]:
    return _apply_checked(apply, synthesis_of(transform, shapes_of(arrays), spin), arrays)


def _synthesise_map(
    apply: Apply,
    arrays: list[Any],
    transform: Transform,
    spin: int,
    grid: Grid | str | None,
    nside: int | None,
) -> Sequence[Any]:
    linear = map_synthesis_of(transform, shapes_of(arrays), spin, grid, nside)
    return _apply_checked(apply, linear, arrays)


def _apply_checked(apply: Apply, linear: LinearMap, arrays: Sequence[Any]) -> Sequence[Any]:
    linear.batch_of(shapes_of(arrays))  # refuses wrong shapes before the framework sees them
    operands = []
    for array, form in zip(arrays, linear.argument_forms(), strict=True):
        if is_complex(array) and not form.is_complex:
            raise S2dwError("the depths are complex, and the scaling part is that of a real signal")
        # The framework does this conversion, so that a real array gets a real gradient.
        needs_conversion = form.is_complex and not is_complex(array)
        operands.append(array + 0j if needs_conversion else array)
    return apply(linear, operands)
