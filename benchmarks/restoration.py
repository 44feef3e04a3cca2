"""Denoising and deconvolution against the ideal Wiener filter, which knows the true spectrum."""

from pathlib import Path

from common import np, parser, save, show

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi.apps import deconvolve, denoise, gaussian_beam
from s2dw_mpi.apps.common.shrinkage import METHODS
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import map_of, project


def discs(band_limit, count=40):
    """Sharp-edged discs, drawn on a finer grid and cut to the band limit."""
    rng, grid = np.random.default_rng(0), Grid.healpix(band_limit)
    sine, values = np.sin(grid.theta), np.zeros(grid.shape)
    points = np.stack(
        [sine * np.cos(grid.phi), sine * np.sin(grid.phi), np.cos(grid.theta)], axis=1
    )
    for centre in rng.normal(size=(count, 3)):
        inside = points @ centre > np.linalg.norm(centre) * np.cos(rng.uniform(0.05, 0.35))
        values[inside] += rng.choice([-1, 1]) * rng.uniform(0.5, 1.5)
    return project(SkyMap.from_array(values), band_limit).alm


class Experiment:
    """A signal through a beam, plus white noise as a share of its rms, on HEALPix."""

    def __init__(self, truth, noise, fwhm=0):
        self.truth, self.beam = truth, gaussian_beam(fwhm, truth.band_limit)
        self.grid = Grid.for_band_limit("healpix", truth.band_limit)
        self.clean = map_of(truth, self.grid).values
        self.sigma = noise * self.clean.std()
        blurred = map_of(truth.filtered(self.beam), self.grid).values
        self.sky = SkyMap.from_array(
            blurred + self.sigma * np.random.default_rng(1).normal(size=blurred.size)
        )
        power, white = truth.spectrum(), self.sigma**2 * 4 * np.pi / blurred.size
        self.wiener = project(self.sky).alm.filtered(
            power * self.beam / (power * self.beam**2 + white)
        )

    def decibels(self, alm):
        return 10 * np.log10(
            self.clean.var() / np.mean((map_of(alm, self.grid).values - self.clean) ** 2)
        )

    def gain(self, alm):
        return self.decibels(alm) - self.decibels(self.wiener)


if __name__ == "__main__":
    options = parser(__doc__, "restoration")
    options.add_argument("--earth", type=Path, help="a_lm of the Earth's topography, as .npy")
    options.add_argument("-B", "--band-limit", type=int, default=256, help="of the discs")
    arguments, denoising, deconvolution = options.parse_args(), [], []
    signals = {"discs": discs(arguments.band_limit)}
    signals |= (
        {"Earth": DistributedAlm.from_array(np.load(arguments.earth))} if arguments.earth else {}
    )

    for name, truth in signals.items():
        for n in (1, 3, 5):
            transform = Transform(Wavelets(truth.band_limit, n))
            for noise in (0.3, 1.0):
                case = Experiment(truth, noise)
                results = {
                    m: denoise(transform, case.sky, noise_sigma=case.sigma, method=m)
                    for m in METHODS
                }
                row = {
                    "signal": name,
                    "azimuthal": n,
                    "noise": noise,
                    "wiener_db": case.decibels(case.wiener),
                }
                denoising.append(
                    show(row | {m: case.gain(result.alm) for m, result in results.items()})
                )
            for noise in (0.01, 0.1):
                case = Experiment(truth, noise, fwhm=180 * 128 / truth.band_limit)
                result = deconvolve(transform, case.sky, case.beam, noise_sigma=case.sigma)
                row = {
                    "signal": name,
                    "azimuthal": n,
                    "noise": noise,
                    "wiener_db": case.decibels(case.wiener),
                }
                row |= {
                    "gain": case.gain(result.alm),
                    "iterations": len(result.changes),
                    "converged": result.converged,
                }
                deconvolution.append(show(row))
    save(arguments, denoising=denoising, deconvolution=deconvolution)
