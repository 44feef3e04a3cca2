"""The string search's false alarms, coverage and power, on skies that training never saw.

Run it alone or under mpiexec, which shares out the skies.
"""

import json
from dataclasses import replace
from functools import partial

import healpy
from common import np, parser, save, show
from mpi4py import MPI
from oracles import galactic_mask, galactic_residual, point_sources

from s2dw_mpi import Wavelets
from s2dw_mpi.apps.strings import Network, Sky, detect, train
from s2dw_mpi.apps.strings.band_powers import PRIORS
from s2dw_mpi.observed import Ensemble, Field
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.transform import map_of

options = parser(__doc__, "strings")
options.add_argument("--skies", type=int, default=100, help="in each row")
options.add_argument("--only", nargs="+", help="the tables to renew; the others are kept")
arguments = options.parse_args()
comm = MPI.COMM_WORLD
SKY = Sky(64, noise_level=600, fwhm=160)
MASK = galactic_mask(32)


def search(model, make_field, count, first_seed=0):
    """The report on each of the fields that `make_field` gives for a run of seeds."""

    def report(index):
        seed = first_seed + index
        return detect(make_field(seed), model, seed=seed).report

    return Ensemble(comm=comm).run(report, count)


def share(reports, key):
    return float(np.mean([report[key] <= 0.05 for report in reports]))


def row(values):
    return show(values) if comm.rank == 0 else values


def plain(sky, seed, mask=None):
    return Field(sky.simulate(0, seed)[0], mask=mask)


def with_points(sky, tension, seed):
    points = DistributedAlm.from_array(point_sources(sky.band_limit, 30, 600, seed))
    return Field(sky.simulate(tension, seed)[0] + points.filtered(sky.beam))


def with_galaxy(seed):
    sky = map_of(SKY.simulate(0, seed)[0], SKY.grid)
    return Field(sky.with_values(sky.values + galactic_residual(32, 300, seed)))


def false_alarms(model):
    cases = {
        "none": partial(plain, SKY),
        "none, with a mask": partial(plain, SKY, mask=MASK),
        "a spectrum 5% high": partial(plain, replace(SKY, spectrum=1.05 * SKY.spectrum)),
        "twice the noise": partial(plain, replace(SKY, noise_level=1200)),
        "a beam 10% narrow": partial(plain, replace(SKY, fwhm=144)),
        "30 point sources": partial(with_points, SKY, 0),
        "a Galactic residual": with_galaxy,
    }
    for number, (name, make_field) in enumerate(cases.items()):
        reports = search(model, make_field, arguments.skies, first_seed=1000 * number)
        yield row(
            {
                "mismatch": name,
                "shape": share(reports, "p_value_shape"),
                "power": share(reports, "p_value"),
                "misfits": float(np.mean([not report["model_fits"] for report in reports])),
            }
        )


def with_nuisances(tension, first_seed, index):
    """Its amplitude, tilt, noise and beam are drawn from the priors. Every other sky is masked."""
    seed = first_seed + index
    draws = np.random.default_rng(seed).normal(size=len(PRIORS))
    log_amplitude, tilt, log_noise, log_width, _ = draws * list(PRIORS.values())
    sky = replace(
        SKY,
        spectrum=SKY.spectrum * np.exp(log_amplitude) * (np.arange(64).clip(1) / 32) ** tilt,
        noise_level=600 * np.exp(log_noise / 2),
        fwhm=160 * np.exp(log_width),
    )
    return Field(sky.simulate(tension, seed)[0], mask=MASK if index % 2 else None)


def coverage(model):
    for number, tension in enumerate((5e-6, 1e-5, 1e-4)):
        make_field = partial(with_nuisances, tension, 10**5 + 1000 * number)
        reports = search(model, make_field, arguments.skies)
        estimates = [report["tension"] for report in reports]
        values = {"tension": tension, "median": float(np.nanmedian(estimates))}
        for level in (68, 95):
            low, high = np.transpose([report[f"tension_interval_{level}"] for report in reports])
            values[f"coverage_{level}"] = float(np.mean((low <= tension) & (tension <= high)))
        values["power"] = share([report["with_model_spectrum"] for report in reports], "p_value")
        values["shape"] = share(reports, "p_value_shape")
        yield row(values)


def with_spectrum(sky, amplitude, tilt, tension, seed):
    """healpy draws the CMB and the noise. Every other sky is masked."""
    size = sky.band_limit
    factors = amplitude * (2 * np.arange(size).clip(1) / size) ** tilt
    np.random.seed(seed)
    alm = healpy.synalm(factors * sky.cmb_power + sky.noise_power)
    if tension:
        alm += sky.simulate(tension, seed)[1].gather()
    mask = galactic_mask(size // 2) if seed % 2 else None
    return Field(healpy.alm2map(alm, size // 2), units="uK", mask=mask)


def wrong_spectra(model):
    cases = [
        (1.44, 0, 0),
        (3, 0, 0),
        (7.4, 0, 0),
        (0.56, 0, 0),
        (1.44, -0.1, 0),
        (1, 0.2, 0),
        (1.44, 0, 1e-5),
        (1, 0, 5e-6),
        (1, 0, 1e-5),
    ]
    for number, (amplitude, tilt, tension) in enumerate(cases):
        make_field = partial(with_spectrum, model.sky, amplitude, tilt, tension)
        reports = search(model, make_field, arguments.skies // 5, 2 * 10**5 + 1000 * number)
        low, high = np.transpose([report["tension_interval_95"] for report in reports])
        yield row(
            {
                "amplitude": amplitude,
                "tilt": tilt,
                "tension": tension,
                "skies": len(reports),
                "trusting": share([report["with_model_spectrum"] for report in reports], "p_value"),
                "power": share(reports, "p_value"),
                "doubts": float(np.mean([report["spectrum_in_doubt"] for report in reports])),
                "coverage_95": float(np.mean((low <= tension) & (tension <= high))),
            }
        )


def directions():
    """A sparse network among 30 point sources."""
    sky = Sky(128, network=Network(0.01))
    for n in (1, 3, 5):
        model = train(sky, Wavelets(128, n), comm, nulls=19, skies=10, tensions=[1e-5, 1e-3])
        values = {"azimuthal": n}
        for tension in (0, 3e-5, 5e-5):
            reports = search(model, partial(with_points, sky, tension), arguments.skies // 2)
            values[f"{tension:g}"] = share(reports, "p_value_shape")
        yield row(values)


trained = train(SKY, comm=comm, nulls=39)
tables = {
    "coverage": partial(coverage, trained),
    "false_alarms": partial(false_alarms, trained),
    "wrong_spectra": partial(wrong_spectra, trained),
    "directions": directions,
}
results = {}
if arguments.only:
    stored = json.loads(arguments.output.read_text())
    results = {name: stored[name] for name in tables if name in stored}
for name in arguments.only or tables:
    results[name] = list(tables[name]())
if comm.rank == 0:
    save(arguments, skies=arguments.skies, **results)
