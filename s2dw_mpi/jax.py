"""The transforms for JAX, with exact derivatives. They run on the CPU, in one process.

Each transform is linear. So one JAX primitive, whose parameter is a `LinearMap`, serves them all,
and the functions here are its rules for shapes, compilation, differentiation and batching.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

try:
    import jax
    import jax.numpy as jnp
    from jax.extend.core import Primitive
    from jax.interpreters import ad, batching, mlir
except ImportError as error:
    raise ImportError("s2dw_mpi.jax needs JAX: pip install jax") from error

from s2dw_mpi.transform.differentiable import Differentiable, result_types
from s2dw_mpi.transform.linear_maps import LinearMap

__all__ = ["analysis", "analysis_map", "synthesis", "synthesis_map"]

_primitive = Primitive("s2dw_linear_map")
_primitive.multiple_results = True


def _apply(linear: LinearMap, arrays: Sequence[jax.Array]) -> list[jax.Array]:
    return _primitive.bind(*arrays, linear=linear)


def _abstract_results(*arrays: Any, linear: LinearMap) -> list[jax.core.ShapedArray]:
    batch = linear.batch_of([array.shape for array in arrays])
    types = result_types(linear, arrays)
    return [
        jax.core.ShapedArray(batch + form.shape, np.dtype(dtype))
        for form, dtype in zip(linear.target.forms(), types, strict=True)
    ]


def _compute(*arrays: Any, linear: LinearMap) -> list[np.ndarray]:
    results = linear([np.asarray(array) for array in arrays])
    types = result_types(linear, arrays)
    return [result.astype(dtype, copy=False) for result, dtype in zip(results, types, strict=True)]


def _evaluate(*arrays: jax.Array, linear: LinearMap) -> list[jax.Array]:
    return [jnp.asarray(result) for result in _compute(*arrays, linear=linear)]


def _lower_to_callback(context: Any, *operands: Any, linear: LinearMap) -> Any:
    """Makes compiled code call `_compute`.

    `jax.pure_callback` would hang on one core: it copies large arguments on the thread it blocks.
    """
    results, _token, _keep_alive = mlir.emit_python_callback(
        context,
        partial(_compute, linear=linear),
        None,
        operands,
        context.avals_in,
        context.avals_out,
        has_side_effect=False,
        returns_token=False,
    )
    return results


def _jvp(
    arrays: Sequence[jax.Array], tangents: Sequence[Any], *, linear: LinearMap
) -> tuple[list[jax.Array], list[jax.Array]]:
    results = _apply(linear, arrays)
    result_tangents = _apply(linear, [ad.instantiate_zeros(tangent) for tangent in tangents])
    return results, result_tangents


def _transpose(
    cotangents: Sequence[Any], *arrays: Any, linear: LinearMap
) -> list[jax.Array | None]:
    """JAX pairs complex numbers without a conjugate, so we conjugate before and after."""
    conjugates = [jnp.conj(ad.instantiate_zeros(cotangent)) for cotangent in cotangents]
    gradients: list[jax.Array | None] = []
    for array, result in zip(arrays, _apply(linear.transpose, conjugates), strict=True):
        if ad.is_undefined_primal(array):
            gradients.append(jnp.conj(result).astype(array.aval.dtype))
        else:
            gradients.append(None)  # this argument is a constant
    return gradients


def _batch(
    arrays: Sequence[jax.Array], axes: Sequence[int | None], *, linear: LinearMap
) -> tuple[list[jax.Array], list[int]]:
    """Puts the mapped axis first, where a linear map takes it as a batch."""
    pairs = list(zip(arrays, axes, strict=True))
    size = next(array.shape[axis] for array, axis in pairs if axis is not None)
    batched = []
    for array, axis in pairs:
        if axis is None:
            batched.append(jnp.broadcast_to(array, (size, *array.shape)))
        else:
            batched.append(jnp.moveaxis(array, axis, 0))
    results = _apply(linear, batched)
    return results, [0] * len(results)


_primitive.def_impl(_evaluate)
_primitive.def_abstract_eval(_abstract_results)
mlir.register_lowering(_primitive, _lower_to_callback, cacheable=False)
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _batch

_functions: Differentiable[jax.Array] = Differentiable(as_array=jnp.asarray, apply=_apply)
analysis = _functions.analysis
analysis_map = _functions.analysis_map
synthesis = _functions.synthesis
synthesis_map = _functions.synthesis_map
