"""The coefficients in a file, with those of format version 1 brought up to date as they are read.

A masked analysis in that version left the map's monopole and dipole out of the coefficients. Their
own analysis is added here. A rejected sample was only a zero, so the mask is found from the zeros.
"""

from dataclasses import dataclass

import numpy as np

from s2dw_mpi.core.engine import Engine
from s2dw_mpi.core.progress import silent
from s2dw_mpi.core.wavelet_plan import WaveletPlan
from s2dw_mpi.io.coefficients.files import CoefficientReader
from s2dw_mpi.io.storage.output import PathLike
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere.coefficient_masks import CoefficientMasks, KeptSamples
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.sphere.dipoles import dipole_alm


class _MissingDipole:
    """The wavelet coefficients of a monopole and a dipole."""

    def __init__(self, team: Team, description: Description, terms: np.ndarray) -> None:
        self._description = description
        self._plan = WaveletPlan(Engine(description.wavelets, team, 1))
        self._alm = dipole_alm(terms, description.wavelets.band_limit, team.comm)
        self.scaling = self._plan.scaling(self._alm)

    def reaches(self, depth: int) -> bool:
        wavelets = self._description.wavelets
        return bool(wavelets.kernels[wavelets.depths.index(depth), :2].any())

    def at(self, depth: int) -> np.ndarray:
        depths = self._plan.each_depth(
            self._description, self._alm, [depth], silent, low_memory=True
        )
        _, planes = next(depths)
        return planes


@dataclass(frozen=True)
class Ring:
    """One ring of a depth, as (orientation, sample). `kept` is None without a wavelet mask."""

    values: np.ndarray
    kept: np.ndarray | None


class StoredCoefficients:
    """Reads a file's header and its sky mask at once, and its depths when they are asked for."""

    def __init__(self, team: Team, path: PathLike, *, verify: bool) -> None:
        self._reader = CoefficientReader(team, path, verify=verify)
        header = self._reader.header
        self._zeros_are_rejected = header.old_masking.zeros_are_rejected
        self.team = team
        self.description = header.description
        self.scaling = header.scaling

        self._dipole = None
        if header.old_masking.dipole is not None:
            self._dipole = _MissingDipole(team, self.description, header.old_masking.dipole)
            self.scaling = self.scaling + self._dipole.scaling

        has_kept = self._zeros_are_rejected or bool(header.masks.kept)
        samples = KeptSamples(self._read_kept) if has_kept else None
        self.masks = CoefficientMasks(self._reader.read_sky_mask(), samples)

    def read(self, depth: int) -> np.ndarray:
        """This rank's rings of a depth.

        A missing dipole is added to the rejected samples too, so that synthesis gives what it did.
        """
        planes = self._reader.read(depth)
        if self._dipole and self._dipole.reaches(depth):
            planes += self._dipole.at(depth)
        return planes

    def can_read_rings(self, depth: int) -> bool:
        return not (self._dipole and self._dipole.reaches(depth))

    def read_ring(self, depth: int, ring: int) -> Ring:
        """For a file on one rank, and a depth that `can_read_rings`. No checksum is checked."""
        assert self.can_read_rings(depth)
        grid = self.description.grid(depth)
        rows = slice(grid._first_row(ring), grid._first_row(ring + 1))
        values = self._reader.read_rows(depth, rows).reshape(len(grid.chi), -1)
        if self._zeros_are_rejected:
            return Ring(values, values != 0)
        stored = self._reader.header.masks.kept.get(depth)
        if stored is None:
            return Ring(values, None)
        return Ring(values, stored.read(self.team, rows).reshape(values.shape) != 0)

    def _read_kept(self, depth: int) -> np.ndarray:
        if self._zeros_are_rejected:
            return np.asarray(self._reader.read(depth) != 0)
        return self._reader.read_kept(depth)
