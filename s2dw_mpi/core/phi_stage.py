"""The last stage: from each ring's spectrum to its samples, and from fields to orientations."""

import math
from dataclasses import dataclass

import ducc0
import numpy as np

from s2dw_mpi._kernels import kernels
from s2dw_mpi.parallel.team import Team, share
from s2dw_mpi.parallel.threads import for_each
from s2dw_mpi.parallel.workload import BLOCK
from s2dw_mpi.sphere import Grid

from .scratch import fft_plan, thread_scratch
from .theta_stage import smooth_order

BATCH_BYTES = 2**19  # of rings in one call: enough to hide its cost, and still in cache


def orders_needed(sines: np.ndarray, band_limit: int, order: int) -> np.ndarray:
    """How many m count on a ring: past l sin(theta) and a fringe, d^l_mn is below rounding.

    The low orders stay on every ring, because their quadrature mixes the rings.
    """
    reach = band_limit * sines + 12 * np.cbrt(band_limit * sines) + order + 8
    kept = np.maximum(reach, smooth_order(band_limit, order) + BLOCK)
    return np.minimum(kept, band_limit).astype(np.intp)


def mean_length(band_limit: int, order: int) -> int:
    """Of a ring's spectrum: `orders_needed`, averaged over evenly spaced rings."""
    return 2 * min(band_limit, round(2 / math.pi * band_limit + 9 * band_limit ** (1 / 3) + order))


@dataclass(frozen=True)
class Spectra:
    """Ring t of a field is `values[signal, field, starts[t]:][:lengths[t]]`, as in `RingFFT`."""

    values: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray


class PhiStage:
    """One depth, on this rank's rings. `matrix` mixes its fields into real planes."""

    def __init__(
        self, grid: Grid, band_limit: int, order: int, matrix: np.ndarray, team: Team, threads: int
    ) -> None:
        self.grid, self.threads, self.fields = grid, threads, matrix.shape[1]
        self.matrix, self.transpose = np.ascontiguousarray(matrix), np.ascontiguousarray(matrix.T)
        self.own = share(grid.rings, team.size, team.rank)
        self._healpix = grid._base.sht_info() if grid.is_healpix else None
        self._fft = None if grid.is_healpix else kernels.RingFFT(fft_plan(grid.longitudes))

        count = self.own.stop - self.own.start
        # An FFT takes up to 2 BLOCK rows at once, which a batch of few fields should fill.
        unit = 2 * BLOCK // math.gcd(2 * BLOCK, self.fields) if self.fields < 4 * BLOCK else 1
        step = max(1, BATCH_BYTES // (8 * grid.longitudes * self.fields * unit)) * unit
        self._batches = [range(i, min(i + step, count)) for i in range(0, count, step)]
        self._lengths = np.full(count, 2 * band_limit - 1)
        if len(self._batches) > 1:
            sines = np.sin(grid._ring_theta[self.own].astype(float))
            most = np.maximum.reduceat(sines, np.arange(0, count, step)).repeat(step)[:count]
            self._lengths = 2 * orders_needed(most, band_limit, order) - 1
        self.packed_size = int(self._lengths.sum())

    def packed(self, values: np.ndarray) -> Spectra:
        """In an array [signal, field, `packed_size`] of their own."""
        return Spectra(values, self._lengths.cumsum() - self._lengths, self._lengths)

    def in_place(self, samples: np.ndarray, signals: int) -> Spectra:
        """Each ring's spectrum where its samples are."""
        starts = self.grid.longitudes * np.arange(len(self._lengths))
        values = samples.reshape(signals, self.fields, len(starts) * self.grid.longitudes)
        return Spectra(values, starts, self._lengths)

    def forward(self, spectra: Spectra, signal: int, samples: np.ndarray) -> None:
        """Fills samples[chi, row]."""

        def task(rings: range) -> None:
            part = self._part(spectra, signal, rings)
            if self._fft:
                fields, work = self._scratch(len(rings) * self.grid.longitudes)
                self._fft.run(part, fields.reshape(*part.shape[:2], -1), work, True)
            else:
                leg = np.insert(part, 1, 0, axis=2).view(complex)
                fields = ducc0.sht.leg2map(leg=leg, **self._geometry(rings))
            target = samples[:, self._rows(rings)].reshape(len(samples), -1)
            if np.iscomplexobj(target):
                planes = np.empty((len(self.matrix), fields.shape[1]))
                kernels.mix(self.matrix, fields, planes)
                target.real, target.imag = planes[::2], planes[1::2]
            else:
                kernels.mix(self.matrix, fields, target)

        for_each(task, self._batches, self.threads)

    def backward(self, spectra: Spectra, signal: int, samples: np.ndarray) -> None:
        def task(rings: range) -> None:
            source = samples[:, self._rows(rings)].reshape(len(samples), -1)
            if np.iscomplexobj(source):
                source = np.stack([source.real, source.imag], axis=1).reshape(len(self.matrix), -1)
            fields, work = self._scratch(source.shape[1])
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
        room = thread_scratch(work + self.fields * samples)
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
