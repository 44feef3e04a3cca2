"""Units: the one place where their names are understood. astropy does all but the CMB's own."""

import math
import re
import warnings
from functools import lru_cache
from typing import Any

from s2dw_mpi.errors import S2dwError

# CMB maps spell their temperatures in many ways, such as uK_CMB, "mK, thermodynamic" or K_{RJ}.
# No map is in megakelvins, so case does not matter in these.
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


def angle_unit(units: object) -> str | None:
    """Returns "deg" or "rad" for a coordinate's units, such as degrees_north, and else None."""
    beginning = str(units).strip().lower()[:3]
    return beginning if beginning in ("deg", "rad") else None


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
