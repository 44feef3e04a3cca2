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

# Each is the job's size, or a part of it. PMI's are set by MPICH, Intel MPI, Flux and srun.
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
_FIRST_SPECIAL_STEP = 0xFFFFFFF0  # SLURM's batch and interactive steps, which are one process


def _numbers(*names: str) -> list[int]:
    return [int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()]


def _pmi_is_open() -> bool:
    """Whether this process holds the socket to its launcher that PMI_FD names."""
    with suppress(OSError, OverflowError):
        return any(stat.S_ISSOCK(os.fstat(number).st_mode) for number in _numbers("PMI_FD"))
    return False


def _pmi_was_closed() -> bool:
    return "PMI_FD" in os.environ and "mpi4py.MPI" not in sys.modules and not _pmi_is_open()


def _is_lone_rank() -> bool:
    """`mpiexec -n 1`, even inside a larger step. PMI_SIZE alone might only be inherited."""
    return _numbers("PMI_SIZE") == [1] and _pmi_is_open()


def _ancestors() -> Iterator[Path]:
    """The processes between this one and its launcher, which are those with the same rank."""
    marks = {f"{name}={os.environ[name]}".encode() for name in _RANKS if name in os.environ}
    process = Path("/proc", str(os.getppid()))
    with suppress(OSError):
        while marks and marks <= set((process / "environ").read_bytes().split(b"\0")):
            if "pmi_proxy" in (process / "comm").read_text():
                return  # of an mpiexec that a rank has run, so it has that rank's variables
            yield process
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])


def _is_child_of_rank() -> bool:
    """A program that uses MPI ran this one. It has the rank's place, which no other can take."""
    # A preloaded profiler brings the library into every shell as well.
    signs = ["/mpi4py/MPI.", *["/libmpi"] * ("LD_PRELOAD" not in os.environ)]
    with suppress(OSError):
        mapped = ((process / "maps").read_text(errors="replace") for process in _ancestors())
        return any(sign in libraries for libraries in mapped for sign in signs)
    return False


def launcher_rank() -> int:
    if _is_lone_rank() or _is_child_of_rank():
        return 0
    ranks = _numbers(*_RANKS)
    if not ranks or _numbers("PMI_SIZE") == [1]:
        ranks = _numbers("SLURM_PROCID") or ranks
    return ranks[0] if ranks else 0


def launcher_size() -> int | None:
    """The least number of processes that the launcher has started, if its variables tell."""
    if _is_lone_rank():
        return 1
    sizes, steps, rank = (
        _numbers(*_SIZES),
        _numbers("SLURM_STEP_ID", "SLURM_STEPID"),
        launcher_rank(),
    )
    # A batch script has SLURM_NTASKS too, but no step, and is always task 0.
    if steps[0] < _FIRST_SPECIAL_STEP if steps else rank > 0:
        sizes += _numbers("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS")[:1]
    return max(sizes + [rank + 1] * (rank > 0), default=None)


def import_mpi() -> Any:
    """In a process that is no rank, MPI starts as a world of one."""
    stale = ("PMI", "OMPI_") if _is_child_of_rank() else ("PMI_",) * _pmi_was_closed()
    for name in [name for name in os.environ if name.startswith(stale)]:
        del os.environ[name]
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise S2dwError(
            "mpi4py found no MPI library; load your site's MPI module, or on a workstation "
            "pip install mpich"
        ) from error
    return MPI


def world() -> Any:
    """The communicator of this job, or None for a process that runs alone."""
    expected = launcher_size()
    if expected == 1 or (expected is None and not _numbers(*_RANKS)) or _is_child_of_rank():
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
    """Without MPI to wait on: a launcher may kill the root as soon as another process fails."""
    if launcher_rank():
        time.sleep(2)
