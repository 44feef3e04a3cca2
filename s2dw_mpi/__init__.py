"""Exact, directional wavelet analysis and reconstruction on the sphere, over MPI."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

if TYPE_CHECKING:
    from .errors import S2dwError, S2dwWarning
    from .transform import Coefficients, Transform
    from .wavelets import Wavelets

__all__ = ["Coefficients", "S2dwError", "S2dwWarning", "Transform", "Wavelets"]

_HOMES = {
    "Coefficients": "transform",
    "S2dwError": "errors",
    "S2dwWarning": "errors",
    "Transform": "transform",
    "Wavelets": "wavelets",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line can limit BLAS's threads before numpy loads.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
