"""Analysis plus synthesis on one core, against other codes in the same run."""

from functools import partial
from importlib.util import find_spec
from itertools import product

from common import in_turns, np, parser, random_alm, ratio, save, show

# isort: split
from bare_calls import Ducc, Shtns

from s2dw_mpi import Transform, Wavelets

SMALL = 256  # Up to this band limit, no memory is warmed.
LARGE = 2048  # From this band limit, a turn takes too long to leave one untimed.
WARMED_BYTES = 64  # Times N B^2, this is more than a round trip allocates.


def turns_at(band_limit):
    if band_limit <= SMALL:
        return 41
    if band_limit <= 1024:
        return 7
    if band_limit <= LARGE:
        return 3
    return 1


def round_trip(band_limit, azimuthal, alm, grid="equiangular"):
    """Runs a round trip with a new plan and new arrays."""
    transform = Transform(Wavelets(band_limit, azimuthal), grid)
    return transform.synthesis(transform.analysis(alm))


def reusing(band_limit, azimuthal, alm):
    """Returns a function that runs a round trip with a plan and arrays that it keeps."""
    transform = Transform(Wavelets(band_limit, azimuthal))
    coefficients = transform.analysis(alm)
    back = alm.copy()
    return lambda: transform.synthesis(transform.analysis(alm, out=coefficients), out=back)


def compare(band_limit, azimuthal):
    alm = random_alm(band_limit).values
    wavelets = Wavelets(band_limit, azimuthal)
    ducc_modes = ["STANDARD"] if azimuthal == 1 else ["STANDARD", "GRAD_ONLY"]
    peers = {mode: Ducc(wavelets, mode) for mode in ducc_modes}
    if azimuthal == 1 and find_spec("shtns"):
        peers["shtns"] = Shtns(wavelets)
    runs = {
        "planned": partial(round_trip, band_limit, azimuthal, alm),
        "reused": reusing(band_limit, azimuthal, alm),
        "gauss-legendre": partial(round_trip, band_limit, azimuthal, alm, "gauss-legendre"),
    }
    runs |= {name: peer.run for name, peer in peers.items()}

    turns = turns_at(band_limit)
    warmed = WARMED_BYTES * azimuthal * band_limit**2 if band_limit > SMALL else 0
    untimed = 1 if band_limit < LARGE else 0
    times = in_turns(runs, turns, warmed=warmed, untimed=untimed)
    assert all(peer.error() < 1e-9 for peer in peers.values())

    fastest_mode = min(ducc_modes, key=lambda mode: np.median(times[mode]))
    row = {
        "band_limit": band_limit,
        "azimuthal": azimuthal,
        "turns": turns,
        "seconds": np.median(times["planned"]),
        "ducc_seconds": np.median(times[fastest_mode]),
        "ducc_mode": fastest_mode,
        "ratio": ratio(times, fastest_mode, "planned"),
        "reused_ratio": ratio(times, fastest_mode, "reused"),
        "gauss_legendre_cost": ratio(times, "gauss-legendre", "planned"),
        "error": np.abs(runs["reused"]() - alm).max(),
        "ducc_error": peers[fastest_mode].error(),
    }
    if "shtns" in peers:
        row["shtns_seconds"] = np.median(times["shtns"])
        row["shtns_ratio"] = ratio(times, "shtns", "planned")
        row["shtns_reused_ratio"] = ratio(times, "shtns", "reused")
    return row


def against_pys2let(band_limit):
    import pys2let

    alm = random_alm(band_limit).values
    # Its dilation, band limit, coarsest scale, N, spin, and whether it upsamples.
    parameters = (2, band_limit, 0, 3, 0, 0)

    def theirs():
        wavelet_maps, scaling_map = pys2let.analysis_lm2wav(alm, *parameters)
        return pys2let.synthesis_wav2lm(wavelet_maps, scaling_map, *parameters)

    ours = partial(round_trip, band_limit, 3, alm)
    times = in_turns({"ours": ours, "theirs": theirs}, turns=3)
    return {
        "band_limit": band_limit,
        "seconds": np.median(times["ours"]),
        "pys2let_seconds": np.median(times["theirs"]),
        "pys2let_error": np.abs(theirs() - alm).max(),
    }


if __name__ == "__main__":
    options = parser(__doc__, "peers")
    options.add_argument("-B", "--band-limits", type=int, nargs="+", default=[256, 1024, 2048])
    options.add_argument("-N", "--azimuthal", type=int, nargs="+", default=[1, 3, 5])
    options.add_argument("--large", type=int, nargs="*", default=[4096], help="for N = 3 alone")
    options.add_argument("--pys2let", type=int, nargs="*", default=[256], help="band limits")
    arguments = options.parse_args()
    cases = list(product(arguments.band_limits, arguments.azimuthal))
    cases += [(band_limit, 3) for band_limit in arguments.large]
    ducc_rows = [show(compare(band_limit, azimuthal)) for band_limit, azimuthal in cases]
    pys2let_rows = []
    if find_spec("pys2let"):
        pys2let_rows = [show(against_pys2let(band_limit)) for band_limit in arguments.pys2let]
    save(arguments, ducc=ducc_rows, pys2let=pys2let_rows)
