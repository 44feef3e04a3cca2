"""Units of temperature."""

import re

from s2dw_mpi.errors import S2dwError

CMB_TEMPERATURE = 2.7255  # K
_PREFIXES = {
    "": 1.0,
    "m|milli": 1e-3,
    "u|mu|micro|\u00b5|\u03bc|\\\\xb5|\\\\u03bc": 1e-6,
    "n|nano": 1e-9,
}


def kelvins(units: object, kind: str = "cmb|thermo(dynamic)?|") -> float | None:
    """How many kelvins one of these units is, or None if they are no temperature of that kind."""
    for prefix, size in _PREFIXES.items():
        if re.fullmatch(
            rf"({prefix})[ _-]?k(elvin)?[ _,({{]*({kind})[)}}]?", str(units).strip(), re.I
        ):
            return size
    return None


def conversion(source: object, target: object, what: str = "a signal") -> float:
    """The factor between two units of temperature. It is 1 if either is not stated."""
    sizes, names = (
        (kelvins(source), kelvins(target)),
        [str(u or "").strip().lower() for u in (source, target)],
    )
    if sizes[0] and sizes[1]:
        return sizes[0] / sizes[1]
    if names[0] != names[1] and not {"", "unknown"} & set(names):
        raise S2dwError(f"{what} is in {source!r}, which cannot be converted to {target!r}")
    return 1.0
