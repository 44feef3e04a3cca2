"""A value and its gradient with JAX and PyTorch, against s2wav if that is installed.

The value is the sum of the fourth powers of a real map's coefficients, at N = 3 on the "mw" grid.
Give it one core, as with `taskset -c 0`, so that XLA has no more threads than our kernels.
"""

from importlib.util import find_spec

from common import in_turns, np, parser, ratio, save, show, timed

# isort: split
import jax
import torch

import s2dw_mpi.jax
import s2dw_mpi.torch
from s2dw_mpi import Transform
from s2dw_mpi.wavelets import s2let_wavelets

AZIMUTHAL = 3
SMALL = 128  # Above this band limit, s2wav is left out and there is only one turn.
TURNS = 7


def jax_run(analysis, sky, *tables):
    """Returns a function that computes the value and its gradient with JAX, and returns both."""

    def loss(*inputs):
        depths, _ = analysis(*inputs)
        return sum((depth.real**4).sum() for depth in depths)

    compiled = jax.jit(jax.value_and_grad(loss))
    return lambda: jax.block_until_ready(compiled(sky, *tables))


def our_runs(band_limit, sky):
    transform = Transform(s2let_wavelets(band_limit, AZIMUTHAL), "mw")

    def jax_analysis(values):
        return s2dw_mpi.jax.analysis_map(transform, values, "mw")

    def torch_run():
        tensor = torch.tensor(sky, requires_grad=True)
        depths, _ = s2dw_mpi.torch.analysis_map(transform, tensor, "mw")
        sum((depth**4).sum() for depth in depths).backward()

    return {"JAX": jax_run(jax_analysis, sky), "PyTorch": torch_run}


def s2wav_runs(band_limit, sky):
    import s2wav

    settings = {"L": band_limit, "N": AZIMUTHAL, "reality": True}
    filters = s2wav.filters.filters_directional_vectorised(band_limit, AZIMUTHAL)
    matrices = s2wav.construct.generate_full_precomputes(**settings)
    recursion_tables = s2wav.construct.generate_wigner_precomputes(**settings)

    def by_recursion(values, tables):
        return s2wav.analysis(values, filters=filters, precomps=tables, **settings)

    def by_matrices(values, tables):
        return s2wav.analysis_precomp_jax(values, filters=filters, precomps=tables, **settings)

    return {
        "s2wav": jax_run(by_recursion, sky, recursion_tables),
        "s2wav, precomputed": jax_run(by_matrices, sky, matrices),
    }


def later_calls(runs, turns):
    """Times each run just after an untimed call of the same.

    In a descent each call follows one like it, and so finds its own data in the caches.
    """
    times = {name: [] for name in runs}
    for _ in range(turns):
        for name, run in runs.items():
            times[name].extend(in_turns({name: run}, turns=1, untimed=1)[name])
    return {name: np.array(seconds) for name, seconds in times.items()}


def compare(band_limit):
    sky = np.random.default_rng(0).normal(size=(band_limit, 2 * band_limit - 1))
    runs = our_runs(band_limit, sky)
    if band_limit <= SMALL and find_spec("s2wav"):
        runs |= s2wav_runs(band_limit, sky)
    first_calls = {name: timed(run) for name, run in runs.items()}
    times = later_calls(runs, TURNS if band_limit <= SMALL else 1)
    for name, (first_seconds, value_and_gradient) in first_calls.items():
        row = {
            "band_limit": band_limit,
            "code": name,
            "first": first_seconds,
            "seconds": np.median(times[name]),
            "ratio": ratio(times, name, "JAX"),
            "value": float(value_and_gradient[0]) if value_and_gradient else None,
        }
        yield show(row)


if __name__ == "__main__":
    options = parser(__doc__, "gradients")
    options.add_argument("-B", "--band-limits", type=int, nargs="+", default=[128, 2048])
    arguments = options.parse_args()
    jax.config.update("jax_enable_x64", True)
    rows = []
    for band_limit in arguments.band_limits:
        rows += compare(band_limit)
    save(arguments, rows=rows)
