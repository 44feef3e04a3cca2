"""Runs one command, and ends it cleanly on every rank whatever happens."""

import os
import signal
import sys
import time
import traceback
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from types import FrameType
from typing import Any

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.ranks import describe
from s2dw_mpi.parallel.team import Team

from . import launch
from .console import Console, in_flags, printable

AGREEMENT_SECONDS = 60


def _complain(error: BaseException) -> None:
    message = printable(in_flags(describe(error)))
    print(f"s2dw-mpi: error: {message}", file=sys.stderr, flush=True)


def run(argv: Sequence[str] | None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if "--independent" in words:
        return _run(words, lambda: None)
    flags = words[: words.index("--")] if "--" in words else words
    if words[:1] not in ([], ["plan"]) and not {"-h", "--help", "--version"} & set(flags):
        return _run(words, launch.world)
    # These only print, so they need no MPI. Under a launcher, its first process speaks.
    if not launch.launcher_rank():
        return _run(words, lambda: None)
    with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
        status = _run(words, lambda: None)
    if status:
        launch.let_root_speak()
    return status


def _run(words: list[str], world: Callable[[], Any]) -> int:
    try:
        comm = world()
        team, last_word = Team(comm), comm and comm.Dup()
    except S2dwError as error:
        if not launch.launcher_rank():
            _complain(error)
        launch.let_root_speak()
        return 1

    try:
        with team.agree():
            from s2dw_mpi.io.storage.claims import outputs_together

            from .parser import UsageError, parse
        _end_on_signals(team)
        try:
            arguments = parse(words, team.is_root)
        except UsageError as error:
            _fail(team, last_word, error)
            return 2
        console = Console(team, arguments.quiet)
        with console.listening(), outputs_together(team):
            _require_same_files(team, arguments)
            if words[0] != "plan":  # whose threads are those of another machine
                _warn_of_binding(team, arguments.threads)
            arguments.command(arguments, console)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _abort_if_shared(team)
    except (S2dwError, OSError, MemoryError) as error:
        _fail(team, last_word, error)
        return 1
    except Exception:
        traceback.print_exc()
        return _abort_if_shared(team)
    return 0


def _require_same_files(team: Team, arguments: Namespace) -> None:
    """The root's would be used for all, and the others' jobs dropped without a word."""
    files = " ".join(str(value) for value in vars(arguments).values() if isinstance(value, Path))
    team.require_same("for separate jobs pass --independent; the ranks' files", files)


def _warn_of_binding(team: Team, threads: int) -> None:
    if threads > 1 and hasattr(os, "sched_getaffinity"):
        cores = -int(team.max(-len(os.sched_getaffinity(0))))
        if threads > cores:
            team.warn(
                f"--threads is {threads}, but a rank is bound to {cores} core{'s' * (cores > 1)}; "
                f"use srun --cpus-per-task={threads}, or Open MPI's --map-by slot:PE={threads}"
            )


def _abort_if_shared(team: Team) -> int:
    if team.size > 1:
        sys.stderr.flush()
        team.private.Abort(1)
    return 1


def _fail(team: Team, last_word: Any, error: BaseException) -> None:
    """The root reports an error that every rank has. A rank alone with one ends the job."""
    if team.size > 1:
        arrival = last_word.Ibarrier()
        patience = AGREEMENT_SECONDS if isinstance(error, S2dwError) else 2
        deadline = time.monotonic() + patience
        while not arrival.Test():
            if time.monotonic() > deadline:
                _complain(error)
                _abort_if_shared(team)
            time.sleep(0.002)
    if team.is_root:
        _complain(error)
    if team.size > 1:
        last_word.Barrier()


def _end_on_signals(team: Team) -> None:
    """Whatever is on disk is already safe, so there is nothing to wait for."""
    from s2dw_mpi.io.storage.locks import disposable, resumable

    def stop(number: int, frame: FrameType | None) -> None:
        for path in disposable:
            path.unlink(missing_ok=True)
        if team.is_root:
            advice = "; repeat the command with --resume to continue" if resumable else ""
            os.write(2, f"\ns2dw-mpi: stopped by {signal.Signals(number).name}{advice}\n".encode())
        else:
            time.sleep(0.5)  # a launcher kills every rank as soon as one has gone
        os._exit(128 + number)

    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, stop)
