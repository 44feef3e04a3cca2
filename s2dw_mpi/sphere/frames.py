"""Coordinate frames: the one place where their names are understood."""

import math
import re
from collections.abc import Mapping
from typing import Any

from s2dw_mpi.errors import S2dwError

# HEALPix's letter for each frame of the sky, and the other names that files give it.
_SKY_FRAMES = {
    "G": r"g|gal|galactic",
    "C": r"c|q|cel|celestial|eq|equ|equatorial|icrs|fk5|j2000|radec|c2000|eq2000",
    "E": r"e|ecl|ecliptic",
}
# Words that may follow a frame's name and add nothing, as in "Equatorial (J2000)".
_REMARK = r"[ _,(]+(coord[a-z]*|j2000)\)?"
# The reference systems of FITS other than the ICRS, and the equinox that each has by default.
_USUAL_EQUINOXES = {"FK4-NO-E": 1950.0, "FK4": 1950.0, "FK5": 2000.0, "GAPPT": None}


def sky_frame(name: object) -> str | None:
    """Recognises the name of a frame of the sky, in any case.

    Args:
        name: As a file or a user gives it, such as "G", "galactic", "EQUATORIAL" or "icrs".

    Returns:
        HEALPix's letter: "G" for Galactic, "C" for equatorial (celestial) or "E" for ecliptic.
        It is None for any other name.

    Example:
        >>> sky_frame("EQUATORIAL"), sky_frame("ecliptic")
        ('C', 'E')
    """
    for letter, names in _SKY_FRAMES.items():
        if re.fullmatch(f"({names})({_REMARK})?", str(name).strip(), re.IGNORECASE):
            return letter
    return None


def equatorial_system(system: str, equinox: float) -> str:
    """The name of a frame from FITS's RADESYS and EQUINOX, such as "FK4" or "FK5 1975"."""
    is_usual = math.isnan(equinox) or equinox == _USUAL_EQUINOXES.get(system)
    return system if is_usual else f"{system} {equinox:.10g}"


def system_and_equinox(name: object) -> tuple[str, float | None] | None:
    """The reverse of `equatorial_system`. It is None for the name of any other frame."""
    systems = "|".join(_USUAL_EQUINOXES)
    match = re.fullmatch(rf"({systems})( [BJ]?(\d+\.?\d*))?", str(name).strip().upper())
    if not match:
        return None
    return match[1], float(match[3]) if match[3] else _USUAL_EQUINOXES[match[1]]


def frame_of(metadata: Mapping[str, Any]) -> str | None:
    """Finds a signal's frame, spelt so that two can be compared.

    Args:
        metadata: The signal's, in which "frame" is looked up.

    Returns:
        The letter that `sky_frame` gives, or for any other frame its name in capitals. It is None
        if no frame is stated.
    """
    name = str(metadata.get("frame") or "").strip()
    if name.lower() in ("", "unknown", "none"):
        return None
    return sky_frame(name) or name.upper()


def require_one_frame(*described: Any) -> None:
    """Refuses signals that state different coordinate frames.

    Args:
        *described: Maps, a_lm, coefficients, or anything else that has `metadata`.

    Raises:
        S2dwError: If two of them differ. One that states no frame goes with any other.
    """
    source_by_frame: dict[str, str] = {}
    for item in described:
        frame = frame_of(item.metadata)
        if frame is not None:
            source_by_frame.setdefault(frame, item.metadata.get("source", "one map"))
    if len(source_by_frame) > 1:
        facts = [f"{source} is in the frame {frame}" for frame, source in source_by_frame.items()]
        raise S2dwError(f"{' and '.join(facts)}; rotate them into one frame")
