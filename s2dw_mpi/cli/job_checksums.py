"""Checksums of all that a coefficient file depends on, by which --resume knows a finished one.

A file in a folder of outputs records one checksum of its job. That joins those of the settings,
the mask and the input.
"""

from argparse import Namespace

from s2dw_mpi import _defaults
from s2dw_mpi.io import SignalFile, checksum_of
from s2dw_mpi.io.storage.checksums import rounded_checksum, text_checksum
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.wavelets import FilterBank

from . import analysing, inputs


def settings_checksum(arguments: Namespace, wavelets: FilterBank) -> str:
    """Stands for the settings of an analysis as they take effect, however they were typed."""
    fill = None
    if analysing.fills_gaps(arguments):
        fill = arguments.fill or "dipole"
    iterations = arguments.map_iterations
    if iterations is None:
        iterations = _defaults.PROJECT_ITERATIONS
    return text_checksum(
        repr(wavelets),
        rounded_checksum([wavelets.kernels, wavelets.scaling, wavelets.split]),
        inputs.grid_name(arguments),
        arguments.full_resolution,
        arguments.precision,
        fill,
        arguments.purify,
        iterations,
    )


def mask_checksum(arguments: Namespace) -> str | None:
    """Stands for the file of --mask, and the way in which it is read. One rank calls it."""
    if arguments.mask is None:
        return None
    return text_checksum(checksum_of(arguments.mask), arguments.mask_field, arguments.mask_ordering)


def file_checksum(arguments: Namespace, file: SignalFile) -> str:
    """Stands for the bytes of an input, and the way in which they are read. One rank calls it."""
    # A flag that only repeats what the file says, or what would be assumed, is no change of job.
    # So these count as they take effect, and not as they were typed.
    in_effect = {
        "units": file.metadata.get("units"),
        "frame": file.metadata.get("frame"),
        "spin": file.spin,
    }
    return text_checksum(checksum_of(file.path), inputs.read_keywords(arguments) | in_effect)


def step_checksum(settings: str, sky: SkyMap, mask: SkyMap | None) -> str:
    """Stands for the whole job of one step of a stack. It uses the maps, and reads no file."""
    of_mask = None if mask is None else checksum_of(mask)
    return text_checksum(settings, checksum_of(sky), sorted(sky.metadata.items()), of_mask)
