"""Draws the illustrations of these pages. Usage: python docs/pictures.py EARTH_ALM.npy WMAP MASK"""

import re
import runpy
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import xarray
from PIL import Image

from s2dw_mpi import Transform, Wavelets, plot
from s2dw_mpi.apps import (
    cmb_spectrum,
    deconvolve,
    denoise,
    gaussian_beam,
    ilc,
    imitate,
    scattering,
    significance,
)
from s2dw_mpi.apps.strings import Network, Sky, detect, train
from s2dw_mpi.io import read_signal
from s2dw_mpi.observed import Field, gaussian_alm
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import map_of
from s2dw_mpi.wavelets import curvelets

METRES = {"units": "m"}


def keep(figure, name):
    path = Path(__file__).with_name("images") / f"{name}.png"
    figure.savefig(path, dpi=85)
    picture = Image.open(path).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(path, optimize=True)


def draw_scattering():
    l = np.arange(128)
    logarithm = map_of(gaussian_alm((l > 0) / (l + 3.0) ** 2.3, 1), Grid.healpix(64)).values
    keep(plot.scattering(scattering(np.exp(logarithm / logarithm.std()))), "scattering")


def draw_earth_page(topography_file):
    """Runs the examples of earth.md, with the real topography in place of the random one."""
    page = (Path(__file__).parent / "tutorials" / "earth.md").read_text()
    shell, python = (
        "\n".join(re.findall(rf"^```{language}\n(.*?)^```", page, re.M | re.S))
        for language in ("sh", "python")
    )
    real_height = f"height = like(np.load({str(Path(topography_file).resolve())!r}), grid)"
    results = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        subprocess.run(["sh", "-ec", re.sub("height = .*", real_height, shell)], check=True)
        exec(python, results)
        wind = xarray.load_dataset("wind.nc")
        height = xarray.load_dataarray("topography.nc")
        gravity = xarray.load_dataarray("gravity.nc")

    filtered = {
        "the first month": results["sst"][0],
        "1900km,7600km": results["band"][0],
        "7600km,": results["large_scales"][0],
        "1900km,7600km with orientation=90": results["zonal_features"][0],
    }
    keep(plot.maps(filtered), "earth_filter")
    winds = {
        "u": wind.u,
        "u from 1900 to 7600 km": results["eddies"].u,
        "rotational part of depth 3": results["parts"].rotational,
        "divergent part of depth 3": results["parts"].divergent,
    }
    keep(plot.maps(winds), "earth_wind")
    related = {"topography": height, "made-up gravity": gravity}
    for name in ("power", "power_against", "correlation", "admittance"):
        related[f"{name} at depth 1"] = results["local"][name]
    keep(plot.maps(related), "earth_local")


def draw_imitations(topography_file):
    grid = Grid.healpix(64)
    l = np.arange(64)
    gaussian = map_of(gaussian_alm((l > 1) / (l + 5.0) ** 2 * np.exp(-((l / 45) ** 2)), 1), grid)
    targets = {
        "a lognormal field": gaussian.with_values(
            np.exp(0.7 * gaussian.values / gaussian.values.std())
        ),
        "the Earth": DistributedAlm.from_array(np.load(topography_file), metadata=METRES),
    }
    shown = {}
    for name, target in targets.items():
        alm = Field(target).alm(64)
        shown[name] = map_of(alm, grid)
        shown[f"Gaussian start for {name}"] = imitate(alm, iterations=0).map(grid)
        shown[f"new map like {name}"] = imitate(alm).map(grid)
    keep(plot.maps(shown, columns=3), "imitation")


draw_earth_page(sys.argv[1])
draw_imitations(sys.argv[1])
earth = DistributedAlm.from_array(np.load(sys.argv[1]), metadata=METRES)
transform, grid, rng = Transform(Wavelets(128)), Grid.healpix(64), np.random.default_rng(0)
keep(plot.coefficients(transform.analysis(earth), [1, 2, 3]), "earth")
keep(plot.kernels(Wavelets(1024)), "kernels")
keep(plot.wavelets(Wavelets(1024)), "wavelets")
keep(plot.wavelets(curvelets(256), [3, 4, 5]), "curvelets")

noisy = SkyMap.from_array(
    map_of(earth, grid).values + rng.normal(0, 2000, grid.shape), metadata=METRES
)
clean = map_of(denoise(noisy, transform).alm, grid)
keep(plot.maps({"with 2000 m of noise in each pixel": noisy, "denoised": clean}), "denoising")

beam = gaussian_beam(240, 128)
values = map_of(earth.filtered(beam), grid).values + rng.normal(0, 20, grid.shape)
values[np.sin(9 * grid.phi) * np.sin(9 * grid.theta) > 0.9] = np.nan
blurred = SkyMap.from_array(values, metadata=METRES)
sharp = deconvolve(Field(blurred, beam=beam, noise_sigma=20), transform, iterations=200).map()
keep(plot.maps({"through a 4 degree beam, with gaps": blurred, "restored": sharp}), "deconvolution")

sky = Sky(128, network=Network(density=0.05))
model = train(sky, nulls=9, skies=10, tensions=[1e-5, 1e-4])
total, strings = (map_of(alm, grid) for alm in sky.simulate(2e-5, seed=1))
total.metadata["frame"] = strings.metadata["frame"] = "G"
found = detect(total, model).maps
shown = {"observed": total, "the strings in it": strings}
keep(
    plot.maps(
        shown | {"gradient of the denoised strings": found["gradient"], "edges": found["edges"]}
    ),
    "strings",
)

wmap, mask = (read_signal(path, field=0) for path in sys.argv[2:4])
field = Field(wmap, mask=mask)
tested = significance(field, seed=1)
figure = plot.bands(
    tested.statistics, pixel_statistics=tested.pixel_statistics, spots=tested.spots, sky=field.sky
)
keep(figure, "significance")

microwaves = runpy.run_path(str(Path(__file__).parents[1] / "tests/microwave_sky.py"))["Sky"]
sky, described = (
    microwaves(256, [44, 70, 100, 143, 217, 353], cmb_spectrum(512), 2.5),
    {"units": "uK", "frame": "G"},
)
maps = [SkyMap.from_array(values, metadata=described) for values in sky.maps]
channels = [Field(each, fwhm=fwhm) for each, fwhm in zip(maps, sky.fwhm, strict=True)]
found = ilc(channels, output_fwhm=33)
result = found.map()
shown = {f"{sky.frequencies[i]} GHz": maps[i] for i in (0, 3, 5)}
truth = sky.seen(sky.cmb, 33)
shown |= {
    "the true CMB": result.with_values(truth),
    "the result": result,
    "its error": result.with_values(result.values - truth),
}
shown |= {
    f"weight of 143 GHz at depth {j}": found.weights.map(j, 3, Grid.healpix(128)) for j in (0, 1, 2)
}
keep(plot.maps(shown, columns=3), "ilc")

draw_scattering()
