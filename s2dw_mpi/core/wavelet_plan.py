"""Analysis and synthesis of distributed a_lm, whole or a few depths at a time."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel.resources import require_memory
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.alm import require_finite
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.wavelets import design

from .depth_batches import plan_batches, with_progress
from .engine import Engine
from .exchanges import Rows
from .healpix_error import undo_error
from .progress import Progress, portion, portions, silent
from .scaling import add_scaling, extract_scaling
from .signal_errors import for_each_signal
from .solver import ACCEPTABLE, MAX_ITERATIONS, NOT_FINITE, Solution, conjugate_gradients

Depths: TypeAlias = dict[int, np.ndarray]  # This rank's rings of each depth of one signal.
# Reads or computes this rank's rings of the depths that it is asked for.
DepthMaker: TypeAlias = Callable[[Sequence[int], Progress], Iterator[tuple[int, np.ndarray]]]
BEFORE_ITERATING = 0.1  # The share of a synthesis on HEALPix that its first quadrature takes.


class WaveletPlan:
    """Adds the scaling part, the checks on memory and HEALPix's iteration to an `Engine`.

    Each method's `kind` describes the coefficients. Its `adjoint` swaps the quadrature's weights
    over, so that `forward` is the adjoint of synthesis, and `backward` that of analysis.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.wavelets = engine.wavelets
        self.team = engine.team
        # A synthesis into `out` keeps its working memory, so the next one needs no check, if it
        # has no more signals than this.
        self._signals_held = 0
        # Analysis multiplies the scaling part by Phi^2, and synthesis adds it back as it is.
        self._analysis_factors = self.wavelets.scaling
        self._synthesis_factors = np.ones_like(self.wavelets.scaling)

    def forward(
        self, kind: Description, signals: list[DistributedAlm], progress: Progress, *, adjoint: bool
    ) -> list[tuple[Depths, np.ndarray]]:
        """The depths and the scaling part of each signal."""
        depths = self.wavelets.depths
        require_memory(self.team, "the analysis", self.engine.memory(kind, depths, len(signals)))
        with self.team.agree():
            # Each signal has its own memory, so that it can be freed without the others.
            stacks = [self.engine.empty_samples(kind, depths, 1) for _ in signals]
        batch = [{depth: stack[depth][0] for depth in depths} for stack in stacks]
        samples = self._samples_by_depth(batch)
        self.engine.fill(kind, samples, _rows(signals), progress, weighted=adjoint, keep=False)
        factors = self._synthesis_factors if adjoint else self._analysis_factors
        scaling_parts = [extract_scaling(alm, factors) for alm in signals]
        return list(zip(batch, scaling_parts, strict=True))

    def forward_into(
        self,
        kind: Description,
        signals: list[DistributedAlm],
        batch: list[Depths],
        progress: Progress,
    ) -> list[np.ndarray]:
        """Analyses some signals into arrays that exist. Returns their scaling parts."""
        samples = self._samples_by_depth(batch)
        self.engine.fill(kind, samples, _rows(signals), progress, weighted=False, keep=True)
        return [self.scaling(alm) for alm in signals]

    def backward(
        self,
        kind: Description,
        batch: list[tuple[Depths, np.ndarray]],
        progress: Progress,
        *,
        adjoint: bool,
        overwrite: bool,
        out: list[DistributedAlm] | None = None,
    ) -> list[DistributedAlm]:
        """The signal of each pair of depths and scaling part in the batch.

        With `overwrite` the depths become working memory, and are removed from their dictionaries.
        The signals are gathered in `out`, if it is given.
        """
        reuses = out is not None
        depths_of_signals = [arrays for arrays, _ in batch]
        # Coefficients that are in the batch twice must last until both have been read.
        in_place = overwrite and len(set(map(id, depths_of_signals))) == len(batch)
        if not (reuses and len(batch) <= self._signals_held):
            depths = self.wavelets.depths
            need = self.engine.memory(kind, depths, len(batch), samples=False, spectra=not in_place)
            require_memory(self.team, "the synthesis", need)
            self._signals_held = len(batch) if reuses else 0
        if out is None:
            signals = [self._zeros(kind) for _ in batch]
        else:
            signals = out
            for alm in signals:
                alm.values = 0

        samples = self._samples_by_depth(depths_of_signals)
        if overwrite:
            # That leaves the only references in `samples`, so that the engine can free each depth.
            for arrays in depths_of_signals:
                arrays.clear()
        summing, solving = _split_progress(kind, progress, adjoint=adjoint)
        self.engine.backward(
            kind,
            samples,
            _rows(signals),
            weighted=not adjoint,
            overwrite=in_place,
            progress=summing,
            keep=reuses,
        )
        factors = self._analysis_factors if adjoint else self._synthesis_factors
        for alm, (_, scaling) in zip(signals, batch, strict=True):
            add_scaling(alm, scaling, factors)
        for_each_signal(_require_finite, signals)
        if adjoint:
            return signals
        reports = portions(solving, [1] * len(signals))
        return [
            self._solve(kind, alm, report, low_memory=False)
            for alm, report in zip(signals, reports, strict=True)
        ]

    def _samples_by_depth(self, batch: list[Depths]) -> dict[int, Rows]:
        return {depth: [arrays[depth] for arrays in batch] for depth in self.wavelets.depths}

    def scaling(self, alm: DistributedAlm) -> np.ndarray:
        """The scaling part of a signal's analysis."""
        return extract_scaling(alm, self._analysis_factors)

    def each_depth(
        self,
        kind: Description,
        alm: DistributedAlm,
        depths: Sequence[int],
        progress: Progress,
        *,
        low_memory: bool,
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Each depth in turn, finest first. A batch is freed once the caller has let it go."""
        batches = plan_batches(self.engine, kind, depths, low_memory=low_memory)
        for batch, report in with_progress(self.engine, batches, progress):
            samples = self.engine.forward(kind, batch, alm._rows, progress=report)
            for depth in batch:
                yield depth, samples.pop(depth)[0]

    def synthesis_by_depth(
        self,
        kind: Description,
        make: DepthMaker,
        scaling: np.ndarray,
        progress: Progress,
        *,
        low_memory: bool,
    ) -> DistributedAlm:
        """Synthesis that asks for the depths a batch at a time, and uses them up."""
        summing, solving = _split_progress(kind, progress, adjoint=False)
        alm = self.quadrature(kind, make, scaling, summing, low_memory=low_memory)
        _require_finite(alm)
        return self._solve(kind, alm, solving, low_memory=low_memory)

    def quadrature(
        self,
        kind: Description,
        make: DepthMaker,
        scaling: np.ndarray,
        progress: Progress = silent,
        *,
        low_memory: bool = False,
    ) -> DistributedAlm:
        """The integral of synthesis as a sum over samples, which is exact except on HEALPix."""
        batches = plan_batches(self.engine, kind, self.wavelets.depths, low_memory=low_memory)
        alm = self._zeros(kind)
        for batch, report in with_progress(self.engine, batches, progress):
            making = portion(report, 0, 0.5)
            summing = portion(report, 0.5, 1)
            samples: dict[int, Rows] = {depth: [array] for depth, array in make(batch, making)}
            self.engine.backward(kind, samples, alm._rows, overwrite=True, progress=summing)
        add_scaling(alm, scaling, self._synthesis_factors)
        return alm

    def _solve(
        self, kind: Description, quadrature: DistributedAlm, progress: Progress, *, low_memory: bool
    ) -> DistributedAlm:
        """On HEALPix, the signal whose analysis fits the coefficients best. Else the quadrature."""
        if kind.grid_name != "healpix":
            return quadrature

        def there_and_back(signal: DistributedAlm) -> DistributedAlm:
            make = partial(self.each_depth, kind, signal, low_memory=low_memory)
            return self.quadrature(kind, make, self.scaling(signal), low_memory=low_memory)

        solution = self._solve_by_series(kind, quadrature, progress)
        if solution is None:
            solution = conjugate_gradients(there_and_back, quadrature, MAX_ITERATIONS, progress)
        if not solution.left <= ACCEPTABLE:
            raise S2dwError(
                f"synthesis from the healpix grid did not converge for these wavelets (it left "
                f"{solution.left:.1g}); use an exact grid, such as equiangular"
            )
        _require_finite(solution.alm)
        progress(1)
        return solution.alm

    def _solve_by_series(
        self, kind: Description, quadrature: DistributedAlm, progress: Progress
    ) -> Solution | None:
        """The shortcut of `healpix_error.py`, if it applies. It needs a family that is exact."""
        if not np.allclose(design.response(self.wavelets), 1, rtol=0, atol=1e-14):
            return None
        errors = self.engine.healpix_errors(kind)
        return undo_error(errors, quadrature, progress) if errors else None

    def _zeros(self, kind: Description) -> DistributedAlm:
        return DistributedAlm(
            self.wavelets.band_limit,
            self.team.comm,
            parts=kind.parts,
            spin=kind.spin,
            metadata=kind.metadata,
        )


def _split_progress(
    kind: Description, progress: Progress, *, adjoint: bool
) -> tuple[Progress, Progress]:
    """The reports of the quadrature, and of the iteration that may follow it."""
    iterates = kind.grid_name == "healpix" and not adjoint
    cut = BEFORE_ITERATING if iterates else 1
    return portion(progress, 0, cut), portion(progress, cut, 1)


def _rows(signals: list[DistributedAlm]) -> list[np.ndarray]:
    """The a_lm of each real part of each signal, which are not copied."""
    return [row for signal in signals for row in signal._rows]


def _require_finite(alm: DistributedAlm) -> None:
    require_finite(alm, f"the coefficients {NOT_FINITE}; set masked coefficients to zero")
