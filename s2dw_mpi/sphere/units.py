"""Units: the one place where their names are understood. astropy does all but the CMB's own."""

import math
import re
import warnings
from functools import lru_cache
from typing import Any

from s2dw_mpi.errors import S2dwError

# CMB maps spell their temperatures in many ways, such as uK_CMB, "mK, thermodynamic" or K_{RJ}.
# No CMB map is in megakelvins, so case does not matter in these.
_TEMPERATURE = re.compile(
    r"(?P<prefix>m|milli|u|mu|micro|\u00b5|\u03bc|\\xb5|\\u03bc|n|nano)?[ _-]?k(elvins?)?"
    r"[ _,({]*(?P<scale>cmb|thermo|thermodynamic|rj|antenna)?[)}]?",
    re.IGNORECASE,
)
_PREFIX_SIZES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "n": 1e-9, "nano": 1e-9}
_MICRO = 1e-6  # every other prefix above
_RAYLEIGH_JEANS = ("rj", "antenna")
# An m or M at the start of a word, which could be the prefix milli or mega.
_MILLI_OR_MEGA = re.compile(r"(?<![A-Za-z])[mM](?=[A-Za-z])")
_SPECTRAL_UNITS = {name.lower(): name for name in ("Hz", "kHz", "MHz", "GHz", "THz")}
_SPECTRAL_UNITS |= {"icm": "cm-1", "invcm": "cm-1", "microns": "um"}
# Units of netCDF's coordinates that astropy does not know, in lower case and in the singular.
_COORDINATE_UNITS = dict.fromkeys(("mb", "mbar", "millibar", "hpa", "hectopascal"), "hPa")
_COORDINATE_UNITS |= dict.fromkeys(("pa", "pascal"), "Pa")
_COORDINATE_UNITS |= dict.fromkeys(("dbar", "decibar"), "10 kPa")
_DEGREES_PER_UNIT = {r"deg|°|degrees?([ _]true)?": 1.0, r"rad(ians?)?": math.degrees(1)}

# The rest are for `unit_powers`, which takes units apart for printing.
_MICRO_SIGN = "\N{MICRO SIGN}"
_PREFIX_BY_SIZE = {1.0: "", 1e-3: "m", _MICRO: _MICRO_SIGN, 1e-9: "n"}
_PURE_NUMBERS = ("1", "-", "none", "n/a", "dimensionless", "unitless")
_SYMBOL_BY_SPELLING = {
    r"((deg(rees?)?|°)[ _]?(c|celsius)|celsius)": "°C",
    r"(deg(rees?)?|°)[ _]?(f|fahrenheit)": "°F",
    r"(deg(rees?)?|°)[ _]?(k|kelvin)": "K",
    r"percent": "%",
}
_SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
# One factor of a product or a quotient, such as "m", "s-1", " / sr", "(m s-1)^2" or "10**-6".
_FACTOR = re.compile(
    r"""
    (?P<operator> \s*[/*.]\s* | \s+ | ^ )                # what joins it to the factor before
    (?: \( (?P<group> (?: [^()] | \([^()]*\) )+ ) \)     # units in brackets, at most two deep
      | (?P<ten> 1e | 10(?=\^|\*\*) )                    # the base of a power of ten
      | (?P<name> °?[^\W\d]+ | % | 1 )                   # a word without digits, or the 1 of 1/s
    )
    (?: (?P<caret> \^ | \*\* )? (?P<power> [+-]?\d+ | [({][+-]?\d+[)}] ) )?
    """,
    re.VERBOSE,
)

Powers = list[tuple[str, int]]  # the symbol and the power of each factor


def is_stated(units: object) -> bool:
    """Tells units that say something from those that are absent.

    Args:
        units: As a file or a signal's metadata give them.

    Returns:
        False for None, for empty text, and for "unknown", which HEALPix writes.
    """
    return str(units or "").strip().lower() not in ("", "unknown")


def unit_factor(source: object, target: object) -> float | None:
    """Returns the number by which values in one unit are multiplied to be in another.

    Case matters, so mJy/sr is not MJy/sr. A plain K is the CMB's thermodynamic temperature, which
    is not the Rayleigh-Jeans temperature K_RJ. Units that astropy does not know equal only
    themselves, in any case that does not exchange milli and mega.

    Args:
        source: The values' units, such as "mK", "uK_CMB", "MJy/sr" or "km s-1".
        target: The units that are wanted.

    Returns:
        The factor, or None if no factor converts them, as from degC to K.

    Example:
        >>> unit_factor("mK", "uK_CMB")
        1000.0
    """
    source_name = str(source).strip()
    target_name = str(target).strip()
    if source_name == target_name:
        return 1.0

    source_temperature = _temperature(source_name)
    target_temperature = _temperature(target_name)
    if source_temperature and target_temperature:
        source_size, source_scale = source_temperature
        target_size, target_scale = target_temperature
        if source_scale != target_scale:
            return None
        return 10.0 ** round(math.log10(source_size / target_size))

    source_unit = _astropy_unit(source_name)
    target_unit = _astropy_unit(target_name)
    if source_unit is None or target_unit is None:
        return 1.0 if _differ_only_in_case(source_name, target_name) else None
    if not source_unit.is_equivalent(target_unit):
        return None
    return float(source_unit.to(target_unit))


def conversion(source: object, target: object, what: str = "a signal") -> float:
    """Returns the factor from one unit to another, for values that have to be combined.

    Args:
        source: The values' units, or None.
        target: The units that are wanted, or None.
        what: What the message calls the values.

    Returns:
        What `unit_factor` gives, or 1 if either unit is not stated.

    Raises:
        S2dwError: If no factor converts them.
    """
    if not is_stated(source) or not is_stated(target):
        return 1.0
    factor = unit_factor(source, target)
    if factor is None:
        raise S2dwError(f"{what} is in {source!r}, which cannot be converted to {target!r}")
    return factor


def coordinate_factor(source: str, target: str) -> float | None:
    """The factor from the units of one file's coordinate, such as "millibars", to another's.

    It is None if they measure different things, and 1 if either is not stated or not understood.
    """
    if source == target or not is_stated(source) or not is_stated(target):
        return 1.0
    source_unit = _coordinate_unit(source)
    target_unit = _coordinate_unit(target)
    if source_unit is None or target_unit is None:
        return 1.0
    return float(source_unit.to(target_unit)) if source_unit.is_equivalent(target_unit) else None


def _coordinate_unit(units: str) -> Any:
    """Some files give the units "1" to whatever they do not know, so those say nothing."""
    name = units.strip()
    if name == "1":
        return None
    word = name.lower().replace("metre", "meter")
    if len(word) > 2:
        word = word.removesuffix("s")
    spellings = [_COORDINATE_UNITS[word]] if word in _COORDINATE_UNITS else [name, word]
    known = [unit for unit in map(_astropy_unit, spellings) if unit is not None]
    return known[0] if known else None


def angle_unit(units: object) -> str | None:
    """Returns "deg" or "rad" for a coordinate's units, such as degrees_north, and else None."""
    beginning = str(units).strip().lower()[:3]
    return beginning if beginning in ("deg", "rad") else None


def degrees_per_unit(units: object) -> float | None:
    """The size of a degree or a radian, in degrees. It is None for other units, such as degC."""
    for spellings, size in _DEGREES_PER_UNIT.items():
        if re.fullmatch(spellings, str(units).strip(), re.IGNORECASE):
            return size
    return None


def is_per_solid_angle(units: object) -> bool:
    """Whether units are those of a density on the sphere, such as "sr-1" or "counts / deg2"."""
    return bool(re.search(r"sr\W*-1|/ *(sr|deg)|deg\W*-2", str(units), re.IGNORECASE))


def in_gigahertz(values: Any, units: str) -> Any:
    """Converts positive frequencies, wavenumbers or wavelengths. Other units give None.

    Case does not matter, since no band is in millihertz or megametres.
    """
    from astropy import units as astropy_units  # here, since it is slow to import

    name = re.sub(r"^in\W+", "", units.strip().lower())
    unit = _astropy_unit(_SPECTRAL_UNITS.get(name, name))
    if unit is None or not unit.is_equivalent("GHz", astropy_units.spectral()):
        return None
    return unit.to("GHz", values, astropy_units.spectral())


def _temperature(name: str) -> tuple[float, str] | None:
    """The kelvins in one of these units, and whether they are the "cmb"'s or "rj"."""
    match = _TEMPERATURE.fullmatch(name)
    if match is None:
        return None
    size = _PREFIX_SIZES.get((match["prefix"] or "").lower(), _MICRO)
    is_rayleigh_jeans = (match["scale"] or "").lower() in _RAYLEIGH_JEANS
    return size, "rj" if is_rayleigh_jeans else "cmb"


def _differ_only_in_case(first: str, second: str) -> bool:
    """True of COUNTS and counts, but not of "mJy per beam" and "MJy per beam"."""
    has_same_prefixes = _MILLI_OR_MEGA.findall(first) == _MILLI_OR_MEGA.findall(second)
    return has_same_prefixes and first.lower() == second.lower()


@lru_cache(maxsize=64)
def _astropy_unit(name: str) -> Any:
    """None if astropy does not know the unit, or if it is logarithmic and so has no factor."""
    from astropy import units  # here, since it is slow to import

    try:
        with warnings.catch_warnings(action="ignore"):  # of spellings that FITS discourages
            unit = units.Unit(name.replace("Jysr", "Jy sr"))
    except (ValueError, TypeError):
        return None
    return unit if isinstance(unit, units.UnitBase) else None


def unit_powers(units: object) -> Powers | None:
    """Takes units apart for printing. Unlike astropy, it keeps their order and any unknown names.

    Returns:
        Each factor's symbol and its power. There are none for a pure number, or for units that are
        not stated. It is None for text that is not plainly a product of powers.

    Example:
        >>> unit_powers("uK_CMB^2/sr")
        [('µK', 2), ('sr', -1)]
    """
    text = str(units).strip()
    if not is_stated(units) or text.lower() in _PURE_NUMBERS:
        return []
    if text == "MK":
        return None  # It is mK in a header that is all capitals, but a solar map is in megakelvins.
    text = _SUPERSCRIPT.sub(_as_caret, _with_symbols(text))
    powers = []
    position = 0
    has_divided = False
    while position < len(text):
        factor = _FACTOR.match(text, position)
        if factor is None:
            return None
        of_factor = _factor_powers(factor)
        if of_factor is None:
            return None
        divides = "/" in factor["operator"]
        if has_divided and not divides:
            return None  # In W/m2 K, the K could be above the line or below it.
        has_divided = divides
        powers += [(symbol, -power if divides else power) for symbol, power in of_factor]
        position = factor.end()
    return powers


def _with_symbols(text: str) -> str:
    """Puts a symbol in place of a name such as "degrees C", whose space would split it in two."""
    temperature = _temperature(text)
    if temperature:
        return _temperature_symbol(*temperature)
    for spelling, symbol in _SYMBOL_BY_SPELLING.items():
        text = re.sub(rf"(?<!\w){spelling}(?![^\W\d])", symbol, text, flags=re.IGNORECASE)
    return text.replace("Jysr", "Jy sr")


def _as_caret(superscript: re.Match[str]) -> str:
    return "^" + superscript[0].translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789"))


def _temperature_symbol(size: float, scale: str) -> str:
    return _PREFIX_BY_SIZE[size] + ("K_RJ" if scale == "rj" else "K")


def _factor_powers(factor: re.Match[str]) -> Powers | None:
    """What one match of `_FACTOR` stands for, or None if it only looks like a factor."""
    power = int((factor["power"] or "1").strip("(){}"))
    if factor["ten"]:
        return [("10", power)]
    if factor["group"]:
        return _group_powers(factor, power)

    name = factor["name"]
    if name == "1":
        is_numerator = not factor["operator"] and not factor["power"]  # as in 1/s
        return [] if is_numerator else None
    has_bare_digits = factor["power"] and not factor["caret"] and power >= 0
    if has_bare_digits and not _is_known(name):
        return None  # CO2 and log10(K) have no powers in them.
    return [(_symbol(name), power)]


def _group_powers(factor: re.Match[str], power: int) -> Powers | None:
    """The units in a pair of brackets, raised to its `power`."""
    is_remark = factor["operator"].isspace() and not factor["power"]  # as in "K (scaled)"
    if is_remark:
        return None
    inner_powers = unit_powers(factor["group"])
    if inner_powers is None:
        return None
    return [(symbol, inner_power * power) for symbol, inner_power in inner_powers]


def _symbol(name: str) -> str:
    """A name as it is printed. A u before a known unit is the prefix micro."""
    temperature = _temperature(name)
    if temperature:
        return _temperature_symbol(*temperature)
    if name.startswith("u") and name[1:] and _is_known(name[1:]):
        return _MICRO_SIGN + name[1:]
    return name


def _is_known(name: str) -> bool:
    is_temperature = _temperature(name) or name.startswith("°")
    return bool(is_temperature) or name == "atm" or _astropy_unit(name) is not None
