"""Works out what a signal is, whatever form it is given in."""

import math
from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.team import Team

from .alm import DistributedAlm
from .alm_layout import alm_size, band_limit_of
from .full_layout import from_full, to_full
from .grids import Grid
from .objects import is_object, open_object, root_has_object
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
            `open_signal`, which is read. An xarray DataArray or Dataset, a pyshtools grid or set
            of coefficients, a pixell map, or a pair of such maps, each of which is read as its
            file would be; `read_signal` takes them with options. Or an array, on every rank or on
            the root alone: 12 nside^2 HEALPix pixels in RING order; B (B + 1) / 2 a_lm in healpy's
            order; two such rows for a complex signal; or B^2 values at index l (l + 1) + m.
        comm: The communicator to spread an array over.
        band_limit: The B that a_lm are expected to have. It settles what an array is whose
            length fits several forms, and a file's a_lm are cut or padded to it.
        spin: The spin of an array. Its two rows are then Q and U, or E and B.

    Returns:
        A `SkyMap` for a map, and a `DistributedAlm` for a_lm.

    Raises:
        S2dwError: If the signal is in none of these forms, or has another spin.

    Example:
        >>> as_signal(np.zeros(12 * 4**2))
        <SkyMap: Grid.healpix(4), real>
        >>> as_signal(np.zeros(10, complex))
        <DistributedAlm: B = 4, real>
    """
    if isinstance(signal, SkyMap | DistributedAlm | StoredSignal):
        if spin not in (0, signal.spin):
            raise S2dwError(f"spin is {spin}, but the signal has spin {signal.spin}")
        return signal.load(band_limit) if isinstance(signal, StoredSignal) else signal
    team = Team(comm)
    if root_has_object(team, signal):
        return open_object(signal, team, spin=spin or None).load(band_limit)
    form = _form(team, signal, band_limit, maps=True)
    if form == "map":
        return SkyMap.from_array(signal, comm=comm, spin=spin)
    return _distributed(team, signal, form, spin)


def alm_from_array(
    team: Team, values: ArrayLike | None, band_limit: int | None, spin: int
) -> DistributedAlm:
    """a_lm in healpy's order, or with every m. The metadata remember the second."""
    if root_has_object(team, values):
        return DistributedAlm.from_array(values, team.comm, spin=spin)
    return _distributed(team, values, _form(team, values, band_limit, maps=False), spin)


def _form(team: Team, values: ArrayLike | None, band_limit: int | None, *, maps: bool) -> str:
    """The root says whether its array is a "map", "full" with every m, or in "healpy"'s order."""

    def decide() -> tuple[str, str]:
        array = _array(values)
        is_map, map_doubt = _is_map(array, band_limit) if maps else (False, "")
        is_full, order_doubt = _is_full(array, band_limit)
        doubt = map_doubt or order_doubt
        if is_map:
            return "map", doubt
        return ("full" if is_full else "healpy"), doubt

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
    shapes = [(2, size)] if spin else [(2, size), (size,)]
    is_plain = isinstance(array, np.ndarray) and not is_object(array)
    usable = is_plain and array.dtype == complex and array.flags.carray
    if team.size > 1 or not usable or array.shape not in shapes:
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
    full_limit = math.isqrt(length)
    healpy_limit = band_limit_of(length)
    if length < 2 or full_limit**2 != length:
        return False, ""
    if not healpy_limit:
        return True, ""
    if band_limit:
        return band_limit == full_limit, ""

    # The length fits both. healpy's order begins with the values of m = 0, which are real.
    axial = array[:healpy_limit]
    rest = array[healpy_limit:]
    is_full = bool(axial.imag.any())
    is_plainly_healpy = not is_full and axial.any() and rest.imag.any()
    if is_plainly_healpy or not array.any():
        return False, ""
    healpy_order = f"healpy's order with B = {healpy_limit}"
    full_order = f"every m with B = {full_limit}"
    return is_full, (
        f"{length} a_lm fit {healpy_order} and {full_order}, and are taken as "
        f"{full_order if is_full else healpy_order}; pass `band_limit` to say which"
    )
