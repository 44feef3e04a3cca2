"""Works out what a signal is, whatever form it is given in."""

import math
from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.team import Team

from .alm import DistributedAlm, alm_size, band_limit_of
from .full_layout import from_full, to_full
from .grids import Grid
from .skymap import SkyMap, healpix_grid_of


class StoredSignal(ABC):
    """A signal that has been described, and not yet read."""

    comm: Comm
    grid: Grid | None
    parts: int
    spin: int
    metadata: dict[str, Any]

    @abstractmethod
    def load(self, band_limit: int | None = None) -> SkyMap | DistributedAlm: ...


Signal: TypeAlias = ArrayLike | DistributedAlm | SkyMap | StoredSignal | None


def as_signal(
    signal: Signal, comm: Comm = None, *, band_limit: int | None = None, spin: int = 0
) -> SkyMap | DistributedAlm:
    """Turns a signal in any accepted form into a `SkyMap` or a `DistributedAlm`.

    Every function that takes a signal takes these forms.

    Args:
        signal: A `SkyMap` or a `DistributedAlm`, which is returned as it is. A file from
            `open_signal`, which is read. Or an array, on every rank or on the root alone:
            12 nside^2 HEALPix pixels in RING order; B (B + 1) / 2 a_lm in healpy's order; two
            such rows for a complex signal; or B^2 values at index l (l + 1) + m.
        comm: The communicator to spread an array over.
        band_limit: The B that a_lm are expected to have. It settles what an array is whose
            length fits several forms, and a file's a_lm are cut or padded to it.
        spin: The spin of an array. Its two rows are then Q and U, or E and B.
    """
    if isinstance(signal, SkyMap | DistributedAlm | StoredSignal):
        if spin not in (0, signal.spin):
            raise S2dwError(f"spin is {spin}, but the signal has spin {signal.spin}")
        return signal.load(band_limit) if isinstance(signal, StoredSignal) else signal
    team = Team(comm)
    form = _form(team, signal, band_limit, maps=True)
    if form == "map":
        return SkyMap.from_array(signal, comm=comm, spin=spin)
    return _distributed(team, signal, form, spin)


def alm_from_array(
    team: Team, values: ArrayLike | None, band_limit: int | None, spin: int
) -> DistributedAlm:
    """a_lm in healpy's order, or with every m. The metadata remember the second."""
    return _distributed(team, values, _form(team, values, band_limit, maps=False), spin)


def _form(team: Team, values: ArrayLike | None, band_limit: int | None, maps: bool) -> str:
    """The root says whether its array is a "map", "full" with every m, or in "healpy"'s order."""

    def decide() -> tuple[str, str]:
        array = _array(values)
        is_map, doubt = _is_map(array, band_limit) if maps else (False, "")
        is_full, other = _is_full(array, band_limit)
        return "map" if is_map else "full" if is_full else "healpy", doubt or other

    form, doubt = team.on_root(decide)
    if doubt:
        team.warn(doubt)
    return form


def _distributed(team: Team, values: ArrayLike | None, form: str, spin: int) -> DistributedAlm:
    if form == "full" and values is not None:
        values = from_full(np.asarray(values), spin)
    metadata = {"alm_order": "full"} if form == "full" else {}
    return DistributedAlm.from_array(values, team.comm, spin=spin, metadata=metadata)


def alm_to_array(alm: DistributedAlm) -> np.ndarray:
    """The whole a_lm on every rank, in the layout that they came in."""
    whole = alm.values if alm._team.size == 1 else alm.gather(everywhere=True)
    assert whole is not None
    return to_full(whole, alm.spin) if alm.metadata.get("alm_order") == "full" else whole


def alm_view(team: Team, array: Any, band_limit: int, spin: int) -> DistributedAlm | None:
    """The array's own memory as a signal, if it can serve as that on one rank."""
    size = alm_size(band_limit)
    usable = isinstance(array, np.ndarray) and array.dtype == complex and array.flags.carray
    if team.size > 1 or not usable or array.shape not in [(2, size), (size,)][: 1 if spin else 2]:
        return None
    return DistributedAlm._around(np.atleast_2d(np.asarray(array)), band_limit, team.comm, spin)


def _array(values: Any) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise S2dwError("a signal's rows must all have the same length") from None
    if array.dtype.kind not in "biufc":
        raise S2dwError(f"a signal must be an array of numbers, not {type(values).__name__}")
    return array


def _is_map(array: np.ndarray, band_limit: int | None) -> tuple[bool, str]:
    """The answer, and a warning if it is a guess."""
    length = array.shape[-1] if array.ndim in (1, 2) else 0
    if not healpix_grid_of(length):
        return False, ""
    if array.dtype.kind == "c":
        return not band_limit_of(length), ""
    if band_limit and length == alm_size(band_limit):
        return False, (
            f"{length} real values could be a HEALPix map, and are taken as a_lm; pass "
            "SkyMap.from_array(values) for a map, or complex values for a_lm"
        )
    return True, ""


def _is_full(array: np.ndarray, band_limit: int | None) -> tuple[bool, str]:
    """Whether a_lm have every m, and a warning if that is a guess."""
    length = len(array) if array.ndim == 1 else 0
    root, healpy_limit = math.isqrt(length), band_limit_of(length)
    if length < 2 or root**2 != length:
        return False, ""
    if not healpy_limit or band_limit:
        return not healpy_limit or band_limit == root, ""
    # healpy's order begins with the values of m = 0, which are real.
    axial, rest = array[:healpy_limit], array[healpy_limit:]
    is_full = bool(axial.imag.any())
    if not is_full and ((axial.any() and rest.imag.any()) or not array.any()):
        return False, ""
    layouts = f"healpy's order with B = {healpy_limit}", f"every m with B = {root}"
    return is_full, (
        f"{length} a_lm fit {' and '.join(layouts)}, and are taken as {layouts[is_full]}; "
        "pass band_limit to say which"
    )
