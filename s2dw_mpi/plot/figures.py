"""Empty figures, the depths that they show, and their files."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from s2dw_mpi.errors import S2dwError, require_choice
from s2dw_mpi.io import PathLike, write_output
from s2dw_mpi.parallel import Comm
from s2dw_mpi.wavelets import FilterBank, design

from .labels import add_title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = (".png", ".pdf", ".svg", ".jpg")
MOST_PANELS = 120
PANEL_PAD = 0.08  # inches around a panel, which part its title from the labels of the one above
SCREEN_DPI = 110
# A file is fine enough to print, unless its longer side would then have more than so many pixels.
PRINT_DPI = 200
MOST_PIXELS = 3000


def require_picture(path: PathLike) -> None:
    """Refuses early what `save` would refuse."""
    require_choice(f"the ending of {path}", Path(path).suffix.lower(), FORMATS)
    require_matplotlib()


def require_matplotlib() -> None:
    try:
        from . import notebook  # noqa: F401
    except ImportError:
        raise S2dwError("pictures need matplotlib: pip install matplotlib") from None


def new_figure(width: float, height: float, title: str | None = None) -> "Figure":
    """An empty figure, with room of this size in inches under any title."""
    require_matplotlib()
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    from .notebook import NotebookFigure

    layout = ConstrainedLayoutEngine(h_pad=PANEL_PAD, w_pad=PANEL_PAD, hspace=0, wspace=0)
    figure = NotebookFigure(figsize=(width, height), dpi=SCREEN_DPI, layout=layout)
    figure.set_figheight(height + add_title(figure, title))
    return figure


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
        dpi = min(PRINT_DPI, MOST_PIXELS / max(figure.get_size_inches()))
        with partial.open("wb") as file:
            figure.savefig(file, format=file_format, dpi=max(dpi, figure.dpi))

    write_output(path, write, comm, overwrite=overwrite)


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
