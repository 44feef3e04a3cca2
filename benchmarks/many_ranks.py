"""One rank's planning, time in Python and MPI calls, against a stand-in for all the other ranks."""

import os
import time
from collections import Counter

from common import np, parser, save, show, timed

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi._kernels import kernels
from s2dw_mpi.sphere import DistributedAlm

REPEATS = 5
# The "seconds" spent in the kernels and in the stand-in, and the number of MPI "calls".
outside_python = Counter()


def uncounted(function):
    """Wraps a function so that its time is not counted as Python's."""

    def call(*arguments, **options):
        start = time.perf_counter()
        result = function(*arguments, **options)
        outside_python["seconds"] += time.perf_counter() - start
        return result

    return call


def leave_out_kernels():
    for name in ("combine", "mix", "move_blocks", "move_rings", "run_sums"):
        setattr(kernels, name, uncounted(getattr(kernels, name)))
    # The methods of a compiled class cannot be replaced, so a subclass takes its place.
    for name in ("RingFFT", "ThetaCircle"):
        compiled = getattr(kernels, name)
        subclass = type(name, (compiled,), {"run": uncounted(compiled.run)})
        setattr(kernels, name, subclass)


class StandIn:
    """A communicator whose other ranks agree with this one at once, and send it zeros.

    It also serves as its own private copy, and as the request of each call.
    """

    def __init__(self, rank, size):
        self._rank = rank
        self._size = size

    def Get_rank(self):
        return self._rank

    def Get_size(self):
        return self._size

    def Get_attr(self, key):
        return self

    def Testall(self, requests):
        return True

    def _request(self, *arguments):
        outside_python["calls"] += 1
        return self

    Iallreduce = Ibarrier = _request

    @uncounted
    def Ialltoallv(self, sent, received):
        received[0].fill(0)
        return self._request()

    def allgather(self, value):
        self._request()
        return [value] * self._size


def planning_seconds(transform):
    """Returns the time to choose the layout, and that of the rest of the plan."""
    engine = transform._engine
    depths = transform.wavelets.depths
    workload = engine.workload(transform._base, depths)
    layout_seconds, _ = timed(engine._layout, workload)
    engine._layout = lambda workload: engine.layouts[0]  # so that it is not chosen again
    other_seconds, _ = timed(engine._pipeline, transform._base, depths, 1)
    return layout_seconds, other_seconds


def measure(band_limit, ranks):
    rank = ranks // 3  # an ordinary rank, which is neither the root nor the last
    comm = StandIn(rank, ranks)
    alm = DistributedAlm(band_limit, comm)
    transform = Transform(Wavelets(band_limit), comm=comm)
    layout_seconds, plan_seconds = planning_seconds(transform)
    coefficients = transform.analysis(alm)
    python_seconds = []
    for _ in range(REPEATS):
        outside_python.clear()
        seconds, _ = timed(transform.analysis, alm, out=coefficients)
        python_seconds.append(seconds - outside_python["seconds"])
    return {
        "band_limit": band_limit,
        "ranks": ranks,
        "rank": rank,
        "layout_seconds": layout_seconds,
        "plan_seconds": plan_seconds,
        "python_seconds": np.median(python_seconds),
        "calls": outside_python["calls"],
    }


if __name__ == "__main__":
    options = parser(__doc__, "many_ranks")
    options.add_argument("-B", "--band-limit", type=int, default=16384)
    options.add_argument("--ranks", type=int, nargs="+", default=[256, 1024, 4096])
    arguments = options.parse_args()
    os.environ["S2DW_MPI_MEMORY_CHECK"] = "off"  # or all the ranks seem to share this node
    leave_out_kernels()
    save(arguments, rows=[show(measure(arguments.band_limit, ranks)) for ranks in arguments.ranks])
