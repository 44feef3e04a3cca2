"""The last stage: from each ring's spectrum to its samples, and from fields to orientations."""

import ducc0
import numpy as np

from .._kernels import kernels
from ..parallel.team import Team, share
from ..parallel.threads import for_each
from ..sphere import Grid
from .scratch import thread_scratch

BATCH_BYTES = 2**18


class PhiStage:
    """One depth, on this rank's rings. `matrix` mixes its fields into real planes."""

    def __init__(
        self, grid: Grid, band_limit: int, matrix: np.ndarray, team: Team, threads: int
    ) -> None:
        self.grid, self.band_limit, self.threads = grid, band_limit, threads
        self.matrix, self.transpose = np.ascontiguousarray(matrix), np.ascontiguousarray(matrix.T)
        self.rings = range(grid.rings)[share(grid.rings, team.size, team.rank)]
        self.width = 2 * band_limit - 1 if grid.is_healpix else grid.longitudes
        self.fields = matrix.shape[1]
        self._healpix = grid._base.sht_info() if grid.is_healpix else None

    def forward(self, spectra: np.ndarray, samples: np.ndarray) -> None:
        """Fills samples[chi, row] from spectra[field, ring]. They may be the same memory."""

        def task(rings: range) -> None:
            part = spectra[:, rings.start : rings.stop]
            if self._healpix:
                fields = ducc0.sht.leg2map(leg=_complex(part), **self._geometry(rings))
            else:
                fields = _real_fft(part, thread_scratch(part.shape), forward=False).reshape(
                    len(part), -1
                )
            target = samples[:, self._rows(rings)].reshape(len(samples), -1)
            if np.iscomplexobj(target):
                planes = np.empty((len(self.matrix), fields.shape[1]))
                kernels.mix(self.matrix, fields, planes)
                target.real, target.imag = planes[::2], planes[1::2]
            else:
                kernels.mix(self.matrix, fields, target)

        for_each(task, self._batches(), self.threads)

    def backward(self, spectra: np.ndarray, samples: np.ndarray) -> None:
        def task(rings: range) -> None:
            source = samples[:, self._rows(rings)].reshape(len(samples), -1)
            if np.iscomplexobj(source):
                source = np.stack([source.real, source.imag], axis=1).reshape(len(self.matrix), -1)
            fields = thread_scratch((self.fields, source.shape[1]))
            kernels.mix(self.transpose, source, fields)
            part = spectra[:, rings.start : rings.stop]
            if self._healpix:
                leg = ducc0.sht.map2leg(
                    map=fields, mmax=self.band_limit - 1, **self._geometry(rings)
                )
                part[..., 0], part[..., 1:] = leg[..., 0].real, leg.view(float)[..., 2:]
            else:
                _real_fft(fields.reshape(part.shape), part, forward=True)

        for_each(task, self._batches(), self.threads)

    def _batches(self) -> list[range]:
        step = max(4, BATCH_BYTES * self.threads // (8 * self.width * self.fields) // 4 * 4)
        local = range(len(self.rings))
        return [local[i : i + step] for i in local[::step]]

    def _rows(self, rings: range) -> slice:
        first_row, origin = self.grid._first_row, self.rings.start
        return slice(
            *(first_row(origin + r) - first_row(origin) for r in (rings.start, rings.stop))
        )

    def _geometry(self, rings: range) -> dict[str, np.ndarray]:
        assert self._healpix
        part = slice(self.rings.start + rings.start, self.rings.start + rings.stop)
        geometry = {key: self._healpix[key][part] for key in ("nphi", "phi0", "ringstart")}
        return geometry | {"ringstart": geometry["ringstart"] - geometry["ringstart"][0]}


def _real_fft(source: np.ndarray, target: np.ndarray, *, forward: bool) -> np.ndarray:
    return ducc0.fft.r2r_fftpack(
        source, axes=(2,), real2hermitian=forward, forward=forward, out=target
    )


def _complex(spectra: np.ndarray) -> np.ndarray:
    """From FFTPACK's order to one complex value for each m."""
    return np.insert(spectra, 1, 0, axis=2).view(complex)
