"""What a file holds, as plain facts."""

from dataclasses import asdict
from typing import Any

import numpy as np

from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.values import describe_kind
from s2dw_mpi.wavelets import design

from .coefficients.files import CoefficientReader, holds_coefficients
from .coefficients.header import Header
from .coefficients.precision import precision_of, stored_bytes
from .containers.scattering import describe_scattering, holds_scattering
from .signals.arrangement import Arrangement
from .signals.labels import ENTRY, without
from .signals.options import ReadOptions
from .signals.read import open_signal
from .storage.output import PathLike

DEGREE_DECIMALS = 5  # about a metre on the Earth, and as fine as single precision goes


def describe_file(path: PathLike, comm: Comm = None, **options: Any) -> dict[str, Any]:
    """Returns what `s2dw-mpi info` shows of a file, from its header, ready for JSON.

    Args:
        path: Wavelet coefficients, scattering covariances, a map or a_lm.
        comm: If given, the root reads it and tells the other ranks.
        **options: For a map or a_lm, what the file does not say itself; see `ReadOptions`.

    Returns:
        The kind of file, its sizes and its metadata.
    """
    if holds_coefficients(path, comm):
        _warn_of_unused(Team(comm), path, ReadOptions(**options), "coefficients")
        return _coefficients(CoefficientReader(Team(comm), path, verify=False))
    if holds_scattering(path, comm):
        _warn_of_unused(Team(comm), path, ReadOptions(**options), "scattering covariances")
        return Team(comm).on_root(lambda: describe_scattering(path))
    file = open_signal(path, comm, **options)
    return {
        "kind": "map" if file.grid else "a_lm",
        "band_limit": file.band_limit,
        "signal": _kind(file.parts, file.spin, file.metadata),
        **without(file.metadata, [ENTRY]),
        **_extent(file.metadata),
        "assumptions": file.assumptions,
    }


def _kind(parts: int, spin: int, metadata: dict[str, Any]) -> str:
    return describe_kind(parts, spin, without(metadata, ["units"]))


def _extent(metadata: dict[str, Any]) -> dict[str, list[float]]:
    """Where the samples of a latitude-longitude map lie, in degrees from the south and the west."""
    if "map_shape" not in metadata:
        return {}
    grid = Grid.for_signal(metadata, band_limit=1)
    if grid.is_healpix:
        return {}
    latitudes, longitudes = Arrangement.of(metadata, grid).degrees()
    return {"latitude_range": _ends(latitudes), "longitude_range": _ends(longitudes)}


def _ends(degrees: np.ndarray) -> list[float]:
    # Adding zero turns -0.0 into 0.0.
    return [round(float(end), DEGREE_DECIMALS) + 0.0 for end in (degrees.min(), degrees.max())]


def _warn_of_unused(team: Team, path: PathLike, options: ReadOptions, held: str) -> None:
    defaults = asdict(ReadOptions())
    for name, value in asdict(options).items():
        if value != defaults[name]:
            team.warn(f"`{name}` is unused: it is for a map or a_lm, and {path} holds {held}")


def _masks(header: Header) -> dict[str, str]:
    facts = {}
    if header.masks.sky:
        facts["sky_mask"] = repr(header.masks.sky.grid)
    if header.masks.kept or header.old_masking.zeros_are_rejected:
        facts["wavelet_mask"] = "applied"
    return facts


def _coefficients(reader: CoefficientReader) -> dict[str, Any]:
    kind = reader.description
    bank = kind.wavelets
    precision = precision_of(reader.header.extents.values())
    depths = [
        {
            "depth": j,
            "band_limit": bank.depth_band_limit(j),
            "first_l": design.support(bank, j).start,
            "shape": kind.shape(j),
            "bytes": stored_bytes(kind, j, precision),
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
        "precision": precision,
        "signal": _kind(kind.parts, kind.spin, kind.metadata),
        **without(kind.metadata, ["depths", ENTRY]),
        **_extent(kind.metadata),
        **_masks(reader.header),
        "depths": depths,
    }
