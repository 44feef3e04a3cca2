"""The last stage: from each ring's spectrum to its samples, and from fields to orientations."""

import math
from dataclasses import dataclass

import ducc0
import numpy as np

from s2dw_mpi._kernels import kernels
from s2dw_mpi.parallel.team import Team, share
from s2dw_mpi.parallel.threads import for_each
from s2dw_mpi.parallel.workload import BLOCK, block_count
from s2dw_mpi.sphere import Grid

from .live_orders import orders_needed
from .scratch import fft_plan, thread_scratch

BATCH_BYTES = 2**19  # of rings in one call: enough to hide its cost, and still in cache


@dataclass(frozen=True)
class Spectra:
    """Ring t of a field is `values[signal, field, starts[t]:][:lengths[t]]`, as in `RingFFT`.

    Only its first `kept[t]` blocks of m are not zero. Fields are multiplied by `mixing` on their
    way in, and by its transpose on their way out.
    """

    values: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray
    kept: np.ndarray
    mixing: np.ndarray


class PhiStage:
    """One depth, on this rank's rings. `matrix` mixes its fields into real planes.

    If there are as many real orientations as fields, the spectra are mixed while they are moved
    into place. That saves this stage a pass over the samples.
    """

    def __init__(
        self, grid: Grid, band_limit: int, order: int, matrix: np.ndarray, team: Team, threads: int
    ) -> None:
        self.grid, self.threads, self.fields = grid, threads, matrix.shape[1]
        self.matrix, self.transpose = np.ascontiguousarray(matrix), np.ascontiguousarray(matrix.T)
        self._premixed = self.fields == len(grid.chi) == len(matrix)
        self.own = share(grid.rings, team.size, team.rank)
        self._healpix = grid._base.sht_info() if grid.is_healpix else None
        self._fft = None if grid.is_healpix else kernels.RingFFT(fft_plan(grid.longitudes))

        count = self.own.stop - self.own.start
        # An FFT takes up to 2 BLOCK rows at once, which a batch of few fields should fill.
        unit = 2 * BLOCK // math.gcd(2 * BLOCK, self.fields) if self.fields < 4 * BLOCK else 1
        step = max(1, BATCH_BYTES // (8 * grid.longitudes * self.fields * unit)) * unit
        self._batches = [range(i, min(i + step, count)) for i in range(0, count, step)]
        needed = orders_needed(grid, band_limit, order)[self.own]
        most = np.maximum.reduceat(needed, np.arange(0, count, step)).repeat(step)[:count]
        self._lengths, self._kept = 2 * most - 1, block_count(needed)
        self._mixing = self.matrix if self._premixed else np.ones((1, 1))
        self.packed_size = int(self._lengths.sum())

    def packed(self, values: np.ndarray) -> Spectra:
        """In an array [signal, field, `packed_size`] of their own."""
        return Spectra(
            values, self._lengths.cumsum() - self._lengths, self._lengths, self._kept, self._mixing
        )

    def in_place(self, samples: np.ndarray, signals: int) -> Spectra:
        """Each ring's spectrum where its samples are."""
        starts = self.grid.longitudes * np.arange(len(self._lengths))
        values = samples.reshape(signals, self.fields, len(starts) * self.grid.longitudes)
        return Spectra(values, starts, self._lengths, self._kept, self._mixing)

    def forward(self, spectra: Spectra, signal: int, samples: np.ndarray) -> None:
        """Fills samples[chi, row]."""

        def task(rings: range) -> None:
            part = self._part(spectra, signal, rings)
            target = samples[:, self._rows(rings)].reshape(len(samples), -1)
            fields, work = self._scratch(target.shape[1])
            fields = target if self._premixed else fields
            if self._fft:
                self._fft.run(part, fields.reshape(*part.shape[:2], -1), work, True)
            else:
                leg = np.insert(part, 1, 0, axis=2).view(complex)
                ducc0.sht.leg2map(leg=leg, map=fields, **self._geometry(rings))
            if np.iscomplexobj(target):
                planes = np.empty((len(self.matrix), fields.shape[1]))
                kernels.mix(self.matrix, fields, planes)
                target.real, target.imag = planes[::2], planes[1::2]
            elif not self._premixed:
                kernels.mix(self.matrix, fields, target)

        for_each(task, self._batches, self.threads)

    def backward(self, spectra: Spectra, signal: int, samples: np.ndarray) -> None:
        def task(rings: range) -> None:
            source = samples[:, self._rows(rings)].reshape(len(samples), -1)
            if np.iscomplexobj(source):
                source = np.stack([source.real, source.imag], axis=1).reshape(len(self.matrix), -1)
            fields, work = self._scratch(source.shape[1])
            if self._premixed:
                fields = source
            else:
                kernels.mix(self.transpose, source, fields)
            part = self._part(spectra, signal, rings)
            if self._fft:
                self._fft.run(part, fields.reshape(*part.shape[:2], -1), work, False)
            else:
                leg = ducc0.sht.map2leg(
                    map=fields, mmax=part.shape[2] // 2, **self._geometry(rings)
                )
                part[..., 0], part[..., 1:] = leg[..., 0].real, leg.view(float)[..., 2:]

        for_each(task, self._batches, self.threads)

    def _scratch(self, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """Room for so many samples of each field, and for their FFT."""
        work = self._fft.doubles if self._fft else 0
        room = thread_scratch("work", work + self.fields * samples)
        return room[work:].reshape(self.fields, samples), room[:work]

    def _part(self, spectra: Spectra, signal: int, rings: range) -> np.ndarray:
        """[field, ring, m] of a batch, whose rings all have the same length."""
        stop = spectra.starts[rings.stop] if rings.stop < len(spectra.starts) else None
        values = spectra.values[signal, :, spectra.starts[rings.start] : stop]
        return values.reshape(self.fields, len(rings), -1)[..., : spectra.lengths[rings.start]]

    def _rows(self, rings: range) -> slice:
        row, origin = self.grid._first_row, self.own.start
        return slice(
            row(origin + rings.start) - row(origin), row(origin + rings.stop) - row(origin)
        )

    def _geometry(self, rings: range) -> dict[str, np.ndarray]:
        assert self._healpix
        part = slice(self.own.start + rings.start, self.own.start + rings.stop)
        geometry = {key: self._healpix[key][part] for key in ("nphi", "phi0", "ringstart")}
        return geometry | {"ringstart": geometry["ringstart"] - geometry["ringstart"][0]}
