"""The ILC's error against plain versions, and its time and memory from files to a file."""

import json
import tempfile

from common import add_launcher, in_turns, launch, np, parser, ratio, save, show

import healpy  # isort: skip
import ilc_trials
import microwave_sky

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi.apps import ilc, needlets
from s2dw_mpi.observed import Field, cmb_spectrum

options = parser(__doc__, "ilc")
add_launcher(options)
options.add_argument("--nside", type=int, default=1024, help="of the nine channels")
options.add_argument("--folder", default=".", help="for the files; every rank must see it")
options.add_argument("--only", nargs="+", help="the sections to measure; the rest are kept")
options.add_argument("--pyilc", help="the folder of a copy of pyilc, to compare maps of y with")
arguments = options.parse_args()
SIX, NINE = [44, 70, 100, 143, 217, 353], list(microwave_sky.PLANCK)


def channels_of(sky, mask=None):
    for values, ghz, fwhm in zip(sky.maps, sky.frequencies, sky.fwhm, strict=True):
        yield Field(values, mask=mask, frequency=ghz, fwhm=fwhm, units="uK")


def errors(frequencies, seed):
    """At nside 256, with beams 2.5 times Planck's, and an output of 33 arcminutes."""
    sky, fwhm = microwave_sky.Sky(256, frequencies, cmb_spectrum(512), 2.5, seed), 33
    alms = sky.common(fwhm)
    channels = list(channels_of(sky))
    beams = np.array([sky.beam(width) for width in (0, 30, 60, 120, 300, 600)])
    found = {
        "One set of weights": microwave_sky.whole_sky_ilc(alms),
        "Harmonic ILC": microwave_sky.harmonic_ilc(alms),
        "Plain ILC with Gaussian needlets": microwave_sky.needlet_ilc(
            alms, np.sqrt(-np.diff(beams**2, axis=0)), 256
        ),
        "`ilc`": ilc(channels, output_fwhm=fwhm).alm.values,
        "`ilc --fixed-areas`": ilc(channels, output_fwhm=fwhm, adaptive=False).alm.values,
        "`ilc -N 3`": ilc(
            channels, needlets(512, len(channels), azimuthal_band_limit=3), output_fwhm=fwhm
        ).alm.values,
    }
    cut = 1.0 * (np.abs(sky.latitude) > 10)
    found["`ilc --mask`, with a cut at 10\N{DEGREE SIGN}"] = ilc(
        channels_of(sky, cut), output_fwhm=fwhm
    ).alm.values
    truth, l = healpy.almxfl(sky.cmb, sky.beam(fwhm)), np.arange(512)
    for name, alm in found.items():
        kept = np.average(
            (healpy.alm2cl(alm, truth)[100:300] / healpy.alm2cl(truth)[100:300]), weights=l[100:300]
        )
        near, far = sky.errors(alm, fwhm)
        whole = {} if "mask" in name else {"near": near, "lost": 1 - kept}
        yield show({"method": name, "channels": len(channels), "far": far} | whole)


def costs(nside, frequencies, blur, ranks):
    sky = microwave_sky.Sky(nside, frequencies, cmb_spectrum(2 * nside), blur)
    fwhm = 2 * sky.fwhm[-1]
    sky.noises.clear()

    def analyses():
        transform = Transform(Wavelets(2 * nside, 1))
        for values in sky.maps:
            transform.analysis(values)

    cut = 1.0 * (np.abs(sky.latitude) > 10)
    runs = {
        "ratio": lambda: ilc(channels_of(sky), output_fwhm=fwhm),
        "masked_ratio": lambda: ilc(channels_of(sky, cut), output_fwhm=fwhm),
    }
    times = in_turns(runs | {"analyses": analyses}, 2, untimed=0)
    case = {"nside": nside, "channels": len(frequencies)}
    case |= {name: ratio(times, name, "analyses") for name in runs}
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        names = [f"{folder}/{ghz}.fits" for ghz in frequencies]
        for name, values in zip(names, sky.maps, strict=True):
            healpy.write_map(name, values, dtype=np.float32, column_units="uK_CMB")
        words = [
            "ilc",
            *names,
            f"{folder}/cmb.fits",
            "--fwhm",
            ",".join(map(str, sky.fwhm)),
            "--output-fwhm",
            str(fwhm),
        ]
        for count in ranks:
            row = launch(arguments, "command", count, words=words, rehearsal=[])
            yield show(case | {name: row[name] for name in ("ranks", "seconds", "peak_bytes")})


SECTIONS = {
    "costs": lambda: [*costs(256, SIX, 2.5, [1]), *costs(arguments.nside, NINE, 1, [1, 2, 4])],
    "errors": lambda: [*errors(SIX, 11), *errors([44, 70, 143], 12)],
    "masks": ilc_trials.masks,
    "patches": ilc_trials.patches,
    "polarisation": ilc_trials.polarisation,
    "compton_y": lambda: ilc_trials.compton_y(arguments.pyilc),
}
stored = json.loads(arguments.output.read_text()) if arguments.only else {}
results = {name: rows for name, rows in stored.items() if name in SECTIONS}
for name in arguments.only or SECTIONS:
    results[name] = [*SECTIONS[name]()]
    save(arguments, **results)
