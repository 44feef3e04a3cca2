import hashlib
import zlib

import h5py
import numpy as np
import pytest
from astropy.io import fits
from launching import DATA
from oracles import error, random_alm

from s2dw_mpi import Coefficients, S2dwError, S2dwWarning, Transform, Wavelets
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.transform import convert_coefficients

REFERENCES = ["B16_N1_J4_alpha2", "B16_N3_J4_alpha2", "B16_N4_J2_alpha2", "B20_N2_J3_alpha1.5"]


def synthesise(path, **options):
    loaded = Coefficients.load(path, **options)
    return Transform(loaded.wavelets).synthesis(loaded)


def assert_same(a, b, tolerance=0):
    assert a.wavelets == b.wavelets
    assert all(error(x, y) <= tolerance for x, y in zip(a, b, strict=True))
    assert error(a.scaling, b.scaling) <= tolerance


@pytest.fixture
def saved(tmp_path):
    result = Transform(Wavelets(12, 3, 2, 2)).analysis(random_alm(12))
    result.metadata.update(units="\N{MICRO SIGN}K", frame="G")
    result.save(tmp_path / "c.h5")
    return tmp_path / "c.h5", result


def test_the_layout_is_as_documented(saved):
    path, result = saved
    with h5py.File(path) as file:
        assert {name: file.attrs[name] for name in ("format", "grid", "units")} == {
            "format": b"s2dw_mpi",
            "grid": b"equiangular",
            "units": "\N{MICRO SIGN}K".encode(),
        }
        names = ("format_version", "band_limit", "azimuthal_band_limit", "alpha", "max_depth")
        assert [file.attrs[name] for name in names] == [1, 12, 3, 2, 2]
        assert h5py.check_string_dtype(file.attrs.get_id("format").dtype).length == 8
        assert error(file["scaling"], result.scaling) == 0
        assert error(file["filters/kernels"], result.wavelets.kernels) == 0
        for j in result.depths:
            dataset, grid = file[f"depth/{j}/coefficients"], result.grid(j)
            assert dataset.chunks is None
            assert error(dataset, result[j]) == 0
            for axis, expected in zip(dataset.dims, (grid.chi, grid.theta, grid.phi), strict=True):
                assert error(axis[0], expected) == 0
            table = np.array([[zlib.crc32(ring) for ring in plane] for plane in dataset[()]], "<u4")
            assert dataset.attrs["checksum"].decode() == hashlib.sha256(table).hexdigest()


@pytest.mark.parametrize("grid", ["equiangular", "s2dw", "mw", "gauss-legendre", "healpix"])
@pytest.mark.parametrize(("spin", "full"), [(0, False), (2, True)])
def test_everything_comes_back(tmp_path, grid, spin, full):
    transform = Transform(Wavelets(11, 2, 1.3), grid, full_resolution=full)
    result = transform.analysis(random_alm(11, parts=2 if spin else None), spin=spin)
    result.metadata.update(note="$(x) 'y'", count=3)
    result.save(tmp_path / "c.h5")
    loaded = Coefficients.load(tmp_path / "c.h5")
    assert_same(loaded, result)
    assert (loaded.grid_name, loaded.spin, loaded.full_resolution) == (grid, spin, full)
    assert loaded.metadata.items() >= result.metadata.items()
    assert loaded.wavelets.alpha == 1.3


def test_custom_filters_invert_from_the_file_alone(tmp_path):
    wavelets = Wavelets(15, 2, kernel=lambda x: 1 - x**2, split=[0.6, 0.8j, 0])
    Transform(wavelets).analysis_to_file(random_alm(15), tmp_path / "c.h5", low_memory=True)
    assert error(synthesise(tmp_path / "c.h5"), random_alm(15)) < 1e-14
    assert error(Transform(wavelets).synthesis_from_file(tmp_path / "c.h5"), random_alm(15)) < 1e-14


@pytest.mark.parametrize("name", ["real", "spin_healpix", "s2let", "continuous"])
def test_version_1_files_still_open(name):
    expected = np.load(DATA / "format_v1_alm.npz")[name]
    assert error(synthesise(DATA / f"format_v1_{name}.h5"), expected) < 1e-11


@pytest.mark.slow
def test_no_flipped_bit_changes_the_result_unnoticed(saved):
    path, _ = saved
    original, expected, refused = path.read_bytes(), synthesise(path), 0
    for position in np.random.default_rng(0).integers(0, len(original), 150):
        damaged = bytearray(original)
        damaged[position] ^= 0x10
        path.write_bytes(damaged)
        try:
            assert error(synthesise(path), expected) == 0
        except S2dwError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize("share", [0, 0.001, 0.3, 0.999])
@pytest.mark.parametrize("suffix", [".h5", ".s2dw"])
def test_a_truncated_file_gets_one_message(tmp_path, share, suffix):
    path = tmp_path / f"c{suffix}"
    Coefficients.load(DATA / f"{REFERENCES[2]}.s2dw").save(path)
    data = path.read_bytes().rstrip(b"\0")
    path.write_bytes(data[: int(share * len(data))])
    with pytest.raises(S2dwError, match=r"empty|truncated|damaged"):
        Coefficients.load(path)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("format_version", 3, "upgrade"),
        ("band_limit", 10**9, "contradict"),
        ("format", "x", "no s2dw_mpi"),
    ],
)
def test_a_foreign_header_is_refused(saved, name, value, message):
    with h5py.File(saved[0], "r+") as file:
        file.attrs[name] = value
    with pytest.raises(S2dwError, match=message):
        Coefficients.load(saved[0])


def test_edits_are_accepted_on_request_even_as_compressed_datasets(saved):
    path, result = saved
    result[1][0] = 0
    with h5py.File(path, "r+") as file:
        del file["depth/1/coefficients"]
        file.create_dataset("depth/1/coefficients", data=result[1], compression="gzip")
    with pytest.raises(S2dwError, match=r"depth 1 fails its checksum.*verify=False"):
        Coefficients.load(path)
    assert_same(Coefficients.load(path, verify=False), result)


def test_a_lock_failure_names_the_remedy(saved, monkeypatch):
    def refuse(*_):
        raise OSError(38, "Unable to open file (unable to lock file, errno = 38)")

    monkeypatch.setattr(h5py, "File", refuse)
    with pytest.raises(S2dwError, match="HDF5_USE_FILE_LOCKING=FALSE"):
        Coefficients.load(saved[0])


def test_outputs_are_protected(saved):
    path, result = saved
    with pytest.raises(S2dwError, match="`overwrite=True`"):
        result.save(path)
    with Output(Team(), path, overwrite=True), pytest.raises(S2dwError, match="another job"):
        result.save(path, overwrite=True)
    result.metadata["grid"] = "mine"
    with pytest.raises(S2dwError, match="reserves"):
        result.save(path, overwrite=True)
    assert [p.name for p in path.parent.iterdir()] == ["c.h5"]


@pytest.mark.parametrize("name", REFERENCES)
def test_s2dw_files_are_read_and_reproduced(name, tmp_path):
    path, alm = DATA / f"{name}.s2dw", np.load(DATA / f"{name}_alm.npy")
    assert error(synthesise(path), alm) < 1e-9
    with fits.open(path) as theirs:
        header = theirs[0].header
        wavelets = Wavelets(header["B"], header["N"], header["ALPHA"], header["J"], kernel="s2dw")
        Transform(wavelets, "s2dw").analysis(alm).save(tmp_path / "ours.s2dw")
        with fits.open(tmp_path / "ours.s2dw") as ours:
            ours.verify("exception")
            assert all(
                ours[0].header[key] == header[key] for key in ("J", "B", "N", "BLSCOEFF", "ALPHA")
            )
            for a, b in zip(ours[1:], theirs[1:], strict=True):
                assert a.name == b.name
                assert error(a.data, b.data) < 1e-9


def test_conversion_keeps_edits_when_the_kernel_is_the_same(tmp_path):
    results = [Transform(Wavelets(16), grid).analysis(random_alm(16)) for grid in ("mw", "s2dw")]
    for result in results:
        result[1] *= 3
    results[0].save(tmp_path / "a.h5")
    assert convert_coefficients(tmp_path / "a.h5", tmp_path / "b.s2dw") == "resampled"
    assert convert_coefficients(tmp_path / "b.s2dw", tmp_path / "c.h5") == "copied"
    assert_same(Coefficients.load(tmp_path / "c.h5"), results[1], 1e-13)


def test_conversion_to_the_rounded_kernel_keeps_the_signal(tmp_path):
    result = Transform(Wavelets(20, 2, 1.5, 3)).analysis(np.load(DATA / f"{REFERENCES[3]}_alm.npy"))
    with pytest.raises(S2dwError, match="kernel='s2dw'"):
        result.save(tmp_path / "a.s2dw")
    result.save(tmp_path / "a.h5")
    with pytest.warns(S2dwWarning, match="rounded kernel"):
        assert convert_coefficients(tmp_path / "a.h5", tmp_path / "b.s2dw") == "analysed again"
    assert_same(
        *map(Coefficients.load, (tmp_path / "b.s2dw", DATA / f"{REFERENCES[3]}.s2dw")), 1e-9
    )
