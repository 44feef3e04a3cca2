"""The files and the flags that `denoise` and `deconvolve` share."""

from s2dw_mpi.cli.grammar import CommandParser

from . import observation, reading, wavelets, writing


def add_files(parser: CommandParser) -> None:
    parser.add_file("input", reading.SIGNAL)
    parser.add_file("output", "a map or a_lm; a .npy file holds the same kind as the input")


def add_restoring(parser: CommandParser) -> None:
    writing.add_report(parser)
    observation.add_observation(parser, "If no flag describes the noise, it is estimated.")
    wavelets.add_wavelets(parser)
    reading.add_reading(parser, "--field", "--select", "--spin")
    writing.add_writing(parser)
