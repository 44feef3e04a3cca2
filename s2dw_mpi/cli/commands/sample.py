"""s2dw-mpi sample."""

from argparse import Namespace
from typing import Any

import numpy as np

from s2dw_mpi.cli import analysing, inputs, outputs, positions
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.unused import warn_unused
from s2dw_mpi.errors import require_choice
from s2dw_mpi.transform import CoefficientStream, coefficients_at

GAP_COLUMN = "in_gap"


def run(arguments: Namespace, console: Console) -> None:
    """Writes the exact values of coefficients at the positions of a catalogue."""
    require_choice(f"the ending of {arguments.output}", arguments.output.suffix.lower(), (".csv",))
    outputs.check_outputs(arguments, console, [arguments.output])
    stream = inputs.open_coefficients(arguments, console)
    depths = arguments.depth or list(stream.depths)
    for depth in depths:
        stream.wavelets.depth_band_limit(depth)  # This refuses a wrong one before any work.
    if stream.wavelets.azimuthal_band_limit == 1:
        reason = "the wavelets are axisymmetric"
        warn_unused(arguments, "chi", "chi_column", "azimuth_column", reason=reason)
        arguments.chi_column = None
        arguments.azimuth_column = None
    analysing.explain_gaps(arguments, console, stream, writes_map=True)

    catalogue, places = positions.read(arguments, console, stream.metadata)
    angles = _angles(arguments, stream, places)
    columns, is_in_gap = _columns(arguments, stream, depths, places, angles)
    columns[GAP_COLUMN] = is_in_gap.astype(int)

    positions.write(arguments, console, catalogue, columns)
    console.note(f"wrote {arguments.output}: {len(is_in_gap)} rows, {is_in_gap.sum()} in gaps")


def _angles(
    arguments: Namespace, stream: CoefficientStream, places: positions.Positions
) -> dict[str, Any]:
    """Each orientation in radians, under what it adds to the name of its column."""
    if stream.wavelets.azimuthal_band_limit == 1:
        return {"": 0.0}
    if places.chi is not None:
        return {"": places.chi[places.is_complete]}
    degrees = arguments.chi or np.degrees(stream.wavelets.chi).tolist()
    return {f"_chi{angle:g}": inputs.radians("--chi", angle) for angle in degrees}


def _columns(
    arguments: Namespace,
    stream: CoefficientStream,
    depths: list[int],
    places: positions.Positions,
    angles: dict[str, Any],
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The new columns by name, and whether each row is in a gap at any depth."""
    rows = places.is_complete
    chi = np.array([np.atleast_1d(angle) for angle in angles.values()])
    columns = {}
    is_in_gap = np.zeros(len(rows), bool)
    for depth in depths:
        values = coefficients_at(
            stream, depth, places.theta[rows], places.phi[rows], chi, threads=arguments.threads
        )
        is_in_gap[rows] |= np.ma.getmaskarray(values).any(axis=0)
        for part, part_values in _real_parts(stream, values).items():
            table = np.full((len(angles), len(rows)), np.nan)
            table[:, rows] = part_values.data if arguments.fill_gaps else part_values.filled(np.nan)
            for tag, column in zip(angles, table, strict=True):
                columns[f"depth{depth}{tag}{part}"] = column
    return columns, is_in_gap


def _real_parts(stream: CoefficientStream, values: Any) -> dict[str, np.ma.MaskedArray]:
    """Each under what it adds to the name of its column. E and B have healpy's signs."""
    if not np.iscomplexobj(values):
        return {"": values}
    if stream.part_names == ("divergent", "rotational"):
        return {"_divergent": values.real, "_rotational": values.imag}
    if stream.spin and stream.wavelets.is_real:
        return {"_E": -values.real, "_B": -values.imag}
    return {"_real": values.real, "_imag": values.imag}
