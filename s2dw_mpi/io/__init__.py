"""Maps, a_lm, spectra and results in files. Coefficients are read through `Coefficients`."""

from .coefficients.files import holds_coefficients, verify_coefficients
from .containers.archives import ArchiveFormat
from .containers.reports import write_report
from .containers.scattering import holds_scattering, open_scattering
from .describe import describe_file
from .signals.in_memory import as_dataset
from .signals.labels import as_derived, as_filtered
from .signals.options import ReadOptions
from .signals.read import SignalFile, open_signal, read_signal
from .signals.spectra import read_beam, read_spectrum
from .signals.step_results import NewAxis
from .signals.steps import map_steps, measure_steps
from .signals.write import write_signal
from .storage.checksums import checksum_of
from .storage.output import PathLike, check_output, write_output
from .storage.task_log import TaskLog

__all__ = [
    "ArchiveFormat",
    "NewAxis",
    "PathLike",
    "ReadOptions",
    "SignalFile",
    "TaskLog",
    "as_dataset",
    "as_derived",
    "as_filtered",
    "check_output",
    "checksum_of",
    "describe_file",
    "holds_coefficients",
    "holds_scattering",
    "map_steps",
    "measure_steps",
    "open_scattering",
    "open_signal",
    "read_beam",
    "read_signal",
    "read_spectrum",
    "verify_coefficients",
    "write_output",
    "write_report",
    "write_signal",
]
