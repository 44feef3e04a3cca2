"""Makes Q + iU of two real maps, which may be in two files, with healpy's sign of U."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.sphere.frames import frame_of
from s2dw_mpi.sphere.units import is_stated, unit_factor

from .loader import Loader
from .map_loader import MapLoader
from .reading import Reading
from .step_choice import Position


@dataclass(kw_only=True)
class ComplexMapLoader(Loader):
    """`sources` is one complex map, or two real ones. `conjugate` changes the sign of U."""

    sources: list[Loader]
    conjugate: bool = False

    @property
    def reads_on_every_rank(self) -> bool:  # type: ignore[override]
        return any(source.reads_on_every_rank for source in self.sources)

    @property
    def bytes(self) -> int:
        """Two real maps are still held while the complex one is made."""
        return super().bytes * len(self.sources)

    def at(self, position: Position) -> Self:
        return replace(self, sources=[source.at(position) for source in self.sources])

    def load(self, team: Team) -> SkyMap:
        sky = self.sources[0].load(team)
        assert isinstance(sky, SkyMap)
        if len(self.sources) == 2:
            imaginary = self.sources[1].load(team)
            assert isinstance(imaginary, SkyMap)
            _add_imaginary_part(sky, imaginary)
        if self.conjugate:
            np.conjugate(sky.values, out=sky.values)
        sky.spin = self.spin
        sky.metadata = dict(self.metadata)
        return sky

    def as_stored(self, values: np.ndarray) -> np.ndarray:
        """The complex values that the sources would hold, if these were the signal's."""
        return values.conj() if self.conjugate else values


def _add_imaginary_part(sky: SkyMap, imaginary: SkyMap) -> None:
    """A gap in either part is a gap in both."""
    sky.values = sky.values + 1j * imaginary.values
    if imaginary.observed is not None:
        sky.observed = imaginary.observed & sky._has_data()
    if sky.observed is not None:
        sky.values[~sky.observed] = 0


def complex_map_loader(reading: Reading, sources: list[Loader], spin: int) -> Loader:
    """The complex map of one file or of two, with U's sign changed if it is the IAU's."""
    loader = joined_loader(sources)
    loader.conjugate = _sign_convention(reading, sources, spin) == "iau"
    return loader


def joined_loader(sources: list[Loader]) -> ComplexMapLoader:
    """The loader of one complex map, or of two real ones as its real and imaginary parts."""
    first = sources[0]
    last = sources[-1]
    if len(sources) == 2:
        _require_alike(first, last)
    metadata = last.metadata | first.metadata
    metadata.pop("field", None)
    # A file that calls its units or its frame "unknown" must not hide what the other says.
    if is_stated(last.metadata.get("units")) and not is_stated(metadata["units"]):
        metadata["units"] = last.metadata["units"]
    if frame_of(last.metadata) and not frame_of(metadata):
        metadata["frame"] = last.metadata["frame"]
    return ComplexMapLoader(
        path=first.path,
        grid=first.grid,
        band_limit=first.band_limit,
        parts=2,
        metadata=metadata,
        labels=first.labels,
        sources=sources,
    )


def _sign_convention(reading: Reading, sources: list[Loader], spin: int) -> str:
    """The user's, or the one that a file states, or as an assumption the usual one."""
    # Q is the same in both conventions, so the file with U is asked first.
    maps = [source for source in reversed(sources) if isinstance(source, MapLoader)]
    stated = next((source.convention for source in maps if source.convention), "")
    convention = reading.take("polarisation_convention") or stated.lower()
    if convention in ("cosmo", "iau") or spin != 2:
        return convention

    usual = maps[0].usual_convention if maps else "cosmo"
    problem = "states no sign convention"
    if stated:
        problem = f"has POLCCONV = {stated}, which is unknown"
    taken = "the IAU's, and U changes sign" if usual == "iau" else "healpy's Q and U"
    reading.assume(
        f"{problem}, and its two fields are taken as {taken}; pass "
        "`polarisation_convention='cosmo'` to keep the sign of the second, or "
        "`polarisation_convention='iau'` to change it, as many shear maps need"
    )
    return usual


def _require_alike(first: Loader, second: Loader) -> None:
    both = f"{first.path} and {second.path}"
    are_real = first.parts == second.parts == 1
    if not first.grid or first.grid != second.grid or not are_real:
        raise S2dwError(f"{both} must be real maps on one grid, for `second_input` to join them")

    first_units = first.metadata.get("units")
    second_units = second.metadata.get("units")
    both_state_units = is_stated(first_units) and is_stated(second_units)
    if both_state_units and unit_factor(first_units, second_units) != 1:
        raise S2dwError(f"{both} have different units: {first_units} and {second_units}")

    first_frame = frame_of(first.metadata)
    second_frame = frame_of(second.metadata)
    if first_frame and second_frame and first_frame != second_frame:
        raise S2dwError(f"{both} have different frames: {first_frame} and {second_frame}")
