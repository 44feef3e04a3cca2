"""How well `imitate` matches what it does not fit, beside a Gaussian field of the same spectrum."""

import time
from functools import partial
from pathlib import Path

import healpy
from common import np, parser, save, show

from s2dw_mpi import Wavelets
from s2dw_mpi.apps import imitate, statistics
from s2dw_mpi.apps.textures.likeness import Likeness
from s2dw_mpi.observed import Field, gaussian_alm
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.transform import map_of, project

BAND_LIMIT = 64
WAVELETS = Wavelets(BAND_LIMIT)
GRID = Grid.healpix(BAND_LIMIT)
PEAK_EDGES = [-np.inf, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4, np.inf]  # in the target's sigmas
WHOLE_SKY = np.ones(GRID.shape, bool)
CUT = np.abs(np.cos(GRID.theta)) > np.sin(np.radians(15))


def lognormal():
    l = np.arange(BAND_LIMIT)
    gaussian = map_of(gaussian_alm((l > 1) / (l + 5.0) ** 2 * np.exp(-((l / 45) ** 2)), 1), GRID)
    density = np.exp(0.7 * gaussian.values / gaussian.values.std())
    return map_of(project(density, BAND_LIMIT).alm, GRID)


def earth(path):
    alm = DistributedAlm.from_array(np.load(path), metadata={"units": "m"})
    return map_of(alm.resized(BAND_LIMIT), GRID)


def peak_counts(values, kept, edges):
    peaks = healpy.hotspots(values)[2]
    return np.histogram(values[peaks[kept[peaks]]], edges)[0]


def wavelet_peak_counts(values, kept):
    """At the three finest depths of axisymmetric wavelets, which are not those that are fitted."""
    field = Field(values, mask=kept)
    rows = statistics(field, Wavelets(BAND_LIMIT, 1), snr_edges=[-99, 0, 0.5, 1, 1.5, 2, 3, 4, 99])
    return np.array([row["peak_counts"] for row in rows[:3]])


def distances(values, target, kept):
    """On the kept sky: the mean gap between the quantiles, and the shares of miscounted peaks."""
    sigma = target[kept].std()
    edges = target[kept].mean() + sigma * np.array(PEAK_EDGES)
    row = {"histogram": np.abs(np.sort(values[kept]) - np.sort(target[kept])).mean() / sigma}
    counters = {"peaks": partial(peak_counts, edges=edges), "wavelet peaks": wavelet_peak_counts}
    for name, count in counters.items():
        expected = count(target, kept)
        row[name] = np.abs(count(values, kept) - expected).sum() / expected.sum()
    return row


def row_of(name, target, seed, kept=WHOLE_SKY, oversample=2):
    field = Field(target, mask=kept)
    began = time.process_time()
    result = imitate(field, WAVELETS, seed=seed, oversample=oversample)
    row = {"target": name, "oversample": oversample, "seconds": time.process_time() - began}
    row |= result.report
    gaussian = imitate(field, WAVELETS, seed=seed, iterations=0)
    finer = Likeness(field, WAVELETS, oversample=4, threads=1)
    row["finer misfit"] = np.sqrt(
        finer.evaluate(result.alm).loss / finer.evaluate(gaussian.alm).loss
    )
    for kind, each in (("new", result), ("gaussian", gaussian)):
        for key, distance in distances(each.map().values, target.values, kept).items():
            row[f"{kind} {key}"] = distance
    return show(row)


if __name__ == "__main__":
    options = parser(__doc__, "imitation")
    options.add_argument("earth", type=Path, help="the a_lm of the Earth's topography")
    arguments = options.parse_args()
    topography = earth(arguments.earth)
    rows = [row_of("Lognormal", lognormal(), seed) for seed in range(2)]
    rows += [row_of("The Earth", topography, seed) for seed in range(2)]
    rows.append(row_of("The Earth, `--oversample 1`", topography, 0, oversample=1))
    rows.append(row_of("Lognormal, with a cut", lognormal(), 0, CUT))
    save(arguments, rows=rows)
