"""Pictures of wavelets, maps and coefficients. They need matplotlib, from the extra [plot].

Each function returns a matplotlib `Figure`. Those that take distributed data are called on every
rank, and return None on all but the root.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .errors import S2dwError, require_choice
from .io.coefficients import CoefficientReader
from .io.output import PathLike, write_on_root
from .parallel.team import Comm, Team
from .sphere import Grid, SkyMap
from .transform import Coefficients
from .transform.thumbnails import from_coefficients, from_file, from_map
from .wavelets import FilterBank, design
from .wavelets.kernels import bump

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["coefficients", "kernels", "maps", "save", "wavelets"]

FORMATS = (".png", ".pdf", ".svg", ".jpg")
MOST_PANELS = 120
_CELESTIAL = ("g", "c", "q", "e", "galactic", "celestial", "equatorial", "ecliptic", "icrs")


def require_picture(path: PathLike) -> None:
    """Refuses early what `save` would refuse."""
    require_choice(f"the ending of {path}", Path(path).suffix.lower(), FORMATS)
    _figure(1, 1)


def _figure(width: float, height: float) -> "Figure":
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise S2dwError("pictures need matplotlib: pip install matplotlib") from None
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def _text(value: object) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return "".join(c if c.isprintable() else " " for c in str(value)).replace("$", r"\$")


def save(
    figure: "Figure | None", path: PathLike, comm: Comm = None, *, overwrite: bool = False
) -> None:
    """Writes the root's figure, in the format of the name's ending."""
    require_picture(path)

    def write(partial: Path) -> None:
        assert figure
        with partial.open("wb") as file:
            figure.savefig(file, format=Path(path).suffix.lower()[1:])

    write_on_root(Team(comm), path, write, overwrite=overwrite)


def _label(bank: FilterBank, depth: int) -> str:
    scales = bank.attributes.get("scales")
    return f"a = {scales[depth]:.3g}" if scales else f"j = {depth}"


def _chosen(bank: FilterBank, depths: Iterable[int] | None, default: Sequence[int]) -> list[int]:
    chosen = list(default if depths is None else depths)
    for depth in chosen:
        bank._index(depth)
    if not 0 < len(chosen) <= MOST_PANELS:
        raise S2dwError(f"choose from 1 to {MOST_PANELS} depths with --depths, not {len(chosen)}")
    return chosen


def _with_signal(bank: FilterBank) -> list[int]:
    return [depth for depth in bank.depths if design.support(bank, depth)]


def kernels(bank: FilterBank, depths: Iterable[int] | None = None) -> "Figure":
    """The kernels and the scaling function (the paper's Figure 1), on linear and log axes."""
    chosen = _chosen(bank, depths, _with_signal(bank)[:MOST_PANELS])
    figure = _figure(11, 3.6)
    left, right = figure.subplots(1, 2, sharey=True)
    l = np.arange(bank.band_limit)
    for axes in (left, right):
        for depth in chosen:
            axes.plot(l, bank.kernel(depth), label=_label(bank, depth))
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
    """Wavelets seen from above their centre (Figure 2), with phi = 0 downwards.

    By default, the four coarsest. Each view reaches as far as its wavelet does.
    """
    coarsest = sorted(_with_signal(bank), key=lambda j: -design.support(bank, j).stop)[-4:]
    chosen = _chosen(bank, depths, coarsest)
    columns = min(4, len(chosen))
    figure = _figure(3 * columns, 3.4 * math.ceil(len(chosen) / columns))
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
            f"{_label(bank, depth)}, out to {np.degrees(reach):.3g}\N{DEGREE SIGN}", fontsize=10
        )
        mesh = axes.pcolormesh(phi, theta, values, rasterized=True, **_colours(values, 100))
        figure.colorbar(mesh, ax=axes, location="bottom", shrink=0.8).ax.locator_params(nbins=4)
    return figure


def _colours(values: np.ndarray, percentile: float = 99.8) -> dict[str, Any]:
    """Symmetric about zero for signed values. A few bright points must not wash out the rest."""
    finite = values[np.isfinite(values)]
    sizes = np.append(np.abs(finite), 0)
    top = np.percentile(sizes, percentile) or sizes.max() or 1
    if finite.min(initial=0) >= 0:
        return {"cmap": "magma_r", "vmin": 0, "vmax": top}
    return {"cmap": "RdBu_r", "vmin": -top, "vmax": top}


def _east_is_left(metadata: Mapping[str, Any], east: str | None) -> bool:
    if east is None:
        return str(metadata.get("frame", "")).lower() in _CELESTIAL
    return require_choice("east", east, ("left", "right")) == "left"


def _mollweide(axes: Any, raster: np.ndarray, left: bool, colours: dict[str, Any]) -> Any:
    """The raster has rings from the north and longitudes from -180 degrees.

    Looking each pixel up in it is far faster than matplotlib's projection of a mesh.
    """
    from matplotlib.patches import Ellipse

    rings, longitudes = raster.shape
    angle = np.arcsin(1 - (np.arange(2 * rings) + 0.5) / rings)[:, None]
    x = (np.arange(4 * rings) + 0.5) / rings - 2
    ring = np.arccos((2 * angle + np.sin(2 * angle)) / np.pi) / np.pi * rings
    column = (0.5 + (-x if left else x) / (4 * np.cos(angle))) * longitudes
    pixels = raster[ring.astype(int), column.clip(0, longitudes - 1).astype(int)]
    image = axes.imshow(pixels, extent=(-2, 2, -1, 1), interpolation_stage="data", **colours)
    image.set_cmap(image.get_cmap().with_extremes(bad="0.55"))
    image.set_clip_path(
        axes.add_patch(Ellipse((0, 0), 4, 2, fill=False, linewidth=0.6, clip_on=False))
    )
    for position, label in zip(
        (-1, 0, 1), ("90\N{DEGREE SIGN}W", "0\N{DEGREE SIGN}", "90\N{DEGREE SIGN}E"), strict=True
    ):
        axes.text(
            -position if left else position,
            0,
            label,
            ha="center",
            va="center",
            fontsize=6,
            alpha=0.7,
        )
    axes.set_axis_off()
    return image


def _raster_grid(rings: int) -> Grid:
    return Grid("equiangular", rings, 2 * rings, phi0=np.pi / (2 * rings) - np.pi)


def _real(values: np.ndarray) -> np.ndarray:
    return np.abs(values) if np.iscomplexobj(values) else values


def maps(
    skies: Mapping[str, SkyMap], *, east: str | None = None, columns: int = 2
) -> "Figure | None":
    """Maps in Mollweide projection, under their titles. A complex map shows its modulus."""
    rasters = [from_map(sky, _raster_grid(360)) for sky in skies.values()]
    columns = min(columns, len(skies))
    rows = math.ceil(len(skies) / columns)
    figure = _figure(6 * columns, 3 * rows)
    for index, ((title, sky), raster) in enumerate(zip(skies.items(), rasters, strict=True)):
        left = _east_is_left(sky.metadata, east)
        if raster is None:
            return None
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set_title(_text(title))
        mesh = _mollweide(axes, _real(raster), left, _colours(_real(raster)))
        figure.colorbar(mesh, ax=axes, shrink=0.7, label=_text(sky.metadata.get("units", "")))
    return figure


def coefficients(
    source: Coefficients | PathLike,
    depths: Iterable[int] | None = None,
    *,
    orientations: Iterable[int] | None = None,
    east: str | None = None,
) -> "Figure | None":
    """A sheet with a row for each depth and a column for each orientation, in Mollweide projection.

    From a file, only the rings that are drawn are read, so its checksums are not verified. East is
    to the right, unless the frame is an astronomical one. Complex coefficients show their modulus.
    """
    opened = (
        source
        if isinstance(source, Coefficients)
        else CoefficientReader(Team(), source, verify=False)
    )
    description = opened._description if isinstance(opened, Coefficients) else opened.description
    bank, grid = description.wavelets, _raster_grid(200)
    rows = _chosen(bank, depths, _with_signal(bank)[:: math.ceil(len(bank.depths) / 14)])
    count = len(bank.chi)
    columns = list(range(0, count, math.ceil(count / 8)) if orientations is None else orientations)
    if (
        not columns
        or not set(columns) <= set(range(count))
        or len(rows) * len(columns) > MOST_PANELS
    ):
        raise S2dwError(
            f"choose orientations from 0 to {count - 1}, and at most {MOST_PANELS} panels"
        )
    left = _east_is_left(description.metadata, east)
    rasters = [
        from_coefficients(opened, j, grid)
        if isinstance(opened, Coefficients)
        else from_file(opened, j, grid)
        for j in rows
    ]

    figure = _figure(3.6 * len(columns) + 1.2, 2.05 * len(rows))
    sheet = figure.subplots(len(rows), len(columns), squeeze=False)
    for depth, raster, panels in zip(rows, rasters, sheet, strict=True):
        if raster is None:
            return None
        planes, degrees = _real(raster[columns]), design.support(bank, depth)
        colours, span = (
            _colours(planes),
            rf"$\ell$ {degrees.start} to {degrees.stop - 1}" * bool(degrees),
        )
        for axes, plane, p in zip(panels, planes, columns, strict=True):
            mesh = _mollweide(axes, plane, left, colours)
            angle = f"{np.degrees(bank.chi[p]):.4g}\N{DEGREE SIGN}"
            axes.set_title(rf"{_label(bank, depth)}, {span}, $\chi$ = {angle}", fontsize=9)
        bar = figure.colorbar(mesh, ax=list(panels), shrink=0.8, aspect=10, pad=0.01)
        bar.set_label(_text(description.metadata.get("units", "")))
    return figure
