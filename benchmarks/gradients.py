"""A value and its gradient with JAX and PyTorch, against s2wav if that is installed.

The value is the sum of the fourth powers of a real map's coefficients, at N = 3 on the "mw" grid.
Give it one core, as with `taskset -c 0`, so that XLA has no more threads than our kernels.
"""

from importlib.util import find_spec

from common import in_turns, np, parser, ratio, save, show, timed

import jax  # isort: skip
import torch

import s2dw_mpi.jax
import s2dw_mpi.torch
from s2dw_mpi import Transform
from s2dw_mpi.wavelets import s2let_wavelets

jax.config.update("jax_enable_x64", True)
options = parser(__doc__, "gradients")
options.add_argument("-B", "--band-limits", type=int, nargs="+", default=[128, 2048])
arguments = options.parse_args()


def in_jax(analysis, values, *tables):
    compiled = jax.jit(
        jax.value_and_grad(lambda *x: sum((w.real**4).sum() for w in analysis(*x)[0]))
    )
    return lambda: jax.block_until_ready(compiled(values, *tables))


def in_torch(transform, values):
    sky = torch.tensor(values, requires_grad=True)
    sum((w**4).sum() for w in s2dw_mpi.torch.analysis_map(transform, sky, "mw")[0]).backward()


def peers(size, values):
    import s2wav

    common = {"L": size, "N": 3, "reality": True}
    filters = s2wav.filters.filters_directional_vectorised(size, 3)
    matrices = s2wav.construct.generate_full_precomputes(**common)
    steps = s2wav.construct.generate_wigner_precomputes(**common)
    return {
        "s2wav": in_jax(
            lambda x, p: s2wav.analysis(x, filters=filters, precomps=p, **common), values, steps
        ),
        "s2wav, precomputed": in_jax(
            lambda x, p: s2wav.analysis_precomp_jax(x, filters=filters, precomps=p, **common),
            values,
            matrices,
        ),
    }


def compare(size):
    transform = Transform(s2let_wavelets(size, 3), "mw")
    values = np.random.default_rng(0).normal(size=(size, 2 * size - 1))
    runs = {
        "JAX": in_jax(lambda x: s2dw_mpi.jax.analysis_map(transform, x, "mw"), values),
        "PyTorch": lambda: in_torch(transform, values),
    }
    runs |= peers(size, values) if size <= 128 and find_spec("s2wav") else {}
    first = {name: timed(run) for name, run in runs.items()}
    # In a descent each call follows one like it, and so finds its own data in the caches.
    turns = [
        {n: in_turns({n: run}, 1)[n][0] for n, run in runs.items()}
        for _ in range(7 if size <= 128 else 1)
    ]
    times = {name: np.array([turn[name] for turn in turns]) for name in runs}
    for name, seconds in times.items():
        row = {
            "band_limit": size,
            "code": name,
            "first": first[name][0],
            "seconds": np.median(seconds),
        }
        yield show(
            row
            | {
                "ratio": ratio(times, name, "JAX"),
                "value": first[name][1] and float(first[name][1][0]),
            }
        )


save(arguments, rows=[row for size in arguments.band_limits for row in compare(size)])
