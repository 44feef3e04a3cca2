"""The manual's tables of evidence for the applications."""

from recorded import RESULTS, seconds, table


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


def misfits():
    rows = [
        [
            *(r[k] for k in ("nside", "beam", "slope", "noise")),
            *("yes" if r[k] else "no" for k in ("masked", "uneven")),
            *(f"{r[f'misfit {factor}']:.2f}" for factor in (1, 2, 10)),
        ]
        for r in RESULTS["restoration"]["misfits"]
    ]
    sky = ["nside", "Beam in pixels", "Slope of C_l", "Noise", "Mask", "Uneven"]
    return table([*sky, "Stated rightly", "2 times too low", "10 times"], rows)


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


def _survey(row):
    spectrum = "CMB-like" if row["slope"] is None else f"l^-{row['slope']}"
    notes = [spectrum.replace("l^-0", "white"), row["pixels"]]
    for key, note in (
        ("knows_spectrum", "known"),
        ("is_polarised", "Q, U"),
        ("purify", "purified"),
    ):
        if row[key]:
            notes.append(note)
    noise = f"{row['noise']:g}" + (f" to {12 * row['noise']:g}" if row["is_uneven"] else "")
    return [row["nside"], row["mask"], f"{row['fwhm']:g}°", noise, ", ".join(notes)]


SURVEY_COLUMNS = ["nside", "Mask", "Beam", "Noise", "Sky"]


def significance():
    results = RESULTS["significance"]["gaussian"]
    keys = ("count", "rejected", "below_half", "rejected_by_moments")
    rows = [[*_survey(row), *(row[key] for key in keys)] for row in results]
    rows.append(["All", "", "", "", "", *(sum(row[key] for row in results) for key in keys)])
    return table([*SURVEY_COLUMNS, "Skies", "p ≤ 0.05", "p ≤ 0.5", "Pixel moments ≤ 0.05"], rows)


def significance_power():
    rows = [
        [row["skies"], *_survey(row), row["rejected"], row["rejected_by_moments"]]
        for row in RESULTS["significance"]["not_gaussian"]
    ]
    return table(["Departure", *SURVEY_COLUMNS, "`significance`", "Pixel moments"], rows)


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
            "First fit's p ≤ 0.05",
            "`p_value_shape` ≤ 0.05",
        ],
        rows,
    )


def string_spectra():
    rows = [
        [
            *(f"{r[k]:g}" for k in ("amplitude", "tilt", "tension")),
            *(f"{r[k]:.0%}" for k in ("trusting", "power", "doubts", "coverage_95")),
        ]
        for r in RESULTS["strings"]["wrong_spectra"]
    ]
    shares = ["First fit's p ≤ 0.05", "`p_value` ≤ 0.05", "In doubt", "In the 95% interval"]
    return table(["Amplitude", "Tilt", "Tension", *shares], rows)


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


def _ilc_table(section, columns):
    """`columns` has each heading, and the form that makes its cell from a row."""
    rows = [[form.format(**row) for form in columns.values()] for row in RESULTS["ilc"][section]]
    return table(list(columns), rows)


def ilc_masks():
    columns = {"nside": "{nside}", "Beam": "{fwhm}\N{PRIME}", "Cut": "{cut}°"}
    columns |= {"No mask": "{whole:.2f}", "`--covariance-mask`": "{covariances:.2f}"}
    columns |= {"`--mask`": "{masked:.2f}", "`--mask --whitening degree`": "{by_degree:.2f}"}
    return _ilc_table("masks", columns)


def ilc_polarisation():
    columns = {"Beam": "{fwhm}\N{PRIME}", "Cut": "{cut}°", "No mask": "{whole:.0%}"}
    columns |= {"`--mask`": "{masked:.0%}", "`--mask --purify`": "{purified:.0%}"}
    return _ilc_table("polarisation", columns)


def ilc_patches():
    columns = {"nside": "{nside}", "Patch": "{share:.0%}", "Survey's noise": "{noise}"}
    columns |= {"In the patch": "{alone:.2f}, {joined:.2f}"}
    columns |= {"Outside": "{alone_outside:.2f}, {joined_outside:.2f}"}
    return _ilc_table("patches", columns | {"Response less one": "{response:.0e}"})


def ilc_compton_y():
    columns = {"nside": "{nside}", "Method": "{method}", "Near the plane": "{near:.2f}"}
    return _ilc_table("compton_y", columns | {"Beyond": "{far:.2f}", "Whole sky": "{all:.2f}"})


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


def fills():
    slopes = (2, 3, 4)
    rows = []
    for row in RESULTS["fills"]["rows"]:
        errors = [f"{row[f'error {n}']:.2f} ({row[f'worst {n}']:.2f})" for n in slopes]
        rows.append([f"`{row['fill']}`", *errors, f"{row['cost']:.1f}"])
    return table(["Fill", *(f"l^-{n}" for n in slopes), "Cost"], rows)


def filters():
    slopes = (2, 3)
    rows = []
    for row in RESULTS["fills"]["filters"]:
        data = f"A patch of {row['side']}°" if row["side"] else "A sea, with 27% land"
        errors = [f"{row[f'error {n}']:.2f} ({row[f'worst {n}']:.2f})" for n in slopes]
        rows.append([data, f"{row['step']}°", f"`{row['wavelengths']}`", *errors])
    return table(["Data", "Grid", "`--wavelengths`", *(f"l^-{n}" for n in slopes)], rows)


def scattering_fills():
    rows = RESULTS["scattering"]["fills"]
    kinds = list(rows[0]["errors"])
    lines = []
    for row in rows:
        errors = ["{P00:.1%}, {C11:.1%}".format(**row["errors"][kind]) for kind in kinds]
        lines.append([f"`{row['fill']}`", *errors, f"{row['cost']:.1f}"])
    return table(["Fill", *kinds, "Cost"], lines)


def scattering_agreement():
    names = ["S1", "P00", "C01", "C11"]
    rows = [
        [row["pair"], *(f"{row[name]:.2%}" for name in names)]
        for row in RESULTS["scattering"]["agreement"]
    ]
    return table(["Difference between", *names], rows)


def scattering_speed():
    rows = []
    for row in RESULTS["scattering"]["speed"]:
        peak = f"{row['peak_bytes'] / 1e9:.2f} GB"
        gradient = f"{row['gradient_ratio']:.1f}" if "gradient_ratio" in row else ""
        sizes = [row["band_limit"], row["ranks"]]
        rows.append([row["code"], *sizes, seconds(row["seconds"]), peak, gradient])
    return table(["Code", "B", "Ranks", "Time", "Peak of a rank", "With gradient"], rows)


def imitation():
    rows = []
    for row in RESULTS["imitation"]["rows"]:
        distances = [
            f"{row[f'new {name}']:.2f} ({row[f'gaussian {name}']:.2f})"
            for name in ("histogram", "peaks", "wavelet peaks")
        ]
        misfit = f"{row['misfit']:.3f}, {row['finer misfit']:.3f}"
        correlation = f"{row['correlation']:.2f} ({row['chance_correlation']:.2f})"
        rows.append(
            [row["target"], row["seed"], row["iterations"], misfit, *distances, correlation]
        )
    header = ["Target", "Seed", "Steps", "Misfits", "Histogram", "Peaks", "Wavelet peaks"]
    return table([*header, "Correlation"], rows)
