"""The four functions that JAX and PyTorch both get, on either one's arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import Grid

from .linear_maps import LinearMap, analysis_of, map_analysis_of, map_synthesis_of, synthesis_of
from .transform import Transform

Array = Any


@dataclass(frozen=True)
class Differentiable:
    as_array: Callable[[Any], Array]
    apply: Callable[[LinearMap, list[Array]], Sequence[Array]]

    def analysis(
        self, transform: Transform, alm: Array, *, spin: int = 0, parts: int | None = None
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
        """
        alm = self.as_array(alm)
        *depths, scaling = self._run(analysis_of(transform, alm.shape, spin, parts), [alm])
        return depths, scaling

    def analysis_map(
        self, transform: Transform, map: Array, grid: Grid | str | None = None, *, spin: int = 0
    ) -> tuple[list[Array], Array]:
        """Computes the wavelet coefficients of a map, as `analysis` does of its a_lm.

        Args:
            transform: A plan without a communicator.
            map: HEALPix pixels in RING order, which are fitted by least squares, or (theta, phi).
                Any axes before those are a batch. Set masked pixels to zero.
            grid: The grid of a (theta, phi) array, or its name.
            spin: The signal's spin. The map is then Q + iU.
        """
        values = self.as_array(map)
        linear = map_analysis_of(transform, values.shape, _is_complex(values), grid, spin)
        *depths, scaling = self._run(linear, [values])
        return depths, scaling

    def synthesis(
        self, transform: Transform, depths: Sequence[Any], scaling: Array = None, *, spin: int = 0
    ) -> Array:
        """Reconstructs a_lm, in healpy's order, on the CPU and in one process.

        Args:
            transform: A plan without a communicator. For gradients its grid must be an exact one.
            depths: The array of each depth. Or the pair that `analysis` returns.
            scaling: The scaling part.
            spin: The signal's spin.
        """
        arrays = self._listed(depths, scaling)
        return self._run(synthesis_of(transform, arrays, spin), arrays)[0]

    def synthesis_map(
        self,
        transform: Transform,
        depths: Sequence[Any],
        scaling: Array = None,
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
        """
        arrays = self._listed(depths, scaling)
        return self._run(map_synthesis_of(transform, arrays, spin, grid, nside), arrays)[0]

    def _listed(self, depths: Sequence[Any], scaling: Array) -> list[Array]:
        if scaling is None:
            if len(depths) != 2 or not isinstance(depths[0], list | tuple):
                raise S2dwError("synthesis needs a list of the depths, and the scaling part")
            depths, scaling = depths
        return [self.as_array(array) for array in (*depths, scaling)]

    def _run(self, linear: LinearMap, arrays: list[Array]) -> Sequence[Array]:
        linear.batch_of([array.shape for array in arrays])
        wanted = [is_complex for _, is_complex in linear.source.forms()]
        if any(_is_complex(a) and not c for a, c in zip(arrays, wanted, strict=True)):
            raise S2dwError("the depths are complex, and the scaling part is that of a real signal")
        return self.apply(
            linear,
            [
                a + 0j if c and not _is_complex(a) else a
                for a, c in zip(arrays, wanted, strict=True)
            ],
        )


def _is_complex(array: Array) -> bool:
    return "complex" in str(array.dtype)


def result_type(inputs: Sequence[Any], is_complex: bool) -> str:
    """The name of a result's type. It is single only if no input's type is double."""
    double = any(str(dtype).endswith(("float64", "complex128")) for dtype in inputs)
    return [["float32", "complex64"], ["float64", "complex128"]][double][is_complex]
