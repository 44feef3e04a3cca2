"""The names in `arguments` of groups of flags, for `unused.warn_unused`."""

import dataclasses

from s2dw_mpi.io import ReadOptions

from .flags.shared.wavelets import FAMILY_FLAGS as FAMILY_FLAGS

WAVELET_FLAGS = ("band_limit", "azimuthal_band_limit", "alpha", "max_depth", *FAMILY_FLAGS)
CONTINUOUS_FLAGS = ("scales", "per_octave", "dilation", "wavelet", "order", "wavenumber")
GRID_FLAGS = ("grid", "full_resolution")
READING_FLAGS = tuple(field.name for field in dataclasses.fields(ReadOptions))
