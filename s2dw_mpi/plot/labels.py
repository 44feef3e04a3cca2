"""The text of figures: titles, and units as a paper prints them."""

import textwrap
from typing import TYPE_CHECKING

from s2dw_mpi.sphere.units import unit_powers
from s2dw_mpi.wavelets import FilterBank

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

DEGREE = "\N{DEGREE SIGN}"
POINTS_PER_INCH = 72
LETTER_WIDTH = 0.62  # over the font's size: that of a digit in DejaVu Sans, and more than most
TITLE_POINTS = 13
LINE_HEIGHT = 0.22  # of a figure's title, in inches
TITLE_MARGIN = 0.12
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def plain_text(value: object) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    printable = "".join(letter if letter.isprintable() else " " for letter in str(value))
    return printable.replace("$", r"\$")


def title_text(title: object, inches: float, points: float) -> str:
    """A user's title, in lines that fit a width at a size of font. Its own line breaks are kept."""
    most_letters = int(inches * POINTS_PER_INCH / (LETTER_WIDTH * points))
    lines = []
    for line in str(title).splitlines():
        lines += textwrap.wrap(line, most_letters, break_on_hyphens=False)
    return "\n".join(map(plain_text, lines))


def add_title(figure: "Figure | SubFigure", title: str | None) -> float:
    """Puts any title over all of a figure's panels. Returns the height that it takes, in inches."""
    if not title:
        return 0
    text = title_text(title, figure.bbox.width / figure.dpi, TITLE_POINTS)
    figure.suptitle(text, fontsize=TITLE_POINTS)
    return TITLE_MARGIN + LINE_HEIGHT * len(text.splitlines())


def depth_label(bank: FilterBank, depth: int) -> str:
    """A continuous family's depths go by their scale a, and any other's by their number j."""
    scales = bank.attributes.get("scales")
    return f"a = {scales[depth]:.3g}" if scales else f"j = {depth}"


def axis_label(quantity: str, units: object, power_of_ten: int = 0) -> str:
    """The label of an axis or a colour bar, whose numbers are in units of 10^`power_of_ten`.

    Example:
        >>> axis_label("", "uK_CMB"), axis_label("power", "(m/s)^2", -4)
        ('µK', 'power (10⁻⁴ m² s⁻²)')
    """
    symbols = _typeset(units)
    if power_of_ten:
        factor = _raised("10", power_of_ten)
        symbols = f"{factor} {symbols}" if symbols else f"\N{MULTIPLICATION SIGN}{factor}"
    if quantity and symbols:
        return f"{quantity} ({symbols})"
    return quantity or symbols


def _typeset(units: object) -> str:
    """Units that cannot be taken apart stay as they were written."""
    powers = unit_powers(units)
    if powers is None:
        return plain_text(units)
    symbols = " ".join(_raised(symbol, power) for symbol, power in powers)
    return symbols.replace("K_RJ", r"K$_\mathrm{RJ}$")  # Unicode has no such subscripts.


def _raised(symbol: str, power: int) -> str:
    return symbol if power == 1 else symbol + str(power).translate(_SUPERSCRIPTS)
