"""The transforms for PyTorch, with exact gradients. They run on the CPU, in one process."""

from collections.abc import Sequence
from typing import Any

try:
    import torch
except ImportError as error:
    raise ImportError("s2dw_mpi.torch needs PyTorch: pip install torch") from error

from s2dw_mpi.transform.differentiable import Differentiable, result_types
from s2dw_mpi.transform.linear_maps import LinearMap

__all__ = ["analysis", "analysis_map", "synthesis", "synthesis_map"]


class _Linear(torch.autograd.Function):
    """Applies a `LinearMap`, whose derivative is itself and whose gradient is its transpose.

    PyTorch treats a complex number as two real ones, as the transpose does, so nothing has to be
    conjugated.
    """

    @staticmethod
    def forward(linear: LinearMap, *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        arrays = linear([tensor.numpy(force=True) for tensor in tensors])
        results = []
        for array, dtype in zip(arrays, result_types(linear, tensors), strict=True):
            on_cpu = torch.from_numpy(array.astype(dtype, copy=False))
            results.append(on_cpu.to(tensors[0].device))
        return tuple(results)

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: Any) -> None:
        context.linear = inputs[0]

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        # The first argument of `forward` is the linear map, which has no gradient.
        return (None, *_apply(context.linear.transpose, gradients))

    @staticmethod
    def jvp(context: Any, _: None, *tangents: torch.Tensor) -> tuple[torch.Tensor, ...]:
        return _apply(context.linear, tangents)


def _apply(linear: LinearMap, tensors: Sequence[torch.Tensor]) -> tuple[torch.Tensor, ...]:
    return _Linear.apply(linear, *tensors)


_functions: Differentiable[torch.Tensor] = Differentiable(as_array=torch.as_tensor, apply=_apply)
analysis = _functions.analysis
analysis_map = _functions.analysis_map
synthesis = _functions.synthesis
synthesis_map = _functions.synthesis_map
