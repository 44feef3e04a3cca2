"""How well `plan` predicts a run over slowed links. Run it as root, under .ci/with-hosts."""

import os
import subprocess

from common import launch, parser, save, show

from s2dw_mpi import Wavelets
from s2dw_mpi.transform import plan

options = parser(__doc__, "network")
options.add_argument("-B", "--band-limit", type=int, default=1024)
options.add_argument("--ranks", type=int, default=2, help="each needs a core of its own")
options.add_argument("--speeds", type=float, nargs="+", default=[1e8, 2e7], help="bytes a second")
arguments = options.parse_args()
arguments.launcher, rows = os.environ["MPIEXEC"] + " -n {ranks}", []
for speed in arguments.speeds:
    for host in "1234":
        shaping = f"root tbf rate {speed:.0f}bps burst 128kb latency 100ms".split()
        subprocess.run(
            ["tc", "-n", f"host{host}", "qdisc", "replace", "dev", "eth0", *shaping], check=True
        )
    size, ranks = arguments.band_limit, arguments.ranks
    row = launch(arguments, "round_trip", ranks, band_limit=size, l_ranks=1, depth_groups=1)
    network = {"bandwidth": speed, "latency": 5e-5, "cores_per_node": 1}
    planned = plan(Wavelets(size), ranks, l_ranks=1, depth_groups=1, **network)
    rows.append(show(row | {"bandwidth": speed, "planned_seconds": 2 * planned["seconds"]}))
save(arguments, rows=rows)
