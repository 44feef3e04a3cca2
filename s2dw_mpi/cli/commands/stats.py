"""s2dw-mpi stats."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any, cast

from s2dw_mpi.apps import file_statistics
from s2dw_mpi.cli import inputs, observing, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.flags.shared.wavelets import GRID_FLAGS, WAVELET_FLAGS
from s2dw_mpi.cli.stacks import StepFolder
from s2dw_mpi.cli.unused import warn_unused
from s2dw_mpi.errors import S2dwError, require_choice
from s2dw_mpi.io import ReadOptions, SignalFile, holds_coefficients, write_report
from s2dw_mpi.sphere import SkyMap


def run(arguments: Namespace, console: Console) -> None:
    """Computes moments one to six and histograms, by area, of each depth and orientation."""
    output = arguments.output
    require_choice(f"the ending of {output}", output.suffix.lower(), (".csv", ".json"))
    arguments.inputs += inputs.files_in_list(arguments, console)
    arguments.inputs = console.ranks.on_root(lambda: _with_folders_listed(arguments.inputs))
    if not arguments.inputs:
        raise S2dwError("stats needs an input and an output; see s2dw-mpi stats --help")
    outputs.check_outputs(arguments, console, [output])
    rows = file_statistics(
        arguments.inputs,
        comm=console.comm,
        mask=_mask(arguments, console),
        fill=arguments.fill,
        threshold=arguments.threshold,
        leakage=arguments.leakage,
        bins=arguments.bins,
        limit=arguments.limit,
        snr_edges=arguments.snr_edges,
        noise_sigma=arguments.noise_sigma,
        noise_level=arguments.noise_level,
        cross=arguments.cross,
        threads=arguments.threads,
        verify=not arguments.accept_edits,
        **_analysis_keywords(arguments, console),
    )
    write_report(output, rows, console.comm, overwrite=arguments.overwrite)
    console.note(f"wrote {output}: {len(rows)} rows")


def _with_folders_listed(paths: list[Path]) -> list[Path]:
    """The folder that `analysis` made of a stack stands for the files of its steps."""
    files = []
    for path in paths:
        files += StepFolder(path, None).files if path.is_dir() else [path]
    return files


def _mask(arguments: Namespace, console: Console) -> Path | SkyMap | SignalFile | None:
    """A sky mask is read here, with its own flags. A wavelet mask is left in its file."""
    path: Path | None = arguments.mask
    if path and holds_coefficients(path, console.comm):
        warn_unused(arguments, "mask_field", "mask_ordering", reason=f"{path} is a wavelet mask")
        return path
    if path:
        stack = observing.open_for_many(arguments, console, "mask")
        if stack.steps:
            return stack
    # `file_statistics` refuses a mask that turns out to hold a_lm.
    return cast(SkyMap | None, observing.companion(arguments, console, "mask"))


def _analysis_keywords(arguments: Namespace, console: Console) -> dict[str, Any]:
    """How the inputs that are maps or a_lm are read and analysed."""
    if all(holds_coefficients(path, console.comm) for path in arguments.inputs):
        flags = (*WAVELET_FLAGS, *GRID_FLAGS, *inputs.READING_FLAGS)
        warn_unused(arguments, *flags, reason="no input is a map or a_lm")
        return {}
    warn_unused(arguments, "units", reason="the statistics are in the units of the values")
    if not arguments.mask:
        warn_unused(arguments, "frame", reason="it is only checked against that of --mask")
    if arguments.band_limit is not None:
        inputs.require_room_for_signal(arguments, console, arguments.band_limit)
    return {
        "wavelets": partial(inputs.wavelets, arguments),
        "grid": inputs.grid_name(arguments),
        "read_options": ReadOptions(**inputs.read_keywords(arguments)),
    }
