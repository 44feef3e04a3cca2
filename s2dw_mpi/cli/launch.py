"""Starts MPI if a launcher started us, and catches a launcher that MPI does not understand."""

import os
import time
from typing import Any

from s2dw_mpi.errors import S2dwError

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_RANKS = (
    "OMPI_COMM_WORLD_RANK",
    "PMI_RANK",
    "PMIX_RANK",
    "MV2_COMM_WORLD_RANK",
    "PALS_RANKID",
    "ALPS_APP_PE",
)
_FIRST_SPECIAL_STEP = 0xFFFFFFF0  # SLURM's batch and interactive steps, which are one process


def _first(names: tuple[str, ...]) -> int | None:
    return next((int(os.environ[n]) for n in names if os.environ.get(n, "").isdecimal()), None)


def launcher_rank() -> int:
    return _first((*_RANKS, "SLURM_PROCID")) or 0


def launcher_size() -> int | None:
    """How many processes the launcher says that it started."""
    if (size := _first(_SIZES)) is not None:
        return size
    step = _first(("SLURM_STEP_ID", "SLURM_STEPID"))
    if step is not None and step >= _FIRST_SPECIAL_STEP:
        return None
    # A batch script has SLURM_NTASKS too, but no step, and is always task 0.
    in_step = step is not None or launcher_rank() > 0
    return _first(("SLURM_STEP_NUM_TASKS", *("SLURM_NTASKS",) * in_step))


def import_mpi() -> Any:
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
    if expected == 1 or (expected is None and _first(_RANKS) is None):
        return None
    comm = import_mpi().COMM_WORLD
    if expected and comm.Get_size() == 1:
        raise S2dwError(
            f"the launcher started {expected} processes, but MPI sees each alone, so all would do "
            "the same work; use the mpiexec of the MPI that mpi4py loads, or srun --mpi=pmi2 or "
            "--mpi=pmix; for separate jobs pass --independent"
        )
    return comm


def let_root_speak() -> None:
    """Without MPI to wait on: a launcher may kill the root as soon as another process fails."""
    if launcher_rank():
        time.sleep(2)
