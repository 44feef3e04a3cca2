"""Whether `significance` says no on Gaussian skies, and yes on others; and what masks leave."""

import warnings
from functools import partial
from pathlib import Path

from common import np, parser, save, show
from made_up_surveys import Survey, heavy_tailed, lognormal, with_sources, with_spikes
from mpi4py import MPI

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi.apps import statistics
from s2dw_mpi.errors import S2dwWarning
from s2dw_mpi.io import read_signal
from s2dw_mpi.observed import (
    Ensemble,
    cmb_spectrum,
    gaussian_alm,
    masked_alm,
    wavelet_mask,
)
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.transform import map_of

options = parser(__doc__, "significance")
options.add_argument("mask", type=Path, help="WMAP's temperature mask at nside 32")
options.add_argument("--seed", type=int, default=2024, help="chooses the skies")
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
SKIES_FOR_BIAS = 20
SIMULATIONS = 39
LEVEL = 0.05
# Each survey comes with the number of its skies. Those at nside 32 and above, and those with spin,
# have only their three finest depths, to save time.
GAUSSIAN = [
    (Survey(8, noise=1), 60),
    (Survey(16, "cap", fwhm=30, noise=0.001), 50),
    (Survey(16, fwhm=20, pixels="averaged"), 40),
    (Survey(16, "holes", slope=4), 40),
    (Survey(16, "cut", noise=5, pixels="averaged", is_uneven=True), 40),
    (Survey(16, "cap", noise=10, pixels="sampled", is_uneven=True, knows_spectrum=True), 40),
    (Survey(32, "cut", fwhm=10, noise=1), 40),
    (Survey(32, "holes", slope=1, pixels="sampled"), 30),
    (Survey(64, "cut", fwhm=1, noise=4, pixels="averaged"), 20),
    (Survey(16, noise=3, pixels="averaged", is_polarised=True), 30),
    (Survey(8, "cut", fwhm=8, noise=0.5, is_polarised=True, purify=True), 20),
]
SKIES_FOR_POWER = 20
NOT_GAUSSIAN = {
    "Lognormal, 0.5": (Survey(32, "cut", slope=0), partial(lognormal, strength=0.5)),
    "Lognormal, 0.05": (Survey(16, "holes", slope=0), partial(lognormal, strength=0.05)),
    "Lognormal, 0.15": (Survey(16, "cut", fwhm=4, noise=3), partial(lognormal, strength=0.15)),
    "Student's t, 20": (Survey(16, "cap", slope=1), partial(heavy_tailed, freedom=20)),
    "25 pixels of 8 rms": (
        Survey(32, "holes", noise=4, pixels="averaged"),
        partial(with_spikes, count=25, height=8),
    ),
    "10 pixels of 2 rms": (Survey(16, fwhm=5, noise=2), partial(with_spikes, count=10, height=2)),
    "10 pixels of 1 rms": (
        Survey(16, "cut", fwhm=25, noise=0.1),
        partial(with_spikes, count=10, height=1),
    ),
    "3 sources of 5 rms, 10° wide": (
        Survey(16, "cut", fwhm=6, noise=5),
        partial(with_sources, count=3, height=5, fwhm=10),
    ),
    "3 pixels of 2 rms in Q": (
        Survey(16, fwhm=5, noise=1, is_polarised=True),
        partial(with_spikes, count=3, height=2),
    ),
}


def trial(survey, count, case, change=None):
    """Tests skies of a survey, beside the skewness and kurtosis of their pixels alone."""
    depths = 2 if survey.nside >= 32 or survey.is_polarised else None
    wavelets = Wavelets(2 * survey.nside, max_depth=depths)

    def test(index):
        generator = np.random.default_rng([arguments.seed, case, index])
        sky = survey.sky(generator)
        if change:
            sky = change(sky, generator)
        sky = survey.with_noise(sky, generator)
        seed = int(generator.integers(2**31))
        result = survey.tested(sky, wavelets=wavelets, simulations=SIMULATIONS, seed=seed)
        return result.p_value, p_value_of_moments(result.pixel_statistics)

    p_values, of_moments = np.array(Ensemble(comm=comm).run(test, count)).T
    counts = {
        "count": count,
        "rejected": int(np.count_nonzero(p_values <= LEVEL)),
        "below_half": int(np.count_nonzero(p_values <= 0.5)),
        "rejected_by_moments": int(np.count_nonzero(of_moments <= LEVEL)),
    }
    return show(vars(survey) | counts) | {"p_values": p_values.tolist()}


def p_value_of_moments(rows):
    """The least of the pixels' skewness and kurtosis, with no allowance for there being two."""
    moments = ("pixel_skewness", "pixel_kurtosis")
    return min(row["p_value"] for row in rows if row["statistic"] in moments)


def finest_depths(rows, column):
    """Returns a column of `statistics` as [depth, orientation], for the three finest depths."""
    return np.reshape([row[column] for row in rows[:9]], (3, 3))


def kept_power(rows):
    """Returns each depth's mean square over its kept samples, times their area."""
    mean_squares = finest_depths(rows, "variance") + finest_depths(rows, "mean") ** 2
    return np.nansum(finest_depths(rows, "sky_fraction") * mean_squares, axis=1)


def bias(name, leakage):
    """The variance of masked skies over that of the same skies whole, in the same samples."""
    mask = wavelet_mask(TRANSFORM, MASKS[name], leakage=leakage)
    masked_power = np.zeros(3)
    whole_power = np.zeros(3)
    for seed in range(SKIES_FOR_BIAS):
        alm = gaussian_alm(SPECTRUM[:64], seed)
        masked_rows = statistics(TRANSFORM.analysis(masked_alm(alm, MASKS[name])), mask)
        whole_rows = statistics(TRANSFORM.analysis(alm), mask)
        masked_power += kept_power(masked_rows)
        whole_power += kept_power(whole_rows)
    with np.errstate(invalid="ignore"):  # A depth may have no samples left.
        biases = masked_power / whole_power - 1
    kept = finest_depths(whole_rows, "sky_fraction").mean(axis=1)
    return show({"mask": name, "leakage": leakage, "bias": biases.tolist(), "kept": kept.tolist()})


def polarisation(name):
    """The variance in B of a sky of pure E, and of one of pure B, over the sky's own."""
    mask = wavelet_mask(TRANSFORM, MASKS[name], leakage=0.5)
    modes = gaussian_alm(SPECTRUM[:64], 1).values
    zeros = np.zeros_like(modes)
    pure_e = map_of(DistributedAlm.from_array(np.array([modes, zeros]), spin=2), GRID)
    pure_b = map_of(DistributedAlm.from_array(np.array([zeros, modes]), spin=2), GRID)

    def variances(sky, part, *, purify=False):
        """E is the real part of the coefficients, and B the imaginary."""
        coefficients = TRANSFORM.analysis(masked_alm(sky, MASKS[name], purify=purify))
        rows = [row for row in statistics(coefficients, mask) if row["part"] == part]
        return finest_depths(rows, "variance").mean(axis=1)

    true_e = variances(pure_e, "real")
    true_b = variances(pure_b, "imaginary")
    shares = {
        "plain": variances(pure_e, "imaginary") / true_e,
        "purified": variances(pure_e, "imaginary", purify=True) / true_e,
        "kept": variances(pure_b, "imaginary", purify=True) / true_b,
    }
    return show({"mask": name} | {key: share.tolist() for key, share in shares.items()})


results = {}
if comm.rank == 0:
    results["leakage"] = [bias(name, leakage) for name in MASKS for leakage in (0.05, 0.1, 0.2)]
    results["polarisation"] = list(map(polarisation, MASKS))
warnings.filterwarnings("ignore", ".* left out, since", S2dwWarning)
results["gaussian"] = [trial(survey, count, case) for case, (survey, count) in enumerate(GAUSSIAN)]
results["not_gaussian"] = [
    {"skies": name} | trial(survey, SKIES_FOR_POWER, case, change)
    for case, (name, (survey, change)) in enumerate(NOT_GAUSSIAN.items(), len(GAUSSIAN))
]
if comm.rank == 0:
    save(arguments, **results)
