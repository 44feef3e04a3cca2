"""Runs every command at a small size, and lists the columns and keys of what it writes."""

import csv
import io
import json
import re
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import numpy as np
from astropy.io import fits

from s2dw_mpi.cli import main

# They run in order, in one folder. A line names its outputs in the record, so it is never edited.
RUNS = (
    "simulate sky.fits -B 16 --noise-sigma 5",
    "simulate other.fits -B 16 --noise-sigma 5 --seed 1",
    "simulate alm.fits -B 16 --output-kind alm",
    "convert sky.fits alm.txt",
    "convert sky.fits alm.csv",
    "convert sky.fits real.txt --output-normalisation 4pi",
    "convert spin.npy spin.fits --spin 2 --ordering ring",
    "convert spin.fits spin_alm.fits --output-kind alm",
    "convert spin.fits spin_alm.txt",
    "analysis sky.fits sky.h5 -N 2",
    "analysis sky.fits default.h5",
    "continuous sky.fits continuous.h5 --scales 0.5,1",
    "synthesis sky.h5 back.fits",
    "verify sky.h5",
    "info --json",
    "info sky.h5",
    "info sky.h5 --json",
    "info default.h5 --json",
    "info continuous.h5 --json",
    "info sky.fits --json",
    "info alm.fits --json",
    "plan -B 16 --ranks 2",
    "plan -B 16 --ranks 2 --nside 8 --json",
    "plan --nside 8 --maps 3 --ranks 2",
    "plan --nside 8 --maps 3 --ranks 2 --json",
    "plot sky.fits sky.png",
    "export sky.h5 depth.fits",
    "export sky.h5 angle.fits --dominant orientation",
    "sample sky.h5 sites.csv sampled.csv -j 0,1",
    "wavelet wavelet.fits -B 16",
    "mask make mask.npy mask.h5 --like sky.h5 --ordering ring",
    "mask apply sky.h5 mask.h5 masked.h5",
    "stats sky.h5 stats.csv --bins 2",
    "stats masked.h5 masked.csv --bins 2",
    "stats spin.fits spin.csv --bins 2",
    "stats sky.fits stats.json --bins 2",
    "stats sky.fits other.fits peaks.csv --bins 2 --snr-edges 0,1,2 --cross 2",
    "imitate sky.fits new.fits -N 1 -J 1 --iterations 2 --report imitate.json",
    "significance sky.fits -N 2 --simulations 20 --report significance.json --report-only",
    "simulate smooth.fits -B 16 --fwhm 3600",
    "significance smooth.fits -N 2 --simulations 2 --report left_out.json --report-only",
    "scattering sky.fits other.fits scattering.nc -J 1",
    "info scattering.nc --json",
    "filter sky.fits band.fits --l-range 2,5",
    "local sky.fits local.nc --against other.fits",
    "denoise sky.fits denoised.fits --noise-sigma 5 --report denoise.json",
    "deconvolve sky.fits sharp.fits --fwhm 300 --noise-sigma 5 --report deconvolve.json",
    "ilc sky.fits other.fits ilc.fits --frequencies 90,150 --units uK_CMB",
    "strings simulate strings.fits -B 32 --tension 1e-5 --strings-output alone.fits",
    "strings train model.h5 -B 32 --nulls 20 --skies 10 --tensions 1e-5,1e-4",
    "strings detect strings.fits --model model.h5 --report strings.json",
)
# Many flags default to None, and the command then chooses. These keys show what it has chosen.
SETTINGS = (
    *("band_limit", "azimuthal_band_limit", "alpha", "max_depth", "family", "kernel", "split"),
    *("dilation", "grid", "map_grid", "nside", "method", "seed"),
)


def output_columns():
    """Returns the columns of each output, under the command line that writes it."""
    outputs = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        _write_inputs()
        for line in RUNS:
            files_before = set(Path().iterdir())
            outputs[f"{line} > printed"] = _printed_columns(line, _run(line))
            for path in sorted(set(Path().iterdir()) - files_before):
                if path.suffix in _READERS:
                    outputs[f"{line} > {path}"] = _READERS[path.suffix](path)
    return {name: columns for name, columns in outputs.items() if columns}


def _write_inputs():
    pixels = 12 * 8**2
    q, u = np.random.default_rng(0).standard_normal((2, pixels))
    Path("sites.csv").write_text("lat,lon\n10,20\n")
    np.save("spin.npy", q + 1j * u)
    np.save("mask.npy", (np.arange(pixels) >= 40).astype(float))


def _run(line):
    printed = io.StringIO()
    errors = io.StringIO()
    with redirect_stdout(printed), redirect_stderr(errors), patch("signal.signal"):
        status = main(line.split())
    assert status == 0, f"{line}: {errors.getvalue()}"
    return printed.getvalue()


def _printed_columns(line, text):
    if "--json" in line:
        return _json_keys(json.loads(text))
    if line.startswith(("info", "plan")):
        labels = re.findall(r"^([a-z][a-z_ ]*[a-z])  ", text, re.MULTILINE)
        return dict.fromkeys(labels, "row")
    return {}


def _json_keys(value, parent=""):
    """Nested keys are written as paths, such as depths[].shape."""
    keys = {}
    if isinstance(value, dict):
        for key, item in value.items():
            path = f"{parent}.{key}".removeprefix(".")
            keys[path] = f"key, {item!r}" if path in SETTINGS else "key"
            keys |= _json_keys(item, path)
    elif isinstance(value, list):
        for item in value:
            keys |= _json_keys(item, f"{parent}[]")
    return keys


def _numbered(names):
    return {name: f"column {place}" for place, name in enumerate(names)}


def _table_columns(path):
    """The names are on the last line of comments, or without comments on the first line."""
    lines = path.read_text().splitlines()
    comments = [line for line in lines if line.startswith("#")]
    if comments:
        return _numbered(re.findall(r"[^#,\s]+", comments[-1]))
    return _numbered(next(csv.reader(lines)))


def _fits_columns(path):
    columns = {}
    with fits.open(path) as units:
        for number, unit in enumerate(units):
            if isinstance(unit, fits.BinTableHDU):
                columns |= _numbered(f"HDU {number}: {name}" for name in unit.columns.names)
    return columns


_READERS = {
    ".json": lambda path: _json_keys(json.loads(path.read_text())),
    ".csv": _table_columns,
    ".txt": _table_columns,
    ".fits": _fits_columns,
}
