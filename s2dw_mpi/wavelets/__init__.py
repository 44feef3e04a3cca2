"""Wavelet families. Each is a `FilterBank`: plain tables that a `Transform` applies."""

from . import design
from .bands import Depth, depths_of, wavenumber
from .bank import FilterBank
from .continuous import admissibility, continuous_wavelets, steerable_filter
from .discrete import Wavelets
from .needlets import cosine_needlets
from .planar import PlanarWavelet, gaussian_derivative, mexican_hat, morlet
from .ridges import curvelets, ridgelets
from .s2let import s2let_scaling, s2let_wavelets

__all__ = [
    "Depth",
    "FilterBank",
    "PlanarWavelet",
    "Wavelets",
    "admissibility",
    "continuous_wavelets",
    "cosine_needlets",
    "curvelets",
    "depths_of",
    "design",
    "gaussian_derivative",
    "mexican_hat",
    "morlet",
    "ridgelets",
    "s2let_scaling",
    "s2let_wavelets",
    "steerable_filter",
    "wavenumber",
]
