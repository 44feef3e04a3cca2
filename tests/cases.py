"""The small files of tests/data/cases, which are saved as users' own tools save them."""

import json
import warnings

import numpy as np
from launching import DATA

from s2dw_mpi import io
from s2dw_mpi.errors import MaskedPixelsWarning
from s2dw_mpi.transform import as_alm

FOLDER = DATA / "cases"
CASES = json.loads((FOLDER / "index.json").read_text())
EXPECTED = dict(np.load(FOLDER / "expected.npz"))


def read(case, comm=None, **more):
    path, size, options = FOLDER / case["file"], case["band_limit"], case["options"] | more
    if "second_input" in options:
        options["second_input"] = FOLDER / options["second_input"]
    if case["kind"] != "signal":
        return getattr(io, f"read_{case['kind']}")(path, size, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MaskedPixelsWarning)
        return as_alm(io.open_signal(path, comm, **options), size).gather(everywhere=True)


def assert_right(case, found):
    expected = EXPECTED[case["name"]]
    assert found.shape == expected.shape
    assert np.abs(found - expected).max() <= case["tolerance"] * np.abs(expected).max()
