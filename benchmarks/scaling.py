"""Strong and weak scaling, the three axes of decomposition, and growth with the band limit."""

import os
from functools import partial

from common import add_launcher, launch, parser, save, show

MOST_DEPTH_GROUPS = 4  # The depths below the fourth are too little work for a group of their own.
LARGEST_REPEATED = 4096  # Above this band limit, the sweep of growth times only one round trip.


def core_counts(most):
    """Returns the powers of two up to `most`, and `most` itself."""
    powers_of_two = {2**exponent for exponent in range(most.bit_length())}
    return sorted(powers_of_two | {most})


def fastest_runs(arguments, cases, task="round_trip"):
    """Returns each case's fastest run. They take turns, so that noise does not fall on one."""
    runs_by_case = [[] for _ in cases]
    for _ in range(arguments.rounds):
        for case, runs in zip(cases, runs_by_case, strict=True):
            settings = {"band_limit": arguments.band_limit, "repeats": 2} | case
            runs.append(show(launch(arguments, task, **settings)))
    return [min(runs, key=lambda run: run["seconds"]) for runs in runs_by_case]


def strong(arguments, task="round_trip"):
    """The same job on more and more cores, as ranks and as threads."""
    cases = []
    for threads in (1, *arguments.threads):
        for cores in core_counts(arguments.cores):
            if cores % threads == 0:
                cases.append({"ranks": cores // threads, "threads": threads})
    return fastest_runs(arguments, cases, task)


def weak(arguments):
    """The work, which goes as B^3, is the same for each rank."""
    on_one_rank = arguments.band_limit / 2
    cases = [
        {"ranks": ranks, "band_limit": round(on_one_rank * ranks ** (1 / 3))}
        for ranks in core_counts(arguments.cores)
    ]
    return fastest_runs(arguments, cases)


def axes(arguments):
    """All the cores, with the work split along one axis."""
    ranks = arguments.cores
    layouts = {
        "depth": {"depth_groups": min(ranks, MOST_DEPTH_GROUPS), "l_ranks": 1},
        "l": {"depth_groups": 1, "l_ranks": ranks},
        "m": {"depth_groups": 1, "l_ranks": 1},
    }
    cases = [{"ranks": ranks} | layout for layout in layouts.values()]
    runs = fastest_runs(arguments, cases)
    return [run | {"axis": axis} for run, axis in zip(runs, layouts, strict=True)]


def growth(arguments):
    """Larger and larger B. Synthesis works in the coefficients' own memory, as the commands do."""
    rows = []
    for band_limit in arguments.growth:
        repeats = 2 if band_limit <= LARGEST_REPEATED else 1
        settings = {"band_limit": band_limit, "overwrite": True, "repeats": repeats}
        rows.append(show(launch(arguments, "round_trip", arguments.cores, **settings)))
    return rows


SWEEPS = {
    "strong": strong,
    "weak": weak,
    "axes": axes,
    "fit": partial(strong, task="fit"),
    "growth": growth,
}

if __name__ == "__main__":
    options = parser(__doc__, "scaling")
    add_launcher(options)
    options.add_argument("--sweeps", nargs="+", choices=SWEEPS, default=list(SWEEPS))
    options.add_argument("-B", "--band-limit", type=int, default=2048)
    options.add_argument("--cores", type=int, default=os.cpu_count(), help="the most to use")
    options.add_argument("--threads", type=int, nargs="*", default=[2], help="for hybrid runs")
    options.add_argument("--growth", type=int, nargs="+", default=[512, 1024, 2048, 4096, 8192])
    options.add_argument("--rounds", type=int, default=2, help="of each sweep")
    arguments = options.parse_args()
    save(arguments, **{name: SWEEPS[name](arguments) for name in arguments.sweeps})
