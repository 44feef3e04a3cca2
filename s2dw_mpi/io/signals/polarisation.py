"""Makes Q + iU of two real maps, which may be in two files, with healpy's sign of U."""

from dataclasses import dataclass

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import SkyMap

from .loader import Loader
from .map_loader import MapLoader
from .options import Reading


@dataclass(kw_only=True)
class PairLoader(Loader):
    """`sources` is one complex map, or two real ones."""

    sources: list[Loader]
    conjugate: bool = False

    @property
    def reads_on_every_rank(self) -> bool:  # type: ignore[override]
        return any(source.reads_on_every_rank for source in self.sources)

    @property
    def bytes(self) -> int:
        return super().bytes * len(self.sources)

    def load(self, team: Team) -> SkyMap:
        sky, *others = (source.load(team) for source in self.sources)
        assert isinstance(sky, SkyMap)
        sky.spin, sky.metadata = self.spin, dict(self.metadata)
        for other in others:
            assert isinstance(other, SkyMap)
            sky.values = sky.values + 1j * other.values
            if other.observed is not None:
                sky.observed = other.observed & sky._has_data()
            if sky.observed is not None:
                sky.values[~sky.observed] = 0
        if self.conjugate:
            np.conjugate(sky.values, out=sky.values)
        return sky


def paired(reading: Reading, sources: list[Loader], spin: int) -> Loader:
    """The complex map of one file or of two, with U's sign changed if it is the IAU's."""
    first, last = sources[0], sources[-1]
    if len(sources) == 2:
        _require_alike(first, last)
    metadata = {k: v for k, v in (last.metadata | first.metadata).items() if k != "field"}
    # Q is the same in both conventions, so the file with U has the say.
    maps = [source for source in reversed(sources) if isinstance(source, MapLoader)]
    stated = next((source.convention for source in maps if source.convention), "")
    convention = reading.take("polarisation_convention") or stated.lower()
    if convention not in ("cosmo", "iau") and spin == 2:
        convention = maps[0].usual_convention if maps else "cosmo"
        found = (
            f"has POLCCONV = {stated}, which is unknown" if stated else "states no sign convention"
        )
        taken = "the IAU's, and U changes sign" if convention == "iau" else "healpy's Q and U"
        reading.assume(
            f"{found}, and its two fields are taken as {taken}; pass "
            "`polarisation_convention='cosmo'` to keep the sign of the second, or "
            "`polarisation_convention='iau'` to change it, as many shear maps need"
        )
    return PairLoader(
        path=first.path,
        grid=first.grid,
        band_limit=first.band_limit,
        parts=2,
        metadata=metadata,
        sources=sources,
        conjugate=convention == "iau",
    )


def _require_alike(first: Loader, second: Loader) -> None:
    both = f"{first.path} and {second.path}"
    if not first.grid or first.grid != second.grid or first.parts + second.parts != 2:
        raise S2dwError(f"{both} must be real maps on one grid, for `second_input` to join them")
    for name, values in {
        "units": [source.metadata.get("units") for source in (first, second)],
        "frames": [source.metadata.get("frame", "")[:1].upper() for source in (first, second)],
    }.items():
        if all(values) and values[0] != values[1]:
            raise S2dwError(f"{both} have different {name}: {values[0]} and {values[1]}")
