import healpy
import numpy as np
import pytest
from oracles import error, random_alm

from s2dw_mpi import S2dwError, S2dwWarning
from s2dw_mpi.observed import Field, gaussian_alm, masked_alm
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap

X, _, Z = healpy.pix2vec(16, np.arange(3072))
BELT = np.abs(Z) > 0.2
SKY = healpy.alm2map(random_alm(16), 16)
PIXEL = 4 * np.pi / 3072
SIGMAS = 2 + X
NOISES = {
    "noise_sigma": 2.0,
    "noise_level": 300.0,
    "noise_map": SIGMAS,
    "noise_spectrum": 1 / (1 + np.arange(32.0)),
    "second_map": SKY + np.random.default_rng(0).normal(size=3072),
}


def in_units(values, units):
    return SkyMap.from_array(values, metadata={"units": units})


def test_a_field_cannot_be_changed_from_within_or_without():
    sky = in_units(SKY, "uK")
    beam = np.ones(32)
    sigmas = SkyMap.from_array(SIGMAS)
    field = Field(sky, mask=BELT, beam=beam, noise_map=sigmas)
    for array in (sky.values, beam, sigmas.values):
        array[:] = 7
    sky.metadata["units"] = "K"
    field.signal.metadata["units"] = "K"
    field.alm().values[:] = 0
    field.filled().values[:] = 0
    for array in (field.sky.values, field.sky.observed, field.mask.values, field.observation.beam):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    assert np.array_equal(field.sky.values, SKY * BELT)
    assert field.metadata["units"] == "uK"
    assert np.array_equal(field.transfer(32), np.ones(32))
    assert np.array_equal(field.noise(32).sigmas, SIGMAS * BELT)


def test_gaps_add_up_and_other_keywords_replace():
    first = Field(np.where(X > -0.5, SKY, np.nan), fwhm=100, noise_level=5, frequency=90)
    second = Field(first, mask=BELT, noise_map=np.where(Z < 0.9, SIGMAS, np.nan))
    assert np.array_equal(second.kept, (X > -0.5) & BELT & (Z < 0.9))
    assert second.noise(8).kind == "uneven"
    assert second.frequency == 90
    assert error(second.transfer(32), healpy.gauss_beam(np.radians(100 / 60), 31)) < 1e-12
    assert first.noise(8).kind == "white"


def test_the_mask_of_alm_counts_as_gaps():
    field = Field(masked_alm(SKY, BELT, 16))
    assert np.array_equal(field.kept, BELT)
    assert Field(field, fwhm=10).band_limit == field.band_limit == 16


@pytest.mark.parametrize(
    ("name", "power"),
    [
        ("noise_sigma", 4 * PIXEL),
        ("noise_level", np.radians(5) ** 2),
        ("noise_map", np.mean(SIGMAS[BELT] ** 2) * PIXEL),
        ("noise_spectrum", NOISES["noise_spectrum"]),
    ],
)
def test_each_kind_of_noise_has_its_spectrum(name, power):
    noise = Field(SKY, mask=BELT, **{name: NOISES[name]}).noise(32)
    assert np.allclose(noise.spectrum, power, rtol=1e-12, atol=0)


@pytest.mark.parametrize("name", ["noise_sigma", "noise_level", "noise_map", "noise_spectrum"])
@pytest.mark.slow
def test_draws_of_noise_have_its_spectrum(name):
    field = Field(SKY, **{name: NOISES[name]})
    noise = field.noise(32)
    spectra = [healpy.anafast(noise.draw(field.sky, seed), lmax=31) for seed in range(20)]
    ratios = np.mean(spectra, axis=0) / noise.spectrum
    modes = 2 * np.arange(32) + 1
    assert abs(np.average(ratios, weights=modes) - 1) < 4 * np.sqrt(2 / (20 * modes.sum()))


@pytest.mark.parametrize("name", NOISES)
def test_other_units_scale_the_noise_too(name):
    field = Field(in_units(SKY, "mK"), mask=BELT, **{name: NOISES[name]})
    converted = field.in_units("uK")
    assert converted.metadata["units"] == "uK"
    assert error(converted.sky.values, 1e3 * field.sky.values) < 1e-15
    for same in (converted, converted.whole()):
        assert np.allclose(same.noise(32).spectrum, 1e6 * field.noise(32).spectrum, rtol=1e-12)


def test_a_noise_map_is_converted_once():
    field = Field(in_units(SKY, "uK"), noise_map=in_units(SIGMAS, "mK"))
    for same in (field, Field(field, mask=BELT), field.whole()):
        assert np.allclose(same.noise(8).sigmas[BELT], 1e3 * SIGMAS[BELT])
    alm = DistributedAlm.from_array(random_alm(16), metadata={"units": "K"})
    later = Field(alm, noise_map=in_units(SIGMAS, "mK")).in_units("uK").sampled(Grid.healpix(16))
    assert np.allclose(later.noise(8).sigmas, 1e3 * SIGMAS)
    with pytest.raises(S2dwError, match="cannot be converted"):
        Field(in_units(SKY, "MJy/sr"), noise_map=in_units(SIGMAS, "K"))


@pytest.mark.parametrize("name", ["healpix", "equiangular", "gauss-legendre"])
@pytest.mark.parametrize("masked", [False, True])
def test_white_noise_is_estimated_on_any_grid(name, masked):
    grid = Grid.for_band_limit(name, 32)
    theta, _ = np.broadcast_arrays(*grid.angles(slice(None)))
    sky = SkyMap.from_array(100 + 3 * np.random.default_rng(1).normal(size=grid.shape), grid)
    field = Field(sky, mask=np.abs(np.cos(theta)) > 0.2 if masked else None)
    assert field.noise(16) is None
    assert field.noise(16, estimate=True).sigma == pytest.approx(3, rel=0.1)


def test_alm_stay_alm_until_they_are_sampled():
    alm = DistributedAlm.from_array(random_alm(16))
    field = Field(alm, noise_sigma=1)
    assert field.grid is None
    assert np.array_equal(field.alm().values, alm.values)
    with pytest.raises(S2dwError, match="no pixels for `noise_sigma`"):
        field.noise(16)
    sampled = field.sampled(Grid.healpix(16))
    assert error(sampled.sky.values, SKY) < 1e-12
    assert sampled.noise(16).sigma == 1


@pytest.mark.parametrize("mask", [None, BELT])
def test_noise_in_alm_is_estimated_from_their_own_degrees(mask):
    field = Field(gaussian_alm(np.ones(24), 1), mask=mask)
    assert field.noise(32, estimate=True).spectrum[0] == pytest.approx(1, rel=0.25)


def test_the_dipole_is_healpys():
    sky = SKY + 50 + 20 * X
    expected = healpy.remove_dipole(np.where(BELT, sky, healpy.UNSEEN))
    field = Field(sky, mask=BELT)
    for values in (None, np.where(BELT, sky, np.nan)):
        assert error(field.without_dipole(values), np.where(BELT, expected, 0)) < 1e-11


def test_what_is_unused_is_named():
    field = Field(SKY, fwhm=10, noise_sigma=1)
    with pytest.warns(S2dwWarning, match="`fwhm` is unused: so it is"):
        field.warn_of_unused("beam", "so it is")
    field.warn_of_unused("frequency", "which it does not state")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"mask": np.zeros(3072)}, "every pixel is masked"),
        ({"fwhm": 1, "beam": [1, 1]}, "`fwhm` or as `beam`"),
        ({"noise_sigma": -1}, "`noise_sigma` must be at least 0"),
        ({"noise_sigma": 1e300}, "too large"),
        ({"noise_map": np.ones(48)}, "must be a real map on"),
        ({"mask": SkyMap.from_array(BELT, metadata={"frame": "ECLIPTIC"})}, "one frame"),
    ],
)
def test_a_field_is_checked_when_it_is_made(keywords, message):
    with pytest.raises(S2dwError, match=message):
        Field(SkyMap.from_array(SKY, metadata={"frame": "EQUATORIAL"}), **keywords)
