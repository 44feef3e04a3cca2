"""Pictures of a family of wavelets."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from s2dw_mpi.wavelets import FilterBank, design
from s2dw_mpi.wavelets.kernels import bump

from .figures import (
    MOST_PANELS,
    chosen_depths,
    colour_scale,
    depth_label,
    depths_with_signal,
    new_figure,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def kernels(bank: FilterBank, depths: Iterable[int] | None = None) -> "Figure":
    """Draws the kernels and the scaling function, on linear and log axes, as the paper's Figure 1.

    Args:
        bank: The family of wavelets.
        depths: Those to draw. By default, all that are not empty.
    """
    chosen = chosen_depths(bank, depths, depths_with_signal(bank)[:MOST_PANELS])
    figure = new_figure(11, 3.6)
    left, right = figure.subplots(1, 2, sharey=True)
    l = np.arange(bank.band_limit)
    for axes in (left, right):
        for depth in chosen:
            axes.plot(l, bank.kernel(depth), label=depth_label(bank, depth))
        axes.plot(np.sqrt(np.append(bank.scaling, 0)), "k-.", label="scaling function")
        axes.set_xlabel(r"$\ell$")
    if bank.attributes.get("kernel") == "paper":
        t = (
            2
            * (bank.attributes["alpha"] * l / bank.band_limit - 1)
            / (bank.attributes["alpha"] - 1)
            - 1
        )
        left.plot(l, bump(t), "k:", label="continuous kernel")
    left.set(xlim=(0, bank.band_limit), ylabel="kernel")
    right.set_xscale("symlog", base=2, linthresh=1, linscale=0.5)
    right.set_xlim(0, bank.band_limit)
    if len(chosen) <= 14:
        figure.legend(*left.get_legend_handles_labels(), loc="outside right center", fontsize=8)
    return figure


def wavelets(bank: FilterBank, depths: Iterable[int] | None = None) -> "Figure":
    """Draws wavelets from above their centre, with phi = 0 downwards, as the paper's Figure 2.

    Args:
        bank: The family of wavelets.
        depths: Those to draw, each as far out as it reaches. By default, the four coarsest.
    """
    coarsest = sorted(depths_with_signal(bank), key=lambda j: -design.support(bank, j).stop)[-4:]
    chosen = chosen_depths(bank, depths, coarsest)
    columns = min(4, len(chosen))
    figure = new_figure(3 * columns, 3.4 * math.ceil(len(chosen) / columns))
    for index, depth in enumerate(chosen):
        reach = np.fmin(2.5 * design.angular_size(bank, depth), np.pi)
        theta, phi = np.linspace(0, reach, 161), np.linspace(0, 2 * np.pi, 241)
        values = design.evaluate(
            bank, depth, (theta[1:] + theta[:-1]) / 2, (phi[1:] + phi[:-1]) / 2
        ).real
        axes: Any = figure.add_subplot(
            math.ceil(len(chosen) / columns), columns, index + 1, polar=True
        )
        axes.set(theta_offset=-np.pi / 2, xticks=[], yticks=[])
        axes.set_title(
            f"{depth_label(bank, depth)}, out to {np.degrees(reach):.3g}\N{DEGREE SIGN}",
            fontsize=10,
        )
        mesh = axes.pcolormesh(
            phi, theta, values, rasterized=True, snap=False, **colour_scale(values, 100)
        )
        figure.colorbar(mesh, ax=axes, location="bottom", shrink=0.8).ax.locator_params(nbins=4)
    return figure
