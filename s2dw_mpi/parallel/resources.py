"""How much memory and disk a job may use, and its early refusal if that is too little."""

import ctypes
import os
import re
import resource
import shutil
import socket
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from s2dw_mpi.errors import S2dwError, require_choice

from .ranks import Ranks

_UNITS = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
MOST_RANKS = 2**17
# In bytes. For less, looking up the limits would take a noticeable share of the time.
SMALL_JOB = 2**26


def format_bytes(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


def parse_bytes(name: str, text: str) -> float:
    match = re.fullmatch(r"(\d+\.?\d*)\s*([kmgt]?)b?", text.strip().lower())
    if not match or not float(match[1]):
        raise S2dwError(f"{name} must be a size such as 500MB or 4GB, not {text!r}")
    return float(match[1]) * _UNITS[match[2]]


def _numbers(path: Path) -> dict[str, int]:
    """The "name value" lines of a kernel file; a lone value is named ""."""
    try:
        text = path.read_text()
    except OSError:
        return {}
    return {name: int(value) for name, value in re.findall(r"^(?:(\w+):?\s+)?(\d+)", text, re.M)}


def memory_pools(root: Path = Path("/")) -> Iterator[tuple[str, float]]:
    """Each pool that this process draws on, with the bytes left in it, page cache included."""
    if available := _numbers(root / "proc/meminfo").get("MemAvailable"):
        yield "node", 1024 * available
    listing = root / "proc/self/cgroup"
    for line in listing.read_text().splitlines() if listing.exists() else ():
        _, controllers, group = line.split(":", 2)
        if controllers == "":
            mount, names = "sys/fs/cgroup", ("memory.max", "anon", "shmem")
        elif "memory" in controllers.split(","):
            mount, names = (
                "sys/fs/cgroup/memory",
                ("memory.limit_in_bytes", "total_rss", "total_shmem"),
            )
        else:
            continue
        # SLURM sets the limit on the job, some levels above the task.
        for level in (Path(group), *Path(group).parents):
            folder = root / mount / level.relative_to("/")
            if limit := _numbers(folder / names[0]).get(""):
                used = _numbers(folder / "memory.stat")  # tmpfs is shmem, and cannot be dropped
                yield str(level), limit - sum(used.get(name, 0) for name in names[1:])


def _own_limits() -> Iterator[float]:
    status = _numbers(Path("/proc/self/status"))
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        yield address_space - 1024 * status.get("VmSize", 0)
    if text := os.environ.get("S2DW_MPI_MEMORY"):
        yield parse_bytes("S2DW_MPI_MEMORY", text) - 1024 * status.get("VmRSS", 0)


def memory_per_rank(team: Ranks) -> float:
    """What every rank can still allocate, if all of them do."""
    with team.agree():
        pools = {(socket.gethostname(), name): left for name, left in memory_pools()}
        own = list(_own_limits())
        check = os.environ.get("S2DW_MPI_MEMORY_CHECK") or "on"
        if require_choice("S2DW_MPI_MEMORY_CHECK", check, ("on", "off")) == "off":
            pools, own = {}, []
    sharers = Counter(pool for rank in team.allgather(list(pools)) for pool in rank)
    least = min([left / sharers[pool] for pool, left in pools.items()] + own, default=float("inf"))
    return max(0.0, -float(team.max(-float(least))))


def require_memory(ranks: Ranks, what: str, need: Callable[[int], float]) -> None:
    """Refuses a job that would not fit in memory, and names a number of ranks on which it would.

    Args:
        ranks: The ranks that will do the job. Every one of them calls this.
        what: What the message calls the job.
        need: Gives the bytes that each rank will allocate, for any number of ranks.
    """
    needed = need(ranks.size)
    if needed < SMALL_JOB and "S2DW_MPI_MEMORY" not in os.environ:
        return
    available = memory_per_rank(ranks)
    if needed <= available:
        return
    enough = 1 << ranks.size.bit_length()
    while enough <= MOST_RANKS and need(enough) > available:
        enough *= 2
    remedy = (
        f"{enough} ranks with that much each would fit"
        if enough <= MOST_RANKS
        else "no number of ranks would fit; give each more memory, or lower B or N"
    )
    raise S2dwError(
        f"{what} needs {format_bytes(needed)} of memory on each of {ranks.size} "
        f"rank{'s' * (ranks.size > 1)}, and {format_bytes(available)} is available; {remedy}; "
        "if more is free than that, set S2DW_MPI_MEMORY_CHECK=off"
    )


def release_memory() -> None:
    """Hands freed heap back to the system, which glibc would keep beside the next large arrays."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def require_disk(path: Path, size: float) -> None:
    free = shutil.disk_usage(path.parent).free
    if size > free:
        raise S2dwError(
            f"{path} needs {format_bytes(size)} of disk, and {format_bytes(free)} is free there; "
            "make room, write elsewhere, or lower B or N"
        )
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    if limit != resource.RLIM_INFINITY and size > limit:
        raise S2dwError(
            f"{path} needs {format_bytes(size)} of disk, and ulimit -f allows {format_bytes(limit)}"
        )
