"""Scattering covariances: speed and memory, agreement with soma, and the fills of gaps.

soma (pip install somapy) is left out if it is absent. Parts that are not run keep their results.
"""

import json
import subprocess
import sys
import time
from importlib.util import find_spec

from common import (
    add_launcher,
    launcher_words,
    np,
    parser,
    process_bytes,
    random_alm,
    save,
    show,
    timed,
    warm,
)

from s2dw_mpi import Wavelets
from s2dw_mpi.apps import ScatteringTransform, scattering
from s2dw_mpi.observed import Field, gaussian_alm
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import Grid
from s2dw_mpi.transform import as_alm, map_of
from s2dw_mpi.wavelets import s2let_wavelets

NAMES = ("S1", "P00", "C01", "C11")
SOMA = "soma"
LIKE_SOMA = "ours, with soma's wavelets"
DEFAULT = "ours, with the default wavelets"
SMALL = 64  # B for the agreement and the fills
SKIES = 4  # of each kind, for the fills
HOLES = 30
HOLE_RADIUS = np.radians(4)


def soma_wavelets(band_limit):
    return s2let_wavelets(band_limit, 3, min_scale=2)


def soma_of(alm, band_limit):
    from somapy.harmonic import ScatterTransform

    return ScatterTransform(band_limit - 1, N=3, nthreads=1)(alm)


def measure(code, band_limit, repeats, gradient):
    """Runs in processes of its own. Each time includes the plan, and the fastest is kept."""
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    ranks = Ranks(comm)
    alm = random_alm(band_limit, comm=comm)

    def plan():
        family = soma_wavelets if code == LIKE_SOMA else Wavelets
        return ScatteringTransform(family(band_limit), comm)

    def value():
        return soma_of(alm.values, band_limit) if code == SOMA else plan().covariances([alm])

    def value_and_gradient():
        covariances, chain_rule = plan().with_gradient([alm])
        chain_rule(covariances)

    def seconds_of(run, warmed):
        warm(warmed)
        comm.Barrier()
        return float(ranks.max(timed(run)[0]))

    if code == SOMA:
        import somapy.harmonic  # noqa: F401  The import is not timed.
    times = [seconds_of(value, 0)]
    peak = int(ranks.max(process_bytes("VmHWM")))
    times += [seconds_of(value, peak) for _ in range(repeats - 1)]
    row = {"ranks": ranks.size, "seconds": min(times), "peak_bytes": peak}
    if gradient:
        with_gradient = min(seconds_of(value_and_gradient, peak) for _ in range(repeats))
        row["gradient_ratio"] = with_gradient / row["seconds"]
    if ranks.is_root:
        print(json.dumps(row))


def launch(arguments, code, band_limit, ranks, *, repeats=1, gradient=False):
    words = launcher_words(arguments.launcher, ranks)
    request = json.dumps([code, band_limit, repeats, gradient])
    printed = subprocess.check_output(
        [*words, sys.executable, __file__, "--measure", request],
        stdin=subprocess.DEVNULL,
        text=True,
    )
    return show({"code": code, "band_limit": band_limit} | json.loads(printed.splitlines()[-1]))


def speed(arguments):
    size = arguments.band_limit
    if find_spec("somapy"):
        yield launch(arguments, SOMA, size, 1, repeats=2)
    for code in (LIKE_SOMA, DEFAULT):
        yield launch(arguments, code, size, 1, repeats=2, gradient=True)
    for ranks in (1, 2, 4):
        yield launch(arguments, DEFAULT, 2 * size, ranks)
    yield launch(arguments, DEFAULT, 4 * size, 2)


def made_up_sky(band_limit, slope, seed, *, lognormal):
    """Band-limited a_lm. The spectrum is that of the field, or of its logarithm."""
    l = np.arange(band_limit)
    alm = gaussian_alm((l > 0) / (l + 1.0) ** slope, seed)
    alm /= np.sqrt(alm.dot(alm) / (4 * np.pi))
    if not lognormal:
        return alm
    sky = map_of(alm, Grid.for_band_limit("equiangular", 2 * band_limit))
    return as_alm(sky.with_values(np.exp(sky.values)), band_limit)


def in_soma_order(dataset):
    """Its depths run from the coarsest, and its C01 and C11 are integrals over the sphere."""
    ordered = dataset.sortby(["l_peak", "l_peak1", "l_peak2", "l_peak3"])
    arrays = [
        ordered["S1"],
        ordered["P00"],
        4 * np.pi * ordered["C01"].transpose("depth1", "depth2", "chi2", "chi1"),
        4 * np.pi * ordered["C11"].transpose("depth1", "depth2", "depth3", "chi2", "chi3", "chi1"),
    ]
    return [array.values[~np.isnan(array.values)] for array in arrays]


def difference(values, reference):
    """The rms of the difference over that of the reference."""
    return float(np.sqrt(np.nansum((values - reference) ** 2) / np.nansum(reference**2)))


def agreement(_):
    alm = made_up_sky(SMALL, 2, 1, lognormal=True)
    results = {}
    for oversample in (1, 2, 8):
        result = scattering(alm, soma_wavelets(SMALL), oversample=oversample)
        results[f"ours at {oversample}"] = in_soma_order(result.dataset)
    pairs = [("ours at 1", "ours at 8"), ("ours at 2", "ours at 8")]
    if find_spec("somapy"):
        results[SOMA] = soma_of(alm.values, SMALL)[2:]
        pairs = [("ours at 1", SOMA), ("ours at 2", SOMA), (SOMA, "ours at 8"), *pairs]
    for first, second in pairs:
        differences = map(difference, results[first], results[second])
        yield show({"pair": f"{first} and {second}"} | dict(zip(NAMES, differences, strict=True)))


def made_up_mask(grid):
    """A band about the equator, and holes."""
    kept = np.abs(np.cos(grid.theta)) > 0.2
    generator = np.random.default_rng(0)
    for _ in range(HOLES):
        theta = np.arccos(generator.uniform(-1, 1))
        phi = generator.uniform(0, 2 * np.pi)
        across = np.sin(theta) * np.sin(grid.theta) * np.cos(grid.phi - phi)
        kept &= np.cos(theta) * np.cos(grid.theta) + across < np.cos(HOLE_RADIUS)
    return kept


def fill_errors(fill, slope, *, lognormal):
    """Against the means, over the same kept sky, of the coefficients of the unmasked field."""
    grid = Grid.healpix(SMALL // 2)
    kept = made_up_mask(grid)
    wavelets = Wavelets(SMALL, max_depth=3)
    plan = ScatteringTransform(wavelets, mask=kept)
    errors = {"P00": [], "C11": []}
    for seed in range(SKIES):
        alm = made_up_sky(SMALL, slope, seed, lognormal=lognormal)
        truth = plan.covariances([alm])
        result = scattering(Field(map_of(alm, grid), mask=kept), wavelets, fill=fill).dataset
        power = truth.P00[0, 0]
        amplitudes = np.sqrt(np.multiply.outer(power, power))
        errors["P00"].append(difference(result["P00"].values / power, np.ones(power.shape)))
        errors["C11"].append(
            difference(result["C11"].values / amplitudes, truth.C11[0, 0] / amplitudes)
        )
    return {name: np.mean(values) for name, values in errors.items()}


def fill_cost(fill):
    """In the time that the same HEALPix map takes without gaps."""
    sky = map_of(random_alm(4 * SMALL), Grid.healpix(2 * SMALL))

    def seconds_of(field, **keywords):
        start = time.process_time()
        scattering(field, **keywords)
        return time.process_time() - start

    masked = Field(sky, mask=made_up_mask(sky.grid))
    return seconds_of(masked, fill=fill) / min(seconds_of(sky), seconds_of(sky))


def fills(_):
    for fill in ("dipole", "nearby", "smooth"):
        errors = {}
        for kind in ("Gaussian", "Lognormal"):
            for shape, slope in (("flat", 0), ("l⁻²", 2), ("l⁻⁴", 4)):
                errors[f"{kind}, {shape}"] = fill_errors(fill, slope, lognormal=kind == "Lognormal")
        yield show({"fill": fill, "errors": errors, "cost": fill_cost(fill)})


PARTS = {"speed": speed, "agreement": agreement, "fills": fills}


def main():
    options = parser(__doc__, "scattering")
    options.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options.add_argument(
        "-B", "--band-limit", type=int, default=1024, help="speed also takes 2 and 4 times this"
    )
    options.add_argument("--measure", help="for the processes that this script starts")
    add_launcher(options)
    arguments = options.parse_args()
    if arguments.measure:
        measure(*json.loads(arguments.measure))
        return
    earlier = json.loads(arguments.output.read_text()) if arguments.output.exists() else {}
    results = {name: earlier[name] for name in PARTS if name in earlier}
    for name in arguments.parts:
        results[name] = list(PARTS[name](arguments))
    save(arguments, **results)


if __name__ == "__main__":
    main()
