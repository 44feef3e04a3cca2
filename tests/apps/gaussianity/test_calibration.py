"""Gaussian skies, which healpy makes, are called non-Gaussian as often as their p-values say."""

from dataclasses import dataclass
from functools import cache

import healpy
import numpy as np
import pytest

from s2dw_mpi import Wavelets
from s2dw_mpi.apps import significance
from s2dw_mpi.observed import Field

pytestmark = pytest.mark.slow
SKIES = 60
SIMULATIONS = 19  # so that 5% of Gaussian skies should have the least p-value, 0.05


@dataclass(frozen=True)
class Survey:
    nside: int
    mask: str
    fwhm: float  # in degrees
    noise: float  # in each pixel, or in the deepest if it is uneven
    is_uneven: bool = False
    knows_spectrum: bool = False


SURVEYS = {
    "whole sky": Survey(8, "none", fwhm=0, noise=1),
    "uneven noise": Survey(16, "holes", fwhm=4, noise=5, is_uneven=True),
    "known spectrum": Survey(12, "cap", fwhm=10, noise=10, knows_spectrum=True),
    "narrow beam": Survey(16, "cut", fwhm=3, noise=3),
    "wide beam and a cut": Survey(32, "cut", fwhm=10, noise=1),
    "wide beam and holes": Survey(16, "holes", fwhm=25, noise=0.1),
}


def kept_sky(name, nside):
    directions = np.array(healpy.pix2vec(nside, np.arange(12 * nside**2)))
    if name == "none":
        return None
    if name == "cap":
        return np.array([0.6, 0, 0.8]) @ directions > 0.1
    if name == "cut":
        return np.abs(directions[2]) > 0.3
    sources = np.random.default_rng(0).normal(size=(30, 3))
    sources /= np.linalg.norm(sources, axis=1, keepdims=True)
    is_clear_of_sources = (sources @ directions).max(axis=0) < np.cos(np.radians(6))
    return is_clear_of_sources & (np.abs(directions[2]) > 0.1)


def gaussian_map(spectrum, survey, generator):
    lmax = len(spectrum) - 1
    l, m = healpy.Alm.getlm(lmax)
    real, imaginary = generator.normal(size=(2, len(l)))
    alm = np.sqrt(spectrum[l]) * np.where(m == 0, real, (real + 1j * imaginary) / np.sqrt(2))
    smoothed = healpy.almxfl(alm, healpy.gauss_beam(np.radians(survey.fwhm), lmax))
    return healpy.alm2map(smoothed, survey.nside)


@cache
def p_values(name):
    survey = SURVEYS[name]
    generator = np.random.default_rng(list(name.encode()))
    l = np.arange(3 * survey.nside)
    spectrum = np.where(l > 1, 6000 * (1 + l / 60) / np.maximum(l * (l + 1), 1), 0)
    sigmas = np.full(12 * survey.nside**2, float(survey.noise))
    stated = {"mask": kept_sky(survey.mask, survey.nside)}
    if survey.is_uneven:
        sigmas *= np.linspace(1, 12, len(sigmas))
        stated["noise_map"] = sigmas
    if survey.knows_spectrum:
        stated |= {"fwhm": 60 * survey.fwhm, "noise_sigma": survey.noise}

    wavelets = Wavelets(2 * survey.nside, 2, 2, 1)
    known = spectrum if survey.knows_spectrum else None
    results = []
    for seed in range(SKIES):
        sky = gaussian_map(spectrum, survey, generator) + generator.normal(0, sigmas)
        field = Field(sky, **stated)
        result = significance(field, wavelets, spectrum=known, simulations=SIMULATIONS, seed=seed)
        results.append(result.p_value)
    return np.array(results)


@pytest.mark.parametrize("name", SURVEYS)
def test_each_survey_has_few_false_alarms(name):
    """At most 9 of 60 skies are rejected at 5%.

    By the binomial distribution, a true rate of 5% fails this with probability 0.0007, one of 20%
    with probability 0.79, and one of 30% with probability 0.994.
    """
    assert np.count_nonzero(p_values(name) <= 0.05) <= 9


def test_all_surveys_together_have_uniform_p_values():
    """From 6 to 31 of 360 skies are rejected at 5%, and from 150 to 210 at 50%.

    Uniform p-values fail this with probability 0.003. A false-alarm rate of 10% fails it with
    probability 0.78, one of 15% with probability 0.9998, and one of 1% with probability 0.85.
    """
    pooled = np.concatenate([p_values(name) for name in SURVEYS])
    assert 6 <= np.count_nonzero(pooled <= 0.05) <= 31
    assert 150 <= np.count_nonzero(pooled <= 0.5) <= 210
