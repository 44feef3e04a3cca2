"""Wavelet families. Each is a `FilterBank`: plain tables that a `Transform` applies."""

from .bank import FilterBank
from .discrete import Wavelets

__all__ = ["FilterBank", "Wavelets"]
