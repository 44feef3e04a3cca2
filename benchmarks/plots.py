"""Renews the plots and the tables of docs/ from the JSON files of benchmarks/results/."""

import re

import application_tables
import transform_tables
from common import HERE
from matplotlib.figure import Figure
from recorded import PAPER, RESULTS

DOCS = HERE.parent / "docs"
TABLES = vars(transform_tables) | vars(application_tables)


def draw(name, *painters):
    figure = Figure(figsize=(5 * len(painters), 3.6), dpi=90, layout="constrained")
    for axes, paint in zip(figure.subplots(1, len(painters)), painters, strict=True):
        paint(axes)
        axes.legend(fontsize=8, ncols=1 + (len(axes.lines) > 4))
    figure.savefig(DOCS / "images" / f"{name}.png")


def by_band_limit(axes, rows, key, label, style="o-", scale=1):
    sizes = [r["band_limit"] for r in rows]
    axes.plot(sizes, [r[key] * scale for r in rows], style, label=label)
    axes.set_xscale("log", base=2)
    axes.set_xlabel("band limit B")


def ratios(axes):
    rows = RESULTS["peers"]["ducc"]
    for n in sorted({r["azimuthal"] for r in rows}):
        by_band_limit(axes, [r for r in rows if r["azimuthal"] == n], "ratio", f"N = {n}")
    axes.axhline(1, color="grey", linewidth=0.8)
    axes.set(ylabel="times as fast as the ducc0 baseline", ylim=0)


def errors(axes):
    rows = [r for r in RESULTS["peers"]["ducc"] if r["azimuthal"] == 3]
    by_band_limit(
        axes, [{"band_limit": b, "error": e} for b, (e, _) in PAPER.items()], "error", "the paper"
    )
    by_band_limit(axes, rows, "ducc_error", "ducc0 baseline")
    by_band_limit(
        axes,
        [r for r in RESULTS["accuracy"]["rows"] if r["grid"] == "equiangular"],
        "error",
        "s2dw_mpi",
    )
    axes.set(ylabel="largest error of a round trip", yscale="log")


def costs(axes):
    rows = RESULTS["scaling"]["growth"]
    for key, label, scale, power in (
        ("seconds", "time, s", 1, 3),
        ("peak_bytes", "peak of a rank, GB", 1e-9, 2),
    ):
        by_band_limit(axes, rows, key, label, scale=scale)
        law = [
            r | {key: rows[-1][key] * (r["band_limit"] / rows[-1]["band_limit"]) ** power}
            for r in rows
        ]
        by_band_limit(axes, law, key, f"$B^{power}$", "k:" if power == 3 else "k--", scale)
    axes.set_yscale("log")


def speed_up(axes):
    rows = RESULTS["scaling"]["strong"]
    for threads in sorted({r["threads"] for r in rows}):
        own = [r for r in rows if r["threads"] == threads]
        label = f"{threads} thread{'s' * (threads > 1)} a rank"
        axes.plot(
            [r["ranks"] * threads for r in own],
            [rows[0]["seconds"] / r["seconds"] for r in own],
            "o-",
            label=label,
        )
    cores = sorted({r["ranks"] * r["threads"] for r in rows})
    axes.plot(cores, cores, "k:", label="ideal")
    axes.set(xlabel="cores", ylabel="speed-up", xticks=cores)


if __name__ == "__main__":
    for page in [DOCS.parent / "README.md", *DOCS.rglob("*.md")]:
        pattern = r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)"
        text = re.sub(
            pattern, lambda m: f"{m[1]}{TABLES[m[2]]()}\n\n{m[3]}", page.read_text(), flags=re.S
        )
        page.write_text(text)
    draw("peers", ratios, errors)
    draw("scaling", costs, speed_up)
