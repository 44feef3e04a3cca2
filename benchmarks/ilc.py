"""The ILC's error against plain versions, and its time and memory from files to a file."""

import json
import tempfile

from common import add_launcher, in_turns, launch, np, parser, ratio, save, show

# isort: split
import healpy
import ilc_trials
import microwave_sky

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi.apps import ilc, needlets
from s2dw_mpi.observed import Field, cmb_spectrum

# Sets of Planck's channels, in GHz.
THREE = [44, 70, 143]
SIX = [44, 70, 100, 143, 217, 353]
NINE = list(microwave_sky.PLANCK)

NSIDE = 256
BLUR = 2.5  # The beams are Planck's times this, which suits them to NSIDE.
OUTPUT_FWHM = 33  # arcminutes
CUT = 10  # degrees of latitude
LOSS_DEGREES = slice(100, 300)
NEEDLET_FWHMS = (0, 30, 60, 120, 300, 600)  # of the plain needlet ILC, in arcminutes


def channels_of(sky, mask=None):
    for values, ghz, fwhm in zip(sky.maps, sky.frequencies, sky.fwhm, strict=True):
        yield Field(values, mask=mask, frequency=ghz, fwhm=fwhm, units="uK")


def cut_of(sky):
    return 1.0 * (np.abs(sky.latitude) > CUT)


def whole_sky_results(sky):
    """Returns the a_lm of the CMB by each method."""
    alms = sky.common(OUTPUT_FWHM)
    beams = np.array([sky.beam(fwhm) for fwhm in NEEDLET_FWHMS])
    gaussian_needlets = np.sqrt(-np.diff(beams**2, axis=0))
    channels = list(channels_of(sky))
    directional = needlets(2 * sky.nside, len(channels), azimuthal_band_limit=3)
    return {
        "One set of weights": microwave_sky.whole_sky_ilc(alms),
        "Harmonic ILC": microwave_sky.harmonic_ilc(alms),
        "Plain ILC with Gaussian needlets": microwave_sky.needlet_ilc(
            alms, gaussian_needlets, sky.nside
        ),
        "`ilc`": ilc(channels, output_fwhm=OUTPUT_FWHM).alm.values,
        "`ilc --fixed-areas`": ilc(channels, output_fwhm=OUTPUT_FWHM, adaptive=False).alm.values,
        "`ilc -N 3`": ilc(channels, directional, output_fwhm=OUTPUT_FWHM).alm.values,
    }


def signal_lost(sky, alm):
    """Returns the share by which the cross-spectrum with the true CMB falls short."""
    truth = healpy.almxfl(sky.cmb, sky.beam(OUTPUT_FWHM))
    cross_spectrum = healpy.alm2cl(alm, truth)[LOSS_DEGREES]
    true_spectrum = healpy.alm2cl(truth)[LOSS_DEGREES]
    l = np.arange(2 * sky.nside)[LOSS_DEGREES]
    return 1 - np.average(cross_spectrum / true_spectrum, weights=l)


def errors(frequencies, seed):
    sky = microwave_sky.Sky(NSIDE, frequencies, cmb_spectrum(2 * NSIDE), BLUR, seed)
    for method, alm in whole_sky_results(sky).items():
        near, far = sky.errors(alm, OUTPUT_FWHM)
        row = {"method": method, "channels": len(frequencies), "far": far}
        yield show(row | {"near": near, "lost": signal_lost(sky, alm)})
    masked = ilc(channels_of(sky, cut_of(sky)), output_fwhm=OUTPUT_FWHM)
    _, far = sky.errors(masked.alm.values, OUTPUT_FWHM)
    method = f"`ilc --mask`, with a cut at {CUT}°"
    yield show({"method": method, "channels": len(frequencies), "far": far})


def ratios_to_analyses(sky, output_fwhm):
    """Returns the ILC's time in memory over that of analysing its channels at N = 1."""

    def analyses():
        transform = Transform(Wavelets(2 * sky.nside, 1))
        for values in sky.maps:
            transform.analysis(values)

    cut = cut_of(sky)
    runs = {
        "whole": lambda: ilc(channels_of(sky), output_fwhm=output_fwhm),
        "masked": lambda: ilc(channels_of(sky, cut), output_fwhm=output_fwhm),
        "analyses": analyses,
    }
    times = in_turns(runs, turns=2, untimed=0)
    return {
        "ratio": ratio(times, "whole", "analyses"),
        "masked_ratio": ratio(times, "masked", "analyses"),
    }


def costs(arguments, nside, frequencies, blur, rank_counts):
    sky = microwave_sky.Sky(nside, frequencies, cmb_spectrum(2 * nside), blur)
    sky.noises.clear()  # to save memory
    output_fwhm = 2 * sky.fwhm[-1]
    case = {"nside": nside, "channels": len(frequencies)} | ratios_to_analyses(sky, output_fwhm)
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        paths = [f"{folder}/{ghz}.fits" for ghz in frequencies]
        for path, values in zip(paths, sky.maps, strict=True):
            healpy.write_map(path, values, dtype=np.float32, column_units="uK_CMB")
        beams = ["--fwhm", ",".join(map(str, sky.fwhm)), "--output-fwhm", str(output_fwhm)]
        words = ["ilc", *paths, f"{folder}/cmb.fits", *beams]
        for ranks in rank_counts:
            report = launch(arguments, "command", ranks, words=words, rehearsal=[])
            yield show(case | {key: report[key] for key in ("ranks", "seconds", "peak_bytes")})


def all_costs(arguments):
    yield from costs(arguments, NSIDE, SIX, BLUR, rank_counts=[1])
    yield from costs(arguments, arguments.nside, NINE, blur=1, rank_counts=[1, 2, 4])


def all_errors(_):
    yield from errors(SIX, seed=11)
    yield from errors(THREE, seed=12)


SECTIONS = {
    "costs": all_costs,
    "errors": all_errors,
    "masks": lambda _: ilc_trials.masks(),
    "patches": lambda _: ilc_trials.patches(),
    "polarisation": lambda _: ilc_trials.polarisation(),
    "compton_y": lambda arguments: ilc_trials.compton_y(arguments.pyilc),
}

if __name__ == "__main__":
    options = parser(__doc__, "ilc")
    add_launcher(options)
    options.add_argument("--nside", type=int, default=1024, help="of the nine channels")
    options.add_argument("--folder", default=".", help="for the files; every rank must see it")
    options.add_argument(
        "--only", nargs="+", choices=SECTIONS, help="the sections to measure; the rest are kept"
    )
    options.add_argument("--pyilc", help="the folder of a copy of pyilc, to compare maps of y with")
    arguments = options.parse_args()
    results = {}
    if arguments.only and arguments.output.exists():
        stored = json.loads(arguments.output.read_text())
        results = {name: rows for name, rows in stored.items() if name in SECTIONS}
    for name in arguments.only or SECTIONS:
        results[name] = list(SECTIONS[name](arguments))
        save(arguments, **results)
