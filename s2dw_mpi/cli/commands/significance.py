"""s2dw-mpi significance."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi import plot
from s2dw_mpi.apps import Significance, significance
from s2dw_mpi.cli import inputs, observing, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.unused import warn_unused
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import ReadOptions
from s2dw_mpi.observed import Field

PRINTED_SPOTS = 3
MODE_COLUMNS = "EE,BB"


def run(arguments: Namespace, console: Console) -> None:
    """Tests whether a map could be Gaussian, and lists its most significant spots."""
    file = inputs.open_input(arguments, console)
    inputs.require_room_for_signal(arguments, console, file.band_limit)
    wavelets = console.ranks.on_root(
        lambda: inputs.wavelets_or_continuous(arguments, file.band_limit)
    )
    arguments.simulation_maps = arguments.simulation_maps + inputs.files_in_list(arguments, console)
    figure_path = outputs.figure_beside_report(arguments, console)
    outputs.check_outputs(arguments, console, filter(None, [arguments.report, figure_path]))

    simulations = arguments.simulations
    read_options = None
    if arguments.simulation_maps or arguments.list:
        warn_unused(arguments, "simulations", reason="each of your own files is a simulation")
        simulations = arguments.simulation_maps
        read_options = ReadOptions(**inputs.read_keywords(arguments))
    elif not (arguments.noise_map or arguments.second_map):
        warn_unused(arguments, "units", reason="there is no other map to convert to them")
    # Every table must reach the band limit. The skies are simulated as far as all the tables go.
    band_limit = wavelets.band_limit
    highest = file.grid.highest_band_limit if file.grid else file.band_limit
    spectrum = console.ranks.on_root(lambda: _spectrum(arguments, file.spin, band_limit, highest))
    observation = observing.observation(
        arguments, console, band_limit, file.spin, file, up_to=highest
    )
    # a_lm are not cut to the wavelets' band limit, since gaps couple in the degrees above it.
    field = Field(file.load(), **vars(observation))
    with console.task("significance"):
        result = significance(
            field,
            wavelets,
            spectrum=spectrum,
            simulations=simulations,
            seed=arguments.seed,
            leakage=arguments.leakage,
            purify=arguments.purify,
            notes=f"{arguments.report}.simulations",
            resume=arguments.resume,
            read_options=read_options,
            threads=arguments.threads,
            progress=console.progress,
        )

    outputs.write_details(arguments, console, result.report | {"input": str(arguments.input)})
    if figure_path:
        _save_figure(result, field, figure_path, console, overwrite=arguments.overwrite)
    _print_summary(result, field, console)


def _spectrum(arguments: Namespace, spin: int, band_limit: int, up_to: int) -> np.ndarray | None:
    """The C_l of --spectrum, which with spin has a row for E and one for B."""
    if arguments.spectrum is None:
        return None

    def read(column: str | None) -> np.ndarray:
        form = arguments.spectrum_form
        return inputs.spectrum_in(arguments.spectrum, band_limit, form, column, up_to)

    if not spin:
        return read(arguments.spectrum_column)
    columns = (arguments.spectrum_column or MODE_COLUMNS).split(",")
    if len(columns) != 2:
        raise S2dwError(
            f"--spectrum-column is {arguments.spectrum_column}; with spin it needs two columns, "
            f"for E and B, as in {MODE_COLUMNS}"
        )
    of_e, of_b = (read(column.strip()) for column in columns)
    size = min(len(of_e), len(of_b))
    return np.array([of_e[:size], of_b[:size]])


def _save_figure(
    result: Significance, field: Field, path: Path, console: Console, *, overwrite: bool
) -> None:
    sky = field.whole().sky
    figure = None
    if console.ranks.is_root:
        figure = plot.bands(
            result.statistics,
            pixel_statistics=result.pixel_statistics,
            spots=result.spots,
            sky=sky,
            title=_title(result),
        )
    plot.save(figure, path, console.comm, overwrite=overwrite)


def _title(result: Significance) -> str:
    title = f"Global p-value {result.p_value:.3g}, from {result.report['simulations']} simulations"
    if result.report["power_mismatch"]:
        title += " whose power is not the map's"
    return title


def _print_summary(result: Significance, field: Field, console: Console) -> None:
    count = result.report["simulations"]
    console.result(f"global p-value {result.p_value:.3g}, from {count} simulations")
    line = "  {sigmas:+.2f} sigma at ({longitude:.1f}, {latitude:.1f}), {place}: p = {p_value:.3g}"
    for spot in result.spots[:PRINTED_SPOTS]:
        console.note(line.format(**spot, place=_depth_of(spot)) + " at that depth")

    row = result.report["most_surprising"]
    name = row["statistic"].replace("_", " ")
    if row["depth"] is not None:
        name += f" at {_depth_of(row)}, l = {row['l']:.0f}"
    low, high = row["null_95"]
    console.note(
        f"most surprising: {name}; it is {row['value']:.3g}, and 95% of simulations have "
        f"{low:.3g} to {high:.3g}"
    )
    if result.p_value == result.report["smallest_p_value"]:
        console.note("no simulation was as surprising, so more of them may give a smaller p-value")
    if field.has_gaps:
        kept_area = console.ranks.sum(field.areas.sum())
        console.note(f"the mask and gaps leave {kept_area / (4 * np.pi):.0%} of the sphere")
    _print_left_out(result.report["left_out"], console)


def _print_left_out(rows: list[dict[str, Any]], console: Console) -> None:
    depths = [_depth_of(row) for row in rows if row["depth"] is not None]
    if depths:
        console.note(f"left out of the test: {', '.join(depths)}; the report says why")
    for row in rows:
        if row["depth"] is None and row["l_min"] == 2:
            console.note(f"the pixels' own statistics are left out, since {row['reason']}")
        elif row["depth"] is None:
            extent = "only for its height" if row["height_is_tested"] else "only in the pixels"
            console.note(f"l >= {row['l_min']} is tested {extent}, since {row['reason']}")


def _depth_of(row: dict[str, Any]) -> str:
    of_mode = f" of {row['mode']}" if row["mode"] else ""
    return f"depth {row['depth']}{of_mode}"
