"""The four functions that JAX and PyTorch both get, on either one's arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import Grid

from .linear_maps import LinearMap, analysis_of, map_analysis_of, map_synthesis_of, synthesis_of
from .transform import Transform

Array = TypeVar("Array")  # jax.Array or torch.Tensor


@dataclass(frozen=True)
class Differentiable(Generic[Array]):
    """The transforms for one framework.

    Attributes:
        as_array: Converts anything like an array to the framework's own type.
        apply: Applies a linear map in such a way that the framework can differentiate it.
    """

    as_array: Callable[[Any], Array]
    apply: Callable[[LinearMap, list[Array]], Sequence[Array]]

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
        values: Any = self.as_array(alm)
        linear = analysis_of(transform, values.shape, spin, parts)
        *depths, scaling = self._run(linear, [values])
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
        values: Any = self.as_array(map)
        linear = map_analysis_of(
            transform, values.shape, grid, spin, is_complex=_is_complex(values)
        )
        *depths, scaling = self._run(linear, [values])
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
        linear = synthesis_of(transform, _shapes(arrays), spin)
        return self._run(linear, arrays)[0]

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
        linear = map_synthesis_of(transform, _shapes(arrays), spin, grid, nside)
        return self._run(linear, arrays)[0]

    def _coefficient_arrays(self, depths: Sequence[Any], scaling: Any) -> list[Array]:
        """The depths and then the scaling part, whether they came apart or as one pair."""
        if scaling is None:
            if len(depths) != 2 or not isinstance(depths[0], list | tuple):
                raise S2dwError("synthesis needs a list of the depths, and the scaling part")
            depths, scaling = depths
        return [self.as_array(array) for array in (*depths, scaling)]

    def _run(self, linear: LinearMap, arrays: Sequence[Any]) -> Sequence[Array]:
        linear.batch_of(_shapes(arrays))  # refuses wrong shapes before the framework sees them
        operands = []
        for array, form in zip(arrays, linear.source.forms(), strict=True):
            if _is_complex(array) and not form.is_complex:
                raise S2dwError(
                    "the depths are complex, and the scaling part is that of a real signal"
                )
            # The framework does this conversion, so that a real array gets a real gradient.
            needs_conversion = form.is_complex and not _is_complex(array)
            operands.append(array + 0j if needs_conversion else array)
        return self.apply(linear, operands)


def result_types(linear: LinearMap, arrays: Sequence[Any]) -> list[str]:
    """Names the type of each result. They are single precision only if no array is double."""
    is_double = any(str(array.dtype).endswith(("float64", "complex128")) for array in arrays)
    real_type = "float64" if is_double else "float32"
    complex_type = "complex128" if is_double else "complex64"
    return [complex_type if form.is_complex else real_type for form in linear.target.forms()]


def _is_complex(array: Any) -> bool:
    return "complex" in str(array.dtype)


def _shapes(arrays: Sequence[Any]) -> list[tuple[int, ...]]:
    return [array.shape for array in arrays]
