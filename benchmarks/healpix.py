"""Jobs that start from HEALPix maps, on one core, against healpy and ducc0."""

import json
import tempfile
from functools import partial
from pathlib import Path

from common import in_turns, np, parser, random_alm, ratio, save, show

# isort: split
import ducc0
import h5py
import healpy
from bare_calls import Ducc

from s2dw_mpi import Coefficients, Transform, Wavelets
from s2dw_mpi.io import open_signal
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.transform import MapTransform, project

BATCH = 8
LARGEST_WITH_SPIN = 128  # nside; above it, healpy would take most of the run


def masked_sky(nside, seed=0):
    """A red spectrum with noise in each pixel, and zeros within 15 degrees of the equator."""
    size = 2 * nside
    sky = healpy.alm2map(
        healpy.almxfl(random_alm(size, seed).values, 1 / (1 + np.arange(size))), nside
    )
    sky += 0.1 * np.random.default_rng(seed).normal(size=len(sky))
    sky[healpy.query_strip(nside, np.radians(75), np.radians(105))] = 0
    return sky


def compared(row, ours, theirs, turns, nside):
    times = in_turns({"ours": ours, "theirs": theirs}, turns, warmed=600 * nside**2)
    return row | {
        "nside": nside,
        "seconds": np.median(times["ours"]),
        "peer_seconds": np.median(times["theirs"]),
        "ratio": ratio(times, "theirs", "ours"),
    }


def fit(nside, spin, turns):
    """healpy has no iterating call for Q and U alone, so its time for T is taken off."""
    first, size = masked_sky(nside), 2 * nside
    scalar = partial(healpy.map2alm, first, lmax=size - 1)
    if not spin:
        ours = partial(project, SkyMap.from_array(first), size)
        return compared({"job": "fit"}, ours, scalar, turns, nside)
    second = masked_sky(nside, 1)
    runs = {
        "ours": partial(project, SkyMap.from_array(first + 1j * second, spin=2), size),
        "all": partial(healpy.map2alm, [first, first, second], lmax=size - 1),
        "scalar": scalar,
    }
    times = in_turns(runs, turns, warmed=600 * nside**2)
    times["theirs"] = times["all"] - times["scalar"]
    row = {"job": "fit of spin 2", "nside": nside, "seconds": np.median(times["ours"])}
    return row | {
        "peer_seconds": np.median(times["theirs"]),
        "ratio": ratio(times, "theirs", "ours"),
    }


def per_map(nside, turns, **jobs):
    """The seconds for each map. A job is a call, and how many maps it takes."""
    runs = {name: run for name, (run, _) in jobs.items()}
    turns *= max(1, 256 // nside)  # Short runs are noisier, and cheap to repeat.
    warmed = 600 * BATCH * nside**2 if nside > 128 else 0
    times = in_turns(runs, turns, warmed=warmed)
    return {name: times[name] / maps for name, (_, maps) in jobs.items()}


def needlets(nside, turns):
    """A batch of arrays, to coefficients at N = 1. The peers take their maps one by one."""
    wavelets = Wavelets(2 * nside, 1)
    skies = [masked_sky(nside, seed) for seed in range(BATCH)]
    transform = Transform(wavelets)
    bare_calls = Ducc(wavelets, "STANDARD")

    def peers():
        healpy.map2alm(skies[0], lmax=2 * nside - 1)
        bare_calls.analysis()

    ours = partial(transform.analysis_many, skies)
    times = per_map(nside, turns, ours=(ours, BATCH), theirs=(peers, 1))
    return {
        "nside": nside,
        "seconds": np.median(times["ours"]),
        "peer_seconds": np.median(times["theirs"]),
        "ratio": ratio(times, "theirs", "ours"),
    }


def with_kept_plan(nside, spin, turns):
    """The fit and the way back, for one map and for a batch, in a plan that has seen a batch."""
    lmax = 2 * nside - 1
    first = masked_sky(nside)
    second = masked_sky(nside, 1)
    sky = SkyMap.from_array(first + 1j * second if spin else first, spin=spin)
    plan = MapTransform(Grid.healpix(nside))
    alms = [fit.alm for fit in plan.project_many([sky] * BATCH)]
    jobs = {
        "fit": (partial(plan.project, sky), 1),
        "fits": (partial(plan.project_many, [sky] * BATCH), BATCH),
        "map": (partial(plan.map_of, alms[0]), 1),
        "maps": (partial(plan.map_of_many, alms), BATCH),
        "peer_fit": (partial(healpy.map2alm, first, lmax=lmax), 1),
    }
    if spin:
        jobs["with_t"] = (partial(healpy.map2alm, [first, first, second], lmax=lmax), 1)
        jobs["peer_map"] = (partial(healpy.alm2map_spin, alms[0].values, nside, spin, lmax), 1)
    else:
        jobs["peer_map"] = (partial(healpy.alm2map, alms[0].values, nside), 1)
    times = per_map(nside, turns, **jobs)
    if spin:
        times["peer_fit"] = times["with_t"] - times["peer_fit"]

    row = {"nside": nside, "spin": spin, "seconds": np.median(times["fit"])}
    row |= {job: ratio(times, "peer_fit", job) for job in ("fit", "fits")}
    return row | {job: ratio(times, "peer_map", job) for job in ("map", "maps")}


def with_peers(source, target, wavelets):
    """The analysis as a user of healpy and ducc0 would write it, without checksums or a flush."""
    size, chi = wavelets.band_limit, wavelets.chi
    alm = healpy.map2alm(healpy.read_map(source, dtype=float), lmax=size - 1)
    mixing = np.transpose([np.ones(3), -np.cos(2 * chi), -np.sin(2 * chi)])
    with h5py.File(target, "w") as file:
        for depth, limit in zip(wavelets.depths, wavelets.band_limits, strict=True):
            m, l = np.triu_indices(limit)
            own = alm[healpy.Alm.getidx(size - 1, l, m)]
            filters = (
                wavelets.harmonics(depth) * np.sqrt(4 * np.pi / (2 * np.arange(limit) + 1))[:, None]
            )
            fields = np.zeros((3, limit, ducc0.fft.good_size(2 * limit - 1, True)))
            for spin, maps in [(0, fields[:1]), (2, fields[1:])][: 1 + (limit > 2)]:
                weighted = own * ((1 + spin / 2) * filters[:, 2 + spin].real)[l]
                rows = np.stack([weighted, 0 * weighted][: len(maps)])
                ducc0.sht.synthesis_2d(alm=rows, map=maps, spin=spin, lmax=limit - 1, geometry="GL")
            file[str(depth)] = np.tensordot(mixing, fields, 1)


def whole_job(nside, turns, folder, grid="equiangular"):
    source, ours, theirs = (Path(folder, name) for name in ("sky.fits", "ours.h5", "theirs.h5"))
    healpy.write_map(source, masked_sky(nside), dtype=np.float32, overwrite=True)

    def run():
        transform = Transform(Wavelets(2 * nside), grid)
        transform.analysis_to_file(open_signal(source), ours, overwrite=True)

    peers = partial(with_peers, source, theirs, Wavelets(2 * nside))
    return compared({"job": "FITS map to coefficient file"}, run, peers, turns, nside)


def require_same_job(folder):
    """The two agree as far as healpy's three iterations converge."""
    whole_job(32, 1, folder, "gauss-legendre")
    with h5py.File(Path(folder, "theirs.h5")) as file:
        for depth, values in enumerate(Coefficients.load(Path(folder, "ours.h5"))):
            assert np.abs(file[str(depth)][()] - values).max() < 1e-4, depth


def from_healpix_coefficients(size):
    """The cost of synthesis from the `healpix` grid, in analyses."""
    transform, alm = Transform(Wavelets(size), "healpix"), random_alm(size).values
    runs = {"analysis": partial(transform.analysis, alm)}
    runs["synthesis"] = partial(transform.synthesis, runs["analysis"]())
    return {"band_limit": size, "analyses": ratio(in_turns(runs, 3), "synthesis", "analysis")}


def with_new_plans(nsides, turns, folder):
    with tempfile.TemporaryDirectory(dir=folder) as files:
        require_same_job(files)
        rows = [show(fit(nside, 0, turns)) for nside in nsides]
        rows += [show(fit(nsides[0], 2, turns)), show(whole_job(nsides[-1], turns, files))]
    return {"rows": rows, "synthesis": show(from_healpix_coefficients(2 * nsides[0]))}


def with_kept_plans(nsides, turns):
    kinds = [(nside, 0) for nside in nsides] + [
        (nside, 2) for nside in nsides if nside <= LARGEST_WITH_SPIN
    ]
    return {
        "needlets": [show(needlets(nside, turns)) for nside in nsides],
        "kept": [show(with_kept_plan(nside, spin, turns)) for nside, spin in kinds],
    }


if __name__ == "__main__":
    options = parser(__doc__, "healpix")
    options.add_argument("--nsides", type=int, nargs="+", default=[512, 1024])
    options.add_argument("--kept-nsides", type=int, nargs="+", default=[32, 64, 128, 256, 512])
    options.add_argument("--only", choices=["new", "kept"], help="measures only such plans again")
    options.add_argument("--turns", type=int, default=3)
    options.add_argument("--folder", default=".", help="for the files")
    arguments = options.parse_args()
    results = {}
    if arguments.only and arguments.output.exists():
        earlier = json.loads(arguments.output.read_text())
        tables = ("rows", "synthesis", "needlets", "kept")
        results = {name: earlier[name] for name in tables if name in earlier}
    if arguments.only != "new":
        results |= with_kept_plans(arguments.kept_nsides, arguments.turns)
    if arguments.only != "kept":
        results |= with_new_plans(arguments.nsides, arguments.turns, arguments.folder)
    save(arguments, **results)
