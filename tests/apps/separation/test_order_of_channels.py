import numpy as np
import pytest

from s2dw_mpi import S2dwError
from s2dw_mpi.apps import IlcWeights, ilc
from s2dw_mpi.observed import Field


def test_stored_weights_refuse_channels_in_another_order(tmp_path):
    maps = np.random.default_rng(0).normal(size=(2, 192))
    fields = [
        Field(values, frequency=frequency, fwhm=0, units="uK")
        for values, frequency in zip(maps, (70, 143), strict=True)
    ]
    result = ilc(fields)
    result.weights.save(tmp_path / "weights.h5")
    weights = IlcWeights.load(tmp_path / "weights.h5")
    assert np.allclose(weights.apply(fields).values, result.alm.values)
    with pytest.raises(S2dwError, match="is at 143 GHz, and its weights are for 70"):
        weights.apply(fields[::-1])
