"""The flags that say how a job is run. They change no result."""

from s2dw_mpi.cli.grammar import GENERAL, CommandParser
from s2dw_mpi.cli.help_text import Topic

from . import values


def add_running(parser: CommandParser) -> None:
    """Adds the flags that every command has."""
    add = parser.section(GENERAL).add
    if parser.writes:
        add("--overwrite", action="store_true", help="replace an existing output")
    add(
        "--threads",
        type=values.threads,
        default=1,
        metavar="INT",
        help="threads on each MPI rank (default: 1)",
    )
    add("-q", "--quiet", action="store_true", help="print only results, warnings and errors")
    parser.add_help_flags()
    parser.section(Topic.RANKS).add(
        "--independent",
        action="store_true",
        help="run alone even under mpiexec or srun, as in a task farm",
    )


def add_resume(parser: CommandParser) -> None:
    parser.section("options").add(
        "--resume", action="store_true", help="continue a run that was killed"
    )


def add_layout(parser: CommandParser) -> None:
    add = parser.section(Topic.RANKS).add
    add(
        "--depth-groups",
        type=int,
        help="how many groups of ranks take separate depths (default: chosen for speed)",
    )
    add(
        "--l-ranks",
        type=int,
        help="how many ranks split each range of l; the rest split m (default: chosen for speed)",
    )
    add("--low-memory", action="store_true", help="hold one fine depth at a time, not two")
