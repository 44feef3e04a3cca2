"""Plans and runs pipelines for one filter bank on one communicator.

A pipeline is planned for a particular set of depths, grid, kind of signal and number of signals.
The engine plans each when it is first needed, and keeps it for later calls.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from s2dw_mpi.parallel.cost import buffer_bytes, choose_layout
from s2dw_mpi.parallel.layout import Layout
from s2dw_mpi.parallel.resources import SMALL_JOB, memory_per_rank
from s2dw_mpi.parallel.team import Team, divide_up
from s2dw_mpi.parallel.workload import Workload
from s2dw_mpi.sphere.alm_layout import alm_size
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.wavelets import FilterBank

from .channels import DepthChannels, channels_of
from .exchanges import Rows
from .healpix_error import DepthError, applies
from .pipeline import Pipeline, Stopwatch
from .potentials import Potential, potentials_of
from .progress import Progress, silent
from .scratch import Scratch, empty_together
from .workloads import workload_of

Samples = dict[int, np.ndarray]

DOUBLE_BYTES = 8
COMPLEX_BYTES = 16
# With fewer bytes of coefficients than this on a rank, any layout's buffers are taken to fit.
SMALL_SHARE = SMALL_JOB / 8


@dataclass
class Engine:
    """The plans of one filter bank. Every rank must make the same calls, in the same order.

    Attributes:
        depth_groups: The number of depth groups, or None to leave it to the planner.
        l_ranks: The number of ranks that split a range of l, or None likewise.
        layouts: Those that have been used so far.
        scratch: The working memory, which engines that never run at the same time may share.
    """

    wavelets: FilterBank
    team: Team
    threads: int = 1
    depth_groups: int | None = None
    l_ranks: int | None = None
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    layouts: list[Layout] = field(default_factory=list)
    scratch: Scratch = field(default_factory=Scratch)
    _workloads: dict[object, Workload] = field(default_factory=dict)
    _errors: dict[Workload, list[DepthError]] = field(default_factory=dict)
    _pipelines: dict[Workload, Pipeline] = field(default_factory=dict)

    @cached_property
    def channels(self) -> dict[int, DepthChannels]:
        """The real filters of each depth."""
        return channels_of(self.wavelets)

    @cached_property
    def potentials(self) -> dict[int, list[Potential]]:
        """The potentials of each depth. The list is empty where that shortcut is not taken."""
        bank = self.wavelets
        return {j: potentials_of(self.channels[j], bank.depth_band_limit(j)) for j in bank.depths}

    def forward(
        self,
        description: Description,
        depths: Sequence[int],
        alm: Rows,
        weighted: bool = False,
        progress: Progress = silent,
    ) -> Samples:
        """Analysis, or with `weighted` the adjoint of synthesis.

        Args:
            description: The grids and the kind of signal.
            depths: Those to compute.
            alm: This rank's slice of the a_lm, with a row for each real part of each signal.
            weighted: Whether to apply the quadrature and the weights of synthesis.
            progress: Is called with the fraction that is done.

        Returns:
            This rank's samples of each depth, as [signal, chi, row].
        """
        count = len(alm) // description.parts
        with self.team.agree():
            samples = self.empty_samples(description, depths, count)
        self.fill(description, samples, alm, progress, weighted=weighted, keep=False)
        return samples

    def fill(
        self,
        description: Description,
        samples: Mapping[int, Rows],
        alm: Rows,
        progress: Progress,
        *,
        weighted: bool,
        keep: bool,
    ) -> None:
        """As `forward`, into samples[depth][signal], which may be a separate array for each signal.

        With `keep`, the working memory is kept for the next call.
        """
        for depth, arrays in samples.items():
            if not self.channels[depth].fields:
                for array in arrays:
                    array.fill(0)
        count = len(alm) // description.parts
        with self.scratch.lock, self.team.guard():
            pipeline = self._pipeline(description, list(samples), count)
            if pipeline:
                pipeline.forward(alm, samples, progress, weighted=weighted, keep=keep)
        progress(1)

    def backward(
        self,
        description: Description,
        samples: dict[int, Rows],
        alm: Rows,
        weighted: bool = True,
        overwrite: bool = False,
        progress: Progress = silent,
        keep: bool = False,
    ) -> None:
        """Synthesis from some depths, or without `weighted` the adjoint of analysis.

        Args:
            description: The grids and the kind of signal.
            samples: For each depth, this rank's samples [chi, row] of each signal. Depths are
                removed from it as they are used, so that their memory can be freed.
            alm: The result is added to this. It is laid out as in `forward`.
            weighted: Whether to apply the quadrature and the weights of synthesis.
            overwrite: Whether the samples may be used as working memory.
            progress: Is called with the fraction that is done.
            keep: Whether to keep the working memory for the next call.
        """
        count = len(alm) // description.parts
        with self.scratch.lock, self.team.guard():
            pipeline = self._pipeline(description, list(samples), count)
            if pipeline:
                pipeline.backward(
                    alm, samples, progress, weighted=weighted, overwrite=overwrite, keep=keep
                )
        progress(1)

    def note_layouts(self) -> None:
        """Logs how the work was spread over the ranks, if there are several."""
        if self.team.size > 1 and self.layouts:
            threads = f" of {self.threads} threads" if self.threads > 1 else ""
            layouts = "; ".join(map(str, self.layouts))
            self.team.note(f"layout on {self.team.size} ranks{threads}: {layouts}")

    def healpix_errors(self, kind: Description) -> list[DepthError]:
        """Each depth's part in the error of HEALPix's quadrature, if that shortcut applies."""
        depths = [j for j in self.wavelets.depths if self.channels[j].fields]
        work = self.workload(kind, depths)
        if work not in self._errors:
            if not applies(kind, depths):
                depths = []
            self._errors[work] = [
                DepthError(kind, j, self.channels[j], self.team, self.threads) for j in depths
            ]
        return self._errors[work]

    def workload(self, description: Description, depths: Sequence[int], count: int = 1) -> Workload:
        """The sizes of a run. Runs that can share a plan get the very same object."""
        grids = tuple(map(description.grid, depths))
        key = (tuple(depths), grids, description.parts, bool(description.spin), count)
        if key not in self._workloads:
            self._workloads[key] = workload_of(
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
        """Estimates the least memory that a run allocates.

        Args:
            description: The grids and the kind of signal.
            depths: Those of the run.
            count: The number of signals.
            samples: Whether the run allocates the coefficients.
            spectra: Whether it must leave them intact, and so needs other memory for all spectra.

        Returns:
            A function that gives the bytes on each rank, from a rank count and optionally a layout.
        """
        work = self.workload(description, depths, count)
        spread_bytes = COMPLEX_BYTES * work.signals * alm_size(self.wavelets.band_limit)
        for load in work.depths:
            if spectra or not load.in_place:
                spread_bytes += DOUBLE_BYTES * load.spectra
        if samples:
            spread_bytes += count * sum(map(description.depth_bytes, depths))
        scaling_bytes = COMPLEX_BYTES * work.signals * description.scaling_shape[1]  # on every rank

        def need(ranks: int, layout: Layout | None = None) -> float:
            if not work.depths:
                return spread_bytes / ranks
            rings = work.depths[0].rings
            largest_share = spread_bytes * divide_up(rings, ranks) / rings
            if layout:
                buffers = buffer_bytes(layout)
            else:
                depth_groups = self.depth_groups or 1
                l_ranks = self.l_ranks or 1
                buffers = _buffer_bytes(work, ranks, depth_groups, l_ranks, self.threads)
            return largest_share + scaling_bytes + buffers

        return need

    def empty_samples(self, description: Description, depths: Sequence[int], count: int) -> Samples:
        """Room for this rank's samples of each depth, as [signal, chi, row]."""
        team = self.team
        shapes = {j: (count, *description.local_shape(j, team.rank, team.size)) for j in depths}
        return empty_together(shapes, description.dtype)

    def _pipeline(
        self, description: Description, depths: Sequence[int], count: int
    ) -> Pipeline | None:
        """The plan for a run, or None if all its depths are empty."""
        work = self.workload(description, depths, count)
        if work.depths and work not in self._pipelines:
            self._pipelines[work] = Pipeline(
                description,
                self.channels,
                self.potentials,
                self._layout(work),
                self.team,
                self.stopwatch,
                self.scratch,
            )
        return self._pipelines.get(work)

    def _layout(self, work: Workload) -> Layout:
        layout = choose_layout(
            work,
            self.team.size,
            threads=self.threads,
            depth_groups=self.depth_groups,
            l_ranks=self.l_ranks,
            spare_bytes=self._spare_bytes(work),
        )
        self.layouts.append(layout)
        return layout

    def _spare_bytes(self, work: Workload) -> float:
        """The memory that a rank has left for a layout's buffers, beside its coefficients."""
        doubles = sum(max(load.samples, load.spectra) for load in work.depths)
        held_bytes = DOUBLE_BYTES * doubles / self.team.size
        if self.team.size == 1 or held_bytes <= SMALL_SHARE:
            return np.inf
        return memory_per_rank(self.team) - held_bytes


@lru_cache(maxsize=8)
def _buffer_bytes(
    work: Workload, ranks: int, depth_groups: int, l_ranks: int, threads: int
) -> float:
    return buffer_bytes(Layout(work, ranks, depth_groups, l_ranks, threads))
