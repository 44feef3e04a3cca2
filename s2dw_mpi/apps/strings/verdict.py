"""Tests a map's shape and power against Gaussian skies of its own spectrum, gaps and noise."""

import math
from typing import Any

import numpy as np

from s2dw_mpi.apps.common.ranking import global_p_value
from s2dw_mpi.observed import Ensemble, GaussianSkies

from .band_powers import BandModel, Estimate, bands_for, estimate_tension
from .denoising import SQUARED_TENSION
from .expectations import Expectations
from .foregrounds import GalaxyTest, galaxy_p_value
from .model import StringModel, expectations_of
from .steps import StepTest

LEAST_STEP_SCATTER = 0.15  # of a score of steps, which is zero on most Gaussian skies
HINT = 0.05  # the p-value up to which the shape suggests strings
MISFIT = 0.002  # the p-value below which the model does not describe the map


def verdict(
    skies: GaussianSkies,
    expected: Expectations,
    model: StringModel,
    ensemble: Ensemble,
    null_count: int,
    threads: int,
) -> dict[str, Any]:
    """The report's p-values, tension and nuisances, for the field that the `skies` imitate.

    The field is compared with `null_count` null skies, which are Gaussian and have no strings.
    """
    field = skies.field
    band_limit = expected.sky.band_limit
    map_power = _map_power(skies)[:band_limit]
    bands = bands_for(band_limit, null_count)
    step_test = StepTest(
        field, map_power, expected.sky.beam, model.wavelets.azimuthal_band_limit, threads
    )
    galaxy_test = GalaxyTest(skies, map_power, threads)

    def measure(values: np.ndarray) -> dict[str, list[float]]:
        alm = skies.alm(values)
        return {
            "powers": bands.means(alm.spectrum()).tolist(),
            "steps": step_test.scores(alm),
            "galaxy": galaxy_test.scores(alm),
        }

    of_null_skies = ensemble.run(
        lambda index: measure(skies.draw(ensemble.seed(index))), null_count
    )
    observed = {name: np.array(values) for name, values in measure(field.sky.values).items()}
    simulated = {name: np.array([sky[name] for sky in of_null_skies]) for name in observed}

    estimate = estimate_tension(
        BandModel(expected, skies, bands),
        observed["powers"],
        simulated["powers"],
        _network_scatter(model),
    )
    return _report(
        estimate,
        p_value_shape=global_p_value(observed["steps"], simulated["steps"], LEAST_STEP_SCATTER),
        p_value_galaxy=galaxy_p_value(observed["galaxy"], simulated["galaxy"]),
        smallest_p_value=1 / (null_count + 1),
        highest_simulated=model.tensions[-1],
    )


def _map_power(skies: GaussianSkies) -> np.ndarray:
    """The C_l that the map would have on the whole sky, with its noise."""
    # The noise's pseudo-C_l is lower than its C_l by the share of the sphere's area that is kept.
    kept_share = skies.field.areas.sum() / (4 * np.pi)
    return np.asarray(skies.power + skies.noise_power / kept_share)


def _network_scatter(model: StringModel) -> float:
    """How much the strings' power differs between networks, as a share of it.

    That is the scatter of the fits at the highest simulated tension, less the part that a Gaussian
    sky of the same spectrum would have.
    """
    squared_tension = model.tensions[-1] ** 2
    relative_errors = model.curves[:, -1, SQUARED_TENSION] / squared_tension - 1
    expected = expectations_of(model)
    gaussian_error = expected.fit(expected.total_power(squared_tension)).error / squared_tension
    return math.sqrt(max(np.mean(relative_errors**2) - gaussian_error**2, 0))


def _report(
    estimate: Estimate,
    *,
    p_value_shape: float,
    p_value_galaxy: float,
    smallest_p_value: float,
    highest_simulated: float,
) -> dict[str, Any]:
    # A few clear strings make some great circles bright too. So a bright circle is put down to the
    # Galaxy only if the shape gives no hint of strings.
    shows_galaxy = p_value_galaxy < MISFIT and p_value_shape > HINT
    model_fits = estimate.fit_p_value >= MISFIT and not shows_galaxy
    report: dict[str, Any] = {
        "p_value_shape": p_value_shape,
        "model_fits": model_fits,
        "p_value_fit": estimate.fit_p_value,
        "p_value_galaxy": p_value_galaxy,
    }
    if model_fits:
        report["tension"] = estimate.tension
        report["p_value"] = max(estimate.p_value, smallest_p_value)
    else:
        report["tension"] = math.nan
        report["p_value"] = p_value_shape
    for level, ends in estimate.intervals.items():
        name = f"tension_interval_{100 * level:.0f}"
        report[name] = list(ends) if model_fits else [math.nan, math.nan]
    report["tension_extrapolated"] = bool(estimate.tension > highest_simulated)
    report["smallest_p_value"] = smallest_p_value
    # Of these, "noise_power" is no C_l: like "cmb_amplitude", it is a ratio to the model's.
    return report | estimate.nuisances
