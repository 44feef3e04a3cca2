"""Runs one command, and ends it cleanly on every rank whatever happens."""

import os
import signal
import sys
import time
import traceback
from argparse import Namespace
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from types import FrameType
from typing import Any

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.ranks import describe
from s2dw_mpi.parallel.team import Team

from . import launch
from .console import Console, printable
from .grammar import UsageError, discard_output
from .parser import asks_for_help, load_command, parse

# How long a rank that has an error waits for the others to have it too. An S2dwError is raised on
# all of them, though some may still be at work. Any other error is usually one rank's alone.
AGREEMENT_SECONDS = 60
LONE_ERROR_SECONDS = 2
POLL_SECONDS = 0.002
# A launcher kills every rank as soon as one has gone, so the others let the root clear up first.
ROOT_CLEARS_UP_SECONDS = 0.5

FAILURE_STATUS = 1
USAGE_STATUS = 2
SIGNAL_STATUS_BASE = 128  # A shell reports a signal as this plus its number.


def run(words: list[str]) -> int:
    """Runs the command that the words name, and returns its exit status."""
    if "--independent" in words:
        return _run(words, use_mpi=False)
    if not _only_prints(words):
        return _run(words, use_mpi=True)
    # Printing needs no MPI. Under a launcher, only its first process speaks.
    if launch.launcher_rank() == 0:
        return _run(words, use_mpi=False)
    with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
        status = _run(words, use_mpi=False)
    if status:
        launch.let_root_speak()
    return status


def _only_prints(words: list[str]) -> bool:
    return not words or words[0] == "plan" or asks_for_help(words)


def _run(words: list[str], *, use_mpi: bool) -> int:
    try:
        comm = launch.world() if use_mpi else None
        team = Team(comm)
    except S2dwError as error:
        if launch.launcher_rank() == 0:
            _complain(error)
        launch.let_root_speak()
        return FAILURE_STATUS
    # Ranks that fail meet on a communicator of their own, whatever the others are waiting for.
    error_comm = None if comm is None else comm.Dup()

    try:
        try:
            arguments = parse(words, team.is_root)
        except UsageError as error:
            _fail(team, error_comm, error)
            return USAGE_STATUS
        with team.agree():  # The kernels may fail to load on only some of the ranks.
            command = load_command(arguments.command)
        _end_on_signals(team)
        _run_command(team, command, arguments)
    except BrokenPipeError:
        discard_output()
        return _abort_if_shared(team)
    except (S2dwError, OSError, MemoryError) as error:
        _fail(team, error_comm, error)
        return FAILURE_STATUS
    except Exception:
        traceback.print_exc()
        return _abort_if_shared(team)
    return 0


def _run_command(team: Team, command: Callable[..., None], arguments: Namespace) -> None:
    from s2dw_mpi.io.storage.claims import outputs_together

    console = Console(team, arguments.quiet, arguments.command_flags)
    with console.listening(), outputs_together(team):
        _require_same_files(team, arguments)
        if arguments.command != "plan":  # Its threads are those of another machine.
            _warn_of_binding(team, arguments.threads)
        command(arguments, console)


def _require_same_files(team: Team, arguments: Namespace) -> None:
    """Otherwise the root's files would be used, and the others' jobs dropped without a word."""
    files = " ".join(str(value) for value in vars(arguments).values() if isinstance(value, Path))
    team.require_same("for separate jobs pass --independent; the ranks' files", files)


def _warn_of_binding(team: Team, threads: int) -> None:
    if threads == 1 or not hasattr(os, "sched_getaffinity"):
        return
    fewest_cores = -int(team.max(-len(os.sched_getaffinity(0))))
    if threads > fewest_cores:
        cores = "1 core" if fewest_cores == 1 else f"{fewest_cores} cores"
        team.warn(
            f"--threads is {threads}, but a rank is bound to {cores}; "
            f"use srun --cpus-per-task={threads}, or Open MPI's --map-by slot:PE={threads}"
        )


def _complain(error: BaseException) -> None:
    message = printable(describe(error))
    print(f"s2dw-mpi: error: {message}", file=sys.stderr, flush=True)


def _abort_if_shared(team: Team) -> int:
    if team.size > 1:
        sys.stderr.flush()
        team.private.Abort(FAILURE_STATUS)
    return FAILURE_STATUS


def _fail(team: Team, error_comm: Any, error: BaseException) -> None:
    """The root reports an error that every rank has. A rank alone with one ends the job."""
    if team.size > 1:
        arrival = error_comm.Ibarrier()
        patience = AGREEMENT_SECONDS if isinstance(error, S2dwError) else LONE_ERROR_SECONDS
        deadline = time.monotonic() + patience
        while not arrival.Test():
            if time.monotonic() > deadline:
                _complain(error)
                _abort_if_shared(team)
            time.sleep(POLL_SECONDS)
    if team.is_root:
        _complain(error)
    if team.size > 1:
        error_comm.Barrier()


def _end_on_signals(team: Team) -> None:
    """Stops at once on a signal. Whatever can be resumed is already safe on disk."""
    from s2dw_mpi.io.storage.claims import STOP_SIGNALS
    from s2dw_mpi.io.storage.locks import disposable, resumable

    def stop(number: int, frame: FrameType | None) -> None:
        # In order of name, a partial file goes before the lock that guards it.
        for path in sorted(disposable):
            path.unlink(missing_ok=True)
        if team.is_root:
            advice = "; repeat the command with --resume to continue" if resumable else ""
            os.write(2, f"\ns2dw-mpi: stopped by {signal.Signals(number).name}{advice}\n".encode())
        else:
            time.sleep(ROOT_CLEARS_UP_SECONDS)
        os._exit(SIGNAL_STATUS_BASE + number)

    for number in STOP_SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:  # For example, under nohup.
            signal.signal(number, stop)
