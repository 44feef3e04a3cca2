"""Peak memory of a rank, for commands that take a stack and then one of ten times the steps."""

import tempfile
from pathlib import Path

from common import add_launcher, launch, parser, save, show

# isort: split
import numpy as np
import xarray

TIME_FIRST = ("time", "lat", "lon")
TIME_LAST = ("lat", "lon", "time")
# A command, the axes of its input, and its ranks.
JOBS = [
    ("filter --wavelengths 1900km,7600km", TIME_FIRST, 1),
    ("filter --wavelengths 1900km,7600km", TIME_FIRST, 2),
    ("convert", TIME_FIRST, 1),
    ("convert", TIME_LAST, 1),
    ("denoise -B 32", TIME_FIRST, 1),
]


def write_series(path, axes, steps, rings):
    """Noise, with a polar cap of ice that changes every month."""
    coordinates = {
        "time": (np.datetime64("2001-01") + np.arange(steps)).astype("M8[ns]"),
        "lat": -90 + 180 * (np.arange(rings) + 0.5) / rings,
        "lon": 180 * (np.arange(2 * rings) + 0.5) / rings,
    }
    values = np.random.default_rng(0).standard_normal((steps, rings, 2 * rings), "f4")
    series = xarray.DataArray(values, coordinates, TIME_FIRST, "sst")
    series = series.where(series.lat < 65 + series.time.dt.month)
    series.transpose(*axes).to_netcdf(path, engine="h5netcdf")


def peak_bytes(arguments, command, axes, ranks, steps):
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        source = Path(name) / "in.nc"
        write_series(source, axes, steps, arguments.rings)
        verb, *flags = command.split()
        words = [verb, str(source), str(source.with_name("out.nc")), "--select", "all", *flags]
        return launch(arguments, "command", ranks, words=words, rehearsal=[])["peak_bytes"]


if __name__ == "__main__":
    options = parser(__doc__, "stacks")
    add_launcher(options)
    options.add_argument("--rings", type=int, default=120)
    options.add_argument("--steps", type=int, nargs="+", default=[8, 80])
    options.add_argument("--folder", default=".", help="for the files; every rank must see it")
    arguments = options.parse_args()
    rows = []
    for command, axes, ranks in JOBS:
        peaks = {n: peak_bytes(arguments, command, axes, ranks, n) for n in arguments.steps}
        row = {"command": command, "axes": ", ".join(axes), "ranks": ranks, "peak_bytes": peaks}
        rows.append(show(row))
    save(arguments, rings=arguments.rings, steps=arguments.steps, rows=rows)
