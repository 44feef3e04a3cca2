"""The flags of s2dw-mpi plan."""

from s2dw_mpi import _defaults
from s2dw_mpi.cli.grammar import CommandParser, GroupParser

from .shared import running, wavelets, writing

# The flags are in GB/s and microseconds, and the library is in bytes and seconds.
GIGA = 1e9
MICROSECONDS_PER_SECOND = 1e6


def register(program: GroupParser) -> None:
    parser = program.add_command(
        "plan",
        "Predicts the time and memory of an analysis on a cluster",
        details="It runs nothing, and needs -B or --nside.",
        writes=False,
    )
    add = parser.section("the job").add
    add("--ranks", type=int, default=1, help="the number of MPI ranks (default: 1)")
    add("--maps", type=int, default=1, help="the number of inputs (default: 1)")
    add("--nside", type=int, help="the nside of a HEALPix input, whose fit is then counted too")
    add("--complex", action="store_true", help="the signal is complex, or has spin")
    writing.add_precision(parser, "the job")
    wavelets.add_wavelets(parser)
    _add_cluster(parser)
    parser.section("options").add("--json", action="store_true", help="print JSON")
    wavelets.add_grid(parser)
    running.add_layout(parser)


def _add_cluster(parser: CommandParser) -> None:
    add = parser.section("the cluster").add
    add(
        "--bandwidth",
        type=float,
        default=_defaults.PLAN_BANDWIDTH / GIGA,
        help="the network's GB/s for each rank (default: %(default)g)",
    )
    add(
        "--latency",
        type=float,
        default=_defaults.PLAN_LATENCY * MICROSECONDS_PER_SECOND,
        help="microseconds for each message (default: %(default)g)",
    )
    add(
        "--cores-per-node",
        type=int,
        default=_defaults.PLAN_CORES_PER_NODE,
        help="cores that share one memory (default: %(default)s)",
    )
    add(
        "--disk",
        type=float,
        default=_defaults.PLAN_DISK / GIGA,
        help="the file system's GB/s, for all ranks together (default: %(default)g)",
    )
    add(
        "--memory",
        type=float,
        default=_defaults.PLAN_MEMORY / GIGA,
        help="GB for each rank; with --maps, it sets how many ranks must share one map (default: "
        "%(default)g)",
    )
