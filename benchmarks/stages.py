"""Where the time goes on one core, and how near the sums come to the core's peak speed."""

import ctypes
import os
import subprocess
import tempfile

from common import HERE, INSTRUCTION_SET, parser, random_alm, save, show, timed, warm

from s2dw_mpi import Transform, Wavelets

LANES = {"avx512": 8, "avx2": 4}.get(INSTRUCTION_SET, 2)
FMA_CHAINS = 12  # as in fma_peak.c
FMA_STEPS = 10**8
PEAK_TRIALS = 8  # The best is taken, since a slow spell would flatter the sums.
REPEATS = 3
WARMED_BYTES = 96  # Times N B^2, this is more than a round trip allocates.


def peak_meter():
    """Compiles a loop of fused multiply-adds. Returns a function that measures them a second."""
    compiler = os.environ.get("CC", "cc")
    flags = ["-O3", "-march=native", "-ffp-contract=fast", "-shared", "-fPIC", f"-DLANES={LANES}"]
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/peak.so"
        subprocess.run([compiler, *flags, HERE / "fma_peak.c", "-o", library], check=True)
        fma_chains = ctypes.CDLL(library).fma_chains

    def operations_per_second():
        seconds, _ = timed(fma_chains, ctypes.c_long(FMA_STEPS), ctypes.c_double(1))
        return FMA_CHAINS * LANES * FMA_STEPS / seconds

    return operations_per_second


def round_trip(transform, alm):
    transform.synthesis(transform.analysis(alm))


def operations_of_round_trip(transform):
    """Returns the multiplications and fused multiply-adds that the Wigner sums need."""
    workload = transform._engine.workload(transform._base, transform.wavelets.depths)
    return 2 * workload.operations[:, -1].sum()


def profile(band_limit, azimuthal, measure_peak):
    alm = random_alm(band_limit).values
    runs = []
    for _ in range(REPEATS):
        warm(WARMED_BYTES * azimuthal * band_limit**2)
        transform = Transform(Wavelets(band_limit, azimuthal))
        total, _ = timed(round_trip, transform, alm)
        runs.append((total, dict(transform._engine.stopwatch.seconds)))
    total, seconds_by_stage = min(runs, key=lambda run: run[0])
    peak_speed = max(measure_peak() for _ in range(PEAK_TRIALS))
    speed_of_sums = operations_of_round_trip(transform) / seconds_by_stage["Wigner sums"]
    return {
        "band_limit": band_limit,
        "azimuthal": azimuthal,
        "seconds": total,
        "peak_per_second": peak_speed,
        "share_of_peak": speed_of_sums / peak_speed,
        "shares": {name: round(seconds / total, 3) for name, seconds in seconds_by_stage.items()},
    }


if __name__ == "__main__":
    options = parser(__doc__, "stages")
    options.add_argument("-B", "--band-limits", type=int, nargs="+", default=[256, 1024, 2048])
    arguments = options.parse_args()
    measure_peak = peak_meter()
    profiles = []
    for band_limit in arguments.band_limits:
        for azimuthal in (3, 1):
            profiles.append(show(profile(band_limit, azimuthal, measure_peak)))
    save(arguments, profiles=profiles)
