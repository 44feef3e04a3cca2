"""The last stage: from each ring's spectrum to its samples, and from fields to orientations."""

import math
from dataclasses import dataclass

import ducc0
import numpy as np

from .._kernels import kernels
from ..parallel.team import Team, share
from ..parallel.threads import for_each
from ..parallel.workload import BLOCK
from ..sphere import Grid
from .scratch import BATCH_BYTES, thread_scratch
from .theta_stage import smooth_order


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
    """Ring t of a field is `values[signal, field, starts[t]:][:lengths[t]]`, in FFTPACK's order."""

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

        count = self.own.stop - self.own.start
        step = max(4, BATCH_BYTES // (8 * grid.longitudes * self.fields) // 4 * 4)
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
        """Fills samples[chi, row]. Spectra that are in place must be zero past their lengths."""

        def task(rings: range) -> None:
            part = self._part(spectra, signal, rings)
            if self._healpix:
                leg = np.insert(part, 1, 0, axis=2).view(complex)
                fields = ducc0.sht.leg2map(leg=leg, **self._geometry(rings))
            else:
                fields = thread_scratch((self.fields, len(rings), self.grid.longitudes))
                if part.shape != fields.shape:
                    fields[..., : part.shape[2]], fields[..., part.shape[2] :] = part, 0
                    part = fields
                fields = _real_fft(part, fields, forward=False).reshape(self.fields, -1)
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
            fields = thread_scratch((self.fields, source.shape[1]))
            kernels.mix(self.transpose, source, fields)
            part = self._part(spectra, signal, rings)
            if self._healpix:
                leg = ducc0.sht.map2leg(
                    map=fields, mmax=part.shape[2] // 2, **self._geometry(rings)
                )
                part[..., 0], part[..., 1:] = leg[..., 0].real, leg.view(float)[..., 2:]
                return
            fields = fields.reshape(self.fields, len(rings), -1)
            if part.shape == fields.shape:
                _real_fft(fields, part, forward=True)
            else:
                part[...] = _real_fft(fields, fields, forward=True)[..., : part.shape[2]]

        for_each(task, self._batches, self.threads)

    def _part(self, spectra: Spectra, signal: int, rings: range) -> np.ndarray:
        """[field, ring, m] of a batch, whose rings all have the same room."""
        stop = spectra.starts[rings.stop] if rings.stop < len(spectra.starts) else None
        values = spectra.values[signal, :, spectra.starts[rings.start] : stop]
        return values.reshape(self.fields, len(rings), -1)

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


def _real_fft(source: np.ndarray, target: np.ndarray, *, forward: bool) -> np.ndarray:
    return ducc0.fft.r2r_fftpack(
        source, axes=(2,), real2hermitian=forward, forward=forward, out=target
    )
