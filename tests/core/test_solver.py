"""The iterations on HEALPix are right, or refuse, for any values."""

import healpy
import numpy as np
import pytest
from oracles import error, random_alm

from s2dw_mpi import S2dwError, S2dwWarning, Transform, Wavelets
from s2dw_mpi.apps import (
    shrink,
    statistics,
)
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.transform import (
    ConjugateGradients,
    map_of,
    project,
    resample,
)
from s2dw_mpi.wavelets import continuous_wavelets, mexican_hat

ALM = random_alm(16)
MAP = healpy.alm2map(ALM, 8)


@pytest.mark.parametrize("grid", ["healpix", "equiangular"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("where", ["depth", "scaling"])
def test_coefficients_that_are_not_finite_are_refused(cli, grid, bad, where):
    transform = Transform(Wavelets(16), grid)
    coefficients = transform.analysis(ALM)
    (coefficients[1] if where == "depth" else coefficients.scaling).flat[0] = bad
    coefficients.save("c.h5")
    for attempt in (transform.synthesis, transform.synthesis_map, transform.analysis_adjoint):
        with pytest.raises(S2dwError, match="NaN or infinity"):
            attempt(coefficients)
    cli("synthesis c.h5 a.npy", fails="NaN or infinity")


def test_other_routes_refuse_them_too():
    transform = Transform(Wavelets(16), "healpix")
    coefficients, alm = transform.analysis(ALM), DistributedAlm.from_array(ALM)
    coefficients[1][2, -1] = alm.values[20] = np.nan
    for attempt in (
        lambda: transform.filter(ALM, lambda depth, array: array.fill(np.nan)),
        lambda: resample(coefficients, 1, "healpix"),
        lambda: statistics(coefficients),
        lambda: shrink(coefficients, np.ones(5)),
        lambda: map_of(alm, "mw"),
    ):
        with pytest.raises(S2dwError, match="NaN or infinity"):
            attempt()


@pytest.mark.parametrize("unit", [1e-290, 1e-170, 1e160, 1e290])
def test_the_unit_does_not_matter(unit):
    noisy = MAP + np.random.default_rng(0).normal(size=MAP.size)
    fit, expected = project(noisy * unit), project(noisy)
    assert error(fit.alm.values / unit, expected.alm.values) < 1e-12
    assert fit.residual == pytest.approx(expected.residual, rel=1e-12)
    transform = Transform(Wavelets(16), "healpix")
    assert error(transform.synthesis(transform.analysis(ALM * unit)) / unit, ALM) < 1e-11


def test_sums_that_overflow_are_refused():
    with pytest.raises(S2dwError, match="overflow"):
        project(np.full(768, 1e308))


def test_a_fit_that_does_not_converge_says_so():
    with pytest.warns(S2dwWarning) as caught:
        project(np.random.default_rng(0).normal(size=12288), 96)
    assert any("has not converged" in str(warning.message) for warning in caught)


def test_wavelets_that_leave_degrees_out_are_refused_on_healpix():
    bank = continuous_wavelets(64, [0.1, 0.2], dilation="stereographic", wavelet=mexican_hat())
    transform = Transform(bank, "healpix")
    with pytest.raises(S2dwError, match="did not converge"):
        transform.synthesis(transform.analysis(random_alm(64)))


def test_preconditioned_steps_from_a_start_reach_a_direct_solution():
    right_side = DistributedAlm.from_array(random_alm(12))
    gains = 10.0 ** np.arange(12)
    start = right_side.filtered(0.5 / gains)
    # The preconditioner leaves two distinct eigenvalues, so two steps must do.
    nearly_inverse = (1 + np.arange(12) % 2) / gains
    solver = ConjugateGradients(
        lambda alm: alm.filtered(gains),
        right_side - start.filtered(gains),
        start=start,
        preconditioner=lambda alm: alm.filtered(nearly_inverse),
    )
    assert solver.step()
    assert solver.step()
    assert np.allclose(solver.solution.filtered(gains).values, right_side.values, atol=1e-9)
