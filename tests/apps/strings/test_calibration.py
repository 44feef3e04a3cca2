"""How often the search says yes and no, and how well it weighs strings, over many skies.

No bound here comes from the model under test. Counts are held to the binomial distribution, and
tensions to the one that was put in.
"""

from dataclasses import replace

import healpy
import numpy as np
import pytest
from oracles import galactic_mask, galactic_residual, point_sources
from scipy import stats

from s2dw_mpi.apps.strings import Network, Sky, detect, train
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.transform import map_of

pytestmark = pytest.mark.slow

# A dense network shows by its power, and a sparse one by its shape.
DENSE = Sky(32, network=Network(density=0.7))
SPARSE = Sky(64, noise_level=600, fwhm=160, network=Network(density=0.01))


@pytest.fixture(scope="module")
def dense():
    return train(DENSE, nulls=1, skies=24, tensions=[1e-4, 1e-3])


@pytest.fixture(scope="module")
def sparse():
    return train(SPARSE, nulls=1, skies=10, tensions=[1e-4, 1e-3])


def plausible_counts(trials, rate):
    """The range that holds a binomial count but for one chance in a hundred."""
    low, high = stats.binom.interval(0.99, trials, rate)
    return range(int(low), int(high) + 1)


def count_inside(reports, level, tension):
    intervals = [report[f"tension_interval_{level}"] for report in reports]
    return sum(low <= tension <= high for low, high in intervals)


def least_scatter(strings):
    """The relative error of a fit that knows everything else, from the injected strings alone.

    Its parts are Fisher's bound for the cosmic variance, and the networks' own scatter in power.
    """
    spectra = np.array([healpy.alm2cl(alm.gather())[2:] for alm in strings])
    mean = spectra.mean(axis=0)
    total = mean + (DENSE.cmb_power + DENSE.noise_power)[2:]
    information = (2 * np.arange(2, 32) + 1) / 2 * (mean / total) ** 2
    powers = (spectra / mean) @ information / information.sum()
    # The tension is the square root of the power, which halves a relative error.
    return np.sqrt(1 / information.sum() + powers.var()) / 2


def test_strings_are_found_and_weighed(dense):
    """At this tension the strings have about six times the power of the CMB."""
    tension = 2e-5
    count = 40
    skies, strings = zip(*(DENSE.simulate(tension, seed) for seed in range(count)), strict=True)
    reports = [detect(Field(sky), dense, seed=seed).report for seed, sky in enumerate(skies)]
    trusted = [each for each in reports if each["model_fits"] and not each["spectrum_in_doubt"]]
    ratios = np.array([report["tension"] for report in trusted]) / tension
    scatter = least_scatter(strings)

    assert sum(report["p_value"] <= 0.05 for report in reports) >= 0.9 * count
    # The model's spectrum is a mean over eight networks, whose error no number of skies removes.
    assert abs(ratios.mean() - 1) < 3 * scatter * np.sqrt(1 / count + 1 / 8)
    assert ratios.std() < 2 * scatter  # the five nuisances may cost something, but not more
    assert count_inside(reports, 68, tension) in plausible_counts(count, 0.68)
    assert count_inside(reports, 95, tension) in plausible_counts(count, 0.95)


def test_skies_without_strings_have_no_excess_power(dense):
    count = 40
    skies = [DENSE.simulate(0, seed)[0] for seed in range(count)]
    reports = [detect(Field(sky), dense, seed=seed).report for seed, sky in enumerate(skies)]
    alarms = sum(report["p_value"] <= 0.05 for report in reports)
    assert alarms in plausible_counts(count, 0.05)
    assert count_inside(reports, 95, 0) in plausible_counts(count, 0.975)


def with_points(alm, seed):
    points = DistributedAlm.from_array(point_sources(64, 30, 1500, seed))
    return alm + points.filtered(SPARSE.beam)


def with_galaxy(alm, seed):
    sky = map_of(alm, SPARSE.grid)
    return sky.with_values(sky.values + galactic_residual(32, 300, seed))


def count_shape_alarms(model, fields):
    p_values = [detect(field, model, seed=seed).p_value_shape for seed, field in enumerate(fields)]
    return sum(p_value <= 0.05 for p_value in p_values)


@pytest.mark.parametrize("contaminated", [with_points, with_galaxy])
def test_foregrounds_and_a_wrong_model_are_not_taken_for_strings(sparse, contaminated):
    """A false-alarm rate of 30% would pass one time in forty."""
    count = 40
    mistaken = [
        replace(SPARSE, spectrum=1.05 * SPARSE.spectrum),
        replace(SPARSE, noise_level=1200),
        replace(SPARSE, fwhm=144),
    ]
    skies = [mistaken[seed % 3].simulate(0, seed)[0] for seed in range(count)]
    fields = [Field(contaminated(sky, seed)) for seed, sky in enumerate(skies)]
    assert count_shape_alarms(sparse, fields) in plausible_counts(count, 0.05)


def test_steps_are_found_among_points_and_gaps(sparse):
    """Each step is 2 mK, far above the CMB's rms of 0.1 mK, so few skies may be missed."""
    count = 12
    skies = [with_points(SPARSE.simulate(2e-4, seed)[0], seed) for seed in range(count)]
    fields = [Field(sky, mask=galactic_mask(32)) for sky in skies]
    assert count_shape_alarms(sparse, fields) >= 0.75 * count


def gaussian_map(model, amplitude, tilt, seed):
    """A sky without strings from healpy, whose CMB is not the model's."""
    sky = model.sky
    size = sky.band_limit
    factors = amplitude * (2 * np.arange(size).clip(1) / size) ** tilt
    white = np.random.default_rng(seed).normal(size=12 * size**2) * size * np.sqrt(3 / np.pi)
    alm = healpy.map2alm(white, size - 1, iter=0)
    alm = healpy.almxfl(alm, np.sqrt(factors * sky.cmb_power + sky.noise_power))
    return Field(healpy.alm2map(alm, size // 2), units="uK")


@pytest.mark.parametrize(("amplitude", "tilt"), [(1.44, 0), (2, -0.05), (0.5, 0)])
def test_a_wrong_amplitude_is_allowed_for(dense, amplitude, tilt):
    reports = [
        detect(gaussian_map(dense, amplitude, tilt, seed), dense).report for seed in range(5)
    ]
    assert sum(report["p_value"] <= 0.05 for report in reports) <= 1
    assert count_inside(reports, 95, 0) >= 4
    highest = max(report["with_free_spectrum"]["cmb_amplitude"] for report in reports)
    assert highest == pytest.approx(amplitude, rel=0.3)


def test_a_tension_from_a_far_higher_cmb_is_said_to_rest_on_the_spectrum(dense):
    reports = [detect(gaussian_map(dense, 7.4, 0, seed), dense).report for seed in range(5)]
    excesses = [report for report in reports if report["p_value"] <= 0.05]
    assert len(excesses) >= 2
    assert all(report["rests_on_spectrum"] for report in excesses)
