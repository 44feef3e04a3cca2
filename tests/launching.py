"""Runs programs under a real mpiexec."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

DATA = Path(__file__).with_name("data")
ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BIN = Path(sys.executable).parent


def launcher(ranks):
    if not ranks:
        return []
    return [*shlex.split(os.environ.get("MPIEXEC", str(BIN / "mpiexec"))), "-n", str(ranks)]


def run(words, *, cwd=None, env=None, timeout=120):
    """A hang fails the test."""
    return subprocess.run(
        words,
        cwd=cwd,
        env=os.environ | (env or {}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
    )


def python(ranks, *words, cwd=None, env=None):
    """With no ranks, without a launcher."""
    return run([*launcher(ranks), sys.executable, *map(str, words)], cwd=cwd, env=env)


def command(ranks, line, cwd, *, before="", env=None):
    """`before` is Python that runs first, to bring about a fault."""
    if not before:
        return python(ranks, "-m", "s2dw_mpi", *line.split(), cwd=cwd, env=env)
    script = f"{before}\nfrom s2dw_mpi.cli import main\nraise SystemExit(main())"
    return python(ranks, "-c", script, *line.split(), cwd=cwd, env=env)


def assert_one_message(result, text):
    assert result.returncode != 0
    assert result.stderr.count("s2dw-mpi: error") == 1, result.stderr
    assert "Traceback" not in result.stderr
    assert text in result.stderr


def assert_succeeds(result):
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def fault(action, depth=3, rank="size - 1"):
    """Makes one rank do something just as a depth is to be written."""
    return f"""
import os, resource, signal, time
from s2dw_mpi.io.coefficients.writer import CoefficientWriter
write = CoefficientWriter.write
def faulty(self, depth, local):
    size = self.team.size
    if depth == {depth} and self.team.rank == {rank}:
        {action}
    write(self, depth, local)
CoefficientWriter.write = faulty
"""
