"""Where the time goes on one core, and how near the sums come to peak."""

import ctypes
import os
import subprocess
import tempfile

from common import (
    HERE,
    INSTRUCTION_SET,
    parser,
    random_alm,
    save,
    show,
    timed,
    warm,
)

from s2dw_mpi import Transform, Wavelets

LANES = {"avx512": 8, "avx2": 4}.get(INSTRUCTION_SET, 2)


def peak_meter():
    """A function that measures FMAs a second, counting each lane."""
    with tempfile.TemporaryDirectory() as folder:
        flags = [
            "-O3",
            "-march=native",
            "-ffp-contract=fast",
            "-shared",
            "-fPIC",
            f"-DLANES={LANES}",
        ]
        subprocess.run(
            [os.environ.get("CC", "cc"), *flags, HERE / "fma_peak.c", "-o", f"{folder}/peak.so"],
            check=True,
        )
        chains = ctypes.CDLL(f"{folder}/peak.so").fma_chains
    return lambda: 12 * LANES * 10**8 / timed(chains, ctypes.c_long(10**8), ctypes.c_double(1))[0]


def profile(size, azimuthal, peak):
    alm, runs = random_alm(size).values, []
    for _ in range(3):
        warm(96 * azimuthal * size**2)
        transform = Transform(Wavelets(size, azimuthal))
        total, _ = timed(lambda t=transform: t.synthesis(t.analysis(alm)))
        runs.append((total, dict(transform._engine.stopwatch.seconds)))
    total, stages = min(runs, key=lambda run: run[0])
    rate = max(peak() for _ in range(8))  # a slow spell here would flatter the sums
    operations = (
        2
        * transform._engine.workload(transform._base, transform.wavelets.depths)
        .operations[:, -1]
        .sum()
    )
    return {
        "band_limit": size,
        "azimuthal": azimuthal,
        "seconds": total,
        "peak_per_second": rate,
        "share_of_peak": operations / stages["Wigner sums"] / rate,
        "shares": {name: round(seconds / total, 3) for name, seconds in stages.items()},
    }


if __name__ == "__main__":
    options = parser(__doc__, "stages")
    options.add_argument("-B", "--band-limits", type=int, nargs="+", default=[256, 1024, 2048])
    arguments, meter = options.parse_args(), peak_meter()
    profiles = [show(profile(size, n, meter)) for size in arguments.band_limits for n in (3, 1)]
    save(arguments, profiles=profiles)
