"""Files in single precision hold NumPy's rounding of the coefficients, in half the bytes."""

import hashlib
import json
import shutil
import zlib
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from launching import DATA
from oracles import error, random_alm

from s2dw_mpi import Coefficients, S2dwError, S2dwWarning, Transform, Wavelets
from s2dw_mpi.io import describe_file, verify_coefficients
from s2dw_mpi.io.coefficients.writer import CoefficientWriter
from s2dw_mpi.transform import convert_coefficients, plan


@pytest.fixture(autouse=True)
def _in_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_holds_rounded(path, exact):
    loaded = Coefficients.load(path)
    for depth, values in exact.items():
        narrow = np.complex64 if np.iscomplexobj(values) else np.float32
        assert loaded[depth].dtype == values.dtype
        np.testing.assert_array_equal(loaded[depth], values.astype(narrow))
    np.testing.assert_array_equal(loaded.scaling, exact.scaling)


@pytest.mark.parametrize(
    ("grid", "parts", "stored"), [("equiangular", None, "<f4"), ("healpix", 2, "<c8")]
)
def test_the_layout_is_as_documented(grid, parts, stored):
    exact = Transform(Wavelets(12), grid).analysis(random_alm(12, parts=parts))
    exact.save("c.h5", precision="single")
    assert_holds_rounded("c.h5", exact)
    facts = describe_file("c.h5")
    assert facts["precision"] == "single"
    with h5py.File("c.h5") as file:
        dataset = file["depth/0/coefficients"]
        assert dataset.dtype == stored
        assert facts["depths"][0]["bytes"] == dataset.id.get_storage_size() == exact[0].nbytes / 2
        assert file.attrs["format_version"] == 1


def test_the_stored_file_still_opens_and_has_checksums_of_its_widened_values():
    path = DATA / "format_v1_single.h5"
    assert_holds_rounded(path, Coefficients.load(DATA / "format_v1_real.h5"))
    with h5py.File(path) as file:
        dataset = file["depth/0/coefficients"]
        widened = dataset[()].astype("<f8")
        table = np.array([[zlib.crc32(ring) for ring in plane] for plane in widened], "<u4")
        assert dataset.attrs["checksum"].decode() == hashlib.sha256(table).hexdigest()


def test_an_edit_is_noticed_and_can_be_restamped():
    shutil.copy(DATA / "format_v1_single.h5", "c.h5")
    with h5py.File("c.h5", "r+") as file:
        values = file["depth/0/coefficients"]
        values[0, 0, 0] = np.nextafter(values[0, 0, 0], np.float32(np.inf))
    with pytest.raises(S2dwError, match="depth 0 fails its checksum"):
        verify_coefficients("c.h5")
    verify_coefficients("c.h5", restamp=True)
    assert verify_coefficients("c.h5")
    assert describe_file("c.h5")["precision"] == "single"


def test_conversion_goes_both_ways_and_keeps_the_masks():
    exact = Coefficients.load(DATA / "format_v2_masked.h5")
    convert_coefficients(DATA / "format_v2_masked.h5", "single.h5", precision="single")
    convert_coefficients("single.h5", "double.h5")
    for precision in ("single", "double"):
        path = f"{precision}.h5"
        assert describe_file(path)["precision"] == precision
        assert_holds_rounded(path, exact)
        loaded = Coefficients.load(path)
        np.testing.assert_array_equal(loaded.mask.values, exact.mask.values)
        np.testing.assert_array_equal(loaded.kept(0), exact.kept(0))


@pytest.mark.parametrize("name", ["c.s2dw", "c.m"])
def test_the_formats_of_s2dw_refuse_it(name):
    with pytest.raises(S2dwError, match="only double precision"):
        convert_coefficients(DATA / "B16_N1_J4_alpha2.s2dw", name, precision="single")
    assert not list(Path().iterdir())


def test_an_unknown_precision_is_refused():
    with pytest.raises(S2dwError, match="one of double, single, not 'half'"):
        Transform(Wavelets(8)).analysis_to_file(random_alm(8), "c.h5", precision="half")


@pytest.mark.parametrize(
    ("scale", "message"), [(1e42, "ends at 3.4e"), (1e42j, "ends at 3.4e"), (1e-42, "begins at")]
)
def test_a_depth_out_of_range_is_refused(scale, message):
    coefficients = Transform(Wavelets(8)).analysis(random_alm(8, parts=2))
    coefficients[1] = scale * coefficients[1].real
    with pytest.raises(S2dwError, match=f"depth 1 .* {message}"):
        coefficients.save("c.h5", precision="single")
    assert not list(Path().iterdir())


def test_nan_and_zeros_are_kept_and_hide_no_overflow():
    coefficients = Transform(Wavelets(8)).analysis(random_alm(8))
    coefficients[0][0, 0, :2] = np.nan, -np.inf
    coefficients[1] = 0
    coefficients.save("c.h5", precision="single")
    assert_holds_rounded("c.h5", coefficients)
    coefficients[0][0, 0, 2] = -1e39
    with pytest.raises(S2dwError, match=r"reaches 1e\+39"):
        coefficients.save("d.h5", precision="single")


def test_a_value_that_becomes_zero_is_warned_of():
    coefficients = Transform(Wavelets(8)).analysis(random_alm(8))
    coefficients[2][0, 0, 0] = 1e-50
    with pytest.warns(S2dwWarning, match="zeros for the values of depth 2"):
        coefficients.save("c.h5", precision="single")


@pytest.mark.parametrize(("precision", "other"), [("single", "double"), ("double", "single")])
def test_a_run_is_resumed_only_in_its_own_precision(monkeypatch, precision, other):
    alm = random_alm(16)
    transform = Transform(Wavelets(16))
    write = CoefficientWriter.write
    written = []

    def stop_once(writer, depth, local):
        written.append(depth)
        if written == [0, 1, 2]:
            raise KeyboardInterrupt
        write(writer, depth, local)

    monkeypatch.setattr(CoefficientWriter, "write", stop_once)
    with pytest.raises(KeyboardInterrupt):
        transform.analysis_to_file(alm, "c.h5", precision=precision)
    with pytest.raises(S2dwError, match=rf"different precision \({precision}, now {other}\)"):
        transform.analysis_to_file(alm, "c.h5", precision=other, resume=True)
    transform.analysis_to_file(alm, "c.h5", precision=precision, resume=True)
    assert written == [0, 1, 2, 2, 3, 4]
    assert error(transform.synthesis_from_file("c.h5"), alm) < 1e-6


def test_the_plan_and_the_check_of_the_disk_count_the_real_size(monkeypatch):
    wavelets = Wavelets(128)
    single = plan(wavelets, disk=1e3, precision="single")
    double = plan(wavelets, disk=1e3)
    room = SimpleNamespace(free=0.6 * double["file_bytes"])
    monkeypatch.setattr(shutil, "disk_usage", lambda _: room)
    with pytest.raises(S2dwError, match="of disk"):
        Transform(wavelets).analysis_to_file(random_alm(128), "c.h5")
    Transform(wavelets).analysis_to_file(random_alm(128), "c.h5", precision="single")
    assert single["file_bytes"] == pytest.approx(Path("c.h5").stat().st_size, rel=0.08)
    assert single["steps"]["writing"] == pytest.approx(double["steps"]["writing"] / 2, rel=0.02)


@pytest.mark.parametrize(
    "line",
    [
        "analysis sky.fits o.h5 --mask mask.npy",
        "continuous sky.fits o.h5 --scales 0.5,1",
        "convert c.h5 o.h5 --grid mw",
        "mask make mask.npy o.h5",
        "mask apply c.h5 mask.npy o.h5",
    ],
)
@pytest.mark.slow
def test_every_command_that_writes_coefficients_takes_it(cli, line):
    cli("simulate sky.fits -B 8")
    cli("analysis sky.fits c.h5")
    np.save("mask.npy", (np.arange(192) > 20).astype(float))
    cli(line)
    assert json.loads(cli("info o.h5 --json").out)["precision"] == "double"
    exact = Coefficients.load("o.h5")
    cli(f"{line} --overwrite --precision single")
    assert json.loads(cli("info o.h5 --json").out)["precision"] == "single"
    assert_holds_rounded("o.h5", exact)
