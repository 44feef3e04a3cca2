"""How well the string search does on its own toy model. Run it under mpiexec.

The skies that are searched come from the stream of `strings simulate`, which training never uses.
Every method is calibrated on 99 skies without strings, and detects at p <= 0.05.
"""

from common import np, parser, save, show
from mpi4py import MPI
from scipy import stats

from s2dw_mpi import Wavelets
from s2dw_mpi.apps.strings import Network, Sky, train
from s2dw_mpi.apps.strings.detection import summarise
from s2dw_mpi.apps.strings.inference import rank_p_value
from s2dw_mpi.apps.strings.measurement import Instrument
from s2dw_mpi.io.storage.task_log import TaskLog
from s2dw_mpi.parallel.team import Team

options = parser(__doc__, "strings")
options.add_argument("-B", "--band-limit", type=int, default=512)
options.add_argument("--nulls", type=int, default=200)
options.add_argument("--skies", type=int, default=40, help="at each tension")
options.add_argument("--density", type=float, default=1.0, help="of the network")
arguments, comm = options.parse_args(), MPI.COMM_WORLD

sky = Sky(arguments.band_limit, network=Network(arguments.density))
models = {n: train(sky, Wavelets(sky.band_limit, n), comm) for n in (3, 1)}
instruments = {n: Instrument(model._known, Team()) for n, model in models.items()}
tensions = models[3].sensitivity * np.array([0.8, 1.2, 1.7, 2.5, 4, 8])
tasks = TaskLog(Team(comm), None, {}, resume=False)


def rivals(alm):
    """The optimal quadratic test of the spectrum, l by l, and Canny's count on the raw map."""
    gaussian, modes = sky.cmb_power + sky.noise_power, 2 * np.arange(sky.band_limit) + 1
    weights = modes * models[3]._known.string_power / gaussian**2
    return [
        (weights * (alm.spectrum() - gaussian))[2:].sum(),
        instruments[3].gradient_statistics(alm)[1].segments,
    ]


def search(alm):
    reports = {n: summarise(models[n], instruments[n].measure(alm).statistics) for n in models}
    spectrum, canny = rank_p_value(np.array(rivals(alm)), calibration)
    p_values = {"power spectrum": spectrum, "Canny on the raw map": canny}
    for n, report in reports.items():
        p_values[f"N = {n}"] = report["p_value"]
        p_values[f"N = {n}, kurtosis alone"] = report["statistics"]["gradient_kurtosis_1"][
            "p_value"
        ]
        p_values[f"N = {n}, segments alone"] = report["statistics"]["segments"]["p_value"]
    return reports[3] | {"p_values": p_values}


def at_every_tension(name):
    total, strings = sky.simulate(1, int(name))
    gaussian, results = sky.simulate(0, int(name))[0], []
    for tension in tensions:
        total.values = gaussian.values + tension * strings.values
        results.append(search(total))
    return results


def each(seeds, task):
    return tasks.run([str(seed) for seed in seeds], task, lambda fraction: None)


def summary(tension, reports):
    row = {"tension": tension}
    for name in ("tension", "tension_least_squares") if tension else ():
        ratios = np.array([report[name] for report in reports]) / tension
        row |= {f"{name}_bias": ratios.mean() - 1, f"{name}_scatter": ratios.std()}
    for level in (68, 95):
        low, high = np.transpose([report[f"tension_interval_{level}"] for report in reports])
        row[f"coverage_{level}"] = np.mean((low <= tension) & (tension <= high))
    names = reports[0]["p_values"]
    return row | {
        "detected": {
            name: float(np.mean([r["p_values"][name] <= 0.05 for r in reports])) for name in names
        }
    }


calibration = np.array(
    each(range(10**6, 10**6 + 99), lambda name: rivals(sky.simulate(0, int(name))[0]))
)
nulls = each(range(arguments.nulls), lambda name: search(sky.simulate(0, int(name))[0]))
skies = each(range(10**5, 10**5 + arguments.skies), at_every_tension)
if comm.rank == 0:
    rows = [
        summary(0.0, nulls),
        *(summary(t, [s[i] for s in skies]) for i, t in enumerate(tensions)),
    ]
    p_values = [report["p_value"] for report in nulls]
    # All share one set of 99 calibration skies, so this is a comparison of two samples.
    uniformity = stats.ks_2samp(p_values, np.arange(1, 100) / 99).pvalue
    save(
        arguments,
        band_limit=sky.band_limit,
        skies=arguments.skies,
        sensitivity=models[3].sensitivity,
        null_p_values=p_values,
        uniformity_p_value=uniformity,
        rows=[show(row) for row in rows],
    )
