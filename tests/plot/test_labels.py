"""Units, titles, and the room between them."""

import warnings
from itertools import combinations

import numpy as np
import pytest
from matplotlib.text import Text
from oracles import random_alm

from s2dw_mpi import Transform, Wavelets, plot
from s2dw_mpi.plot.labels import axis_label, bar_label
from s2dw_mpi.sphere import SkyMap

PRINTED = {
    "µK": ["uK_CMB", "muK", "microkelvin", "μK", "uKcmb"],
    "mK": ["mK, thermodynamic", "mK_CMB"],
    "MK": ["MK"],
    r"mK$_\mathrm{RJ}$": ["mK_RJ", "mK, antenna"],
    r"µK$_\mathrm{RJ}$²": ["uK_RJ^2"],
    "mK²": ["(mK, thermodynamic)^2", "mK2", "mK**2"],
    "MJy sr⁻¹": ["MJy/sr", "MJy sr-1", "MJysr-1", "MJy / sr"],
    "mJy beam⁻¹": ["mJy/beam"],
    "m s⁻¹": ["m s-1", "m/s", "m s**-1", "m.s-1", "m s^{-1}", "m s⁻¹"],
    "m² s⁻²": ["(m s-1)^2", "(m/s)^2", "m2 s-2"],
    "kg m⁻² s⁻¹": ["kg m-2 s-1", "kg/m2/s", "kg/(m^2 s)", "kg/m²/s"],
    "mGal² m⁻² s²": ["(mGal/(m s-1))^2"],
    "µK rad⁻¹": ["uK/rad"],
    "µmol kg⁻¹": ["umol/kg"],
    "°C": ["degC", "degrees_Celsius", "deg C", "Celsius"],
    "°C²": ["degC^2", "(degrees C)^2"],
    "s⁻¹": ["1/s"],
    "10⁻³": ["1e-3"],
    "10⁻⁶ K": ["10^-6 K", "1e-6 K"],
    "%": ["percent", "%"],
    "": ["1", "unknown", "", None, "dimensionless"],
}
AS_WRITTEN = ["W/m2 K", "kg CO2", "log10(K)", "m of water", "K (scaled)", "Hz^-0.1", "units", "a_b"]
SYMBOLS = "\N{SCRIPT SMALL L} χ \N{MULTIPLICATION SIGN}10⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
AWKWARD_TEXT = r"$5 to $6, 50% of a_b \alpha \$"


def sky(**metadata):
    return SkyMap.from_array(np.linspace(-2, 2, 48), metadata=metadata)


def test_units_are_printed_as_a_paper_would():
    for printed, spellings in PRINTED.items():
        assert [axis_label("", units) for units in spellings] == [printed] * len(spellings)
    assert [axis_label("", units) for units in AS_WRITTEN] == AS_WRITTEN


@pytest.mark.parametrize(
    ("units", "largest", "label", "power_of_ten"),
    [
        ("K_CMB", 3e-4, "µK", -6),
        ("K", 4e-7, "µK", -6),
        ("K", 3.4e-3, "mK", -3),
        ("mK, thermodynamic", 5e-3, "µK", -3),
        ("uK", 2.7e6, "K", 6),
        ("K_RJ", 2e-5, r"µK$_\mathrm{RJ}$", -6),
        ("K^2", 4e-9, "µK²", -12),
        ("Jy/sr", 2e7, "MJy sr⁻¹", 6),
        ("Jy/beam", 2e-3, "mJy beam⁻¹", -3),
        ("m", 4e-3, "mm", -3),
        ("K", 0.05, "K", 0),
        ("uK", 2000, "µK", 0),
        ("K", 2e-14, "10⁻¹⁴ K", -14),
        ("K/s", 2e-5, "10⁻⁵ K s⁻¹", -5),
        ("m-1", 2e-5, "10⁻⁵ m⁻¹", -5),
        ("m of water", 2e-3, "10⁻³ m of water", -3),
    ],
)
def test_a_prefix_takes_the_place_of_a_power_of_ten(units, largest, label, power_of_ten):
    assert bar_label("", units, largest) == (label, power_of_ten)


def test_a_map_in_kelvins_is_read_off_in_microkelvins():
    small = sky(units="K_CMB")
    small.values *= 1e-4
    bar = plot.maps(small, vmax=3e-4).axes[0].images[0].colorbar
    assert bar.ax.get_ylabel() == "µK"
    assert bar.formatter.format_ticks([-3e-4, 0, 1e-4]) == ["\N{MINUS SIGN}300", "0", "100"]


def test_a_power_of_ten_joins_the_units():
    small = sky(units="Pa")
    small.values *= 1e-4
    bar = plot.maps(small).axes[0].images[0].colorbar
    assert bar.ax.get_ylabel() == "10⁻⁴ Pa"
    assert bar.formatter.format_ticks([-1.5e-4, 0, 1e-4]) == ["\N{MINUS SIGN}1.5", "0.0", "1.0"]


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["png", "pdf", "svg"])
def test_the_font_has_every_glyph_and_text_stays_text(tmp_path, ending):
    import matplotlib

    figure = plot.maps({AWKWARD_TEXT: sky(units=AWKWARD_TEXT)}, title=SYMBOLS)
    figure.supxlabel(" ".join(PRINTED))
    with warnings.catch_warnings(action="error"), matplotlib.rc_context({"svg.fonttype": "none"}):
        plot.save(figure, tmp_path / f"a.{ending}")
    if ending == "svg":
        assert (tmp_path / "a.svg").read_text().count(f">{AWKWARD_TEXT}<") == 2


def crowded_titles(figure):
    """The titles that leave the page, or come within 4 points of another panel's text."""
    figure.draw_without_rendering()
    titles = [axes.title for axes in figure.axes if axes.get_title()] + figure.texts
    boxes = {title: title.get_window_extent() for title in titles}
    for axes in figure.axes:
        labels = [*axes.texts, axes.xaxis.label, axes.yaxis.label]
        boxes |= {label: label.get_window_extent() for label in labels if label.get_text()}
    margin = 4 * figure.dpi / 72
    crowded = [title for title in titles if figure.bbox.count_contains(boxes[title].corners()) < 4]
    for first, second in combinations(boxes, 2):
        if first in titles and boxes[first].padded(margin).overlaps(boxes[second]):
            crowded.append(first)
    return list(map(Text.get_text, crowded))


@pytest.mark.slow
@pytest.mark.parametrize(("depths", "orientations"), [(1, 1), (4, 1), (2, 3)])
def test_the_titles_of_a_sheet_have_room(depths, orientations):
    coefficients = Transform(Wavelets(16, orientations)).analysis(random_alm(16))
    figure = plot.coefficients(coefficients, range(depths), title="A long title " * 8)
    assert crowded_titles(figure) == []


@pytest.mark.slow
@pytest.mark.parametrize("shared_scale", [False, True])
def test_the_titles_of_maps_have_room(shared_scale):
    skies = {f"{number} " + "a_long_name_" * 3 * number: sky(units="m/s") for number in range(4)}
    assert crowded_titles(plot.maps(skies, shared_scale=shared_scale, title="All")) == []


@pytest.mark.slow
def test_the_names_of_statistics_do_not_touch():
    names = ["skewness", "kurtosis", "maximum", "minimum", "height"]
    row = {"part": "real", "value": 0, "null_median": 0, "null_68": (-1, 1), "null_95": (-2, 2)}
    rows = [row | {"statistic": f"detail_{name}"} for name in names]
    figure = plot.bands([], pixel_statistics=rows)
    figure.draw_without_rendering()
    axes = figure.axes[0]
    # Slanted names are parallel lines of text, which must be more than a line's height apart.
    spacing = np.ptp(axes.transData.transform([(0, 0), (1, 0)])[:, 0]) * 72 / figure.dpi
    for label in axes.get_xticklabels():
        assert spacing * np.sin(np.radians(label.get_rotation())) > 1.2 * label.get_fontsize()
