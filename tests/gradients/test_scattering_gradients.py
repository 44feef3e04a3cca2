"""The scattering covariances in JAX and PyTorch, against the plan and finite differences."""

import copy
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from jax.test_util import check_grads
from oracles import random_alm

from s2dw_mpi import S2dwError, S2dwWarning, Transform, Wavelets
from s2dw_mpi import jax as in_jax
from s2dw_mpi import torch as in_torch
from s2dw_mpi.apps import ScatteringTransform, scattering
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import Grid, SkyMap

jax.config.update("jax_enable_x64", True)
RNG = np.random.default_rng(0)
PLAN = ScatteringTransform(Wavelets(6, 2, 2, 1))
MASKED_COMPLEX = ScatteringTransform(
    Wavelets(6, 2, 2, 1, split=[0, 0.6, 0.8]), mask=1.0 * (np.arange(108) > 30)
)
MAPS = RNG.normal(size=(3, 108))
ALM = RNG.normal(size=21) + 1j * RNG.normal(size=21)
both = pytest.mark.parametrize("library", [in_jax, in_torch], ids=["jax", "torch"])
plans = pytest.mark.parametrize("plan", [PLAN, MASKED_COMPLEX], ids=["real", "masked complex"])


def defined_entries(library, plan):
    """A function from two fields to all their statistics that are not NaN."""
    masks = [np.isfinite(array) for array in plan.covariances([MAPS[0], MAPS[1]])]

    def function(*fields):
        statistics = library.scattering(plan, *fields)
        return tuple(array[mask] for array, mask in zip(statistics, masks, strict=True))

    return function


@both
@plans
def test_values_are_those_of_the_plan(library, plan):
    alms = np.array([random_alm(6) * factor for factor in (1, 2, -3)])
    statistics = library.scattering(plan, MAPS, alms)
    for member in range(3):
        filled = Field(MAPS[member], mask=plan._mask).filled("nearby")
        expected = plan.covariances([filled, alms[member]])
        for ours, theirs in zip(statistics, expected, strict=True):
            np.testing.assert_allclose(np.asarray(ours[member]), theirs, atol=1e-11, strict=True)


@both
def test_a_list_of_maps_on_a_grid_in_single_precision(library):
    sky = RNG.normal(size=(6, 11))
    ours = np.asarray(library.scattering(PLAN, [sky.astype(np.float32)], grid="mw").C01)
    expected = PLAN.covariances([SkyMap.from_array(sky, grid="mw")]).C01
    np.testing.assert_allclose(ours, expected.astype(np.float32), atol=1e-6, strict=True)


@plans
def test_jax_finite_differences(plan):
    function = jax.jit(defined_entries(in_jax, plan))
    check_grads(function, (MAPS[0], ALM), 1, ["rev"], atol=1e-6, rtol=1e-6, eps=1e-6)


@plans
def test_torch_finite_differences(plan):
    fields = [torch.tensor(field, requires_grad=True) for field in (MAPS[0], ALM)]
    function = defined_entries(in_torch, plan)
    assert torch.autograd.gradcheck(function, fields, fast_mode=True, atol=1e-7, rtol=1e-6)


def test_a_nansum_has_the_right_gradient_for_a_batch():
    target = PLAN.covariances([random_alm(6)]).C11

    def loss(library, sky):
        nansum = jnp.nansum if library is in_jax else torch.nansum
        wanted = target if library is in_jax else torch.tensor(target)
        return nansum((library.scattering(PLAN, sky).C11 - wanted) ** 2)

    def plain_loss(sky):
        return np.nansum((PLAN.covariances([sky]).C11 - target) ** 2)

    step = 1e-6 * RNG.normal(size=108)
    changes = [(plain_loss(sky + step) - plain_loss(sky - step)) / 2 for sky in MAPS]
    for gradients in (
        jax.jit(jax.vmap(jax.grad(lambda sky: loss(in_jax, sky))))(MAPS),
        jax.grad(lambda skies: loss(in_jax, skies))(MAPS),
        torch.func.vmap(torch.func.grad(lambda sky: loss(in_torch, sky)))(torch.tensor(MAPS)),
    ):
        np.testing.assert_allclose(np.asarray(gradients) @ step, changes, rtol=1e-5)


@pytest.mark.parametrize(("room", "passes"), [(2**30, 3), (0, 5)])
def test_a_gradient_repeats_only_the_forward_passes_that_had_no_room(room, passes, monkeypatch):
    monkeypatch.setattr("s2dw_mpi._scattering_arrays.WAITING_BYTES", room)
    plan = ScatteringTransform(PLAN.wavelets)
    forward = plan._forward
    calls = []

    def counted(*arguments, **options):
        calls.append(arguments)
        return forward(*arguments, **options)

    monkeypatch.setattr(plan, "_forward", counted)
    descend = jax.jit(jax.value_and_grad(lambda x: jnp.sum(in_jax.scattering(plan, x).S1 ** 2)))
    gradient = np.asarray(descend(MAPS)[1])
    assert len(calls) == passes
    skies = torch.tensor(MAPS, requires_grad=True)
    (in_torch.scattering(plan, skies).S1 ** 2).sum().backward()
    assert len(calls) == 2 * passes
    np.testing.assert_allclose(skies.grad, gradient, atol=1e-13)


def test_a_bad_map_spoils_only_its_own_statistics_and_gradient():
    skies = torch.tensor(MAPS)
    skies[1, 5] = torch.nan
    with pytest.warns(S2dwWarning, match="give the plan a `mask`"):
        means = in_torch.scattering(PLAN, skies.requires_grad_()).S1
    means.nansum().backward()
    for array in (means, skies.grad):
        assert array[1].isnan().all()
        assert array[[0, 2]].isfinite().all()


def under_a_mask(grid):
    """A plan with a cut, and a map whose mean would make a step at the cut if it held zeros."""
    theta, phi = grid.angles(slice(None))
    kept = np.broadcast_to(np.cos(theta) + 0.3 * np.sin(phi) > -0.5, grid.shape)
    mask = SkyMap.from_array(1.0 * kept, grid)
    plan = ScatteringTransform(Wavelets(16, 2, 2, 1), mask=mask)
    return plan, kept, 10 + RNG.normal(size=grid.shape)


@both
@pytest.mark.parametrize("junk", [0, np.nan, -1.6375e30])
def test_gaps_are_filled_as_the_application_fills_them(library, junk):
    plan, kept, sky = under_a_mask(Grid.healpix(8))
    expected = scattering(np.where(kept, sky, np.nan), plan.wavelets).dataset.P00.values
    for masked in (np.where(kept, sky, junk), np.ma.array(sky, mask=~kept)):
        power = np.asarray(library.scattering(plan, masked).P00[0, 0])
        np.testing.assert_allclose(power, expected, rtol=1e-9)


@pytest.mark.parametrize("grid", [Grid.healpix(8), Grid("cell-centred", 18, 36)], ids=repr)
def test_the_gradient_passes_through_the_fill(grid):
    plan, kept, sky = under_a_mask(grid)

    def power(values):
        return in_torch.scattering(plan, values, grid=grid).P00.sum()

    values = torch.tensor(np.where(kept, sky, np.nan), requires_grad=True)
    power(values).backward()
    assert (values.grad[~kept] == 0).all()
    step = torch.tensor(RNG.normal(size=grid.shape))
    change = (power(values + step) - power(values - step)) / 2  # exact, since P00 is quadratic
    assert (values.grad * step).sum().item() == pytest.approx(change.item(), rel=1e-9)


@plans
def test_a_used_plan_can_be_copied_and_saved(plan):
    expected = in_torch.scattering(plan, MAPS[0]).S1
    for duplicate in (copy.deepcopy(plan), pickle.loads(pickle.dumps(plan))):
        np.testing.assert_allclose(in_torch.scattering(duplicate, MAPS[0]).S1, expected)


@both
def test_arrays_as_numpy_users_hold_them(library):
    plan = Transform(PLAN.wavelets)
    expected = np.asarray(library.analysis_map(plan, MAPS[0])[1])
    for sky in (MAPS[0].astype(">f8"), MAPS[0][::-1].copy()[::-1], np.ma.array(MAPS[0])):
        np.testing.assert_array_equal(library.analysis_map(plan, sky)[1], expected)
    with_gaps = np.ma.masked_greater(MAPS[0], 1)
    assert np.isnan(np.asarray(library.analysis_map(plan, with_gaps)[1])).all()
    with pytest.raises(S2dwWarning, match="batch of HEALPix maps"):
        library.analysis_map(plan, np.ones((96, 192)))
    with pytest.raises(S2dwError, match="of type Wavelets"):
        library.analysis_map(plan.wavelets, MAPS[0])


@both
def test_mistakes_are_explained(library):
    for arguments, message in [
        ((PLAN.wavelets, ALM), "needs a ScatteringTransform"),
        ((PLAN,), "at least one field"),
        ((PLAN, random_alm(7)), "the 21 a_lm"),
        ((PLAN, np.ones(100)), "12 nside"),
        ((PLAN, MAPS, ALM), "axes of a batch"),
    ]:
        with pytest.raises(S2dwError, match=message):
            library.scattering(*arguments)


def test_second_derivatives_are_refused():
    with pytest.raises(S2dwError, match="reverse mode only"):
        jax.hessian(lambda sky: in_jax.scattering(PLAN, sky).S1.sum())(MAPS[0])
    for derivative in (torch.func.jacfwd, lambda f: torch.func.jacrev(torch.func.grad(f))):
        with pytest.raises(S2dwError, match="reverse mode only"):
            derivative(lambda sky: in_torch.scattering(PLAN, sky).S1.sum())(torch.tensor(MAPS[0]))
