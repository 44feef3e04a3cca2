"""Turns whatever an operation gives into named arrays, so that two runs can be compared."""

import csv
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Number
from pathlib import Path

import h5py
import numpy as np

from s2dw_mpi import Coefficients
from s2dw_mpi.io import holds_coefficients, holds_scattering, open_scattering, read_signal
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.transform import CoefficientStream, pack_coefficients

# A sum over a few thousand samples, of which some hundreds are chained, is right to this share.
ROUNDING = 1e-9
ARCHIVES = ("w.h5", "model.h5")


@dataclass(frozen=True)
class Piece:
    """Some numbers of a result, whole on every rank. A gap is NaN."""

    values: np.ndarray
    metadata: dict | None = None  # if they are a signal's
    sky: SkyMap | None = None  # if they are a map
    path: Path | None = None  # if a command wrote that map


def pieces_of(result, name=""):
    """Returns each piece of a result under its name. Text is left out."""
    if isinstance(result, CoefficientStream):
        result = result.load()
    if isinstance(result, SkyMap):
        return {name: _map_piece(result)}
    if isinstance(result, DistributedAlm):
        return _with_gaps(name, result, result.gather(everywhere=True))
    if isinstance(result, Coefficients):
        return _with_gaps(name, result, pack_coefficients(result))
    if isinstance(result, np.ndarray | Number):
        return {name: Piece(np.asarray(result) + 0.0)}
    if isinstance(result, list | tuple):
        if result and all(isinstance(item, Number) for item in result):
            return pieces_of(np.array(result), name)
        result = dict(enumerate(result))
    if isinstance(result, Mapping):
        pieces = {}
        for key, item in result.items():
            pieces |= pieces_of(item, f"{name}/{key}")
        return pieces
    assert result is None or isinstance(result, str), f"{name} is {result!r}"
    return {}


def _map_piece(sky, path=None):
    assert np.isfinite(sky.values).all(), "a SkyMap must be finite, even under its gaps"
    values = sky.values if sky.observed is None else np.where(sky.observed, sky.values, np.nan)
    whole = sky.with_values(values).gather(everywhere=True)
    return Piece(whole, sky.metadata, sky, path)


def _with_gaps(name, signal, values):
    """The gaps are NaN among zeros, which any sum or change of units leaves as they are."""
    pieces = {name: Piece(values, signal.metadata)}
    if signal.mask is not None:
        kept = signal.mask.gather(everywhere=True)
        pieces[f"{name}/gaps"] = Piece(np.where(kept, 0.0, np.nan))
    return pieces


def pieces_of_file(path, options):
    """The `options` say how to read a .npy file."""
    name = path.name
    if path.name.startswith("o_") and path.with_name("o.m").exists():
        return {}  # It is read with o.m.
    if path.suffix == ".json":
        return pieces_of(json.loads(path.read_text()), name)
    if path.suffix == ".csv":
        return pieces_of(_columns(path), name)
    if path.suffix == ".png":
        from matplotlib.image import imread

        return pieces_of(imread(path), name)
    if path.name in ARCHIVES:
        with h5py.File(path) as file:
            return pieces_of({key: np.asarray(file[key]) for key in file}, name)
    if holds_coefficients(path):
        return pieces_of(Coefficients.load(path), name)
    if holds_scattering(path):
        return pieces_of(statistics_in(path), name)
    signal = read_signal(path, **options) if path.suffix == ".npy" else read_signal(path)
    if isinstance(signal, SkyMap):
        return {name: _map_piece(signal, path)}
    return pieces_of(signal, name)


def statistics_in(path):
    """The scattering covariances in a file. Its vector repeats them, in mixed units."""
    with open_scattering(path) as dataset:
        return {name: dataset[name].values for name in ("S1", "P00", "C01", "C11")}


def _columns(path):
    """The columns of a table that hold numbers."""
    header, *rows = csv.reader(path.read_text().splitlines())
    columns = {}
    for name, cells in zip(header, zip(*rows, strict=True), strict=True):
        with suppress(ValueError):
            columns[name] = [float(cell or "nan") for cell in cells]
    return columns


def values_of(pieces):
    return {name: piece.values for name, piece in pieces.items()}


def maps_of(pieces):
    return {name: piece for name, piece in pieces.items() if piece.sky}


def largest(values):
    return np.abs(values[~np.isnan(values)]).max(initial=0)


def are_close(actual, expected, tolerance=ROUNDING, scale=None):
    """Whether two arrays have the same gaps, and differ by no more than a share of their scale."""
    if actual.shape != expected.shape or (np.isnan(actual) != np.isnan(expected)).any():
        return False
    if scale is None:
        scale = largest(expected[np.isfinite(expected)])
    return np.allclose(actual, expected, rtol=0, atol=tolerance * scale, equal_nan=True)


def assert_same(actual, expected, tolerance=ROUNDING):
    """Compares two dictionaries of arrays. With no tolerance, they must agree in every bit."""
    assert expected
    assert actual.keys() == expected.keys()
    for name, values in expected.items():
        if not are_close(actual[name], values, tolerance):
            np.testing.assert_array_equal(actual[name], values, name)  # to show how they differ
