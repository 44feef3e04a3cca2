"""The paper's Table 1: the largest error of a round trip, as the mean over five signals."""

from common import np, parser, random_alm, save, show

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi._choices import COEFFICIENT_GRIDS

options = parser(__doc__, "accuracy")
options.add_argument("-B", "--band-limits", type=int, nargs="+", default=[64, 128, 256, 512, 1024])
arguments, rows = options.parse_args(), []

for size in arguments.band_limits:
    signals = [random_alm(size, seed).values for seed in range(5)]
    for grid in COEFFICIENT_GRIDS:
        transform = Transform(Wavelets(size), grid)
        errors = [np.abs(transform.synthesis(transform.analysis(f)) - f).max() for f in signals]
        row = {"band_limit": size, "grid": grid, "error": np.mean(errors)}
        if grid == "healpix":
            stream = transform.stream(signals[0])
            plain = transform._plan.quadrature(stream._description, stream._make, stream._scaling)
            row["error_without_iteration"] = np.abs(plain.values - signals[0]).max()
        rows.append(show(row))
save(arguments, rows=rows)
