"""The stages of a transform in order, for one run of depths.

    a_lm -> Wigner sums -> reduce over l -> FFT in theta -> transpose -> FFT in phi, orientations

Everything up to the transpose is done in rounds, a few blocks of orders m at a time, which keeps
the buffers small (see `exchanges/`). Each round adds its orders to the spectra of the rings, and
the FFTs in phi come after the last. Synthesis runs the adjoint of each stage, in reverse order.
"""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from s2dw_mpi.parallel.layout import Layout
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.parallel.workload import Workload
from s2dw_mpi.sphere.alm_layout import part_factors
from s2dw_mpi.sphere.description import Description

from .channels import DepthChannels
from .exchanges import Round, Rows, plan_rounds
from .phi_stage import PhiStage, Spectra
from .potentials import Potential
from .progress import Progress
from .scratch import Scratch, empty_together
from .shared_tables import shared_table
from .theta_rule import ThetaRule
from .theta_stage import ThetaStage
from .wigner_stage import WignerStage


@dataclass
class Stopwatch:
    """Keeps the time that each stage has taken."""

    seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """A context whose duration is added to `seconds[name]`."""
        start = time.perf_counter()
        yield
        self.seconds[name] += time.perf_counter() - start


class Pipeline:
    """The planned stages for one workload and layout.

    Both directions take this rank's slice of the a_lm, as alm[real signal, index], in which a
    complex signal counts as two. The samples keep each signal whole. There are these options:

    - `weighted` adds the quadrature and the weights of synthesis. So `forward` is analysis and
      weighted `backward` is synthesis. The other two combinations are their adjoints.
    - `keep` holds on to the largest working arrays for the next call.
    """

    def __init__(
        self,
        description: Description,
        channels: dict[int, DepthChannels],
        potentials: dict[int, list[Potential]],
        layout: Layout,
        team: Team,
        stopwatch: Stopwatch,
        scratch: Scratch,
    ) -> None:
        self.layout = layout
        self._stopwatch = stopwatch
        self._scratch = scratch
        # `work.signals` counts each real part of a signal.
        self._whole_signals = layout.work.signals // description.parts

        # A rank sums only the depths of its group, but ends up with some rings of every depth.
        bank = description.wavelets
        group_work = layout.group_of(team.rank).work
        self._wigner = WignerStage(bank, channels, potentials, group_work, layout.threads)
        self._theta = self._plan_theta(description, channels, potentials, group_work)
        self._phi = self._plan_phi(description, channels, team)
        rows_needed = self._wigner.columns.rows_needed
        self._rounds = plan_rounds(team, layout, scratch, bank.band_limit, rows_needed)

    def forward(
        self,
        alm: Rows,
        samples: Mapping[int, Rows],
        progress: Progress,
        *,
        weighted: bool,
        keep: bool,
    ) -> None:
        """Fills samples[depth][signal, chi], which is this rank's rings of one orientation."""
        stage = self._stopwatch.stage
        spectra = self._empty_spectra(samples, keep=keep)
        for round in self._each_round(progress):
            tile = round.alm.empty_tile()
            sums = round.over_l.empty_sums()
            buffer = round.transpose.empty_buffer()
            with stage("a_lm exchange"):
                round.alm.forward(alm, tile)
            with stage("Wigner sums"):
                self._wigner.run(
                    tile, round.blocks, round.degrees, sums, weighted=weighted, forward=True
                )
            with stage("l exchange"):
                round.over_l.forward(sums)
            with stage("theta FFT"):
                self._run_theta(round, sums, buffer, weighted=weighted, forward=True)
            with stage("transpose"):
                round.transpose.forward(buffer, spectra)
        with stage("phi FFT"):
            for depth, phi in self._phi.items():
                for signal, values in enumerate(samples[depth]):
                    phi.forward(spectra[depth], signal, values)

    def backward(
        self,
        alm: Rows,
        samples: dict[int, Rows],
        progress: Progress,
        *,
        weighted: bool,
        overwrite: bool,
        keep: bool,
    ) -> None:
        """Adds to `alm`, and removes each depth from `samples` so that it can be freed.

        With `overwrite`, the samples are used as working memory.
        """
        stage = self._stopwatch.stage
        spectra = self._empty_spectra(samples if overwrite else {}, keep=keep)
        with stage("phi FFT"):
            for depth, phi in self._phi.items():
                for signal, values in enumerate(samples.pop(depth)):
                    phi.backward(spectra[depth], signal, values)
        for round in self._each_round(progress):
            tile = round.alm.empty_tile()
            sums = round.over_l.empty_sums()
            buffer = round.transpose.empty_buffer()
            with stage("transpose"):
                round.transpose.backward(buffer, spectra)
            with stage("theta FFT"):
                self._run_theta(round, sums, buffer, weighted=weighted, forward=False)
            with stage("l exchange"):
                round.over_l.backward(sums)
            with stage("Wigner sums"):
                self._wigner.run(
                    tile, round.blocks, round.degrees, sums, weighted=weighted, forward=False
                )
            with stage("a_lm exchange"):
                round.alm.backward(alm, tile)

    def _plan_theta(
        self,
        description: Description,
        channels: dict[int, DepthChannels],
        potentials: dict[int, list[Potential]],
        work: Workload,
    ) -> dict[int, ThetaStage]:
        shared_rule = cache(shared_table)  # The two finest depths have one rule, at any size.
        stages = {}
        for load in work.depths:
            depth = load.depth
            rule = shared_rule(ThetaRule, description.grid(depth), load.band_limit)
            rows = self._wigner.columns.first_rows[depth]
            stages[depth] = ThetaStage(
                rule, channels[depth], potentials[depth], rows, work, self.layout.threads
            )
        return stages

    def _plan_phi(
        self, description: Description, channels: dict[int, DepthChannels], team: Team
    ) -> dict[int, PhiStage]:
        factors = part_factors(description.parts, description.spin)
        is_real = description.dtype == float
        stages = {}
        for load in self.layout.work.depths:
            depth = load.depth
            grid = description.grid(depth)
            matrix = channels[depth].mixing(factors, real=is_real)
            stages[depth] = PhiStage(
                grid, load.band_limit, channels[depth].order, matrix, team, self.layout.threads
            )
        return stages

    def _empty_spectra(self, reusable: Mapping[int, Rows], *, keep: bool) -> dict[int, Spectra]:
        """Memory for the spectra of each depth: that of its `reusable` samples, where they fit."""
        spectra = {}
        shapes = {}
        for load in self.layout.work.depths:
            phi = self._phi[load.depth]
            if load.in_place and load.depth in reusable:
                spectra[load.depth] = phi.in_place(reusable[load.depth])
            else:
                shapes[load.depth] = (self._whole_signals, phi.fields, phi.packed_size)
        arrays = self._scratch.arrays("spectra", shapes) if keep else empty_together(shapes, float)
        for depth, array in arrays.items():
            spectra[depth] = self._phi[depth].packed(array)
        return spectra

    def _run_theta(
        self, round: Round, sums: np.ndarray, buffer: np.ndarray, *, weighted: bool, forward: bool
    ) -> None:
        """Goes between the sums of the blocks that this rank finishes and the transpose."""
        sums = sums[round.over_l.finished]
        blocks = round.blocks[round.over_l.finished]
        for depth, rings in round.transpose.rings(buffer).items():
            self._theta[depth].run(sums, blocks, rings, weighted=weighted, forward=forward)

    def _each_round(self, progress: Progress) -> Iterator[Round]:
        for done, round in enumerate(self._rounds, 1):
            yield round
            # Low m come first and cost most, so the work left goes roughly as the square.
            share_of_orders_left = 1 - done / len(self._rounds)
            progress(1 - share_of_orders_left**2)
