"""s2dw-mpi plan."""

from argparse import Namespace
from typing import Any

from s2dw_mpi.cli import inputs
from s2dw_mpi.cli.console import Console, format_bytes
from s2dw_mpi.cli.flags.plan import GIGA, MICROSECONDS_PER_SECOND
from s2dw_mpi.cli.unused import warn_unused
from s2dw_mpi.errors import S2dwError, require_number
from s2dw_mpi.sphere import Grid
from s2dw_mpi.transform import plan
from s2dw_mpi.wavelets import FilterBank, Wavelets

# What each loss of a job with many maps is, or what lessens it.
ADVICE = {
    "computing": "little time is lost, so more ranks would be nearly as efficient",
    "disk": "only a faster file system or smaller files shorten it",
    "start-up": "every rank pays it, so fewer ranks waste less",
    "memory": "ranks have to share a map; --low-memory lets fewer do so",
    "count of maps": "it does not fill the ranks evenly; use a number of ranks that divides it",
}


def run(arguments: Namespace, console: Console) -> None:
    """Predicts the layout, memory, traffic and time of an analysis, without running it."""
    if arguments.maps == 1:
        warn_unused(arguments, "memory", reason="it is for several --maps")
    bank = inputs.wavelets(arguments, _default_band_limit(arguments))
    grid = inputs.grid_name(arguments)
    facts = plan(
        bank,
        arguments.ranks,
        grid=grid,
        threads=arguments.threads,
        parts=2 if arguments.complex else 1,
        full_resolution=arguments.full_resolution,
        depth_groups=arguments.depth_groups,
        l_ranks=arguments.l_ranks,
        low_memory=arguments.low_memory,
        nside=arguments.nside,
        precision=arguments.precision,
        maps=arguments.maps,
        memory=GIGA * require_number("--memory", arguments.memory),
        cores_per_node=arguments.cores_per_node,
        disk=GIGA * require_number("--disk", arguments.disk),
        bandwidth=GIGA * require_number("--bandwidth", arguments.bandwidth),
        latency=require_number("--latency", arguments.latency, strict=False)
        / MICROSECONDS_PER_SECOND,
    )
    if arguments.json:
        console.json(facts)
        return
    table = _predictions(facts)
    if arguments.maps > 1:
        table |= _of_many_maps(arguments, facts)
    table |= _assumptions(arguments, facts) | _redundancies(bank, facts)
    console.result(
        f"Predictions, not measurements, for {bank!r}",
        f"on the {grid} grid, with {arguments.ranks} x {arguments.threads} ranks x threads.",
        *_stages(facts.get("stages", [])),
        "layout" if arguments.maps == 1 else "layout of one map",
        *_layout(facts["passes"]),
        *(f"{name:24}{text}" for name, text in table.items()),
    )


def _default_band_limit(arguments: Namespace) -> int | None:
    if arguments.nside is not None:
        return Grid.healpix(arguments.nside).band_limit
    if arguments.band_limit is None:
        raise S2dwError("plan needs -B, or the --nside of a map")
    return None


def _stages(stages: list[dict[str, int]]) -> list[str]:
    return [
        f"stage {number}: maps {stage['maps']}, groups {stage['groups']}, "
        f"ranks in a group {stage['ranks_in_group']}"
        for number, stage in enumerate(stages, start=1)
    ]


def _of_many_maps(arguments: Namespace, facts: dict[str, Any]) -> dict[str, str]:
    limit = facts["limited_by"]
    memory = f"{arguments.memory:g} GB for each rank"
    if not facts["fits_in_memory"]:
        memory += ", which is too little even if all the ranks share each map"
    advice = ADVICE[limit]
    if limit == "disk" and arguments.precision == "double":
        advice += "; --precision single halves them"
    return {
        "before the disk": f"{facts['efficiency']['before_disk']:.0%} parallel efficiency",
        "seconds lost to": _times(facts["losses"]) or "nothing",
        "limited most by": f"{limit}: {advice}",
        "assumed memory": memory,
    }


def _layout(batches: list[dict[str, Any]]) -> list[str]:
    """A line for each group of ranks, in each batch of depths."""
    lines = []
    for number, batch in enumerate(batches, start=1):
        for group in batch["groups"]:
            first = min(group["depths"])
            last = max(group["depths"])
            depths = f"depth {first}" if first == last else f"depths {first} to {last}"
            lines.append(
                f"  batch {number}, {depths}: {group['ranks']} ranks, as {group['l_ranks']} over l "
                f"by {group['m_ranks']} over m, in {batch['rounds']} rounds"
            )
    return lines


def _predictions(facts: dict[str, Any]) -> dict[str, str]:
    imbalance = facts["compute_imbalance"]
    memory = format_bytes(facts["memory_per_rank"])
    return {
        "load balance": f"compute imbalance {imbalance:.1%} (slowest rank over the mean)",
        "memory per rank": f"{memory}, above the interpreter's own",
        "bytes exchanged": f"{format_bytes(facts['bytes_exchanged'])} in all",
        "file size": format_bytes(facts["file_bytes"]),
        "predicted time": f"{facts['job_seconds']:.3g} s: {_times(facts['steps'])}",
        "of the transform": _times(facts["causes"]),
        "parallel efficiency": _for_transform_and_job(facts["efficiency"], ".0%"),
        "more ranks help up to": _for_transform_and_job(facts["most_useful_ranks"], "d"),
    }


def _assumptions(arguments: Namespace, facts: dict[str, Any]) -> dict[str, str]:
    network = (
        f"{arguments.bandwidth:g} GB/s for each rank, {arguments.latency:g} us a message, "
        f"between nodes of {arguments.cores_per_node} cores"
    )
    rate = facts["assumed_machine"]["operations_per_second"]
    return {
        "assumed network": network,
        "assumed file system": f"{arguments.disk:g} GB/s",
        "assumed core": f"{rate / GIGA:g} billion multiply-adds a second",
    }


def _redundancies(bank: FilterBank, facts: dict[str, Any]) -> dict[str, str]:
    if not isinstance(bank, Wavelets):
        return {}
    storage = facts["storage_redundancy"]
    computation = facts["computation_redundancy"]
    return {
        "storage redundancy": f"{storage:.3f} (coefficients over samples of the signal)",
        "computation redundancy": f"{computation:.3f} (work over that of one finest orientation)",
    }


def _for_transform_and_job(figures: dict[str, float], style: str) -> str:
    return f"{figures['transform']:{style}} for the transform, {figures['job']:{style}} for the job"


def _times(seconds: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.3g}" for name, value in seconds.items() if value)
