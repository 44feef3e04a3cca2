"""The runs and the values with which tests/laws/test_arguments.py tries every flag."""

import shutil
from dataclasses import dataclass

import h5py
import healpy
import numpy as np
from launching import DATA

# These change only the speed, the memory, what is printed, or whether a file may be replaced.
TUNING = {
    "--help",
    "--help-all",
    "--threads",
    "--quiet",
    "--independent",
    "--overwrite",
    "--resume",
    "--low-memory",
    "--depth-groups",
    "--l-ranks",
}

# For each flag, values that are not its default. One of them must matter. A switch has "".
VALUES = {
    # Reading
    "--field": ["1"],
    "--select": ["time=1"],
    "--select-index": ["time=1"],
    "--spin": ["2"],
    "--vector": ["0,1"],
    "--second-input": ["other.fits"],
    "--polarisation-convention": ["iau"],
    "--ordering": ["nested"],
    "--coarse-pixels": ["total"],
    "--map-grid": ["mw"],
    "--first-longitude": ["30"],
    "--south-first": [""],
    "--repeated-longitude": [""],
    "--axis-order": ["lon-lat"],
    "--input-kind": ["flm"],
    "--mmax": ["3"],
    "--normalisation": ["4pi"],
    "--condon-shortley": [""],
    "--units": ["mK"],
    "--frame": ["E", "geographic"],
    "--accept-edits": [""],
    "--map-iterations": ["0"],
    "--list": ["list.txt"],
    # Wavelets
    "--band-limit": ["6"],
    "--azimuthal-band-limit": ["2", "1"],
    "--alpha": ["3"],
    "--max-depth": ["1", "0"],
    "--family": ["ridgelets"],
    "--peaks": ["0,2,5"],
    "--kernel": ["spline"],
    "--kernel-table": ["kernels.txt"],
    "--split-table": ["split.txt"],
    "--convention": ["s2let"],
    "--min-scale": ["1"],
    "--scales": ["0.4,0.9"],
    "--per-octave": ["1"],
    "--dilation": ["harmonic"],
    "--wavelet": ["mexican-hat"],
    "--order": ["2"],
    "--wavenumber": ["3"],
    "--grid": ["gauss-legendre"],
    "--full-resolution": [""],
    # Masks
    "--mask": ["masks.fits"],
    "--mask-field": ["1"],
    "--mask-ordering": ["nested"],
    "--mask-gaps": [""],
    "--fill": ["smooth"],
    "--fill-gaps": [""],
    "--purify": [""],
    "--leakage": ["0.4"],
    "--threshold": ["0.6"],
    "--like": ["mw.h5"],
    # The observation
    "--fwhm": ["900", "900,600"],
    "--beam": ["beams.txt"],
    "--beam-column": ["1"],
    "--pixel-window": [""],
    "--noise-sigma": ["9"],
    "--noise-level": ["9000"],
    "--noise-map": ["sigmas.fits"],
    "--noise-map-field": ["1"],
    "--noise-map-ordering": ["nested"],
    "--noise-spectrum": ["spectra.txt"],
    "--second-map": ["other.fits"],
    "--spectrum": ["spectra.txt"],
    "--spectrum-form": ["dl"],
    "--spectrum-column": ["1"],
    "--seed": ["1"],
    # Writing
    "--nside": ["2"],
    "--precision": ["single"],
    "--output-grid": ["mw"],
    "--output-kind": ["alm", "map"],
    "--nested": [""],
    "--output-normalisation": ["4pi"],
    "--report": ["other.json"],
    "--report-only": [""],
    "--json": [""],
    # verify, plan, plot, export and wavelet
    "--restamp": [""],
    "--ranks": ["3"],
    "--maps": ["5"],
    "--memory": ["1e-6"],
    "--complex": [""],
    "--bandwidth": ["0.5"],
    "--latency": ["50"],
    "--cores-per-node": ["2"],
    "--disk": ["0.1"],
    "--show": ["wavelets"],
    "--depths": ["1"],
    "--orientations": ["1"],
    "--east": ["right", "left"],
    "--title": ["Sky"],
    "--vmin": ["-1e-3"],
    "--vmax": ["1e-3"],
    "--cmap": ["cividis"],
    "--depth": ["1"],
    "--orientation": ["1"],
    "--chi": ["20"],
    "--dominant": ["amplitude"],
    "--all": [""],
    "--latitude-column": ["y"],
    "--longitude-column": ["x"],
    "--chi-column": ["x"],
    "--azimuth-column": ["x"],
    "--nearest": [""],
    "--latitude": ["10"],
    "--longitude": ["40"],
    # stats, significance, denoise and deconvolve
    "--bins": ["5"],
    "--limit": ["2"],
    "--snr-edges": ["0,1"],
    "--cross": ["2"],
    "--simulations": ["20"],
    "--simulation-maps": [" ".join(["other.fits", "sky.fits"] * 10)],
    "--method": ["soft"],
    "--iterations": ["1"],
    "--tolerance": ["0.9"],
    # filter
    "--wavelengths": ["6000km,", "9000km,"],
    "--l-range": ["3,6"],
    "--radius": ["5000"],
    # local
    "--against": ["masks.fits"],
    "--against-field": ["1"],
    "--against-ordering": ["nested"],
    "--against-normalisation": ["4pi"],
    "--against-units": ["mGal"],
    "--width": ["3"],
    # scattering
    "--oversample": ["2", "1"],
    "--fields": ["0,1"],
    "--normalise": [""],
    "--reference": ["scattering.nc"],
    "--isotropic": [""],
    "--no-covariance": [""],
    # ilc
    "--frequencies": ["30,353"],
    "--beams": ["beams.txt,wide_beam.txt"],
    "--bandpasses": ["band.txt,other_band.txt"],
    "--channels": ["channels.csv"],
    "--keep": ["1,2"],
    "--null": ["1,3"],
    "--output-fwhm": ["1500"],
    "--fixed-areas": [""],
    "--also": ["further.fits null=1,3"],
    "--coverage": ["union"],
    "--covariance-mask": ["masks.fits"],
    "--covariance-mask-field": ["1"],
    "--covariance-mask-ordering": ["nested"],
    "--first-split": ["sky.fits,spots.fits"],
    "--second-split": ["other.fits,spots.fits"],
    "--whitening": ["none"],
    "--weights": ["new_weights.h5"],
    "--apply": ["weights.h5"],
    # strings
    "--tension": ["3e-6"],
    "--strings-output": ["alone.fits"],
    "--density": ["2"],
    "--speed": ["0.3"],
    "--nulls": ["20"],
    "--skies": ["11"],
    "--tensions": ["2e-5,2e-4"],
    "--free-amplitude": [""],
    "--string-maps": ["strings.fits"],
    "--string-tension": ["1e-6"],
    "--model": ["old_model.h5"],
}


@dataclass(frozen=True)
class Mode:
    """One way to run a command.

    Attributes:
        line: It succeeds as it stands. Each flag is tried by adding it, or by taking it away.
        only: The flags to try, where the mode differs from another in those alone. By default, all.
        slow: Whether it is left out of the quick tests.
    """

    line: str
    only: str = ""
    slow: bool = False


EDITED = "--accept-edits"
FILLING = "--mask --mask-field --mask-ordering --mask-gaps --fill --purify --map-iterations"
CONTINUOUS = "--scales --per-octave --dilation --wavelet --order --wavenumber -N --alpha"
TABLES = "--beam-column --noise-map-field --noise-map-ordering --spectrum-form --spectrum-column"
WAVELETS = (
    "-B -N --alpha -J --family --kernel --kernel-table --split-table --convention --min-scale "
    "--peaks"
)
SIGNIFICANCE = "significance sky.fits --report o.json --report-only --simulations 19"
NOISE = "--noise-sigma --noise-level --noise-map --noise-spectrum --second-map"
ILC = "ilc sky.fits spots.fits o.fits"
TRAIN = "strings train o.h5 -B 16 -N 2 -J 1 --nulls 2 --skies 10 --tensions 1e-5,1e-4"
DETECT = "strings detect strings.fits --model model.h5 --nulls 19 --report o.json --report-only"

MODES = [
    Mode("analysis sky.fits o.h5"),
    Mode("analysis alm.fits o.h5", slow=True),
    Mode("analysis exact.nc o.h5", slow=True),
    Mode("analysis gaps.fits o.s2dw", slow=True),
    Mode("analysis alm.fits o.h5", FILLING),
    Mode("analysis exact.nc o.h5", FILLING),
    Mode("analysis gaps.fits o.h5 --mask-gaps", FILLING),
    Mode("analysis sky.fits o.h5 --mask masks.fits", FILLING),
    Mode("analysis alm.fits o.h5 --mask masks.fits", FILLING),
    Mode("analysis sky.fits o.h5 --field 0,1 --spin 2", FILLING, slow=True),
    Mode("analysis sky.fits o.h5 --family curvelets", WAVELETS),
    Mode("analysis sky.fits o.h5 --peaks 0,3,6", WAVELETS),
    Mode("analysis sky.fits o.h5 --convention s2let", WAVELETS),
    Mode("analysis sky.fits o.h5 --kernel-table kernels.txt", WAVELETS),
    Mode("analysis sky.fits o.h5 --split-table split.txt", WAVELETS, slow=True),
    Mode("continuous sky.fits o.h5 --scales 0.5,1", slow=True),
    Mode("continuous sky.fits o.h5 --scales 0.5,1", CONTINUOUS),
    Mode("continuous sky.fits o.h5 --wavelet morlet --dilation harmonic", CONTINUOUS, slow=True),
    Mode(
        "continuous sky.fits o.h5 --wavelet gaussian-derivative --scales 0.5,1",
        CONTINUOUS,
        slow=True,
    ),
    Mode(f"synthesis edited.h5 o.fits {EDITED}"),
    Mode(f"synthesis edited.h5 o.nc {EDITED}"),
    Mode(f"synthesis edited.h5 o.npy {EDITED}"),
    Mode(f"synthesis edited.h5 o.txt {EDITED}"),
    Mode("synthesis gaps.h5 o.fits", "--fill-gaps"),
    Mode("info"),
    Mode("info sky.fits"),
    Mode("info alm.fits"),
    Mode("info sky.h5"),
    Mode("verify sky.h5"),
    Mode(f"convert edited.h5 o.h5 {EDITED}"),
    Mode("convert sky.fits o.fits"),
    Mode("convert sky.fits o.nc --output-grid gauss-legendre"),
    Mode("convert exact.nc o.fits", slow=True),
    Mode("convert gaps.fits o.npy"),
    Mode("convert alm.fits o.txt"),
    Mode("convert alm.fits o.fits", slow=True),
    Mode("plan -B 8"),
    Mode("plan --nside 4 --maps 4 --ranks 4", "-B --memory --precision"),
    Mode("plan -B 8 --ranks 4 --json", slow=True),
    Mode("plot kernels o.png -B 8", slow=True),
    Mode("plot wavelets o.png -B 8 --depths 0", slow=True),
    Mode("plot sky.h5 o.png --depths 0", slow=True),
    Mode("plot sky.h5 o.png --show kernels", slow=True),
    Mode("plot sky.fits o.png", slow=True),
    Mode("plot sky.fits o.png --east left", "--frame", slow=True),
    Mode(f"export edited.h5 o.fits {EDITED}"),
    Mode("export sky.h5 o.fits -j 0 --chi 10", "--all"),
    Mode("export axisymmetric.h5 o.fits", "--chi --orientation --dominant"),
    Mode("export masked.h5 o.fits", "--nearest --fill-gaps"),
    Mode("export mask.h5 o.fits", "--nearest --fill-gaps"),
    Mode(f"sample edited.h5 sites.csv o.csv {EDITED}"),
    Mode("sample axisymmetric.h5 sites.csv o.csv -j 0", "--chi --chi-column --azimuth-column"),
    Mode("wavelet o.fits -B 8"),
    Mode("wavelet o.npy -B 8 -N 1", "--chi --latitude --longitude"),
    Mode("wavelet o.fits -B 8 -j 2 --convention s2let", WAVELETS),
    Mode("simulate o.fits -B 8"),
    Mode("simulate o.npy -B 8 --spectrum spectra.txt"),
    Mode("simulate o.fits -B 8 --beam beams.txt --noise-map sigmas.fits", TABLES),
    Mode("simulate o.fits -B 8 --noise-spectrum spectra.txt", TABLES),
    Mode("mask make masks.fits o.h5", slow=True),
    Mode("mask make masks.fits o.h5 --like sky.h5", slow=True),
    Mode("mask make masks.fits o.h5 --like sky.h5", "-B --grid --frame"),
    Mode(f"mask apply edited.h5 masks.fits o.h5 {EDITED}"),
    Mode(f"mask apply edited.h5 mask.h5 o.h5 {EDITED}"),
    Mode("stats sky.fits o.json", slow=True),
    Mode("stats alm.fits o.csv", slow=True),
    Mode("stats sky.fits o.csv -J 1 --snr-edges 0,1", "--noise-sigma --noise-level", slow=True),
    Mode("imitate sky.fits o.fits -N 1 -J 1 --iterations 2", slow=True),
    Mode(f"stats edited.h5 o.json {EDITED}", slow=True),
    Mode(
        "stats sky.h5 o.json --mask mask.h5", "--mask-field --mask-ordering --leakage --threshold"
    ),
    Mode(f"{SIGNIFICANCE} -J 1", slow=True),
    Mode(
        f"{SIGNIFICANCE} --wavelet mexican-hat --scales 0.5", f"{WAVELETS} {CONTINUOUS}", slow=True
    ),
    Mode("filter sky.fits o.fits --wavelengths 9000km,20000km"),
    Mode("filter alm.fits o.txt --l-range 2,5", "--radius --orientation --mask --fill-gaps"),
    Mode("local sky.fits o.nc -J 1 --against sky.fits", slow=True),
    Mode("scattering sky.fits o.nc -J 1", slow=True),
    Mode("denoise spots.fits o.fits --noise-sigma 5", slow=True),
    Mode("denoise sky.fits o.fits", NOISE, slow=True),
    Mode("denoise alm.fits o.txt --noise-level 5000 --method hard", slow=True),
    Mode("deconvolve spots.fits o.fits --noise-sigma 5 --fwhm 300 --iterations 3", slow=True),
    Mode("deconvolve sky.fits o.fits --fwhm 300 --iterations 3", NOISE, slow=True),
    Mode(f"{ILC} --tolerance 0.3", slow=True),
    Mode(f"{ILC} --apply weights.h5", slow=True),
    Mode("ilc sky.fits gaps.fits o.fits --tolerance 0.3", "--coverage"),
    Mode("strings simulate o.fits -B 16 --tension 1e-5", slow=True),
    Mode("strings simulate o.fits -B 16", "--density --speed"),
    Mode(TRAIN, slow=True),
    Mode(DETECT, slow=True),
]


def _spots(generator):
    """A sparse sky. Any other is restored by the Wiener filter, whatever the wavelets."""
    nside = 8
    discs = np.zeros(healpy.nside2npix(nside))
    for centre in ([1, 0, 0], [0, 0.6, 0.8]):
        discs[healpy.query_disc(nside, centre, 0.15, inclusive=True)] = 300
    smooth = healpy.alm2map(healpy.map2alm(discs, 2 * nside - 1), nside)
    return smooth + 5 * generator.standard_normal(len(discs))


def make_inputs(run):
    """Writes every file that the runs name to the current folder. `run` runs a command line."""
    generator = np.random.default_rng(0)
    pixels = healpy.nside2npix(4)
    sky, other, second_field = 30 * generator.standard_normal((3, pixels))
    north, south = np.ones((2, pixels))
    north[:40] = 0
    south[-60:] = 0
    maps = {
        "sky.fits": [sky, second_field],
        "other.fits": [sky + other],
        "gaps.fits": [np.where(np.roll(north, 100), sky, healpy.UNSEEN)],
        "spots.fits": [_spots(generator)],
        "masks.fits": [north, south],
        "sigmas.fits": generator.uniform(3, 9, (2, pixels)),
    }
    for name, fields in maps.items():
        units = None if name == "masks.fits" else "uK"
        names = ["FIRST", "SECOND"][: len(fields)]
        healpy.write_map(
            name, fields, dtype=float, coord="G", column_names=names, column_units=units
        )

    l = np.arange(64)
    np.savetxt("beams.txt", np.c_[l, 0.95**l, 0.9**l], header="l b_1 b_2")
    np.savetxt("wide_beam.txt", np.c_[l, 0.8**l], header="l b_l")
    np.savetxt("spectra.txt", np.c_[l, 9 / (1 + l), 4 / (1 + l)], header="l C_l C_l")
    turn = np.linspace(0, np.pi / 2, 7)
    kernels = np.c_[np.zeros(7), np.sin(turn), np.cos(turn)]
    np.savetxt("kernels.txt", np.vstack([[1, 0, 0], kernels]))
    np.savetxt("split.txt", [[0.5, 0, 0.5**0.5, 0, -0.5, 0]])
    np.savetxt("band.txt", [[90, 1], [100, 1], [110, 1]])
    np.savetxt("other_band.txt", [[200, 1], [220, 1], [240, 1]])
    with open("list.txt", "w") as file:
        file.write("other.fits\nsky.fits\n" * 10)
    with open("sites.csv", "w") as file:
        file.write("lat,lon,y,x\n10,20,30,40\n")
    with open("channels.csv", "w") as file:
        file.write("file,frequency\nsky.fits,100\nother.fits,143\n")

    run("convert sky.fits alm.fits --output-kind alm")
    run("convert sky.fits exact.nc --output-grid gauss-legendre")
    run("analysis sky.fits sky.h5")
    run("analysis sky.fits mw.h5 --grid mw")
    run("analysis sky.fits axisymmetric.h5 -N 1")
    run("analysis gaps.fits gaps.h5 --mask-gaps")
    run("mask make masks.fits mask.h5")
    run("mask apply sky.h5 mask.h5 masked.h5")
    run("ilc sky.fits spots.fits cmb.fits --tolerance 0.5 --weights weights.h5")
    run("scattering other.fits scattering.nc -J 1")
    run("strings simulate strings.fits -B 16 --tension 1e-6")
    shutil.copy(DATA / "string_model_v2.h5", "model.h5")
    shutil.copy(DATA / "string_model_v1.h5", "old_model.h5")
    shutil.copy("sky.h5", "edited.h5")
    with h5py.File("edited.h5", "r+") as file:
        file["depth/0/coefficients"][0, 0, 0] = 1
