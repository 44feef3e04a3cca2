"""No harm: a further channel never makes an ILC worse, beyond the bias of its tolerance.

The skies are made with healpy. The error is measured on the kept sky, at the degrees that the first
channels hold, and without the monopole and dipole.
"""

import warnings
from functools import cache

import healpy
import microwave_sky
import numpy as np
import pytest

from s2dw_mpi import S2dwWarning
from s2dw_mpi.apps import ilc
from s2dw_mpi.observed import Field, cmb_spectrum

TOLERANCE = 0.01
FURTHER_GHZ = 100
# Chance correlations may add the tolerance times the CMB's variance to the error's, in all. A
# further channel is allowed this share of that, which is its share of the free weights.
SHARE_OF_BIAS = 1 / 4


class Trial:
    """Four channels, and the makings of a fifth."""

    def __init__(self, nside, seed):
        blur = 320 / nside
        frequencies = [44, 70, 143, 353, FURTHER_GHZ]
        self.sky = microwave_sky.Sky(nside, frequencies, cmb_spectrum(2 * nside), blur, seed)
        self.nside = nside
        self.output_fwhm = 24 * blur
        self.truth = self.sky.seen(self.sky.cmb, self.output_fwhm)
        self.values = self.sky.maps[-1]
        self.noise = self.sky.noises[-1]
        self.fwhm = self.sky.fwhm[-1]
        self.alm = healpy.map2alm(self.values - self.noise, 2 * nside - 1)

    def further(self, values, **changes):
        description = {"fwhm": self.fwhm, "frequency": FURTHER_GHZ, "units": "uK_CMB"}
        return Field(values, **description | changes)

    def at_nside(self, nside):
        return self.further(healpy.alm2map(self.alm, nside) + healpy.ud_grade(self.noise, nside))

    def through_beam(self, fwhm):
        alm = healpy.almxfl(self.alm, self.sky.beam(fwhm) / self.sky.beam(self.fwhm))
        return self.further(healpy.alm2map(alm, self.nside) + self.noise, fwhm=fwhm)

    def variance_of_error(self, cut, further):
        sky = self.sky
        kept = np.abs(sky.latitude) >= cut
        fields = [
            Field(sky.maps[i], mask=kept, fwhm=sky.fwhm[i], units="uK_CMB")
            for i in range(len(sky.maps) - 1)
        ]
        with warnings.catch_warnings(action="ignore", category=S2dwWarning):
            result = ilc(fields + further, output_fwhm=self.output_fwhm, tolerance=TOLERANCE)
        values = healpy.alm2map(result.alm.resized(2 * self.nside).values, self.nside)
        error = healpy.remove_dipole(np.where(kept, values - self.truth, healpy.UNSEEN))
        return error[kept].var()


def noisy(trial):
    return trial.further(trial.values + np.random.default_rng(0).normal(0, 1e3, trial.values.size))


def with_dipole(trial):
    x = healpy.pix2vec(trial.nside, np.arange(trial.values.size))[0]
    return trial.further(trial.values + 3e3 * x)


def in_other_units(trial):
    brightness = trial.values / microwave_sky.per_brightness(FURTHER_GHZ)
    return trial.further(brightness / 1e3, units="mK_RJ")


# These hold all that the plain channel does, so they must do as much good.
AS_GOOD = {
    "other units": in_other_units,
    "zero level": lambda trial: trial.further(trial.values + 1e5),
    "dipole": with_dipole,
}
OTHERS = {
    "noisy": noisy,
    "wide beam": lambda trial: trial.through_beam(4 * trial.fwhm),
    "twice the nside": lambda trial: trial.at_nside(2 * trial.nside),
    "half the nside": lambda trial: trial.at_nside(trial.nside // 2),
    "a quarter of the nside": lambda trial: trial.at_nside(trial.nside // 4),
}

trial_of = cache(Trial)
every_sky = pytest.mark.parametrize(
    ("nside", "seed"),
    [(32, 0), *(pytest.param(64, seed, marks=pytest.mark.slow) for seed in (1, 2))],
)
every_cut = pytest.mark.parametrize("cut", [0, 10])


@cache
def variance_without(trial, cut):
    return trial.variance_of_error(cut, [])


@cache
def variance_with_plain_channel(trial, cut):
    return trial.variance_of_error(cut, [trial.further(trial.values)])


@every_sky
@every_cut
@pytest.mark.parametrize("kind", OTHERS)
@pytest.mark.slow
def test_a_further_channel_does_no_harm(nside, seed, cut, kind):
    trial = trial_of(nside, seed)
    allowed = variance_without(trial, cut) + SHARE_OF_BIAS * TOLERANCE * trial.truth.var()
    assert trial.variance_of_error(cut, [OTHERS[kind](trial)]) < allowed


@every_sky
@every_cut
@pytest.mark.parametrize("kind", AS_GOOD)
def test_a_good_channel_helps_in_any_units_and_at_any_zero_level(nside, seed, cut, kind):
    trial = trial_of(nside, seed)
    variance = trial.variance_of_error(cut, [AS_GOOD[kind](trial)])
    assert variance == pytest.approx(variance_with_plain_channel(trial, cut), rel=1e-3)
    assert variance < variance_without(trial, cut)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "edge"), [(5, -45), (7, -30), (102, -60)])
def test_each_channel_of_a_deep_patch_does_no_harm_beside_a_dusty_survey(seed, edge):
    """The patch must shed the survey's noise, and not let in the Galaxy's largest scales."""
    sky = microwave_sky.Sky(32, [70, 100, 143, 217, 100, 143], cmb_spectrum(64), 20, seed)
    cap = sky.latitude < edge
    fields = []
    for number, (values, noise, fwhm) in enumerate(
        zip(sky.maps, sky.noises, sky.fwhm, strict=True)
    ):
        if number < 4:
            fields.append(Field(values + 25 * noise / noise.std(), fwhm=fwhm, units="uK"))
        else:
            fields.append(Field(values, fwhm=fwhm, units="uK", mask=cap))
    truth = sky.seen(sky.cmb, 200)
    errors = []
    for count in (4, 5, 6):
        result = ilc(fields[:count], output_fwhm=200, coverage="union", tolerance=TOLERANCE)
        errors.append((result.map().values - truth)[sky.latitude < edge - 10].std())
    alone, with_one, with_two = errors
    assert with_one < 0.6 * alone
    assert with_two < 0.6 * alone
    assert with_two**2 < with_one**2 + SHARE_OF_BIAS * TOLERANCE * truth.var()
