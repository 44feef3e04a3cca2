"""The string search's false alarms, coverage and power, on skies that training never saw.

Run it alone or under mpiexec, which shares out the skies.
"""

from dataclasses import replace

from common import np, parser, save, show
from mpi4py import MPI
from oracles import galactic_mask, galactic_residual, point_sources

from s2dw_mpi import Wavelets
from s2dw_mpi.apps import Observation
from s2dw_mpi.apps.strings import Network, Sky, detect, train
from s2dw_mpi.apps.strings.inference import PRIORS
from s2dw_mpi.io import TaskLog
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.transform import map_of

options = parser(__doc__, "strings")
options.add_argument("--skies", type=int, default=100, help="in each row")
arguments, comm = options.parse_args(), MPI.COMM_WORLD
SKY = Sky(64, noise_level=600, fwhm=160)
MASKED = Observation(mask=galactic_mask(32))


def over_skies(count, task):
    return TaskLog(None, {}, comm).run(list(map(str, range(count))), lambda name: task(int(name)))


def share(reports, key):
    return float(np.mean([report[key] <= 0.05 for report in reports]))


def row(values):
    return show(values) if comm.rank == 0 else values


def with_points(sky, alm, seed, peak):
    points = DistributedAlm.from_array(point_sources(sky.band_limit, 30, peak, seed))
    return alm + points.filtered(sky.beam)


def false_alarms(model):
    def plain(sky):
        return lambda seed: sky.simulate(0, seed)[0]

    def with_galaxy(seed):
        sky = map_of(SKY.simulate(0, seed)[0], SKY.grid)
        return sky.with_values(sky.values + galactic_residual(32, 300, seed))

    cases = {
        "none": (plain(SKY), None),
        "none, with a mask": (plain(SKY), MASKED),
        "a spectrum 5% high": (plain(replace(SKY, spectrum=1.05 * SKY.spectrum)), None),
        "twice the noise": (plain(replace(SKY, noise_level=1200)), None),
        "a beam 10% narrow": (plain(replace(SKY, fwhm=144)), None),
        "30 point sources": (
            lambda seed: with_points(SKY, SKY.simulate(0, seed)[0], seed, 600),
            None,
        ),
        "a Galactic residual": (with_galaxy, None),
    }
    for number, (name, (make, seen)) in enumerate(cases.items()):

        def search(i, make=make, seen=seen, first=1000 * number):
            return detect(make(first + i), model, observation=seen, seed=first + i).report

        reports = over_skies(arguments.skies, search)
        misfits = float(np.mean([not report["model_fits"] for report in reports]))
        yield row(
            {
                "mismatch": name,
                "shape": share(reports, "p_value_shape"),
                "power": share(reports, "p_value"),
                "misfits": misfits,
            }
        )


def coverage(model):
    """Each sky's amplitude, tilt, noise and beam are drawn from the priors."""
    for number, tension in enumerate((5e-6, 1e-5, 1e-4)):

        def search(i, tension=tension, first=10**5 + 1000 * number):
            a, tilt, noise, beam, _ = np.random.default_rng(first + i).normal(size=5) * list(
                PRIORS.values()
            )
            spectrum = SKY.spectrum * np.exp(a) * (np.arange(64).clip(1) / 32) ** tilt
            sky = replace(
                SKY, spectrum=spectrum, noise_level=600 * np.exp(noise / 2), fwhm=160 * np.exp(beam)
            )
            return detect(
                sky.simulate(tension, first + i)[0],
                model,
                observation=MASKED if i % 2 else None,
                seed=i,
            ).report

        reports = over_skies(arguments.skies, search)
        found = {"tension": tension, "median": float(np.nanmedian([r["tension"] for r in reports]))}
        for level in (68, 95):
            low, high = np.transpose([report[f"tension_interval_{level}"] for report in reports])
            found[f"coverage_{level}"] = float(np.mean((low <= tension) & (tension <= high)))
        yield row(
            found | {"power": share(reports, "p_value"), "shape": share(reports, "p_value_shape")}
        )


def directions():
    """A sparse network among 30 point sources."""
    sky = Sky(128, network=Network(0.01))
    for n in (1, 3, 5):
        model = train(sky, Wavelets(128, n), comm, nulls=19, skies=10, tensions=[1e-5, 1e-3])
        found = {"azimuthal": n}
        for tension in (0, 3e-5, 5e-5):

            def search(i, model=model, tension=tension):
                return detect(
                    with_points(sky, sky.simulate(tension, i)[0], i, 600), model, seed=i
                ).report

            found[f"{tension:g}"] = share(over_skies(arguments.skies // 2, search), "p_value_shape")
        yield row(found)


trained = train(SKY, comm=comm, nulls=39)
results = {
    "coverage": list(coverage(trained)),
    "false_alarms": list(false_alarms(trained)),
    "directions": list(directions()),
}
if comm.rank == 0:
    save(arguments, skies=arguments.skies, **results)
