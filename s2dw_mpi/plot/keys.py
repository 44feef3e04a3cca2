"""The key to a panel's colours: a colour bar, or for a binary map a legend."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from .angles import Cycle
from .colours import Scale
from .labels import DEGREE, bar_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colorbar import Colorbar

TICKS_PER_PERIOD = 4
MOST_STEPS_ACROSS = 4  # between the ticks of a horizontal bar, whose numbers need more room
TICK_POINTS = 9
OWN_BAR: dict[str, Any] = {"shrink": 0.8, "pad": 0.03}  # the shape of the bar beside one map


def add_key(
    panels: Sequence["Axes"], scale: Scale, quantity: str = "", units: object = None, **shape: Any
) -> None:
    """Adds one key beside panels that share a scale. `shape` goes to matplotlib's `colorbar`."""
    if scale.is_binary:
        _add_legend(panels, scale, shape)
        return
    last = panels[-1]
    picture = (last.images or last.collections)[0]
    bar = last.figure.colorbar(picture, ax=list(panels), extend=scale.extend, **shape)
    bar.ax.tick_params(labelsize=TICK_POINTS)
    if scale.cycle:
        _mark_degrees(bar, scale.cycle)
        return
    label, power_of_ten = bar_label(quantity, units, max(abs(scale.low), abs(scale.high)))
    _mark_numbers(bar, power_of_ten)
    bar.set_label(label)


def _add_legend(panels: Sequence["Axes"], scale: Scale, shape: dict[str, Any]) -> None:
    """It takes the place of a colour bar, so that it lines up with those of other panels."""
    from matplotlib.colorbar import make_axes
    from matplotlib.patches import Patch

    place, _ = make_axes(list(panels), **shape)
    place.set_axis_off()
    swatches = [
        Patch(facecolor=scale.cmap(value), edgecolor="black", linewidth=0.6, label=f"{value:g}")
        for value in (1.0, 0.0)
    ]
    place.legend(handles=swatches, loc="center left", borderpad=0, borderaxespad=0, frameon=False)


def _mark_numbers(bar: "Colorbar", power_of_ten: int) -> None:
    """The label accounts for the power of ten, so matplotlib's own note of it is hidden."""
    from matplotlib.ticker import ScalarFormatter

    formatter = ScalarFormatter(useOffset=False)
    formatter.set_scientific(power_of_ten != 0)
    formatter.set_powerlimits((power_of_ten, power_of_ten))
    bar.formatter = formatter
    for axis in (bar.ax.xaxis, bar.ax.yaxis):
        axis.get_offset_text().set_visible(False)
    if bar.orientation == "horizontal":
        bar.ax.locator_params(nbins=MOST_STEPS_ACROSS)


def _mark_degrees(bar: "Colorbar", cycle: Cycle) -> None:
    from matplotlib.ticker import FuncFormatter, MultipleLocator

    bar.locator = MultipleLocator(cycle.period / TICKS_PER_PERIOD)
    bar.formatter = FuncFormatter(partial(_in_degrees, cycle))


def _in_degrees(cycle: Cycle, angle: float, _position: int | None) -> str:
    return f"{round(angle * cycle.degrees_per_unit)}{DEGREE}".replace("-", "\N{MINUS SIGN}")
