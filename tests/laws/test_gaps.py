"""Gaps stay gaps, and what lies under them has no effect."""

from functools import cache

import numpy as np
import pytest
from laws import skies
from laws.inputs import Inputs
from laws.operations import INSPECTORS, MAKERS, all_but, case
from laws.outcomes import assert_same, maps_of, values_of

from s2dw_mpi.sphere import SkyMap

# These take a mask and no sky. Without the mask they have no gaps, so they need no --fill-gaps.
SIMULATORS = {"s2dw-mpi simulate", "s2dw-mpi strings simulate"}
EXEMPT = {"they take no sky and no mask": [*(set(MAKERS) - SIMULATORS), *INSPECTORS]}
TABLE = all_but(EXEMPT)
# These give a map without gaps, as their documentation says.
FILLERS = {"s2dw-mpi deconvolve", "deconvolve", "Field.filled", "Field.filler"}
FILLERS |= {"s2dw-mpi imitate", "imitate"}
# Deep in a gap there is no local mean, so this has no --fill-gaps.
NEVER_FILLED = {"s2dw-mpi local"}
UNSEEN = -1.6375e30


def junk(grid):
    """Values of every size, some of which are no numbers."""
    rng = np.random.default_rng(1)
    return rng.choice([0, 1e-300, -7, 1e25, np.inf, np.nan, UNSEEN], (2, *grid.shape))


def missing(grid):
    """Every way that a file has to say that there is no value."""
    return np.random.default_rng(1).choice([UNSEEN, np.inf, -np.inf], (2, *grid.shape))


# Each way to give the gaps: the grid, and whether they come as a mask or are the map's own.
WAYS = {
    "a mask": (skies.HEALPIX, True),
    "NaN or UNSEEN": (skies.HEALPIX, False),
    "a mask, in degrees": (skies.TEN_DEGREES, True),
    "NaN, in degrees": (skies.TEN_DEGREES, False),
}


def applies(operation, way):
    grid, masks_land = WAYS[way]
    if operation.slow or operation.names & SIMULATORS:
        return way == first_way(operation)
    if masks_land and not operation.takes_mask:
        return False
    return grid.is_healpix or "{map}" in operation.label or "--fill" in operation.label


def first_way(operation):
    return "a mask" if operation.takes_mask else "NaN or UNSEEN"


@pytest.fixture(scope="module")
def inputs_for(tmp_path_factory):
    @cache
    def whole(grid):
        return Inputs(tmp_path_factory.mktemp("whole"), skies.random_sky(grid))

    @cache
    def make(way):
        """A sky with gaps, the same with other things under them, and the same without gaps."""
        grid, masks_land = WAYS[way]
        sky = skies.random_sky(grid)
        if masks_land:
            pair = [sky, sky.under_land(junk(grid))]
        else:
            pair = [sky.under_land(np.nan), sky.under_land(missing(grid))]
        gapped = [Inputs(tmp_path_factory.mktemp("gaps"), s, masks_land=masks_land) for s in pair]
        return *gapped, whole(grid)

    return make


@pytest.mark.parametrize(
    ("operation", "way"),
    [
        case(operation, way, slow=way != first_way(operation))
        for way in WAYS
        for operation in TABLE
        if applies(operation, way)
    ],
)
def test_gaps_stay_gaps_and_what_lies_under_them_has_no_effect(operation, way, inputs_for):
    gapped, with_junk, whole = inputs_for(way)
    results = operation.run(gapped)
    assert_same(values_of(operation.run(with_junk)), values_of(results), tolerance=0)

    for name, piece in results.items():
        if piece.sky:
            assert_has_the_gaps(operation, piece, gapped.grid)
        elif operation.linear and not name.endswith("/gaps"):
            assert np.isfinite(piece.values).all(), name
    has_flag = not operation.call and not operation.names & (FILLERS | SIMULATORS | NEVER_FILLED)
    if has_flag and maps_of(results):
        filled = operation.run(gapped, "--fill-gaps")
        for name, piece in maps_of(results).items():
            without_gaps = operation.result(whole)[name].values
            assert_sensibly_filled(filled[name].values, piece.values, without_gaps)


def land_on(grid, source_grid):
    return SkyMap.from_array(skies.land(source_grid), source_grid).nearest(grid).values == 1


def assert_has_the_gaps(operation, piece, source_grid):
    gaps = np.isnan(piece.values)
    land = land_on(piece.sky.grid, source_grid)
    if operation.names & FILLERS:
        assert not gaps.any()
    elif operation.label.startswith(("export {masked}", "strings detect")):
        # These also lack what a wavelet mask, or the model's own mask, leaves out.
        assert gaps[land].all()
        assert gaps.mean() < 0.5
    else:
        np.testing.assert_array_equal(gaps, land)


def assert_sensibly_filled(filled, gapped, without_gaps):
    """The data are as they were, and the filling is no further off than the true map varies."""
    assert np.isfinite(filled).all()
    has_data = ~np.isnan(gapped)
    np.testing.assert_array_equal(filled[has_data], gapped[has_data])
    spread = np.nanmax(without_gaps) - np.nanmin(without_gaps)
    assert np.nanmax(np.abs(filled - without_gaps)) <= spread
