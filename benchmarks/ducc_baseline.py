"""The same wavelet transform assembled from ducc0's spin transforms, as fast as we can make it.

It is multi-resolution, uses the Gauss-Legendre grid (B_j rings and no resampling), does +n and -n
in one GRAD_ONLY transform, and inverts with `adjoint_synthesis_2d` and ring weights. It reads a_lm
in place at every depth, reuses its work arrays, and mixes orientations with BLAS.
"""

import ducc0
import numpy as np


class DuccTransform:
    def __init__(self, wavelets):
        self.wavelets = wavelets
        size = wavelets.band_limit
        self.m, self.l = np.triu_indices(size)
        self.work = np.empty(len(wavelets.chi) * size * ducc0.fft.good_size(2 * size - 1, True))

    def depths(self):
        """For each depth: its a_lm, its fields, their filters, and the mix into orientations."""
        wavelets = self.wavelets
        centre, chi = wavelets.azimuthal_band_limit - 1, wavelets.chi
        phase = 1j if centre % 2 else 1
        chosen, size = slice(None), wavelets.band_limit
        for depth in wavelets.depths:
            if wavelets.depth_band_limit(depth) < size:
                size = wavelets.depth_band_limit(depth)
                m, l = np.triu_indices(size)
                chosen = m * (2 * wavelets.band_limit - 1 - m) // 2 + l
            else:
                l = self.l
            psi = (wavelets.harmonics(depth) / phase).real
            norm = np.sqrt(4 * np.pi / (2 * np.arange(size) + 1))
            spins, columns = [], []
            for n in range(centre % 2, min(centre + 1, size), 2):
                rows = slice(len(columns), len(columns) + 1 + (n > 0))
                spins.append((n, rows, psi[:, centre + n] * norm))
                turn = -2 * np.exp(1j * n * chi) / phase
                columns += [turn.real, turn.imag] if n else [np.ones(len(chi))]
            shape = (len(columns), size, ducc0.fft.good_size(2 * size - 1, True))
            fields = self.work[: np.prod(shape)].reshape(shape)
            yield chosen, l, spins, fields, np.array(columns).T

    def analysis(self, alm):
        result = []
        for chosen, l, spins, fields, mix in self.depths():
            part, axisymmetric = alm[chosen], mix.shape == (1, 1)
            fields = np.empty_like(fields) if axisymmetric else fields
            for n, rows, factors in spins:
                filtered = (part * factors[l])[None]
                ducc0.sht.synthesis_2d(alm=filtered, map=fields[rows], **options(n, fields))
            result.append(fields if axisymmetric else np.tensordot(mix, fields, 1))
        return result, alm[0]

    def synthesis(self, coefficients):
        samples, mean = coefficients
        alm = np.zeros(len(self.l), complex)
        for (chosen, l, spins, fields, mix), depth in zip(self.depths(), samples, strict=True):
            if mix.shape == (1, 1):
                fields = depth
            else:
                np.matmul(mix.T, depth.reshape(len(mix), -1), out=fields.reshape(len(fields), -1))
            weights = ducc0.misc.GL_weights(*fields.shape[1:])
            measure = (2 * np.arange(fields.shape[1]) + 1) / (4 * np.pi * len(mix))
            for n, rows, factors in spins:
                part = ducc0.sht.adjoint_synthesis_2d(
                    map=fields[rows], ringfactor=weights, **options(n, fields)
                )[0]
                part *= (factors * measure)[l]
                alm[chosen] += part
        alm[0] = mean
        return alm


def options(spin, fields):
    mode = "GRAD_ONLY" if spin else "STANDARD"
    return {"spin": spin, "lmax": fields.shape[1] - 1, "geometry": "GL", "mode": mode}
