"""Analysis plus synthesis on one core, plan included, against other codes in the same run."""

from importlib.util import find_spec

from common import np, parser, random_alm, save, show, timed, warm_for_turn
from ducc_baseline import DuccTransform

from s2dw_mpi import Transform, Wavelets


def round_trip(kind, size, azimuthal, alm):
    transform = kind(Wavelets(size, azimuthal))
    return transform.synthesis(transform.analysis(alm))


def require_same_work(azimuthal):
    wavelets, alm = Wavelets(32, azimuthal), random_alm(32).values
    pairs = zip(
        Transform(wavelets, "gauss-legendre").analysis(alm),
        DuccTransform(wavelets).analysis(alm)[0],
        strict=True,
    )
    assert max(np.abs(ours - theirs).max() for ours, theirs in pairs) < 1e-12


def against_ducc(size, azimuthal, repeats):
    """The two take turns, so that both meet the same noise. The ratio is their median."""
    alm, times, errors = random_alm(size).values, [], {}
    for _ in range(repeats):
        times.append([])
        for kind in (Transform, DuccTransform):
            warm_for_turn(size, azimuthal)
            seconds, back = timed(round_trip, kind, size, azimuthal, alm)
            times[-1].append(seconds)
            errors[kind] = np.abs(back - alm).max()
    ours, theirs = np.transpose(times)
    return {
        "band_limit": size,
        "azimuthal": azimuthal,
        "seconds": np.median(ours),
        "ducc_seconds": np.median(theirs),
        "ratio": np.median(theirs / ours),
        "error": errors[Transform],
        "ducc_error": errors[DuccTransform],
    }


def against_pys2let(size):
    import pys2let

    alm, shape = random_alm(size).values, (2, size, 0, 3, 0, 0)

    def theirs():
        return pys2let.synthesis_wav2lm(*pys2let.analysis_lm2wav(alm, *shape), *shape)

    seconds, back = timed(theirs)
    ours = min(timed(round_trip, Transform, size, 3, alm)[0] for _ in range(3))
    return {
        "band_limit": size,
        "seconds": ours,
        "pys2let_seconds": seconds,
        "pys2let_error": np.abs(back - alm).max(),
    }


if __name__ == "__main__":
    options = parser(__doc__, "peers")
    options.add_argument("-B", "--band-limits", type=int, nargs="+", default=[256, 1024, 2048])
    options.add_argument("-N", "--azimuthal", type=int, nargs="+", default=[3, 5, 1])
    options.add_argument("--pys2let", type=int, nargs="*", default=[512], help="band limits")
    arguments = options.parse_args()
    for azimuthal in arguments.azimuthal:
        require_same_work(azimuthal)
    ducc = [
        show(against_ducc(size, azimuthal, 3 if size > 1024 else 7 if size > 256 else 41))
        for size in arguments.band_limits
        for azimuthal in arguments.azimuthal
    ]
    others = [show(against_pys2let(size)) for size in arguments.pys2let if find_spec("pys2let")]
    save(arguments, ducc=ducc, pys2let=others)
