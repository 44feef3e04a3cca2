"""The generated blocks of docs/performance.md and of the README. A function makes each one."""

from recorded import PAPER_MINUTES, RESULTS, duration, matching, paragraph, table

from s2dw_mpi import Wavelets
from s2dw_mpi.parallel.resources import format_bytes
from s2dw_mpi.transform import plan

TIMES = "\N{MULTIPLICATION SIGN}"


def headline():
    (run,) = matching(RESULTS["batches"]["rows"], band_limit=2048, azimuthal=3)
    job = RESULTS["healpix"]["rows"][-1]
    largest = RESULTS["scaling"]["growth"][-1]
    return (
        f"- From a masked FITS map at nside {job['nside']} to a coefficient file takes "
        f"{duration(job['seconds'])} on one core. With healpy and\n  ducc0 it takes "
        f"{duration(job['peer_seconds'])}.\n"
        f"- At B = 2048 and N = 3, analysis plus synthesis is {run['one_ratio']:.1f} times as fast "
        "as the bare ducc0 calls that\n  it needs, if both have their plans and arrays already, "
        f"and {run['eight_ratio']:.1f} times for eight maps. With a new plan\n  and fresh memory "
        f"it is {run['cold_ratio']:.1f} times. The error is {run['error']:.0e}. At small B and "
        "N = 1, other codes can be faster.\n"
        f"- B = {largest['band_limit']} takes {duration(largest['seconds'])} on "
        f"{largest['ranks']} ranks, with {format_bytes(largest['peak_bytes'])} on each."
    )


def machine():
    hardware = RESULTS["peers"]["hardware"]
    versions = RESULTS["peers"]["versions"]
    software = ", ".join(f"{name} {version}" for name, version in versions.items() if version)
    return paragraph(
        f"The machine is an {hardware['cpu']} with {hardware['cores']} cores, "
        f"{hardware['instruction_set'].upper()} and {format_bytes(hardware['memory_bytes'])} of "
        f"memory. It has {software}."
    )


def peers():
    rows = []
    for run in RESULTS["peers"]["ducc"]:
        row = {
            "B": run["band_limit"],
            "N": run["azimuthal"],
            "Our time": duration(run["seconds"]),
            "Extra on `gauss-legendre`": f"{run['gauss_legendre_cost'] - 1:+.0%}",
            "ducc0's time": duration(run["ducc_seconds"]),
            "Speed-up over ducc0": f"**{run['ratio']:.2f}**",
        }
        if "shtns_ratio" in run:
            row["SHTns's time"] = duration(run["shtns_seconds"])
            row["Speed-up over SHTns"] = f"**{run['shtns_ratio']:.2f}**"
        rows.append(row)
    return table(rows)


def wavelet_codes():
    sentences = [
        f"At B = {run['band_limit']}, pys2let takes {duration(run['pys2let_seconds'])}, which is "
        f"{run['pys2let_seconds'] / run['seconds']:.0f} times our time in the same run."
        for run in RESULTS["peers"]["pys2let"]
    ]
    times = [f"{minutes} minutes at B = {size}" for size, minutes in PAPER_MINUTES.items()]
    sentences.append(f"The paper reports {' and '.join(times)} for S2DW, on a 2.2 GHz Core 2 Duo.")
    return paragraph(" ".join(sentences))


def stages():
    headings = {
        "Wigner sums": "Wigner sums",
        "theta FFT": "FFT in θ",
        "transpose": "Transpose",
        "phi FFT": "FFT in φ",
    }
    rows = []
    for run in RESULTS["stages"]["profiles"]:
        shares = {heading: run["shares"][stage] for stage, heading in headings.items()}
        shares["Planning and the rest"] = 1 - sum(shares.values())
        shares["Speed of the sums, over the core's peak"] = run["share_of_peak"]
        cells = {heading: f"{share:.0%}" for heading, share in shares.items()}
        rows.append({"B": run["band_limit"], "N": run["azimuthal"]} | cells)
    return table(rows)


def healpix():
    rows = [
        {
            "Job": run["job"],
            "nside": run["nside"],
            "Our time": duration(run["seconds"]),
            "Their time": duration(run["peer_seconds"]),
            "Speed-up": f"**{run['ratio']:.1f}**",
        }
        for run in RESULTS["healpix"]["rows"]
    ]
    return table(rows)


def healpix_synthesis():
    run = RESULTS["healpix"]["synthesis"]
    return f"At B = {run['band_limit']} it takes as long as {run['analyses']:.1f} analyses."


def _kept_plan_in_other_run(run):
    """Returns the speed-up with a kept plan that peers.py measured, for a run of batches.py."""
    key = "shtns_reused_ratio" if run["peer"] == "Shtns" else "reused_ratio"
    size = {name: run[name] for name in ("band_limit", "azimuthal")}
    for other in matching(RESULTS["peers"]["ducc"], **size):
        if key in other:
            return f"{other[key]:.2f}"
    return ""


def batches():
    names = {"Ducc": "ducc0", "Shtns": "SHTns"}
    runs = RESULTS["batches"]["rows"]
    rows = [
        {
            "B": run["band_limit"],
            "N": run["azimuthal"],
            "Other code": names[run["peer"]],
            "Speed-up from a cold start": f"{run['cold_ratio']:.2f}",
            "With a kept plan": f"{run['one_ratio']:.2f}",
            "The same, in the run of `peers.py`": _kept_plan_in_other_run(run),
            "In a batch of eight": f"{run['eight_ratio']:.2f}",
        }
        for run in runs
    ]
    plan_costs = [
        f"At B = {run['band_limit']} and N = {run['azimuthal']}, new wavelets and a new plan add "
        f"{duration(run['plan_seconds'])} to a round trip of {duration(run['new_arrays_seconds'])}."
        for run in runs
        if "plan_seconds" in run
    ]
    return table(rows) + "\n\n" + "\n".join(plan_costs)


def healpix_kept():
    rows = [
        {
            "nside": run["nside"],
            "Spin": run["spin"],
            "Time of `project`": duration(run["seconds"]),
            "Speed-up of `project`": f"{run['fit']:.1f}",
            "Of `project_many`": f"{run['fits']:.1f}",
            "Of `map_of`": f"{run['map']:.1f}",
            "Of `map_of_many`": f"{run['maps']:.1f}",
        }
        for run in RESULTS["healpix"]["kept"]
    ]
    return table(rows)


def healpix_needlets():
    rows = [
        {
            "nside": run["nside"],
            "Our time for each map": duration(run["seconds"]),
            "That of healpy and ducc0": duration(run["peer_seconds"]),
            "Speed-up": f"**{run['ratio']:.1f}**",
        }
        for run in RESULTS["healpix"]["needlets"]
    ]
    return table(rows)


def many_files():
    rows = [
        {
            "nside": run["nside"],
            "Maps": run["maps"],
            "Given as": run["job"],
            "Ranks": run["ranks"],
            "Time for each map": duration(run["seconds"] / run["maps"]),
            "Speed-up": f"{run['speed_up']:.2f}",
            "Time that `plan` predicts": duration(run["planned_seconds"] / run["maps"]),
        }
        for run in RESULTS["many_files"]["rows"]
    ]
    return table(rows)


def _scaling_row(job, run, speed_up):
    return {
        "Job": job,
        "B": run["band_limit"],
        "Ranks": run["ranks"],
        "Threads of a rank": run["threads"],
        "Time": duration(run["seconds"]),
        "Speed-up over one core": f"{speed_up:.2f}",
    }


def scaling():
    sweeps = RESULTS["scaling"]
    on_one_core = {name: sweeps[name][0]["seconds"] for name in ("strong", "weak", "fit")}
    rows = []
    for run in sweeps["strong"]:
        rows.append(_scaling_row("Round trip", run, on_one_core["strong"] / run["seconds"]))
    for run in sweeps["axes"]:
        job = f"Round trip, split only by {run['axis']}"
        rows.append(_scaling_row(job, run, on_one_core["strong"] / run["seconds"]))
    for run in sweeps["weak"]:
        speed_up = run["ranks"] * on_one_core["weak"] / run["seconds"]
        rows.append(_scaling_row("Round trip, weak scaling", run, speed_up))
    for run in sweeps["fit"]:
        rows.append(_scaling_row("Fit of a HEALPix map", run, on_one_core["fit"] / run["seconds"]))
    return table(rows)


def growth():
    rows = [
        {
            "B": run["band_limit"],
            "Ranks": run["ranks"],
            "Time": duration(run["seconds"]),
            "Peak memory of a rank": format_bytes(run["peak_bytes"]),
        }
        for run in RESULTS["scaling"]["growth"]
    ]
    return table(rows)


def many_ranks():
    rows = [
        {
            "Ranks": run["ranks"],
            "Choosing the layout": duration(run["layout_seconds"]),
            "The rest of the planning": duration(run["plan_seconds"]),
            "Python and numpy in an analysis": duration(run["python_seconds"]),
            "MPI calls in an analysis": run["calls"],
        }
        for run in RESULTS["many_ranks"]["rows"]
    ]
    return table(rows)


def predictions():
    rows = []
    for ranks, threads in ((64, 1), (256, 1), (1024, 1), (256, 4), (4096, 1)):
        job = plan(Wavelets(16384), ranks, threads=threads, nside=8192)
        groups = job["passes"][0]["groups"]
        shapes = [f"{group['l_ranks']} {TIMES} {group['m_ranks']}" for group in groups]
        efficiency = job["efficiency"]
        row = {
            "Ranks": ranks,
            "Threads of a rank": threads,
            f"Ranks over l {TIMES} m": " + ".join(shapes),
            "Load imbalance": f"{job['compute_imbalance']:.1%}",
            "Memory of a rank": format_bytes(job["memory_per_rank"]),
            "Transform (efficiency)": f"{duration(job['seconds'])} ({efficiency['transform']:.0%})",
            "Whole job (efficiency)": f"{duration(job['job_seconds'])} ({efficiency['job']:.0%})",
        }
        rows.append(row)
    return f"{table(rows)}\n\nThe coefficient file has {format_bytes(job['file_bytes'])}."


def predictions_for_many_maps():
    rows = []
    for memory, precision in ((4e9, "double"), (2e9, "double"), (4e9, "single")):
        job = plan(Wavelets(4096), 1024, nside=2048, maps=1000, memory=memory, precision=precision)
        row = {
            "Memory of a rank": format_bytes(memory),
            "Precision": precision,
            "Ranks that share a map": job["stages"][0]["ranks_in_group"],
            "Written": format_bytes(job["file_bytes"]),
            "Time": duration(job["job_seconds"]),
            "Efficiency": f"{job['efficiency']['job']:.0%}",
            "Efficiency if the disk kept up": f"{job['efficiency']['before_disk']:.0%}",
        }
        rows.append(row)
    return table(rows)


def network():
    rows = [
        {
            "Speed of the link": f"{format_bytes(run['bandwidth'])}/s",
            "Predicted time": duration(run["planned_seconds"]),
            "Measured time": duration(run["seconds"]),
        }
        for run in RESULTS["network"]["rows"]
    ]
    return table(rows)


def memory_on_one_rank():
    jobs = [
        "`analysis`, from a HEALPix map to a file",
        "`synthesis`, from that file to a map",
        "A round trip in Python, which keeps the coefficients",
    ]
    rows = [
        {"Job": job, "Peak memory": format_bytes(run["peak_bytes"])}
        for job, run in zip(jobs, RESULTS["memory"]["single"], strict=True)
    ]
    return table(rows)


def memory_by_ranks():
    runs = RESULTS["memory"]["maps"]
    rows = {}
    on_one_rank = {}
    for run in runs:
        command = run["command"].split()[0]
        share = run["added_bytes"] / on_one_rank.setdefault(command, run["added_bytes"])
        row = rows.setdefault(run["ranks"], {"Ranks": run["ranks"]})
        heading = f"`{command}` (share of that on one rank)"
        row[heading] = f"{format_bytes(run['added_bytes'])} ({share:.2f})"
    return table(rows.values())


def memory_predictions():
    rows = [
        {
            "Ranks": run["ranks"],
            "Memory of a rank, predicted": format_bytes(run["planned_bytes"]),
            "Memory, measured": format_bytes(run["added_bytes"]),
            "Sent by all ranks, predicted": format_bytes(run["planned_exchange"]),
            "Sent, measured": format_bytes(run["bytes_exchanged"]),
        }
        for run in RESULTS["memory"]["plans"]
    ]
    return table(rows)


def stacks():
    rows = []
    for run in RESULTS["stacks"]["rows"]:
        row = {"Command": f"`{run['command']}`", "Axes": run["axes"], "Ranks": run["ranks"]}
        for steps, peak in run["peak_bytes"].items():
            row[f"Peak memory for {steps} maps"] = format_bytes(peak)
        rows.append(row)
    return table(rows)


def files():
    headings = {
        "write_seconds": "Writing",
        "read_seconds": "Reading",
        "unverified_read_seconds": "Reading without verifying the checksums",
    }
    rows = []
    for run in RESULTS["files"]["rows"]:
        row = {"Ranks": run["ranks"]}
        for key, heading in headings.items():
            row[heading] = f"{format_bytes(run['bytes'] / run[key])}/s"
        rows.append(row)
    return table(rows)


def fill_costs():
    rows = []
    for run in RESULTS["fills"]["rows"]:
        (in_scattering,) = matching(RESULTS["scattering"]["fills"], fill=run["fill"])
        row = {
            "Fill": f"`{run['fill']}`",
            "Finding the a_lm, at nside 256": f"{run['cost']:.1f}",
            "Scattering covariances, at nside 128": f"{in_scattering['cost']:.1f}",
        }
        rows.append(row)
    return table(rows)


def ensembles():
    (run,) = RESULTS["ensembles"]["rows"]
    return f"At nside {run['nside']}, each simulation takes {duration(run['seconds'])}."


def scattering_speed():
    rows = []
    for run in RESULTS["scattering"]["speed"]:
        row = {
            "Code": run["code"],
            "B": run["band_limit"],
            "Ranks": run["ranks"],
            "Time": duration(run["seconds"]),
            "Peak memory of a rank": f"{run['peak_bytes'] / 1e9:.2f} GB",
        }
        if "gradient_ratio" in run:
            row["Time with the gradient, over that without"] = f"{run['gradient_ratio']:.1f}"
        rows.append(row)
    return table(rows)


def ilc_costs():
    rows = []
    for run in RESULTS["ilc"]["costs"]:
        row = {
            "Channels": run["channels"],
            "nside": run["nside"],
            "Ranks": run["ranks"],
            "Time": duration(run["seconds"]),
            "Peak memory of a rank": f"{run['peak_bytes'] / 1e9:.2f} GB",
        }
        if run["ranks"] == 1:
            row["Time over that of analysing the channels"] = f"{run['ratio']:.1f}"
            row["The same, with a mask"] = f"{run['masked_ratio']:.1f}"
        rows.append(row)
    return table(rows)


def gradients():
    rows = [
        {
            "B": run["band_limit"],
            "Code": run["code"] if "s2wav" in run["code"] else f"ours, with {run['code']}",
            "First call": duration(run["first"]),
            "Each later call": duration(run["seconds"]),
            "Time over ours with JAX": f"{run['ratio']:.3g}",
        }
        for run in RESULTS["gradients"]["rows"]
    ]
    return table(rows)
