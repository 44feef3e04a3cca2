"""The paper's Table 1: the largest error of a round trip, as the mean over five signals."""

from common import np, parser, random_alm, save, show

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi._choices import COEFFICIENT_GRIDS

SIGNALS = 5


def round_trip_error(transform, alm):
    back = transform.synthesis(transform.analysis(alm))
    return np.abs(back - alm).max()


def error_without_iteration(transform, alm):
    """Synthesis from HEALPix starts with a plain quadrature. This is the error of that step."""
    stream = transform.stream(alm)
    back = transform._plan.quadrature(stream._description, stream._make, stream._scaling)
    return np.abs(back.values - alm).max()


def measure(band_limit):
    signals = [random_alm(band_limit, seed).values for seed in range(SIGNALS)]
    for grid in COEFFICIENT_GRIDS:
        transform = Transform(Wavelets(band_limit), grid)
        errors = [round_trip_error(transform, alm) for alm in signals]
        row = {"band_limit": band_limit, "grid": grid, "error": np.mean(errors)}
        if grid == "healpix":
            row["error_without_iteration"] = error_without_iteration(transform, signals[0])
        yield show(row)


if __name__ == "__main__":
    options = parser(__doc__, "accuracy")
    options.add_argument(
        "-B", "--band-limits", type=int, nargs="+", default=[64, 128, 256, 512, 1024]
    )
    arguments = options.parse_args()
    rows = []
    for band_limit in arguments.band_limits:
        rows += measure(band_limit)
    save(arguments, rows=rows)
