"""Gaussian skies, which healpy makes, are called non-Gaussian as often as their p-values say."""

from functools import cache

import numpy as np
import pytest
from made_up_surveys import Survey

from s2dw_mpi import Wavelets

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.* left out, since")]
SKIES = 40
SIMULATIONS = 19  # so that 5% of Gaussian skies should have the least p-value, 0.05

SURVEYS = {
    "smooth and noiseless": Survey(8, fwhm=50, pixels="averaged"),
    "uneven noise": Survey(16, "holes", noise=5, pixels="averaged", is_uneven=True),
    "known and aliased": Survey(12, "cap", noise=10, pixels="sampled", knows_spectrum=True),
    "wide beam and a cap": Survey(16, "cap", fwhm=30, noise=0.001),
    "wide beam and holes": Survey(16, "holes", fwhm=25, noise=0.1),
    "polarised": Survey(8, "cut", noise=20, is_polarised=True),
}


@cache
def p_values(name):
    survey = SURVEYS[name]
    generator = np.random.default_rng(list(name.encode()))
    wavelets = Wavelets(2 * survey.nside, 2, 2, 2)
    results = []
    for seed in range(SKIES):
        sky = survey.with_noise(survey.sky(generator), generator)
        result = survey.tested(sky, wavelets=wavelets, simulations=SIMULATIONS, seed=seed)
        results.append(result.p_value)
    return np.array(results)


@pytest.mark.parametrize("name", SURVEYS)
def test_each_survey_has_few_false_alarms(name):
    """At most 7 of 40 skies are rejected at 5%.

    By the binomial distribution, a true rate of 5% fails this with probability 0.0007, and one of
    30% with probability 0.94.
    """
    assert np.count_nonzero(p_values(name) <= 0.05) <= 7


def test_all_surveys_together_have_uniform_p_values():
    """From 3 to 23 of 240 skies are rejected at 5%, and from 96 to 144 at 50%.

    Uniform p-values fail this with probability 0.003, and a false-alarm rate of 15% with
    probability 0.99.
    """
    pooled = np.concatenate([p_values(name) for name in SURVEYS])
    assert 3 <= np.count_nonzero(pooled <= 0.05) <= 23
    assert 96 <= np.count_nonzero(pooled <= 0.5) <= 144
