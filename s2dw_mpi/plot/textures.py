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
        result: A result of `apps.scattering`, its dataset or its file. Of many maps, each ratio
            is taken for each map and then averaged. Of complex wavelets, the real part is drawn.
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
    statistics = _real_parts_by_map(dataset)
    count = statistics.sizes.get("field", 1)
    width, height = PANEL_INCHES
    figure = new_figure(3 * width, 2 * height * count, title)
    for number, part in enumerate(figure.subfigures(count, 1, squeeze=False).ravel()):
        field = _Field(statistics, number, is_complex="part" in dataset.dims)
        panels = part.subplots(2, 3).ravel()
        _draw_power(panels[0], field)
        _draw_sparsity(panels[1], field)
        if count == 1:
            _draw_anisotropy(panels[2], field)
        else:
            _draw_correlations(panels[2], statistics, number)
        _draw_couplings(panels[3:], field, colours)
        of_maps = f" (mean of {dataset.sizes['map']} maps)" if "map" in dataset.dims else ""
        if count > 1:
            add_title(part, f"{statistics['field'].values[number]}{of_maps}")
        elif title is None:
            add_title(part, f"{dataset.attrs.get('input', '')}{of_maps}")
    return figure


def _real_parts_by_map(dataset: Any) -> Any:
    """The four statistics with a first axis "map", even for one sky, and any reference's power."""
    statistics = dataset[["S1", "P00", "C01", "C11"]].isel(part=0, missing_dims="ignore")
    if "map" not in statistics.dims:
        statistics = statistics.expand_dims("map")
    if "reference_power" in dataset:
        statistics["reference_power"] = dataset["reference_power"]
    return statistics


class _Field:
    """One field's own statistics, as [map, depth, chi, ...], normalised by each map's own power."""

    def __init__(self, statistics: Any, number: int, *, is_complex: bool) -> None:
        own = statistics.isel(field=number, field1=number, field2=number, missing_dims="ignore")
        maps = own.sizes["map"]
        depths = own.sizes["depth"]
        self.l = own["l_peak"].values.clip(1)
        self.chi = own["chi2"].values
        self.units = own["P00"].attrs.get("units")
        self.gaussian_sparsity = np.pi / 4 if is_complex else 2 / np.pi
        power = own["P00"].values.reshape(maps, depths, -1)
        self.power = _without_rounding(power)
        self.mean_power = _without_rounding(_mean_of_maps(power))
        p = power.shape[1:]
        q = (depths, len(self.chi))
        root = np.sqrt(self.power / _normalising_power(own, self.power))
        root_of_p = root[:, :, :, None, None]
        root_of_q = root[:, None, None, :, :]
        self.S1 = own["S1"].values.reshape(maps, *p) / root
        self.C01 = own["C01"].values.reshape(maps, *p, *q) / (root_of_p * root_of_q)
        variances = np.einsum("mabcdcd->mabcd", own["C11"].values.reshape(maps, *p, *q, *q))
        self.C11 = variances / root_of_q**2


def _without_rounding(power: np.ndarray) -> np.ndarray:
    """The last two axes are depth and chi."""
    strongest = np.nan_to_num(power).max(axis=(-2, -1), keepdims=True)
    return np.where(power > LEAST_POWER * strongest, power, np.nan)


def _normalising_power(own: Any, power: np.ndarray) -> np.ndarray | float:
    """The P00 by which the statistics have been normalised already."""
    if own.attrs["normalisation"] == "none":
        return 1.0
    if "reference_power" in own:
        reference: np.ndarray = own["reference_power"].values.reshape(power.shape[1:])
        return np.where(reference > 0, reference, np.nan)
    return power


def _mean_of_maps(values: np.ndarray) -> np.ndarray:
    """Over the first axis, without the maps for which a value is not defined."""
    return np.asarray(np.ma.masked_invalid(values).mean(axis=0).filled(np.nan))


def _draw_power(axes: Any, field: _Field) -> None:
    _by_degree(axes, "Power", axis_label("P00", field.units))
    axes.plot(field.l, field.mean_power.mean(axis=1), "ko-", markersize=4)
    if not np.isnan(field.mean_power).all():
        axes.set_yscale("log")


def _draw_sparsity(axes: Any, field: _Field) -> None:
    _by_degree(axes, "Sparse features lower this", "S1² / P00")
    axes.plot(field.l, _mean_of_maps((field.S1**2).mean(axis=2)), "ko-", markersize=4)
    axes.axhline(field.gaussian_sparsity, color="grey", linestyle=":", label="Gaussian")
    axes.set_ylim(0, max(1, axes.get_ylim()[1]))
    axes.legend(fontsize=8)


def _draw_anisotropy(axes: Any, field: _Field) -> None:
    if field.power.shape[2] == 1:
        axes.set_axis_off()
        return
    _by_degree(axes, "Power by orientation", "P00 over its mean")
    shares = _mean_of_maps(field.power / field.power.mean(axis=2, keepdims=True))
    for chi, column in zip(field.chi, shares.T, strict=True):
        axes.plot(field.l, column, "o-", markersize=3, label=f"χ = {chi:.0f}°")
    if len(field.chi) <= MOST_NAMED_ANGLES:
        axes.legend(fontsize=8)


def _draw_correlations(axes: Any, statistics: Any, number: int) -> None:
    _by_degree(axes, "Correlation with other fields", "cross P00 over the roots of both")
    shape = [statistics.sizes[axis] for axis in ("map", "field1", "field2", "depth")]
    power = statistics["P00"].values.reshape(*shape, -1).mean(axis=-1)
    own_power = np.einsum("mffd->mfd", power)
    root = np.sqrt(np.where(own_power > 0, own_power, np.nan))
    for other, name in enumerate(statistics["field"].values):
        if other != number:
            correlations = power[:, number, other] / (root[:, number] * root[:, other])
            label = f" {plain_text(name)}"  # A legend leaves out a label that begins with _.
            axes.plot(statistics["l_peak"].clip(1), _mean_of_maps(correlations), "o-", label=label)
    axes.set_ylim(-1.05, 1.05)
    axes.legend(fontsize=8)


def _draw_couplings(panels: Any, field: _Field, colours: Colours) -> None:
    """Each is by the coarser depth and the finer one, for C11 with depth3 and chi3 as the finer."""
    orientations = (2, 4)
    variance = np.where(field.C11 > 0, field.C11, np.nan)
    correlation = _mean_of_maps((field.C01 / np.sqrt(variance)).mean(axis=orientations))
    title = "C01: correlation with finer activity\n(0 if Gaussian)"
    _draw_pairs(panels[0], field, correlation, title, colours.over(correlation, -1, 1))

    mean_variance = variance.mean(axis=orientations)
    title = "C11: clustering of finer activity\n(log₁₀ of its variance over its P00)"
    logarithm = np.log10(_mean_of_maps(mean_variance))
    _draw_pairs(panels[1], field, logarithm, title, colours.spanning(logarithm))

    if len(field.chi) == 1:
        panels[2].set_axis_off()
        return
    first_angles = variance.shape[2]  # In the isotropic form there is one.
    parallel = np.einsum("mabcb->mac", variance[..., :first_angles]) / first_angles
    title = "C11: excess at equal orientations\n(as a share of the mean over all)"
    excess = _mean_of_maps(parallel / mean_variance - 1)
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
