"""One rank's planning, time in Python and MPI calls, against a stand-in for all the other ranks."""

import os
import time
from collections import Counter

from common import np, parser, save, show, timed

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi._kernels import kernels
from s2dw_mpi.sphere import DistributedAlm

outside = Counter()  # seconds and calls that are not the interpreter's


def uncounted(function):
    def call(*arguments, **options):
        start = time.perf_counter()
        result = function(*arguments, **options)
        outside["seconds"] += time.perf_counter() - start
        return result

    return call


def leave_out_kernels():
    for name in ("combine", "mix", "move_blocks", "move_rings", "run_sums"):
        setattr(kernels, name, uncounted(getattr(kernels, name)))
    for name, method in (("RingFFT", "run"), ("ThetaCircle", "run")):
        kind = getattr(kernels, name)
        setattr(kernels, name, type(name, (kind,), {method: uncounted(getattr(kind, method))}))


class StandIn:
    """A communicator whose other ranks agree with this one at once, and send it zeros."""

    def __init__(self, rank, size):
        self.Get_rank, self.Get_size = lambda: rank, lambda: size
        self.Get_attr, self.Testall = lambda key: self, lambda requests: True

    def _request(self, *arguments):
        outside["calls"] += 1
        return self

    Iallreduce = Ibarrier = _request

    @uncounted
    def Ialltoallv(self, sent, received):
        received[0].fill(0)
        return self._request()

    def allgather(self, value):
        self._request()
        return [value] * self.Get_size()


def measure(size, ranks, rank):
    comm = StandIn(rank, ranks)
    alm, transform = DistributedAlm(size, comm), Transform(Wavelets(size), comm=comm)
    engine, depths = transform._engine, transform.wavelets.depths
    work = engine.workload(transform._base, depths)
    layout, _ = timed(engine._layout, work)
    engine._layout = lambda work: engine.layouts[0]
    rest, _ = timed(engine._pipeline, transform._base, depths, 1)
    coefficients, python = transform.analysis(alm), []
    for _ in range(5):
        outside.clear()
        seconds, _ = timed(transform.analysis, alm, out=coefficients)
        python.append(seconds - outside["seconds"])
    row = {"band_limit": size, "ranks": ranks, "rank": rank, "layout_seconds": layout}
    return row | {
        "plan_seconds": rest,
        "python_seconds": np.median(python),
        "calls": outside["calls"],
    }


if __name__ == "__main__":
    options = parser(__doc__, "many_ranks")
    options.add_argument("-B", "--band-limit", type=int, default=16384)
    options.add_argument("--ranks", type=int, nargs="+", default=[256, 1024, 4096])
    arguments = options.parse_args()
    os.environ["S2DW_MPI_MEMORY_CHECK"] = "off"  # or all the ranks seem to share this node
    leave_out_kernels()
    save(arguments, rows=[show(measure(arguments.band_limit, n, n // 3)) for n in arguments.ranks])
