"""The transforms for JAX, with exact derivatives. They run on the CPU, in one process.

JAX has no stable interface for a function that can be both transposed and batched, and its stable
callback hangs on one core. So this uses two experimental ones: `hijax` and `buffer_callback`.

A public function describes its work as `Operation`s, and hands each to `_apply`. That wraps it in
the primitive `_Call`, which computes with NumPy. A *slope* is a derivative of the loss, and a
complex one holds those by the real and the imaginary part.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

try:
    import jax
    import jax.numpy as jnp
except ImportError as error:
    raise ImportError("s2dw_mpi.jax needs JAX: pip install jax") from error

try:
    from jax import ShapeDtypeStruct, typeof
    from jax.core import Tracer
    from jax.experimental.buffer_callback import buffer_callback
    from jax.experimental.hijax import ShapedArray, VJPHiPrimitive, instantiate_zeros
    from jax.lax import pcast, platform_dependent
    from jax.sharding import ManualAxisType, PartitionSpec, reshard
except ImportError as error:
    raise ImportError(
        f"JAX {jax.__version__} lacks an interface that s2dw_mpi.jax uses ({error}); install a "
        "version that has it: pip install jax==0.10.2"
    ) from error

from s2dw_mpi._scattering_arrays import FIRST_GRADIENTS_ONLY, DifferentiableScattering, Scatter
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.transform.differentiable import Differentiable
from s2dw_mpi.transform.linear_maps import LinearMap
from s2dw_mpi.transform.operations import Operation, as_plain_numpy, shapes_of

__all__ = ["analysis", "analysis_map", "scattering", "synthesis", "synthesis_map"]

Arrays = list[jax.Array]


class _Call(VJPHiPrimitive):
    """An operation on arrays of certain types, with its rules for JAX's transformations.

    A linear map is its own derivative, and its gradient is its transpose. The gradient of the
    scattering is `_scatter_backward`, so any derivative of it that is asked for here is refused.

    JAX calls the methods by their names. `expand` computes, and `batch` serves `vmap`. `jvp`, `lin`
    and `linearized` are the forward mode, and the `vjp_` pair and `transpose` the reverse mode.
    """

    operation: Operation

    def __init__(self, operation: Operation, arrays: Arrays) -> None:
        argument_types = tuple(typeof(array) for array in arrays)
        self.in_avals = argument_types
        self.out_aval = _result_types(operation, argument_types)
        # JAX compares two primitives by these alone.
        self.params = {"operation": operation, "argument_types": argument_types}
        super().__init__()

    def expand(self, *arrays: jax.Array) -> Arrays:
        is_on_mesh = any(each.sharding.mesh.size > 1 for each in self.in_avals)
        if is_on_mesh or any(isinstance(array, Tracer) for array in arrays):
            results = _call_back(self.operation, self.out_aval, arrays)
        else:  # Nothing has to be compiled, and an error reaches the caller as it is.
            results = [jnp.asarray(result) for result in _compute(self.operation, *arrays)]
        return list(map(_distributed_as, results, self.out_aval))

    def batch(self, _axis: Any, arrays: Arrays, axes: Sequence[int | None]) -> tuple[Arrays, list]:
        """Puts the mapped axis first, where an operation takes it as a batch."""
        pairs = list(zip(arrays, axes, strict=True))
        sizes = [array.shape[axis] for array, axis in pairs if axis is not None]
        if not sizes:
            return self(*arrays), [None] * len(self.out_aval)
        batched = []
        for array, axis in pairs:
            if axis is None:
                batched.append(jnp.broadcast_to(array, (sizes[0], *array.shape)))
            else:
                batched.append(jnp.moveaxis(array, axis, 0))
        return _call(self.operation, batched), [0] * len(self.out_aval)

    def jvp(self, arrays: Arrays, tangents: Sequence[Any]) -> tuple[Arrays, Arrays]:
        return self(*arrays), self.linearized(None, *tangents)

    def lin(self, _has_tangent: Any, *arrays: jax.Array) -> tuple[Arrays, None]:
        return self(*arrays), None

    vjp_fwd = lin

    def linearized(self, _residuals: None, *tangents: Any) -> Arrays:
        return _call(self._linear_map(), [instantiate_zeros(tangent) for tangent in tangents])

    def vjp_bwd_retval(self, _residuals: None, cotangents: Sequence[Any]) -> tuple[jax.Array, ...]:
        slopes = _call(self._linear_map().transpose, _conjugates(cotangents))
        return _as_cotangents(slopes, self.in_avals)

    def transpose(self, cotangents: Sequence[Any], *arguments: Any) -> None:
        gradients = self.vjp_bwd_retval(None, cotangents)
        for argument, gradient in zip(arguments, gradients, strict=True):
            if hasattr(argument, "accum"):  # The others are constants.
                argument.accum(gradient)

    def _linear_map(self) -> LinearMap:
        if not isinstance(self.operation, LinearMap):
            raise S2dwError(FIRST_GRADIENTS_ONLY)
        return self.operation


def _call(operation: Operation, arrays: Sequence[jax.Array]) -> Arrays:
    operands = _varying_alike(arrays)
    return _Call(operation, operands)(*operands)


def _compute(operation: Operation, *arrays: Any) -> list[np.ndarray]:
    return operation.typed_results([np.asarray(array) for array in arrays])


def _call_back(operation: Operation, types: Sequence[Any], arrays: Sequence[jax.Array]) -> Arrays:
    """Makes compiled code call the operation.

    On a CPU with one core `pure_callback` hangs: it copies large arguments on the thread that it
    blocks. It serves the other devices, whose buffers NumPy cannot read.
    """

    def fill(_context: Any, buffers: Sequence[Any], *arguments: Any) -> None:
        for buffer, result in zip(buffers, _compute(operation, *arguments), strict=True):
            np.asarray(buffer)[...] = result

    results = [ShapeDtypeStruct(each.shape, each.dtype) for each in types]
    return platform_dependent(
        *arrays,
        cpu=buffer_callback(fill, results),
        default=partial(jax.pure_callback, partial(_compute, operation), results),
    )


def _result_types(operation: Operation, arguments: Sequence[Any]) -> list[Any]:
    """The results vary over a mesh as the arguments do, and a batch is sharded as theirs is."""
    batch_shape = operation.batch_of(shapes_of(arguments))
    batch_spec = []
    for axis in range(len(batch_shape)):
        # The first argument that is sharded along this axis decides.
        mesh_axes = [argument.sharding.spec[axis] for argument in arguments]
        batch_spec.append(next(filter(None, mesh_axes), None))
    widest = max(arguments, key=lambda argument: argument.sharding.mesh.size)
    sharding = widest.sharding.update(spec=PartitionSpec(*batch_spec))
    varying = ManualAxisType(varying=_varying_axes(widest))
    pairs = zip(operation.result_shapes(arguments), operation.result_types(arguments), strict=True)
    return [
        ShapedArray(shape, np.dtype(dtype), sharding=sharding, manual_axis_type=varying)
        for shape, dtype in pairs
    ]


def _varying_axes(array_type: Any) -> frozenset:
    """Under `shard_map`, the mesh axes along which the devices hold different values."""
    return array_type.manual_axis_type.varying


def _varying_over(array: jax.Array, axes: frozenset) -> jax.Array:
    missing = axes - _varying_axes(typeof(array))
    return pcast(array, tuple(missing), to="varying") if missing else array


def _varying_alike(arrays: Sequence[jax.Array]) -> Arrays:
    """Marks all the arrays as varying over every mesh axis that any of them varies over.

    JAX then sums, over the devices, the gradient of an array that they all share.
    """
    axes = frozenset().union(*(_varying_axes(typeof(array)) for array in arrays))
    return [_varying_over(array, axes) for array in arrays]


def _distributed_as(array: jax.Array, array_type: Any) -> jax.Array:
    """Lays an array out on the mesh as a type says. A callback's results have lost that."""
    array = _varying_over(array, _varying_axes(array_type))
    if array_type.sharding.mesh.explicit_axes and typeof(array).sharding != array_type.sharding:
        return reshard(array, array_type.sharding)
    return array


def _conjugates(cotangents: Sequence[Any]) -> Arrays:
    """JAX pairs complex numbers without a conjugate, so its cotangents are conjugate to slopes."""
    return [jnp.conj(instantiate_zeros(cotangent)) for cotangent in cotangents]


def _as_cotangents(slopes: Arrays, argument_types: Sequence[Any]) -> tuple[jax.Array, ...]:
    return tuple(
        _distributed_as(jnp.conj(slope).astype(argument_type.dtype), argument_type)
        for slope, argument_type in zip(slopes, argument_types, strict=True)
    )


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _scatter(scatter: Scatter, alms: Arrays) -> Arrays:
    return _call(scatter, alms)


def _scatter_forward(scatter: Scatter, alms: Arrays) -> tuple[Arrays, Arrays]:
    return _call(scatter.before_gradient, alms), alms


def _scatter_backward(scatter: Scatter, alms: Arrays, cotangents: Arrays) -> tuple[Arrays]:
    slopes = _call(scatter.gradient, [*alms, *_conjugates(cotangents)])
    return (list(_as_cotangents(slopes, [typeof(alm) for alm in alms])),)


_scatter.defvjp(_scatter_forward, _scatter_backward)


def _apply(operation: Operation, arrays: Sequence[jax.Array]) -> Arrays:
    if isinstance(operation, Scatter):
        return _scatter(operation, _varying_alike(arrays))
    return _call(operation, arrays)


def _run(function: Callable[..., Arrays], arrays: Arrays, *settings: Any) -> Arrays:
    """JAX can trace the function as it is. This hook is there for `torch.compile`, which cannot."""
    return function(_apply, arrays, *settings)


def _as_array(values: Any) -> jax.Array:
    """Integers and half precision become single precision."""
    array = jnp.asarray(as_plain_numpy(values))
    return array.astype(jnp.promote_types(array.dtype, jnp.float32))


_functions: Differentiable[jax.Array] = Differentiable(as_array=_as_array, run=_run)
analysis = _functions.analysis
analysis_map = _functions.analysis_map
synthesis = _functions.synthesis
synthesis_map = _functions.synthesis_map
scattering = DifferentiableScattering(as_array=_as_array, run=_run).scattering
