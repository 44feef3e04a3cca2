"""Draws the illustrations of these pages.

Usage: python docs/pictures.py EARTH_ALM.npy WMAP MASK [NAME ...]
A name, such as ilc, runs only the function draw_NAME.
"""

import re
import runpy
import subprocess
import sys
import tempfile
from contextlib import chdir
from functools import partial
from io import BytesIO
from pathlib import Path

import numpy as np
import xarray
from matplotlib.colors import LinearSegmentedColormap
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
from s2dw_mpi.plot.colours import Colours
from s2dw_mpi.plot.figures import new_figure
from s2dw_mpi.plot.keys import add_key
from s2dw_mpi.plot.mollweide import View, draw_mollweide, raster_grid
from s2dw_mpi.plot.thumbnails import from_map
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import DepthMaps, map_of
from s2dw_mpi.wavelets import curvelets

TOPOGRAPHY_FILE, WMAP_FILE, MASK_FILE = (Path(name).resolve() for name in sys.argv[1:4])
CHOSEN = sys.argv[4:]
METRES = {"units": "m"}
# At shares of the range from -7000 to 5000 m. Green starts 150 m below the sea, since the ringing
# of a band-limited relief would flood the lowlands.
SEA_COLOURS = {0: "#0a1f44", 0.25: "#1f5a96", 0.5: "#7db8dc", 0.568: "#cfe8f3"}
LAND_COLOURS = {0.571: "#4f8f55", 0.64: "#b9c47e", 0.72: "#c9a265", 0.87: "#8a5a3c", 1: "#f7f3ee"}


def keep(figure, name, dpi=90):
    keep_rows([figure], name, dpi)


def keep_rows(figures, name, dpi):
    """Saves figures one above another, with 256 colours, which makes the file much smaller."""
    rows = []
    for figure in figures:
        buffer = BytesIO()
        figure.savefig(buffer, format="png", dpi=dpi)
        rows.append(np.asarray(Image.open(buffer).convert("RGB")))
    picture = Image.fromarray(np.vstack(rows))
    path = Path(__file__).with_name("images") / f"{name}.png"
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(path, optimize=True)


def topography():
    return DistributedAlm.from_array(np.load(TOPOGRAPHY_FILE), metadata=METRES)


def draw_front_page():
    """The Earth's relief beside two of its depths, each at two orientations."""
    earth = topography()
    coefficients = Transform(Wavelets(128, 5)).analysis(earth)
    grid = raster_grid(360)
    view = View.of(earth.metadata)
    figure = new_figure(13, 3.6)
    places = figure.add_gridspec(2, 3, width_ratios=(2.15, 1, 1))

    axes = figure.add_subplot(places[:, 0])
    relief = from_map(map_of(earth, grid), grid)
    cmap = LinearSegmentedColormap.from_list("relief", list((SEA_COLOURS | LAND_COLOURS).items()))
    scale = Colours(-7000, 5000, cmap).spanning(relief)
    draw_mollweide(axes, relief, view, scale)
    axes.set_title("The Earth's topography")
    add_key([axes], scale, units="m", shrink=0.7, pad=0.02)

    for row, (depth, scales) in enumerate({1: "Fine features", 2: "Coarser features"}.items()):
        depth_maps = DepthMaps(coefficients, depth, grid)
        rasters = {
            f"{scales}, north to south": depth_maps.steered(0).values,
            f"{scales}, east to west": depth_maps.steered(np.pi / 2).values,
        }
        scale = Colours().symmetric(list(rasters.values()))
        panels = [figure.add_subplot(places[row, column]) for column in (1, 2)]
        for axes, (title, raster) in zip(panels, rasters.items(), strict=True):
            draw_mollweide(axes, raster, view, scale)
            axes.set_title(title, fontsize=10)
            for label in axes.texts:
                label.set_visible(False)
        add_key(panels, scale, units="m", shrink=0.9, aspect=12, pad=0.02)
    keep(figure, "earth", dpi=110)


def draw_sheet():
    coefficients = Transform(Wavelets(128)).analysis(topography())
    keep(plot.coefficients(coefficients, [1, 2, 3]), "coefficients")


def draw_families():
    keep(plot.kernels(Wavelets(1024)), "kernels")
    keep(plot.wavelets(Wavelets(1024)), "wavelets")
    keep(plot.wavelets(curvelets(256), [3, 4, 5]), "curvelets")


def draw_pictures_page():
    keep(run_page("guides/pictures.md")["figure"], "pictures")


def draw_scattering():
    l = np.arange(128)
    logarithm = map_of(gaussian_alm((l > 0) / (l + 3.0) ** 2.3, 1), Grid.healpix(64)).values
    keep(plot.scattering(scattering(np.exp(logarithm / logarithm.std()))), "scattering")


def run_page(name, edit=str):
    """Runs a page's examples, after an `edit` of its shell blocks. Returns Python's variables.

    They include each netCDF file that is left, as a Dataset under the file's name.
    """
    page = (Path(__file__).parent / name).read_text()
    shell, python = (
        "\n".join(re.findall(rf"^```{language}\n(.*?)^```", page, re.M | re.S))
        for language in ("sh", "python")
    )
    results = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        subprocess.run(["sh", "-ec", edit(shell)], check=True)
        exec(python, results)
        return results | {path.name: xarray.load_dataset(path) for path in Path().glob("*.nc")}


def draw_earth_page():
    """It has the real topography in place of the page's random one."""
    real_height = f"height = like(np.load({str(TOPOGRAPHY_FILE)!r}), grid)"
    results = run_page("tutorials/earth.md", partial(re.sub, "height = .*", real_height))

    filtered = {
        "the first month": results["sst"][0],
        "1900 to 7600 km": results["band"][0],
        "longer than 7600 km": results["large_scales"][0],
        "1900 to 7600 km, running east to west": results["zonal_features"][0],
    }
    keep(plot.maps(filtered), "earth_filter")
    winds = {
        "u": results["wind.nc"].u,
        "u from 1900 to 7600 km": results["eddies"].u,
        "rotational part of depth 3": results["parts"].rotational,
        "divergent part of depth 3": results["parts"].divergent,
    }
    keep(plot.maps(winds), "earth_wind")
    local = results["local"]
    related = {
        "topography": results["topography.nc"].height,
        "made-up gravity": results["gravity.nc"].gravity,
        "power of the topography at depth 1": local.power,
        "power of the gravity at depth 1": local.power_against,
        "correlation at depth 1": local.correlation,
        "admittance at depth 1": local.admittance,
    }
    keep(plot.maps(related), "earth_local")


def draw_imitations():
    grid = Grid.healpix(64)
    l = np.arange(64)
    gaussian = map_of(gaussian_alm((l > 1) / (l + 5.0) ** 2 * np.exp(-((l / 45) ** 2)), 1), grid)
    targets = {
        "a lognormal field": gaussian.with_values(
            np.exp(0.7 * gaussian.values / gaussian.values.std())
        ),
        "the Earth": topography(),
    }
    ranges = {"a lognormal field": (0, 6), "the Earth": (-7000, 7000)}
    figures = []
    for name, target in targets.items():
        alm = Field(target).alm(64)
        shown = {
            name: map_of(alm, grid),
            f"Gaussian start for {name}": imitate(alm, iterations=0).map(grid),
            f"new map like {name}": imitate(alm).map(grid),
        }
        low, high = ranges[name]
        figures.append(plot.maps(shown, columns=3, vmin=low, vmax=high))
    keep_rows(figures, "imitation", dpi=70)


def draw_restorations():
    earth = topography()
    transform = Transform(Wavelets(128))
    grid = Grid.healpix(64)
    generator = np.random.default_rng(0)
    values = map_of(earth, grid).values + generator.normal(0, 2000, grid.shape)
    noisy = SkyMap.from_array(values, metadata=METRES)
    clean = map_of(denoise(noisy, transform).alm, grid)
    shown = {"with 2000 m of noise in each pixel": noisy, "denoised": clean}
    keep(plot.maps(shown, vmax=7000), "denoising")

    beam = gaussian_beam(240, 128)
    values = map_of(earth.filtered(beam), grid).values + generator.normal(0, 20, grid.shape)
    values[np.sin(9 * grid.phi) * np.sin(9 * grid.theta) > 0.9] = np.nan
    blurred = SkyMap.from_array(values, metadata=METRES)
    sharp = deconvolve(Field(blurred, beam=beam, noise_sigma=20), transform, iterations=200).map()
    shown = {"through a 4° beam, with gaps": blurred, "restored, with the gaps outlined": sharp}
    figure = plot.maps(shown, vmax=7000)
    before, after = (axes for axes in figure.axes if axes.images)
    gaps = before.images[0].get_array().mask
    outline = {"origin": "upper", "extent": (-2, 2, -1, 1), "colors": "black", "linewidths": 0.4}
    after.contour(gaps, [0.5], **outline).set_clip_path(after.patches[0])
    keep(figure, "deconvolution")


def draw_strings():
    sky = Sky(128, network=Network(density=0.05))
    model = train(sky, nulls=9, skies=10, tensions=[1e-5, 1e-4])
    total, strings = (map_of(alm, Grid.healpix(64)) for alm in sky.simulate(2e-5, seed=1))
    total.metadata["frame"] = strings.metadata["frame"] = "G"
    detected = detect(total, model).maps
    shown = {
        "observed": total,
        "the strings in it": strings,
        "gradient of the denoised strings": detected["gradient"],
        "edges": detected["edges"],
    }
    keep(plot.maps(shown), "strings")


def draw_significance():
    wmap = read_signal(WMAP_FILE, field=0, frame="G", units="mK")
    field = Field(wmap, mask=read_signal(MASK_FILE, field=0))
    result = significance(field, seed=1)
    simulations = result.report["simulations"]
    figure = plot.bands(
        result.statistics,
        pixel_statistics=result.pixel_statistics,
        spots=result.spots,
        sky=field.sky,
        title=f"Global p-value {result.p_value:.3g}, from {simulations} simulations",
    )
    keep(figure, "significance", dpi=80)


def draw_ilc():
    microwaves = runpy.run_path(str(Path(__file__).parents[1] / "tests/microwave_sky.py"))["Sky"]
    sky = microwaves(256, [44, 70, 100, 143, 217, 353], cmb_spectrum(512), 2.5)
    metadata = {"units": "uK", "frame": "G"}
    maps = [SkyMap.from_array(values, metadata=metadata) for values in sky.maps]
    channels = [Field(each, fwhm=fwhm) for each, fwhm in zip(maps, sky.fwhm, strict=True)]
    separation = ilc(channels, output_fwhm=33)
    result = separation.map()
    truth = sky.seen(sky.cmb, 33)
    inputs = {f"{sky.frequencies[channel]} GHz": maps[channel] for channel in (0, 3, 5)}
    results = {
        "the true CMB": result.with_values(truth),
        "the result": result,
        "its error": result.with_values(result.values - truth),
    }
    weights = {
        f"weight of 143 GHz at depth {depth}": separation.weights.map(depth, 3, Grid.healpix(128))
        for depth in (0, 1, 2)
    }
    figures = [
        plot.maps(inputs, columns=3, vmin=-1000, vmax=1000),
        plot.maps(results, columns=3),
        plot.maps(weights, columns=3, vmin=-3, vmax=3),
    ]
    keep_rows(figures, "ilc", dpi=65)


DRAWINGS = (
    *(draw_front_page, draw_sheet, draw_families, draw_pictures_page, draw_earth_page),
    *(draw_scattering, draw_imitations, draw_restorations, draw_strings, draw_significance),
    draw_ilc,
)
for draw in DRAWINGS:
    if not CHOSEN or draw.__name__.removeprefix("draw_") in CHOSEN:
        draw()
