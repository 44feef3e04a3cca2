import numpy as np
import pytest
import xarray

from s2dw_mpi import S2dwError, Transform, Wavelets
from s2dw_mpi.sphere import SkyMap, as_signal
from s2dw_mpi.transform import like

pytestmark = [
    pytest.mark.mpi,
    pytest.mark.filterwarnings("ignore::s2dw_mpi.errors.MaskedPixelsWarning"),
]


def wind():
    places = {"lon": np.arange(-165.0, 180, 30), "lat": np.arange(-75.0, 90, 30)}
    u, v = np.random.default_rng(0).normal(size=(2, 12, 6))
    u[3, 1] = v[3, 1] = np.nan
    return xarray.Dataset({"u": (("lon", "lat"), u), "v": (("lon", "lat"), v)}, places)


@pytest.mark.parametrize("is_on_every_rank", [False, True])
@pytest.mark.parametrize("whole", [wind(), wind().u], ids=["vector", "scalar"])
def test_an_object_is_spread_and_comes_back(comm, whole, is_on_every_rank):
    source = whole if is_on_every_rank or comm.rank == 0 else None
    sky = SkyMap.from_array(source, comm=comm)
    np.testing.assert_array_equal(sky.values, as_signal(whole).values[sky.rows])
    result = like(sky, source)
    if source is None:
        assert result is None
    else:
        xarray.testing.assert_identical(result, whole)

    labelled = Transform(Wavelets(6, 2), comm=comm).analysis(source).to_xarray()
    xarray.testing.assert_allclose(labelled, Transform(Wavelets(6, 2)).analysis(whole).to_xarray())


def test_an_object_that_cannot_be_read_is_refused_on_every_rank(comm):
    with pytest.raises(S2dwError, match="several datasets"):
        as_signal(wind().rename(v="t") if comm.rank == 0 else None, comm)
