"""Tools built on the transform. The search for cosmic strings is in `s2dw_mpi.apps.strings`."""

from .deconvolution import Restored, deconvolve
from .denoising import Denoised, denoise, shrink
from .masks import apply_mask, wavelet_mask
from .priors import GeneralisedGaussian
from .simulation import cmb_spectrum, gaussian_alm, gaussian_beam
from .summaries import file_statistics, statistics

__all__ = [
    "Denoised",
    "GeneralisedGaussian",
    "Restored",
    "apply_mask",
    "cmb_spectrum",
    "deconvolve",
    "denoise",
    "file_statistics",
    "gaussian_alm",
    "gaussian_beam",
    "shrink",
    "statistics",
    "wavelet_mask",
]
