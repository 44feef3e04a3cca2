"""A filter in one call, which gives back the kind of object that it was given."""

from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import SignalFile, open_signal
from s2dw_mpi.observed import Field, masked_alm
from s2dw_mpi.sphere import DistributedAlm, Signal, SkyMap, as_signal
from s2dw_mpi.transform import like

from .band import Ends
from .band_filter import BandFilter
from .labelled_steps import is_labelled, map_over_steps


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
        radius: The planet's: in km, or as text with a unit. By default, the Earth's 6371 km.
        mask: A map that is above one half where there are data. It adds to the field's own gaps.
        threads: Threads on each rank.
        **options: What an array or another library's object does not say itself, such as `field`
            or `map_grid`; see `ReadOptions`.

    Returns:
        The same kind of object, with the same coordinates, and NaN in the gaps. For a `Field` or an
        open file it is a `SkyMap` or a `DistributedAlm`, and an array of a_lm has healpy's order.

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
    plan = BandFilter(
        wavelengths=wavelengths,
        l_range=l_range,
        orientation=orientation,
        radius=radius,
        threads=threads,
    )
    if isinstance(signal, Field | SkyMap | DistributedAlm | SignalFile):
        if options:
            raise S2dwError(
                f"`{next(iter(options))}` is no keyword of band_pass for a "
                f"{type(signal).__name__}, which has been read already"
            )
        if isinstance(signal, DistributedAlm):
            return _filtered_alm(plan, signal, mask, threads)
        return plan.apply([Field(signal, mask=mask)])[0]
    if is_labelled(signal):
        labelled = map_over_steps(signal, mask, plan.apply, threads=threads, **options)
        if hasattr(signal, "data_vars") and not hasattr(labelled, "data_vars"):
            return labelled.to_dataset().assign_attrs(signal.attrs)
        return labelled

    loaded = _read_one(signal, options) if options else as_signal(signal)
    is_plain_array = type(signal) in (np.ndarray, np.ma.MaskedArray, list)
    if isinstance(loaded, DistributedAlm):
        alm = _filtered_alm(plan, loaded, mask, threads)
        return alm.gather() if is_plain_array else like(alm, signal, threads=threads, **options)
    (result,) = plan.apply([Field(loaded, mask=mask)])
    if is_plain_array and not options:  # `as_signal` has taken it for HEALPix, in RING order.
        return like(result, np.asanyarray(signal), threads=threads, ordering="ring")
    return like(result, signal, threads=threads, **options)


def _read_one(signal: Any, options: dict[str, Any]) -> SkyMap | DistributedAlm:
    file = open_signal(signal, **options).all_steps()
    if file.steps:
        raise S2dwError(
            f"{file.path} holds several maps; pass one at a time, or a DataArray with named axes"
        )
    return file.load()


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
