"""The flags of s2dw-mpi mask."""

from pathlib import Path

from s2dw_mpi.cli.grammar import GroupParser

from .shared import observation, reading, wavelets, writing

WIDENING = "how far a sky mask is widened"


def register(program: GroupParser) -> None:
    group = program.add_group(
        "mask",
        "Makes a mask for wavelet coefficients, or applies one",
        "A wavelet reaches into a gap from outside it, so the mask grows with the depth.",
    )
    _register_make(group)
    _register_apply(group)


def _register_make(group: GroupParser) -> None:
    parser = group.add_command("make", "Makes a wavelet mask, by widening a sky mask at each depth")
    parser.add_file("input", "a map: 1 where the sky is kept, and 0 where it is not")
    parser.add_file("output", writing.COEFFICIENTS)
    observation.add_mask_rule(parser, WIDENING)
    parser.section(wavelets.WAVELETS).add(
        "--like", type=Path, help="take the wavelets and the grid from this coefficient file"
    )
    wavelets.add_wavelets(parser)
    wavelets.add_grid(parser)
    writing.add_precision(parser)
    reading.add_reading(parser, "--field")


def _register_apply(group: GroupParser) -> None:
    parser = group.add_command("apply", "Sets the coefficients that a mask rejects to zero")
    parser.add_file("input", reading.COEFFICIENTS)
    parser.add_file("mask", "a sky mask, or a wavelet mask from mask make")
    parser.add_file("output", writing.COEFFICIENTS)
    observation.add_mask_rule(parser, WIDENING)
    writing.add_precision(parser)
    reading.add_edits(parser)
