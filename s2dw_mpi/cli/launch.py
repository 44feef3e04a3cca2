"""Starts MPI if a launcher started us, and catches a launcher that MPI does not understand."""

import os
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from s2dw_mpi.errors import S2dwError

# The variables in which launchers give the job's size, or a part of it, and this process's rank.
# Those of PMI, the process management interface, are set by MPICH, Intel MPI, Flux and srun.
# PBS has no MPI launcher of its own, and its pbsdsh starts separate jobs on purpose.
_SIZES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "MPI_LOCALNRANKS",
    "PALS_LOCAL_SIZE",
    "FLUX_JOB_SIZE",
)
_RANKS = (
    "OMPI_COMM_WORLD_RANK",
    "PMI_RANK",
    "PMI_ID",  # with PMI_PORT, from mpiexec -pmi-port
    "PMIX_RANK",
    "MV2_COMM_WORLD_RANK",
    "PALS_RANKID",
    "ALPS_APP_PE",
    "FLUX_TASK_RANK",
)
_FIRST_SPECIAL_STEP = 0xFFFFFFF0  # SLURM's batch and interactive steps, which are one process.
ROOT_SPEAKS_SECONDS = 2  # Time for the root to start up and print its message.


def _numbers(*names: str) -> list[int]:
    """The values of those of these environment variables that are set to a whole number."""
    return [int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()]


def _pmi_is_open() -> bool:
    """Whether this process holds the socket to its launcher that PMI_FD names."""
    with suppress(OSError, OverflowError):
        return any(stat.S_ISSOCK(os.fstat(number).st_mode) for number in _numbers("PMI_FD"))
    return False


def _pmi_was_closed() -> bool:
    """Whether a program between the launcher and this one has closed that socket."""
    return "PMI_FD" in os.environ and "mpi4py.MPI" not in sys.modules and not _pmi_is_open()


def _is_lone_rank() -> bool:
    """Whether `mpiexec -n 1` started this process. PMI_SIZE alone might only be inherited."""
    return _numbers("PMI_SIZE") == [1] and _pmi_is_open()


def _ancestors() -> Iterator[Path]:
    """The folders in /proc of the processes between this one and its launcher.

    Those are the ancestors that have the same rank in their environment.
    """
    settings = {f"{name}={os.environ[name]}".encode() for name in _RANKS if name in os.environ}
    if not settings:
        return
    process = Path("/proc", str(os.getppid()))
    with suppress(OSError):
        while settings <= set((process / "environ").read_bytes().split(b"\0")):
            if "pmi_proxy" in (process / "comm").read_text():
                return  # It belongs to an mpiexec that a rank has run, so it has that rank.
            yield process
            process = _parent_of(process)


def _parent_of(process: Path) -> Path:
    # The line is "pid (name) state parent ...", and the name may itself hold brackets.
    after_name = (process / "stat").read_text().rpartition(")")[2]
    return Path("/proc", after_name.split()[1])


def _is_child_of_rank() -> bool:
    """Whether a program that uses MPI ran this one. That program is the rank, so this is not."""
    mpi_libraries = ["/mpi4py/MPI."]
    if "LD_PRELOAD" not in os.environ:  # A preloaded profiler brings libmpi into every shell.
        mpi_libraries.append("/libmpi")
    with suppress(OSError):
        for process in _ancestors():
            mapped_files = (process / "maps").read_text(errors="replace")
            if any(library in mapped_files for library in mpi_libraries):
                return True
    return False


def launcher_rank() -> int:
    """Returns this process's rank according to its launcher, or 0 if it has none."""
    if _is_lone_rank() or _is_child_of_rank():
        return 0
    ranks = _numbers(*_RANKS)
    if not ranks or _numbers("PMI_SIZE") == [1]:
        ranks = _numbers("SLURM_PROCID") or ranks
    return ranks[0] if ranks else 0


def launcher_size() -> int | None:
    """Returns the least number of processes that the launcher has started, or None if unknown."""
    if _is_lone_rank():
        return 1
    sizes = _numbers(*_SIZES)
    rank = launcher_rank()
    if _is_in_slurm_step(rank):
        sizes += _numbers("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS")[:1]
    if rank > 0:
        sizes.append(rank + 1)
    return max(sizes, default=None)


def _is_in_slurm_step(rank: int) -> bool:
    """A batch script has SLURM_NTASKS too, but no ordinary step, and it is always task 0."""
    steps = _numbers("SLURM_STEP_ID", "SLURM_STEPID")
    if steps:
        return steps[0] < _FIRST_SPECIAL_STEP
    return rank > 0


def import_mpi() -> Any:
    """Starts MPI, and returns mpi4py's module. A process that is no rank gets a world of one.

    Raises:
        S2dwError: If there is no MPI library.
    """
    if _is_child_of_rank():
        _forget_variables("PMI", "OMPI_")
    elif _pmi_was_closed():
        _forget_variables("PMI_")
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise S2dwError(
            "mpi4py found no MPI library; load your site's MPI module, or on a workstation "
            "pip install mpich"
        ) from error
    return MPI


def _forget_variables(*prefixes: str) -> None:
    for name in list(os.environ):
        if name.startswith(prefixes):
            del os.environ[name]


def world() -> Any:
    """Returns the communicator of this job, or None for a process that runs alone.

    Raises:
        S2dwError: If there is no MPI library, or it does not understand the launcher.
    """
    expected = launcher_size()
    has_launcher = expected is not None or bool(_numbers(*_RANKS))
    if not has_launcher or expected == 1 or _is_child_of_rank():
        return None
    if _pmi_was_closed() and _numbers("PMI_SIZE") != [1]:
        print(
            "s2dw-mpi: warning: the program that started this one closed its link to the "
            "launcher, so it runs alone; pass --independent if that is meant",
            file=sys.stderr,
        )
        return None
    comm = import_mpi().COMM_WORLD
    if expected and comm.Get_size() == 1:
        raise S2dwError(
            f"the launcher started {expected} processes or more, but MPI sees each alone, so all "
            "would do the same work; use the mpiexec of the MPI that mpi4py loads, or srun "
            "--mpi=pmi2 or --mpi=pmix; for separate jobs pass --independent"
        )
    return comm


def let_root_speak() -> None:
    """Delays the exit of any rank but the root, where there is no MPI in which to wait for it.

    A launcher may kill the root as soon as another process fails.
    """
    if launcher_rank() > 0:
        time.sleep(ROOT_SPEAKS_SECONDS)
