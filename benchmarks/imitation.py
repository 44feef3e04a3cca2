"""How well `imitate` matches what it does not fit, beside a Gaussian field of the same spectrum."""

import time
from pathlib import Path

import healpy
from common import np, parser, save, show

from s2dw_mpi import Wavelets
from s2dw_mpi.apps import imitate
from s2dw_mpi.observed import Field, gaussian_alm
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.transform import map_of, project

BAND_LIMIT = 64
WAVELETS = Wavelets(BAND_LIMIT)
GRID = Grid.healpix(BAND_LIMIT)
PEAK_EDGES = [-np.inf, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4, np.inf]  # in the target's sigmas
CUT = np.abs(np.cos(GRID.theta)) > np.sin(np.radians(15))


def lognormal():
    l = np.arange(BAND_LIMIT)
    gaussian = map_of(gaussian_alm((l > 1) / (l + 5.0) ** 2 * np.exp(-((l / 45) ** 2)), 1), GRID)
    density = np.exp(0.7 * gaussian.values / gaussian.values.std())
    return map_of(project(density, BAND_LIMIT).alm, GRID)


def earth(path):
    alm = DistributedAlm.from_array(np.load(path), metadata={"units": "m"})
    return map_of(alm.resized(BAND_LIMIT), GRID)


def new_map(target, mask=None, **keywords):
    return imitate(Field(target, mask=mask), WAVELETS, **keywords)


def peak_counts(values, target):
    heights = (values[healpy.hotspots(values)[2]] - target.mean()) / target.std()
    return np.histogram(heights, PEAK_EDGES)[0]


def distances(values, target):
    """Between the histograms, as the mean gap of their quantiles, and between the peak counts."""
    ours = peak_counts(values, target)
    theirs = peak_counts(target, target)
    return {
        "histogram": np.abs(np.sort(values) - np.sort(target)).mean() / target.std(),
        "peaks": np.abs(ours - theirs).sum() / theirs.sum(),
        "skewness": np.mean((values - values.mean()) ** 3) / values.std() ** 3,
    }


def row_of(name, target, seed, mask=None, **keywords):
    began = time.process_time()
    result = new_map(target, mask, seed=seed, **keywords)
    row = {"target": name, "seconds": time.process_time() - began, **result.report}
    gaussian = new_map(target, mask, seed=seed, iterations=0)
    for kind, sky in (("new", result.map()), ("gaussian", gaussian.map()), ("own", target)):
        row |= {
            f"{kind} {key}": value for key, value in distances(sky.values, target.values).items()
        }
    return show(row)


if __name__ == "__main__":
    options = parser(__doc__, "imitation")
    options.add_argument("earth", type=Path, help="the a_lm of the Earth's topography")
    arguments = options.parse_args()
    rows = []
    for seed in range(3):
        rows.append(row_of("Lognormal", lognormal(), seed))
        rows.append(row_of("Lognormal, with a cut", lognormal(), seed, CUT))
        rows.append(row_of("The Earth", earth(arguments.earth), seed))
    save(arguments, rows=rows)
