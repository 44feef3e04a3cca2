"""Strong and weak scaling, the three axes of decomposition, and growth with the band limit."""

import os

from common import add_launcher, launch, parser, save, show

SWEEPS = ("strong", "weak", "axes", "fit", "growth")
options = parser(__doc__, "scaling")
add_launcher(options)
options.add_argument("--sweeps", nargs="+", choices=SWEEPS, default=SWEEPS)
options.add_argument("-B", "--band-limit", type=int, default=2048)
options.add_argument("--cores", type=int, default=os.cpu_count(), help="the most to use")
options.add_argument("--threads", type=int, nargs="*", default=[2], help="for hybrid runs")
options.add_argument("--growth", type=int, nargs="+", default=[512, 1024, 2048, 4096, 8192])
options.add_argument("--rounds", type=int, default=2, help="of each sweep")
arguments = options.parse_args()
size, cores = arguments.band_limit, arguments.cores
counts = sorted({cores, *(2**i for i in range(cores.bit_length()))})


def run(ranks, threads=1, band_limit=size, task="round_trip", **settings):
    return show(launch(arguments, task, ranks, threads, band_limit=band_limit, **settings))


def in_turns(cases):
    """Each case's best of some rounds, so that a spell of noise does not fall on one alone."""
    rounds = [[run(repeats=2, **case) for case in cases] for _ in range(arguments.rounds)]
    return [min(runs, key=lambda r: r["seconds"]) for runs in zip(*rounds, strict=True)]


def strong(task="round_trip"):
    shapes = [(n // t, t) for t in (1, *arguments.threads) for n in counts if n % t == 0]
    return in_turns(
        [{"ranks": ranks, "threads": threads, "task": task} for ranks, threads in shapes]
    )


def weak():
    """The work, which goes as B^3, is the same for each rank."""
    return in_turns([{"ranks": n, "band_limit": round(size / 2 * n ** (1 / 3))} for n in counts])


def axes():
    forced = {"depth": (min(cores, 4), 1), "l": (1, cores), "m": (1, 1)}
    rows = in_turns([{"ranks": cores, "depth_groups": g, "l_ranks": l} for g, l in forced.values()])
    return [row | {"axis": axis} for row, axis in zip(rows, forced, strict=True)]


def growth():
    """Synthesis works in the coefficients' own memory, as the commands do."""
    return [
        run(cores, band_limit=b, overwrite=True, repeats=1 if b > 4096 else 2)
        for b in arguments.growth
    ]


sweeps = {
    "strong": strong,
    "weak": weak,
    "axes": axes,
    "growth": growth,
    "fit": lambda: strong("fit"),
}
save(arguments, **{name: sweeps[name]() for name in arguments.sweeps})
