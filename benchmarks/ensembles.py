"""The processor time that `significance` takes for each simulation, beside another version's."""

import os
import subprocess
import sys
from pathlib import Path

from common import HERE, parser, save, show

# It uses only names that every release has. The first eight skies, which warm the plans, are left
# out.
TIMED_RUN = """
import sys, time
import healpy
from s2dw_mpi.apps import cmb_spectrum, gaussian_alm, significance
from s2dw_mpi.sphere import SkyMap

nside = int(sys.argv[1])
sky = healpy.alm2map(gaussian_alm(cmb_spectrum(3 * nside), 1).values, nside)
times = []
significance(
    SkyMap.from_array(sky), simulations=32, progress=lambda _: times.append(time.process_time())
)
print((times[31] - times[7]) / 24)
"""


def seconds_per_simulation(checkout, nside):
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    command = [sys.executable, "-P", "-c", TIMED_RUN, str(nside)]
    return float(subprocess.check_output(command, env=environment, text=True))


options = parser(__doc__, "ensembles")
options.add_argument("--against", type=Path, help="a built checkout of release 1.1")
options.add_argument("--nside", type=int, default=128)
options.add_argument("--turns", type=int, default=3)
arguments = options.parse_args()
checkouts = {"seconds": HERE.parent}
if arguments.against:
    checkouts["other_seconds"] = arguments.against

times = {name: [] for name in checkouts}
for _ in range(arguments.turns):
    for name, checkout in checkouts.items():
        times[name].append(seconds_per_simulation(checkout, arguments.nside))
row = {"nside": arguments.nside} | {name: min(turns) for name, turns in times.items()}
save(arguments, rows=[show(row)])
