"""Maps, a_lm and spectra in files. Coefficient files go through `Coefficients`."""

from .options import ReadOptions
from .read import read_signal
from .spectra import read_beam, read_spectrum
from .write import write_signal

__all__ = ["ReadOptions", "read_beam", "read_signal", "read_spectrum", "write_signal"]
