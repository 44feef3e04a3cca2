"""Recognises the eastward and northward components of a vector among a file's fields."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from s2dw_mpi.errors import S2dwError

# In our own netCDF files this attribute gives each component's direction, whatever its name.
DIRECTION_ATTRIBUTE = "vector_component"
DIRECTIONS = ("eastward", "northward")
USUAL_NAMES = ("u", "v")
AUTO = "auto"  # for the option `vector`: only if the inputs say that they hold one

# The word of CF's standard name that tells the direction. On our grids, x is east.
_EASTWARD_WORD = re.compile(r"(?<![a-z])(eastward|x)(?![a-z])")
_NORTHWARD_WORDS = {"eastward": "northward", "x": "y"}
# The u of names such as U, u10, 10u, ua, uas, uo, uwnd, UGRD, UVEL, ugos and water_u.
_U_OF_NAME = re.compile(r"(?<![a-z])u(?=(as?|o|wnd|wind|grd|cur|vel|gosa?)?(?![a-z]))")
# Other names of eastward components, as ECCO and ocean models have them, with the northward ones.
_OTHER_NAMES = {
    "evel": "nvel",
    "evelmass": "nvelmass",
    "evelstar": "nvelstar",
    "exfewind": "exfnwind",
    "ocetaue": "ocetaun",
    "taux": "tauy",
    "tauu": "tauv",
}
# The words of a long name that say eastward, with those that say northward in their place.
_LONG_WORDS = {
    "eastward": "northward",
    "zonal": "meridional",
    "east-west": "north-south",
    "u component": "v component",
    "u-component": "v-component",
    "u wind": "v wind",
    "u-wind": "v-wind",
}
_NOT_A_DIRECTION = r"(?![ _-](mean|average|anomal|overturning))"  # as in "zonal mean"
_EASTWARD_PHRASE = re.compile(rf"\b({'|'.join(_LONG_WORDS)})\b{_NOT_A_DIRECTION}")
_NORTHWARD_PHRASE = re.compile(rf"\b({'|'.join(_LONG_WORDS.values())})\b{_NOT_A_DIRECTION}")
_DIRECTED_STANDARD_NAME = re.compile(r"(?<![a-z])(eastward|northward|x|y)(?![a-z])")
_SPEED_UNITS = re.compile(r"(c?m|met(er|re)s?)([ .]s(\*\*|\^)?-1| ?/ ?s(ec(ond)?)?)")

Fields = Mapping[str, Mapping[str, Any]]  # the attributes of each field, by its name


def vector_pairs(fields: Fields) -> list[tuple[str, str]]:
    """The names of the eastward and the northward component of each vector that is there."""
    lower_names = {name.lower() for name in fields}
    if {"i", "q"} <= lower_names:  # U and V are then Stokes parameters.
        return []
    described = [
        (east, north)
        for east in fields
        for north in fields
        if _are_described_as_pair(fields[east], fields[north])
    ]
    taken = {name for pair in described for name in pair}
    others = [name for name in fields if name not in taken]
    named = [
        (east, north)
        for east in others
        for north in others
        if _are_u_and_v(east, north) or _have_paired_long_names(fields[east], fields[north])
    ]
    return described + named


def is_component(name: str, fields: Fields) -> bool:
    """Whether a field seems to be one component of a vector, with the other or without it."""
    if any(name in pair for pair in vector_pairs(fields)):
        return True
    attributes = fields.get(name, {})
    if DIRECTION_ATTRIBUTE in attributes:
        return True
    if _DIRECTED_STANDARD_NAME.search(str(attributes.get("standard_name", ""))):
        return True
    long_name = _long_name(attributes)
    if _EASTWARD_PHRASE.search(long_name) or _NORTHWARD_PHRASE.search(long_name):
        return True
    # A name alone could be that of Stokes U or V, so the units must be those of a speed.
    name = name.lower()
    is_other_name = name in (*_OTHER_NAMES, *_OTHER_NAMES.values())
    is_u_or_v = _U_OF_NAME.search(name.replace("v", "u", 1)) or _U_OF_NAME.search(name)
    is_speed = _SPEED_UNITS.fullmatch(str(attributes.get("units", "")).strip().lower())
    return is_other_name or bool(is_u_or_v and is_speed)


def _long_name(attributes: Mapping[str, Any]) -> str:
    return str(attributes.get("long_name", "")).lower()


def _have_paired_long_names(east: Mapping[str, Any], north: Mapping[str, Any]) -> bool:
    east_name = _long_name(east)
    north_name = _EASTWARD_PHRASE.sub(lambda phrase: _LONG_WORDS[phrase[0]], east_name)
    return north_name != east_name and north_name == _long_name(north)


def _are_described_as_pair(east: Mapping[str, Any], north: Mapping[str, Any]) -> bool:
    if (east.get(DIRECTION_ATTRIBUTE), north.get(DIRECTION_ATTRIBUTE)) == DIRECTIONS:
        return True
    east_name = str(east.get("standard_name", ""))
    north_name = _EASTWARD_WORD.sub(lambda word: _NORTHWARD_WORDS[word[0]], east_name)
    return north_name != east_name and north_name == north.get("standard_name")


def _are_u_and_v(east: str, north: str) -> bool:
    east = east.lower()
    with_v = _OTHER_NAMES.get(east) or _U_OF_NAME.sub("v", east.replace("eastward", "northward"))
    return with_v != east and with_v == north.lower()


def component_names(vector: Any) -> list[str]:
    """The two names in the option `vector`."""
    if vector is True:
        return list(USUAL_NAMES)
    items = vector if isinstance(vector, list | tuple) else str(vector).split(",")
    names = [str(item).strip() for item in items]
    if len(names) != 2 or not all(names):
        raise S2dwError(
            "`vector` takes the eastward and the northward component, as in `vector='u,v'`, not "
            f"{vector!r}"
        )
    return names


def wanted_components(wanted: Sequence[str], names: Sequence[str], fields: Fields) -> list[str]:
    """The names or numbers by which to choose components from a file's fields, called `names`."""
    if all(name.isdecimal() for name in wanted):
        return list(wanted)
    if len(names) == 1 and 1 in (len(wanted), len(fields)):
        return []  # There is no choice to make.
    if len(names) == len(wanted) and not any(names):
        return ["0", "1"]
    # The usual names stand for any that are recognised, such as u10 and v10.
    has_usual_names = set(USUAL_NAMES) <= {name.lower() for name in names}
    pairs = vector_pairs({name: fields[name] for name in names})
    if tuple(wanted) == USUAL_NAMES and not has_usual_names and len(pairs) == 1:
        return list(pairs[0])
    return list(wanted)


def vector_advice(fields: Fields) -> str:
    """A clause for the end of a message, if there is a vector among the fields."""
    choices = [f"`vector='{east},{north}'`" for east, north in vector_pairs(fields)]
    return f"; for a wind or another vector, pass {' or '.join(choices)}" if choices else ""
