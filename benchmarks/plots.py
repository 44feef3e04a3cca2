"""Renews the manual's tables and plots of measurements, from the files in benchmarks/results/.

A generated block of a page lies between `<!-- table: NAME -->` and `<!-- end -->`. Its text comes
from the function NAME of performance_tables.py or validation_tables.py.
"""

import re

import matplotlib
import performance_tables
import validation_tables
from common import HERE
from matplotlib.figure import Figure
from recorded import RESULTS, matching

DOCS = HERE.parent / "docs"
PAGES = [HERE.parent / "README.md", DOCS / "performance.md", DOCS / "validation.md"]
BLOCK = re.compile(r"<!-- table: (?P<name>\w+) -->\n.*?<!-- end -->", re.DOTALL)
BLOCK_MAKERS = vars(performance_tables) | vars(validation_tables)

FIGURE_INCHES = (7.2, 2.7)  # the width of a journal's two columns
STYLE = {
    "font.size": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    # Colours that the colour-blind can tell apart, with markers for print in black and white.
    "axes.prop_cycle": matplotlib.cycler(
        color=["#0072B2", "#D55E00", "#009E73", "#CC79A7"], marker=["o", "s", "^", "D"]
    ),
}
GUIDE_LINE = {"color": "0.4", "linestyle": "--", "linewidth": 0.8, "marker": ""}


def renew_blocks(page):
    def renewed(block):
        name = block["name"]
        return f"<!-- table: {name} -->\n{BLOCK_MAKERS[name]()}\n\n<!-- end -->"

    page.write_text(BLOCK.sub(renewed, page.read_text()))


def draw(name, *panels):
    """Saves a figure. Each of its `panels` is a function that draws on some axes."""
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=FIGURE_INCHES, dpi=200, layout="constrained")
        for axes, panel in zip(figure.subplots(1, len(panels)), panels, strict=True):
            panel(axes)
            axes.legend(loc="upper left")
        figure.savefig(DOCS / "images" / f"{name}.png")


def column(runs, key):
    return [run[key] for run in runs]


def label_band_limits(axes, band_limits):
    ticks = sorted(set(band_limits))
    axes.set_xscale("log", base=2)
    axes.set_xticks(ticks, labels=map(str, ticks))
    axes.set_xlabel("Band limit $B$")


def speed_against_peers(axes):
    runs = RESULTS["peers"]["ducc"]
    for azimuthal in sorted(set(column(runs, "azimuthal"))):
        series = matching(runs, azimuthal=azimuthal)
        label = f"over ducc0, $N$ = {azimuthal}"
        axes.plot(column(series, "band_limit"), column(series, "ratio"), label=label)
    series = [run for run in runs if "shtns_ratio" in run]
    if series:
        label = "over SHTns, $N$ = 1"
        axes.plot(column(series, "band_limit"), column(series, "shtns_ratio"), label=label)
    axes.axhline(1, **GUIDE_LINE)
    axes.set(ylabel="Speed-up of s2dw_mpi", ylim=0)
    label_band_limits(axes, column(runs, "band_limit"))


def errors_against_peers(axes):
    errors = validation_tables.round_trip_errors()
    ours = errors["`equiangular`"]
    axes.plot(list(ours), list(ours.values()), label="s2dw_mpi")
    for name in ("ducc0", "S2DW, in the paper"):
        axes.plot(list(errors[name]), list(errors[name].values()), label=name)
    axes.set(ylabel=r"Largest error in $a_{\ell m}$", yscale="log")
    axes.margins(y=0.15)  # to leave room for the legend
    label_band_limits(axes, ours)


def draw_growth(axes, values, power):
    """Draws a value for each run of the sweep of growth, and a power law through the last."""
    runs = RESULTS["scaling"]["growth"]
    band_limits = column(runs, "band_limit")
    law = [values[-1] * (size / band_limits[-1]) ** power for size in band_limits]
    axes.plot(band_limits, values, label=f"{runs[-1]['ranks']} ranks")
    axes.plot(band_limits, law, label=rf"$\propto B^{power}$", **GUIDE_LINE)
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    label_band_limits(axes, band_limits)


def growth_of_time(axes):
    draw_growth(axes, column(RESULTS["scaling"]["growth"], "seconds"), power=3)
    axes.set_ylabel("Time of a round trip (s)")


def growth_of_memory(axes):
    gigabytes = [run["peak_bytes"] / 1e9 for run in RESULTS["scaling"]["growth"]]
    draw_growth(axes, gigabytes, power=2)
    axes.set_ylabel("Peak memory of a rank (GB)")


def strong_scaling(axes):
    runs = RESULTS["scaling"]["strong"]
    for threads in sorted(set(column(runs, "threads"))):
        series = matching(runs, threads=threads)
        cores = [run["ranks"] * threads for run in series]
        speed_ups = [runs[0]["seconds"] / run["seconds"] for run in series]
        label = "1 thread a rank" if threads == 1 else f"{threads} threads a rank"
        axes.plot(cores, speed_ups, label=label)
    cores = sorted({run["ranks"] * run["threads"] for run in runs})
    axes.plot(cores, cores, label="Ideal", **GUIDE_LINE)
    axes.set(xlabel="Cores", xticks=cores, ylabel=f"Speed-up at $B$ = {runs[0]['band_limit']}")


if __name__ == "__main__":
    for page in PAGES:
        renew_blocks(page)
    draw("peers", speed_against_peers, errors_against_peers)
    draw("scaling", growth_of_time, growth_of_memory, strong_scaling)
