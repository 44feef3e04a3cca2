"""A field as it was observed, with its gaps, beam and noise, and skies that are observed alike."""

from .beams import gaussian_beam, pixel_window
from .ensemble import Ensemble
from .field import Field
from .gaussian_skies import GaussianSkies
from .masked import masked_alm
from .noise import Noise
from .observation import Observation
from .ringing import EdgeCheck
from .simulation import cmb_spectrum, gaussian_alm
from .spectra import Bands
from .wavelet_masks import apply_mask, open_mask, wavelet_mask, write_wavelet_mask

__all__ = [
    "Bands",
    "EdgeCheck",
    "Ensemble",
    "Field",
    "GaussianSkies",
    "Noise",
    "Observation",
    "apply_mask",
    "cmb_spectrum",
    "gaussian_alm",
    "gaussian_beam",
    "masked_alm",
    "open_mask",
    "pixel_window",
    "wavelet_mask",
    "write_wavelet_mask",
]
