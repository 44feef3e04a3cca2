"""Tools built on the transform. The search for cosmic strings is in `s2dw_mpi.apps.strings`."""

from .common.priors import GeneralisedGaussian
from .common.simulation import cmb_spectrum, gaussian_alm, gaussian_beam
from .masking.wavelet_masks import apply_mask, open_mask, wavelet_mask, write_wavelet_mask
from .restoration.deconvolution import Restored, deconvolve
from .restoration.denoising import Denoised, denoise, shrink
from .summaries.depths import statistics
from .summaries.files import file_statistics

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
    "open_mask",
    "shrink",
    "statistics",
    "wavelet_mask",
    "write_wavelet_mask",
]
