"""Plans and runs pipelines for one filter bank on one team of ranks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from s2dw_mpi.parallel.cost import buffer_bytes, choose_layout
from s2dw_mpi.parallel.layout import Layout
from s2dw_mpi.parallel.resources import SMALL_JOB, memory_per_rank
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.parallel.workload import Workload
from s2dw_mpi.sphere.alm import alm_size
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.wavelets import FilterBank

from .channels import DepthChannels, channels_of
from .healpix_error import DepthError, applies
from .pipeline import Pipeline, Stopwatch, workload
from .potentials import Potential, potentials_of
from .progress import Progress, silent
from .scratch import Scratch, empty_together

Samples = dict[int, np.ndarray]


@lru_cache(maxsize=8)
def _buffers(work: Workload, ranks: int, depth_groups: int, l_ranks: int, threads: int) -> float:
    return buffer_bytes(Layout(work, ranks, depth_groups, l_ranks, threads))


@dataclass
class Engine:
    wavelets: FilterBank
    team: Team
    threads: int = 1
    depth_groups: int | None = None
    l_ranks: int | None = None
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    layouts: list[Layout] = field(default_factory=list)  # those that have been used
    _scratch: Scratch = field(default_factory=Scratch)
    _workloads: dict[object, Workload] = field(default_factory=dict)
    _errors: dict[Workload, list[DepthError]] = field(default_factory=dict)
    _pipelines: dict[Workload, Pipeline] = field(default_factory=dict)

    @cached_property
    def channels(self) -> dict[int, DepthChannels]:
        return channels_of(self.wavelets)

    @cached_property
    def potentials(self) -> dict[int, list[Potential]]:
        bank = self.wavelets
        return {j: potentials_of(self.channels[j], bank.depth_band_limit(j)) for j in bank.depths}

    def forward(
        self,
        description: Description,
        depths: Sequence[int],
        alm: np.ndarray,
        weighted: bool = False,
        progress: Progress = silent,
        out: Samples | None = None,
    ) -> Samples:
        """[signal, chi, row] of each depth, from this rank's a_lm of each real signal."""
        count, team = len(alm) // description.parts, self.team
        with team.agree():
            shapes = {j: description.local_shape(j, team.rank, team.size) for j in depths}
            samples = out or empty_together(
                {j: (count, *s) for j, s in shapes.items()}, description.dtype
            )
        for depth in depths:
            if not self.channels[depth].fields:
                samples[depth].fill(0)
        with team.guard():
            if pipeline := self._pipeline(description, depths, count):
                pipeline.forward(alm, samples, weighted, bool(out), progress)
        progress(1)
        return samples

    def backward(
        self,
        description: Description,
        samples: dict[int, Sequence[np.ndarray]],
        alm: np.ndarray,
        weighted: bool = True,
        overwrite: bool = False,
        progress: Progress = silent,
        keep: bool = False,
    ) -> None:
        """Adds each signal's sum over these depths to `alm`. Empties `samples` as it goes."""
        with self.team.guard():
            if pipeline := self._pipeline(
                description, list(samples), len(alm) // description.parts
            ):
                pipeline.backward(alm, samples, weighted, overwrite, keep, progress)
        progress(1)

    def note_layouts(self) -> None:
        if self.team.size > 1 and self.layouts:
            threads = f" of {self.threads} threads" * (self.threads > 1)
            self.team.note(
                f"layout on {self.team.size} ranks{threads}: " + "; ".join(map(str, self.layouts))
            )

    def healpix_errors(self, kind: Description) -> list[DepthError]:
        """Each depth's part in the error of HEALPix's quadrature. None if that is no shortcut."""
        depths = [j for j in self.wavelets.depths if self.channels[j].fields]
        if (key := self.workload(kind, depths)) not in self._errors:
            self._errors[key] = [
                DepthError(kind, j, self.channels[j], self.team, self.threads)
                for j in (depths if applies(kind, depths) else ())
            ]
        return self._errors[key]

    def workload(self, description: Description, depths: Sequence[int], count: int = 1) -> Workload:
        grids = tuple(map(description.grid, depths))
        key = (tuple(depths), grids, description.parts, bool(description.spin), count)
        if key not in self._workloads:
            self._workloads[key] = workload(
                description, self.channels, self.potentials, depths, count
            )
        return self._workloads[key]

    def memory(
        self,
        description: Description,
        depths: Sequence[int],
        count: int = 1,
        *,
        samples: bool = True,
        spectra: bool = False,
    ) -> Callable[..., float]:
        """The least bytes that a run allocates on each rank, as a function of the rank count.

        `samples` counts the coefficients; `spectra`, a copy that leaves them intact.
        """
        work = self.workload(description, depths, count)
        shared = 16 * work.signals * alm_size(self.wavelets.band_limit)
        shared += 8 * sum(load.spectra for load in work.depths if spectra or not load.in_place)
        shared += samples * count * sum(map(description.depth_bytes, depths))
        scaling = 16 * work.signals * description.scaling_shape[1]

        def need(ranks: int, layout: Layout | None = None) -> float:
            if not work.depths:
                return shared / ranks
            options = (self.depth_groups or 1, self.l_ranks or 1, self.threads)
            rings = work.depths[0].rings
            own = shared * -(-rings // ranks) / rings
            return (
                own
                + scaling
                + (buffer_bytes(layout) if layout else _buffers(work, ranks, *options))
            )

        return need

    def _pipeline(
        self, description: Description, depths: Sequence[int], count: int
    ) -> Pipeline | None:
        work = self.workload(description, depths, count)
        if work.depths and work not in self._pipelines:
            shared = self.team, self.stopwatch, self._scratch
            self._pipelines[work] = Pipeline(
                description, self.channels, self.potentials, self._layout(work), *shared
            )
        return self._pipelines.get(work)

    def _layout(self, work: Workload) -> Layout:
        size = self.team.size
        held = 8 * sum(max(load.samples, load.spectra) for load in work.depths) / size
        layout = choose_layout(
            work,
            size,
            threads=self.threads,
            depth_groups=self.depth_groups,
            l_ranks=self.l_ranks,
            spare_bytes=memory_per_rank(self.team) - held
            if size > 1 and held > SMALL_JOB / 8
            else np.inf,
        )
        self.layouts.append(layout)
        return layout
