"""Tools built on the transform. The search for cosmic strings is in `s2dw_mpi.apps.strings`."""

from s2dw_mpi.observed import (
    Observation,
    apply_mask,
    cmb_spectrum,
    gaussian_alm,
    gaussian_beam,
    masked_alm,
    open_mask,
    pixel_window,
    wavelet_mask,
    write_wavelet_mask,
)

from .common.priors import GeneralisedGaussian
from .filtering.band_filter import BandFilter
from .filtering.one_call import band_pass
from .gaussianity.comparison import Significance
from .local.spectra import LocalAnalysis, LocalSpectra, local_spectra
from .released.gaussianity import significance
from .released.restoration import deconvolve, denoise
from .released.separation import Channel, ilc
from .released.summaries import file_statistics, statistics
from .restoration.denoising import shrink
from .restoration.results import Denoised, Restored
from .separation.components import responses
from .separation.families import needlets
from .separation.needlet_ilc import Separated
from .separation.weights import IlcWeights
from .textures.covariances import Covariances
from .textures.files import file_scattering
from .textures.imitation import Imitation, imitate
from .textures.one_call import scattering
from .textures.plan import ScatteringTransform
from .textures.results import Scattering

__all__ = [
    "BandFilter",
    "Channel",
    "Covariances",
    "Denoised",
    "GeneralisedGaussian",
    "IlcWeights",
    "Imitation",
    "LocalAnalysis",
    "LocalSpectra",
    "Observation",
    "Restored",
    "Scattering",
    "ScatteringTransform",
    "Separated",
    "Significance",
    "apply_mask",
    "band_pass",
    "cmb_spectrum",
    "deconvolve",
    "denoise",
    "file_scattering",
    "file_statistics",
    "gaussian_alm",
    "gaussian_beam",
    "ilc",
    "imitate",
    "local_spectra",
    "masked_alm",
    "needlets",
    "open_mask",
    "pixel_window",
    "responses",
    "scattering",
    "shrink",
    "significance",
    "statistics",
    "wavelet_mask",
    "write_wavelet_mask",
]
