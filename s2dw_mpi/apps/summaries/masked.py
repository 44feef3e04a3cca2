"""The coefficients of a field with gaps, and whether the edges of those outweigh its detail."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.observed import EdgeCheck, Field
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.transform import CoefficientStream, MapTransform, Transform, as_alm

from .clear_samples import identity_of

ROUNDING = 1e-12  # of a map's largest value


@dataclass(frozen=True)
class MaskedAnalysis:
    stream: CoefficientStream
    rings: bool  # which is looked into only if the user has not chosen the fill


class MaskedAnalyser:
    """Analyses fields with gaps. It leaves out l < 2, which mostly tell of how those were filled.

    From the second field on, it keeps the plan of the fit and what depends only on the gaps. A lone
    field leaves that memory to its analysis.
    """

    def __init__(self, transform: Transform, fill: str | None) -> None:
        self._transform = transform
        self._fill = fill
        self._band_limit = transform.wavelets.band_limit
        self._threads = transform.threads
        self._is_first = True
        self._plan: MapTransform | None = None
        self._checks: dict[Hashable, EdgeCheck] = {}  # only for the latest gaps

    def analyse(self, field: Field) -> MaskedAnalysis:
        rings = False
        if self._fill in (None, "dipole"):
            # Above l = 1, this map has the same a_lm as the one with the "dipole" fill.
            rest = field.sky.with_values(field.without_dipole())
            alm = self._fit(rest)
            alm.mask = field.mask
            if self._fill is None:
                rings = self._check_for(field).rings(rest, alm) and _has_detail(field, rest)
        else:
            alm = field.alm(self._band_limit, fill=self._fill, threads=self._threads)
        self._is_first = False
        if not alm.spin:  # No dipole is put in the gaps of a field with spin.
            alm = alm.filtered(np.arange(self._band_limit) >= 2)
        return MaskedAnalysis(self._transform.stream(alm), rings)

    def _fit(self, sky: SkyMap) -> DistributedAlm:
        if self._is_first:
            return as_alm(sky, self._band_limit, threads=self._threads)
        if self._plan is None or self._plan.grid != sky.grid:
            self._plan = MapTransform(sky.grid, self._band_limit, sky.comm, self._threads)
        return self._plan.project(sky, residual=False).alm

    def _check_for(self, field: Field) -> EdgeCheck:
        if self._is_first:
            return EdgeCheck(field.sky, self._band_limit, threads=self._threads)
        key = (identity_of(field.mask), field.sky.spin)
        if key not in self._checks:
            self._checks.clear()
            self._checks[key] = EdgeCheck(field.sky, self._band_limit, threads=self._threads)
        return self._checks[key]


def ringing_message(name: object) -> str:
    return (
        f"the edges of the gaps in {name} outweigh its finest detail, so the statistics of the "
        "fine depths are largely theirs; pass `fill='smooth'`"
    )


def _has_detail(field: Field, rest: SkyMap) -> bool:
    """Whether a field holds more than rounding error besides its monopole and dipole."""
    sizes = [np.abs(sky.values).max(initial=0) for sky in (rest, field.sky)]
    largest_rest, largest_value = Ranks(field.comm).max(sizes)
    return bool(largest_rest > ROUNDING * largest_value)
