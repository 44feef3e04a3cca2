import numpy as np
import pytest
from cases import CASES, FOLDER, assert_right, read
from launching import DATA
from oracles import error

from s2dw_mpi import Coefficients
from s2dw_mpi.io import open_signal, read_signal, write_signal

pytestmark = pytest.mark.mpi


def test_every_kind_of_file_is_read_in_parts(comm):
    for case in CASES:
        if case["kind"] == "signal" and ("settled_by" in case or "message" not in case):
            assert_right(case, read(case, comm, **case.get("settled_by", {})))


@pytest.mark.parametrize(
    ("source", "target", "options"),
    [
        ("car_patch.fits", "a.fits", {}),
        ("car_band.fits", "a.nc", {}),
        ("gmt_gridline.grd", "a.nc", {}),
        ("sparse.hsp", "a.nc", {"nested": True}),
        ("gravity.gfc", "a.txt", {"normalisation": "schmidt"}),
    ],
)
def test_every_kind_of_file_is_written_in_parts(comm, shared_path, source, target, options):
    file = open_signal(FOLDER / source, comm)
    signal = file.load()
    signal.metadata = file.metadata
    write_signal(signal, shared_path / target, **options)
    assert (
        error(read_signal(shared_path / target).values, read_signal(FOLDER / source).values) < 1e-15
    )


def test_matlab_files_in_parts(comm, shared_path):
    whole = Coefficients.load(DATA / "B16_N3_J4_alpha2.s2dw")
    Coefficients.load(DATA / "B16_N3_J4_alpha2.s2dw", comm).save(shared_path / "a.m")
    back = Coefficients.load(shared_path / "a.m", comm)
    for depth in whole.wavelets.depths:
        assert np.array_equal(back[depth], whole[depth][:, back.rows(depth)])
