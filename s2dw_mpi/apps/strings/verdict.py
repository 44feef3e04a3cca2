"""Tests a map's shape and power against Gaussian skies of its own spectrum, gaps and noise."""

import math
from collections.abc import Iterator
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
EVIDENCE = 0.01  # the p-value up to which the shape shows strings, whatever the spectrum
EXCESS = 0.05  # the p-value up to which a fit shows power like that of strings
STRAINED_PRIORS = 2.5  # a pull that the CMB's amplitude and tilt reach on 4% of skies at most
# A CMB that would have to be more than this many times the model's is not presumed. At B = 32, too
# few degrees tell it from strings, which would then be missed however strong they were.
PLAUSIBLE_AMPLITUDE = 4.0


def verdict(
    skies: GaussianSkies,
    expected: Expectations,
    model: StringModel,
    ensemble: Ensemble,
    null_count: int,
    bytes_per_sky: float,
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

    def measure(maps: list[np.ndarray]) -> Iterator[dict[str, list[float]]]:
        alms = skies.alm_many(maps)
        for alm, steps in zip(alms, step_test.scores(alms), strict=True):
            powers = bands.means(alm.spectrum()).tolist()
            yield {"powers": powers, "steps": steps, "galaxy": galaxy_test.scores(alm)}

    def measure_nulls(indices: list[int]) -> Iterator[dict[str, list[float]]]:
        return measure(skies.draw_many([ensemble.seed(index) for index in indices]))

    of_null_skies = ensemble.run_many(measure_nulls, null_count, bytes_per_sky=bytes_per_sky)
    (of_field,) = measure([field.sky.values])
    observed = {name: np.array(values) for name, values in of_field.items()}
    simulated = {name: np.array([sky[name] for sky in of_null_skies]) for name in observed}

    def fit(*, free_spectrum: bool) -> Estimate:
        band_model = BandModel(expected, skies, bands, free_spectrum=free_spectrum)
        scatter = _network_scatter(model)
        return estimate_tension(band_model, observed["powers"], simulated["powers"], scatter)

    trusting = fit(free_spectrum=False)
    free = fit(free_spectrum=True)
    p_value_shape = global_p_value(observed["steps"], simulated["steps"], LEAST_STEP_SCATTER)
    is_in_doubt = _spectrum_is_in_doubt(trusting, free, p_value_shape)
    smallest_p_value = 1 / (null_count + 1)
    report = _report(
        free if is_in_doubt else trusting,
        p_value_shape=p_value_shape,
        p_value_galaxy=galaxy_p_value(observed["galaxy"], simulated["galaxy"]),
        smallest_p_value=smallest_p_value,
        highest_simulated=model.tensions[-1],
    )
    report["spectrum_in_doubt"] = is_in_doubt
    report["rests_on_spectrum"] = bool(
        report["model_fits"] and report["p_value"] <= EXCESS < free.p_value
    )
    report["with_model_spectrum"] = _summary(trusting, smallest_p_value)
    report["with_free_spectrum"] = _summary(free, smallest_p_value)
    return report


def _spectrum_is_in_doubt(trusting: Estimate, free: Estimate, p_value_shape: float) -> bool:
    """Whether the fit that trusts the model's spectrum strains it, or needs it to find strings."""
    if trusting.spectrum_pull > STRAINED_PRIORS:
        return True
    is_confirmed = free.p_value <= EXCESS or p_value_shape <= EVIDENCE
    if trusting.p_value > EXCESS or is_confirmed:
        return False
    is_plausible = free.amplitude_without_strings <= PLAUSIBLE_AMPLITUDE
    rules_out_tension = free.intervals[0.95][1] < trusting.tension
    return bool(is_plausible or rules_out_tension)


def _summary(estimate: Estimate, smallest_p_value: float) -> dict[str, Any]:
    return {
        "tension": estimate.tension,
        "tension_interval_95": list(estimate.intervals[0.95]),
        "p_value": max(estimate.p_value, smallest_p_value),
        "p_value_fit": estimate.fit_p_value,
        "cmb_amplitude": estimate.nuisances["cmb_amplitude"],
        "cmb_tilt": estimate.nuisances["cmb_tilt"],
        "cmb_amplitude_without_strings": estimate.amplitude_without_strings,
    }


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
