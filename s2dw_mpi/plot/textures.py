"""A picture of scattering covariances."""

from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import open_scattering

from .colours import Colours, Scale
from .figures import new_figure
from .keys import add_key
from .labels import add_title, axis_label, plain_text

if TYPE_CHECKING:
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

PANEL_INCHES = (3.7, 3.1)
MOST_NAMED_ANGLES = 7  # A longer legend would hide the curves.
# A depth with less than this share of the strongest one's power holds only rounding errors.
LEAST_POWER = 1e-24


def scattering(
    result: Any,
    *,
    title: str | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    cmap: "str | Colormap | None" = None,
) -> "Figure":
    """Draws the power, sparsity and couplings of each field, by the degree l of each depth.

    Args:
        result: A result of `apps.scattering`, its dataset or its file. Of many maps, the mean is
            drawn, and of complex wavelets the real part.
        title: The figure's, as plain text. By default, the name of the input.
        vmin: The low end of the colour range of the couplings. By default each has its own range.
        vmax: The high end.
        cmap: A colour map of matplotlib's, or its name.

    Returns:
        A figure with six panels for each field.

    Raises:
        S2dwError: If it holds no scattering covariances, or the range or the colour map is not
            valid.
    """
    colours = Colours(vmin, vmax, cmap)
    if isinstance(result, str | PathLike):
        with open_scattering(result) as dataset:
            return scattering(dataset, title=title, vmin=vmin, vmax=vmax, cmap=cmap)
    dataset = getattr(result, "dataset", result)
    if "C11" not in getattr(dataset, "data_vars", ()):
        raise S2dwError(f"expected scattering covariances, not a {type(result).__name__}")
    means = dataset[["S1", "P00", "C01", "C11"]].isel(part=0, missing_dims="ignore")
    if "map" in means.dims:
        means = means.mean("map", keep_attrs=True)
    count = means.sizes.get("field", 1)
    width, height = PANEL_INCHES
    figure = new_figure(3 * width, 2 * height * count, title)
    for number, part in enumerate(figure.subfigures(count, 1, squeeze=False).ravel()):
        field = _Field(means, number, is_complex="part" in dataset.dims)
        panels = part.subplots(2, 3).ravel()
        _draw_power(panels[0], field)
        _draw_sparsity(panels[1], field)
        if count == 1:
            _draw_anisotropy(panels[2], field)
        else:
            _draw_correlations(panels[2], means, number)
        _draw_couplings(panels[3:], field, colours)
        of_maps = f" (mean of {dataset.sizes['map']} maps)" if "map" in dataset.dims else ""
        if count > 1:
            add_title(part, f"{means['field'].values[number]}{of_maps}")
        elif title is None:
            add_title(part, f"{dataset.attrs.get('input', '')}{of_maps}")
    return figure


class _Field:
    """One field's own statistics, normalised, with every axis of an orientation in its place."""

    def __init__(self, means: Any, number: int, *, is_complex: bool) -> None:
        own = means.isel(field=number, field1=number, field2=number, missing_dims="ignore")
        depths = own.sizes["depth"]
        self.l = own["l_peak"].values.clip(1)
        self.chi = own["chi2"].values
        self.units = own["P00"].attrs.get("units")
        self.gaussian_sparsity = np.pi / 4 if is_complex else 2 / np.pi
        power = own["P00"].values.reshape(depths, -1)
        self.power = np.where(power > LEAST_POWER * np.nanmax(power), power, np.nan)
        p = power.shape
        q = (depths, len(self.chi))
        root = np.sqrt(self.power)
        if own.attrs["normalisation"] != "none":
            root = np.where(np.isnan(root), np.nan, 1)
        self.S1 = own["S1"].values.reshape(p) / root
        self.C01 = own["C01"].values.reshape(*p, *q) / np.multiply.outer(root, root)
        self.C11 = np.einsum("abcdcd->abcd", own["C11"].values.reshape(*p, *q, *q)) / root**2


def _draw_power(axes: Any, field: _Field) -> None:
    _by_degree(axes, "Power", axis_label("P00", field.units))
    axes.plot(field.l, field.power.mean(axis=1), "ko-", markersize=4)
    if not np.isnan(field.power).all():
        axes.set_yscale("log")


def _draw_sparsity(axes: Any, field: _Field) -> None:
    _by_degree(axes, "Sparse features lower this", "S1² / P00")
    axes.plot(field.l, (field.S1**2).mean(axis=1), "ko-", markersize=4)
    axes.axhline(field.gaussian_sparsity, color="grey", linestyle=":", label="Gaussian")
    axes.set_ylim(0, max(1, axes.get_ylim()[1]))
    axes.legend(fontsize=8)


def _draw_anisotropy(axes: Any, field: _Field) -> None:
    if field.power.shape[1] == 1:
        axes.set_axis_off()
        return
    _by_degree(axes, "Power by orientation", "P00 over its mean")
    shares = field.power / field.power.mean(axis=1, keepdims=True)
    for chi, column in zip(field.chi, shares.T, strict=True):
        axes.plot(field.l, column, "o-", markersize=3, label=f"χ = {chi:.0f}°")
    if len(field.chi) <= MOST_NAMED_ANGLES:
        axes.legend(fontsize=8)


def _draw_correlations(axes: Any, means: Any, number: int) -> None:
    _by_degree(axes, "Correlation with other fields", "cross P00 over the roots of both")
    count = means.sizes["field"]
    power = means["P00"].values.reshape(count, count, means.sizes["depth"], -1).mean(axis=-1)
    own_power = np.einsum("ffd->fd", power)
    root = np.sqrt(np.where(own_power > 0, own_power, np.nan))
    for other, name in enumerate(means["field"].values):
        if other != number:
            correlation = power[number, other] / (root[number] * root[other])
            label = f" {plain_text(name)}"  # A legend leaves out a label that begins with _.
            axes.plot(means["l_peak"].clip(1), correlation, "o-", label=label)
    axes.set_ylim(-1.05, 1.05)
    axes.legend(fontsize=8)


def _draw_couplings(panels: Any, field: _Field, colours: Colours) -> None:
    """Each is by the coarser depth and the finer one, for C11 with depth3 and chi3 as the finer."""
    variance = np.where(field.C11 > 0, field.C11, np.nan)
    correlation = (field.C01 / np.sqrt(variance)).mean(axis=(1, 3))
    title = "C01: correlation with finer activity\n(0 if Gaussian)"
    _draw_pairs(panels[0], field, correlation, title, colours.over(correlation, -1, 1))

    mean_variance = variance.mean(axis=(1, 3))
    title = "C11: clustering of finer activity\n(log₁₀ of its variance over its P00)"
    logarithm = np.log10(mean_variance)
    _draw_pairs(panels[1], field, logarithm, title, colours.spanning(logarithm))

    if len(field.chi) == 1:
        panels[2].set_axis_off()
        return
    first_angles = variance.shape[1]  # In the isotropic form there is one.
    parallel = np.einsum("abcb->ac", variance[..., :first_angles]) / first_angles
    title = "C11: excess at equal orientations\n(as a share of the mean over all)"
    excess = parallel / mean_variance - 1
    _draw_pairs(panels[2], field, excess, title, colours.over(excess, -1, 1))


def _by_degree(axes: Any, title: str, label: str) -> None:
    axes.set_title(title, fontsize=10)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel=r"degree $\ell$", ylabel=label)


def _draw_pairs(axes: Any, field: _Field, values: np.ndarray, title: str, scale: Scale) -> None:
    order = np.argsort(field.l)[: np.count_nonzero(~np.isnan(field.l))]
    pairs = values[np.ix_(order, order)].T
    axes.imshow(pairs, origin="lower", aspect="auto", interpolation="nearest", **scale.keywords)
    add_key([axes], scale)
    places = range(0, len(order), 1 + len(order) // 12)
    labels = [f"{field.l[order[place]]:.0f}" for place in places]
    axes.set_xticks(places, labels, fontsize=7)
    axes.set_yticks(places, labels, fontsize=7)
    axes.set_title(title, fontsize=10)
    axes.set(xlabel=r"$\ell$ of the coarser depth", ylabel=r"$\ell$ of the finer depth")
