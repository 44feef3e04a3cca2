"""The flags of s2dw-mpi wavelet."""

from s2dw_mpi.cli.grammar import GroupParser

from .shared import wavelets, writing


def register(program: GroupParser) -> None:
    parser = program.add_command("wavelet", "Writes one wavelet, as a map or as a_lm")
    parser.add_file("output", writing.SIGNAL)
    add = parser.section("which wavelet").add
    add("-j", "--depth", type=int, default=0, help="its depth (default: 0, the finest)")
    add("--latitude", type=float, default=90, help="its centre, in degrees north (default: 90)")
    add("--longitude", type=float, default=0, help="its centre, in degrees east (default: 0)")
    add(
        "--chi",
        type=float,
        default=0,
        help="its orientation, in degrees from south towards east (default: 0)",
    )
    wavelets.add_wavelets(parser, required=True)
    writing.add_writing(parser, "--nside", "--output-grid")
