"""The coefficients of a field with gaps, and whether the edges of those outweigh its detail."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.observed import EdgeCheck, Field
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.transform import CoefficientStream, MapTransform, Transform

from .clear_samples import identity_of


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
        alm = self._fit(field)
        rings = False
        if self._fill is None:
            rings = self._check_for(field).rings(_without_dipole(field), alm)
        self._is_first = False
        if not alm.spin:  # No dipole is put in the gaps of a field with spin.
            alm = alm.filtered(np.arange(self._band_limit) >= 2)
        return MaskedAnalysis(self._transform.stream(alm), rings)

    def _fit(self, field: Field) -> DistributedAlm:
        fill = self._fill or "dipole"
        if self._is_first or fill != "dipole":
            return field.alm(self._band_limit, fill=fill, threads=self._threads)
        alm = self._plan_for(field).project(_without_dipole(field), residual=False).alm
        alm.mask = field.mask
        return alm

    def _check_for(self, field: Field) -> EdgeCheck:
        if self._is_first:
            return EdgeCheck(field.sky, self._band_limit, threads=self._threads)
        key = (identity_of(field.mask), field.sky.spin)
        if key not in self._checks:
            self._checks.clear()
            self._checks[key] = EdgeCheck(field.sky, self._band_limit, threads=self._threads)
        return self._checks[key]

    def _plan_for(self, field: Field) -> MapTransform:
        grid = field.sky.grid
        if self._plan is None or self._plan.grid != grid:
            self._plan = MapTransform(grid, self._band_limit, field.comm, self._threads)
        return self._plan


def ringing_message(name: object) -> str:
    return (
        f"the edges of the gaps in {name} outweigh its finest detail, so the statistics of the "
        "fine depths are largely theirs; pass `fill='smooth'`"
    )


def _without_dipole(field: Field) -> SkyMap:
    """The map with zeros in its gaps. Above l = 1, that is the same as the "dipole" fill."""
    sky = field.sky
    return sky.with_values(sky.values if sky.spin else field.without_dipole())
