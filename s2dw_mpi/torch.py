"""The transforms for PyTorch, with exact gradients. They run on the CPU, in one process."""

from typing import Any

try:
    import torch
except ImportError as error:
    raise ImportError("s2dw_mpi.torch needs PyTorch: pip install torch") from error

from s2dw_mpi.transform.differentiable import Differentiable, result_type
from s2dw_mpi.transform.linear_maps import LinearMap

__all__ = ["analysis", "analysis_map", "synthesis", "synthesis_map"]


class _Linear(torch.autograd.Function):
    """PyTorch's gradient of a complex number is that of its two real parts, as our transpose is."""

    @staticmethod
    def forward(linear: LinearMap, *tensors: Any) -> tuple[Any, ...]:
        found, types = linear([t.numpy(force=True) for t in tensors]), [t.dtype for t in tensors]
        return tuple(
            torch.from_numpy(values.astype(result_type(types, c), copy=False)).to(tensors[0].device)
            for values, (_, c) in zip(found, linear.target.forms(), strict=True)
        )

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: Any) -> None:
        context.linear = inputs[0]

    @staticmethod
    def backward(context: Any, *gradients: Any) -> tuple[Any, ...]:
        return (None, *_Linear.apply(context.linear.transpose, *gradients))

    @staticmethod
    def jvp(context: Any, _: None, *tangents: Any) -> Any:
        return _Linear.apply(context.linear, *tangents)


_functions = Differentiable(
    torch.as_tensor, lambda linear, tensors: _Linear.apply(linear, *tensors)
)
analysis, analysis_map = _functions.analysis, _functions.analysis_map
synthesis, synthesis_map = _functions.synthesis, _functions.synthesis_map
