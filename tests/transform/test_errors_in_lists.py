"""An error in one of several signals says which, wherever its batch begins."""

import numpy as np
import pytest
from oracles import random_alm

from s2dw_mpi import S2dwError, Transform, Wavelets
from s2dw_mpi.apps import ScatteringTransform, file_statistics, scattering
from s2dw_mpi.io import ReadOptions
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import MapTransform

ALM = random_alm(8)
SKY = np.ones(192)
TRANSFORM = Transform(Wavelets(8, 1))
MAPS = MapTransform(Grid.healpix(4))
NO_DATA = SkyMap.from_array(SKY).masked(0 * SKY)
POLARISED = SkyMap.from_array(SKY + 0j, spin=2)


@pytest.fixture(autouse=True)
def _batches_of_three(monkeypatch):
    monkeypatch.setattr("s2dw_mpi.core.signal_batches.SIGNALS_PER_RECURSION", 3)
    monkeypatch.setattr("s2dw_mpi.core.signal_batches.SMALL_BATCH_SIZE", 0)


def coefficients(factor=1):
    result = TRANSFORM.analysis(ALM)
    result[0] *= factor
    return result


def not_finite():
    alm = DistributedAlm.from_array(ALM)
    alm.values[3] = np.nan
    return alm


@pytest.mark.parametrize(
    ("method", "good", "bad"),
    [
        (TRANSFORM.analysis_many, [ALM, SKY], not_finite()),
        (TRANSFORM.analysis_many, [ALM, SKY], random_alm(9)),
        (TRANSFORM.analysis_many, [ALM, SKY], NO_DATA),
        (TRANSFORM.analysis_many, [ALM, SKY], "sky"),
        (TRANSFORM.synthesis_many, [coefficients()] * 2, coefficients(np.nan)),
        (TRANSFORM.analysis_adjoint_many, [coefficients()] * 2, ALM),
        (MAPS.project_many, [POLARISED, SKY], NO_DATA),
        (MAPS.project_many, [POLARISED, SKY], np.ones(48)),
        (MAPS.quadrature_many, [POLARISED, SKY], SkyMap.from_array(np.ones(48))),
        (MAPS.map_of_many, [ALM, ALM], not_finite()),
    ],
)
@pytest.mark.parametrize("index", [0, 5])
def test_the_message_is_that_of_the_signal_alone_with_its_index(method, good, bad, index):
    with pytest.raises(S2dwError) as alone:
        method([bad])
    signals = 3 * good
    signals.insert(index, bad)
    with pytest.raises(S2dwError) as among_others:
        method(signals)
    assert "index" not in str(alone.value)
    assert str(among_others.value) == f"at index {index} of the 7 signals: {alone.value}"


def test_an_application_names_the_field_or_the_file(tmp_path):
    with pytest.raises(S2dwError, match=r"^at index 'v' of the 2 fields: every pixel is masked"):
        scattering({"u": SKY, "v": NO_DATA})
    with pytest.raises(S2dwError, match=r"^at index 1 of the 2 fields: the a_lm hold NaN"):
        ScatteringTransform(Wavelets(8)).covariances([ALM, not_finite()])
    np.save(tmp_path / "empty.npy", np.nan * SKY)
    with pytest.raises(S2dwError, match=r"^empty\.npy: every pixel is masked"):
        file_statistics([tmp_path / "empty.npy"], read_options=ReadOptions(ordering="ring"))
