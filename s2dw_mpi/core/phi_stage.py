"""The last stage: from each ring's spectrum to its samples, and from fields to orientations.

By now a rank holds every order m of its own rings, so nothing here needs MPI. Equally long rings go
through our own FFT. HEALPix's rings, each of its own length, go through ducc0.

A *plane* is the real or the imaginary part of one orientation. Planes are linear mixes of the
fields (see `channels.py`). A *row* of samples is a ring, or on HEALPix a pixel.
"""

import math
from collections.abc import Iterable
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
from .shared_tables import shared_table

BATCH_BYTES = 2**19  # of the rings in one call: enough to hide its cost, and still in the cache
FFT_ROWS = 2 * BLOCK  # the most that the FFT takes at once: two in each lane of the widest vector


@dataclass(frozen=True)
class Spectra:
    """The spectra in phi of one depth, on this rank's rings.

    Attributes:
        values: For each signal, [field, double]. A ring's spectrum is the real value for m = 0,
            followed by the real and the imaginary part for each m > 0.
        starts: Where each ring begins on the last axis.
        lengths: How many doubles each ring has.
        kept: How many blocks of m matter on each ring. The rest are zero.
        mixing: The transpose multiplies the fields by this square matrix as it writes them here.
    """

    values: list[np.ndarray]
    starts: np.ndarray
    lengths: np.ndarray
    kept: np.ndarray
    mixing: np.ndarray


@dataclass(frozen=True)
class _Batch:
    """Neighbouring rings that are transformed in one call. Their spectra are equally long."""

    rings: range  # counted from this rank's first
    rows: slice  # of this rank's samples: rings, or pixels on HEALPix


class _LocalRings:
    """The part of the stage that depends only on sizes, so that plans can share it.

    Attributes:
        lengths: The doubles in the spectrum of each ring from `first` to `stop`.
        kept_blocks: How many blocks of m matter on each.
        packed_starts: Where each spectrum begins if they lie end to end.
        sample_starts: Where each ring's samples begin.
    """

    def __init__(
        self, grid: Grid, band_limit: int, order: int, fields: int, first: int, stop: int
    ) -> None:
        orders = orders_needed(grid, band_limit, order)[first:stop]
        ring_count = len(orders)
        batch_size = _rings_per_batch(grid.longitudes, fields)
        starts = np.arange(0, ring_count, batch_size)
        origin = grid._first_row(first)
        self.batches = []
        for start in starts.tolist():
            rings = range(start, min(start + batch_size, ring_count))
            start_row = grid._first_row(first + rings.start) - origin
            stop_row = grid._first_row(first + rings.stop) - origin
            self.batches.append(_Batch(rings, slice(start_row, stop_row)))
        # Every ring of a batch gets room for as many orders as any of them needs.
        batch_orders = np.maximum.reduceat(orders, starts)
        self.lengths = 2 * batch_orders.repeat(batch_size)[:ring_count] - 1
        self.kept_blocks = block_count(orders)
        self.packed_size = int(self.lengths.sum())
        self.packed_starts = self.lengths.cumsum() - self.lengths
        self.sample_starts = grid.longitudes * np.arange(ring_count)
        self.fft = None if grid.is_healpix else kernels.RingFFT(fft_plan(grid.longitudes))


class PhiStage:
    """The stage for one depth. `matrix` mixes its fields into planes.

    If there are as many real orientations as fields, the transpose mixes the spectra while it moves
    them into place. That saves this stage a pass over the samples.

    Attributes:
        fields: How many there are, for all the real parts of one signal.
        packed_size: The doubles in the spectra of one field, if they lie end to end.
    """

    def __init__(
        self, grid: Grid, band_limit: int, order: int, matrix: np.ndarray, team: Team, threads: int
    ) -> None:
        self.fields = matrix.shape[1]
        self._grid = grid
        self._threads = threads
        self._to_planes = np.ascontiguousarray(matrix)
        self._to_fields = np.ascontiguousarray(matrix.T)
        self._is_premixed = self.fields == len(grid.chi) == len(matrix)
        self._premixing = self._to_planes if self._is_premixed else np.ones((1, 1))
        self._healpix = grid._base.sht_info() if grid.is_healpix else {}

        rings = share(grid.rings, team.size, team.rank)
        self._first_ring = rings.start
        self._rings = shared_table(
            _LocalRings, grid, band_limit, order, self.fields, rings.start, rings.stop
        )
        self._fft = self._rings.fft
        self.packed_size = self._rings.packed_size

    def packed(self, values: np.ndarray) -> Spectra:
        """Spectra that lie end to end in an array of shape (signals, fields, `packed_size`)."""
        return self._spectra(list(values), self._rings.packed_starts)

    def in_place(self, samples: Iterable[np.ndarray]) -> Spectra:
        """Spectra in the memory of each signal's samples, each ring's where its samples are."""
        shape = (self.fields, len(self._rings.lengths) * self._grid.longitudes)
        return self._spectra([array.reshape(shape) for array in samples], self._rings.sample_starts)

    def forward(self, spectra: Spectra, signal: int, samples: np.ndarray) -> None:
        """Fills samples[chi, row] from the spectra of one signal."""

        def run_batch(batch: _Batch) -> None:
            target = samples[:, batch.rows].reshape(len(samples), -1)
            fields, work = self._scratch(target.shape[1])
            if self._is_premixed:
                fields = target
            batch_spectra = self._spectra_of(batch, spectra, signal)
            if self._fft:
                rings = fields.reshape(*batch_spectra.shape[:2], -1)
                self._fft.run(batch_spectra, rings, work, forward=True)
            else:
                self._healpix_forward(batch, batch_spectra, fields)
            if not self._is_premixed:
                self._mix(fields, target)

        for_each(run_batch, self._rings.batches, self._threads)

    def backward(self, spectra: Spectra, signal: int, samples: np.ndarray) -> None:
        """The adjoint, which fills the spectra of one signal from samples[chi, row]."""

        def run_batch(batch: _Batch) -> None:
            source = samples[:, batch.rows].reshape(len(samples), -1)
            fields, work = self._scratch(source.shape[1])
            if self._is_premixed:
                fields = source
            else:
                self._mix_adjoint(source, fields)
            batch_spectra = self._spectra_of(batch, spectra, signal)
            if self._fft:
                rings = fields.reshape(*batch_spectra.shape[:2], -1)
                self._fft.run(batch_spectra, rings, work, forward=False)
            else:
                self._healpix_backward(batch, batch_spectra, fields)

        for_each(run_batch, self._rings.batches, self._threads)

    def _spectra(self, values: list[np.ndarray], starts: np.ndarray) -> Spectra:
        rings = self._rings
        return Spectra(values, starts, rings.lengths, rings.kept_blocks, self._premixing)

    def _scratch(self, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """Memory for so many samples of each field, and for the FFT to work in."""
        work_size = self._fft.doubles if self._fft else 0
        memory = thread_scratch("work", work_size + self.fields * samples)
        return memory[work_size:].reshape(self.fields, samples), memory[:work_size]

    def _spectra_of(self, batch: _Batch, spectra: Spectra, signal: int) -> np.ndarray:
        """A view of a batch's spectra, as [field, ring, double]."""
        rings = batch.rings
        start = spectra.starts[rings.start]
        stop = spectra.starts[rings.stop] if rings.stop < len(spectra.starts) else None
        values = spectra.values[signal][:, start:stop].reshape(self.fields, len(rings), -1)
        return values[..., : spectra.lengths[rings.start]]

    def _mix(self, fields: np.ndarray, orientations: np.ndarray) -> None:
        if not np.iscomplexobj(orientations):
            kernels.mix(self._to_planes, fields, orientations)
            return
        planes = np.empty((len(self._to_planes), fields.shape[1]))
        kernels.mix(self._to_planes, fields, planes)
        orientations.real = planes[0::2]
        orientations.imag = planes[1::2]

    def _mix_adjoint(self, orientations: np.ndarray, fields: np.ndarray) -> None:
        planes = orientations
        if np.iscomplexobj(orientations):
            parts = np.stack([orientations.real, orientations.imag], axis=1)
            planes = parts.reshape(len(self._to_planes), -1)
        kernels.mix(self._to_fields, planes, fields)

    def _healpix_forward(self, batch: _Batch, spectra: np.ndarray, fields: np.ndarray) -> None:
        # ducc0 takes complex numbers, so m = 0 gets an imaginary part of zero.
        coefficients = np.insert(spectra, 1, 0, axis=2).view(complex)
        ducc0.sht.leg2map(leg=coefficients, map=fields, **self._healpix_geometry(batch))

    def _healpix_backward(self, batch: _Batch, spectra: np.ndarray, fields: np.ndarray) -> None:
        highest_m = spectra.shape[2] // 2
        geometry = self._healpix_geometry(batch)
        coefficients = ducc0.sht.map2leg(map=fields, mmax=highest_m, **geometry)
        spectra[..., 0] = coefficients[..., 0].real
        spectra[..., 1:] = coefficients.view(float)[..., 2:]

    def _healpix_geometry(self, batch: _Batch) -> dict[str, np.ndarray]:
        """ducc0's description of a batch's rings, whose pixels are counted from its first."""
        rings = slice(self._first_ring + batch.rings.start, self._first_ring + batch.rings.stop)
        first_pixels = self._healpix["ringstart"][rings]
        return {
            "nphi": self._healpix["nphi"][rings],
            "phi0": self._healpix["phi0"][rings],
            "ringstart": first_pixels - first_pixels[0],
        }


def _rings_per_batch(longitudes: int, fields: int) -> int:
    # With few fields, the rings come in multiples that leave no lane of the FFT empty.
    has_few_fields = fields < 2 * FFT_ROWS
    multiple = FFT_ROWS // math.gcd(FFT_ROWS, fields) if has_few_fields else 1
    ring_bytes = 8 * longitudes * fields
    return multiple * max(1, BATCH_BYTES // (ring_bytes * multiple))
