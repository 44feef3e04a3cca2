"""Tools built on the transform. The search for cosmic strings is in `s2dw_mpi.apps.strings`."""

from .common.observation import Observation, pixel_window
from .common.priors import GeneralisedGaussian
from .common.simulation import cmb_spectrum, gaussian_alm, gaussian_beam
from .gaussianity.comparison import Significance, significance
from .masking.sky_masks import masked_alm
from .masking.wavelet_masks import apply_mask, open_mask, wavelet_mask, write_wavelet_mask
from .restoration.deconvolution import Restored, deconvolve
from .restoration.denoising import Denoised, denoise, shrink
from .separation.channels import Channel, responses
from .separation.needlet_ilc import Separated, ilc, needlets
from .separation.weights import IlcWeights
from .summaries.depths import statistics
from .summaries.files import file_statistics

__all__ = [
    "Channel",
    "Denoised",
    "GeneralisedGaussian",
    "IlcWeights",
    "Observation",
    "Restored",
    "Separated",
    "Significance",
    "apply_mask",
    "cmb_spectrum",
    "deconvolve",
    "denoise",
    "file_statistics",
    "gaussian_alm",
    "gaussian_beam",
    "ilc",
    "masked_alm",
    "needlets",
    "open_mask",
    "pixel_window",
    "responses",
    "shrink",
    "significance",
    "statistics",
    "wavelet_mask",
    "write_wavelet_mask",
]
