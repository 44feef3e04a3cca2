from functools import partial

import healpy
import numpy as np
import pytest
import xarray
from matplotlib.projections.geo import MollweideAxes
from oracles import random_alm

from s2dw_mpi import S2dwError, Transform, Wavelets, plot
from s2dw_mpi.io import open_signal
from s2dw_mpi.io.coefficients import files
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import map_of
from s2dw_mpi.wavelets import design


def drawn_at(axes, pick):
    """The longitude and latitude on the page, in degrees, of the pixel that `pick` chooses."""
    pixels = axes.images[0].get_array()
    y, x = (np.array(np.unravel_index(pick(pixels), pixels.shape)) + 0.5) / len(pixels)
    inverse = MollweideAxes.InvertedMollweideTransform(75)
    return np.degrees(inverse.transform(np.sqrt(2) * np.array([2 * x - 2, 1 - 2 * y]))).tolist()


def test_tibet_is_to_the_right_of_greenwich(real_data):
    alm = DistributedAlm.from_array(np.load(real_data / "earth_topography_alm.npy"))
    figure = plot.maps({"Earth": map_of(alm, Grid.healpix(64))})
    assert drawn_at(figure.axes[0], np.argmax) == pytest.approx([83, 33], abs=8)


@pytest.mark.parametrize(("frame", "side"), [("", 1), ("G", -1)])
@pytest.mark.parametrize("size", [32, 256])
def test_a_feature_is_drawn_where_it_is(tmp_path, frame, side, size):
    wavelets = Wavelets(size, 3, 2, 1)
    result = Transform(wavelets).analysis(
        design.wavelet_alm(wavelets, 1, np.radians(60), np.radians(100))
    )
    result.metadata.update(frame=frame, units="$m")
    result.save(tmp_path / "c.h5")
    for source in (result, tmp_path / "c.h5"):
        figure = plot.coefficients(source, [1], orientations=[0])
        assert drawn_at(figure.axes[0], np.argmax) == pytest.approx([side * 100, 30], abs=2)
        assert figure.axes[1].get_ylabel() == r"\$m"


@pytest.mark.parametrize(
    ("frame", "side"), [("FK5", -1), ("ECL", -1), ("Galactic", -1), ("geographic", 1), (None, 1)]
)
def test_east_is_on_the_left_for_any_name_of_a_sky_frame(frame, side):
    grid = Grid.healpix(16)
    brightest_at_90_east = np.sin(grid.theta) * np.sin(grid.phi)
    sky = SkyMap(grid).with_values(brightest_at_90_east, frame=frame)
    longitude, _ = drawn_at(plot.maps(sky).axes[0], np.argmax)
    assert longitude == pytest.approx(side * 90, abs=6)


@pytest.mark.slow
@pytest.mark.parametrize("nested", [False, True])
def test_a_galactic_map_is_drawn_as_healpy_draws_it(tmp_path, nested):
    values = np.arange(192.0)
    healpy.write_map(tmp_path / "a.fits", values, nest=nested, coord="G")
    drawn = plot.maps(open_signal(tmp_path / "a.fits")).axes[0].images[0].get_array()
    projector = healpy.projector.MollweideProj(xsize=drawn.shape[1])
    expected = projector.projmap(values, partial(healpy.vec2pix, 4, nest=nested))[::-1]
    inside = np.isfinite(expected)
    assert np.mean(drawn[inside] == expected[inside]) > 0.97


def test_a_sheet_needs_a_column():
    with pytest.raises(S2dwError, match="`columns` must be at least 1"):
        plot.maps(np.ones(48), columns=0)


@pytest.mark.parametrize("columns", [None, "2", 2.5])
def test_columns_that_are_no_integer_are_refused(columns):
    with pytest.raises(S2dwError, match="`columns`"):
        plot.maps(np.ones(48), columns=columns)


def test_only_the_rings_that_are_drawn_are_read(tmp_path, monkeypatch):
    Transform(Wavelets(1024, 1, 2, 0)).analysis_to_file(random_alm(1024), tmp_path / "c.h5")
    sizes, transfer = [], files.transfer_rows
    monkeypatch.setattr(
        files, "transfer_rows", lambda *a, **k: sizes.append(a[-1].size) or transfer(*a, **k)
    )
    plot.coefficients(tmp_path / "c.h5")
    assert sizes == [2048] * 200


@pytest.mark.parametrize(("dipole", "is_flat"), [(0, True), (1e-9, False)])
def test_a_depth_of_rounding_error_is_flat_even_when_drawn_alone(tmp_path, dipole, is_flat):
    alm = 1e-20 * random_alm(8)
    alm[[0, 8]] = 0
    alm[1] = 1e-20 * dipole
    sky = healpy.alm2map(alm, 4)
    Transform(Wavelets(8, 1)).analysis(sky).save(tmp_path / "c.h5")
    axes = plot.coefficients(tmp_path / "c.h5", [3]).axes[0]
    assert axes.get_title() == "depth 3, \N{SCRIPT SMALL L} = 1"
    assert axes.images[0].get_array().any() != is_flat
    assert any("rounding" in text.get_text() for text in axes.texts) == is_flat


@pytest.fixture
def figures(monkeypatch):
    """Those that the command would have saved."""
    saved = []
    monkeypatch.setattr(plot, "save", lambda figure, *_, **__: saved.append(figure))
    return saved


@pytest.mark.slow
@pytest.mark.parametrize("source", ["sky.npy", "alm.npy", "c.h5 --depths 0,1"])
def test_a_mask_hides_the_same_sky_in_every_panel(cli, figures, source):
    np.save("alm.npy", random_alm(8))
    np.save("sky.npy", healpy.alm2map(random_alm(8), 16))
    Transform(Wavelets(8, 1)).analysis(random_alm(8)).save("c.h5")
    mask = 1.0 * (np.arange(48) % 5 > 0)
    healpy.write_map("mask.fits", healpy.reorder(mask, r2n=True), nest=True, dtype=float)
    name, *flags = source.split()
    cli(f"plot {name} a.png --mask mask.fits --east left", *flags)
    panels = [axes.images[0].get_array() for axes in figures[0].axes if axes.images]
    projector = healpy.projector.MollweideProj(xsize=panels[0].shape[1])
    expected = projector.projmap(mask, partial(healpy.vec2pix, 2))[::-1]
    inside = np.isfinite(expected)
    for pixels in panels:
        assert np.mean(pixels.mask[inside] == (expected[inside] == 0)) > 0.98


def test_a_mask_that_does_not_suit_coefficients_is_refused(cli):
    np.save("alm.npy", random_alm(8))
    healpy.write_map("mask.fits", np.ones(48), coord="C", dtype=float)
    cli("analysis alm.npy c.h5 --frame G")
    cli("plot c.h5 a.png --mask mask.fits", fails="rotate them into one frame")
    cli("plot c.h5 a.png --mask alm.npy", fails="a mask must be a map")


@pytest.mark.parametrize(
    ("attributes", "title"), [({"long_name": "Sea level"}, "Sea level"), ({}, "a.nc")]
)
def test_a_long_name_is_the_default_title(cli, figures, attributes, title):
    coordinates = {"lat": np.arange(-67.5, 90, 45), "lon": np.arange(0.0, 360, 45)}
    height = xarray.DataArray(np.eye(4, 8), coordinates, name="h", attrs=attributes)
    height.to_netcdf("a.nc")
    cli("plot a.nc a.png")
    assert figures[0].axes[0].get_title() == title


def test_the_kernels_are_drawn():
    wavelets = Wavelets(64)
    lines = plot.kernels(wavelets, [1, 2]).axes[0].lines
    np.testing.assert_array_equal(lines[1].get_ydata(), wavelets.kernel(2))


@pytest.mark.slow
def test_the_command_writes_each_kind_of_picture(cli, tmp_path):
    np.save("alm.npy", random_alm(12))
    cli("analysis alm.npy c.h5 -J 1 -N 2 --units", r"$\bad{")
    for words in (
        "c.h5 a.png",
        "c.h5 b.png --show wavelets",
        "kernels c.png -B 64",
        "alm.npy d.png",
    ):
        cli(f"plot {words}")
        assert (tmp_path / words.split()[1]).read_bytes().startswith(b"\x89PNG")


def test_a_notebook_shows_a_figure_without_pyplot():
    assert plot.kernels(Wavelets(16))._repr_png_().startswith(b"\x89PNG")
