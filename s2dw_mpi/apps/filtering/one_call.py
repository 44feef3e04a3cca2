"""A filter in one call, which gives back the kind of object that it was given."""

from collections.abc import Sequence
from itertools import zip_longest
from os import PathLike
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import SignalFile, map_steps, open_signal
from s2dw_mpi.observed import Field, masked_alm
from s2dw_mpi.sphere import DistributedAlm, Signal, SkyMap, as_signal
from s2dw_mpi.transform import like

from .band import Ends
from .band_filter import BandFilter

_OUR_TYPES = (Field, SkyMap, DistributedAlm, SignalFile)


def band_pass(
    signal: Any,
    wavelengths: Ends | None = None,
    *,
    l_range: Ends | None = None,
    orientation: float | None = None,
    radius: float | str | None = None,
    mask: Signal = None,
    threads: int = 1,
    **options: Any,
) -> Any:
    """Keeps a band of wavelengths, at every time and level. Gaps are filled, and then restored.

    The response is a half at each end of the band, one from a factor of sqrt(2) inside it, and zero
    from sqrt(2) outside. If the ends are less than a factor of 2 apart, the edges are steeper, and
    meet at one in the middle. Degree l has the wavelength 2 pi R / sqrt(l (l + 1)).

    Args:
        signal: A DataArray, with or without further axes; a Dataset, of which one variable or
            vector is filtered; a `Field`; or a signal in any other form that `as_signal` takes.
        wavelengths: The shortest and the longest, with a unit of length or of arc, as in
            "1900km,7600km" or ("10deg", "40deg"). An end that is empty or None is open, so
            "1900km," is a low-pass, which keeps the mean, and ",7600km" is a high-pass.
        l_range: Or the ends as degrees l, as in (5, 20) or (None, 20).
        orientation: Keeps only the features that run this way, in degrees clockwise from north: 0
            is north-south, and 45 northeast-southwest. One that is at an angle x to that is
            multiplied by cos(x)^8.
        radius: The planet's: in km, or as text with a unit. By default, the one that a model
            states, or else the Earth's 6371 km.
        mask: A map that is above one half where there are data. It adds to the field's own gaps.
        threads: Threads on each rank.
        **options: What an array or another library's object does not say itself, such as `field`
            or `map_grid`; see `ReadOptions`.

    Returns:
        The same kind of object, with the same coordinates and bounds, and NaN in the gaps. For a
        `Field` or an open file it is a `SkyMap` or a `DistributedAlm`, and an array of a_lm has
        healpy's order.

    Raises:
        S2dwError: If the band is not valid, or the field holds no degree that is in it.

    Example:
        >>> import xarray
        >>> lat = xarray.DataArray(np.arange(-85.0, 90, 10), dims="lat")
        >>> places = {"time": [1, 2], "lat": lat, "lon": np.arange(0, 360, 10)}
        >>> air = xarray.DataArray(np.full((2, 18, 36), 290.0), places)
        >>> smooth = band_pass(air.where(air.lon > 60), "5000km,")
        >>> smooth.dims, round(float(smooth.mean()), 6), int(smooth.isnull().sum())
        (('time', 'lat', 'lon'), 290.0, 252)
    """
    source = _opened(signal, options)
    plan = BandFilter(
        wavelengths=wavelengths,
        l_range=l_range,
        orientation=orientation,
        radius=source if radius is None else radius,
        threads=threads,
    )
    if isinstance(signal, _OUR_TYPES):
        return _filtered(plan, source, mask, threads)
    if isinstance(source, SignalFile) and source.grid:
        return _filtered_steps(plan, source, mask)

    result = _filtered(plan, source, mask, threads)
    if not _is_plain_array(signal):
        return like(result, signal, threads=threads, **options)
    if isinstance(result, DistributedAlm):
        return result.gather()
    # `as_signal` has taken the array for HEALPix, in RING order.
    return like(result, np.asanyarray(signal), threads=threads, ordering="ring")


def _is_plain_array(signal: Any) -> bool:
    if isinstance(signal, list):  # It may instead be a pair of another library's objects.
        return all(np.isscalar(item) or _is_plain_array(item) for item in signal[:2])
    return type(signal) in (np.ndarray, np.ma.MaskedArray)


def _has_many_rows(array: Any) -> bool:
    """HEALPix pixels and a_lm have one row or two. More are a grid or a stack, for the reader."""
    return isinstance(array, np.ndarray) and array.shape[:-1] not in ((), (1,), (2,))


def _opened(signal: Any, options: dict[str, Any]) -> Any:
    """The signal as one of our own types. Another library's object is opened with all its steps."""
    if isinstance(signal, _OUR_TYPES):
        if options:
            raise S2dwError(
                f"`{next(iter(options))}` is no keyword of band_pass for a "
                f"{type(signal).__name__}, which has been read already"
            )
        return signal
    if _is_plain_array(signal) and not options and not _has_many_rows(signal):
        return as_signal(signal)
    if isinstance(signal, str | PathLike):
        raise S2dwError(f"band_pass takes no file's name; pass open_signal({str(signal)!r})")
    return open_signal(signal, **options).all_steps()


def _filtered(plan: BandFilter, signal: Any, mask: Signal, threads: int) -> SkyMap | DistributedAlm:
    if isinstance(signal, SignalFile) and signal.grid is None:
        signal = signal.load()
    if isinstance(signal, DistributedAlm):
        return _filtered_alm(plan, signal, mask, threads)
    return plan.apply([Field(signal, mask=mask)])[0]


def _filtered_steps(plan: BandFilter, file: SignalFile, mask: Signal) -> Any:
    """An object like the one that was opened, with each of its maps filtered."""

    def filter_batch(skies: list[SkyMap], masks: Sequence[SkyMap] = ()) -> list[Any]:
        return plan.apply([Field(sky, mask=kept) for sky, kept in zip_longest(skies, masks)])

    return map_steps(file, None, lambda _: filter_batch, mask=mask)


def _filtered_alm(
    plan: BandFilter, alm: DistributedAlm, mask: Signal, threads: int
) -> DistributedAlm:
    """Any gaps that a_lm have are filled already. Those of a further mask are filled here."""
    filled = alm.copy() if mask is None else masked_alm(alm, mask, fill="smooth", threads=threads)
    gaps = filled.mask
    filled.mask = None
    (result,) = plan.apply([Field(filled)])
    assert isinstance(result, DistributedAlm)
    result.mask = gaps
    return result
