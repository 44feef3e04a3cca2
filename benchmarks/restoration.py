"""Denoising and deconvolution against the ideal Wiener filter, which knows the true spectrum."""

import json
import warnings
from itertools import product
from pathlib import Path

import healpy
from common import np, parser, save, show
from oracles import exact_wiener, galactic_mask

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi._choices import DENOISING_METHODS
from s2dw_mpi.apps import deconvolve, denoise
from s2dw_mpi.observed import Field, cmb_spectrum, gaussian_alm, gaussian_beam
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import map_of, project
from s2dw_mpi.wavelets import curvelets

REAL_SKY_BAND_LIMIT = 128  # of the trials with masks and uneven noise


def beam_width(truth):
    """In arcminutes: 180 at B = 128, and as many pixels at any other band limit."""
    return 180 * 128 / truth.band_limit


def discs(band_limit, count=40):
    """Sharp-edged discs, drawn on a finer grid and cut to the band limit."""
    rng = np.random.default_rng(0)
    grid = Grid.healpix(band_limit)
    sine = np.sin(grid.theta)
    values = np.zeros(grid.shape)
    points = np.stack(
        [sine * np.cos(grid.phi), sine * np.sin(grid.phi), np.cos(grid.theta)], axis=1
    )
    for centre in rng.normal(size=(count, 3)):
        inside = points @ centre > np.linalg.norm(centre) * np.cos(rng.uniform(0.05, 0.35))
        values[inside] += rng.choice([-1, 1]) * rng.uniform(0.5, 1.5)
    return project(SkyMap.from_array(values), band_limit).alm


def uneven(grid):
    """A scan's pattern, five times deeper at two poles, with 20% of scatter between pixels."""
    height = np.cos(grid.theta) / 2 + np.sqrt(0.75) * np.sin(grid.theta) * np.cos(grid.phi)
    scatter = np.exp(0.2 * np.random.default_rng(2).normal(size=grid.shape))
    sigmas = (1 - 0.8 * height**2) * scatter
    return sigmas / np.sqrt(np.mean(sigmas**2))


class Experiment:
    """A signal through a beam, plus white noise as a share of its rms, on HEALPix."""

    def __init__(self, truth, noise, fwhm=0, spectrum=None, *, masked=False, is_uneven=False):
        self.beam = gaussian_beam(fwhm, truth.band_limit)
        self.grid = grid = Grid.for_band_limit("healpix", truth.band_limit)
        self.clean = map_of(truth, grid).values
        self.sigma = noise * self.clean.std()
        sigmas = self.sigma * (uneven(grid) if is_uneven else 1)
        self.kept = galactic_mask(grid.nside) > 0 if masked else np.ones(grid.shape, bool)
        values = map_of(truth.filtered(self.beam), grid).values
        values += sigmas * np.random.default_rng(1).normal(size=values.size)
        stated_noise = {"noise_map" if is_uneven else "noise_sigma": sigmas}
        self.field = Field(values, mask=self.kept, fwhm=fwhm or None, **stated_noise)
        power = truth.spectrum() if spectrum is None else spectrum
        self.wiener = exact_wiener(values, np.where(self.kept, sigmas, np.inf), power, self.beam)

    def decibels(self, alm, where=None):
        errors = (map_of(alm, self.grid).values - self.clean)[self.kept if where is None else where]
        return 10 * np.log10(self.clean.var() / np.mean(errors**2))

    def gain(self, alm, where=None):
        return self.decibels(alm, where) - self.decibels(self.wiener, where)


def on_real_skies(name, truth, spectrum):
    """Each combination of a mask and uneven noise, with N = 3."""
    transform = Transform(Wavelets(truth.band_limit))
    fwhm = beam_width(truth)
    for masked, is_uneven in product((False, True), repeat=2):
        row = {"signal": name, "masked": masked, "uneven": is_uneven}
        for noise in (0.3, 1.0):
            case = Experiment(truth, noise, 0, spectrum, masked=masked, is_uneven=is_uneven)
            row[f"denoise {noise}"] = case.gain(denoise(case.field, transform).alm)
        for noise in (0.01, 0.1):
            case = Experiment(truth, noise, fwhm, spectrum, masked=masked, is_uneven=is_uneven)
            result = deconvolve(case.field, transform)
            row[f"deconvolve {noise}"] = case.gain(result.alm)
            row[f"with gaps {noise}"] = case.gain(result.alm, slice(None))
            row[f"iterations {noise}"] = len(result.changes)
        yield show(row)


def misfits():
    """Maps from healpy, averaged over their pixels, with the noise stated rightly and wrongly."""
    cases = [
        # nside, the beam in pixels, the spectrum's slope, the noise, masked, uneven
        (32, 2, -2, 0.1, False, False),
        (16, 2, -2, 0.1, True, True),
        (64, 3, -3, 0.01, False, False),
        (16, 4, -1, 0.03, True, False),
        (32, 1, -2, 0.1, False, False),
    ]
    for nside, pixels, slope, noise, masked, is_uneven in cases:
        fwhm = pixels * healpy.nside2resol(nside, arcmin=True)
        np.random.seed(nside)  # healpy has no other generator
        spectrum = (1.0 + np.arange(6 * nside)) ** slope
        fine = healpy.synfast(spectrum, 4 * nside, fwhm=np.radians(fwhm / 60))
        clean = healpy.ud_grade(fine, nside)
        sigmas = noise * clean.std() * (uneven(Grid.healpix(nside)) if is_uneven else 1)
        values = clean + sigmas * np.random.normal(size=clean.size)
        seen = Field(values, mask=galactic_mask(nside) if masked else None, fwhm=fwhm)
        row = {"nside": nside, "beam": pixels, "slope": slope, "noise": noise}
        row |= {"masked": masked, "uneven": is_uneven}
        for factor in (1, 2, 10):
            stated = {"noise_map" if is_uneven else "noise_sigma": sigmas / factor}
            with warnings.catch_warnings(action="ignore"):
                result = deconvolve(Field(seen, pixel_window=True, **stated))
            row[f"misfit {factor}"] = result.misfits[-1]
        yield show(row)


def denoising_rows(truth, transform):
    for noise in (0.3, 1.0):
        case = Experiment(truth, noise)
        row = {"noise": noise, "wiener_db": case.decibels(case.wiener)}
        for method in DENOISING_METHODS:
            row[method] = case.gain(denoise(case.field, transform, method=method).alm)
        yield row


def deconvolution_rows(truth, transform):
    for noise in (0.01, 0.1):
        case = Experiment(truth, noise, fwhm=beam_width(truth))
        result = deconvolve(case.field, transform)
        yield {
            "noise": noise,
            "wiener_db": case.decibels(case.wiener),
            "gain": case.gain(result.alm),
            "iterations": len(result.changes),
            "converged": result.converged,
        }


def on_whole_skies(signals, rows_of, families):
    """Each signal with each family of wavelets, which is a value of N or "curvelets"."""
    for (name, truth), family in product(signals.items(), families):
        if family == "curvelets":
            wavelets = curvelets(truth.band_limit)
        else:
            wavelets = Wavelets(truth.band_limit, family)
        for row in rows_of(truth, Transform(wavelets)):
            yield show({"signal": name, "azimuthal": family} | row)


def gains(arguments):
    """Returns every table but that of the misfits."""
    signals = {"discs": discs(arguments.band_limit)}
    if arguments.earth:
        signals["Earth"] = DistributedAlm.from_array(np.load(arguments.earth))
    spectrum = cmb_spectrum(REAL_SKY_BAND_LIMIT)
    real = list(on_real_skies("CMB", gaussian_alm(spectrum, 1), spectrum))
    for name, truth in signals.items():
        real += on_real_skies(name, truth.resized(REAL_SKY_BAND_LIMIT), None)
    return {
        "denoising": list(on_whole_skies(signals, denoising_rows, (1, 3, 5, "curvelets"))),
        "deconvolution": list(on_whole_skies(signals, deconvolution_rows, (1, 3, 5))),
        "real": real,
    }


if __name__ == "__main__":
    options = parser(__doc__, "restoration")
    options.add_argument("--earth", type=Path, help="a_lm of the Earth's topography, as .npy")
    options.add_argument("-B", "--band-limit", type=int, default=256, help="of the discs")
    options.add_argument("--only-misfits", action="store_true", help="keep the other tables")
    arguments = options.parse_args()
    if arguments.only_misfits:
        stored = json.loads(arguments.output.read_text())
        results = {name: stored[name] for name in ("denoising", "deconvolution", "real")}
    else:
        results = gains(arguments)
    save(arguments, **results, misfits=list(misfits()))
