"""Figures, their labels and colours, and their files."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from s2dw_mpi.errors import S2dwError, require_choice
from s2dw_mpi.io import PathLike, write_output
from s2dw_mpi.parallel import Comm
from s2dw_mpi.wavelets import FilterBank, design

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = (".png", ".pdf", ".svg", ".jpg")
MOST_PANELS = 120


def require_picture(path: PathLike) -> None:
    """Refuses early what `save` would refuse."""
    require_choice(f"the ending of {path}", Path(path).suffix.lower(), FORMATS)
    new_figure(1, 1)  # this fails without matplotlib


def new_figure(width: float, height: float) -> "Figure":
    """An empty figure, whose size is in inches."""
    try:
        from .notebook import NotebookFigure
    except ImportError:
        raise S2dwError("pictures need matplotlib: pip install matplotlib") from None
    return NotebookFigure(figsize=(width, height), dpi=110, layout="constrained")


def save(
    figure: "Figure | None", path: PathLike, comm: Comm = None, *, overwrite: bool = False
) -> None:
    """Writes a figure to a file.

    Args:
        figure: The root's figure. The other ranks have None.
        path: The file's name, which ends in .png, .pdf, .svg or .jpg.
        comm: If given, every rank calls this and the root writes.
        overwrite: Whether a file of that name may be replaced.

    Raises:
        S2dwError: If the name has another ending, the file exists without `overwrite`, or it cannot
            be written.
    """
    require_picture(path)
    file_format = Path(path).suffix.lower().removeprefix(".")

    def write(partial: Path) -> None:
        assert figure
        with partial.open("wb") as file:
            figure.savefig(file, format=file_format)

    write_output(path, write, comm, overwrite=overwrite)


def plain_text(value: object) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    printable = "".join(letter if letter.isprintable() else " " for letter in str(value))
    return printable.replace("$", r"\$")


def depth_label(bank: FilterBank, depth: int) -> str:
    """A continuous family's depths go by their scale a, and any other's by their number j."""
    scales = bank.attributes.get("scales")
    return f"a = {scales[depth]:.3g}" if scales else f"j = {depth}"


def chosen_depths(
    bank: FilterBank, depths: Iterable[int] | None, default: Sequence[int]
) -> list[int]:
    """The caller's depths, or else the default ones, once they have been checked."""
    chosen = list(default if depths is None else depths)
    for depth in chosen:
        bank._index(depth)  # refuses a depth that the family lacks
    if not 0 < len(chosen) <= MOST_PANELS:
        raise S2dwError(f"choose from 1 to {MOST_PANELS} depths with `depths`, not {len(chosen)}")
    return chosen


def depths_with_signal(bank: FilterBank) -> list[int]:
    return [depth for depth in bank.depths if design.support(bank, depth)]


def colour_scale(values: np.ndarray, percentile: float = 99.8) -> dict[str, Any]:
    """Matplotlib's keywords for a colour scale, which is symmetric about zero for signed values.

    It ends at a percentile of their sizes, so that a few bright points do not wash out the rest.
    """
    finite = values[np.isfinite(values)]
    sizes = np.append(np.abs(finite), 0)  # never empty, even if every value is masked
    top = np.percentile(sizes, percentile)
    if top == 0:
        top = sizes.max() or 1
    if finite.min(initial=0) >= 0:
        return {"cmap": "magma_r", "vmin": 0, "vmax": top}
    return {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
