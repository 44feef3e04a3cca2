"""Between maps and a_lm. A map is a depth with one orientation, whose filter is a spin harmonic."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from s2dw_mpi.parallel.team import Team
from s2dw_mpi.parallel.workload import Workload
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.sphere.alm_layout import alm_size
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.wavelets import FilterBank

from .engine import Engine
from .healpix_error import undo_error
from .progress import silent
from .solver import MAX_ITERATIONS, TOLERANCE, Solution, conjugate_gradients

# Conjugate gradients fit any map with B up to 2 nside in this many iterations.
ITERATIONS_TO_CONVERGE = 12
# A smaller residual would lose its digits if it were found as a difference of two powers.
LEAST_RESIDUAL = 1e-2
# The squares of a map whose largest value is in this range neither vanish nor overflow.
SAFE_TO_SQUARE = (1e-100, 1e100)
ALM_HELD_BY_FIT = 4
DEPTH = 0  # The label of the one depth that a map is.


def _harmonic_bank(band_limit: int, spin: int) -> FilterBank:
    """The filter whose coefficients are the map itself.

    It has the one order n = -s, since sY_lm = (-1)^s sqrt((2l + 1) / 4 pi) d^l_m,-s e^(im phi).
    """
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
    """A plan for signals of one band limit and kind, on one grid.

    A map's values are always this rank's rings of it, and the methods are collective. The engine
    knows only grids that start at longitude 0, so the a_lm are turned to and from any other start.
    """

    def __init__(
        self,
        grid: Grid,
        band_limit: int,
        team: Team,
        threads: int = 1,
        parts: int = 1,
        spin: int = 0,
    ) -> None:
        self.grid = grid
        self.band_limit = band_limit
        self.team = team
        bank = _harmonic_bank(band_limit, spin)
        self._engine = Engine(bank, team, threads)
        grids = {DEPTH: replace(grid, phi0=0.0, chi=bank.chi)}
        self._description = Description(bank, grid.name, parts=parts, spin=spin, grids=grids)

    @property
    def workload(self) -> Workload:
        return self._engine.workload(self._description, [DEPTH])

    def memory(self, *, projecting: bool) -> Callable[[int], float]:
        """The bytes on each rank, the map included, as a function of the number of ranks."""
        kind = self._description
        for_transform = self._engine.memory(kind, [DEPTH])
        for_fit = 0
        if projecting:  # A fit holds a second map, and several sets of a_lm.
            alm_bytes = 16 * kind.parts * alm_size(self.band_limit)
            for_fit = kind.depth_bytes(DEPTH) + ALM_HELD_BY_FIT * alm_bytes
        return lambda ranks: for_transform(ranks) + for_fit / ranks

    def values(self, alm: DistributedAlm) -> np.ndarray:
        """The map of a signal."""
        if self.grid.phi0:
            alm = alm.copy()
            _turn(alm, self.grid.phi0)
        return self._forward(alm, weighted=False)

    def quadrature(
        self, values: np.ndarray, *, overwrite: bool = False, weighted: bool = True
    ) -> DistributedAlm:
        """The a_lm as a sum over the pixels, which is exact except on HEALPix.

        Without `weighted` the pixels' areas are left out, which gives the adjoint of `values`.
        With `overwrite` the values may be used as working memory.
        """
        kind = self._description
        alm = DistributedAlm(self.band_limit, self.team.comm, parts=kind.parts, spin=kind.spin)
        planes = np.ascontiguousarray(values, kind.dtype)[None]
        self._engine.backward(
            kind, {DEPTH: [planes]}, alm._rows, weighted=weighted, overwrite=overwrite
        )
        _turn(alm, -self.grid.phi0)
        return alm

    def fit(self, values: np.ndarray, iterations: int = MAX_ITERATIONS) -> Solution:
        """The a_lm of a map: the least-squares fit on HEALPix, and the quadrature elsewhere."""
        return self._solve(self.quadrature(values), iterations)

    def fit_adjoint(self, alm: DistributedAlm) -> np.ndarray:
        """The fit is a symmetric operator on the quadrature, so this applies the two in reverse."""
        has_harmonics = np.arange(self.band_limit) >= abs(alm.spin)
        solved = self._solve(alm.filtered(has_harmonics), MAX_ITERATIONS).alm
        _turn(solved, self.grid.phi0)
        return self._forward(solved, weighted=True)

    def fit_with_residual(
        self, values: np.ndarray, size: float, iterations: int
    ) -> tuple[Solution, float]:
        """The fit, and the share of the map's rms that it misses. `size` is the largest value."""
        low, high = SAFE_TO_SQUARE
        if self.grid.is_healpix and iterations > 0 and low < size < high:
            solution, residual = self._fit_with_residual_from_powers(values, iterations)
            if residual is not None:
                return solution, residual
        else:
            solution = self.fit(values, iterations)
        return solution, self._residual_from_pixels(solution.alm, values, size)

    def _fit_with_residual_from_powers(
        self, values: np.ndarray, iterations: int
    ) -> tuple[Solution, float | None]:
        """Saves a transform. The residual is None where this way would not be accurate.

        A least-squares fit is orthogonal to its residual, so their powers add up to the map's. The
        fit's own power is its dot product with the quadrature.
        """
        quadrature = self.quadrature(values)
        solution = self._solve(quadrature.copy(), iterations)
        if not solution.left <= TOLERANCE:
            return solution, None
        flat = values.view(float)
        map_power = float(self.team.sum(flat @ flat)) * self.grid.weights[0]
        missed_share = 1 - solution.alm.dot(quadrature) / map_power
        if missed_share > LEAST_RESIDUAL**2:
            return solution, math.sqrt(missed_share)
        return solution, None

    def _residual_from_pixels(self, alm: DistributedAlm, values: np.ndarray, size: float) -> float:
        if not size:
            return 0.0
        scratch = self.values(alm)
        scratch -= values
        missed_power = self._power(scratch, size)
        scratch[...] = values
        return math.sqrt(missed_power / self._power(scratch, size))

    def _power(self, values: np.ndarray, size: float) -> float:
        """The integral of |values / size|^2, up to a factor. It overwrites the values."""
        rows = values.view(float)
        rows /= size
        if self.grid.is_healpix:
            return float(self.team.sum(np.einsum("i,i", rows, rows)))
        weights = np.abs(self.grid.weights[self.grid.rows(self.team.rank, self.team.size)])
        return float(self.team.sum(np.einsum("ij,ij,i", rows, rows, weights)))

    def _forward(self, alm: DistributedAlm, *, weighted: bool) -> np.ndarray:
        samples = self._engine.forward(self._description, [DEPTH], alm._rows, weighted=weighted)
        return samples[DEPTH][0, 0]  # There is one signal and one orientation.

    def _solve(self, quadrature: DistributedAlm, iterations: int) -> Solution:
        """Turns a quadrature, which it may overwrite, into the fit."""
        # The series always runs to the end, so it is not used if the caller wants to stop early.
        if iterations >= ITERATIONS_TO_CONVERGE:
            errors = self._engine.healpix_errors(self._description)
            solution = undo_error(errors, quadrature, silent) if errors else None
            if solution is not None:
                return solution

        def there_and_back(alm: DistributedAlm) -> DistributedAlm:
            return self.quadrature(self.values(alm), overwrite=True)

        if not self.grid.is_healpix:
            iterations = 0
        return conjugate_gradients(there_and_back, quadrature, iterations)


def _turn(alm: DistributedAlm, angle: float) -> None:
    """Multiplies each order by e^(im angle), in place, so that longitude `angle` moves to 0."""
    if angle == 0:
        return
    for m, run in alm._runs():
        phase = m * np.longdouble(angle) % (2 * np.pi)  # A double would lose digits at large m.
        alm._rows[:, run] *= np.exp(1j * phase.astype(float))
