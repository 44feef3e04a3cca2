import healpy
import numpy as np
import pytest
from oracles import error, galactic_mask

from s2dw_mpi import S2dwError
from s2dw_mpi.apps import Observation, cmb_spectrum, gaussian_alm, pixel_window
from s2dw_mpi.apps.common.ranking import global_p_value
from s2dw_mpi.io import read_signal
from s2dw_mpi.observed import Field, GaussianSkies
from s2dw_mpi.sphere import Grid, SkyMap


def test_the_pixel_window_is_that_of_averaging():
    alm = gaussian_alm(np.ones(32)).values
    averaged = healpy.map2alm(healpy.ud_grade(healpy.alm2map(alm, 256), 16), 31)
    assert error(healpy.alm2cl(averaged, alm) / healpy.alm2cl(alm), pixel_window(16, 32)) < 0.02


def test_simulate_observes_as_the_flags_say(cli):
    sigmas, mask = np.linspace(1, 9, 12288), galactic_mask(32)
    np.save("sigmas.npy", sigmas)
    np.save("mask.npy", mask)
    cli("simulate plain.npy -B 64")
    cli("simulate seen.fits -B 64 --fwhm 200 --pixel-window --noise-map sigmas.npy --mask mask.npy")
    cli("simulate milli.fits -B 64 --units mK")
    seen, alm = read_signal("seen.fits"), np.load("plain.npy")
    assert (seen.observed == mask).all()
    transfer = healpy.gauss_beam(np.radians(200 / 60), 63) * pixel_window(32, 64)
    noise = ((seen.values - healpy.alm2map(healpy.almxfl(alm, transfer), 32)) / sigmas)[mask > 0]
    assert noise.std() == pytest.approx(1, abs=0.03)
    assert error(read_signal("milli.fits").values, 1e-3 * healpy.alm2map(alm, 32)) < 1e-12
    cli("simulate x.fits -B 64 --noise-sigma 1 --noise-level 1", fails="not both")
    cli("simulate x.npy -B 64 --mask mask.npy", fails="no pixels")
    cli("simulate x.fits -B 32 --noise-map sigmas.npy", fails="the noise map is")


def test_a_noise_map_is_converted_and_checked():
    sky = SkyMap.from_array(np.zeros(48), metadata={"units": "uK", "frame": "G"})
    sigmas = SkyMap.from_array(np.full(48, 2.0), metadata={"units": "mK"})
    assert Observation(noise_map=sigmas).sigmas(sky) == pytest.approx(2000)
    sigmas.metadata["units"] = "(K_CMB)^2"  # a variance
    with pytest.raises(S2dwError, match="cannot be converted"):
        Observation(noise_map=sigmas).masked(sky)
    with pytest.raises(S2dwError, match="zero or negative in 1 kept"):
        Observation(noise_map=np.arange(48.0)).masked(sky)
    with pytest.raises(S2dwError, match="one frame"):
        Observation(mask=SkyMap.from_array(np.ones(48), metadata={"frame": "C"})).masked(sky)


def test_the_masks_coupling_is_undone():
    truth, mask, found = cmb_spectrum(64), galactic_mask(32, 25, 200), []
    for seed in range(6):
        sky = Observation(mask=mask).observe(gaussian_alm(truth, seed), Grid.healpix(32))
        found.append(GaussianSkies(Field(sky), 64).power)
    ratio = np.mean(found, axis=0)[8:64] / truth[8:]
    assert ratio.reshape(4, -1).mean(axis=1) == pytest.approx(1, abs=0.1)
    assert np.mean(found, axis=0)[70:].mean() < 0.03 * truth[-1]


def test_the_global_p_value_is_exactly_uniform_and_sees_one_outlier_among_many():
    skies = np.random.default_rng(0).gamma(np.linspace(1, 30, 150), size=(100, 150))
    found = [global_p_value(row, np.delete(skies, i, axis=0), 0) for i, row in enumerate(skies)]
    assert np.sort(found) == pytest.approx(np.arange(1, 101) / 100)
    skies[0, -1] = 30 + 10 * np.sqrt(30)
    assert global_p_value(skies[0], skies[1:], 0) == 0.01
