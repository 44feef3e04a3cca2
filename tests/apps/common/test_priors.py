import mpmath
import numpy as np
import pytest
from scipy import stats

from s2dw_mpi.apps import GeneralisedGaussian

PRIORS = [
    (1, 0.1),
    (1e-3, 0.2),
    (1e-4, 0.05),
    (0.3, 0.5),
    (30, 0.7),
    (1, 1),
    (0.01, 1.3),
    (100, 1.9),
    (2, 2),
]


def prior_of(deviation, shape):
    return GeneralisedGaussian(deviation / GeneralisedGaussian(1, shape).variance ** 0.5, shape)


@pytest.mark.parametrize("shape", [0.3, 1, 1.7])
def test_moments_match_scipy(shape):
    variance, excess = stats.gennorm(shape, scale=2.5).stats("vk")
    prior = GeneralisedGaussian.from_moments(variance, excess + 3)
    assert (prior.scale, prior.shape) == pytest.approx((2.5, shape))
    assert (prior.variance, prior.kurtosis) == pytest.approx((variance, excess + 3))


@pytest.mark.parametrize(("deviation", "shape"), PRIORS)
@pytest.mark.slow
def test_the_posterior_mean_matches_numerical_integration(deviation, shape):
    prior = prior_of(deviation, shape)

    def expected(y):
        def integral(power, sign):
            def density(t):  # in t = ln(x), which spreads the cusp out
                x = mpmath.exp(t)
                sides = mpmath.exp(-((y - x) ** 2) / 2) + sign * mpmath.exp(-((y + x) ** 2) / 2)
                return x**power * sides * mpmath.exp(-((x / prior.scale) ** shape))

            inner = np.linspace(min(np.log(prior.scale), 0) - 25, 0, 30)
            outer = np.log(np.linspace(1, y + 9, 14))[1:]
            return mpmath.quad(density, [*inner, *outer], method="gauss-legendre", maxdegree=4)

        return float(integral(2, -1) / integral(1, 1))

    observed = np.array([0.3, 2.7, 5.1, 7.3, 14])
    means = prior.posterior_mean(observed, 1)
    assert means == pytest.approx([expected(y) for y in observed], rel=1e-4, abs=1e-7)
    scaled = GeneralisedGaussian(1e-6 * prior.scale, shape)
    assert scaled.posterior_mean(-1e-6 * observed, 1e-6) == pytest.approx(-1e-6 * means)


@pytest.mark.parametrize(("deviation", "shape"), PRIORS)
def test_the_posterior_mode_beats_a_fine_search(deviation, shape):
    prior, y = prior_of(deviation, shape), np.linspace(0, 20, 81)[:, None]

    def cost(x):
        return (y - x) ** 2 / 2 + (x / prior.scale) ** shape

    trials = np.concatenate([np.linspace(0, 20, 20001), np.geomspace(1e-12, 1, 2000)])
    assert (cost(prior.posterior_mode(y, 1))[:, 0] <= cost(trials).min(axis=1) + 1e-12).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [0.05, 0.1, 0.6, 0.999, 1, 1.001, 1.99])
@pytest.mark.parametrize("deviation", [1e-8, 1e-3, 1, 1e6])
@pytest.mark.slow
def test_estimates_are_stable_at_any_extreme(shape, deviation):
    prior, y = prior_of(deviation, shape), np.append(0, np.geomspace(1e-9, 1e7, 400))
    for estimate in (prior.posterior_mean(y, 1), prior.posterior_mode(y, 1)):
        assert (estimate >= -1e-6 * y).all()
        assert (estimate <= y * (1 + 1e-6)).all()
        assert (np.diff(estimate) >= -1e-6 * y[1:]).all()
