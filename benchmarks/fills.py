"""How well each fill of the gaps keeps a band-pass right over a sea, and what it costs."""

from common import in_turns, np, parser, ratio, save, show

from s2dw_mpi.apps import band_pass
from s2dw_mpi.observed import Field, gaussian_alm, masked_alm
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
FILTERED_FIELDS = 5
# The grid's step in degrees, the side of a patch in degrees or None for a sea, and the wavelengths.
FILTERS = [
    (4, None, "1900km,7600km"),
    (1, None, "1900km,7600km"),
    (2, None, "3000km,11000km"),
    (1, None, "500km,2000km"),
    (1, None, ",2000km"),
    (1, 60, "500km,2000km"),
    (1, 20, "500km,2000km"),
]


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


def filter_error(step, side, wavelengths, slope, seed):
    """That of `band_pass`, over a sea or on a square patch about 30 degrees north."""
    grid = Grid("equiangular", 180 // step, 360 // step)
    theta, phi = grid.angles(slice(None))
    l = np.arange(grid.band_limit)
    if side:
        half_side = np.radians(side / 2)
        kept = (abs(theta - np.pi / 3) < half_side) & (abs(phi - 2) * np.sin(np.pi / 3) < half_side)
    else:
        relief = map_of(gaussian_alm((l > 1) / (l + 2.0) ** 3, [seed, 1]), grid).values
        kept = relief < np.quantile(relief, 1 - LAND)
    sky = map_of(gaussian_alm((l > 1) / (l + 1.0) ** slope, [seed, 2]), grid)
    amplitude = np.sqrt(2) * band_pass(sky, wavelengths).values.std()
    sky.values += 280 + GRADIENT * amplitude * np.sin(theta) ** 2
    truth = band_pass(sky, wavelengths).values
    passed = band_pass(Field(sky, mask=kept), wavelengths).values
    areas = kept * grid.areas(slice(None))
    return np.sqrt((areas * (passed - truth) ** 2).sum() / (areas * truth**2).sum())


def filter_row(step, side, wavelengths):
    row = {"step": step, "side": side, "wavelengths": wavelengths}
    for slope in (2, 3):
        seeds = range(FILTERED_FIELDS)
        errors = [filter_error(step, side, wavelengths, slope, seed) for seed in seeds]
        row[f"error {slope}"] = np.mean(errors)
        row[f"worst {slope}"] = np.max(errors)
    return show(row)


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
    save(arguments, rows=rows, filters=[filter_row(*case) for case in FILTERS])
