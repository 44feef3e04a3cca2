"""The beam that the header of an ILC's result records, for the commands that read it again."""

from argparse import Namespace

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import SignalFile

from .console import Console


def beam_in_header(file: SignalFile, console: Console) -> tuple[float | None, bool]:
    """Returns the FWHM, or None if the header has none, and whether it adds the pixel window."""
    fwhm = file.metadata.get("header_beam_fwhm")
    if fwhm is None:
        return None, False
    nside = file.metadata.get("header_pixel_window_nside", 0)
    if nside and not (file.grid and file.grid.is_healpix and file.grid.nside == nside):
        raise S2dwError(
            f"{file.path} has a beam of {fwhm:g} arcminutes and the pixel window of nside {nside}, "
            "which is not its own grid's; give their product as a table of b_l"
        )
    window = ", and its pixel window" if nside else ""
    console.note(f"{file.path}: its header gives a beam of {fwhm:g} arcminutes{window}")
    return fwhm, bool(nside)


def take_for_deconvolution(arguments: Namespace, console: Console, file: SignalFile) -> None:
    """Sets the flags for the beam from the header, unless other flags say what is to be undone."""
    has_flag = arguments.beam or arguments.fwhm is not None or arguments.pixel_window
    if has_flag or "header_beam_fwhm" not in file.metadata:
        return
    if arguments.mask or arguments.noise_map:
        console.ranks.warn(
            f"the beam of {file.path} is left as it is; to remove it, pass --fwhm "
            f"{file.metadata['header_beam_fwhm']:g}"
        )
    else:
        arguments.fwhm, arguments.pixel_window = beam_in_header(file, console)
