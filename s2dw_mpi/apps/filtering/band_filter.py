"""The plan of a filter, for many fields on one grid."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from s2dw_mpi.apps.common.filling import SmoothFills
from s2dw_mpi.apps.common.wavelengths import extent_of
from s2dw_mpi.errors import S2dwError, require_number
from s2dw_mpi.io import as_filtered
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap, radius_in_km
from s2dw_mpi.transform import MapTransform
from s2dw_mpi.wavelets import wavenumber

from .band import Band, Ends
from .orientation import oriented_alm, oriented_values

# Gaps are filled for at least this band limit. That costs little, and the fill of a band of large
# scales then follows the coasts too.
LEAST_FILLED_LIMIT = 32
# Times nside: how far a HEALPix map is fitted if the band has an edge above 2 nside. A fit is
# reliable up to 2.6.
HEALPIX_REACH = 2.5
NOTICEABLE_RESPONSE = 0.05  # A smaller error in the response above a grid's limit gets no warning.
ROUNDING = 1e-14  # A smaller response counts as none.


class BandFilter:
    """A plan for `band_pass`, which keeps its transforms and its fill from one call to the next.

    Args:
        wavelengths: As for `band_pass`.
        l_range: Likewise.
        orientation: Likewise.
        radius: Likewise. Or a signal or an open file, for the radius that its model states.
        threads: Threads on each rank.

    Raises:
        S2dwError: If there is neither a band nor an orientation, or one is not valid.

    Example:
        >>> plan = BandFilter(l_range=(5, 20))
        >>> plan.response(41)[[0, 5, 10, 20, 40]].round(2).tolist()
        [0.0, 0.5, 1.0, 0.5, 0.0]
    """

    def __init__(
        self,
        *,
        wavelengths: Ends | None = None,
        l_range: Ends | None = None,
        orientation: float | None = None,
        radius: Any = None,
        threads: int = 1,
    ) -> None:
        if wavelengths is None and l_range is None and orientation is None:
            raise S2dwError("a filter needs `wavelengths`, `l_range` or `orientation`")
        self._radius_km = radius_in_km(radius)
        self._band = Band.of(wavelengths, l_range, self._radius_km)
        is_given = radius is not None and not hasattr(radius, "metadata")
        self._has_unused_radius = is_given and not self._band.uses_radius
        self._azimuth = None
        if orientation is not None:
            self._azimuth = math.radians(require_number("`orientation`", orientation, -math.inf))
        self._threads = threads
        self._map_filter: _MapFilter | None = None

    @property
    def report(self) -> dict[str, Any]:
        """The "l_range" at whose ends the response is a half. An open end is None."""
        ends = [end if 0 < end < math.inf else None for end in self._band.l_range]
        return {"l_range": ends}

    def response(self, band_limit: int) -> np.ndarray:
        """Returns the factor by which the band multiplies each degree l below `band_limit`."""
        return self._band.response(np.arange(band_limit))

    def apply(self, fields: Sequence[Field]) -> list[SkyMap | DistributedAlm]:
        """Filters some fields. Neighbours with one grid and the same gaps are done together.

        Args:
            fields: All on the same ranks.

        Returns:
            For each, a map on its grid and with its gaps, or a_lm if it has no grid. Any
            labels record the filter, as `s2dw_mpi.io.as_filtered` does.

        Raises:
            S2dwError: If a field holds no degree that is in the band.
        """
        results: list[SkyMap | DistributedAlm] = []
        for (grid, *_), of_one_kind in groupby(fields, _kind_of):
            run = list(of_one_kind)
            self._warn_of_unused(run[0])
            if grid is None:
                results += [self._filtered_alm(field.alm()) for field in run]
            else:
                results += self._filter_for(run[0]).apply(run)
        keeps_quantity = self._band.low == 0 and self._azimuth is None
        for result in results:
            result.metadata = as_filtered(
                result.metadata, self._record(), keeps_quantity=keeps_quantity
            )
        return results

    def __str__(self) -> str:
        low, high = self._band.l_range
        text = f"l from {low:.4g}" + (f" to {high:.4g}" if high < math.inf else " up")
        if self._azimuth is not None:
            text += f", along {math.degrees(self._azimuth):g} degrees clockwise from north"
        return text

    def __repr__(self) -> str:
        return f"<BandFilter: {self}>"

    def _record(self) -> str:
        """What a labelled result says of its filter."""
        if not self._band.uses_radius:
            return str(self)
        circumference = 2 * np.pi * self._radius_km
        lengths = f"wavelengths from {circumference / self._band.high:.6g} km"
        lengths += f" to {circumference / self._band.low:.6g} km" if self._band.low else " up"
        return f"{lengths}, {self}"

    def _warn_of_unused(self, field: Field) -> None:
        for what in ("beam", "noise", "frequency"):
            field.warn_of_unused(what, "a filter takes the values as they are")
        if self._has_unused_radius:
            Ranks(field.comm).warn("`radius` is unused: the band is not given in lengths")

    def _filtered_alm(self, alm: DistributedAlm) -> DistributedAlm:
        self._require_degrees(alm.band_limit, alm.spin)
        passed = alm.filtered(self.response(alm.band_limit))
        if self._azimuth is None:
            return passed
        return oriented_alm(passed, self._azimuth, self._threads)

    def _filter_for(self, field: Field) -> "_MapFilter":
        if self._map_filter is None or self._map_filter.kind != _kind_of(field):
            self._map_filter = _MapFilter(field, self._band, self._azimuth, self._threads)
        self._require_degrees(self._map_filter.resolved_limit, field.signal.spin)
        return self._map_filter

    def _require_degrees(self, band_limit: int, spin: int) -> None:
        """Refuses a band that would leave next to nothing of a signal with l below the limit."""
        if self.response(band_limit)[abs(spin) :].max(initial=0) >= 0.5 - 1e-9:
            return
        low, high = self._band.l_range
        if low <= band_limit - 1:
            raise S2dwError(
                f"the band runs from l = {low:.4g} to {high:.4g}, and holds no whole degree of "
                "this field; widen it"
            )
        shortest = 2 * np.pi / float(wavenumber(max(band_limit - 1, 1)))
        raise S2dwError(
            f"the band starts at l = {low:.4g}, and the field resolves only l < {band_limit}, or "
            f"wavelengths from {np.degrees(shortest):.4g} degrees "
            f"({shortest * self._radius_km:.0f} km); choose longer ones"
        )


class _MapFilter:
    """Filters maps of one kind.

    Pixels hold detail above the degrees that can be told apart, which a high-pass must keep. So the
    result is the map times the response up there, plus the a_lm times the rest of the response.
    """

    def __init__(self, like: Field, band: Band, azimuth: float | None, threads: int) -> None:
        self.kind = _kind_of(like)
        self._band = band
        self._azimuth = azimuth
        self._threads = threads
        self._ranks = Ranks(like.comm)
        grid = like.sky.grid
        response = band.response(np.arange(_pixel_limit(grid)))
        self.resolved_limit = _resolved_limit(grid, response, oriented=azimuth is not None)
        self._unresolved_response = response[self.resolved_limit :]
        self._pixel_gain = float(self._unresolved_response.mean()) if azimuth is None else 0.0

        response = response[: self.resolved_limit] - self._pixel_gain
        needed_degrees = np.flatnonzero(np.abs(response) > ROUNDING)
        needed_limit = max(needed_degrees.max(initial=0), abs(like.signal.spin)) + 1
        # A HEALPix fit that stopped early would take higher degrees for lower ones.
        band_limit = self.resolved_limit if grid.is_healpix else int(needed_limit)
        self._response = response[:band_limit]
        self._plan = MapTransform(grid, band_limit, like.comm, threads)
        # A low-pass and a high-pass with the same end get the same fill, so add up to the input.
        self._fills = SmoothFills(max(int(needed_limit), LEAST_FILLED_LIMIT), threads)

    def apply(self, fields: Sequence[Field]) -> list[SkyMap]:
        self._warn_of_limits(fields)
        skies = self._fills.of(fields)
        fits = self._plan.project_many(skies, residual=False)
        maps = self._values_of([fit.alm.filtered(self._response) for fit in fits])
        results = []
        for field, sky, values in zip(fields, skies, maps, strict=True):
            result = sky.with_values(values + self._pixel_gain * sky.values)
            gaps = field.sky.observed
            result.observed = None if gaps is None else gaps.copy()
            results.append(result)
        return results

    def _values_of(self, alms: list[DistributedAlm]) -> list[np.ndarray]:
        if self._azimuth is not None:
            if alms[0].parts == 1:
                return oriented_values(self._plan, alms, self._azimuth)
            alms = [oriented_alm(alm, self._azimuth, self._threads) for alm in alms]
        return [sky.values for sky in self._plan.map_of_many(alms)]

    def _warn_of_limits(self, fields: Sequence[Field]) -> None:
        if np.abs(self._unresolved_response - self._pixel_gain).max() > NOTICEABLE_RESPONSE:
            if self._azimuth is None:
                fate = f"is multiplied by {self._pixel_gain:.2f} throughout"
            else:
                fate = "has no known orientation, and is left out"
            self._ranks.warn(
                f"the band reaches above l = {self.resolved_limit - 1}, the most that the grid "
                f"resolves; finer detail in the pixels {fate}"
            )
        extent = min(map(extent_of, fields))
        if extent < self._band.longest_edge:
            self._ranks.warn(
                f"the data span about {np.degrees(extent):.3g} degrees, less than the band's edge "
                f"at {np.degrees(self._band.longest_edge):.3g}, so much of the result depends on "
                "how they are continued; use shorter wavelengths, or a larger region"
            )


def _kind_of(field: Field) -> tuple[Any, ...]:
    signal = field.signal
    return field.grid, signal.parts, signal.spin, id(field.comm)


def _pixel_limit(grid: Grid) -> int:
    """About the degree of a chequerboard of pixels on the equator."""
    if grid.is_healpix:
        return 4 * grid.nside
    return math.ceil(math.hypot(grid.rings, grid.longitudes / 2)) + 1


def _resolved_limit(grid: Grid, response: np.ndarray, *, oriented: bool) -> int:
    """The B up to which each degree gets its own response."""
    above = response[grid.band_limit :]
    needs_more = above.any() if oriented else np.ptp(above) > 0
    if grid.is_healpix and needs_more:
        return int(HEALPIX_REACH * grid.nside)
    return grid.band_limit
