"""Masks in coefficient files of every format and version."""

import shutil
from pathlib import Path

import h5py
import healpy
import numpy as np
import pytest
from astropy.io import fits
from oracles import error

from s2dw_mpi import Coefficients, S2dwError, S2dwWarning, Transform, Wavelets
from s2dw_mpi.apps import statistics
from s2dw_mpi.io import describe_file, read_signal, verify_coefficients
from s2dw_mpi.observed import apply_mask, masked_alm, wavelet_mask
from s2dw_mpi.plot.thumbnails import from_coefficients, from_file
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.transform import CoefficientStream, convert_coefficients
from s2dw_mpi.transform.stored import StoredCoefficients

DATA = Path(__file__).parents[2] / "data"
STORED = np.load(DATA / "format_v1_masked.npz")
VERSION_1 = ["dipole.h5", "dipole_complex.h5", "rejected.h5", "rejected.s2dw", "rejected.m"]
FORMATS = ["c.h5", "c.s2dw", "c.m"]


def masked_coefficients(band_limit=8):
    transform = Transform(Wavelets(band_limit, 2, kernel="s2dw"), "s2dw")
    coefficients = transform.analysis(masked_alm(STORED["sky"], STORED["mask"], band_limit))
    return apply_mask(coefficients, wavelet_mask(transform, STORED["mask"], leakage=0.25))


@pytest.mark.parametrize("name", VERSION_1)
@pytest.mark.parametrize("opened", [Coefficients.load, CoefficientStream.open])
def test_a_masked_file_of_version_1_gives_what_its_own_release_gave(name, opened):
    coefficients = opened(DATA / f"format_v1_{name}")
    alm = Transform.matching(coefficients).synthesis(coefficients)
    assert error(alm, STORED[f"alm of {name}"]) < 1e-13
    assert not {"masked", "removed_monopole_and_dipole"} & set(coefficients.metadata)
    if "rejected" in name:
        fractions = [row["sky_fraction"] for row in statistics(coefficients)]
        assert np.allclose(fractions, STORED[f"sky fractions of {name}"])


def test_a_migrated_file_is_the_analysis_of_the_filled_map():
    kept = STORED["mask"]
    basis = np.column_stack([np.ones(192), *healpy.pix2vec(4, np.arange(192))])
    dipole = basis @ np.linalg.lstsq(basis[kept], STORED["sky"][kept])[0]
    filled = np.where(kept, STORED["sky"], dipole)
    migrated = Coefficients.load(DATA / "format_v1_dipole.h5")
    expected = Transform.matching(migrated).analysis(healpy.map2alm(filled, 7, iter=40))
    assert error(migrated.scaling, expected.scaling) < 1e-11
    for depth in migrated.depths:
        assert np.allclose(migrated[depth], expected[depth], rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.filterwarnings("ignore:S2DW's rounded kernel")
def test_a_migrated_file_is_not_migrated_twice(name, tmp_path):
    convert_coefficients(DATA / "format_v1_dipole.h5", tmp_path / name)
    converted = Coefficients.load(tmp_path / name)
    alm = Transform.matching(converted).synthesis(converted)
    assert error(alm, STORED["alm of dipole.h5"]) < 1e-13


def test_renewing_the_checksums_leaves_a_file_of_version_1_as_it_was(tmp_path):
    path = shutil.copy(DATA / "format_v1_rejected.h5", tmp_path)
    verify_coefficients(path, restamp=True)
    coefficients = Coefficients.load(path)
    alm = Transform.matching(coefficients).synthesis(coefficients)
    assert error(alm, STORED["alm of rejected.h5"]) < 1e-13


def test_synthesis_says_that_a_file_of_version_1_lacks_its_gaps(cli):
    path = DATA / "format_v1_dipole.h5"
    assert "does not record where the gaps were" in cli("synthesis", path, "a.fits").err
    assert "warning" not in cli("synthesis --fill-gaps", path, "b.fits").err


@pytest.mark.parametrize("ending", ["h5", "s2dw"])
def test_a_file_of_version_2_has_the_same_signal_and_its_gaps(ending):
    coefficients = Coefficients.load(DATA / f"format_v2_masked.{ending}")
    earlier = Coefficients.load(DATA / f"format_v1_rejected.{ending}")
    assert np.array_equal(coefficients.mask.values, STORED["mask"])
    for depth in coefficients.depths:
        kept = coefficients.kept(depth)
        assert np.array_equal(kept, earlier.kept(depth)) or depth == coefficients.depths[-1]
        assert np.allclose(coefficients[depth], kept * earlier[depth], rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", FORMATS)
def test_masks_survive_a_file_and_zeros_do_not_become_gaps(name, tmp_path):
    coefficients = masked_coefficients()
    coefficients[0] = 0
    coefficients.save(tmp_path / name)
    loaded = Coefficients.load(tmp_path / name)
    for file in tmp_path.iterdir():
        file.unlink()
    assert np.array_equal(loaded.mask.values, STORED["mask"])
    assert 0.3 < loaded.kept(0).mean() < 0.9
    for depth in loaded.depths:
        assert np.array_equal(loaded.kept(depth), coefficients.kept(depth))


@pytest.mark.parametrize("name", FORMATS)
def test_a_mask_keeps_its_own_grid(name, tmp_path):
    grid = Grid("equiangular", 5, 12, phi0=np.pi / 12)
    coefficients = masked_coefficients()
    coefficients.mask = SkyMap.from_array(np.arange(60).reshape(5, 12) % 7 > 0, grid)
    coefficients.save(tmp_path / name)
    loaded = Coefficients.load(tmp_path / name).mask
    assert loaded.grid == grid
    assert np.array_equal(loaded.values, coefficients.mask.values)


@pytest.mark.parametrize("name", FORMATS)
def test_replacing_a_file_leaves_none_of_its_masks(name, tmp_path):
    masked = masked_coefficients()
    masked.save(tmp_path / name)
    Transform.matching(masked).analysis(STORED["sky"]).save(tmp_path / name, overwrite=True)
    loaded = Coefficients.load(tmp_path / name)
    assert loaded.mask is None
    assert loaded.kept(0) is None


def test_other_programs_find_the_masks_where_the_manual_says(tmp_path):
    coefficients = masked_coefficients()
    coefficients.save(tmp_path / "c.h5")
    coefficients.save(tmp_path / "c.s2dw")
    with h5py.File(tmp_path / "c.h5") as file:
        assert file.attrs["format_version"] == 2
        assert np.array_equal(file["mask"], STORED["mask"])
        assert np.array_equal(file["depth/1/kept"], coefficients.kept(1))
    assert np.array_equal(fits.getdata(tmp_path / "c.s2dw", "SKYMASK"), STORED["mask"])
    assert np.array_equal(fits.getdata(tmp_path / "c.s2dw", "KEPT"), coefficients.kept(0))
    assert describe_file(tmp_path / "c.h5")["sky_mask"] == "Grid.healpix(4)"


@pytest.mark.parametrize("name", FORMATS)
def test_a_users_metadata_never_change_the_signal(name, tmp_path):
    transform = Transform.matching(masked_coefficients())
    coefficients = transform.analysis(STORED["sky"])
    expected = transform.synthesis(coefficients)
    coefficients.save(tmp_path / "plain.h5")
    coefficients.metadata.update(masked=1, removed_monopole_and_dipole="5 0 0 0")
    coefficients.save(tmp_path / name)
    for source in (coefficients, Coefficients.load(tmp_path / name)):
        assert error(transform.synthesis(source), expected) < 1e-14
        assert source.kept(0) is None
    with h5py.File(tmp_path / "plain.h5") as file:
        assert file.attrs["format_version"] == 1  # which earlier releases read


@pytest.mark.parametrize("dataset", ["mask", "depth/1/kept"])
def test_an_edited_mask_fails_its_checksum_until_that_is_renewed(dataset, tmp_path):
    path = tmp_path / "c.h5"
    masked_coefficients().save(path)
    with h5py.File(path, "r+") as file:
        file[dataset][0] = 1 - file[dataset][0]
    for read in (verify_coefficients, Coefficients.load):
        with pytest.raises(S2dwError, match=r"mask.* fails its checksum"):
            read(path)
    verify_coefficients(path, restamp=True)
    assert verify_coefficients(path)


def test_a_missing_file_of_masks_is_named(tmp_path):
    masked_coefficients().save(tmp_path / "c.m")
    (tmp_path / "c_masks.fits").unlink()
    with pytest.raises(S2dwError, match=r"c_masks\.fits"):
        Coefficients.load(tmp_path / "c.m")


def test_another_grid_gets_the_nearest_samples_of_a_wavelet_mask(tmp_path):
    coefficients = masked_coefficients()
    coefficients.save(tmp_path / "c.h5")
    with pytest.warns(S2dwWarning, match="convert first"):
        convert_coefficients(tmp_path / "c.h5", tmp_path / "d.h5", grid="healpix")
    converted = Coefficients.load(tmp_path / "d.h5")
    height = np.abs(np.cos(converted.grid(0).theta))
    assert converted.kept(0)[0, height > 0.6].all()
    assert not converted.kept(0)[0, height < 0.1].any()
    assert np.array_equal(converted.mask.values, STORED["mask"])


@pytest.mark.parametrize("path", ["format_v1_rejected.h5", "format_v2_masked.h5"])
def test_a_picture_of_a_file_has_the_gaps_of_a_picture_of_its_coefficients(path):
    stored = StoredCoefficients(Transform(Wavelets(4))._team, DATA / path, verify=False)
    coefficients = Coefficients.load(DATA / path)
    raster = Grid("equiangular", 3, 6)  # so coarse that the finest depths are read ring by ring
    for depth in coefficients.depths:
        expected = from_coefficients(coefficients, depth, raster)
        assert np.allclose(from_file(stored, depth, raster), expected, equal_nan=True)
    assert np.isnan(from_file(stored, 0, raster)[0, 1]).all()


def test_a_resumed_analysis_has_its_mask(tmp_path):
    alm = masked_alm(STORED["sky"], STORED["mask"])

    def stop(fraction):
        if fraction == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Transform(Wavelets(8), progress=stop).analysis_to_file(
            alm, tmp_path / "c.h5", low_memory=True
        )
    Transform(Wavelets(8)).analysis_to_file(alm, tmp_path / "c.h5", resume=True)
    assert np.array_equal(Coefficients.load(tmp_path / "c.h5").mask.values, STORED["mask"])


def test_converting_a_map_keeps_its_gaps_and_its_range(cli):
    z = healpy.pix2vec(16, np.arange(3072))[2]
    healpy.write_map("sea.fits", np.where(np.abs(z - 0.3) < 0.15, healpy.UNSEEN, 300 - 25 * z**2))
    cli("convert sea.fits gaps.nc --output-grid pole-to-pole")
    cli("convert sea.fits filled.nc --output-grid pole-to-pole --fill-gaps")
    with_gaps = read_signal("gaps.nc")
    filled = read_signal("filled.nc")
    height = np.cos(filled.grid.theta)
    assert not with_gaps.observed[np.abs(height - 0.3) < 0.1].any()
    assert with_gaps.observed[np.abs(height - 0.3) > 0.2].all()
    assert filled.observed is None
    assert np.abs(filled.values - (300 - 25 * height[:, None] ** 2)).max() < 0.3
