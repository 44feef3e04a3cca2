"""Gives a result back as the kind of thing that its input was."""

from typing import Any

import numpy as np

from s2dw_mpi.errors import AssumptionWarning, S2dwError
from s2dw_mpi.io.signals.objects.templates import Template
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal
from s2dw_mpi.sphere.objects import root_has_object

from .maps import as_alm, map_of


def like(result: Signal, source: Any, *, threads: int = 1, **options: Any) -> Any:
    """Gives a result back as the kind of object that went in. Every rank calls it.

    Args:
        result: A map or a_lm, in any form that `as_signal` takes. It is sampled on the source's
            grid, or cut or padded to the source's degrees.
        source: An object of xarray, pyshtools or pixell, a pair of them, or an array that holds a
            map. It is not changed. Ranks other than the root may pass None.
        threads: Threads on each rank.
        **options: Any that `read_signal` needed for the source, such as `select`. The result
            itself remembers `field`, `spin` and `vector`.

    Returns:
        A new object with the source's coordinates, order, attributes, normalisation or WCS, whole
        on each rank that passed one. It is NaN in the gaps of the source and of the result. Of a
        source that holds several signals, it has only the one that is read. A vector is both its
        components, in a Dataset or a pair.

    Raises:
        S2dwError: If the source cannot be read with these options, or cannot hold the result.

    Example:
        >>> import xarray
        >>> from s2dw_mpi.transform import project
        >>> places = {"lat": np.arange(-75, 90, 30), "lon": np.arange(-180, 180, 30)}
        >>> sst = xarray.DataArray(np.full((6, 12), 290.0), places, name="sst")
        >>> doubled = like(2 * project(sst).alm, sst)
        >>> doubled.name, round(float(doubled.sel(lat=15, lon=-60)))
        ('sst', 580)
    """
    signal = as_signal(result)
    team = signal._team
    is_object = root_has_object(team, source)
    template = None
    with team.agree():
        if source is not None or team.is_root:
            if not is_object and not isinstance(source, np.ndarray):
                raise S2dwError(
                    "`source` must be an object of xarray, pyshtools or pixell, or an array, not "
                    f"{type(source).__name__}; `map_of` and `write_signal` make maps and files"
                )
            template = Template.of_source(source, signal, options)

    def describe() -> tuple[Grid | None, int, list[str]]:
        assert template
        return template.file.grid, template.file.band_limit, template.file.assumptions

    grid, band_limit, assumptions = team.on_root(describe)
    for assumption in assumptions:
        team.warn(assumption, AssumptionWarning)
    if grid is None:
        whole = as_alm(signal, band_limit, team.comm, threads=threads).gather(everywhere=True)
    else:
        whole = _sampled(signal, grid, threads)._whole_with_nan()
    assert whole is not None
    with team.agree():
        if template is None:
            return None
        return template.with_alm(whole) if grid is None else template.with_maps(whole[np.newaxis])


def _sampled(signal: SkyMap | DistributedAlm, grid: Grid, threads: int) -> SkyMap:
    if isinstance(signal, SkyMap):
        if signal.grid == grid:
            return signal
        signal = as_alm(signal, signal.grid.band_limit, signal.comm, threads=threads)
    return map_of(signal, grid, threads=threads)
