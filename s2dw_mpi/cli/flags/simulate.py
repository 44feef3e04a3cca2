"""The flags of s2dw-mpi simulate."""

from pathlib import Path

from s2dw_mpi.cli.grammar import GroupParser

from .shared import observation, wavelets, writing


def register(program: GroupParser) -> None:
    parser = program.add_command(
        "simulate",
        "Simulates an isotropic Gaussian sky",
        details="It can be seen through a mask, a beam and noise.",
    )
    parser.add_file("output", writing.SIGNAL)
    title = "the sky"
    wavelets.add_band_limit(parser, title, required=True)
    add = parser.section(title).add
    add("--spectrum", type=Path, help="a table of C_l (default: the CMB's, in uK^2)")
    add("--seed", type=int, default=0, help="the random seed (default: 0)")
    add("--units", help="the units of the map and its noise (default: the spectrum's)")
    observation.add_observation(parser)
    writing.add_writing(parser, "--nside", "--output-grid")
