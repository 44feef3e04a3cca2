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
from .healpix_error import undo_error
from .progress import Progress, portion, portions, silent
from .scaling import add_scaling, extract_scaling
from .solver import ACCEPTABLE, MAX_ITERATIONS, NOT_FINITE, conjugate_gradients

Depths: TypeAlias = dict[int, np.ndarray]
# Reads or computes this rank's rings of the depths that it is asked for.
DepthMaker: TypeAlias = Callable[[Sequence[int], Progress], Iterator[tuple[int, np.ndarray]]]
BEFORE_ITERATING = 0.1  # the share of a synthesis on HEALPix that its first quadrature takes


class WaveletPlan:
    """Adds the scaling part, the checks on memory and HEALPix's iteration to an `Engine`.

    Each method's `kind` describes the coefficients. Its `adjoint` swaps the quadrature's weights
    over, so that `forward` is the adjoint of synthesis, and `backward` that of analysis.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine, self.wavelets, self.team = engine, engine.wavelets, engine.team
        self._has_room = False  # whether the last synthesis left its working memory for the next
        self._kept, self._whole = self.wavelets.scaling, np.ones_like(self.wavelets.scaling)

    def forward(
        self, kind: Description, signals: list[DistributedAlm], adjoint: bool, progress: Progress
    ) -> list[tuple[Depths, np.ndarray]]:
        """The depths and the scaling part of each signal."""
        depths = self.wavelets.depths
        require_memory(self.team, "the analysis", self.engine.memory(kind, depths, len(signals)))
        samples = self.engine.forward(kind, depths, _rows(signals), adjoint, progress)
        factors = self._whole if adjoint else self._kept
        return [
            ({j: samples[j][i] for j in depths}, extract_scaling(alm, factors))
            for i, alm in enumerate(signals)
        ]

    def forward_into(
        self, kind: Description, alm: DistributedAlm, depths: Depths, progress: Progress
    ) -> np.ndarray:
        """Fills depths that exist. Returns the scaling part."""
        out = {depth: array[None] for depth, array in depths.items()}
        self.engine.forward(kind, self.wavelets.depths, alm._rows, False, progress, out)
        return self.scaling(alm)

    def backward(
        self,
        kind: Description,
        batch: list[tuple[Depths, np.ndarray]],
        adjoint: bool,
        overwrite: bool,
        progress: Progress,
        out: DistributedAlm | None = None,
    ) -> list[DistributedAlm]:
        """The reverse. With `overwrite` the depths become working memory, and are removed."""
        depths, copied = self.wavelets.depths, not overwrite or len(batch) > 1
        need = self.engine.memory(kind, depths, len(batch), samples=False, spectra=copied)
        if not (out and self._has_room):
            require_memory(self.team, "the synthesis", need)
        self._has_room = bool(out)
        signals = [out] if out else [self._zeros(kind) for _ in batch]
        if out:
            out.values = 0
        samples: dict[int, Sequence[np.ndarray]] = {j: [d[j] for d, _ in batch] for j in depths}
        for arrays, _ in batch if overwrite else ():
            arrays.clear()
        rows, (first, rest) = _rows(signals), self._split(kind, progress, adjoint)
        self.engine.backward(kind, samples, rows, not adjoint, overwrite, first, bool(out))
        for alm, own, (_, scaling) in zip(signals, np.split(rows, len(batch)), batch, strict=True):
            alm._rows = own
            add_scaling(alm, scaling, self._kept if adjoint else self._whole)
            _require_finite(alm)
        if adjoint:
            return signals
        shares = portions(rest, [1] * len(signals))
        return [self._solve(kind, alm, False, next(shares)) for alm in signals]

    def scaling(self, alm: DistributedAlm) -> np.ndarray:
        return extract_scaling(alm, self._kept)

    def each_depth(
        self,
        kind: Description,
        alm: DistributedAlm,
        low_memory: bool,
        depths: Sequence[int],
        progress: Progress,
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Each depth in turn, finest first. A batch is freed once the caller has let it go."""
        batches = plan_batches(self.engine, kind, depths, low_memory)
        for batch, report in with_progress(self.engine, batches, progress):
            samples = self.engine.forward(kind, batch, alm._rows, progress=report)
            for depth in batch:
                yield depth, samples.pop(depth)[0]

    def synthesis_by_depth(
        self,
        kind: Description,
        make: DepthMaker,
        scaling: np.ndarray,
        low_memory: bool,
        progress: Progress,
    ) -> DistributedAlm:
        """Synthesis that asks for the depths a batch at a time, and uses them up."""
        first, rest = self._split(kind, progress)
        alm = self.quadrature(kind, make, scaling, low_memory, first)
        _require_finite(alm)
        return self._solve(kind, alm, low_memory, rest)

    def quadrature(
        self,
        kind: Description,
        make: DepthMaker,
        scaling: np.ndarray,
        low_memory: bool = False,
        progress: Progress = silent,
    ) -> DistributedAlm:
        """The integral of synthesis as a sum over samples, which is exact except on HEALPix."""
        batches = plan_batches(self.engine, kind, self.wavelets.depths, low_memory)
        alm = self._zeros(kind)
        for batch, report in with_progress(self.engine, batches, progress):
            samples: dict[int, Sequence[np.ndarray]] = {
                depth: [array] for depth, array in make(batch, portion(report, 0, 0.5))
            }
            self.engine.backward(kind, samples, alm._rows, True, True, portion(report, 0.5, 1))
        add_scaling(alm, scaling, self._whole)
        return alm

    def _solve(
        self, kind: Description, alm: DistributedAlm, low_memory: bool, progress: Progress
    ) -> DistributedAlm:
        """On HEALPix, the signal whose analysis fits the coefficients best. Else `alm` itself."""
        if kind.grid_name != "healpix":
            return alm

        def there_and_back(signal: DistributedAlm) -> DistributedAlm:
            make = partial(self.each_depth, kind, signal, low_memory)
            return self.quadrature(kind, make, self.scaling(signal), low_memory)

        is_exact = np.allclose(design.response(self.wavelets), 1, rtol=0, atol=1e-14)
        errors = self.engine.healpix_errors(kind) if is_exact else []
        solution = undo_error(errors, alm, progress) if errors else None
        solution = solution or conjugate_gradients(there_and_back, alm, MAX_ITERATIONS, progress)
        if not solution.left <= ACCEPTABLE:
            raise S2dwError(
                f"synthesis from the healpix grid did not converge for these wavelets (it left "
                f"{solution.left:.1g}); use an exact grid, such as equiangular"
            )
        _require_finite(solution.alm)
        progress(1)
        return solution.alm

    @staticmethod
    def _split(
        kind: Description, progress: Progress, adjoint: bool = False
    ) -> tuple[Progress, Progress]:
        """The reports of the quadrature, and of the iteration that may follow it."""
        cut = BEFORE_ITERATING if kind.grid_name == "healpix" and not adjoint else 1
        return portion(progress, 0, cut), portion(progress, cut, 1)

    def _zeros(self, kind: Description) -> DistributedAlm:
        size, comm = self.wavelets.band_limit, self.team.comm
        return DistributedAlm(size, comm, parts=kind.parts, spin=kind.spin, metadata=kind.metadata)


def _rows(signals: list[DistributedAlm]) -> np.ndarray:
    return signals[0]._rows if len(signals) == 1 else np.concatenate([s._rows for s in signals])


def _require_finite(alm: DistributedAlm) -> None:
    require_finite(alm, f"the coefficients {NOT_FINITE}; set masked coefficients to zero")
