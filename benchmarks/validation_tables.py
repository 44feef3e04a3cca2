"""The generated blocks of docs/validation.md. A function makes each one."""

from recorded import PAPER_ERRORS, RESULTS, matching, table

ARCMINUTES = "\N{PRIME}"
POWER_LAWS = {2: "l⁻²", 3: "l⁻³", 4: "l⁻⁴"}


def _yes_or_no(condition):
    return "yes" if condition else "no"


def _by_band_limit(runs, key):
    return {run["band_limit"]: run[key] for run in runs}


def round_trip_errors():
    """Returns the error at each band limit, for each of our grids and each other code."""
    runs = RESULTS["accuracy"]["rows"]
    errors = {}
    for grid in dict.fromkeys(run["grid"] for run in runs):
        errors[f"`{grid}`"] = _by_band_limit(matching(runs, grid=grid), "error")
    # The sweep of growth reaches higher band limits, with one signal at each.
    of_one_signal = _by_band_limit(RESULTS["scaling"]["growth"], "error")
    errors["`equiangular`"] = dict(sorted((of_one_signal | errors["`equiangular`"]).items()))
    errors["`healpix`, without iterating"] = _by_band_limit(
        matching(runs, grid="healpix"), "error_without_iteration"
    )
    errors["S2DW, in the paper"] = PAPER_ERRORS
    errors["ducc0"] = _by_band_limit(matching(RESULTS["peers"]["ducc"], azimuthal=3), "ducc_error")
    errors["pys2let"] = _by_band_limit(RESULTS["peers"]["pys2let"], "pys2let_error")
    return errors


def accuracy():
    rows = []
    for name, errors in round_trip_errors().items():
        cells = {f"B = {size}": f"{error:.1e}" for size, error in errors.items()}
        rows.append({"Our grid, or another code": name} | cells)
    return table(rows)


def _mean_and_worst(run, slopes):
    return {
        f"Error for {POWER_LAWS[slope]}": (
            f"{run[f'error {slope}']:.2f} ({run[f'worst {slope}']:.2f})"
        )
        for slope in slopes
    }


def fills():
    rows = [
        {"Fill": f"`{run['fill']}`"} | _mean_and_worst(run, (2, 3, 4))
        for run in RESULTS["fills"]["rows"]
    ]
    return table(rows)


def filters():
    rows = []
    for run in RESULTS["fills"]["filters"]:
        row = {
            "Data": f"A patch of {run['side']}°" if run["side"] else "A sea",
            "Grid step": f"{run['step']}°",
            "`--wavelengths`": f"`{run['wavelengths']}`",
        }
        rows.append(row | _mean_and_worst(run, (2, 3)))
    return table(rows)


def leakage():
    rows = []
    for run in RESULTS["significance"]["leakage"]:
        row = {"Mask": run["mask"], "`--leakage`": run["leakage"]}
        for depth, (bias, kept) in enumerate(zip(run["bias"], run["kept"], strict=True)):
            cell = f"{bias:+.1%} ({kept:.0%})" if kept else "none kept"
            row[f"Bias at depth {depth} (sky kept)"] = cell
        rows.append(row)
    return table(rows)


def purification():
    rows = []
    for run in RESULTS["significance"]["polarisation"]:
        for depth in range(len(run["plain"])):
            row = {
                "Mask": run["mask"],
                "Depth": depth,
                "E that appears as B": f"{run['plain'][depth]:.1%}",
                "The same, with `--purify`": f"{run['purified'][depth]:.0e}",
                "B that survives `--purify`": f"{run['kept'][depth]:.0%}",
            }
            rows.append(row)
    return table(rows)


def _survey_cells(run):
    """Describes how the skies of a row were made and observed."""
    spectra = {None: "CMB-like", 0: "white", 1: "l⁻¹"} | POWER_LAWS
    notes = [spectra[run["slope"]], run["pixels"]]
    if run["knows_spectrum"]:
        notes.append("spectrum given")
    if run["is_polarised"]:
        notes.append("Q and U")
    if run["purify"]:
        notes.append("purified")
    noise = f"{run['noise']:g}"
    if run["is_uneven"]:
        noise += f" to {12 * run['noise']:g}"  # as in tests/made_up_surveys.py
    return {
        "nside": run["nside"],
        "Mask": run["mask"],
        "Beam": f"{run['fwhm']:g}°",
        "Noise": noise,
        "Sky": ", ".join(notes),
    }


def significance():
    runs = RESULTS["significance"]["gaussian"]
    headings = {
        "count": "Skies",
        "rejected": "With p ≤ 0.05",
        "below_half": "With p ≤ 0.5",
        "rejected_by_moments": "Rejected by pixel moments",
    }
    rows = []
    for run in runs:
        counts = {heading: run[key] for key, heading in headings.items()}
        rows.append(_survey_cells(run) | counts)
    totals = {heading: sum(run[key] for run in runs) for key, heading in headings.items()}
    return table([*rows, {"nside": "All"} | totals])


def significance_power():
    rows = []
    for run in RESULTS["significance"]["not_gaussian"]:
        counts = {
            "Skies": run["count"],
            "Rejected by `significance`": run["rejected"],
            "Rejected by pixel moments": run["rejected_by_moments"],
        }
        rows.append({"Departure": run["skies"]} | _survey_cells(run) | counts)
    return table(rows)


def scattering_agreement():
    rows = []
    for run in RESULTS["scattering"]["agreement"]:
        differences = {name: f"{run[name]:.2%}" for name in ("S1", "P00", "C01", "C11")}
        rows.append({"Difference between": run["pair"]} | differences)
    return table(rows)


def scattering_fills():
    runs = RESULTS["scattering"]["fills"]
    rows = []
    for field in runs[0]["errors"]:
        row = {"Field and spectrum": field}
        for statistic in ("P00", "C11"):
            for run in runs:
                row[f"{statistic}, `{run['fill']}`"] = f"{run['errors'][field][statistic]:.1%}"
        rows.append(row)
    return table(rows)


def imitation():
    headings = {
        "histogram": "Error of the histogram",
        "peaks": "Error of the peak counts",
        "wavelet peaks": "Error of the wavelet peak counts",
    }
    rows = []
    for run in RESULTS["imitation"]["rows"]:
        row = {
            "Target": run["target"],
            "Seed": run["seed"],
            "Iterations": run["iterations"],
            "Misfit": f"{run['misfit']:.3f}",
            "Misfit at `--oversample 4`": f"{run['finer misfit']:.3f}",
        }
        for key, heading in headings.items():
            row[heading] = f"{run[f'new {key}']:.2f} ({run[f'gaussian {key}']:.2f})"
        row["Correlation with the target"] = (
            f"{run['correlation']:.2f} ({run['chance_correlation']:.2f})"
        )
        rows.append(row)
    return table(rows)


def _by_signal_and_noise(section):
    def place(run):
        return run["signal"].lower(), run["noise"], str(run["azimuthal"])

    return sorted(RESULTS["restoration"][section], key=place)


def _restoration_cells(run):
    return {"Signal": run["signal"], "Noise": run["noise"], "N": run["azimuthal"]}


def _real_sky_cells(run):
    return {
        "Signal": run["signal"],
        "Mask": _yes_or_no(run["masked"]),
        "Uneven noise": _yes_or_no(run["uneven"]),
    }


def denoising():
    rows = []
    for run in _by_signal_and_noise("denoising"):
        row = _restoration_cells(run)
        for method in ("refined", "mean", "map", "hard", "soft"):
            row[f"Gain of `{method}`"] = f"{run[method]:+z.1f}"
        rows.append(row)
    return table(rows)


def denoising_with_masks():
    rows = []
    for run in RESULTS["restoration"]["real"]:
        gains = {
            "Gain at noise 0.3": f"{run['denoise 0.3']:+z.2f}",
            "Gain at noise 1.0": f"{run['denoise 1.0']:+z.2f}",
        }
        rows.append(_real_sky_cells(run) | gains)
    return table(rows)


def deconvolution():
    rows = []
    for run in _by_signal_and_noise("deconvolution"):
        row = _restoration_cells(run)
        row["Gain"] = f"{run['gain']:+z.1f}"
        row["Iterations"] = str(run["iterations"])
        if not run["converged"]:
            row["Iterations"] += ", not converged"
        rows.append(row)
    return table(rows)


def deconvolution_with_masks():
    rows = []
    for run in RESULTS["restoration"]["real"]:
        gains = {
            "Gain at noise 0.1": f"{run['deconvolve 0.1']:+z.2f}",
            "Gain at noise 0.01": f"{run['deconvolve 0.01']:+z.2f}",
            "Gain at 0.01, gaps included": f"{run['with gaps 0.01']:+z.2f}",
            "Iterations at 0.01": run["iterations 0.01"],
        }
        rows.append(_real_sky_cells(run) | gains)
    return table(rows)


def misfits():
    rows = [
        {
            "nside": run["nside"],
            "Beam's width in pixels": run["beam"],
            "Slope of C_l": run["slope"],
            "Noise": run["noise"],
            "Mask": _yes_or_no(run["masked"]),
            "Uneven noise": _yes_or_no(run["uneven"]),
            "Misfit, told the true noise": f"{run['misfit 1']:.2f}",
            "Told half of it": f"{run['misfit 2']:.2f}",
            "Told a tenth": f"{run['misfit 10']:.2f}",
        }
        for run in RESULTS["restoration"]["misfits"]
    ]
    return table(rows)


def ilc_errors():
    rows = []
    for run in RESULTS["ilc"]["errors"]:
        row = {"Channels": run["channels"], "Method": run["method"]}
        is_whole_sky = "near" in run
        if is_whole_sky:
            row["Error near the plane, µK"] = f"{run['near']:.1f}"
        row["Error elsewhere, µK"] = f"{run['far']:.2f}"
        if is_whole_sky:
            row["Signal lost"] = f"{run['lost']:z.2%}"
        rows.append(row)
    return table(rows)


def ilc_masks():
    rows = [
        {
            "nside": run["nside"],
            "Output beam": f"{run['fwhm']}{ARCMINUTES}",
            "Cut": f"{run['cut']}°",
            "No mask": f"{run['whole']:.2f}",
            "`--covariance-mask`": f"{run['covariances']:.2f}",
            "`--mask`": f"{run['masked']:.2f}",
            "`--mask --whitening degree`": f"{run['by_degree']:.2f}",
        }
        for run in RESULTS["ilc"]["masks"]
    ]
    return table(rows)


def ilc_polarisation():
    rows = [
        {
            "Output beam": f"{run['fwhm']}{ARCMINUTES}",
            "Cut": f"{run['cut']}°",
            "No mask": f"{run['whole']:.0%}",
            "`--mask`": f"{run['masked']:.0%}",
            "`--mask --purify`": f"{run['purified']:.0%}",
        }
        for run in RESULTS["ilc"]["polarisation"]
    ]
    return table(rows)


def ilc_patches():
    rows = [
        {
            "nside": run["nside"],
            "Patch's share of the sky": f"{run['share']:.0%}",
            "Survey's noise, over Planck's": run["noise"],
            "Error inside the patch, µK": f"{run['alone']:.2f} → {run['joined']:.2f}",
            "Error outside, µK": f"{run['alone_outside']:.2f} → {run['joined_outside']:.2f}",
            "Error for a pure CMB": f"{run['response']:.0e}",
        }
        for run in RESULTS["ilc"]["patches"]
    ]
    return table(rows)


def ilc_compton_y():
    rows = [
        {
            "nside": run["nside"],
            "Method": run["method"],
            "Error near the plane": f"{run['near']:.2f}",
            "Error elsewhere": f"{run['far']:.2f}",
            "Error on the whole sky": f"{run['all']:.2f}",
        }
        for run in RESULTS["ilc"]["compton_y"]
    ]
    return table(rows)


def string_alarms():
    rows = [
        {
            "How the sky differs from the model": run["mismatch"],
            "`p_value_shape` ≤ 0.05": f"{run['shape']:.0%}",
            "`p_value` ≤ 0.05": f"{run['power']:.0%}",
            "Model is said not to fit": f"{run['misfits']:.0%}",
        }
        for run in RESULTS["strings"]["false_alarms"]
    ]
    return table(rows)


def string_coverage():
    rows = [
        {
            "True tension": f"{run['tension']:g}",
            "Median estimate": f"{run['median']:.3g}",
            "68% interval holds the truth": f"{run['coverage_68']:.0%}",
            "95% interval holds it": f"{run['coverage_95']:.0%}",
            "p ≤ 0.05 with the model's spectrum": f"{run['power']:.0%}",
            "`p_value_shape` ≤ 0.05": f"{run['shape']:.0%}",
        }
        for run in RESULTS["strings"]["coverage"]
    ]
    return table(rows)


def string_spectra():
    rows = [
        {
            "CMB's amplitude": f"{run['amplitude']:g}",
            "Tilt": f"{run['tilt']:g}",
            "True tension": f"{run['tension']:g}",
            "p ≤ 0.05 with the model's spectrum": f"{run['trusting']:.0%}",
            "`p_value` ≤ 0.05": f"{run['power']:.0%}",
            "`spectrum_in_doubt`": f"{run['doubts']:.0%}",
            "95% interval holds the truth": f"{run['coverage_95']:.0%}",
        }
        for run in RESULTS["strings"]["wrong_spectra"]
    ]
    return table(rows)


def string_directions():
    rows = []
    for run in RESULTS["strings"]["directions"]:
        tensions = [key for key in run if key != "azimuthal"]
        shares = {f"Detected at tension {tension}": f"{run[tension]:.0%}" for tension in tensions}
        rows.append({"N": run["azimuthal"]} | shares)
    return table(rows)
