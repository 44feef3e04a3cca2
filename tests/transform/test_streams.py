import pickle

import h5py
import healpy
import pytest
from oracles import error, random_alm

from s2dw_mpi import Coefficients, S2dwError, Transform, Wavelets
from s2dw_mpi.apps import (
    denoise,
)
from s2dw_mpi.io import open_signal, verify_coefficients, write_signal
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import (
    CoefficientStream,
    DepthMaps,
    MapTransform,
    project,
)
from s2dw_mpi.wavelets import mexican_hat

ALM = random_alm(16)
MAP = healpy.alm2map(ALM, 8)


def test_a_stream_is_edited_saved_and_synthesised_like_whole_coefficients(tmp_path):
    transform = Transform(Wavelets(16), "mw")
    whole, stream = transform.analysis(ALM), transform.stream(ALM)
    for depth in whole.depths:
        whole[depth] *= depth
    stream.edited(lambda depth, array: depth * array).save(tmp_path / "c.h5")
    opened = CoefficientStream.open(tmp_path / "c.h5")
    assert all(error(a, b) < 1e-13 for a, b in zip(opened.load(), whole, strict=True))
    assert error(transform.synthesis(opened), transform.synthesis(whole)) < 1e-13
    assert error(transform.synthesis(stream), ALM) < 1e-13
    assert [depth for depth, _ in opened.items([3, 1])] == [3, 1]
    assert Transform.matching(opened).grid(1) == whole.grid(1)


def test_depths_are_exported_from_a_file(tmp_path):
    transform = Transform(Wavelets(16))
    transform.analysis_to_file(ALM, tmp_path / "c.h5")
    maps = DepthMaps(CoefficientStream.open(tmp_path / "c.h5"), 1, "gauss-legendre")
    direct = Transform(Wavelets(16), "gauss-legendre").analysis(ALM)
    assert error(maps.steered(0.3).values, direct.steer(1, 0.3)) < 1e-12
    assert error(maps.dominant_orientation()[1].values, direct.dominant_orientation(1)[1]) < 1e-12


def test_an_edited_file_is_stamped_again(tmp_path):
    path = tmp_path / "c.h5"
    Transform(Wavelets(16)).analysis_to_file(ALM, path)
    with h5py.File(path, "r+") as file:
        file["depth/2/coefficients"][0] = 0
    with pytest.raises(S2dwError, match="depth 2 fails"):
        verify_coefficients(path)
    verify_coefficients(path, restamp=True)
    assert not Coefficients.load(path)[2][0].any()


@pytest.mark.parametrize("grid", ["healpix", "gauss-legendre"])
def test_a_serial_plan_and_its_results_pickle(grid):
    transform = Transform(
        Wavelets(16, 2), grid, threads=2, full_resolution=True, progress=lambda f: None
    )
    coefficients, sky = transform.analysis(MAP), SkyMap.from_array(MAP)
    plan, copy, same = pickle.loads(pickle.dumps((transform, coefficients, sky)))
    assert (repr(plan), plan.threads) == (repr(transform), 2)
    assert error(plan.analysis(same)[3], coefficients[3]) == 0
    assert error(plan.synthesis(copy), ALM) < 1e-11


def test_objects_say_what_they_are(tmp_path):
    transform, sky = Transform(Wavelets(16)), SkyMap.from_array(MAP, metadata={"units": "K"})
    write_signal(sky, tmp_path / "a.fits")
    for value, words in [
        (transform, "band_limit=16"),
        (transform.stream(sky), "equiangular grid, real, in K"),
        (sky, "Grid.healpix(8), real, in K"),
        (project(sky), "B = 16"),
        (open_signal(tmp_path / "a.fits"), "a.fits: Grid.healpix(8)"),
        (denoise(transform, sky, noise_sigma=1), "noise_sigma=1"),
        (mexican_hat(), "mexican-hat"),
    ]:
        assert words in repr(value)
        assert len(repr(value)) < 300
        assert " at 0x" not in repr(value)


def test_a_used_map_plan_pickles():
    plan = MapTransform(Grid.healpix(4), 6)
    sky = plan.map_of(DistributedAlm.from_array(random_alm(6)))
    copy = pickle.loads(pickle.dumps(plan))
    assert error(copy.project(sky).alm.values, random_alm(6)) < 1e-10
