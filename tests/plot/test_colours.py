"""Ranges, colour maps and gaps."""

import numpy as np
import pytest
from matplotlib import colormaps
from oracles import random_alm

from s2dw_mpi import S2dwError, S2dwWarning, Transform, Wavelets, plot
from s2dw_mpi.io import read_signal, write_signal
from s2dw_mpi.observed import Field, masked_alm, wavelet_mask
from s2dw_mpi.plot.colours import Colours
from s2dw_mpi.sphere import Grid, SkyMap
from s2dw_mpi.sphere.skymap import UNSEEN
from s2dw_mpi.transform import DepthMaps

RAMP = np.linspace(0, 1, 4000).reshape(40, 100)
SIGNED = 2 * RAMP - 1
SAWTOOTH = 3 * RAMP % 1
GRID = Grid.healpix(4)
NORTH = GRID.theta < np.pi / 2


def image_of(figure):
    return figure.axes[0].images[0]


@pytest.mark.parametrize(
    ("values", "asked", "limits", "extend", "name"),
    [
        (SIGNED, {}, (-1, 1), "both", "RdBu_r"),
        (SIGNED, {"vmax": 0.5}, (-0.5, 0.5), "both", "RdBu_r"),
        (SIGNED, {"vmin": -2}, (-2, 2), "neither", "RdBu_r"),
        (SIGNED, {"vmin": 0, "vmax": 1}, (0, 1), "min", "viridis"),
        (SIGNED, {"vmin": 5, "cmap": "jet"}, (5, 7), "min", "jet"),
        (RAMP, {}, (0, 1), "max", "viridis"),
        (270 + RAMP, {}, (270, 271), "both", "viridis"),
        (0 * RAMP + 3, {}, (0, 3), "neither", "viridis"),
        (np.nan * RAMP, {}, (-1, 1), "neither", "RdBu_r"),
    ],
)
def test_the_range_and_its_ends(values, asked, limits, extend, name):
    scale = Colours(**asked).for_map(values, {})
    assert (scale.low, scale.high) == pytest.approx(limits, abs=0.01)
    assert (scale.extend, scale.cmap.name) == (extend, name)


def test_zero_stays_white_in_an_uneven_range():
    scale = Colours(-1, 3).for_map(SIGNED, {})
    assert scale.cmap(0.25) == pytest.approx(colormaps["RdBu_r"](0.5), abs=0.02)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"vmin": 3, "vmax": -3}, "`vmin` is 3, and must be below `vmax`"),
        ({"vmax": np.nan}, "`vmax` must be a finite number"),
        ({"cmap": "rdbu_R"}, "did you mean RdBu_r"),
    ],
)
def test_bad_colours_are_refused(asked, message):
    with pytest.raises(S2dwError, match=message):
        plot.maps(np.ones(48), **asked)


@pytest.mark.parametrize("name", ["RdBu_r", "viridis", "twilight", "gray", "cividis", "coolwarm"])
def test_a_gap_looks_like_no_value(name):
    cmap = Colours(cmap=name).for_map(SIGNED, {}).cmap
    distances = np.linalg.norm(cmap(np.linspace(0, 1, 256)) - cmap.get_bad(), axis=1)
    assert distances.min() >= 0.15
    assert cmap.get_bad()[3] == 1


@pytest.mark.parametrize(
    ("values", "units", "limits"),
    [
        (180 * SAWTOOTH, "deg", (0, 180)),
        (180 * SAWTOOTH - 90, "degrees", (-90, 90)),
        (360 * SAWTOOTH, "degree_true", (0, 360)),
        (2 * np.pi * SAWTOOTH - np.pi, "rad", (-np.pi, np.pi)),
        (np.pi * SAWTOOTH, None, (0, np.pi)),
        (180 * SAWTOOTH, "degC", None),
        (90 * SIGNED, "deg", None),  # An inclination does not wrap round.
        (np.where(RAMP == 1, 180, RAMP), None, None),  # nor does one bright source
    ],
)
def test_angles_that_wrap_round_are_cyclic(values, units, limits):
    scale = Colours().for_map(values, {"units": units})
    assert (scale.cmap.name == "twilight") == bool(limits)
    if limits:
        assert (scale.low, scale.high) == pytest.approx(limits)


def test_a_range_of_one_period_turns_the_colours():
    scale = Colours(-90, 90).for_map(180 * SAWTOOTH, {"units": "deg"})
    assert scale.wrapped(np.array([10, 170])).tolist() == [10, -10]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "grid"), [("a.fits", "healpix"), ("a.nc", "equiangular"), ("a.h5", "equiangular")]
)
def test_an_orientation_keeps_its_period_in_a_file(tmp_path, name, grid):
    coefficients = Transform(Wavelets(8, 3)).analysis(random_alm(8))
    angles, _ = DepthMaps(coefficients, 1, grid).dominant_orientation()
    angles.values /= 10  # These do not wrap round, so only the stated period can tell.
    write_signal(angles, tmp_path / name)
    image = image_of(plot.maps(read_signal(tmp_path / name)))
    assert image.get_cmap().name == "twilight"
    ticks = [tick for tick in image.colorbar.get_ticks() if 0 <= tick <= np.pi]
    assert list(map(image.colorbar.formatter, ticks)) == ["0°", "45°", "90°", "135°", "180°"]


def test_a_binary_map_has_a_legend_and_no_range():
    with pytest.warns(S2dwWarning, match="`vmax` has no effect"):
        figure = plot.maps(NORTH, vmax=3)
    assert image_of(figure).colorbar is None
    assert [text.get_text() for text in figure.axes[1].get_legend().texts] == ["1", "0"]
    assert image_of(figure).get_interpolation() == "none"


@pytest.mark.slow
def test_a_wavelet_mask_is_binary():
    figure = plot.coefficients(wavelet_mask(Transform(Wavelets(16, 1)), NORTH), [0])
    assert image_of(figure).colorbar is None
    assert set(np.unique(image_of(figure).get_array().compressed())) == {0, 1}


@pytest.mark.slow
def test_gaps_are_drawn_and_set_no_range():
    values = np.cos(3 * GRID.phi)
    with_junk = SkyMap.from_array(np.where(NORTH, values, 1e6))
    with_junk.observed = NORTH
    unseen = SkyMap(GRID).with_values(np.where(NORTH, values, UNSEEN))
    alm = masked_alm(values, NORTH)
    figures = [
        plot.maps({"junk": with_junk, "unseen": unseen, "field": Field(values, mask=NORTH)}),
        plot.maps(alm),
        plot.coefficients(Transform(Wavelets(8, 2)).analysis(alm), [0, 1]),
    ]
    for image in [image for figure in figures for axes in figure.axes for image in axes.images]:
        north, south = np.split(image.get_array().mask, 2)
        assert south.all()
        assert north.mean() < 0.2
        assert image.get_clim()[1] < 2


def test_a_shared_scale_has_one_unit():
    in_mk = SkyMap.from_array(np.full(48, 2.0), metadata={"units": "mK"})
    in_uk = in_mk.with_values(np.full(48, 500.0), units="uK")
    figure = plot.maps({"a": in_mk, "b": in_uk}, shared_scale=True)
    assert figure.axes[1].images[0].get_array().max() == 0.5
    assert figure.axes[2].get_ylabel() == "mK"


@pytest.mark.slow
def test_the_command_takes_negative_limits_in_any_notation(cli, tmp_path):
    write_signal(1e-4 * np.cos(GRID.theta), "a.fits")
    cli("plot a.fits a.svg --vmin -3e-4 --vmax 3e-4 --cmap gray --title Sky --units K_CMB")
    drawn = (tmp_path / "a.svg").read_text()
    assert all(f"<!-- {text} -->" in drawn for text in ("Sky", "µK", "\N{MINUS SIGN}300"))
    cli("plot a.fits b.png --vmin 3 --vmax -3", fails="--vmin is 3, and must be below --vmax")


@pytest.mark.parametrize("asked", [{"vmax": 300}, {"vmin": 1, "vmax": 2}, {"vmax": 1e-10}])
def test_a_range_that_hides_the_map_is_warned_of(asked):
    sky = SkyMap.from_array(np.linspace(-4e-4, 2e-4, 48), metadata={"units": "K_CMB"})
    with pytest.warns(S2dwWarning, match="from about -0.0004 to 0.0002 K_CMB"):
        plot.maps(sky, **asked)


def test_a_range_that_hides_every_depth_is_warned_of():
    coefficients = Transform(Wavelets(8, 1)).analysis(random_alm(8))
    with pytest.warns(S2dwWarning, match="only one or two colours"):
        plot.coefficients(coefficients, [0, 1], vmax=1e6)


@pytest.mark.filterwarnings("error")
def test_one_faint_panel_on_a_common_range_is_no_mistake():
    ramp = np.linspace(-1, 1, 48)
    figure = plot.maps({"result": ramp, "error": 1e-6 * ramp}, vmax=1)
    assert image_of(figure).get_clim() == (-1, 1)
