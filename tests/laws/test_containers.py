"""The container does not matter, and neither do the units."""

from functools import cache

import numpy as np
import pytest
from laws import skies
from laws.inputs import Inputs
from laws.operations import INSPECTORS, MAKERS, all_but, case
from laws.outcomes import are_close

EXEMPT = {
    "they take no sky": [*MAKERS, *INSPECTORS],
    "a picture is titled with its file's name and units": ["s2dw-mpi plot"],
}
TABLE = all_but(EXEMPT)
UNITS = "in mK"
ARRAY = "array"
# Each is compared with the usual container of its grid. The last two hold other samples.
OTHER_CONTAINERS = [
    name
    for name in skies.CONTAINERS
    if name not in ("HEALPix FITS", "netCDF", "netCDF from 175 W", "netCDF patch")
]
# Python reads every file as the commands do, so these are enough for it.
FOR_PYTHON = [ARRAY, UNITS, "south-first netCDF"]
# What a command does with coefficients follows from the file that `analysis` has made of them.
FOR_COEFFICIENTS = [UNITS, "south-first npy"]


def variants(operation):
    if operation.slow:
        return [UNITS, "NESTED FITS"]
    if operation.call:
        return FOR_PYTHON
    if "{sky}" not in operation.label:
        return FOR_COEFFICIENTS
    return [UNITS, *OTHER_CONTAINERS]


def grid_of(variant):
    return skies.HEALPIX if variant in (UNITS, ARRAY) else skies.CONTAINERS[variant].grid


def is_quick(operation, variant):
    if operation.label == "convert {sky} {map}":
        return True
    return variant == UNITS and "{sky}" in operation.label


@pytest.fixture(scope="module")
def inputs_in(tmp_path_factory):
    @cache
    def make(variant):
        sky = skies.random_sky(grid_of(variant)).under_land(np.nan)
        folder = tmp_path_factory.mktemp("container")
        if variant == UNITS:
            return Inputs(folder, sky.in_millikelvin())
        return Inputs(folder, sky, variant)

    return make


@pytest.mark.parametrize(
    ("operation", "variant"),
    [
        case(operation, variant, slow=not is_quick(operation, variant))
        for operation in TABLE
        for variant in variants(operation)
    ],
)
def test_the_container_does_not_matter(operation, variant, inputs_in):
    expected = operation.result(inputs_in(skies.usual_container(grid_of(variant))))
    actual = operation.run(inputs_in(variant))

    assert expected
    assert actual.keys() == expected.keys()
    for name, piece in actual.items():
        if variant == UNITS and name.endswith(".png"):
            continue  # A picture shows its units.
        factors = possible_factors(piece, expected[name]) if variant == UNITS else [1]
        matches = [are_close(factor * piece.values, expected[name].values) for factor in factors]
        assert any(matches), name


def possible_factors(piece, other):
    """What converts one piece to another's units. A bare number may be a ratio or a power, too."""
    units = [(each.metadata or {}).get("units") for each in (piece, other)]
    if units == [None, None]:
        return [1, 1e3, 1e6]
    if units[0] == units[1]:
        return [1]
    return [1e6] if units[0].endswith("^2") else [1e3]
