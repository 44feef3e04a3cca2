"""s2dw-mpi significance."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from s2dw_mpi import plot
from s2dw_mpi.apps import significance
from s2dw_mpi.cli import inputs, observing, options, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.errors import S2dwError


def register(commands: Any) -> None:
    parser = options.add_command(commands, "significance", run, options.SIGNAL_IN)
    parser.add_argument(
        "--report", type=Path, required=True, help="JSON; the figure goes beside it"
    )
    parser.add_argument("--report-only", action="store_true", help="draw no figure")
    add = parser.add_argument_group("simulations").add_argument
    for name, kind, text in (
        ("simulations", int, "how many Gaussian skies to make"),
        ("seed", int, "chooses them"),
        ("leakage", float, "the share of a wavelet's energy that may be masked"),
    ):
        add(
            f"--{name}",
            type=kind,
            default=options.default_of(significance, name),
            help=f"{text} (default: %(default)s)",
        )
    add("--simulation-maps", type=Path, nargs="+", default=[], help="your own skies, as observed")
    add("--list", type=Path, help="a text file that names more of those, one on each line")
    add("--resume", action="store_true", help="continue a killed run from its finished simulations")
    options.add_spectrum(parser, "the sky's C_l before the beam (default: the map's own)")
    observing.add_flags(parser)
    options.add_wavelets(parser)
    options.add_continuous(parser.add_argument_group("or continuous wavelets"))
    options.add_reading(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Tests whether a map could be Gaussian, and lists its most significant spots."""
    file, ranks = inputs.open_input(arguments, console), console.ranks
    continuous = arguments.scales or arguments.wavelet or arguments.dilation
    make: Any = inputs.continuous if continuous else inputs.wavelets
    inputs.require_room_for_signal(arguments, console, file.band_limit)
    bank = ranks.on_root(lambda: make(arguments, file.band_limit))
    listed = ranks.on_root(lambda: inputs.listed_files(arguments.list)) if arguments.list else []
    arguments.simulation_maps = arguments.simulation_maps + listed
    figure = outputs.figure_beside_report(arguments, console)
    outputs.check_outputs(arguments, console, filter(None, [arguments.report, figure]))
    spectrum = inputs.spectrum(arguments, console, bank.band_limit)
    with suppress(S2dwError):  # a longer table also gives what the mask couples in from above B
        spectrum = (
            inputs.spectrum(arguments, console, file.grid.highest_band_limit)
            if file.grid
            else spectrum
        )
    with console.task("significance"):
        found = significance(
            file.load(),
            bank,
            observation=observing.observation(arguments, console, bank.band_limit),
            spectrum=spectrum,
            simulations=arguments.simulation_maps
            if arguments.simulation_maps or arguments.list
            else arguments.simulations,
            notes=f"{arguments.report}.simulations",
            progress=console.progress,
            **{name: getattr(arguments, name) for name in ("seed", "leakage", "resume", "threads")},
            **inputs.read_keywords(arguments),
        )
    outputs.write_details(arguments, console, found.report | {"input": str(arguments.input)})
    if figure:
        drawn = plot.bands(found.statistics) if ranks.is_root else None
        if drawn:
            drawn.suptitle(f"Global p-value {found.p_value:.3g}")
        plot.save(drawn, figure, console.comm, overwrite=arguments.overwrite)
    console.result(
        f"global p-value {found.p_value:.3g}, from {found.report['simulations']} simulations"
    )
    line = "  {sigmas:+.2f} sigma at ({longitude:.1f}, {latitude:.1f}), depth {depth}"
    for spot in found.spots[:3]:
        console.note(f"{line.format(**spot)}: p = {spot['p_value']:.3g} at that depth")
