"""How much memory and disk a job may use, and its early refusal if that is too little."""

import ctypes
import math
import os
import re
import resource
import shutil
import socket
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from s2dw_mpi.errors import S2dwError, require_choice

from .ranks import Ranks

_UNITS = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
MOST_RANKS = 2**17
# In bytes. For less, looking up the limits would take a noticeable share of the time.
SMALL_JOB = 2**26
_HOW_TO_OVERRIDE = "if more is free than that, set S2DW_MPI_MEMORY_CHECK=off"


@dataclass(frozen=True)
class _CgroupFiles:
    """Where one version of Linux's control groups keeps its memory limits."""

    mount: str
    limit: str
    # The lines of memory.stat that cannot be dropped like the page cache. A tmpfs counts as shmem.
    in_use: tuple[str, ...]


_CGROUP_V1 = _CgroupFiles(
    "sys/fs/cgroup/memory", "memory.limit_in_bytes", ("total_rss", "total_shmem")
)
_CGROUP_V2 = _CgroupFiles("sys/fs/cgroup", "memory.max", ("anon", "shmem"))


def format_bytes(count: float) -> str:
    """Returns a `count` of bytes in three digits and a unit, such as "1.25 GB"."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


def parse_bytes(name: str, text: str) -> float:
    """Reads a size such as "4GB". `name` is what a message calls it."""
    match = re.fullmatch(r"(?P<number>\d+\.?\d*)\s*(?P<unit>[kmgt]?)b?", text.strip().lower())
    if not match or float(match["number"]) == 0:
        raise S2dwError(f"{name} must be a size such as 500MB or 4GB, not {text!r}")
    return float(match["number"]) * _UNITS[match["unit"]]


def _numbers(path: Path) -> dict[str, int]:
    """The "name value" lines of a kernel file; a lone value is named ""."""
    try:
        text = path.read_text()
    except OSError:
        return {}
    lines = re.findall(r"^(?:(\w+):?\s+)?(\d+)", text, re.MULTILINE)
    return {name: int(value) for name, value in lines}


def memory_pools(root: Path = Path("/")) -> Iterator[tuple[str, float]]:
    """The name of each pool that this process draws on, and the bytes left in it.

    A pool is the node's memory or a control group's. The page cache counts as free.
    """
    available = _numbers(root / "proc/meminfo").get("MemAvailable")
    if available:
        yield "node", 1024 * available
    listing = root / "proc/self/cgroup"
    if not listing.exists():
        return
    for line in listing.read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers == "":
            yield from _cgroup_pools(root, Path(group), _CGROUP_V2)
        elif "memory" in controllers.split(","):
            yield from _cgroup_pools(root, Path(group), _CGROUP_V1)


def _cgroup_pools(root: Path, group: Path, files: _CgroupFiles) -> Iterator[tuple[str, float]]:
    # SLURM sets the limit on the job, some levels above the task.
    for level in (group, *group.parents):
        folder = root / files.mount / level.relative_to("/")
        limit = _numbers(folder / files.limit).get("")
        if limit:
            statistics = _numbers(folder / "memory.stat")
            yield str(level), limit - sum(statistics.get(name, 0) for name in files.in_use)


def _process_limits() -> Iterator[float]:
    """The bytes left under each limit that applies to this process alone."""
    status = _numbers(Path("/proc/self/status"))
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        yield address_space - 1024 * status.get("VmSize", 0)
    stated_limit = os.environ.get("S2DW_MPI_MEMORY")
    if stated_limit:
        yield parse_bytes("S2DW_MPI_MEMORY", stated_limit) - 1024 * status.get("VmRSS", 0)


def memory_per_rank(team: Ranks) -> float:
    """What every rank can still allocate, if all of them do."""
    with team.agree():
        pools = {(socket.gethostname(), name): left for name, left in memory_pools()}
        limits = list(_process_limits())
        check = os.environ.get("S2DW_MPI_MEMORY_CHECK") or "on"
        if require_choice("S2DW_MPI_MEMORY_CHECK", check, ("on", "off")) == "off":
            pools.clear()
            limits.clear()
    ranks_in_pool = Counter(chain.from_iterable(team.allgather(list(pools))))
    limits += [left / ranks_in_pool[pool] for pool, left in pools.items()]
    least_here = float(min(limits, default=math.inf))
    least_anywhere = -float(team.max(-least_here))
    return max(0.0, least_anywhere)


def is_worth_checking(size: float) -> bool:
    return size >= SMALL_JOB or "S2DW_MPI_MEMORY" in os.environ


def require_memory(
    ranks: Ranks, what: str, need: Callable[[int], float], *, advice: str | None = None
) -> None:
    """Refuses a job that would not fit in memory, and names a number of ranks on which it would.

    Args:
        ranks: The ranks that will do the job. Every one of them calls this.
        what: What the message calls the job.
        need: Gives the bytes that each rank will allocate, for any number of ranks.
        advice: What the message says to do if no number of ranks would fit.

    Raises:
        S2dwError: On every rank, if any of them has too little memory.
    """
    needed = need(ranks.size)
    if not is_worth_checking(needed):
        return
    available = memory_per_rank(ranks)
    if needed <= available:
        return

    enough = 2 ** ranks.size.bit_length()  # The next power of two.
    while enough <= MOST_RANKS and need(enough) > available:
        enough *= 2
    if enough <= MOST_RANKS:
        remedy = f"{enough} ranks with that much each would fit"
    else:
        remedy = advice or "no number of ranks would fit; give each more memory, or lower B or N"
    noun = "rank" if ranks.size == 1 else "ranks"
    raise S2dwError(
        f"{what} needs {format_bytes(needed)} of memory on each of {ranks.size} {noun}, and "
        f"{format_bytes(available)} is available; {remedy}; {_HOW_TO_OVERRIDE}"
    )


def require_memory_on_one_rank(what: str, needed: float, remedy: str) -> None:
    """Refuses a task that more ranks would not make smaller. It does not communicate."""
    if needed < SMALL_JOB:
        return
    available = memory_per_rank(Ranks())
    if needed > available:
        raise S2dwError(
            f"{what} needs {format_bytes(needed)} of memory, and {format_bytes(available)} is "
            f"available; {remedy}; {_HOW_TO_OVERRIDE}"
        )


def release_memory() -> None:
    """Hands freed heap back to the system, which glibc would keep beside the next large arrays."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def require_disk(path: Path, size: float) -> None:
    """Refuses a file of `size` bytes that the disk, or the limit on files, has no room for."""
    free = shutil.disk_usage(path.parent).free
    if size > free:
        raise S2dwError(
            f"{path} needs {format_bytes(size)} of disk, and {format_bytes(free)} is free there; "
            "make room, write elsewhere, or lower B or N"
        )
    limit, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
    if limit != resource.RLIM_INFINITY and size > limit:
        raise S2dwError(
            f"{path} needs {format_bytes(size)} of disk, and ulimit -f allows {format_bytes(limit)}"
        )
