"""What the benchmarks share: the test signal, the launcher, and the record of the machine."""

import os

# Before numpy loads, so that no code in a comparison has more than its one core.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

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


def parser(description, name):
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--output", type=Path, default=HERE / "results" / f"{name}.json")
    return result


def add_launcher(options):
    default = f"{shlex.quote(str(Path(sys.executable).with_name('mpiexec')))} -n {{ranks}}"
    options.add_argument(
        "--launcher",
        default=os.environ.get("S2DW_LAUNCHER", default),
        help="such as 'srun -n {ranks} -c {threads}' (default: $S2DW_LAUNCHER, or the "
        "venv's mpiexec)",
    )


def random_alm(band_limit, seed=0, comm=None):
    """The signal of the paper's Table 1: parts uniform in (-1, 1). The same on any rank count."""
    alm = DistributedAlm(band_limit, comm)
    for m, run in alm._runs():
        draws = np.random.default_rng([seed, m]).uniform(-1, 1, 2 * (band_limit - m)).view(complex)
        alm.values[run] = draws if m else draws.real
    return alm


def warm(size):
    """Touches and frees memory just before a timed run.

    A virtual machine hands idle pages back to its host, and then takes 2 s a GB to get them again.
    That would be timed in whichever code came first.
    """
    np.ones(int(size) // 8)


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def in_turns(runs, turns, warmed=0, untimed=1):
    """The seconds of each run at each turn. They take turns so as to meet the same noise."""
    times = {name: [] for name in runs}
    for _ in range(untimed + turns):
        for name, run in runs.items():
            warm(warmed)
            times[name].append(timed(run)[0])
    return {name: np.array(seconds[untimed:]) for name, seconds in times.items()}


def ratio(times, over, under):
    return np.median(times[over] / times[under])


def launch(arguments, task, ranks=1, threads=1, **settings):
    """Runs a task of worker.py in fresh processes, and returns what it reports."""
    words = [w.format(ranks=ranks, threads=threads) for w in shlex.split(arguments.launcher)]
    request = json.dumps({"task": task, "threads": threads, **settings})
    output = subprocess.run(
        [*words, sys.executable, str(HERE / "worker.py"), request],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    result = json.loads(output.stdout.splitlines()[-1])
    if result["ranks"] != ranks:
        sys.exit(f"asked for {ranks} ranks and got {result['ranks']}; check --launcher")
    return {"threads": threads, **settings, **result}


def show(row):
    text = (f"{k}={v:.3g}" if isinstance(v, float) else f"{k}={v}" for k, v in row.items())
    print(*text, flush=True)
    return row


def _version(name):
    try:
        return version(name)
    except PackageNotFoundError:
        return None


def save(arguments, **results):
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    packages = (
        "s2dw_mpi",
        "numpy",
        "ducc0",
        "mpi4py",
        "mpich",
        "h5py",
        "healpy",
        "shtns",
        "pys2let",
    )
    record = {
        "date": date.today().isoformat(),
        "hardware": {
            "cpu": model[1] if model else platform.machine(),
            "cores": os.cpu_count(),
            "memory_bytes": os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"),
            "instruction_set": INSTRUCTION_SET,
        },
        "versions": {"python": platform.python_version(), **{p: _version(p) for p in packages}},
        **results,
    }
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    arguments.output.write_text(json.dumps(record, indent=1) + "\n")
    print(f"wrote {arguments.output}")
