"""The manual's tables of the transform's speed, accuracy and memory."""

from recorded import PAPER, RESULTS, seconds, table

from s2dw_mpi import Wavelets
from s2dw_mpi.parallel.resources import format_bytes
from s2dw_mpi.transform import plan


def headline():
    runs = {(r["band_limit"], r["azimuthal"]): r for r in RESULTS["batches"]["rows"]}
    job, large = RESULTS["healpix"]["rows"][-1], RESULTS["scaling"]["growth"][-1]
    one = runs[2048, 3]
    return (
        f"- From a masked FITS map at nside {job['nside']} to a coefficient file takes "
        f"{seconds(job['seconds'])} on one core. With healpy and\n  ducc0 it takes "
        f"{seconds(job['peer_seconds'])}.\n"
        f"- At B = 2048 and N = 3, analysis plus synthesis is {one['one_ratio']:.1f} times as fast "
        "as the bare ducc0 calls that\n  it needs, if both have their plans and arrays already, "
        f"and {one['eight_ratio']:.1f} times for eight maps. With a new plan\n  and fresh memory "
        f"it is {one['cold_ratio']:.1f} times. The error is {one['error']:.0e}. At small B and "
        "N = 1, other codes can be faster.\n"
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


def healpix_needlets():
    rows = [
        [r["nside"], seconds(r["seconds"]), seconds(r["peer_seconds"]), f"**{r['ratio']:.1f}**"]
        for r in RESULTS["healpix"]["needlets"]
    ]
    return table(["nside", "Time for each map", "Peers'", "Ratio"], rows)


def healpix_kept():
    rows = []
    for r in RESULTS["healpix"]["kept"]:
        ratios = [f"{r[job]:.1f}" for job in ("fit", "fits", "map", "maps")]
        rows.append([r["nside"], r["spin"], seconds(r["seconds"]), *ratios])
    methods = ["`project`", "`project_many`", "`map_of`", "`map_of_many`"]
    return table(["nside", "Spin", "Time of one fit", *methods], rows)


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


def many_files():
    rows = [
        [
            r["nside"],
            r["maps"],
            r["job"],
            r["ranks"],
            seconds(r["seconds"] / r["maps"]),
            f"{r['speed_up']:.2f}",
            seconds(r["planned_seconds"] / r["maps"]),
        ]
        for r in RESULTS["many_files"]["rows"]
    ]
    return table(["nside", "Maps", "Job", "Ranks", "For each map", "Speed-up", "Predicted"], rows)


def stacks():
    rows = [
        [
            f"`{r['command']}`",
            r["axes"],
            r["ranks"],
            *(format_bytes(r["peak_bytes"][str(steps)]) for steps in RESULTS["stacks"]["steps"]),
        ]
        for r in RESULTS["stacks"]["rows"]
    ]
    steps = [f"{count} steps" for count in RESULTS["stacks"]["steps"]]
    return table(["Command", "Axes", "Ranks", *steps], rows)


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


def ensembles():
    (row,) = RESULTS["ensembles"]["rows"]
    text = f"At nside {row['nside']} that is {seconds(row['seconds'])}."
    if "other_seconds" in row:
        text += f" Release 1.1, which has fewer statistics, takes {seconds(row['other_seconds'])}."
    return text


def batches():
    record = RESULTS["batches"]["rows"]
    rows = []
    for r in record:
        peer = {"Ducc": "ducc0", "Shtns": "SHTns"}[r["peer"]]
        ratios = [f"{r[f'{run}_ratio']:.2f}" for run in ("eight", "one", "new_plan", "cold")]
        sizes = [r["band_limit"], r["azimuthal"]]
        rows.append([*sizes, peer, seconds(r["peer_seconds"]), *ratios, f"{r['error']:.0e}"])
    header = ["B", "N", "Peer", "Its time", "Eight maps", "One map", "New plan", "Cold", "Error"]
    text = table(header, rows) + "\n"
    for r in record:
        if "plan_seconds" in r:
            text += (
                f"\nAt B = {r['band_limit']} and N = {r['azimuthal']}, new wavelets and a new plan "
                f"add {seconds(r['plan_seconds'])} to {seconds(r['new_arrays_seconds'])}."
            )
    return text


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
