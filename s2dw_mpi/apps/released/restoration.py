from s2dw_mpi.apps.restoration.deconvolution import deconvolve as deconvolve
from s2dw_mpi.apps.restoration.denoising import denoise as denoise
