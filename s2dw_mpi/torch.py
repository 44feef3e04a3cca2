"""The transforms for PyTorch, with exact gradients. They run on the CPU, in one process.

One custom operator runs every operation. Its derivatives come from `autograd.Function`s around it,
since those of `torch.library` have no forward mode and do not work under `torch.func`.

A public function goes through `_run`, which hides its code from `torch.compile`. It hands each of
its `Operation`s to `_apply`, which picks the `autograd.Function`, and that calls `_operator`.
"""

from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakValueDictionary

try:
    import torch
    from torch.fx.experimental.symbolic_shapes import guard_scalar
except ImportError as error:
    raise ImportError("s2dw_mpi.torch needs PyTorch: pip install torch") from error

from s2dw_mpi._scattering_arrays import FIRST_GRADIENTS_ONLY, DifferentiableScattering, Scatter
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import Grid
from s2dw_mpi.transform.differentiable import Differentiable
from s2dw_mpi.transform.linear_maps import LinearMap
from s2dw_mpi.transform.operations import Operation, as_plain_numpy

__all__ = ["analysis", "analysis_map", "scattering", "synthesis", "synthesis_map"]

Tensors = tuple[torch.Tensor, ...]
_GRID_FIELDS = ("name", "rings", "longitudes", "phi0")  # all that the grid of a map needs

# An operator and a compiled graph take no Python objects, so they refer to them in these tables.
_operations: WeakValueDictionary[str, Operation] = WeakValueDictionary()  # by name
_compiled_operations: dict[str, Operation] = {}  # kept alive for the graphs that name them
# The function and the settings of each call that `_record` has seen, by its index.
_compiled_calls: list[tuple[Callable[..., Tensors], tuple[Any, ...]]] = []


@torch.library.custom_op("s2dw_mpi::operate", mutates_args=())
def _operator(tensors: Sequence[torch.Tensor], name: str) -> list[torch.Tensor]:
    results = _named(name).typed_results([tensor.numpy(force=True) for tensor in tensors])
    return [torch.from_numpy(result).to(tensors[0].device) for result in results]


@_operator.register_fake
def _empty_results(tensors: Sequence[torch.Tensor], name: str) -> list[torch.Tensor]:
    """Gives the compiler the shapes and types of the results, without computing them."""
    operation = _named(name)
    _compiled_operations[name] = operation
    pairs = zip(operation.result_shapes(tensors), operation.result_types(tensors), strict=True)
    return [tensors[0].new_empty(shape, dtype=getattr(torch, dtype)) for shape, dtype in pairs]


def _named(name: str) -> Operation:
    if name not in _operations:
        raise S2dwError("this graph refers to a plan of another process; compile it in this one")
    return _operations[name]


def _operate(operation: Operation, tensors: Sequence[torch.Tensor]) -> Tensors:
    # PyTorch caches compiled graphs on disk, so the name holds all that a graph assumes.
    name = f"{id(operation)} {operation.result_forms()}"
    _operations[name] = operation
    return tuple(_operator(list(tensors), name))


class _Call(torch.autograd.Function):
    """Applies an operation that has no derivatives. The subclasses add theirs.

    PyTorch treats a complex number as two real ones, as our gradients do, so nothing has to be
    conjugated.
    """

    @staticmethod
    def forward(operation: Operation, *tensors: torch.Tensor) -> Tensors:
        return _operate(operation, tensors)

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: Any) -> None:
        context.operation = inputs[0]

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        raise S2dwError(FIRST_GRADIENTS_ONLY)

    @staticmethod
    def jvp(context: Any, _: None, *tangents: torch.Tensor) -> Tensors:
        raise S2dwError(FIRST_GRADIENTS_ONLY)

    @staticmethod
    def vmap(
        info: Any, axes: Sequence[int | None], operation: Operation, *tensors: torch.Tensor
    ) -> tuple[Tensors, int]:
        """Puts the mapped axis first, where an operation takes it as a batch."""
        tensor_axes = axes[1:]  # The first is that of the operation.
        batched = []
        for tensor, axis in zip(tensors, tensor_axes, strict=True):
            if axis is None:
                batched.append(tensor.expand(info.batch_size, *tensor.shape))
            else:
                batched.append(tensor.movedim(axis, 0))
        return _apply(operation, batched), 0


class _Linear(_Call):
    """Applies a `LinearMap`, whose derivative is itself and whose gradient is its transpose."""

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        # The first argument of `forward` is the operation, which has no gradient.
        return (None, *_apply(context.operation.transpose, gradients))

    @staticmethod
    def jvp(context: Any, _: None, *tangents: torch.Tensor) -> Tensors:
        return _apply(context.operation, tangents)


class _Scatter(_Call):
    """Applies a `Scatter`, whose gradient depends on the a_lm."""

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: Any) -> None:
        context.operation = inputs[0]
        context.save_for_backward(*inputs[1:])

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        return (None, *_apply(context.operation.gradient, [*context.saved_tensors, *gradients]))


def _apply(operation: Operation, tensors: Sequence[torch.Tensor]) -> Tensors:
    if isinstance(operation, LinearMap):
        return _Linear.apply(operation, *tensors)
    if not isinstance(operation, Scatter):
        return _Call.apply(operation, *tensors)
    if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors):
        operation = operation.before_gradient
    return _Scatter.apply(operation, *tensors)


def _run(function: Callable[..., Tensors], tensors: list[torch.Tensor], *settings: Any) -> Tensors:
    """Under `torch.compile` the function becomes one node, so that its code is not traced."""
    if torch.compiler.is_dynamo_compiling():
        return _run_recorded(_record(function, *map(_frozen, settings)), tensors)
    return function(_apply, tensors, *settings)


def _frozen(setting: Any) -> Any:
    """A setting as a constant, which is all that `_record` can take.

    The compiler may hold a number as a symbol, and a grid that was made in compiled code as an
    empty shell. So a number is fixed, and a grid becomes a dictionary of its fields.
    """
    if isinstance(setting, Grid):
        return {name: _frozen(getattr(setting, name)) for name in _GRID_FIELDS}
    return guard_scalar(setting) if type(setting) in (int, float) else setting


def _thawed(setting: Any) -> Any:
    return Grid(**setting) if isinstance(setting, dict) else setting


@torch.compiler.assume_constant_result
def _record(function: Callable[..., Tensors], *settings: Any) -> int:
    """Runs once, while compiling. PyTorch compiles again for another plan or other settings."""
    _compiled_calls.append((function, tuple(map(_thawed, settings))))
    return len(_compiled_calls) - 1


@torch.compiler.allow_in_graph
def _run_recorded(index: int, tensors: list[torch.Tensor]) -> Tensors:
    function, settings = _compiled_calls[index]
    return function(_apply, tensors, *settings)


def _as_tensor(values: Any) -> torch.Tensor:
    """Integers and half precision become single precision."""
    if not torch.compiler.is_dynamo_compiling():
        values = as_plain_numpy(values)
    tensor = torch.as_tensor(values)
    return tensor.to(torch.promote_types(tensor.dtype, torch.float32))


_functions: Differentiable[torch.Tensor] = Differentiable(as_array=_as_tensor, run=_run)
analysis = _functions.analysis
analysis_map = _functions.analysis_map
synthesis = _functions.synthesis
synthesis_map = _functions.synthesis_map
scattering = DifferentiableScattering(as_array=_as_tensor, run=_run).scattering
