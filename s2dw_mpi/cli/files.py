"""info, verify and convert."""

from argparse import Namespace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .. import __version__
from .._kernels import INSTRUCTION_SET
from ..errors import S2dwError
from ..io.coefficients import CoefficientReader, holds_coefficients
from ..io.read import load
from ..io.stores import io_path
from ..io.tables import json_text
from ..parallel.resources import format_bytes, require_memory
from ..sphere.grids import COEFFICIENT_GRIDS
from ..transform import convert_coefficients
from ..transform.maps import grid_metadata
from ..wavelets import design
from ..wavelets.bank import require_band_limits
from . import launch, options, signals
from .console import Console


def add_commands(commands: Any) -> None:
    parser = options.add_command(commands, "info", info, writes=False)
    parser.add_argument("input", type=Path, nargs="?", help="coefficients, a map or a_lm")
    parser.add_argument("--json", action="store_true", help="print JSON")
    options.add_reading(parser)

    parser = options.add_command(commands, "verify", verify, signals.COEFFICIENTS_IN, writes=False)
    parser.add_argument(
        "--restamp", action="store_true", help="renew the checksums after editing the file"
    )

    files = ("input", "coefficients, a map or a_lm"), ("output", "the same in another form")
    parser = options.add_command(commands, "convert", convert, *files)
    parser.add_argument(
        "--grid", choices=COEFFICIENT_GRIDS, help="for coefficients (default: the input's)"
    )
    parser.add_argument(
        "--full-resolution", action="store_const", const=True, help="every depth on the finest grid"
    )
    options.add_edits(parser)
    options.add_size(parser)
    options.add_reading(parser)
    signals.add_projection(parser)
    signals.add_writing(parser)


def _installation(console: Console) -> dict[str, Any]:
    import h5py

    try:
        library = launch.import_mpi().Get_library_version().replace("\0", "").splitlines()[0]
    except S2dwError as error:
        library = f"none ({error})"
    return {
        "s2dw_mpi": __version__,
        "MPI library": " ".join(library.split()),
        "ranks": console.team.size,
        "I/O path": io_path(),
        "instruction set": ", ".join(sorted(set(console.team.allgather(INSTRUCTION_SET)))),
        "HDF5": h5py.version.hdf5_version,
        **{name: version(name) for name in ("mpi4py", "h5py", "numpy", "ducc0")},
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
        "format": "S2DW" if reader.contents.checksums is None else "s2dw_mpi",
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


def info(arguments: Namespace, console: Console) -> None:
    """What a file holds; with no file, the MPI library, I/O path and instruction set in use."""
    if arguments.input is None:
        facts = _installation(console)
    elif console.team.on_root(lambda: holds_coefficients(arguments.input)):
        facts = _coefficients(CoefficientReader(console.team, arguments.input, verify=False))
    else:
        source = signals.open_input(arguments, console)
        facts = {"kind": "map" if source.grid else "a_lm", "band_limit": source.band_limit}
        facts |= {"signal": "real" if source.parts == 1 else f"complex, spin {source.spin}"}
        facts |= (grid_metadata(source.grid) if source.grid else {}) | source.metadata
    if arguments.json:
        console.result(*json_text(facts).splitlines())
        return
    depths = facts.pop("depths", [])
    console.result(*(f"{name:22}{value}" for name, value in facts.items()))
    for row in depths:
        degrees = (
            f"{row['first_l']} <= l < {row['band_limit']}"
            if row["first_l"]
            else f"l < {row['band_limit']}"
        )
        console.result(
            f"depth {row['depth']:<16}{degrees:20}{row['shape']!s:20}{format_bytes(row['bytes'])}"
        )


def verify(arguments: Namespace, console: Console) -> None:
    """Checks every checksum of a coefficient file."""
    reader = CoefficientReader(console.team, arguments.input, verify=not arguments.restamp)
    depths = reader.description.wavelets.depths
    largest = max(map(reader.description.depth_bytes, depths))
    require_memory(console.team, f"reading {arguments.input}", lambda ranks: largest / ranks)
    if arguments.restamp:
        reader.restamp()
        console.result(f"{arguments.input}: checksums renewed")
        return
    for depth in depths:
        reader.read(depth)
    verdict = (
        "is whole, but S2DW files have no checksums"
        if reader.contents.checksums is None
        else "checksums OK"
    )
    console.result(f"{arguments.input}: {verdict} ({len(depths)} depths)")


def convert(arguments: Namespace, console: Console) -> None:
    """Coefficients between HDF5, S2DW and grids; or a map or a_lm between their forms."""
    team = console.team
    if team.on_root(lambda: holds_coefficients(arguments.input)):
        signals.check_outputs(arguments, console, [arguments.output])
        how = convert_coefficients(
            arguments.input,
            arguments.output,
            team.comm,
            grid=arguments.grid,
            full_resolution=arguments.full_resolution,
            overwrite=arguments.overwrite,
            verify=not arguments.accept_edits,
            threads=arguments.threads,
        )
        if how == "analysed again":
            console.warn(
                "S2DW's rounded kernel differs from the input's, so its signal was analysed again"
            )
        console.note(f"wrote {arguments.output}: coefficients {how}")
        return
    if arguments.grid or arguments.full_resolution:
        raise S2dwError(f"{arguments.input} holds no coefficients; for a map, use --output-grid")
    source = signals.open_input(arguments, console)
    size = require_band_limits(
        source.band_limit if arguments.band_limit is None else arguments.band_limit, 1
    )[0]
    metadata = source.metadata | (grid_metadata(source.grid) if source.grid else {})
    grid = signals.plan_output(arguments, console, metadata, size, source.parts)
    if grid and grid == source.grid and arguments.band_limit is None:
        sky = load(team, source)
        sky.metadata = metadata
        signals.write(arguments, console, sky, arguments.output)
    else:
        signals.write_alm(
            arguments, console, signals.load_alm(arguments, console, source, size), grid
        )
