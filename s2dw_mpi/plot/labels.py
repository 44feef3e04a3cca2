"""The text of figures: titles, and units as a paper prints them."""

import math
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
# Numbers of these orders of magnitude are written out. Others get a prefix or a power of ten.
PLAIN_ORDERS = range(-2, 5)
BEST_ORDER = 1  # so that a prefix brings the numbers to between 1 and 1000, if one can
# The units that papers write with prefixes, each with its size as a power of ten.
PREFIXED_UNITS = (
    {"µK": -6, "mK": -3, "K": 0},
    {"µK_RJ": -6, "mK_RJ": -3, "K_RJ": 0},
    {"µJy": -6, "mJy": -3, "Jy": 0, "kJy": 3, "MJy": 6},
    {"mm": -3, "m": 0, "km": 3},
)
# A unit takes a prefix alone, or per one of these. Others, such as K s⁻¹, keep a power of ten.
SOLID_ANGLES = ("sr", "beam", "pixel")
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
    """A continuous family's depths go by their scale a, and any other's by their number."""
    scales = bank.attributes.get("scales")
    return f"a = {scales[depth]:.3g}" if scales else f"depth {depth}"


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


def bar_label(quantity: str, units: object, largest: float) -> tuple[str, int]:
    """The label of a colour bar whose numbers reach `largest`, which is in these `units`.

    Returns:
        The label, and the power of ten by which the numbers must be divided to match it.

    Example:
        >>> bar_label("", "K_CMB", 3e-4), bar_label("", "m/s", 3e-4)
        (('µK', -6), ('10⁻⁴ m s⁻¹', -4))
    """
    order = math.floor(math.log10(largest))
    if order in PLAIN_ORDERS:
        return axis_label(quantity, units), 0
    prefixed = _with_each_prefix(units)
    suitable = [shift for shift in prefixed if order - shift in PLAIN_ORDERS]
    if not suitable:
        return axis_label(quantity, units, order), order
    best = min(suitable, key=lambda shift: abs(order - shift - BEST_ORDER))
    return axis_label(quantity, prefixed[best]), best


def _with_each_prefix(units: object) -> dict[int, str]:
    """The same units with each usual prefix, under the power of ten by which they are larger."""
    powers = unit_powers(units)
    if not powers:
        return {}
    (symbol, power), *others = powers
    if power < 0 or any(name not in SOLID_ANGLES for name, _ in others):
        return {}
    rest = "".join(f" {name}^{exponent}" for name, exponent in others)
    for sizes in PREFIXED_UNITS:
        if symbol in sizes:
            shifts = {name: power * (size - sizes[symbol]) for name, size in sizes.items()}
            return {shift: f"{name}^{power}{rest}" for name, shift in shifts.items()}
    return {}


def _typeset(units: object) -> str:
    """Units that cannot be taken apart stay as they were written."""
    powers = unit_powers(units)
    if powers is None:
        return plain_text(units)
    symbols = " ".join(_raised(symbol, power) for symbol, power in powers)
    return symbols.replace("K_RJ", r"K$_\mathrm{RJ}$")  # Unicode has no such subscripts.


def _raised(symbol: str, power: int) -> str:
    return symbol if power == 1 else symbol + str(power).translate(_SUPERSCRIPTS)
