"""Between maps and a_lm. A map is a depth with one orientation, whose filter is a spin harmonic."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from s2dw_mpi.parallel.team import Team
from s2dw_mpi.parallel.workload import Workload
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.sphere.alm import alm_size
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.wavelets import FilterBank

from .engine import Engine
from .healpix_error import undo_error
from .progress import silent
from .solver import MAX_ITERATIONS, TOLERANCE, Solution, conjugate_gradients

ENOUGH = 12  # iterations, for any map with B up to 2 nside
LEAST_RESIDUAL = 1e-2  # below this, a difference of powers would lose its digits


def _harmonic_bank(band_limit: int, spin: int) -> FilterBank:
    """sY_lm = (-1)^s sqrt((2l + 1) / 4 pi) d^l_m,-s(theta) e^(im phi)."""
    split = np.zeros((1, 1, 2 * abs(spin) + 1), complex)
    split[..., abs(spin) - spin] = (-1) ** spin
    return FilterBank(
        depths=range(1),
        band_limits=(band_limit,),
        kernels=np.sqrt((2 * np.arange(band_limit)[None] + 1) / (4 * np.pi)),
        split=split,
        scaling=np.zeros(1),
        weights=np.full((1, band_limit), 1 / (2 * np.pi)),
        chi=np.zeros(1),
        attributes={},
    )


class MapPlan:
    """A plan for signals of one band limit and kind, on one grid."""

    def __init__(
        self,
        grid: Grid,
        band_limit: int,
        team: Team,
        threads: int = 1,
        parts: int = 1,
        spin: int = 0,
    ) -> None:
        self.grid, self.band_limit, self.team = grid, band_limit, team
        bank = _harmonic_bank(band_limit, spin)
        self._engine = Engine(bank, team, threads)
        grids = {0: replace(grid, phi0=0.0, chi=bank.chi)}
        self._description = Description(bank, grid.name, parts=parts, spin=spin, grids=grids)

    @property
    def workload(self) -> Workload:
        return self._engine.workload(self._description, [0])

    def memory(self, *, projecting: bool) -> Callable[[int], float]:
        """Bytes on each rank, the map included. Projection holds a second map and four a_lm."""
        need, description = self._engine.memory(self._description, [0]), self._description
        extra = description.depth_bytes(0) + 64 * description.parts * alm_size(self.band_limit)
        return lambda ranks: need(ranks) + projecting * extra / ranks

    def values(self, alm: DistributedAlm) -> np.ndarray:
        if self.grid.phi0:
            alm = self._turn(alm.copy(), self.grid.phi0)
        return self._engine.forward(self._description, [0], alm._rows)[0][0, 0]

    def quadrature(
        self, values: np.ndarray, *, overwrite: bool = False, weighted: bool = True
    ) -> DistributedAlm:
        kind = self._description
        alm = DistributedAlm(self.band_limit, self.team.comm, parts=kind.parts, spin=kind.spin)
        planes = np.ascontiguousarray(values, kind.dtype)[None]
        self._engine.backward(kind, {0: [planes]}, alm._rows, weighted, overwrite)
        return self._turn(alm, -self.grid.phi0)

    def fit(self, values: np.ndarray, iterations: int = MAX_ITERATIONS) -> Solution:
        return self._solve(self.quadrature(values), iterations)

    def fit_adjoint(self, alm: DistributedAlm) -> np.ndarray:
        """The fit is a symmetric operator on the quadrature, so this applies the two in reverse."""
        held = np.arange(self.band_limit) >= abs(alm.spin)
        solved = self._turn(self._solve(alm.filtered(held), MAX_ITERATIONS).alm, self.grid.phi0)
        return self._engine.forward(self._description, [0], solved._rows, True)[0][0, 0]

    def fit_with_residual(
        self, values: np.ndarray, size: float, iterations: int
    ) -> tuple[Solution, float]:
        """Also the share of the map's rms that is left. `size` is the map's largest value."""
        sums = self.quadrature(values)
        kept = (
            sums.copy() if self.grid.is_healpix and iterations and 1e-100 < size < 1e100 else None
        )
        solution = self._solve(sums, iterations)
        del sums
        if kept and solution.left <= TOLERANCE:
            # The residual of a least-squares fit is orthogonal to it, so their powers add up.
            flat = values.view(float)
            total = float(self.team.sum(flat @ flat)) * self.grid.weights[0]
            if (share := 1 - solution.alm.dot(kept) / total) > LEAST_RESIDUAL**2:
                return solution, math.sqrt(share)
        del kept
        return solution, self._residual(solution.alm, values, size)

    def _solve(self, sums: DistributedAlm, iterations: int) -> Solution:
        """A cap on the iterations that would bite is met by the plain iteration."""
        errors = self._engine.healpix_errors(self._description) if iterations >= ENOUGH else []
        return (undo_error(errors, sums, silent) if errors else None) or conjugate_gradients(
            lambda alm: self.quadrature(self.values(alm), overwrite=True),
            sums,
            iterations if self.grid.is_healpix else 0,
        )

    def _residual(self, alm: DistributedAlm, values: np.ndarray, size: float) -> float:
        """The share of a map's rms that a_lm leave unexplained. `size` is its largest value."""
        if not size:
            return 0.0
        left = self.values(alm)
        left -= values
        missed = self._power(left, size)
        left[...] = values
        return math.sqrt(missed / self._power(left, size))

    def _power(self, values: np.ndarray, size: float) -> float:
        """The integral of |values / size|^2, up to a factor. It overwrites the values."""
        rows = values.view(float)
        rows /= size
        if self.grid.is_healpix:
            return float(self.team.sum(np.einsum("i,i", rows, rows)))
        weights = np.abs(self.grid.weights[self.grid.rows(self.team.rank, self.team.size)])
        return float(self.team.sum(np.einsum("ij,ij,i", rows, rows, weights)))

    @staticmethod
    def _turn(alm: DistributedAlm, angle: float) -> DistributedAlm:
        for m, run in alm._runs() if angle else ():
            alm._rows[:, run] *= np.exp(1j * (m * np.longdouble(angle) % (2 * np.pi)).astype(float))
        return alm
