"""The ratios in the picture of scattering covariances."""

import numpy as np
import pytest
import xarray

from s2dw_mpi import Wavelets, plot
from s2dw_mpi.apps import scattering

WAVELETS = Wavelets(8, 2, max_depth=1)
SKIES = np.random.default_rng(0).lognormal(size=(2, 2, 192))  # [sky, field, pixel]
POWER_PANEL = "Power"


def panels_of(dataset):
    """The numbers that each panel draws, apart from the power, end to end."""
    panels = []
    for axes in plot.scattering(dataset).axes:
        drawn = [line.get_ydata() for line in axes.lines]
        drawn += [image.get_array().filled(np.nan).ravel() for image in axes.images]
        if drawn and axes.get_title() not in ("", POWER_PANEL):
            values = np.concatenate(drawn)
            panels.append(10**values if "log" in axes.get_title() else values)
    return np.concatenate(panels)


@pytest.mark.slow
@pytest.mark.parametrize("fields", [1, 2])
def test_each_ratio_of_many_maps_is_the_mean_of_their_own(fields):
    skies = [list(SKIES[0, :fields]), list(30 * SKIES[1, :fields])]
    alone = [scattering(sky, WAVELETS).dataset for sky in skies]
    expected = np.mean([panels_of(dataset) for dataset in alone], axis=0)
    np.testing.assert_allclose(panels_of(xarray.concat(alone, "map")), expected)


@pytest.mark.slow
@pytest.mark.parametrize("fields", [1, 2])
def test_the_ratios_do_not_depend_on_the_normalisation(fields):
    sky = list(SKIES[0, :fields])
    reference = scattering(list(30 * SKIES[1, :fields]), WAVELETS)
    expected = panels_of(scattering(sky, WAVELETS))
    for keywords in ({"normalise": True}, {"reference": reference}):
        np.testing.assert_allclose(panels_of(scattering(sky, WAVELETS, **keywords)), expected)
