"""How well each fill of the gaps keeps a band-pass right over a sea, and what it costs."""

from common import in_turns, np, parser, ratio, save, show

from s2dw_mpi.observed import gaussian_alm, masked_alm
from s2dw_mpi.sphere import Grid
from s2dw_mpi.transform import map_of, project

BAND_LIMIT = 90
GRID = Grid("equiangular", BAND_LIMIT, 2 * BAND_LIMIT)
L = np.arange(BAND_LIMIT)
BAND = np.sin(np.pi / 2 * np.log2(L.clip(5, 20) / 5)) ** 2  # from l = 5 to 20, with its peak at 10
LAND = 0.27
GRADIENT = 25  # from the poles to the equator, over the band's rms
SEAS = 10
FILLS = ("dipole", "nearby", "smooth")


def made_up_sea(seed, slope):
    """A map, where its sea is, and its true band-pass."""
    relief = map_of(gaussian_alm((L > 1) / (L + 2.0) ** 3, [seed, 1]), GRID).values
    anomaly = gaussian_alm((L > 1) / (L + 1.0) ** slope, [seed, 2])
    truth = map_of(anomaly.filtered(BAND), GRID).values
    sky = map_of(anomaly, GRID)
    sky.values += 280 + GRADIENT * truth.std() * np.sin(GRID.theta[:, None]) ** 2
    return sky, relief < np.quantile(relief, 1 - LAND), truth


def misfit(fill, sky, sea, truth):
    passed = map_of(masked_alm(sky, sea, fill=fill).filtered(BAND), GRID).values
    areas = sea * GRID.areas(slice(None))
    return np.sqrt((areas * (passed - truth) ** 2).sum() / (areas * truth**2).sum())


def cost(fill):
    """In fits of the same HEALPix map without gaps."""
    sky = map_of(gaussian_alm(np.ones(512)), Grid.healpix(256))
    kept = np.abs(np.cos(sky.grid.theta)) > 0.2
    runs = {"plain": lambda: project(sky), fill: lambda: masked_alm(sky, kept, fill=fill)}
    return ratio(in_turns(runs, 3), fill, "plain")


if __name__ == "__main__":
    arguments = parser(__doc__, "fills").parse_args()
    rows = []
    for fill in FILLS:
        row = {"fill": fill, "cost": cost(fill)}
        for slope in (2, 3, 4):
            misfits = [misfit(fill, *made_up_sea(100 + seed, slope)) for seed in range(SEAS)]
            row[f"error {slope}"] = np.mean(misfits)
            row[f"worst {slope}"] = np.max(misfits)
        rows.append(show(row))
    save(arguments, rows=rows)
