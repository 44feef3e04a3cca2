"""Renews the plots and the tables of docs/ from the JSON files of benchmarks/results/."""

import json
import re

from common import HERE
from matplotlib.figure import Figure

from s2dw_mpi import Wavelets
from s2dw_mpi.parallel.resources import format_bytes
from s2dw_mpi.transform import plan

DOCS = HERE.parent / "docs"
RESULTS = {path.stem: json.loads(path.read_text()) for path in (HERE / "results").glob("*.json")}
# The paper's Table 1, on a 2.2 GHz Core 2 Duo: error and minutes.
PAPER = {
    64: (8.6e-14, 0.019),
    128: (3.2e-13, 0.092),
    256: (8.9e-13, 0.73),
    512: (2.2e-12, 7),
    1024: (7.4e-12, 72),
}


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def seconds(value):
    return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"


def headline():
    runs = {(r["band_limit"], r["azimuthal"]): r for r in RESULTS["peers"]["ducc"]}
    job, large = RESULTS["healpix"]["rows"][-1], RESULTS["scaling"]["growth"][-1]
    one = runs[2048, 3]
    return (
        f"- From a masked FITS map at nside {job['nside']} to a coefficient file takes "
        f"{seconds(job['seconds'])} on one core. With healpy and\n  ducc0 it takes "
        f"{seconds(job['peer_seconds'])}.\n"
        f"- At B = 2048 and N = 3, analysis plus synthesis is {one['ratio']:.1f} times as fast as "
        f"the bare ducc0 calls that\n  it needs, with an error of {one['error']:.0e}. At small B, "
        "and at N = 1, other codes can be faster.\n"
        f"- B = {large['band_limit']} takes {seconds(large['seconds'])} on {large['ranks']} ranks, "
        f"with {format_bytes(large['peak_bytes'])} on each."
    )


def healpix():
    record = RESULTS["healpix"]
    rows = [
        [
            r["job"],
            r["nside"],
            seconds(r["seconds"]),
            seconds(r["peer_seconds"]),
            f"**{r['ratio']:.1f}**",
        ]
        for r in record["rows"]
    ]
    back = record["synthesis"]
    return table(["Job", "nside", "Time", "Peer's", "Ratio"], rows) + (
        f"\n\nAt B = {back['band_limit']}, synthesis from coefficients on the `healpix` grid costs "
        f"{back['analyses']:.1f} analyses."
    )


def many_ranks():
    keys = ("layout_seconds", "plan_seconds", "python_seconds")
    rows = [
        [r["ranks"], *(seconds(r[k]) for k in keys), r["calls"]]
        for r in RESULTS["many_ranks"]["rows"]
    ]
    return table(
        ["Ranks", "Finding the layout", "The rest of the plan", "Outside the kernels", "MPI calls"],
        rows,
    )


def network():
    rows = [
        [f"{format_bytes(r['bandwidth'])}/s", seconds(r["planned_seconds"]), seconds(r["seconds"])]
        for r in RESULTS["network"]["rows"]
    ]
    return table(["Link", "Predicted", "Measured"], rows)


def machine():
    record = RESULTS["peers"]
    hardware, versions = (
        record["hardware"],
        ", ".join(f"{k} {v}" for k, v in record["versions"].items() if v),
    )
    cpu = f"{hardware['cpu']}, {hardware['cores']} cores, {hardware['instruction_set']}"
    return f"Machine: {cpu}. Versions: {versions}."


def accuracy():
    rows = RESULTS["accuracy"]["rows"]
    sizes, grids = (list(dict.fromkeys(row[key] for row in rows)) for key in ("band_limit", "grid"))
    lines = [["the paper", *(f"{PAPER[b][0]:.1e}" if b in PAPER else "" for b in sizes)]]
    lines += [[f"`{g}`", *(f"{r['error']:.1e}" for r in rows if r["grid"] == g)] for g in grids]
    plain = [f"{r['error_without_iteration']:.1e}" for r in rows if r["grid"] == "healpix"]
    return table(["B", *sizes], [*lines, ["`healpix`, before it iterates", *plain]])


def peers():
    record = RESULTS["peers"]
    rows = [
        [
            r["band_limit"],
            r["azimuthal"],
            seconds(r["seconds"]),
            seconds(r["ducc_seconds"]),
            f"**{r['ratio']:.2f}**",
            f"{r['reused_ratio']:.2f}",
            f"{r['gauss_legendre_cost'] - 1:+.0%}",
            f"{r['error']:.0e}",
            f"{r['ducc_error']:.0e}",
        ]
        for r in record["ducc"]
    ]
    header = ["B", "N", "Time", "Baseline", "Ratio", "Reused", "Time on `gauss-legendre`"]
    text = table([*header, "Error", "Baseline's"], rows) + "\n"
    scalar = [
        [
            r["band_limit"],
            seconds(r["shtns_seconds"]),
            f"**{r['shtns_ratio']:.2f}**",
            f"{r['shtns_reused_ratio']:.2f}",
        ]
        for r in record["ducc"]
        if "shtns_ratio" in r
    ]
    if scalar:
        text += "\nAt N = 1, against the bare calls of SHTns (if installed), without its plans:\n\n"
        text += table(["B", "SHTns", "Ratio", "Reused"], scalar) + "\n"
    for r in record["pys2let"]:
        text += (
            f"\nAt B = {r['band_limit']}, pys2let takes {seconds(r['pys2let_seconds'])} against "
            f"{seconds(r['seconds'])}, "
            f"with an error of {r['pys2let_error']:.0e}; it samples 5 orientations where 3 will do."
        )
    return (
        text
        + f"\nThe paper reports {PAPER[256][1]} minutes at B = 256 and {PAPER[1024][1]} at B = "
        "1024, on a 2.2 GHz Core 2 Duo."
    )


def stages():
    names, rows = ["Wigner sums", "theta FFT", "transpose", "phi FFT"], []
    for r in RESULTS["stages"]["profiles"]:
        shares = [r["shares"][name] for name in names]
        cells = (f"{share:.0%}" for share in (*shares, 1 - sum(shares), r["share_of_peak"]))
        rows.append([r["band_limit"], r["azimuthal"], *cells])
    return table(["B", "N", *names, "Plan and the rest", "The sums' share of peak"], rows)


def batches():
    rows = [
        [
            r["band_limit"],
            r["azimuthal"],
            seconds(r["single_seconds"]),
            seconds(r["batch_seconds"]),
            f"{r['ratio']:.2f}",
        ]
        for r in RESULTS["stages"]["batches"]
    ]
    return table(["B", "N", "Each map, singly", "In one call", "Ratio"], rows)


def scaling():
    record, rows = RESULTS["scaling"], []
    for sweep in ("strong", "axes", "weak", "fit"):
        first = record["strong" if sweep == "axes" else sweep][0]["seconds"]
        for r in record[sweep]:
            name = f"all over {r['axis']}" if sweep == "axes" else sweep
            speed = first / r["seconds"] * (r["ranks"] if sweep == "weak" else 1)
            rows.append(
                [
                    name,
                    r["band_limit"],
                    r["ranks"],
                    r["threads"],
                    seconds(r["seconds"]),
                    f"{speed:.2f}",
                ]
            )
    return table(["Sweep", "B", "Ranks", "Threads", "Time", "Speed-up"], rows)


def growth():
    rows = [
        [r["band_limit"], seconds(r["seconds"]), format_bytes(r["peak_bytes"]), f"{r['error']:.1e}"]
        for r in RESULTS["scaling"]["growth"]
    ]
    return table(["B", "Time", "Peak of a rank", "Error"], rows)


def predictions():
    rows = []
    for ranks, threads in ((64, 1), (256, 1), (1024, 1), (256, 4), (4096, 1)):
        facts = plan(Wavelets(16384), ranks, threads=threads, nside=8192)
        shape = " + ".join(f"{g['l_ranks']} × {g['m_ranks']}" for g in facts["passes"][0]["groups"])  # noqa: RUF001
        times = zip(
            (facts["seconds"], facts["job_seconds"]), facts["efficiency"].values(), strict=True
        )
        cells = [f"{facts['compute_imbalance']:.1%}", format_bytes(facts["memory_per_rank"])]
        rows.append([ranks, threads, shape, *cells, *(f"{seconds(t)} ({e:.0%})" for t, e in times)])
    header = ["Ranks", "Threads", "Over l and m", "Imbalance", "Memory of a rank"]
    return table([*header, "Transform (efficiency)", "Whole job"], rows)


def single():
    names = [
        "`analysis` of a map",
        "`synthesis` to a map",
        "Both in memory, keeping the coefficients",
    ]
    return table(
        ["Job", "Peak"],
        [
            [n, format_bytes(r["peak_bytes"])]
            for n, r in zip(names, RESULTS["memory"]["single"], strict=True)
        ],
    )


def maps():
    runs = RESULTS["memory"]["maps"]
    rows = [
        [
            pair[0]["ranks"],
            *(
                f"{format_bytes(r['added_bytes'])} ({r['added_bytes'] / one['added_bytes']:.2f})"
                for r, one in zip(pair, runs, strict=False)
            ),
        ]
        for pair in zip(runs[::2], runs[1::2], strict=True)
    ]
    return table(["Ranks", "`analysis` (share of one rank's)", "`synthesis`"], rows)


def plans():
    keys = ("planned_bytes", "added_bytes", "planned_exchange", "bytes_exchanged")
    rows = [
        [r["ranks"], *(format_bytes(r[key]) for key in keys)] for r in RESULTS["memory"]["plans"]
    ]
    return table(["Ranks", "Memory predicted", "Measured", "Exchange predicted", "Measured"], rows)


def files():
    keys = ("write_seconds", "read_seconds", "unverified_read_seconds")
    rows = [
        [r["ranks"], *(f"{format_bytes(r['bytes'] / r[key])}/s" for key in keys)]
        for r in RESULTS["files"]["rows"]
    ]
    return table(["Ranks", "Write", "Read", "Read without checksums"], rows)


def _cases(name):
    return sorted(
        RESULTS["restoration"][name],
        key=lambda r: (r["signal"] != "discs", r["noise"], str(r["azimuthal"])),
    )


def denoising():
    methods = ["refined", "mean", "map", "hard", "soft"]
    rows = [
        [r["signal"], r["noise"], r["azimuthal"], *(f"{r[m]:+z.1f}" for m in methods)]
        for r in _cases("denoising")
    ]
    return table(["Signal", "Noise", "N", *(f"`{m}`" for m in methods)], rows)


def deconvolution():
    rows = [
        [
            r["signal"],
            r["noise"],
            r["azimuthal"],
            f"{r['gain']:+z.1f}",
            f"{r['iterations']}{'' if r['converged'] else ', not converged'}",
        ]
        for r in _cases("deconvolution")
    ]
    return table(["Signal", "Noise", "N", "Gain", "Iterations"], rows)


def real_skies():
    names = ["denoise 0.3", "denoise 1.0", "deconvolve 0.1", "deconvolve 0.01"]
    rows = [
        [
            r["signal"],
            *(("no", "yes")[r[k]] for k in ("masked", "uneven")),
            *(f"{r[n]:+z.2f}" for n in names),
            f"{r['with gaps 0.01']:+z.2f}",
            r["iterations 0.01"],
        ]
        for r in RESULTS["restoration"]["real"]
    ]
    return table(
        [
            "Signal",
            "Mask",
            "Uneven",
            "Denoised, noise 0.3",
            "1.0",
            "Deconvolved, noise 0.1",
            "0.01",
            "The same, gaps included",
            "Its iterations",
        ],
        rows,
    )


def leakage():
    rows = [
        [
            r["mask"],
            r["leakage"],
            *(
                f"{b:+.1%} ({k:.0%})" if k else "none kept"
                for b, k in zip(r["bias"], r["kept"], strict=True)
            ),
        ]
        for r in RESULTS["significance"]["leakage"]
    ]
    return table(["Mask", "Leakage", "Depth 0", "Depth 1", "Depth 2"], rows)


def purification():
    forms = {"plain": "{:.1%}", "purified": "{:.0e}", "kept": "{:.0%}"}
    rows = [
        [r["mask"], *(", ".join(map(form.format, r[key])) for key, form in forms.items())]
        for r in RESULTS["significance"]["polarisation"]
    ]
    return table(["Mask", "Pure E", "Pure E, purified", "Pure B, purified"], rows)


def significance():
    rows = [
        [r["skies"], r["count"], f"{r['rejected']:.1%}", f"{r['uniformity']:.2g}"]
        for r in RESULTS["significance"]["rows"]
    ]
    return table(
        ["Skies", "How many", "Rejected at p ≤ 0.05", "Chance that the p-values are uniform (χ²)"],
        rows,
    )


def string_alarms():
    rows = [
        [r["mismatch"], *(f"{r[k]:.0%}" for k in ("shape", "power", "misfits"))]
        for r in RESULTS["strings"]["false_alarms"]
    ]
    return table(["Mismatch", "`p_value_shape` ≤ 0.05", "`p_value` ≤ 0.05", "Does not fit"], rows)


def string_coverage():
    rows = [
        [
            f"{r['tension']:g}",
            f"{r['median']:.3g}",
            *(f"{r[k]:.0%}" for k in ("coverage_68", "coverage_95", "power", "shape")),
        ]
        for r in RESULTS["strings"]["coverage"]
    ]
    return table(
        [
            "Tension",
            "Median estimate",
            "In the 68% interval",
            "In the 95%",
            "`p_value` ≤ 0.05",
            "`p_value_shape` ≤ 0.05",
        ],
        rows,
    )


def string_directions():
    records = RESULTS["strings"]["directions"]
    tensions = list(records[0])[1:]
    return table(
        ["N", *(f"Tension {t}" for t in tensions)],
        [[r["azimuthal"], *(f"{r[t]:.0%}" for t in tensions)] for r in records],
    )


def ilc_errors():
    forms = {"near": "{:.1f}", "far": "{:.2f}", "lost": "{:.2%}"}
    rows = [
        [
            r["channels"],
            r["method"],
            *(form.format(r[k]) if k in r else "" for k, form in forms.items()),
        ]
        for r in RESULTS["ilc"]["errors"]
    ]
    return table(["Channels", "Method", "Near the plane", "Beyond", "Loss"], rows)


def ilc_costs():
    rows = [
        [
            r["channels"],
            r["nside"],
            r["ranks"],
            seconds(r["seconds"]),
            f"{r['peak_bytes'] / 1e9:.2f} GB",
            *(f"{r[k]:.1f}" * (r["ranks"] == 1) for k in ("ratio", "masked_ratio")),
        ]
        for r in RESULTS["ilc"]["costs"]
    ]
    return table(
        ["Channels", "nside", "Ranks", "Time", "Peak of a rank", "Ratio", "With a mask"], rows
    )


def gradients():
    rows = [
        [
            r["band_limit"],
            r["code"],
            seconds(r["first"]),
            seconds(r["seconds"]),
            f"{r['ratio']:.3g}",
        ]
        for r in RESULTS["gradients"]["rows"]
    ]
    return table(["B", "Code", "First call", "Later calls", "Over ours with JAX"], rows)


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
    for page in [DOCS.parent / "README.md", *DOCS.glob("*.md")]:
        pattern = r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)"
        text = re.sub(
            pattern, lambda m: f"{m[1]}{globals()[m[2]]()}\n\n{m[3]}", page.read_text(), flags=re.S
        )
        page.write_text(text)
    draw("peers", ratios, errors)
    draw("scaling", costs, speed_up)
