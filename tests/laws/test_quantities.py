"""Units and batches do not matter to the lengths and depths that label a result."""

import numpy as np
import pytest
import xarray
from stack_files import stack

from s2dw_mpi import Wavelets
from s2dw_mpi.apps import local_spectra
from s2dw_mpi.io import NewAxis
from s2dw_mpi.sphere import radius_in_km, split_quantity
from s2dw_mpi.wavelets import depths_of, wavenumber


@pytest.mark.parametrize("radius", [3389.5, "3389.5", "3389.5km", " 3389.5 KM", "3.3895e6 m"])
def test_the_units_of_a_radius_do_not_matter(radius):
    assert split_quantity("the radius", radius)[0] in (3389.5, 3389500)
    axis = NewAxis.of_depths(depths_of(Wavelets(16, 1, max_depth=2)), radius_in_km(radius))
    peaks = np.array(axis.coordinates["l_peak"])
    assert wavenumber(peaks) ** 2 == pytest.approx(peaks * (peaks + 1))
    assert axis.coordinates["wavelength"] == pytest.approx(2 * np.pi * 3389.5 / wavenumber(peaks))


def test_a_step_has_the_same_local_spectra_alone_as_in_its_stack():
    months = stack(times=2)
    wavelets = Wavelets(8, 1, max_depth=0)
    alone = local_spectra(months[1], wavelets)
    assert alone.stack is None
    together = local_spectra(months, wavelets).stack.isel(time=1)
    xarray.testing.assert_allclose(together["power"], alone.to_xarray()["power"])
