"""What the benchmarks share: the test signal, the timing, the launcher and the stored record.

A script that times anything must import this module before numpy, healpy or ducc0. They read their
number of threads when they load, and no code in a comparison may have more than one.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import json
import platform
import re
import shlex
import subprocess
import sys
import time
from datetime import date
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import numpy as np

from s2dw_mpi._kernels import INSTRUCTION_SET
from s2dw_mpi.sphere import DistributedAlm

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent / "tests"))  # for the independent references of oracles.py

# Their versions are stored with every result.
PACKAGES = ("s2dw_mpi", "numpy", "ducc0", "mpi4py", "mpich", "h5py", "healpy", "shtns", "pys2let")


def parser(description, name):
    """Returns a parser whose `--output` is results/NAME.json by default."""
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--output", type=Path, default=HERE / "results" / f"{name}.json")
    return options


def add_launcher(options):
    mpiexec = Path(sys.executable).with_name("mpiexec")
    default = shlex.quote(str(mpiexec)) + " -n {ranks}"
    options.add_argument(
        "--launcher",
        default=os.environ.get("S2DW_LAUNCHER", default),
        help="such as 'srun -n {ranks} -c {threads}' (default: $S2DW_LAUNCHER, or the "
        "venv's mpiexec)",
    )


def launcher_words(launcher, ranks, threads=1):
    return [word.format(ranks=ranks, threads=threads) for word in shlex.split(launcher)]


def random_alm(band_limit, seed=0, comm=None):
    """The signal of the paper's Table 1: parts uniform in (-1, 1). The same on any rank count."""
    alm = DistributedAlm(band_limit, comm)
    for m, run in alm._runs():
        generator = np.random.default_rng([seed, m])
        draws = generator.uniform(-1, 1, 2 * (band_limit - m)).view(complex)
        alm.values[run] = draws if m else draws.real
    return alm


def warm(byte_count):
    """Touches and frees memory just before a timed run.

    A virtual machine hands idle pages back to its host, and then takes 2 s a GB to get them again.
    That would be timed in whichever code came first.
    """
    np.ones(int(byte_count) // 8)


def process_bytes(name):
    """Returns this process's resident memory: "VmRSS" is the present, and "VmHWM" the peak."""
    status = Path("/proc/self/status").read_text()
    kibibytes = re.search(rf"{name}:\s*(\d+)", status)[1]
    return 1024 * int(kibibytes)


def timed(function, *arguments, **options):
    """Returns the seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def in_turns(runs, turns, warmed=0, untimed=1):
    """Times some functions, which take turns so that they meet the same noise.

    Args:
        runs: The functions, by name.
        turns: How many times each is timed.
        warmed: The bytes to `warm` before each call.
        untimed: How many turns come first and are not counted.

    Returns:
        For each name, an array of the seconds at each turn.
    """
    times = {name: [] for name in runs}
    for _ in range(untimed + turns):
        for name, run in runs.items():
            warm(warmed)
            times[name].append(timed(run)[0])  # The result is freed before the next call.
    return {name: np.array(seconds[untimed:]) for name, seconds in times.items()}


def ratio(times, over, under):
    """Returns the median over the turns of one run's time divided by another's."""
    return np.median(times[over] / times[under])


def launch(arguments, task, ranks=1, threads=1, **settings):
    """Runs a task of worker.py in fresh processes, and returns its settings and its report."""
    launcher = launcher_words(arguments.launcher, ranks, threads)
    request = json.dumps({"task": task, "threads": threads, **settings})
    printed = subprocess.check_output(
        [*launcher, sys.executable, str(HERE / "worker.py"), request],
        stdin=subprocess.DEVNULL,
        text=True,
    )
    report = json.loads(printed.splitlines()[-1])
    if report["ranks"] != ranks:
        sys.exit(f"asked for {ranks} ranks and got {report['ranks']}; check --launcher")
    return {"threads": threads, **settings, **report}


def show(row):
    """Prints a row of results on one line, and returns it."""
    words = []
    for key, value in row.items():
        text = f"{value:.3g}" if isinstance(value, float) else value
        words.append(f"{key}={text}")
    print(*words, flush=True)
    return row


def _version(package):
    try:
        return version(package)
    except PackageNotFoundError:
        return None


def _processor():
    cpuinfo = Path("/proc/cpuinfo")
    if cpuinfo.exists():
        model = re.search(r"model name\s*: (.*)", cpuinfo.read_text())
        if model:
            return model[1]
    return platform.machine()


def save(arguments, **results):
    """Writes the results to `--output`, with the date, the machine and the versions."""
    hardware = {
        "cpu": _processor(),
        "cores": os.cpu_count(),
        "memory_bytes": os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"),
        "instruction_set": INSTRUCTION_SET,
    }
    versions = {"python": platform.python_version()}
    versions |= {package: _version(package) for package in PACKAGES}
    record = {"date": date.today().isoformat(), "hardware": hardware, "versions": versions}
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    arguments.output.write_text(json.dumps(record | results, indent=1) + "\n")
    print(f"wrote {arguments.output}")
