"""What a user may have to tell about an input."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What a file may leave open. Each is also a flag of the command line.

    An option that does not apply to the file is refused if to ignore it would give wrong values.
    Otherwise an `S2dwWarning` says that it has no effect, unless it agrees with the file.

    Attributes:
        field: A column or dataset, by name or number from 0. Two, as "Q,U", are complex.
        select: A place on the other axes, by value: "time=2001-02,level=500", or such a dict.
        select_index: The same by number from 0, or from the end if it is negative.
        spin: Of the signal: 2 for Q + iU or shear.
        vector: The eastward and northward components of a vector, as "u,v", of which the second
            may be in `second_input`. They make a signal of spin 1. With "auto", two files are a
            vector if their names or attributes say so, as two fields of one file are.
        polarisation_convention: "cosmo", which is healpy's, or "iau", in which U has the other
            sign.
        second_input: Another file, whose map is U, the imaginary part or a vector's v.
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
    vector: str | None = None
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
