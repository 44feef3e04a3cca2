"""What the search makes of unusual skies, and the sizes of the errors that it allows for."""

import math
from dataclasses import replace

import numpy as np
import pytest
from launching import DATA

from s2dw_mpi.apps.strings import Network, Sky, StringModel, canny, detect, gradient, train
from s2dw_mpi.apps.strings.band_powers import (
    BandModel,
    _variance_inflation,
    bands_for,
    estimate_tension,
)
from s2dw_mpi.apps.strings.model import expectations_of
from s2dw_mpi.apps.strings.verdict import _map_power
from s2dw_mpi.errors import S2dwError, S2dwWarning
from s2dw_mpi.observed import Field, GaussianSkies, Observation, gaussian_alm
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.transform import map_of

SPARSE = Network(density=0.01)
QUICK = {"nulls": 1, "skies": 10, "tensions": [1e-4, 1e-3]}
ARCMINUTE = math.radians(1 / 60)
POWER_OF_50_UK = 50**2 * 4 * np.pi / 768  # in each pixel of nside 8


@pytest.mark.parametrize(
    "noise",
    [
        {"noise_sigma": 0.05},
        {"noise_level": math.sqrt(POWER_OF_50_UK) / ARCMINUTE / 1e3},
        {"noise_spectrum": [POWER_OF_50_UK / 1e6] * 16},
        {"noise_map": np.full(768, 0.05)},
        {"noise_map": SkyMap.from_array(np.full(768, 5e-5), metadata={"units": "K"})},
    ],
)
def test_a_skys_noise_is_converted_to_microkelvins(noise):
    sky = Sky(16, observation=Observation(units="mK", **noise))
    assert sky.noise_power == pytest.approx(POWER_OF_50_UK)
    assert sky.seen.units == "uK"


def test_noise_that_is_no_temperature_is_refused():
    with pytest.raises(S2dwError, match="`noise_sigma` is in 'Jy'"):
        Sky(16, observation=Observation(noise_sigma=1, units="Jy"))


def test_a_model_keeps_its_converted_noise_and_its_number_of_networks(tmp_path):
    strings = Sky(16, network=SPARSE).strings([0])
    np.save(tmp_path / "strings.npy", strings.gather())
    sky = Sky(16, observation=Observation(noise_map=np.full(768, 0.05), units="mK"))
    train(sky, path=tmp_path / "m.h5", string_maps=[tmp_path / "strings.npy"], units="uK", **QUICK)
    model = StringModel.load(tmp_path / "m.h5")
    assert model.sky.noise_power == pytest.approx(POWER_OF_50_UK)
    assert expectations_of(model).networks == 1
    assert expectations_of(StringModel.load(DATA / "string_model_v2.h5")).networks == 8


def test_the_error_from_the_strings_spectrum_falls_as_the_root_of_their_number():
    expected = expectations_of(StringModel.load(DATA / "string_model_v2.h5"))
    size = expected.sky.band_limit
    expected = replace(expected, sky=Sky(size))  # Without a beam, whose width is uncertain too.
    skies = GaussianSkies(Field(gaussian_alm(np.ones(size))), size)

    def width(networks):
        """Of the interval, if strings are all that there is, and no other error counts."""
        model = BandModel(replace(expected, networks=networks), skies, bands_for(size, 8))
        observed = model.powers(1e8, np.zeros(5))
        scatter = np.random.default_rng(0).normal(1, 1e-4, (99, len(observed)))
        estimate = estimate_tension(model, observed, model.mean_null_powers * scatter, 0)
        return np.ptp(np.log(estimate.intervals[0.68]))

    assert width(1) / width(4) == pytest.approx(2, rel=0.05)


def test_an_unknown_keyword_beside_a_field_is_refused():
    with pytest.raises(TypeError, match="unexpected keyword argument 'null'"):
        detect(Field(np.ones(48)), StringModel.load(DATA / "string_model_v2.h5"), null=19)


def test_the_noise_of_a_masked_equiangular_map_has_its_stated_power():
    grid = Grid.for_band_limit("equiangular", 16)
    sky = map_of(gaussian_alm(np.ones(16)), grid)
    # These are half of the pixels, and 71% of the area.
    tropics = np.broadcast_to(np.abs(grid.theta - np.pi / 2)[:, None] < np.pi / 4, grid.shape)
    field = Field(sky, mask=sky.with_values(tropics.astype(float)), noise_level=100)
    skies = GaussianSkies(field, 16)
    assert _map_power(skies) - skies.power == pytest.approx((100 * ARCMINUTE) ** 2)


@pytest.mark.parametrize("spectrum", [np.zeros(16), np.arange(16) < 4])
def test_a_depth_without_cmb_or_noise_is_refused(spectrum):
    with pytest.raises(S2dwError, match="neither CMB nor noise"):
        train(Sky(16, spectrum, noise_level=0), **QUICK)


def test_the_amplitude_of_no_cmb_cannot_be_fitted():
    with pytest.raises(S2dwError, match="`spectrum` is zero"):
        train(Sky(16, np.zeros(16)), free_amplitude=True, **QUICK)


def test_cannys_thresholds_are_checked():
    slope = gradient(gaussian_alm(np.ones(8)), Grid("equiangular", 16, 32))
    for name in ("low", "high"):
        for value in (np.nan, -1):
            with pytest.raises(S2dwError, match=f"`{name}` must be"):
                canny(slope, **{name: value})
    with pytest.warns(S2dwWarning, match="`high` is unused"):
        edges = canny(slope, low=1, high=0.5)
    assert edges.segments == canny(slope, low=1, high=1).segments > 0


def test_the_inflation_is_that_of_simulated_fits():
    """The mean of five bands of unit variance is fitted, with a covariance from 19 skies."""
    skies = np.random.default_rng(0).normal(size=(5000, 19, 5))
    skies -= skies.mean(axis=1, keepdims=True)
    weights = np.linalg.inv(skies.transpose(0, 2, 1) @ skies / 18).sum(axis=2)
    reported = 1 / weights.sum(axis=1)
    true = (weights**2).sum(axis=1) * reported**2
    assert _variance_inflation(19, 4) == pytest.approx(true.mean() / reported.mean(), rel=0.02)
