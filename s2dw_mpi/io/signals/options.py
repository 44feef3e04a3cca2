"""What a user may have to tell about an input, and what is assumed when they do not."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from dataclasses import field as dataclass_field
from pathlib import Path
from typing import Any

from s2dw_mpi.errors import S2dwError, require_choice
from s2dw_mpi.io.containers.columns import choose_column, list_columns
from s2dw_mpi.sphere.grids import GRIDS

CHOICES = {
    "map_grid": (*GRIDS, "cell-centred"),
    "input_kind": ("map", "alm", "flm", "alm-by-degree"),
    "axis_order": ("lat-lon", "lon-lat"),
    "normalisation": ("4pi", "schmidt", "ortho", "unnorm"),
    "polarisation_convention": ("cosmo", "iau"),
    "coarse_pixels": ("density", "total"),
}
# To ignore one of these would give a wrong answer, so they are refused where they do not apply.
_MUST_APPLY = (
    "normalisation",
    "condon_shortley",
    "mmax",
    "polarisation_convention",
    "coarse_pixels",
)
_PAIRS = (
    ("q", "u"),
    ("e", "b"),
    ("gamma1", "gamma2"),
    ("g1", "g2"),
    ("e1", "e2"),
    ("real", "imag"),
)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What a file may leave open. Each is also a flag of the command line.

    Attributes:
        field: A column or dataset, by name or number from 0. Two, as "Q,U", are complex.
        select: A place on the other axes, by value: "time=2001-02,level=500", or such a dict.
        select_index: The same by number from 0, or from the end if it is negative.
        spin: Of the signal: 2 for Q + iU or shear.
        polarisation_convention: "cosmo", which is healpy's, or "iau", in which U has the other
            sign.
        second_input: Another file, whose map is U or the imaginary part.
        ordering: "ring" or "nested", for a HEALPix map.
        coarse_pixels: Whether those of a multi-order map hold a "density", which each of their
            parts then has, or a "total", which is shared among them.
        map_grid: The grid of a (theta, phi) array: a name of `Grid`, or "cell-centred".
        first_longitude: Of its first column, in degrees east.
        south_first: Whether its first row is the southernmost.
        repeated_longitude: Whether its last column repeats the first, at 360 degrees.
        axis_order: "lat-lon" or "lon-lat", for such an array or the columns of a text file.
        input_kind: What an array or table holds: "map", "alm" (in healpy's order),
            "alm-by-degree" (at index l (l + 1) / 2 + m) or "flm" (every m).
        mmax: The largest m of a_lm in healpy's order, if it is below the largest l.
        normalisation: Says that the file holds real harmonics C_lm and S_lm, and which: "4pi"
            (geodesy), "schmidt" (geomagnetism), "ortho" or "unnorm".
        condon_shortley: Whether real harmonics include the phase (-1)^m.
        units: Replaces the units that the file gives.
        frame: Replaces its coordinate frame, such as "G" or "C".
    """

    field: str | int | None = None
    select: str | Mapping[str, Any] | None = None
    select_index: str | Mapping[str, int] | None = None
    spin: int | None = None
    polarisation_convention: str | None = None
    second_input: str | Path | None = None
    ordering: str | None = None
    coarse_pixels: str | None = None
    map_grid: str | None = None
    first_longitude: float | None = None
    south_first: bool = False
    repeated_longitude: bool | None = None
    axis_order: str | None = None
    input_kind: str | None = None
    mmax: int | None = None
    normalisation: str | None = None
    condon_shortley: bool = False
    units: str | None = None
    frame: str | None = None


@dataclass(frozen=True, kw_only=True)
class Reading(ReadOptions):
    """The options as they meet one file, with a record of what was assumed and what was used."""

    path: Path
    assumptions: list[str] = dataclass_field(default_factory=list)
    used: set[str] = dataclass_field(default_factory=set)

    def __post_init__(self) -> None:
        for option, choices in CHOICES.items():
            if getattr(self, option) is not None:
                require_choice(f"`{option}`", getattr(self, option), choices)

    def assume(self, text: str) -> None:
        """`text` follows the file's name, and ends with what changes the assumption."""
        self.assumptions.append(f"{self.path} {text}")

    def take(self, option: str) -> Any:
        self.used.add(option)
        return getattr(self, option)

    def require_used(self) -> None:
        for option in _MUST_APPLY:
            value = getattr(self, option)
            if value is not None and value is not False and option not in self.used:
                raise S2dwError(f"`{option}` does not apply to {self.path}, as it is read here")

    def wanted_fields(self, names: Sequence[str]) -> list[str]:
        if self.field is None:
            return []
        whole = str(self.field).lower() in [name.lower() for name in names]
        wanted = [str(self.field)] if whole else str(self.field).split(",")
        if len(wanted) > 2:
            raise S2dwError(f"`field` takes one field or two, not {len(wanted)}")
        return [name.strip() for name in wanted]

    def choose_fields(self, names: Sequence[str], paired: bool = False) -> list[int]:
        """One field, or two for a complex signal. `paired` files say that they hold one."""
        if wanted := self.wanted_fields(names):
            chosen = [choose_column(self.path, names, name) for name in wanted]
            lowered = [name.lower() for name in names]
            sure = all(lowered.count(name.lower()) < 2 for name in wanted)
        elif self.second_input or not (self.spin or paired) or len(names) == 1:
            chosen, sure = [0], len(names) == 1
        else:
            chosen, sure = self._pair(names, paired)
        if not sure:
            taken = " and ".join(names[i] or f"field {i}" for i in chosen)
            self.assume(
                f"has {len(names)} fields, and is read as {taken}; `field` takes "
                f"{list_columns(names)}"
            )
        return chosen

    def _pair(self, names: Sequence[str], paired: bool) -> tuple[list[int], bool]:
        words = [re.split(r"[^a-z0-9]+", name.lower()) for name in names]
        for pair in _PAIRS:
            found = [[i for i, parts in enumerate(words) if word in parts] for word in pair]
            if all(found):
                return [found[0][0], found[1][0]], len(found[0] + found[1]) == 2
        if len(names) == 2 or (len(names) == 3 and not any(names)):
            return [len(names) - 2, len(names) - 1], paired and len(names) == 2
        raise S2dwError(
            f"{self.path} does not say which fields are Q and U; pass `field='FIRST,SECOND'`, "
            f"from {list_columns(names)}"
        )

    def is_nested(self, stated: str | None) -> bool:
        """`stated` is None for a format with no fixed place to say, where RING is the custom."""
        if stated is None and not self.ordering:
            self.assume(
                "does not state its HEALPix ordering, and is taken as RING, which is healpy's; "
                "pass `ordering='ring'`, or `ordering='nested'`, which is usual for climate models "
                "and Planck"
            )
            return False
        text = (self.ordering or stated or "").strip().lower()
        if text not in ("ring", "nest", "nested"):
            found = f"has ORDERING {stated!r}" if stated else "has no ORDERING keyword"
            raise S2dwError(f"{self.path} {found}; pass `ordering='ring'` or `ordering='nested'`")
        return text != "ring"
