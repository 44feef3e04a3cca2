"""A round trip from a_lm on one core: one map and eight, with the plan and the memory warm or not.

The peer is SHTns at N = 1, if it is installed, and otherwise ducc0. It always has its plans and its
arrays, and takes one map at a time.
"""

import time
from importlib.util import find_spec

from common import in_turns, np, parser, random_alm, ratio, save, show, timed

# isort: split
from bare_calls import Ducc, Shtns

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi.core.shared_tables import forget_tables
from s2dw_mpi.parallel.resources import release_memory

BATCH = 8
IDLE_SECONDS = 3  # A virtual machine hands free pages back to its host after about two.
SMALL = 256  # Up to this band limit the cost of a plan stands out from the noise.


def fastest_peer(wavelets):
    if wavelets.azimuthal_band_limit == 1:
        return Shtns(wavelets) if find_spec("shtns") else Ducc(wavelets, "STANDARD")
    modes = [Ducc(wavelets, mode) for mode in ("STANDARD", "GRAD_ONLY")]
    repeats = 9 if wavelets.band_limit <= SMALL else 1
    return min(modes, key=lambda peer: min(timed(peer.run)[0] for _ in range(repeats)))


def compare(size, azimuthal, turns):
    transform = Transform(Wavelets(size, azimuthal))
    peer = fastest_peer(transform.wavelets)
    signals = [random_alm(size, seed).values for seed in range(BATCH)]
    batch = transform.analysis_many(signals)
    backs = transform.synthesis_many(batch, out=[np.empty_like(alm) for alm in signals])

    def one():
        transform.synthesis(transform.analysis(signals[0], out=batch[0]), out=backs[0])

    def eight():
        transform.synthesis_many(transform.analysis_many(signals, out=batch), out=backs)

    def new_arrays():
        transform.synthesis(transform.analysis(signals[0]))

    def new_plan():
        plan = Transform(Wavelets(size, azimuthal))
        plan.synthesis(plan.analysis(signals[0]))

    runs = {"peer": peer.run, "one": one, "new_plan": new_plan, "eight": eight}
    if size <= SMALL:
        runs = {"new_arrays": new_arrays} | runs
    one()
    times = in_turns(runs, turns, 64 * azimuthal * size**2 * (size > SMALL), int(size <= SMALL))
    times["eight"] /= BATCH
    assert peer.error() < 1e-9

    forget_tables()
    release_memory()
    time.sleep(IDLE_SECONDS)
    cold_seconds, _ = timed(new_plan)

    row = {"band_limit": size, "azimuthal": azimuthal, "turns": turns, "peer": type(peer).__name__}
    row |= {f"{name}_seconds": np.median(seconds) for name, seconds in times.items()}
    row |= {f"{name}_ratio": ratio(times, "peer", name) for name in ("one", "eight", "new_plan")}
    row["cold_ratio"] = row["peer_seconds"] / cold_seconds
    row["error"] = max(np.abs(back - alm).max() for back, alm in zip(backs, signals, strict=True))
    if size <= SMALL:
        row["plan_seconds"] = np.median(times["new_plan"] - times["new_arrays"])
    return row


def turns_at(size):
    if size <= SMALL:
        return 25
    return 3 if size <= 1024 else 2


if __name__ == "__main__":
    options = parser(__doc__, "batches")
    options.add_argument("-B", "--band-limits", type=int, nargs="+", default=[256, 1024, 2048])
    options.add_argument("-N", "--azimuthal", type=int, nargs="+", default=[1, 3])
    arguments = options.parse_args()
    cases = [(size, n) for n in arguments.azimuthal for size in arguments.band_limits]
    save(arguments, rows=[show(compare(size, n, turns_at(size))) for size, n in cases])
