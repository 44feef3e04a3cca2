"""Peak memory of each rank from file to file, and how well `s2dw-mpi plan` predicts it."""

import tempfile

from common import add_launcher, launch, parser, save, show

from s2dw_mpi import Wavelets
from s2dw_mpi.cli import main
from s2dw_mpi.transform import plan

REHEARSAL_BAND_LIMIT = 16
MOST_RANKS_FOR_MAPS = 8
# A job is a command, and the endings of its input and its output. Files are named by band limit.
MAP_JOBS = [("analysis", ".fits", ".h5"), ("synthesis", ".h5", "_back.fits")]
ALM_JOB = ("analysis", ".npy", ".h5")


def write_inputs(folder, band_limit):
    """Simulates a sky as a_lm and as a HEALPix map."""
    for ending in (".npy", ".fits"):
        path = f"{folder}/{band_limit}{ending}"
        main(["simulate", path, "-B", str(band_limit), "-q", "--independent", "--overwrite"])


def command_line(job, folder, band_limit):
    command, *endings = job
    return [command, *(f"{folder}/{band_limit}{ending}" for ending in endings)]


def measure(arguments, folder, job, ranks, band_limit):
    words = command_line(job, folder, band_limit)
    rehearsal = command_line(job, folder, REHEARSAL_BAND_LIMIT)
    report = launch(arguments, "command", ranks, words=words, rehearsal=[rehearsal])
    del report["words"], report["rehearsal"]
    return {"band_limit": band_limit, "command": " ".join(job)} | report


def on_one_rank(arguments, folder):
    """Both commands, and a round trip in memory, at half of the band limit."""
    band_limit = arguments.band_limit // 2
    for job in MAP_JOBS:
        yield show(measure(arguments, folder, job, 1, band_limit))
    yield show(launch(arguments, "round_trip", band_limit=band_limit, repeats=1))


def on_more_ranks(arguments, folder):
    for ranks in arguments.ranks:
        if ranks <= MOST_RANKS_FOR_MAPS:
            for job in MAP_JOBS:
                yield show(measure(arguments, folder, job, ranks, arguments.band_limit))


def against_predictions(arguments, folder):
    for ranks in arguments.ranks:
        prediction = plan(Wavelets(arguments.band_limit), ranks)
        row = measure(arguments, folder, ALM_JOB, ranks, arguments.band_limit)
        row["planned_bytes"] = prediction["memory_per_rank"]
        row["planned_exchange"] = prediction["bytes_exchanged"]
        yield show(row)


if __name__ == "__main__":
    options = parser(__doc__, "memory")
    add_launcher(options)
    options.add_argument("-B", "--band-limit", type=int, default=2048)
    options.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 4, 8, 16])
    options.add_argument("--folder", default=".", help="for the files; every rank must see it")
    arguments = options.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        for band_limit in (REHEARSAL_BAND_LIMIT, arguments.band_limit // 2, arguments.band_limit):
            write_inputs(folder, band_limit)
        single = list(on_one_rank(arguments, folder))
        maps = list(on_more_ranks(arguments, folder))
        plans = list(against_predictions(arguments, folder))
    save(arguments, single=single, maps=maps, plans=plans)
