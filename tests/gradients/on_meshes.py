"""JAX on four CPU devices gives the values and gradients that it gives on one.

The devices must be asked for before JAX starts, so test_gradients.py runs this as a program.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi import jax as in_jax
from s2dw_mpi.apps import ScatteringTransform

jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_enable_x64", True)
TRANSFORM = Transform(Wavelets(6, 2, 2, 1))
SCATTERING = ScatteringTransform(TRANSFORM.wavelets)
MAPS = np.random.default_rng(0).normal(size=(4, 108))
SHARED = np.random.default_rng(1).normal(size=108)


def loss(shared, maps):
    """Each call mixes what all devices share with what differs among them."""
    depths, _ = in_jax.analysis_map(TRANSFORM, shared * maps)
    _, scaling = in_jax.analysis_map(TRANSFORM, shared)

    def member_loss(own_depths):
        sky = in_jax.synthesis_map(TRANSFORM, own_depths, scaling, nside=3)
        return jnp.sum(sky**2) + jnp.nansum(in_jax.scattering(SCATTERING, shared, sky).C11)

    return jax.vmap(member_loss)(depths).sum()


def check(function, *arguments):
    results = jax.jit(jax.value_and_grad(function, (0, 1)))(*arguments)
    for ours, expected in zip(jax.tree.leaves(results), EXPECTED, strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-9)


EXPECTED = jax.tree.leaves(jax.jit(jax.value_and_grad(loss, (0, 1)))(SHARED, MAPS))
for axis_type in (AxisType.Auto, AxisType.Explicit):
    mesh = jax.make_mesh((4,), ("devices",), axis_types=(axis_type,))
    by_member = jax.device_put(MAPS, NamedSharding(mesh, P("devices")))
    by_pixel = jax.device_put(MAPS, NamedSharding(mesh, P(None, "devices")))
    on_each_device = jax.shard_map(
        lambda shared, maps: jax.lax.psum(loss(shared, maps), "devices"),
        mesh=mesh,
        in_specs=(P(), P("devices")),
        out_specs=P(),
    )
    with jax.set_mesh(mesh):
        check(on_each_device, SHARED, by_member)
        check(loss, SHARED, by_member)
        check(loss, SHARED, by_pixel)
    finest = in_jax.analysis_map(TRANSFORM, by_member)[0][0]  # with neither `jit` nor `set_mesh`
    np.testing.assert_allclose(finest, [TRANSFORM.analysis_map(sky)[0] for sky in MAPS], atol=1e-12)
