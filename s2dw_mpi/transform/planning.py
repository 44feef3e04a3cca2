"""Predicts a run of the commands on any number of ranks, from the layouts that it would use."""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from s2dw_mpi import _defaults
from s2dw_mpi._choices import COEFFICIENT_GRIDS, MAX_THREADS
from s2dw_mpi.core.engine import Engine
from s2dw_mpi.errors import S2dwError, require_choice, require_integer, require_number
from s2dw_mpi.io.coefficients.precision import file_bytes, require_precision
from s2dw_mpi.parallel import cost
from s2dw_mpi.parallel.layout import Layout, require_layout
from s2dw_mpi.parallel.resources import MOST_RANKS
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.wavelets import FilterBank, Wavelets

from .job_cost import Job, Seconds, fit_of, most_useful_ranks
from .many_maps import ManyMaps

MOST_MAPS = 10**9
OVERFLOW_MARGIN = 1e100  # The most seconds for a byte or a message.


def redundancy(wavelets: Wavelets, power: int) -> float:
    """The paper's redundancy in storage (power 2, section 5.3) or computation (3, section 5.4)."""
    ratio = wavelets.alpha**-power
    return (1 + (1 - ratio**wavelets.max_depth) / (1 - ratio)) * len(wavelets.chi)


def plan(
    wavelets: FilterBank,
    ranks: int = 1,
    *,
    grid: str = "equiangular",
    threads: int = 1,
    parts: int = 1,
    full_resolution: bool = False,
    depth_groups: int | None = None,
    l_ranks: int | None = None,
    low_memory: bool = False,
    bandwidth: float = cost.Machine.bytes_per_second,
    latency: float = cost.Machine.seconds_per_message,
    cores_per_node: int = cost.Machine.cores_per_node,
    disk: float = _defaults.PLAN_DISK,
    nside: int | None = None,
    precision: str = "double",
    maps: int = 1,
    memory: float = _defaults.PLAN_MEMORY,
) -> dict[str, Any]:
    """Predicts an analysis from a file to a file, without running it or starting MPI.

    Synthesis costs about the same.

    Args:
        wavelets: The family of wavelets.
        ranks: How many ranks would run it.
        grid: The name of the coefficients' grid.
        threads: Threads on each rank.
        parts: 1 for a real signal, or 2 for a complex one.
        full_resolution: Whether every depth is on the grid of the finest.
        depth_groups: As for `Transform`.
        l_ranks: As for `Transform`.
        low_memory: Whether one fine depth is held at a time, and not two.
        bandwidth: What the network carries for each rank, in bytes a second.
        latency: What each message costs, in seconds.
        cores_per_node: Up to so many cores exchange through memory, and not the network.
        disk: What the file system takes from all ranks together, in bytes a second.
        nside: If the input is a HEALPix map, its resolution. Its fit is then counted.
        precision: That of the coefficient file, "double" or "single".
        maps: How many such inputs the command `analysis` is given. They are shared out among
            groups of ranks.
        memory: With several maps, the bytes that each rank has. That sets the size of a group.

    Returns:
        A dictionary that is ready for JSON. "seconds" is for the transform alone, and
        "job_seconds" for all of the "steps". "efficiency" and "most_useful_ranks" are given for
        both. "memory_per_rank" is above the interpreter's own, and "passes" has the layout of each
        batch of depths.

        With several maps, the times and "file_bytes" are for all of them, and the layout and its
        traffic are for one map of the first of the "stages". "efficiency" also has "before_disk",
        "losses" has the seconds by which each cause delays the job, and "limited_by" names the
        largest, or is "computing" if all are small.

    Raises:
        S2dwError: If an argument is out of range, or if the ranks cannot have the layout that
            `depth_groups` and `l_ranks` ask for.

    Example:
        >>> from s2dw_mpi import Wavelets
        >>> from s2dw_mpi.transform import plan
        >>> prediction = plan(Wavelets(1024), ranks=8)
        >>> round(prediction["file_bytes"] / 1e6)
        118
        >>> list(prediction["steps"])
        ['start-up', 'planning', 'reading', 'fit', 'transform', 'writing']
    """
    require_integer("`ranks`", ranks, 1, MOST_RANKS)
    require_integer("`threads`", threads, 1, MAX_THREADS)
    require_integer("`parts`", parts, 1, 2)
    require_choice("`grid`", grid, COEFFICIENT_GRIDS)
    require_layout(ranks, len(wavelets.depths), depth_groups, l_ranks)
    machine = cost.Machine(
        bytes_per_second=_require_speed("`bandwidth`", bandwidth),
        seconds_per_message=_require_latency(latency),
        cores_per_node=require_integer("`cores_per_node`", cores_per_node, 1),
    )
    require_integer("`maps`", maps, 1, MOST_MAPS)
    require_number("`memory`", memory)
    fit = None
    if nside is not None:
        fit = fit_of(Grid.healpix(nside), wavelets.band_limit, threads, parts)
    job = Job(
        engine=Engine(wavelets, Team(), threads, depth_groups, l_ranks),
        kind=Description(wavelets, grid, full_resolution, parts),
        fit=fit,
        low_memory=low_memory,
        machine=machine,
        disk=_require_speed("`disk`", disk),
        precision=require_precision(precision),
    )
    prediction: dict[str, Any] = {"ranks": ranks, "threads": threads}
    if maps == 1:
        prediction |= _predict(job, ranks)
    else:
        prediction |= _predict_many(ManyMaps(job, maps, memory), ranks)
    if isinstance(wavelets, Wavelets):
        prediction["storage_redundancy"] = redundancy(wavelets, power=2)
        prediction["computation_redundancy"] = redundancy(wavelets, power=3)
    prediction["assumed_machine"] = asdict(machine) | {"disk_bytes_per_second": disk}
    return prediction


def _require_speed(name: str, bytes_per_second: float) -> float:
    """Times that overflow could not be compared, and are no JSON."""
    if require_number(name, bytes_per_second) < 1 / OVERFLOW_MARGIN:
        raise S2dwError(f"{name} is too low for the times to be finite")
    return float(bytes_per_second)


def _require_latency(seconds: float) -> float:
    if require_number("`latency`", seconds, strict=False) > OVERFLOW_MARGIN:
        raise S2dwError("`latency` is too high for the times to be finite")
    return float(seconds)


def _predict(job: Job, ranks: int) -> dict[str, Any]:
    layouts = job.layouts(ranks)
    steps = job.seconds_by_step(ranks, layouts)
    seconds = Seconds.of_steps(steps)
    on_one_core = _on_one_core(job).seconds(1)
    cores = ranks * job.engine.threads
    return _of_layouts(job, ranks, layouts) | {
        "file_bytes": file_bytes(job.kind, job.precision),
        "seconds": seconds.transform,
        "causes": job.causes(layouts),
        "job_seconds": seconds.job,
        "steps": steps,
        "efficiency": {
            "transform": _efficiency(on_one_core.transform, seconds.transform, cores),
            "job": _efficiency(on_one_core.job, seconds.job, cores),
        },
        "most_useful_ranks": most_useful_ranks(job.seconds),
    }


def _predict_many(many: ManyMaps, ranks: int) -> dict[str, Any]:
    job = many.job
    stages = many.stages(ranks)
    group_size = ranks // stages[0].groups
    steps = many.seconds_by_step(ranks)
    seconds = Seconds.of_steps(steps)
    losses = many.losses(ranks)
    on_one_core = ManyMaps(_on_one_core(job), many.maps, math.inf).seconds(1)
    cores = ranks * job.engine.threads
    return _of_layouts(job, group_size, many.layouts(group_size)) | {
        "maps": many.maps,
        "stages": [asdict(stage) | {"ranks_in_group": ranks // stage.groups} for stage in stages],
        "fits_in_memory": many.fits(group_size),
        "file_bytes": many.maps * file_bytes(job.kind, job.precision),
        "seconds": seconds.transform,
        "causes": many.causes(ranks),
        "job_seconds": seconds.job,
        "steps": steps,
        "efficiency": {
            "transform": _efficiency(on_one_core.transform, seconds.transform, cores),
            "before_disk": _efficiency(on_one_core.job, seconds.job - losses["disk"], cores),
            "job": _efficiency(on_one_core.job, seconds.job, cores),
        },
        "losses": losses,
        "limited_by": many.limit(ranks),
        "most_useful_ranks": many.most_useful_ranks(),
    }


def _on_one_core(job: Job) -> Job:
    return replace(job, engine=Engine(job.kind.wavelets, Team()))


def _of_layouts(job: Job, ranks: int, layouts: list[Layout]) -> dict[str, Any]:
    """What follows from the layouts of one map on so many ranks."""
    return {
        "passes": [{"rounds": layout.rounds, "groups": _groups(layout)} for layout in layouts],
        "compute_imbalance": _imbalance(layouts, job.machine),
        "memory_per_rank": job.memory_per_rank(ranks, layouts),
        "bytes_exchanged": _bytes_exchanged(layouts),
    }


def _efficiency(seconds_on_one_core: float, seconds: float, cores: int) -> float:
    return seconds_on_one_core / (cores * seconds) if seconds else 1.0


def _imbalance(layouts: list[Layout], machine: cost.Machine) -> float:
    """By what share the busiest rank's arithmetic exceeds the mean, over all batches."""
    if not layouts:
        return 0.0
    seconds = np.array([cost.compute_seconds_by_rank(layout, machine) for layout in layouts])
    return max(0.0, float(seconds.max(axis=1).sum() / seconds.mean(axis=1).sum() - 1))


def _bytes_exchanged(layouts: list[Layout]) -> float:
    """The total that all ranks send."""
    total = 0.0
    for layout in layouts:
        for group in layout.groups:
            in_crew, everywhere = cost.bytes_sent(layout, group)
            total += float(((in_crew + everywhere) * group.sizes).sum())
    return total


def _groups(layout: Layout) -> list[dict[str, Any]]:
    return [
        {
            "depths": [load.depth for load in group.work.depths],
            "ranks": len(group.ranks),
            "l_ranks": int(group.sizes.max()),
            "m_ranks": len(group.sizes),
        }
        for group in layout.groups
    ]
