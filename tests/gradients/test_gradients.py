"""JAX and PyTorch, each against its own finite differences and against the plain transform."""

import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from interface_record import describe, read_record
from jax.test_util import check_grads
from launching import ROOT, assert_succeeds, python
from oracles import error, random_alm, random_flm
from test_examples import blocks

from s2dw_mpi import S2dwError, S2dwWarning, Transform, Wavelets
from s2dw_mpi import jax as in_jax
from s2dw_mpi import torch as in_torch
from s2dw_mpi.apps import ScatteringTransform
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.wavelets import ridgelets

jax.config.update("jax_enable_x64", True)
PLAN, RNG = Transform(Wavelets(6, 2, 2, 1)), np.random.default_rng(0)
COMPLEX = Transform(Wavelets(6, 2, 2, 1, split=[0, 0.6, 0.8]), "mw")
both = pytest.mark.parametrize("library", [in_jax, in_torch], ids=["jax", "torch"])


def noise(shape, is_complex=False):
    return (
        RNG.normal(size=shape) + 1j * RNG.normal(size=shape)
        if is_complex
        else RNG.normal(size=shape)
    )


def analysing(name, values, plan=PLAN, **options):
    def function(library, x):
        depths, scaling = getattr(library, name)(plan, x, **options)
        return (*depths, scaling)

    return function, [values]


def synthesising(name, parts=None, plan=PLAN, **options):
    like = plan.analysis(random_alm(6, parts=parts))
    arrays = [noise(a.shape, np.iscomplexobj(a)) for a in (*like, like.scaling)]
    return lambda library, *x: getattr(library, name)(plan, x[:-1], x[-1], **options), arrays


# The values are in general position: no a_lm is real, and no map is band-limited.
CASES = {
    "real": analysing("analysis", noise(21, True)),
    "batch": analysing("analysis", noise((3, 21), True)),
    "complex": analysing("analysis", noise((2, 21), True), parts=2),
    "every m": analysing("analysis", noise(36, True), spin=1),
    "spin": analysing("analysis", noise((2, 21), True), spin=2),
    "complex wavelets": analysing("analysis", noise(21, True), COMPLEX),
    "ridgelets": analysing("analysis", noise(21, True), Transform(ridgelets(6))),
    "on healpix": analysing("analysis", noise(21, True), Transform(PLAN.wavelets, "healpix")),
    "healpix fit": analysing("analysis_map", noise(108)),
    "spin fit": analysing("analysis_map", noise(108, True), spin=2),
    "mw map": analysing("analysis_map", noise((6, 11), True), grid="mw"),
    "offset map": analysing("analysis_map", noise((7, 14)), grid=Grid("equiangular", 7, 14, 0.3)),
    "synthesis": synthesising("synthesis"),
    "spin synthesis": synthesising("synthesis", 2, spin=2),
    "complex synthesis": synthesising("synthesis", plan=COMPLEX),
    "to healpix": synthesising("synthesis_map", nside=3),
    "to a spin map": synthesising("synthesis_map", 2, spin=2, grid="gauss-legendre"),
}


@pytest.mark.parametrize("case", CASES)
def test_jax_derivatives(case):
    function, arrays = CASES[case]

    def curved(*x):
        return sum(
            jnp.sum(jnp.sin(y.real + 0.3 * y.imag)) for y in jax.tree.leaves(function(in_jax, *x))
        )

    check_grads(lambda *x: function(in_jax, *x), arrays, 1, atol=1e-8, rtol=1e-8)
    check_grads(jax.jit(curved), arrays, 2, atol=1e-4, rtol=1e-4, eps=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_torch_gradients(case):
    function, arrays = CASES[case]
    tensors = [torch.tensor(array, requires_grad=True) for array in arrays]
    options = {"fast_mode": True, "atol": 1e-7, "rtol": 1e-7}
    assert torch.autograd.gradcheck(
        lambda *x: function(in_torch, *x), tensors, check_forward_ad=True, **options
    )
    assert torch.autograd.gradgradcheck(lambda *x: function(in_torch, *x), tensors, **options)


@pytest.mark.parametrize("case", CASES)
def test_a_batch_has_the_values_and_gradients_of_its_members(case, monkeypatch):
    monkeypatch.setattr("s2dw_mpi.core.signal_batches.SMALL_BATCH_SIZE", 0)
    monkeypatch.setattr("s2dw_mpi.core.signal_batches.SIGNALS_PER_RECURSION", 3)
    monkeypatch.setattr("s2dw_mpi.transform.array_kinds.BATCH_BYTES", 6000)
    function, arrays = CASES[case]
    batch = [noise((5, *array.shape), np.iscomplexobj(array)) for array in arrays]

    def values_and_gradients(inputs):
        tensors = [torch.tensor(array, requires_grad=True) for array in inputs]
        outputs = jax.tree.leaves(function(in_torch, *tensors))
        sum((output.abs() ** 2).sum() for output in outputs).backward()
        gradients = [tensor.grad for tensor in tensors]
        return [tensor.detach().numpy() for tensor in outputs + gradients]

    together = values_and_gradients(batch)
    for member in range(5):
        alone = values_and_gradients([array[member] for array in batch])
        for ours, expected in zip(together, alone, strict=True):
            assert error(ours[member], expected) < 1e-11


@both
def test_a_bad_map_spoils_only_its_own_results(library):
    maps = noise((2, 2, 108))
    maps[0, 1, 7] = np.nan
    finest = np.asarray(library.analysis_map(PLAN, maps)[0][0])
    assert np.isnan(finest[0, 1]).all()
    for index in [(0, 0), (1, 0), (1, 1)]:
        assert error(finest[index], PLAN.analysis_map(maps[index])[0]) < 1e-12


def test_the_gradient_of_a_fit_large_enough_for_its_shortcut():
    plan, values, step = Transform(Wavelets(256, 1, 2, 1)), noise(12 * 128**2), noise(12 * 128**2)
    x = torch.tensor(values, requires_grad=True)
    (in_torch.analysis_map(plan, x)[0][0] ** 2).sum().backward()
    expected = 2 * (plan.analysis_map(values)[0] * plan.analysis_map(step)[0]).sum()
    assert x.grad.numpy() @ step == pytest.approx(expected, rel=1e-9)


@both
@pytest.mark.parametrize(("alm", "spin"), [(random_alm(6), 0), (random_flm(6, spin=2), 2)])
def test_values_are_those_of_the_transform(library, alm, spin):
    expected, (depths, scaling) = (
        PLAN.analysis(alm, spin=spin),
        library.analysis(PLAN, alm, spin=spin),
    )
    for ours, theirs in zip([*depths, scaling], [*expected, expected.scaling], strict=True):
        assert error(np.asarray(ours), theirs) < 1e-14
    sky = library.synthesis_map(PLAN, depths, scaling, spin=spin)
    assert error(np.asarray(sky), PLAN.synthesis_map(expected)) < 1e-13
    back = library.synthesis(PLAN, library.analysis_map(PLAN, sky, spin=spin), spin=spin)
    assert error(np.asarray(back), PLAN.synthesis(expected, distributed=True).values) < 1e-11


@both
def test_single_precision_stays_single(library):
    values = noise((2, 108)).astype(np.float32)
    depths, scaling = library.analysis_map(PLAN, values)
    assert (np.asarray(depths[0]).dtype, np.asarray(scaling).dtype) == (np.float32, np.complex64)
    assert error(np.asarray(depths[0][1]), PLAN.analysis(SkyMap.from_array(values[1]))[0]) < 1e-6
    assert np.asarray(library.synthesis_map(PLAN, depths, scaling)).dtype == np.float32


def test_vmap_and_hessians():
    maps = noise((108, 3))

    def energy(x):
        return jnp.sum(in_jax.analysis_map(PLAN, x)[0][0] ** 2)

    gradients = jax.jit(jax.vmap(jax.grad(energy), 1, 1))(maps)
    assert error(np.asarray(jax.hessian(energy)(maps[:, 0]) @ maps), np.asarray(gradients)) < 1e-11
    depths, scaling = in_jax.analysis(PLAN, random_alm(6))
    twice = jax.vmap(lambda s: in_jax.synthesis(PLAN, depths, s))(jnp.stack([scaling] * 2))
    assert error(np.asarray(twice[1]), random_alm(6)) < 1e-13


def test_jax_transposes_and_solves():
    def smooth(sky):
        depths, scaling = in_jax.analysis_map(PLAN, sky)
        return in_jax.synthesis_map(PLAN, [2 * depths[0], depths[1]], scaling, nside=3)

    sky = noise(108)
    matrix = np.asarray(smooth(np.eye(108))).T
    transposed = jax.linear_transpose(smooth, sky)
    assert error(np.asarray(transposed(sky)[0]), matrix.T @ sky) < 1e-12
    assert error(np.asarray(jax.linearize(smooth, sky)[1](sky)), matrix @ sky) < 1e-12
    solution, _ = jax.scipy.sparse.linalg.cg(lambda x: x + transposed(smooth(x))[0], sky, tol=1e-12)
    expected = np.linalg.solve(np.eye(108) + matrix.T @ matrix, sky)
    assert error(np.asarray(solution), expected) < 1e-9


def test_jax_on_meshes_of_devices():
    assert_succeeds(python(0, ROOT / "tests/gradients/on_meshes.py"))


def test_a_jax_that_lacks_what_we_use_is_named(monkeypatch):
    monkeypatch.delattr("jax.experimental.hijax.VJPHiPrimitive")
    with pytest.raises(ImportError, match=r"lacks an interface.*VJPHiPrimitive.*pip install"):
        runpy.run_path(in_jax.__file__)


def test_torch_jacobians_and_vmap():
    def finest(sky):
        return in_torch.analysis_map(PLAN, sky)[0][0].ravel()

    matrix = np.array([PLAN.analysis_map(pixel)[0].ravel() for pixel in np.eye(108)]).T
    maps = torch.tensor(noise((108, 3)))
    assert error(torch.func.vmap(finest, 1, 1)(maps).numpy(), matrix @ maps.numpy()) < 1e-11
    for jacobian in (torch.func.jacrev, torch.func.jacfwd):
        assert error(jacobian(finest)(maps[:, 0]).numpy(), matrix) < 1e-11
    hessian = torch.func.hessian(lambda sky: (finest(sky) ** 2).sum())(maps[:, 0])
    assert error(hessian.numpy(), 2 * matrix.T @ matrix) < 1e-11


def test_torch_compiles_one_graph_for_each_plan_and_any_batch():
    def loss(plan, scattering_plan, skies):
        depths, scaling = in_torch.analysis_map(plan, skies)
        squares = [depth**2 for depth in depths]
        rebuilt = in_torch.synthesis_map(plan, squares, scaling, "mw")
        return in_torch.scattering(scattering_plan, rebuilt, grid="mw").C11.nansum()

    scattering_plan = ScatteringTransform(PLAN.wavelets)
    # This back end traces the gradient as the default one does, but needs no C++ compiler.
    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager")
    for plan, batch in [(PLAN, 2), (Transform(Wavelets(6, 3, 2, 1)), 3), (PLAN, 4)]:
        skies = torch.tensor(noise((batch, 108)), requires_grad=True)
        ours = compiled(plan, scattering_plan, skies)
        expected = loss(plan, scattering_plan, skies)
        torch.testing.assert_close(ours, expected)
        torch.testing.assert_close(*(torch.autograd.grad(each, skies) for each in (ours, expected)))


def test_torch_compiles_again_for_another_spin_or_grid():
    def finest(sky, spin, phi0):
        grid = Grid("equiangular", sky.shape[0], sky.shape[1], phi0)
        return in_torch.analysis_map(PLAN, sky, grid, spin=spin)[0][0]

    compiled = torch.compile(finest, fullgraph=True, backend="eager")
    for spin, rings, phi0 in [(1, 7, 0.3), (2, 7, 0.1), (3, 8, 0.1), (3, 8, 0.2)]:
        sky = torch.tensor(noise((rings, 14), True))
        torch.testing.assert_close(compiled(sky, spin, phi0), finest(sky, spin, phi0))


@pytest.mark.parametrize("dtype", ["bfloat16", "float16"])
def test_half_precision_gives_single(dtype):
    sky = torch.tensor(noise(108)).to(getattr(torch, dtype)).requires_grad_()
    values = sky.detach().double().numpy()
    jax_sky = jnp.asarray(values, dtype)
    finest = in_torch.analysis_map(PLAN, sky)[0][0]
    for ours in (finest.detach(), in_jax.analysis_map(PLAN, jax_sky)[0][0]):
        assert np.asarray(ours).dtype == np.float32
        assert error(np.asarray(ours), PLAN.analysis_map(values)[0]) < 1e-6
    (finest**2).sum().backward()
    gradient = jax.grad(lambda x: (in_jax.analysis_map(PLAN, x)[0][0] ** 2).sum())(jax_sky)
    assert gradient.dtype == dtype
    assert error(sky.grad.double().numpy(), np.asarray(gradient, float)) < 1e-2


def test_a_large_compiled_gradient_does_not_hang_on_one_core():
    """SLURM gives a task one core by default, and XLA then has one thread."""
    code = """
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, numpy as np, s2dw_mpi.jax
plan = s2dw_mpi.Transform(s2dw_mpi.Wavelets(512))
loss = lambda x: sum((w**4).sum() for w in s2dw_mpi.jax.analysis_map(plan, x, "mw")[0])
gradient, values = jax.jit(jax.grad(loss)), np.random.default_rng(0).normal(size=(512, 1023))
for _ in range(5):
    assert np.isfinite(gradient(values)).all()
"""
    assert_succeeds(python(0, "-c", code))


@both
def test_mistakes_are_explained(library):
    with pytest.warns(S2dwWarning, match="`parts=1` for a batch"):
        library.analysis(PLAN, random_alm(6, parts=2))
    depths, scaling = library.analysis(PLAN, random_alm(6))
    for call, message in [
        (lambda: library.analysis(PLAN, random_alm(7)), "expected"),
        (lambda: library.analysis_map(PLAN, np.ones(100)), "12 nside"),
        (lambda: library.analysis_map(PLAN, np.ones(108), spin=2), "must be complex"),
        (lambda: library.synthesis(PLAN, depths[:1], scaling), "expected"),
        (lambda: library.synthesis(PLAN, depths), "scaling part"),
    ]:
        with pytest.raises(S2dwError, match=message):
            call()
    for gap in (np.nan, -1.6375e30):
        assert np.isnan(
            np.asarray(library.analysis_map(PLAN, np.append(gap, np.ones(107)))[0][0])
        ).all()


@both
def test_the_signatures_are_the_recorded_ones(library):
    """tests/test_interface.py checks the same with stand-ins for the two frameworks."""
    record = read_record()
    for name in library.__all__:
        path = f"{library.__name__}.{name}"
        assert describe(path, getattr(library, name)) == {path: record[path]}


def test_the_examples_of_the_manual(tmp_path):
    assert_succeeds(
        python(0, "-c", blocks(ROOT / "docs/guides/gradients.md", "python"), cwd=tmp_path)
    )
