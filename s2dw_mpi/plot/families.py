"""Pictures of a family of wavelets."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from s2dw_mpi.wavelets import FilterBank, design
from s2dw_mpi.wavelets.kernels import bump

from .colours import Colours, Scale
from .figures import MOST_PANELS, chosen_depths, depths_with_signal, new_figure
from .keys import add_key
from .labels import DEGREE, depth_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

MOST_LEGEND_ENTRIES = 14  # as many depths as fit beside the kernels
WAVELETS_PER_ROW = 4
REACH = 2.5  # times a wavelet's angular size: how far out it is drawn, to show its side lobes


def kernels(
    bank: FilterBank, depths: Iterable[int] | None = None, *, title: str | None = None
) -> "Figure":
    """Draws the kernels and the scaling function, as the paper's Figure 1.

    Args:
        bank: The family of wavelets.
        depths: Those to draw. By default, all that are not empty.
        title: The figure's, as plain text.

    Returns:
        A figure with two panels, in which l is on a linear axis and on a logarithmic one.

    Raises:
        S2dwError: If the family lacks one of the depths, or matplotlib is not installed.

    Example:
        >>> from s2dw_mpi import Wavelets
        >>> figure = kernels(Wavelets(32), depths=[0, 1])
        >>> [line.get_label() for line in figure.axes[1].lines]
        ['depth 0', 'depth 1', 'scaling function']
    """
    drawn = chosen_depths(bank, depths, depths_with_signal(bank)[:MOST_PANELS])
    figure = new_figure(11, 3.6, title)
    linear, logarithmic = figure.subplots(1, 2, sharey=True)
    l = np.arange(bank.band_limit)
    scaling_function = np.sqrt(np.append(bank.scaling, 0))
    for axes in (linear, logarithmic):
        for depth in drawn:
            axes.plot(l, bank.kernel(depth), label=depth_label(bank, depth))
        axes.plot(scaling_function, "k-.", label="scaling function")
        axes.set_xlabel(r"$\ell$")
    if bank.attributes.get("kernel") == "paper":
        alpha = bank.attributes["alpha"]
        # This runs from -1 to 1 as l goes from B / alpha to B.
        t = 2 * (alpha * l / bank.band_limit - 1) / (alpha - 1) - 1
        linear.plot(l, bump(t), "k:", label="continuous kernel")
    linear.set(xlim=(0, bank.band_limit), ylabel="kernel")
    logarithmic.set_xscale("symlog", base=2, linthresh=1, linscale=0.5)
    logarithmic.set_xlim(0, bank.band_limit)
    if len(drawn) <= MOST_LEGEND_ENTRIES:
        figure.legend(*linear.get_legend_handles_labels(), loc="outside right center", fontsize=8)
    return figure


def wavelets(
    bank: FilterBank,
    depths: Iterable[int] | None = None,
    *,
    title: str | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: "str | Colormap | None" = None,
) -> "Figure":
    """Draws wavelets from above their centre, with phi = 0 downwards, as the paper's Figure 2.

    Args:
        bank: The family of wavelets.
        depths: Those to draw, each as far out as it reaches. By default, the four coarsest.
        title: The figure's, as plain text.
        vmin: The low end of every disc's colour range. By default each has its own range.
        vmax: The high end. Either limit alone gives a range symmetric about zero.
        cmap: A colour map of matplotlib's, or its name.

    Returns:
        A figure with a disc for each depth, which shows the wavelet's real part.

    Raises:
        S2dwError: If the family lacks one of the depths, the range or the colour map is not valid,
            or matplotlib is not installed.
    """
    colours = Colours(vmin, vmax, cmap)
    fine_to_coarse = sorted(
        depths_with_signal(bank), key=lambda depth: design.support(bank, depth).stop, reverse=True
    )
    drawn = chosen_depths(bank, depths, fine_to_coarse[-WAVELETS_PER_ROW:])
    columns = min(WAVELETS_PER_ROW, len(drawn))
    rows = math.ceil(len(drawn) / columns)
    figure = new_figure(3 * columns, 3.7 * rows, title)
    scales = []
    for index, depth in enumerate(drawn):
        axes = figure.add_subplot(rows, columns, index + 1, polar=True)
        scales.append(_draw_wavelet(axes, bank, depth, colours))
    colours.warn_of_unsuitable_range(scales, units=None)
    return figure


def _draw_wavelet(axes: "Axes", bank: FilterBank, depth: int, colours: Colours) -> Scale:
    reach = np.fmin(REACH * design.angular_size(bank, depth), np.pi)
    theta_edges = np.linspace(0, reach, 161)
    phi_edges = np.linspace(0, 2 * np.pi, 241)
    values = design.evaluate(bank, depth, _midpoints(theta_edges), _midpoints(phi_edges)).real
    axes.set(theta_offset=-np.pi / 2, xticks=[], yticks=[])
    title = f"{depth_label(bank, depth)}, out to {np.degrees(reach):.3g}{DEGREE}"
    axes.set_title(title, fontsize=10)
    peak = np.abs(values).max() or 1
    scale = colours.over(values, -peak, peak)
    axes.pcolormesh(phi_edges, theta_edges, values, rasterized=True, snap=False, **scale.keywords)
    add_key([axes], scale, location="bottom", shrink=0.8)
    return scale


def _midpoints(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2
