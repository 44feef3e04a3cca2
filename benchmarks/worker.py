"""One measurement under MPI, in processes of its own. `common.launch` starts it."""

import json
import sys

from common import np, process_bytes, random_alm, timed, warm
from mpi4py import MPI

from s2dw_mpi import Coefficients, Transform, Wavelets
from s2dw_mpi.cli import main
from s2dw_mpi.io.storage.rows import io_path
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid
from s2dw_mpi.transform import map_of, project

COMM = MPI.COMM_WORLD
FILE_REPEATS = 3


def largest(value):
    """Returns the largest value on any rank."""
    return COMM.allreduce(value, MPI.MAX)


def together(function, *arguments, **options):
    """Starts a call on all ranks at once. Returns the slowest rank's seconds, and the result."""
    COMM.Barrier()
    seconds, result = timed(function, *arguments, **options)
    return largest(seconds), result


def round_trip(band_limit, threads, azimuthal=3, repeats=3, overwrite=False, **layout):
    """Plan, analysis and synthesis in memory. The fastest of the repeats is the least disturbed."""
    alm = random_alm(band_limit, comm=COMM)

    def run():
        transform = Transform(Wavelets(band_limit, azimuthal), comm=COMM, threads=threads, **layout)
        coefficients = transform.analysis(alm)
        return transform, transform.synthesis(coefficients, distributed=True, overwrite=overwrite)

    seconds, (transform, back) = together(run)
    times = [seconds]
    peak_bytes = process_bytes("VmHWM")  # Warming would raise it.
    for _ in range(repeats - 1):
        warm(peak_bytes)
        seconds, (transform, back) = together(run)
        times.append(seconds)
    (pipeline,) = transform._engine._pipelines.values()
    return {
        "seconds": min(times),
        "error": largest(np.abs(back.values - alm.values).max(initial=0)),
        "peak_bytes": largest(peak_bytes),
        "used_depth_groups": len(pipeline.layout.groups),
        "used_l_ranks": pipeline.layout.l_ranks,
    }


def fit(band_limit, threads, repeats=3):
    """The a_lm of a HEALPix map with nside = B / 2, plan included."""
    sky = map_of(random_alm(band_limit, comm=COMM), Grid.healpix(band_limit // 2))
    runs = (together(project, sky, band_limit, threads=threads) for _ in range(repeats))
    return {"seconds": min(seconds for seconds, _ in runs)}


def command(threads, words, rehearsal):
    """A command from file to file. A tiny one runs first, to load all that the interpreter will."""
    for line in rehearsal:
        assert main([*line, "-q", "--overwrite"]) == 0
    resident_before = process_bytes("VmRSS")
    sent_before = Team.bytes_sent
    seconds, status = together(main, [*words, "-q", "--overwrite", f"--threads={threads}"])
    assert status == 0
    peak_bytes = process_bytes("VmHWM")
    return {
        "seconds": seconds,
        "peak_bytes": largest(peak_bytes),
        "added_bytes": largest(peak_bytes - resident_before),
        "bytes_exchanged": COMM.allreduce(Team.bytes_sent - sent_before),
    }


def files(threads, band_limit, path):
    """Writing a coefficient file, and reading it with and without its checksums."""
    transform = Transform(Wavelets(band_limit), comm=COMM, threads=threads)
    coefficients = transform.analysis(random_alm(band_limit, comm=COMM))

    def fastest(function, *arguments, **options):
        return min(together(function, *arguments, **options)[0] for _ in range(FILE_REPEATS))

    return {
        "io_path": io_path(),
        "bytes": coefficients._description.bytes,
        "write_seconds": fastest(coefficients.save, path, overwrite=True),
        "read_seconds": fastest(Coefficients.load, path, COMM),
        "unverified_read_seconds": fastest(Coefficients.load, path, COMM, verify=False),
    }


TASKS = {"round_trip": round_trip, "fit": fit, "command": command, "files": files}

if __name__ == "__main__":
    request = json.loads(sys.argv[1])
    task = TASKS[request.pop("task")]
    report = task(**request)
    if COMM.rank == 0:
        print(json.dumps({"ranks": COMM.size, **report}))
