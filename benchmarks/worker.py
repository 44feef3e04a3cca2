"""One measurement under MPI, in processes of its own. `common.launch` starts it."""

import json
import re
import sys
from pathlib import Path

from common import np, random_alm, timed, warm
from mpi4py import MPI

from s2dw_mpi import Coefficients, Transform, Wavelets
from s2dw_mpi.cli import main
from s2dw_mpi.io.storage.rows import io_path
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid
from s2dw_mpi.transform import map_of, project

COMM = MPI.COMM_WORLD


def memory(name):
    return 1024 * int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def together(function, *arguments, **options):
    COMM.Barrier()
    seconds, result = timed(function, *arguments, **options)
    return COMM.allreduce(seconds, MPI.MAX), result


def round_trip(band_limit, threads, azimuthal=3, repeats=3, overwrite=False, **layout):
    """Plan, analysis and synthesis in memory. The fastest of the repeats is the least disturbed."""
    alm, times, peak = random_alm(band_limit, comm=COMM), [], 0

    def run():
        transform = Transform(Wavelets(band_limit, azimuthal), comm=COMM, threads=threads, **layout)
        return transform, transform.synthesis(
            transform.analysis(alm), distributed=True, overwrite=overwrite
        )

    for repeat in range(repeats):
        if repeat:
            warm(peak)
        seconds, (transform, back) = together(run)
        times.append(seconds)
        peak = peak or memory("VmHWM")
    (pipeline,) = transform._engine._pipelines.values()
    return {
        "seconds": min(times),
        "error": COMM.allreduce(np.abs(back.values - alm.values).max(initial=0), MPI.MAX),
        "peak_bytes": COMM.allreduce(peak, MPI.MAX),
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
    before, sent = memory("VmRSS"), Team.bytes_sent
    seconds, status = together(main, [*words, "-q", "--overwrite", f"--threads={threads}"])
    assert status == 0
    return {
        "seconds": seconds,
        "peak_bytes": COMM.allreduce(memory("VmHWM"), MPI.MAX),
        "added_bytes": COMM.allreduce(memory("VmHWM") - before, MPI.MAX),
        "bytes_exchanged": COMM.allreduce(Team.bytes_sent - sent),
    }


def files(threads, band_limit, path):
    result = Transform(Wavelets(band_limit), comm=COMM, threads=threads).analysis(
        random_alm(band_limit, comm=COMM)
    )
    size = result._description.bytes

    def best(function, *arguments, **options):
        return min(together(function, *arguments, **options)[0] for _ in range(3))

    return {
        "io_path": io_path(),
        "bytes": size,
        "write_seconds": best(result.save, path, overwrite=True),
        "read_seconds": best(Coefficients.load, path, COMM),
        "unverified_read_seconds": best(Coefficients.load, path, COMM, verify=False),
    }


if __name__ == "__main__":
    request = json.loads(sys.argv[1])
    task = {"round_trip": round_trip, "fit": fit, "command": command, "files": files}[
        request.pop("task")
    ]
    report = task(**request)
    if COMM.rank == 0:
        print(json.dumps({"ranks": COMM.size, **report}))
