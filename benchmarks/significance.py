"""Whether `significance` says no on Gaussian skies, and yes on others; and what masks leave."""

from pathlib import Path

import healpy
from common import np, parser, save, show
from mpi4py import MPI
from oracles import point_sources
from scipy import stats

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi.apps import significance, statistics
from s2dw_mpi.io import read_signal
from s2dw_mpi.observed import (
    Ensemble,
    Observation,
    cmb_spectrum,
    gaussian_alm,
    masked_alm,
    wavelet_mask,
)
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.transform import map_of

options = parser(__doc__, "significance")
options.add_argument("mask", type=Path, help="WMAP's temperature mask at nside 32")
options.add_argument("--skies", type=int, default=200)
arguments = options.parse_args()
comm = MPI.COMM_WORLD
GRID = Grid.healpix(32)
SPECTRUM = cmb_spectrum(96)
TRANSFORM = Transform(Wavelets(64))
WMAP = read_signal(arguments.mask, field=0).values
MASKS = {
    "WMAP": WMAP,
    "a cut at 20 degrees": 1.0 * (np.abs(np.cos(GRID.theta)) > np.sin(np.radians(20))),
}
SEEN = Observation(pixel_window=True, noise_sigma=4, mask=WMAP)


def local(alm, f_nl):
    """In the Sachs-Wolfe limit T = -phi / 3, and phi gains f_NL phi^2."""
    values = map_of(alm, Grid.healpix(64)).values
    squares = healpy.map2alm(values**2 - np.mean(values**2), alm.band_limit - 1)
    return alm - DistributedAlm.from_array(3 * f_nl * squares / 2.7255e6)


def p_values(change, count, first):
    def one(index):
        seed = first + index
        sky = SEEN.observe(change(gaussian_alm(SPECTRUM, seed), seed), GRID, seed)
        return significance(sky, simulations=39, seed=seed).p_value

    return Ensemble(comm=comm).run(one, count)


def bias(name, leakage):
    """The variance of masked skies over that of the same skies whole, in the same samples."""
    mask, sums = wavelet_mask(TRANSFORM, MASKS[name], leakage=leakage), np.zeros((2, 3))
    for seed in range(20):
        alm = gaussian_alm(SPECTRUM[:64], seed)
        for total, signal in zip(sums, (masked_alm(alm, MASKS[name]), alm), strict=True):
            rows = statistics(TRANSFORM.analysis(signal), mask)[:9]
            total += np.nansum(
                np.reshape(
                    [r["sky_fraction"] * (r["variance"] + r["mean"] ** 2) for r in rows], (3, 3)
                ),
                axis=1,
            )
    kept = np.reshape([r["sky_fraction"] for r in rows], (3, 3)).mean(axis=1)
    with np.errstate(invalid="ignore"):
        return show(
            {
                "mask": name,
                "leakage": leakage,
                "bias": (sums[0] / sums[1] - 1).tolist(),
                "kept": kept.tolist(),
            }
        )


def polarisation(name):
    """The variance in B of a sky of pure E, and of one of pure B, over the sky's own."""
    mask, found = wavelet_mask(TRANSFORM, MASKS[name], leakage=0.5), {"mask": name}
    modes = gaussian_alm(SPECTRUM[:64], 1).values

    def variances(alm, part):
        rows = [r for r in statistics(TRANSFORM.analysis(alm), mask) if r["part"] == part][:9]
        return np.reshape([r["variance"] for r in rows], (3, 3)).mean(axis=1)

    for key, parts, purify in (
        ("plain", (1, 0), False),
        ("purified", (1, 0), True),
        ("kept", (0, 1), True),
    ):
        sky = map_of(DistributedAlm.from_array(np.outer(parts, modes), spin=2), GRID)
        own = variances(masked_alm(sky, MASKS[name]), "real" if parts[0] else "imaginary")
        found[key] = (
            variances(masked_alm(sky, MASKS[name], purify=purify), "imaginary") / own
        ).tolist()
    return show(found)


results = {}
if comm.rank == 0:
    results["leakage"] = [bias(name, leakage) for name in MASKS for leakage in (0.05, 0.1, 0.2)]
    results["polarisation"] = list(map(polarisation, MASKS))
cases = {
    "Gaussian": (lambda alm, seed: alm, arguments.skies),
    "10 sources of 400 uK": (
        lambda alm, seed: alm + DistributedAlm.from_array(point_sources(96, 10, 400 * 2.25, seed)),
        20,
    ),
    "f_NL = 1000": (lambda alm, seed: local(alm, 1000), 20),
    "f_NL = 3000": (lambda alm, seed: local(alm, 3000), 20),
}
results["rows"] = []
for number, (name, (change, count)) in enumerate(cases.items()):
    found = np.array(p_values(change, count, 1000 * number))
    even = stats.chisquare(np.histogram(found - 1e-9, 10, (0, 1))[0]).pvalue
    results["rows"].append(
        show(
            {
                "skies": name,
                "count": count,
                "rejected": float(np.mean(found <= 0.05)),
                "uniformity": even,
            }
        )
        | {"p_values": found.tolist()}
    )
if comm.rank == 0:
    save(arguments, **results)
