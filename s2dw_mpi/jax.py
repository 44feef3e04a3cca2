"""The transforms for JAX, with exact derivatives. They run on the CPU, in one process."""

from collections.abc import Sequence
from typing import Any

import numpy as np

try:
    import jax
    import jax.numpy as jnp
    from jax.extend.core import Primitive
    from jax.interpreters import ad, batching, mlir
except ImportError as error:
    raise ImportError("s2dw_mpi.jax needs JAX: pip install jax") from error

from s2dw_mpi.transform.differentiable import Differentiable, result_type
from s2dw_mpi.transform.linear_maps import LinearMap

__all__ = ["analysis", "analysis_map", "synthesis", "synthesis_map"]

_primitive = Primitive("s2dw_linear_map")
_primitive.multiple_results = True


def _results(*arrays: Any, linear: LinearMap) -> list[Any]:
    batch, types = linear.batch_of([a.shape for a in arrays]), [a.dtype for a in arrays]
    return [
        jax.core.ShapedArray(batch + shape, np.dtype(result_type(types, c)))
        for shape, c in linear.target.forms()
    ]


def _compute(*arrays: Any, linear: LinearMap) -> list[np.ndarray]:
    found, wanted = linear([np.asarray(a) for a in arrays]), _results(*arrays, linear=linear)
    return [
        values.astype(form.dtype, copy=False) for values, form in zip(found, wanted, strict=True)
    ]


def _call_back(context: Any, *operands: Any, linear: LinearMap) -> Any:
    """Not `jax.pure_callback`, which copies large arguments on the thread that it blocks."""
    return mlir.emit_python_callback(
        context,
        lambda *given: _compute(*given, linear=linear),
        None,
        operands,
        context.avals_in,
        context.avals_out,
        has_side_effect=False,
        returns_token=False,
    )[0]


def _forward(
    arrays: Sequence[Any], tangents: Sequence[Any], *, linear: LinearMap
) -> tuple[Any, Any]:
    return _primitive.bind(*arrays, linear=linear), _primitive.bind(
        *map(ad.instantiate_zeros, tangents), linear=linear
    )


def _transposed(cotangents: Sequence[Any], *arrays: Any, linear: LinearMap) -> list[Any]:
    """JAX pairs complex numbers without a conjugate, so its transpose is ours between two."""
    found = _primitive.bind(
        *(jnp.conj(ad.instantiate_zeros(c)) for c in cotangents), linear=linear.transpose
    )
    return [
        jnp.conj(f).astype(a.aval.dtype) if ad.is_undefined_primal(a) else None
        for f, a in zip(found, arrays, strict=True)
    ]


def _batched(
    arrays: Sequence[Any], axes: Sequence[int | None], *, linear: LinearMap
) -> tuple[Any, list[int]]:
    pairs = list(zip(arrays, axes, strict=True))
    size = next(a.shape[axis] for a, axis in pairs if axis is not None)
    moved = [
        jnp.broadcast_to(a, (size, *a.shape)) if axis is None else jnp.moveaxis(a, axis, 0)
        for a, axis in pairs
    ]
    found = _primitive.bind(*moved, linear=linear)
    return found, [0] * len(found)


_primitive.def_impl(
    lambda *arrays, linear: list(map(jnp.asarray, _compute(*arrays, linear=linear)))
)
_primitive.def_abstract_eval(_results)
mlir.register_lowering(_primitive, _call_back, cacheable=False)
ad.primitive_jvps[_primitive] = _forward
ad.primitive_transposes[_primitive] = _transposed
batching.primitive_batchers[_primitive] = _batched

_functions = Differentiable(
    jnp.asarray, lambda linear, arrays: _primitive.bind(*arrays, linear=linear)
)
analysis, analysis_map = _functions.analysis, _functions.analysis_map
synthesis, synthesis_map = _functions.synthesis, _functions.synthesis_map
