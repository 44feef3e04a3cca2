"""A spectrum or a beam that is not the map's is warned of, and the true ones are not."""

from dataclasses import replace

import numpy as np
import pytest
from made_up_surveys import Survey

from s2dw_mpi import S2dwWarning, Wavelets
from s2dw_mpi.apps import significance
from s2dw_mpi.observed import Field

pytestmark = pytest.mark.filterwarnings("ignore:.* left out, since")
SMOOTHED = Survey(16, "cut", fwhm=10, noise=3, knows_spectrum=True)
SURVEYS = [
    SMOOTHED,
    Survey(8, fwhm=50, pixels="averaged", knows_spectrum=True),
    Survey(16, "cap", fwhm=30, noise=0.001, knows_spectrum=True),
    Survey(12, "holes", fwhm=12, noise=1, pixels="sampled", knows_spectrum=True),
    Survey(8, "cut", fwhm=20, noise=2, is_polarised=True, knows_spectrum=True),
]


def settings(survey):
    return {"wavelets": Wavelets(2 * survey.nside, 1, 2, 1), "simulations": 2}


def observed(survey, seed):
    generator = np.random.default_rng(seed)
    return survey.with_noise(survey.sky(generator), generator)


@pytest.mark.parametrize("survey", SURVEYS)
def test_the_true_beam_passes_and_one_in_degrees_does_not(survey):
    for seed in range(2):
        sky = observed(survey, seed)
        assert survey.tested(sky, **settings(survey)).report["power_mismatch"] is None
    mistaken = replace(survey, fwhm=survey.fwhm / 60)
    with pytest.warns(S2dwWarning, match="in arcminutes"):
        report = mistaken.tested(sky, **settings(survey)).report
    assert report["power_mismatch"]["ratio"] < 0.5


def test_the_ratio_is_that_of_the_powers():
    field = Field(observed(replace(SMOOTHED, noise=0), 5), mask=SMOOTHED.kept(), fwhm=600)
    with pytest.warns(S2dwWarning, match="square of the map's units"):
        result = significance(field, spectrum=1e6 * SMOOTHED.spectrum(), **settings(SMOOTHED))
    assert result.report["power_mismatch"]["ratio"] == pytest.approx(1e-6, rel=0.5)
