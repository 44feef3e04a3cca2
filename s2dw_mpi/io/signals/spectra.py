"""Functions of l from files: power spectra and beams."""

import math
import re
from pathlib import Path

import numpy as np

from s2dw_mpi.errors import AssumptionWarning, S2dwError, require_choice, require_integer
from s2dw_mpi.io.containers.columns import abridged, choose_column
from s2dw_mpi.io.storage.output import PathLike
from s2dw_mpi.parallel.ranks import Ranks
from s2dw_mpi.sphere.grids import MOST_SAMPLES

from .degree_tables import Series, read_series
from .loader import is_first_occurrence, is_whole

# Columns that describe another, such as errors and the edges of bins. They are never read unless
# they are asked for.
_AUXILIARY = re.compile(
    r".*(err|sigma|std|uncert|variance|eigen).*|[+-]?(d|delta)_?[cdb]_?(l|ell)|sig.*|sd"
    r"|(l|ell)_?(min|max|lo|hi|eff).*|low(er)?|high|upper"
)
# The ways in which headers write D_l and C_l, such as Dl_TT, C_{\ell} and l(l+1)C_l/2pi.
_SUBSCRIPT = r"_?\{?\\?(?:l|ell|\N{SCRIPT SMALL L})(?:tt)?(?![a-z])"
_L_TIMES_L_PLUS_1 = r"l\)?\s*\*?\s*\(\s*(?:el)?l\s*\+\s*1\s*\)"
_D_L = re.compile(rf"(?<![a-z])d{_SUBSCRIPT}|{_L_TIMES_L_PLUS_1}", re.IGNORECASE)
_C_L = re.compile(rf"(?<![a-z])c{_SUBSCRIPT}", re.IGNORECASE)
# What Planck, HEALPix and others call the beams of E and B, such as E, bl_EE, GRAD and POL_BEAM.
_BEAM_AFFIXED = r"((b_?(l|ell)?|beam)[\W_]*)?({})([\W_]*(b_?l|beam))?\W?"
_E_BEAM = re.compile(_BEAM_AFFIXED.format(r"ee?|e[\W_]?modes?|g|grad(ient)?|p|pol(ari[sz]ation)?"))
_B_BEAM = re.compile(_BEAM_AFFIXED.format(r"bb?|b[\W_]?modes?|c|curl"))
SAME_BEAM = 1e-3  # of the peak; beams that differ by less count as one
OTHER_KIND = 0.5  # of the peak; a column that differs so much from a beam is none, but its error


def read_spectrum(
    path: PathLike,
    band_limit: int,
    *,
    form: str | None = None,
    column: str | int | None = None,
    up_to: int = 0,
) -> np.ndarray:
    """Reads a power spectrum.

    Args:
        path: A text, .npy or FITS table: one column from l = 0, or a first column of l.
        band_limit: B. Every l from 2 to B - 1 must be in the table.
        form: "cl", or "dl" for l (l + 1) C_l / 2 pi. It is needed if the table does not say.
        column: The name of a column or a table, or a column's number from 0 without counting l.
            By default it is the first that is not of errors, with a warning if there are others.
        up_to: The degrees from B to below this are read too, as far as the table has them.

    Returns:
        C_l from l = 0. A monopole or dipole that the table leaves out is zero.

    Raises:
        S2dwError: If a degree is missing, a power is negative, or the form is not known.

    Example:
        >>> import numpy as np
        >>> from s2dw_mpi.io import read_spectrum
        >>> np.savetxt("spectrum.txt", [[2, 9.0], [3, 4.0], [4, 1.0]], header="l C_l")
        >>> read_spectrum("spectrum.txt", 4).tolist()
        [0.0, 0.0, 9.0, 4.0]
    """
    path = Path(path)
    series = _choose_series(path, read_series(path), column)
    if series.is_alm:
        raise S2dwError(f"{path} holds a_lm; expected their power spectrum")
    power = np.nan_to_num(_by_degree(path, series, band_limit, up_to))
    form = form or _form_of(path, series, power)
    negative = np.flatnonzero(power < 0)
    if len(negative):
        if negative[0] < band_limit:
            raise S2dwError(f"{path} has negative power at l = {negative[0]}")
        power = power[: negative[0]]  # A measured spectrum is of no use from there on.
    if require_choice("`form`", form, ("cl", "dl")) == "cl":
        return power
    l = np.arange(len(power))
    return np.divide(2 * np.pi * power, l * (l + 1), out=np.zeros(len(l)), where=l > 0)


def read_beam(
    path: PathLike,
    band_limit: int,
    *,
    column: str | int | None = None,
    spin: int = 0,
    up_to: int = 0,
) -> np.ndarray:
    """Reads a beam.

    Args:
        path: A text, .npy or FITS table. If it starts at l = 2, b_0 and b_1 are one.
        band_limit: B. Every l from 2 to B - 1 must be in the table.
        column: The name of a column or a table, or a column's number from 0 without counting l.
            By default it is the first that is not of errors, with a warning if there are others.
        spin: The signal's. For spin 2 the default column is that of E or of polarisation, if the
            table has one. It serves for B too, with a warning if B's column differs.
        up_to: The degrees from B to below this are read too, as far as the table has them.

    Returns:
        b_l from l = 0.

    Raises:
        S2dwError: If the file holds no such table, or a degree is missing.

    Example:
        >>> import numpy as np
        >>> from s2dw_mpi.io import read_beam
        >>> np.savetxt("beam.txt", [[2, 0.9], [3, 0.8], [4, 0.7]], header="l b_l")
        >>> read_beam("beam.txt", 4).tolist()
        [1.0, 1.0, 0.9, 0.8]
    """
    path = Path(path)
    functions = read_series(path)
    series = None
    if column is None and abs(spin) == 2:
        series = _polarised_beam(path, functions, band_limit)
    series = series or _choose_series(path, functions, column)
    beam = _by_degree(path, series, band_limit, up_to)
    if series.is_alm:
        beam *= np.sqrt(4 * np.pi / (2 * np.arange(len(beam)) + 1))
        message = (
            f"{path} holds a beam's b_lm, and is read as its mean over azimuth, "
            "b_l = sqrt(4 pi / (2l + 1)) b_l0; give a table of b_l for any other"
        )
        Ranks().warn(message, AssumptionWarning)
    return np.nan_to_num(beam, nan=1)


def _form_of(path: Path, series: Series, power: np.ndarray) -> str:
    """Whether a spectrum is "cl" or "dl", by its column's name, its header or its monopole."""
    for text in (series.name, series.description):
        if _D_L.search(text):
            return "dl"
        if _C_L.search(text):
            return "cl"
    if power[0]:
        return "cl"  # D_0 is zero by definition
    raise S2dwError(
        f"{path} does not say whether it holds C_l or D_l = l (l + 1) C_l / 2 pi; "
        "pass `form='cl'` or `form='dl'`"
    )


def _polarised_beam(path: Path, functions: list[Series], band_limit: int) -> Series | None:
    """The beam of E, or None if the table does not tell one from that of temperature."""
    if not any(series.name for series in functions):
        return _unnamed_polarised_beam(path, functions, band_limit)
    places = [i for i, series in enumerate(functions) if _E_BEAM.fullmatch(series.name)]
    # A table of several channels needs a choice, and a column "e" may be one of errors.
    if len(places) != 1 or _difference(functions[0], functions[places[0]], band_limit) > OTHER_KIND:
        return None
    of_e, *later = functions[places[0] :]
    of_b = next((series for series in later if _B_BEAM.fullmatch(series.name)), of_e)
    difference = _difference(of_e, of_b, band_limit)
    if difference > SAME_BEAM:
        message = (
            f"{path} has beams for E and B that differ by {difference:.1%} of the peak, and E's is "
            f"used for both; pass `column='{of_b.name}'` for B's"
        )
        Ranks().warn(message, AssumptionWarning)
    return of_e


def _unnamed_polarised_beam(path: Path, functions: list[Series], band_limit: int) -> Series | None:
    """healpy's `gauss_beam` gives columns of T, E, B and TE, of which E and B are equal."""
    if len(functions) not in (3, 4):
        return None
    of_t, of_e, of_b = functions[:3]
    is_beam = _difference(of_t, of_e, band_limit) <= OTHER_KIND
    if not is_beam or _difference(of_e, of_b, band_limit) > SAME_BEAM:
        return None
    message = (
        f"{path} has {len(functions)} columns without names, which are taken as T, E and B, and is "
        "read as column 1; pass `column` for another"
    )
    Ranks().warn(message, AssumptionWarning)
    return of_e


def _difference(first: Series, second: Series, band_limit: int) -> float:
    """The largest difference of two columns from l = 2, over the peak of the first."""
    if not np.array_equal(first.degrees, second.degrees):
        return math.inf
    rows = (first.degrees >= 2) & (first.degrees < band_limit)
    peak = np.abs(first.values[rows]).max(initial=1e-300)
    return float(np.abs(first.values - second.values)[rows].max(initial=0) / peak)


def _choose_series(path: Path, functions: list[Series], column: str | int | None) -> Series:
    """By the name of a column, of a table, or of both as TABLE/COLUMN, or by number."""
    has_several_tables = len({series.table_name for series in functions}) > 1
    if has_several_tables:
        labels = [f"{series.table_name}/{series.name}".strip("/") for series in functions]
    else:
        labels = [series.name for series in functions]

    candidates = list(range(len(functions)))
    if column is not None:
        candidates = [i for i in candidates if _is_called(column, functions[i], labels[i])]
        if not candidates:
            return functions[choose_column(path, labels, column, "`column`")]
    likely = [i for i in candidates if not _AUXILIARY.fullmatch(functions[i].name)] or candidates

    chosen = likely[0]
    if len(likely) > 1:
        what = "tables or columns" if has_several_tables else "columns"
        taken = labels[chosen] or f"column {chosen}"
        choices = abridged([f"{i} ({labels[i]})" if labels[i] else str(i) for i in likely])
        message = (
            f"{path} has {len(likely)} {what} of values, and is read as {taken}; "
            f"`column` takes {choices}"
        )
        Ranks().warn(message, AssumptionWarning)
    return functions[chosen]


def _is_called(column: str | int, series: Series, label: str) -> bool:
    name = str(column).strip().lower()
    return bool(name) and name in (series.name, series.table_name.lower(), label.lower())


def _by_degree(path: Path, series: Series, band_limit: int, up_to: int) -> np.ndarray:
    """A value for each l below the band limit, and on towards `up_to` until one is missing.

    l = 0 and 1 may be left out, and are then NaN.
    """
    require_integer("`band_limit`", band_limit, 1, MOST_SAMPLES)
    size = max(band_limit, require_integer("`up_to`", up_to, 0, MOST_SAMPLES))
    degrees = series.degrees
    is_wanted = degrees < band_limit
    has_value = np.isfinite(series.values)

    def require(is_good: np.ndarray, problem: str) -> None:
        if series.text_table:
            series.text_table.require(is_good, problem)
        elif not is_good.all():
            raise S2dwError(f"{path}, at l = {degrees[is_good.argmin()]:g}: {problem}")

    is_degree = is_whole(degrees) & (degrees >= 0)
    require(is_degree, "l must be a whole number from 0, and not a bin's centre")
    require(is_first_occurrence(degrees), "an l is given more than once")
    require(has_value | ~is_wanted | (degrees < 2), "a value is missing or not finite")

    by_degree = np.full(size, np.nan)
    rows = (degrees < size) & has_value
    by_degree[degrees[rows].astype(int)] = series.values[rows]
    absent = 2 + np.flatnonzero(np.isnan(by_degree[2:]))
    end = absent[0] if len(absent) else size
    if end < band_limit:
        raise S2dwError(f"{path} has no value for l = {end}; every l < {band_limit} needs one")
    return by_degree[:end]
