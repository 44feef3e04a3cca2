"""Between maps and a_lm. A map is a depth with one orientation, whose filter is a spin harmonic."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from s2dw_mpi.parallel.team import Team
from s2dw_mpi.parallel.workload import Workload
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.sphere.alm import require_finite
from s2dw_mpi.sphere.alm_layout import alm_size, order_edges, order_start
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.wavelets import FilterBank

from .engine import Engine
from .exchanges import Rows
from .healpix_error import undo_error
from .healpix_inverse import DirectFit, is_worth_making
from .progress import silent
from .scratch import Scratch
from .signal_batches import fitting_batches, largest_batches
from .signal_errors import for_each_signal
from .solver import MAX_ITERATIONS, NOT_FINITE, TOLERANCE, Solution, conjugate_gradients

# Conjugate gradients fit any map with B up to 2 nside in this many iterations.
ITERATIONS_TO_CONVERGE = 12
# A smaller residual would lose its digits if it were found as a difference of two powers.
LEAST_RESIDUAL = 1e-2
# Rounding in that difference hides a residual below this altogether.
LEAST_VISIBLE_RESIDUAL = 3e-7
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
    The methods that end in `_many` send all their signals through the engine together.
    """

    def __init__(
        self,
        grid: Grid,
        band_limit: int,
        team: Team,
        threads: int = 1,
        parts: int = 1,
        spin: int = 0,
        scratch: Scratch | None = None,
    ) -> None:
        self.grid = grid
        self.band_limit = band_limit
        self.team = team
        bank = _harmonic_bank(band_limit, spin)
        self._engine = Engine(bank, team, threads, scratch=scratch or Scratch())
        grids = {DEPTH: replace(grid, phi0=0.0, chi=bank.chi)}
        self._description = Description(bank, grid.name, parts=parts, spin=spin, grids=grids)
        starts = order_start(band_limit, order_edges(band_limit, team.size))
        self._local_size = int(starts[team.rank + 1] - starts[team.rank])  # of a row of a_lm
        self._maps_fitted = 0
        self._direct_fit: DirectFit | None = None

    @property
    def workload(self) -> Workload:
        return self._engine.workload(self._description, [DEPTH])

    def forget_maps(self) -> None:
        """The next map is fitted as a new plan would fit it, unless the tables are made already."""
        self._maps_fitted = 0

    def memory(self, *, projecting: bool) -> Callable[[int], float]:
        """The bytes on each rank, the map included, as a function of the number of ranks."""
        kind = self._description
        for_transform = self._engine.memory(kind, [DEPTH])
        for_fit = 0
        if projecting:  # A fit holds a second map, and several sets of a_lm.
            alm_bytes = 16 * kind.parts * alm_size(self.band_limit)
            for_fit = kind.depth_bytes(DEPTH) + ALM_HELD_BY_FIT * alm_bytes
        return lambda ranks: for_transform(ranks) + for_fit / ranks

    def batches(self, count: int) -> Iterator[range]:
        """Cuts so many signals into batches that fit in memory, for either direction."""
        if count == 1:
            yield range(1)
            return
        for group in largest_batches(self._engine.wavelets, count):
            members = range(count)[group]
            kinds = [self._description] * len(members)
            for batch in fitting_batches(self._engine, kinds, samples=True, spectra=True):
                yield members[batch]

    def values(self, alm: DistributedAlm) -> np.ndarray:
        """The map of a signal."""
        return self.values_many([alm])[0]

    def values_many(self, alms: Sequence[DistributedAlm], *, weighted: bool = False) -> np.ndarray:
        """The maps of some signals. With `weighted`, they are times the pixels' areas."""
        rows: Rows = [row for alm in alms for row in alm._rows]
        if self.grid.phi0:
            rows = np.array(rows)
            self._turn(rows, self.grid.phi0)
        samples = self._engine.forward(self._description, [DEPTH], rows, weighted=weighted)
        return samples[DEPTH][:, 0]  # There is one orientation.

    def quadrature(
        self, values: np.ndarray, *, overwrite: bool = False, weighted: bool = True
    ) -> DistributedAlm:
        """The a_lm as a sum over the pixels, which is exact except on HEALPix.

        Without `weighted` the pixels' areas are left out, which gives the adjoint of `values`.
        With `overwrite` the values may be used as working memory.
        """
        rows = self._quadrature_rows([values], overwrite=overwrite, weighted=weighted)
        return self._signals(rows)[0]

    def adjoint_many(self, maps: Sequence[np.ndarray]) -> list[DistributedAlm]:
        """The adjoint of `values_many`: sums over the pixels, without their areas."""
        return self._signals(self._quadrature_rows(maps, weighted=False))

    def fit(self, values: np.ndarray, iterations: int = MAX_ITERATIONS) -> Solution:
        """The a_lm of a map: the least-squares fit on HEALPix, and the quadrature elsewhere."""
        return self.fit_many([values], iterations)[0]

    def fit_many(
        self, maps: Sequence[np.ndarray], iterations: int = MAX_ITERATIONS
    ) -> list[Solution]:
        """The `fit` of each map. With no iterations, it is the quadrature."""
        return self._solve(self._quadrature_rows(maps), iterations)

    def fit_adjoint_many(self, alms: Sequence[DistributedAlm]) -> np.ndarray:
        """The fit is a symmetric operator on the quadrature, so this applies the two in reverse."""
        has_harmonics = np.arange(self.band_limit) >= abs(self._description.spin)
        rows = np.concatenate([alm.filtered(has_harmonics)._rows for alm in alms])
        solutions = self._solve(rows, MAX_ITERATIONS)
        return self.values_many([solution.alm for solution in solutions], weighted=True)

    def fit_with_residuals(
        self,
        maps: Sequence[np.ndarray],
        largest_values: Sequence[float],
        iterations: int,
        *,
        exact: bool,
    ) -> list[tuple[Solution, float]]:
        """The fit of each map, and the share of the map's rms that it misses.

        Args:
            maps: The values of each.
            largest_values: The largest magnitude in each.
            iterations: The most that a fit may take.
            exact: Whether a residual is worth another transform, where it needs one. If not, it is
                only as good as `_residual_from_powers` gives it.
        """
        rows = self._quadrature_rows(maps)
        residuals = [math.nan] * len(maps)
        if self.grid.is_healpix and iterations > 0:
            quadratures = self._signals(rows.copy())
            solutions = self._solve(rows, iterations)
            fits = zip(solutions, quadratures, maps, largest_values, strict=True)
            residuals = [self._residual_from_powers(*fit) for fit in fits]
            del quadratures, fits
        else:
            solutions = self._solve(rows, iterations)

        # A residual that is still NaN counts as inexact too.
        inexact = [i for i, residual in enumerate(residuals) if not residual > LEAST_RESIDUAL]
        if exact and inexact:
            fitted_maps = self.values_many([solutions[i].alm for i in inexact])
            for i, fitted in zip(inexact, fitted_maps, strict=True):
                residuals[i] = self._residual_from_pixels(fitted, maps[i], largest_values[i])
        return list(zip(solutions, residuals, strict=True))

    def _residual_from_powers(
        self, solution: Solution, quadrature: DistributedAlm, values: np.ndarray, size: float
    ) -> float:
        """The residual on HEALPix, without a transform. It is NaN where this way fails.

        A least-squares fit is orthogonal to its residual, so their powers add up to the map's. The
        fit's own power is its dot product with the quadrature.
        """
        if not size:
            return 0.0
        low, high = SAFE_TO_SQUARE
        if not (solution.left <= TOLERANCE and low < size < high):
            return math.nan
        flat = values.view(float)
        map_power = float(self.team.sum(flat @ flat)) * self.grid.weights[0]
        missed_share = 1 - solution.alm.dot(quadrature) / map_power
        return math.sqrt(missed_share) if missed_share > LEAST_VISIBLE_RESIDUAL**2 else 0.0

    def _residual_from_pixels(self, fitted: np.ndarray, values: np.ndarray, size: float) -> float:
        """It overwrites the `fitted` map."""
        if not size:
            return 0.0
        fitted -= values
        missed_power = self._power(fitted, size)
        fitted[...] = values
        return math.sqrt(missed_power / self._power(fitted, size))

    def _power(self, values: np.ndarray, size: float) -> float:
        """The integral of |values / size|^2, up to a factor. It overwrites the values."""
        rows = values.view(float)
        rows /= size
        if self.grid.is_healpix:
            return float(self.team.sum(np.einsum("i,i", rows, rows)))
        weights = np.abs(self.grid.weights[self.grid.rows(self.team.rank, self.team.size)])
        return float(self.team.sum(np.einsum("ij,ij,i", rows, rows, weights)))

    def _quadrature_rows(
        self, maps: Sequence[np.ndarray], *, overwrite: bool = False, weighted: bool = True
    ) -> np.ndarray:
        """The `quadrature` of each map, with a row for each of its real parts."""
        kind = self._description
        rows = np.zeros((len(maps) * kind.parts, self._local_size), complex)
        planes = [np.ascontiguousarray(values, kind.dtype)[None] for values in maps]
        self._engine.backward(kind, {DEPTH: planes}, rows, weighted=weighted, overwrite=overwrite)
        self._turn(rows, -self.grid.phi0)
        return rows

    def _signals(self, rows: np.ndarray) -> list[DistributedAlm]:
        """The signals that have these rows as their memory."""
        kind = self._description
        signals = []
        for first in range(0, len(rows), kind.parts):
            parts = rows[first : first + kind.parts]
            alm = DistributedAlm._around(parts, self.band_limit, self.team.comm, kind.spin)
            signals.append(alm)
        return signals

    def _solve(self, quadratures: np.ndarray, iterations: int) -> list[Solution]:
        """Turns the rows of some quadratures, which it may overwrite, into the fits."""
        alms = self._signals(quadratures)  # These are views, so the direct fit changes them too.
        iterate = partial(self._iterate, iterations=iterations)
        # The shortcuts go all the way, so they are not used if the caller wants to stop early.
        if not self.grid.is_healpix or iterations < ITERATIONS_TO_CONVERGE:
            return for_each_signal(iterate, alms)
        self._maps_fitted += len(alms)
        if not self._direct_fit and is_worth_making(self.grid, alms[0], self._maps_fitted):
            self._direct_fit = DirectFit(self.grid, alms[0], self._engine.threads)
        if not self._direct_fit:
            return for_each_signal(lambda alm: self._sum_series(alm) or iterate(alm), alms)

        with np.errstate(over="ignore", invalid="ignore"):
            self._direct_fit.solve(quadratures)
        for_each_signal(partial(require_finite, message=f"the samples {NOT_FINITE}"), alms)
        # Its error is not measured. The tables were made to this tolerance.
        return [Solution(alm, iterations=1, left=TOLERANCE) for alm in alms]

    def _sum_series(self, quadrature: DistributedAlm) -> Solution | None:
        errors = self._engine.healpix_errors(self._description)
        return undo_error(errors, quadrature, silent) if errors else None

    def _iterate(self, quadrature: DistributedAlm, iterations: int) -> Solution:
        def there_and_back(alm: DistributedAlm) -> DistributedAlm:
            return self.quadrature(self.values(alm), overwrite=True)

        if not self.grid.is_healpix:
            iterations = 0
        return conjugate_gradients(there_and_back, quadrature, iterations)

    def _turn(self, rows: np.ndarray, angle: float) -> None:
        """Multiplies each order by e^(im angle), so that longitude `angle` moves to 0."""
        if angle == 0:
            return
        for m, run in self._signals(rows)[0]._runs():
            # A double would lose digits at large m.
            phase = m * np.longdouble(angle) % (2 * np.pi)
            rows[:, run] *= np.exp(1j * phase.astype(float))
