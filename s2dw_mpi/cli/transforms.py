"""analysis, continuous and synthesis."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import S2dwError
from ..io.checksums import file_checksum
from ..io.coefficients import CoefficientReader, names_s2dw, writing
from ..io.sources import Source
from ..parallel.resources import format_bytes, release_memory
from ..transform import Transform
from ..transform.passes import plan_passes
from ..wavelets import (
    FilterBank,
    continuous_wavelets,
    design,
    gaussian_derivative,
    mexican_hat,
    morlet,
)
from ..wavelets.continuous import DILATIONS
from . import options, signals
from .console import Console


def add_commands(commands: Any) -> None:
    files = signals.SIGNAL_IN, signals.COEFFICIENTS_OUT
    parser = options.add_command(commands, "analysis", analysis, *files)
    options.add_wavelets(parser)
    _add_analysis_flags(parser)

    parser = options.add_command(
        commands, "synthesis", synthesis, signals.COEFFICIENTS_IN, signals.SIGNAL_OUT
    )
    signals.add_writing(parser, alias=True)
    options.add_layout(parser)
    options.add_edits(parser)

    parser = options.add_command(commands, "continuous", continuous, *files)
    group = parser.add_argument_group("wavelets")
    options.add_size(group)
    group.add_argument(
        "--scales", type=options.numbers, help="such as 0.1,0.2,0.4 (default: all that matter)"
    )
    group.add_argument(
        "--per-octave", type=int, default=4, help="default scales to a doubling (default: 4)"
    )
    group.add_argument(
        "--dilation", choices=DILATIONS, help="(default: kernel; stereographic for --wavelet)"
    )
    group.add_argument(
        "--wavelet",
        choices=("mexican-hat", "gaussian-derivative", "morlet"),
        help="a planar wavelet",
    )
    group.add_argument(
        "--order", type=int, default=1, help="of the Gaussian's derivative (default: 1)"
    )
    group.add_argument(
        "--wavenumber", type=float, default=5.0, help="of the Morlet wavelet (default: 5)"
    )
    group.add_argument(
        "-N", "--azimuthal-band-limit", type=int, help="(default: 3, or the wavelet's own)"
    )
    group.add_argument(
        "--alpha", type=float, default=2.0, help="width of the dilated kernel (default: 2)"
    )
    _add_analysis_flags(parser)


def _add_analysis_flags(parser: ArgumentParser) -> None:
    options.add_grid(parser)
    options.add_reading(parser)
    options.add_layout(parser)
    signals.add_projection(parser)
    parser.add_argument(
        "--resume", action="store_true", help="continue a killed run from its finished depths"
    )


def analysis(arguments: Namespace, console: Console) -> None:
    """Wavelet coefficients of a map or of a_lm."""
    source, native = signals.open_input(arguments, console), names_s2dw(arguments.output)
    with console.team.agree():
        bank = options.wavelets(arguments, source.band_limit, "s2dw" if native else "paper")
    transform = options.transform(arguments, console, bank, "s2dw" if native else "equiangular")
    _analyse(arguments, console, source, transform)


def continuous(arguments: Namespace, console: Console) -> None:
    """Continuous wavelet coefficients at any scales. Their synthesis is approximate."""
    source = signals.open_input(arguments, console)
    planar = {
        "mexican-hat": mexican_hat,
        "gaussian-derivative": lambda: gaussian_derivative(arguments.order),
        "morlet": lambda: morlet(arguments.wavenumber),
    }

    def make() -> FilterBank:
        return continuous_wavelets(
            source.band_limit if arguments.band_limit is None else arguments.band_limit,
            arguments.scales,
            dilation=arguments.dilation or ("stereographic" if arguments.wavelet else "kernel"),
            wavelet=planar[arguments.wavelet]() if arguments.wavelet else None,
            azimuthal_band_limit=arguments.azimuthal_band_limit,
            alpha=arguments.alpha,
            per_octave=arguments.per_octave,
        )

    bank = console.team.on_root(make)
    _analyse(arguments, console, source, options.transform(arguments, console, bank))
    console.note(_approximation(bank))


def _approximation(bank: FilterBank) -> str:
    error = np.abs(design.response(bank) - 1)
    worst = f"{error.max():.2g} (at l = {error.argmax()})"
    return f"synthesis from these scales is approximate: off by up to {worst}"


def _fingerprint(arguments: Namespace, console: Console) -> str:
    """Of the input's content, and of every flag that changes how it is read."""
    paths = [path for path in (arguments.input, arguments.second_input) if path]
    flags = replace(options.read_options(arguments), second_input=None)
    checksums = [file_checksum(console.team, path) for path in paths]
    return f"{checksums} {flags} {arguments.map_iterations}"


def _analyse(arguments: Namespace, console: Console, source: Source, transform: Transform) -> None:
    team, bank = console.team, transform.wavelets
    if abs(source.spin) >= bank.band_limit:
        raise S2dwError(f"spin {source.spin} needs a band limit above {abs(source.spin)}")
    description = replace(
        transform._base, parts=source.parts, spin=source.spin, metadata=dict(source.metadata)
    )
    signals.check_outputs(arguments, console, [arguments.output])
    plan_passes(transform._engine, description, bank.depths, arguments.low_memory)
    signals.require_projectable(console, source, bank.band_limit)

    job = {"overwrite": arguments.overwrite, "resume": arguments.resume}
    with writing(
        team, arguments.output, description, source=lambda: _fingerprint(arguments, console), **job
    ) as writer:
        if arguments.resume:
            console.note(
                f"resuming with {len(bank.depths) - len(writer.pending)} of {len(bank.depths)} "
                "depths finished"
            )
        alm = transform._distribute(signals.load_alm(arguments, console, source, bank.band_limit))
        release_memory()
        with console.task("analysis"):
            transform._stream(alm, writer, arguments.low_memory)
    console.note(
        f"wrote {arguments.output}: B = {bank.band_limit}, N = {bank.azimuthal_band_limit}, "
        f"{len(bank.depths)} depths, {format_bytes(description.bytes)}"
    )


def synthesis(arguments: Namespace, console: Console) -> None:
    """The map or the a_lm that wavelet coefficients stand for."""
    reader = CoefficientReader(console.team, arguments.input, verify=not arguments.accept_edits)
    kind, bank = reader.description, reader.description.wavelets
    transform = options.transform(arguments, console, bank)
    plan_passes(transform._engine, kind, bank.depths, arguments.low_memory)
    grid = signals.plan_output(arguments, console, kind.metadata, bank.band_limit, kind.parts)
    with console.task("synthesis"):
        alm = transform._from_reader(reader, arguments.low_memory)
    if not alm._is_finite():
        raise S2dwError(f"{arguments.input} holds NaN or infinity; set masked coefficients to zero")
    if bank.attributes.get("family") == "continuous":
        console.note(_approximation(bank))
    signals.write_alm(arguments, console, alm, grid)
