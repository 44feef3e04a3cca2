"""What a file holds, as plain facts."""

from typing import Any

from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.wavelets import design

from .coefficients.files import CoefficientReader, holds_coefficients
from .signals.read import open_signal
from .storage.output import PathLike


def describe_file(path: PathLike, comm: Comm = None, **options: Any) -> dict[str, Any]:
    """Returns what `s2dw-mpi info` shows of a file, from its header, ready for JSON.

    Args:
        path: Wavelet coefficients, a map or a_lm.
        comm: If given, the root reads it and tells the other ranks.
        **options: For a map or a_lm, what the file does not say itself; see `ReadOptions`.
    """
    if holds_coefficients(path, comm):
        return _coefficients(CoefficientReader(Team(comm), path, verify=False))
    file = open_signal(path, comm, **options)
    return {
        "kind": "map" if file.grid else "a_lm",
        "band_limit": file.band_limit,
        "signal": "real" if file.parts == 1 else f"complex, spin {file.spin}",
        **file.metadata,
        "assumptions": file.assumptions,
    }


def _coefficients(reader: CoefficientReader) -> dict[str, Any]:
    kind, bank = reader.description, reader.description.wavelets
    depths = [
        {
            "depth": j,
            "band_limit": bank.depth_band_limit(j),
            "first_l": design.support(bank, j).start,
            "shape": kind.shape(j),
            "bytes": kind.depth_bytes(j),
        }
        for j in bank.depths
    ]
    return {
        "format": "S2DW" if reader.header.checksums is None else "s2dw_mpi",
        "band_limit": bank.band_limit,
        "azimuthal_band_limit": bank.azimuthal_band_limit,
        **bank.attributes,
        "max_depth": bank.max_depth,
        "grid": kind.grid_name,
        "full_resolution": kind.full_resolution,
        "signal": "real" if kind.parts == 1 else f"complex, spin {kind.spin}",
        **{name: value for name, value in kind.metadata.items() if name != "depths"},
        "depths": depths,
    }
