"""Peak memory of each rank from file to file, and how well `s2dw-mpi plan` predicts it."""

import tempfile

from common import add_launcher, launch, parser, save, show

from s2dw_mpi import Wavelets
from s2dw_mpi.cli import main
from s2dw_mpi.transform import plan as predict

options = parser(__doc__, "memory")
add_launcher(options)
options.add_argument("-B", "--band-limit", type=int, default=2048)
options.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 4, 8, 16])
options.add_argument("--folder", default=".", help="for the files; every rank must see it")
arguments = options.parse_args()
size = arguments.band_limit


def run(folder, ranks, band_limit, *words):
    def line(size):
        return [f"{folder}/{size}{w}" if w[0] in "._" else w for w in words]

    row = launch(arguments, "command", ranks, words=line(band_limit), rehearsal=[line(16)])
    del row["words"], row["rehearsal"]
    return {"band_limit": band_limit, "command": " ".join(words)} | row


with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
    for b in (16, size // 2, size):
        for ending in ("npy", "fits"):
            main(
                [
                    "simulate",
                    f"{folder}/{b}.{ending}",
                    "-B",
                    str(b),
                    "-q",
                    "--independent",
                    "--overwrite",
                ]
            )
    jobs = [("analysis", ".fits", ".h5"), ("synthesis", ".h5", "_back.fits")]
    single = [show(run(folder, 1, size // 2, *job)) for job in jobs]
    single.append(show(launch(arguments, "round_trip", band_limit=size // 2, repeats=1)))
    maps = [show(run(folder, n, size, *job)) for n in arguments.ranks if n <= 8 for job in jobs]
    plans = []
    for n in arguments.ranks:
        plan = predict(Wavelets(size), n)
        planned = {
            "planned_bytes": plan["memory_per_rank"],
            "planned_exchange": plan["bytes_exchanged"],
        }
        plans.append(show(run(folder, n, size, "analysis", ".npy", ".h5") | planned))
save(arguments, single=single, maps=maps, plans=plans)
