"""The flags that `analysis` and `continuous` share."""

from s2dw_mpi.cli.grammar import CommandParser

from . import observation, reading, running, wavelets, writing


def add_analysing(parser: CommandParser) -> None:
    """Adds the flags of an analysis, but for those that choose its wavelets."""
    text = "keep only the sky where this map is above 1/2, and fill the rest"
    observation.add_mask(parser, text=text)
    add = parser.section(observation.MASKING).add
    add(
        "--mask-gaps",
        action="store_true",
        help="fill the input's own gaps, which otherwise count as 0",
    )
    add(
        "--fill",
        choices=("dipole", "smooth"),
        help="how to fill gaps: with the kept sky's monopole and dipole (the default), or "
        "smoothly, so that steep fields do not ring at the edges; it implies --mask-gaps",
    )
    observation.add_purify(parser)
    reading.add_reading(parser, "--field", "--select", "--spin")
    reading.add_projection(parser)
    running.add_resume(parser)
    writing.add_precision(parser, "options")
    wavelets.add_grid(parser)
    running.add_layout(parser)
