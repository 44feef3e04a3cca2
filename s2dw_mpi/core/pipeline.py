"""The stages of a transform in order, for one run of depths. Synthesis runs them backwards.

a_lm -> Wigner sums -> reduce over l -> FFT in theta -> transpose -> FFT in phi, orientations
"""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from s2dw_mpi.parallel.layout import Layout
from s2dw_mpi.parallel.ranks import wait
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.parallel.workload import BLOCK, DepthLoad, Workload
from s2dw_mpi.sphere.alm import part_factors
from s2dw_mpi.sphere.description import Description

from .channels import DepthChannels
from .exchanges import Round, plan_rounds
from .live_orders import mean_length
from .phi_stage import PhiStage, Spectra
from .potentials import LEAST_M_PER_ORDER, Potential
from .progress import Progress
from .scratch import Scratch, empty_together
from .theta_stage import ThetaRule, ThetaStage, circle_size
from .wigner_stage import WignerStage


@dataclass
class Stopwatch:
    """Keeps the time that each stage has taken."""

    seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[name] += time.perf_counter() - start


def workload(
    description: Description,
    channels: dict[int, DepthChannels],
    potentials: dict[int, list[Potential]],
    depths: Sequence[int],
    count: int,
) -> Workload:
    """The work of `count` signals, leaving out depths whose filters hold no degree."""
    loads, signals = [], count * description.parts
    for depth in depths:
        grid, limit = description.grid(depth), description.wavelets.depth_band_limit(depth)
        if fields := len(channels[depth].fields):
            real = description.dtype == float
            load = DepthLoad(
                depth=depth,
                start=channels[depth].start,
                band_limit=limit,
                orders=tuple(channel.order for channel in channels[depth].channels[::-1]),
                fields=fields,
                potentials=tuple((p.order, len(p.profile)) for p in potentials[depth]),
                rings=grid.rings,
                circle=circle_size(grid, limit),
                samples=count * description.depth_bytes(depth) // 8,
                spectra=signals * fields * grid.rings * mean_length(limit, channels[depth].order),
                in_place=real and fields == len(grid.chi) and not grid.is_healpix,
            )
            loads.append(load)
    highest = max((load.orders[0] for load in loads if load.potentials), default=0)
    ordered = tuple(sorted(loads, key=lambda load: -load.band_limit))
    return Workload(ordered, signals, LEAST_M_PER_ORDER * highest // BLOCK)


class Pipeline:
    """`weighted` adds the quadrature and the weights of synthesis.

    So `forward` is analysis and weighted `backward` is synthesis; the other two are their adjoints.
    a_lm are this rank's slices, a row for each real signal. With `keep`, the largest working arrays
    stay for the next call.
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
        self.scratch = scratch
        self.description, self.layout, self.team, self.stopwatch = (
            description,
            layout,
            team,
            stopwatch,
        )
        self.loads, self.signals = layout.work.depths, layout.work.signals
        own = layout.group_of(team.rank).work
        self.wigner = WignerStage(description.wavelets, channels, potentials, own, layout.threads)
        rule = cache(ThetaRule)  # the two finest depths have the same
        self.theta = {
            load.depth: ThetaStage(
                rule(description.grid(load.depth), load.band_limit),
                channels[load.depth],
                potentials[load.depth],
                self.wigner.columns[load.depth],
                own,
                layout.threads,
            )
            for load in own.depths
        }
        factors, real = (
            part_factors(description.parts, description.spin),
            description.dtype == float,
        )
        self.phi = {
            load.depth: PhiStage(
                description.grid(load.depth),
                load.band_limit,
                channels[load.depth].order,
                channels[load.depth].mixing(factors, real),
                team,
                layout.threads,
            )
            for load in self.loads
        }
        self.count = self.signals // description.parts
        self.rounds = plan_rounds(
            team, layout, scratch, description.wavelets.band_limit, self.wigner.rows
        )

    def forward(
        self,
        alm: np.ndarray,
        samples: dict[int, np.ndarray],
        weighted: bool,
        keep: bool,
        progress: Progress,
    ) -> None:
        """Fills samples[depth][signal, chi, row]."""
        stage = self.stopwatch.stage
        spectra = self._spectra(samples, keep)
        for round in self._rounds(progress):
            tile, sums, room = round.alm.tile(), round.over_l.sums(), round.transpose.room()
            with stage("a_lm exchange"):
                round.alm.run(alm, tile, True)
            with stage("Wigner sums"):
                self.wigner.run(tile, round.blocks, round.degrees, sums, weighted, True)
            with stage("l exchange"):
                round.over_l.reduce(sums)
            with stage("theta FFT"):
                self._theta(round, sums, room, weighted, True)
            with stage("transpose"):
                wait(round.transpose.start(room, True))
                round.transpose.place(room, spectra, True)
        with stage("phi FFT"):
            for depth, phi in self.phi.items():
                for signal, values in enumerate(samples[depth]):
                    phi.forward(spectra[depth], signal, values)

    def backward(
        self,
        alm: np.ndarray,
        samples: dict[int, Sequence[np.ndarray]],
        weighted: bool,
        overwrite: bool,
        keep: bool,
        progress: Progress,
    ) -> None:
        """Adds to `alm`. With `overwrite`, the samples are used as working memory."""
        stage = self.stopwatch.stage
        reusable = overwrite and self.count == 1
        spectra = self._spectra({j: signals[0] for j, signals in samples.items() if reusable}, keep)
        with stage("phi FFT"):
            for depth, phi in self.phi.items():
                for signal, values in enumerate(samples.pop(depth)):
                    phi.backward(spectra[depth], signal, values)
        for round in self._rounds(progress):
            tile, sums, room = round.alm.tile(), round.over_l.sums(), round.transpose.room()
            with stage("transpose"):
                round.transpose.place(room, spectra, False)
                wait(round.transpose.start(room, False))
            with stage("theta FFT"):
                self._theta(round, sums, room, weighted, False)
            with stage("l exchange"):
                round.over_l.share(sums)
            with stage("Wigner sums"):
                self.wigner.run(tile, round.blocks, round.degrees, sums, weighted, False)
            with stage("a_lm exchange"):
                round.alm.run(alm, tile, False)

    def _spectra(self, reusable: dict[int, np.ndarray], keep: bool) -> dict[int, Spectra]:
        """Of each depth, in the memory of its samples where that may be used and fits."""
        reused = {
            load.depth: self.phi[load.depth].in_place(reusable[load.depth], self.count)
            for load in self.loads
            if load.in_place and load.depth in reusable
        }
        shapes = {
            j: (self.count, phi.fields, phi.packed_size)
            for j, phi in self.phi.items()
            if j not in reused
        }
        rooms = self.scratch.arrays("spectra", shapes) if keep else empty_together(shapes, float)
        return reused | {j: self.phi[j].packed(room) for j, room in rooms.items()}

    def _theta(
        self, round: Round, sums: np.ndarray, room: np.ndarray, weighted: bool, forward: bool
    ) -> None:
        own = round.over_l.finished
        for depth, rings in round.transpose.rings(room):
            self.theta[depth].run(sums[own], round.blocks[own], rings, weighted, forward)

    def _rounds(self, progress: Progress) -> Iterator[Round]:
        for done, round in enumerate(self.rounds, 1):
            yield round
            progress(1 - (1 - done / len(self.rounds)) ** 2)  # low m come first, and cost most
