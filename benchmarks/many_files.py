"""The command `analysis` on a list of HEALPix maps, on one rank and on two, from start to end."""

import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from common import add_launcher, launcher_words, parser, save, show, timed

# isort: split
import healpy
import numpy as np

from s2dw_mpi import Wavelets
from s2dw_mpi.transform import plan

SEPARATE_MAPS = 2  # A command for each map is timed on so many, since they all take the same time.


@dataclass(frozen=True)
class Job:
    name: str
    ranks: int
    precision: str = "double"
    is_list: bool = True


JOBS = [
    Job("a command each", 1, is_list=False),
    Job("a command each", 2, is_list=False),
    Job("a list", 1),
    Job("a list", 2),
    Job("a list, single precision", 1, "single"),
    Job("a list, single precision", 2, "single"),
]


def write_maps(folder, nside, count):
    generator = np.random.default_rng(0)
    paths = [folder / f"sky{number}.fits" for number in range(count)]
    for path in paths:
        healpy.write_map(path, generator.standard_normal(12 * nside**2), dtype=np.float32)
    return paths


def seconds_of(job, launcher, paths, results):
    """The time that a job takes for all the maps."""
    words = launcher_words(launcher, job.ranks)
    words += [sys.executable, "-m", "s2dw_mpi", "analysis", "-q", "--precision", job.precision]

    def run(*files):
        return timed(subprocess.run, [*words, *files], stdin=subprocess.DEVNULL, check=True)[0]

    results.mkdir()
    if job.is_list:
        seconds = run(*paths, results)
    else:
        times = [run(path, results / f"{path.stem}.h5") for path in paths[:SEPARATE_MAPS]]
        seconds = len(paths) * np.mean(times)
    shutil.rmtree(results)
    return seconds


def predicted_seconds(job, nside, count):
    settings = {"ranks": job.ranks, "nside": nside, "precision": job.precision}
    if job.is_list:
        return plan(Wavelets(2 * nside), maps=count, **settings)["job_seconds"]
    return count * plan(Wavelets(2 * nside), **settings)["job_seconds"]


def measure(arguments, nside, count):
    times = {job: [] for job in JOBS}
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        folder = Path(name)
        paths = write_maps(folder, nside, count)
        for _ in range(arguments.turns):
            for job in JOBS:
                times[job].append(seconds_of(job, arguments.launcher, paths, folder / "results"))
    for job in JOBS:
        yield {
            "nside": nside,
            "maps": count,
            "job": job.name,
            "ranks": job.ranks,
            "seconds": min(times[job]),
            "speed_up": min(times[JOBS[0]]) / min(times[job]),
            "planned_seconds": predicted_seconds(job, nside, count),
        }


if __name__ == "__main__":
    options = parser(__doc__, "many_files")
    add_launcher(options)
    options.add_argument("--nsides", type=int, nargs="+", default=[128, 512])
    options.add_argument("--maps", type=int, nargs="+", default=[48, 8], help="for each nside")
    options.add_argument("--turns", type=int, default=2)
    options.add_argument("--folder", default=".", help="on the file system to be measured")
    arguments = options.parse_args()
    rows = []
    for nside, count in zip(arguments.nsides, arguments.maps, strict=True):
        rows += map(show, measure(arguments, nside, count))
    save(arguments, rows=rows)
