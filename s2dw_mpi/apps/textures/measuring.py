"""From observed fields to their plain covariances: the common mask, the fill, and E and B."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from s2dw_mpi import _defaults
from s2dw_mpi._choices import FILLS
from s2dw_mpi.apps.common.filling import have_same_gaps
from s2dw_mpi.apps.common.footprints import doubt_of_zeros
from s2dw_mpi.apps.common.wavelengths import extent_of
from s2dw_mpi.errors import S2dwError, require_choice, require_integer
from s2dw_mpi.io import checksum_of
from s2dw_mpi.observed import Field, masked_alm
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap, require_one_frame
from s2dw_mpi.transform import MapTransform
from s2dw_mpi.wavelets import FilterBank, depths_of

from .covariances import Covariances
from .plan import MOST_OVERSAMPLE, ScatteringTransform
from .rounding import rounding_power, rounding_share


@dataclass(frozen=True)
class Measurement:
    """The statistics of one sky, and what is needed to judge them."""

    covariances: Covariances
    rounding_power: np.ndarray  # [field, depth], the P00 below which there is only rounding error
    kept_share: float | None  # of the sphere, over which the means were taken; None without gaps
    mask_identity: tuple[str, str] | None  # the grid and the checksum of that part of the sphere
    doubt: str | None  # a warning, if a field seems to have zeros for gaps


class Measurer:
    """Measures one sky after another. It keeps its plans while their grids and gaps stay the same.

    The arguments are those of `scattering`.
    """

    def __init__(
        self, wavelets: FilterBank, *, oversample: int, fill: str | None, purify: bool, threads: int
    ) -> None:
        if not isinstance(wavelets, FilterBank):
            raise S2dwError(
                f"`wavelets` must be Wavelets, not {type(wavelets).__name__}; give several fields "
                "as a list"
            )
        if not depths_of(wavelets):
            raise S2dwError(f"at B = {wavelets.band_limit}, no depth holds any degree")
        if fill is not None:
            require_choice("`fill`", fill, FILLS)
        self.wavelets = wavelets
        self.oversample = require_integer("`oversample`", oversample, 1, MOST_OVERSAMPLE)
        self._fill = fill
        self._purify = purify
        self._threads = threads
        self._plan: ScatteringTransform | None = None
        self._mask_identity: tuple[str, str] | None = None  # of the plan's mask
        self._fits: dict[Grid, MapTransform] = {}
        self._fillers: dict[tuple[Grid, int, int], tuple[SkyMap, Callable[[SkyMap], SkyMap]]] = {}

    def measure(
        self,
        fields: Sequence[Field],
        progress: Callable[[float], None] | None = None,
        units: Sequence[str | None] | None = None,
    ) -> Measurement:
        """A complex field counts as two real ones. Each is converted to its `units`, if any."""
        # A conversion would hide that the values were in single precision.
        rounding_shares = list(map(rounding_share, fields))
        if units:
            fields = list(map(_in_units, fields, units))
        fields = _with_common_gaps(fields)
        doubts = list(filter(None, map(doubt_of_zeros, fields)))
        masked = [field for field in fields if field.has_gaps]
        finest = max(masked, key=lambda field: field.band_limit, default=fields[0])
        plan = self._plan_for(finest)
        plan.require_memory(sum(field.signal.parts for field in fields))
        alms = list(map(self._alm_of, fields))
        parts = [part for alm in alms for part in _real_parts(alm)]
        kept_share = None
        if masked:
            kept_share = float(Ranks(finest.comm).sum(finest.areas.sum())) / (4 * np.pi)
        return Measurement(
            covariances=plan.covariances(parts, progress=progress),
            rounding_power=rounding_power(self.wavelets, alms, rounding_shares),
            kept_share=kept_share,
            mask_identity=self._mask_identity,
            doubt=doubts[0] if doubts else None,
        )

    def require_reach(self, name: str, grid: Grid | None, band_limit: int) -> None:
        """Refuses a signal that lacks degrees which the finest depth would seem to measure."""
        limit = grid.highest_band_limit if grid and grid.is_healpix else band_limit
        if limit < self.wavelets.band_limit:
            raise S2dwError(
                f"the wavelets have B = {self.wavelets.band_limit}, and {name} holds only "
                f"l < {limit}; lower `band_limit`"
            )

    def settings(self, ranks: Ranks, spins: Sequence[int], *, has_gaps: bool) -> dict[str, Any]:
        """Those that had an effect on fields of these spins. It warns of the others."""
        is_purified = self._purify and has_gaps and any(spins)
        is_filled = has_gaps and not (is_purified and all(spins))
        if self._purify and not is_purified:
            ranks.warn("`purify` is unused: no field has both spin and gaps")
        if self._fill and not is_filled:
            reason = "`purify` fills the gaps" if is_purified else "there are no gaps"
            ranks.warn(f"`fill` is unused: {reason}")
        return {
            "oversample": self.oversample,
            "fill": (self._fill or _defaults.SCATTERING_FILL) if is_filled else "none",
            "purified": "yes" if is_purified else "no",
        }

    def _plan_for(self, field: Field) -> ScatteringTransform:
        mask = field.mask
        mask_identity = None if mask is None else (repr(mask.grid), checksum_of(mask))
        if self._plan and self._plan.comm is not field.comm:
            self._plan = None
            self._fits.clear()
            self._fillers.clear()
        if self._plan is None or mask_identity != self._mask_identity:
            self._warn_of_extent(field)
            self._mask_identity = mask_identity
            self._plan = ScatteringTransform(
                self.wavelets,
                field.comm,
                mask=mask,
                oversample=self.oversample,
                threads=self._threads,
            )
        return self._plan

    def _warn_of_extent(self, field: Field) -> None:
        extent = extent_of(field)
        too_long = [
            str(each.label) for each in depths_of(self.wavelets) if each.wavelength > extent
        ]
        if too_long:
            Ranks(field.comm).warn(
                f"the data span about {np.degrees(extent):.3g} degrees, less than a wavelength of "
                f"the depths {', '.join(too_long)}, which so measure the fill; leave them out with "
                "`max_depth`"
            )

    def _alm_of(self, field: Field) -> DistributedAlm:
        band_limit = self.wavelets.band_limit
        grid = field.grid
        if grid is None:
            return field.signal.resized(band_limit)  # type: ignore[union-attr]
        # A HEALPix fit that stopped early would take high degrees for low ones.
        fitted = max(band_limit, grid.band_limit) if grid.is_healpix else band_limit
        sky = field.sky
        if sky.observed is not None:
            if self._purify and sky.spin:
                alm = masked_alm(sky, band_limit=fitted, purify=True, threads=self._threads)
                return alm.resized(band_limit)
            sky = self._filled(field)
        if grid not in self._fits:
            self._fits[grid] = MapTransform(grid, fitted, field.comm, self._threads)
        return self._fits[grid].project(sky).alm.resized(band_limit)

    def _filled(self, field: Field) -> SkyMap:
        sky = field.sky
        kind = (sky.grid, sky.parts, sky.spin)
        if kind not in self._fillers or not have_same_gaps(sky, self._fillers[kind][0]):
            fill = self._fill or _defaults.SCATTERING_FILL
            filler = field.filler(fill, self.wavelets.band_limit, threads=self._threads)
            self._fillers[kind] = (sky, filler)
        _, fill_gaps = self._fillers[kind]
        return fill_gaps(sky)


def _in_units(field: Field, units: str | None) -> Field:
    if units and field.metadata.get("units") != units:
        return field.in_units(units)
    return field


def _with_common_gaps(fields: Sequence[Field]) -> list[Field]:
    require_one_frame(*fields)
    masks = [field.mask for field in fields]
    shared = []
    for number, field in enumerate(fields):
        for mask in filter(None, masks[:number] + masks[number + 1 :]):
            try:
                field = Field(field, mask=mask)
            except S2dwError as error:
                raise S2dwError(f"with the gaps of all the fields, {error}") from None
        shared.append(field)
    return shared


def _real_parts(alm: DistributedAlm) -> list[DistributedAlm]:
    if alm.parts == 1:
        return [alm]
    parts = [DistributedAlm(alm.band_limit, alm.comm) for _ in alm.values]
    for part, values in zip(parts, alm.values, strict=True):
        part.values = values
    return parts
