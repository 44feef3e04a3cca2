"""What a user may have to tell about an input, and the choices that follow."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.columns import choose_column, list_columns

KINDS = ("map", "alm", "flm")
_PAIRS = (("q", "u"), ("e", "b"), ("gamma1", "gamma2"), ("g1", "g2"), ("real", "imag"))


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What a file may leave open. Each is also a flag of the command line.

    Attributes:
        field: A column or dataset, by name or number from 0. Two, as "Q,U", are complex.
        spin: Of the signal: 2 for Q + iU or shear.
        ordering: "ring" or "nested", for a HEALPix map.
        map_grid: The grid of a (theta, phi) array: a name of `Grid`, or "cell-centred".
        first_longitude: Of its first column, in degrees east.
        south_first: Whether its first row is the southernmost.
        input_kind: "map", "alm" (healpy's order) or "flm" (every m), if the length fits several.
        second_input: Another file, whose map is U or the imaginary part.
        units: Replaces the units that the file gives.
        frame: Replaces its coordinate frame, such as "G" or "C".
    """

    field: str | int | None = None
    spin: int | None = None
    ordering: str | None = None
    map_grid: str | None = None
    first_longitude: float | None = None
    south_first: bool = False
    input_kind: str | None = None
    second_input: str | Path | None = None
    units: str | None = None
    frame: str | None = None


def choose_fields(
    path: Path, names: Sequence[str], options: ReadOptions, paired: bool
) -> list[int]:
    """One field, or two for a complex signal. `paired` files say themselves that they hold one."""
    if options.field is not None:
        whole = str(options.field).lower() in [name.lower() for name in names]
        wanted = [options.field] if whole else str(options.field).split(",")
        if len(wanted) > 2:
            raise S2dwError(f"--field takes one field or two, not {len(wanted)}")
        return [choose_column(path, names, name) for name in wanted]
    if options.second_input or not (options.spin or paired) or len(names) == 1:
        return [0]
    words = [re.split(r"[^a-z0-9]+", name.lower()) for name in names]
    for pair in _PAIRS:
        found = [[i for i, parts in enumerate(words) if word in parts] for word in pair]
        if all(found):
            return [found[0][0], found[1][0]]
    if len(names) == 2 or (len(names) == 3 and not any(names)):
        return [len(names) - 2, len(names) - 1]
    raise S2dwError(
        f"{path} does not say which fields are Q and U; pass --field FIRST,SECOND, "
        f"from {list_columns(names)}"
    )


def is_nested(path: Path, stated: str | None, options: ReadOptions) -> bool:
    """`stated` is None for a format with no place to say, where RING is the custom."""
    text = (options.ordering or ("ring" if stated is None else stated)).strip().lower()
    if text not in ("ring", "nest", "nested"):
        found = f"has ORDERING {stated!r}" if stated else "has no ORDERING keyword"
        raise S2dwError(f"{path} {found}; pass --ordering ring or --ordering nested")
    return text != "ring"
