"""s2dw-mpi continuous."""

from argparse import Namespace
from typing import Any

from s2dw_mpi.cli import analysing, inputs, options
from s2dw_mpi.cli.console import Console
from s2dw_mpi.wavelets import (
    FilterBank,
    continuous_wavelets,
    gaussian_derivative,
    mexican_hat,
    morlet,
)


def register(commands: Any) -> None:
    files = options.SIGNAL_IN, options.COEFFICIENTS_OUT
    parser = options.add_command(commands, "continuous", run, *files)
    group = parser.add_argument_group("wavelets")
    options.add_size(group)
    group.add_argument(
        "--scales", type=options.numbers, help="such as 0.1,0.2,0.4 (default: all that matter)"
    )
    group.add_argument(
        "--per-octave", type=int, default=4, help="default scales to a doubling (default: 4)"
    )
    group.add_argument(
        "--dilation",
        choices=options.DILATIONS,
        help="(default: kernel; stereographic for --wavelet)",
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
    analysing.add_flags(parser)


def run(arguments: Namespace, console: Console) -> None:
    """Computes continuous wavelet coefficients, whose synthesis is approximate."""
    file = inputs.open_input(arguments, console)
    planar = {
        "mexican-hat": mexican_hat,
        "gaussian-derivative": lambda: gaussian_derivative(arguments.order),
        "morlet": lambda: morlet(arguments.wavenumber),
    }

    def make() -> FilterBank:
        return continuous_wavelets(
            file.band_limit if arguments.band_limit is None else arguments.band_limit,
            arguments.scales,
            dilation=arguments.dilation or ("stereographic" if arguments.wavelet else "kernel"),
            wavelet=planar[arguments.wavelet]() if arguments.wavelet else None,
            azimuthal_band_limit=arguments.azimuthal_band_limit,
            alpha=arguments.alpha,
            per_octave=arguments.per_octave,
        )

    bank = console.ranks.on_root(make)
    analysing.analyse(arguments, console, file, inputs.transform(arguments, console, bank))
    console.note(analysing.approximation(bank))
