"""The plan of a wavelet transform, and the ways to run it."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import S2dwError, require_choice, require_integer
from ..io.checksums import alm_checksum
from ..io.coefficients import CoefficientReader, CoefficientWriter, writing
from ..io.description import Description
from ..io.output import PathLike
from ..parallel.resources import require_memory
from ..parallel.team import Comm, Team
from ..sphere import DistributedAlm, Grid, SkyMap
from ..sphere.grids import COEFFICIENT_GRIDS
from ..wavelets import FilterBank
from .coefficients import Coefficients
from .engine import Engine
from .maps import map_of, output_grid
from .passes import plan_passes, with_progress
from .scaling import add_scaling, extract_scaling
from .signals import Signal, deliver, distribute, require_same_ranks
from .solver import MAX_ITERATIONS, conjugate_gradients

Edit: TypeAlias = Callable[[int, np.ndarray], object]
MAX_THREADS = 1024
# Signals times B times orientations. Past this, their sums leave the cache, and sharing loses.
SHARED_SIZE = 1024
T = TypeVar("T")


class Transform:
    """Analysis and synthesis with one family of wavelets. Plan once, and call often.

    With a communicator, every rank makes the same calls in the same order. A plan keeps its working
    memory between calls, so it serves one call at a time.

    Args:
        wavelets: `Wavelets`, or any other `FilterBank`.
        grid: "equiangular", "s2dw", "mw", "gauss-legendre", or the approximate "healpix".
        comm: An mpi4py communicator. None is one process, and does not start MPI.
        threads: On each rank.
        full_resolution: Puts every depth on the grid of the finest.
        depth_groups: How many groups of ranks take separate depths. By default, planned.
        l_ranks: How many ranks split each l-range. By default, planned.
        progress: Called with the fraction of a transform that is done.
    """

    def __init__(
        self,
        wavelets: FilterBank,
        grid: str = "equiangular",
        comm: Comm = None,
        threads: int = 1,
        *,
        full_resolution: bool = False,
        depth_groups: int | None = None,
        l_ranks: int | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        self._team = team = Team(comm)
        with team.agree():
            if not isinstance(wavelets, FilterBank):
                raise S2dwError(f"wavelets must be Wavelets, not {type(wavelets).__name__}")
            require_choice("the grid", grid, COEFFICIENT_GRIDS)
            require_integer("threads", threads, 1, MAX_THREADS)
            require_layout(team.size, len(wavelets.depths), depth_groups, l_ranks)
        plan = (repr(wavelets), grid, threads, full_resolution, depth_groups, l_ranks)
        team.require_same("the arguments of Transform", plan)
        self._base = Description(wavelets, grid, bool(full_resolution))
        self._engine = Engine(wavelets, team, threads, depth_groups, l_ranks)
        if progress:
            self._engine.monitor.report = progress

    @classmethod
    def _for(cls, description: Description, team: Team, threads: int = 1) -> "Transform":
        """The plan that gives coefficients on the very grids of some that exist."""
        transform = cls(description.wavelets, description.grid_name, team.comm, threads)
        transform._base = replace(description, parts=1, spin=0, metadata={})
        return transform

    @property
    def wavelets(self) -> FilterBank:
        return self._base.wavelets

    def grid(self, depth: int) -> Grid:
        return self._base.grid(depth)

    def analysis(self, alm: Signal, *, spin: int = 0) -> Coefficients:
        """The wavelet coefficients of a signal (`sdw13`).

        `alm` is a `DistributedAlm`, a `SkyMap`, or an array on every rank or on the root alone:
        B (B + 1) / 2 values in healpy's order for a real signal; two such rows for a complex one
        (with `spin`, E and B); or B^2 values at index l (l + 1) + m.
        """
        return self.analysis_many([alm], spin=spin)[0]

    def analysis_many(self, signals: Sequence[Signal], *, spin: int = 0) -> list[Coefficients]:
        """Several signals of one kind. Small ones go through the stages together, which pays."""
        return [
            coefficients
            for group in self._groups(signals)
            for coefficients in self._forward(
                [self._distribute(s, spin) for s in group], adjoint=False
            )
        ]

    def analysis_map(
        self,
        values: ArrayLike,
        grid: Grid | str | None = None,
        *,
        spin: int = 0,
        nested: bool = False,
    ) -> Coefficients:
        """From a whole map on every rank; the arguments are those of `SkyMap.from_array`."""
        return self.analysis(
            SkyMap.from_array(values, grid, self._team.comm, spin=spin, nested=nested)
        )

    def analysis_to_file(
        self,
        alm: Signal,
        path: PathLike,
        *,
        spin: int = 0,
        overwrite: bool = False,
        resume: bool = False,
        low_memory: bool = False,
    ) -> None:
        """Analyses and saves a few depths at a time. `resume` continues a run that was killed."""
        signal = self._distribute(alm, spin)
        description, source = self._describe(signal), partial(alm_checksum, signal)
        with writing(
            self._team, path, description, overwrite=overwrite, source=source, resume=resume
        ) as writer:
            self._stream(signal, writer, low_memory)

    def synthesis(
        self, coefficients: Coefficients, *, distributed: bool = False, overwrite: bool = False
    ) -> Any:
        """The a_lm of `ma1`, whole on every rank, or as a `DistributedAlm`.

        `overwrite` uses up the coefficients as working memory, which halves what is needed.
        """
        return self.synthesis_many([coefficients], distributed=distributed, overwrite=overwrite)[0]

    def synthesis_many(
        self, batch: Sequence[Coefficients], *, distributed: bool = False, overwrite: bool = False
    ) -> list[Any]:
        signals = [
            alm
            for group in self._groups(batch)
            for alm in self._backward(group, adjoint=False, overwrite=overwrite)
        ]
        solved = [self._solve(alm, c._description) for alm, c in zip(signals, batch, strict=True)]
        return [deliver(alm, distributed) for alm in solved]

    def synthesis_map(
        self,
        coefficients: Coefficients,
        grid: Grid | str | None = None,
        *,
        nside: int | None = None,
        distributed: bool = False,
    ) -> Any:
        """A map, by default on the grid that the signal came on: an array, or a `SkyMap`."""
        alm = self.synthesis(coefficients, distributed=True)
        target = output_grid(alm.metadata, alm.band_limit, grid, nside)
        sky = map_of(alm, target, threads=self._engine.threads)
        return sky if distributed else sky.gather(everywhere=True)

    def synthesis_from_file(
        self,
        path: PathLike,
        *,
        distributed: bool = False,
        verify: bool = True,
        low_memory: bool = False,
    ) -> Any:
        """Reads and synthesises a few depths at a time."""
        reader = CoefficientReader(self._team, path, verify=verify)
        self._require_match(reader.description)
        return deliver(self._from_reader(reader, low_memory), distributed)

    def filter(self, alm: Signal, edit: Edit, *, spin: int = 0) -> DistributedAlm:
        """Synthesis after `edit(depth, array)` has changed each depth in place, finest first.

        Only a few depths are in memory at a time.
        """
        signal = self._distribute(alm, spin)
        description = self._describe(signal)
        return self._solve(self._through(signal, description, edit), description)

    def analysis_adjoint(self, coefficients: Coefficients, *, distributed: bool = False) -> Any:
        """The adjoint of `analysis`, for the inner products of `s2dw_mpi.transform.dot`."""
        return deliver(self._backward([coefficients], adjoint=True)[0], distributed)

    def synthesis_adjoint(self, alm: Signal, *, spin: int = 0) -> Coefficients:
        """The adjoint of `synthesis`, on an exact grid."""
        if self._base.grid_name == "healpix":
            raise S2dwError("synthesis iterates on the healpix grid, so has no exact adjoint there")
        return self._forward([self._distribute(alm, spin)], adjoint=True)[0]

    def _groups(self, items: Sequence[T]) -> list[Sequence[T]]:
        size = max(1, SHARED_SIZE // (self.wavelets.band_limit * len(self.wavelets.chi)))
        return [items[start : start + size] for start in range(0, len(items), size)]

    def _forward(self, signals: list[DistributedAlm], *, adjoint: bool) -> list[Coefficients]:
        descriptions, depths = [self._describe(alm) for alm in signals], self.wavelets.depths
        kind = _one_kind(descriptions)
        require_memory(self._team, "the analysis", self._engine.memory(kind, depths, len(signals)))
        rows = signals[0]._rows if len(signals) == 1 else np.concatenate([s._rows for s in signals])
        samples = self._engine.forward(kind, depths, rows, weighted=adjoint)
        factors = np.ones_like(self.wavelets.scaling) if adjoint else self.wavelets.scaling
        return [
            Coefficients(
                description,
                self._team,
                {j: samples[j][i] for j in depths},
                extract_scaling(alm, factors),
            )
            for i, (description, alm) in enumerate(zip(descriptions, signals, strict=True))
        ]

    def _backward(
        self, batch: Sequence[Coefficients], *, adjoint: bool, overwrite: bool = False
    ) -> list[DistributedAlm]:
        with self._team.agree():
            for coefficients in batch:
                self._require_own(coefficients)
        kind, depths = _one_kind([c._description for c in batch]), self.wavelets.depths
        copied = not overwrite or len(batch) > 1
        need = self._engine.memory(kind, depths, len(batch), samples=False, spectra=copied)
        require_memory(self._team, "the synthesis", need)

        signals = [self._zeros(c._description) for c in batch]
        rows = signals[0]._rows if len(batch) == 1 else np.concatenate([s._rows for s in signals])
        samples: dict[int, Sequence[np.ndarray]] = {j: [c[j] for c in batch] for j in depths}
        for coefficients in batch if overwrite else ():
            coefficients._arrays = {}
        self._engine.backward(kind, samples, rows, weighted=not adjoint, overwrite=overwrite)
        factors = self.wavelets.scaling if adjoint else np.ones_like(self.wavelets.scaling)
        for alm, own, coefficients in zip(signals, np.split(rows, len(batch)), batch, strict=True):
            alm._rows = own
            add_scaling(alm, coefficients._scaling, factors)
        return signals

    def _each_depth(
        self, alm: DistributedAlm, depths: Sequence[int], low_memory: bool = False
    ) -> Generator[tuple[int, np.ndarray], None, None]:
        """Each depth's rings in turn. The caller must let go of one before it asks for the next."""
        description = self._describe(alm)
        passes = plan_passes(self._engine, description, depths, low_memory)
        for together in with_progress(self._engine, passes):
            samples = self._engine.forward(description, together, alm._rows)
            for depth in together:
                yield depth, samples.pop(depth)[0]

    def _stream(self, alm: DistributedAlm, writer: CoefficientWriter, low_memory: bool) -> None:
        for depth, local in self._each_depth(alm, writer.pending, low_memory):
            writer.write(depth, local)
            del local
        writer.description.metadata.update(alm.metadata)
        writer.finish(extract_scaling(alm, self.wavelets.scaling))

    def _from_reader(self, reader: CoefficientReader, low_memory: bool) -> DistributedAlm:
        description, engine = reader.description, self._engine
        passes = plan_passes(engine, description, self.wavelets.depths, low_memory)
        alm = self._zeros(description)
        for together in with_progress(engine, passes):
            samples: dict[int, Sequence[np.ndarray]] = {j: [reader.read(j)] for j in together}
            engine.backward(description, samples, alm._rows, overwrite=True)
        add_scaling(alm, reader.scaling, np.ones_like(self.wavelets.scaling))
        return self._solve(alm, description, low_memory)

    def _solve(
        self, alm: DistributedAlm, description: Description, low_memory: bool = False
    ) -> DistributedAlm:
        """On HEALPix, the signal whose analysis fits the coefficients best. Else `alm` itself."""
        if description.grid_name != "healpix":
            return alm
        return conjugate_gradients(
            lambda signal: self._through(signal, description, None, low_memory), alm, MAX_ITERATIONS
        )[0]

    def _through(
        self,
        alm: DistributedAlm,
        description: Description,
        edit: Edit | None,
        low_memory: bool = False,
    ) -> DistributedAlm:
        """Analysis, an edit of each depth in place, and `ma1`, a few depths at a time."""
        engine, kept, result = self._engine, self.wavelets.scaling, alm._like()
        for together in plan_passes(engine, description, self.wavelets.depths, low_memory):
            samples: dict[int, Any] = engine.forward(description, together, alm._rows)
            for depth in together if edit else ():
                edit(depth, samples[depth][0])  # type: ignore[misc]
            engine.backward(description, samples, result._rows, overwrite=True)
        add_scaling(result, extract_scaling(alm, kept), np.ones_like(kept))
        return result

    def _distribute(self, signal: Signal, spin: int = 0) -> DistributedAlm:
        return distribute(self._team, signal, self.wavelets.band_limit, spin, self._engine.threads)

    def _describe(self, alm: DistributedAlm) -> Description:
        return replace(self._base, parts=alm.parts, spin=alm.spin, metadata=dict(alm.metadata))

    def _zeros(self, kind: Description) -> DistributedAlm:
        return DistributedAlm(
            self.wavelets.band_limit,
            self._team.comm,
            parts=kind.parts,
            spin=kind.spin,
            metadata=kind.metadata,
        )

    def _require_own(self, coefficients: Coefficients) -> None:
        if not isinstance(coefficients, Coefficients):
            raise S2dwError(f"expected Coefficients, not {type(coefficients).__name__}")
        coefficients._require_intact()
        require_same_ranks(self._team, coefficients._team, "the coefficients are")
        self._require_match(coefficients._description)

    def _require_match(self, description: Description) -> None:
        """The grid need not match: synthesis takes it from the coefficients."""
        if description.wavelets != self.wavelets:
            raise S2dwError(
                f"the coefficients come from {description.wavelets!r}, not {self.wavelets!r}; "
                "use Transform(coefficients.wavelets)"
            )


def require_layout(ranks: int, depths: int, depth_groups: int | None, l_ranks: int | None) -> None:
    if depth_groups is not None:
        name = f"--depth-groups (depth_groups), with {ranks} ranks and {depths} depths,"
        require_integer(name, depth_groups, 1, min(ranks, depths))
    if l_ranks is not None:
        require_integer(f"--l-ranks (l_ranks), with {ranks} ranks,", l_ranks, 1, ranks)


def _one_kind(descriptions: list[Description]) -> Description:
    if any(description != descriptions[0] for description in descriptions):
        raise S2dwError("signals in one call must be all real or all complex, of one spin and grid")
    return descriptions[0]
