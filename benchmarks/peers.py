"""Analysis plus synthesis on one core, against other codes in the same run."""

from functools import partial
from importlib.util import find_spec

from bare_calls import Ducc, Shtns
from common import in_turns, np, parser, random_alm, ratio, save, show

from s2dw_mpi import Transform, Wavelets


def round_trip(size, azimuthal, alm, grid="equiangular"):
    """With its plan, and with new arrays."""
    transform = Transform(Wavelets(size, azimuthal), grid)
    return transform.synthesis(transform.analysis(alm))


def reusing(size, azimuthal, alm):
    """A round trip as a loop over skies makes it: the plan and the arrays are there already."""
    transform = Transform(Wavelets(size, azimuthal))
    coefficients, back = transform.analysis(alm), alm.copy()
    return lambda: transform.synthesis(transform.analysis(alm, out=coefficients), out=back)


def compare(size, azimuthal, turns):
    alm, wavelets = random_alm(size).values, Wavelets(size, azimuthal)
    peers = {mode: Ducc(wavelets, mode) for mode in ("STANDARD", "GRAD_ONLY")[: min(azimuthal, 2)]}
    if azimuthal == 1 and find_spec("shtns"):
        peers["shtns"] = Shtns(wavelets)
    runs = {
        "planned": partial(round_trip, size, azimuthal, alm),
        "reused": reusing(size, azimuthal, alm),
        "gauss-legendre": partial(round_trip, size, azimuthal, alm, "gauss-legendre"),
    }
    runs |= {name: peer.run for name, peer in peers.items()}
    times = in_turns(runs, turns, 64 * azimuthal * size**2 * (size > 256), untimed=int(size < 2048))
    mode = min(peers.keys() - {"shtns"}, key=lambda name: np.median(times[name]))
    assert all(peer.error() < 1e-9 for peer in peers.values())
    row = {
        "band_limit": size,
        "azimuthal": azimuthal,
        "turns": turns,
        "seconds": np.median(times["planned"]),
        "ducc_seconds": np.median(times[mode]),
        "ducc_mode": mode,
        "ratio": ratio(times, mode, "planned"),
        "reused_ratio": ratio(times, mode, "reused"),
        "gauss_legendre_cost": ratio(times, "gauss-legendre", "planned"),
        "error": np.abs(runs["reused"]() - alm).max(),
        "ducc_error": peers[mode].error(),
    }
    if "shtns" in peers:
        row["shtns_seconds"] = np.median(times["shtns"])
        row["shtns_ratio"] = ratio(times, "shtns", "planned")
        row["shtns_reused_ratio"] = ratio(times, "shtns", "reused")
    return row


def against_pys2let(size):
    import pys2let

    alm, shape = random_alm(size).values, (2, size, 0, 3, 0, 0)

    def theirs():
        return pys2let.synthesis_wav2lm(*pys2let.analysis_lm2wav(alm, *shape), *shape)

    times = in_turns({"ours": partial(round_trip, size, 3, alm), "theirs": theirs}, 3)
    return {
        "band_limit": size,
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
    cases = [(size, n) for size in arguments.band_limits for n in arguments.azimuthal]
    ducc = [
        show(
            compare(size, n, 41 if size <= 256 else 7 if size <= 1024 else 3 if size <= 2048 else 1)
        )
        for size, n in cases + [(size, 3) for size in arguments.large]
    ]
    others = [show(against_pys2let(size)) for size in arguments.pys2let if find_spec("pys2let")]
    save(arguments, ducc=ducc, pys2let=others)
