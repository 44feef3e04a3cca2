"""The calls to other libraries that the same wavelet transform needs, with nothing between them.

No filter is applied, no orientations are mixed, and every array and plan is made beforehand. So a
real transform built on these libraries can only be slower. Each depth is on its own Gauss-Legendre
grid, which is their best, and takes one transform each way for each order n >= 0.
"""

import ducc0
import numpy as np


def _signal(size, spin, rows):
    l = np.triu_indices(size)[1]
    alm = np.random.default_rng(0).uniform(-1, 1, (rows, 2 * len(l))).view(complex) * (l >= spin)
    alm[:, :size] = alm[:, :size].real
    return alm


def _longitudes(size):
    return ducc0.fft.good_size(2 * size - 1, True)


class Ducc:
    """`mode` is for the transforms with spin: GRAD_ONLY takes one row of a_lm, STANDARD two."""

    def __init__(self, wavelets, mode):
        self.calls, highest = [], wavelets.azimuthal_band_limit - 1
        for size in wavelets.band_limits:
            for spin in range(highest % 2, min(highest + 1, size), 2):
                own = mode if spin else "STANDARD"
                alm = _signal(size, spin, 2 if spin and own == "STANDARD" else 1)
                samples = np.zeros((1 + (spin > 0), size, _longitudes(size)))
                options = {"spin": spin, "lmax": size - 1, "geometry": "GL", "mode": own}
                weights = ducc0.misc.GL_weights(*samples.shape[1:])
                self.calls.append((alm, samples, alm.copy(), weights, options))

    def run(self):
        for alm, samples, _, _, options in self.calls:
            ducc0.sht.synthesis_2d(alm=alm, map=samples, **options)
        for _, samples, back, weights, options in self.calls:
            ducc0.sht.adjoint_synthesis_2d(map=samples, alm=back, ringfactor=weights, **options)

    def error(self):
        return max(np.abs(back - alm).max() for alm, _, back, _, _ in self.calls)


class Shtns:
    """For N = 1. Its plans are tuned by timing, and it takes no grid of fewer than 32 rings."""

    def __init__(self, wavelets):
        import shtns

        self.calls, plans = [], {}
        for size in (size for size in wavelets.band_limits if size >= 32):
            if size not in plans:
                plans[size] = shtns.sht(size - 1, nthreads=1)
                flags = shtns.sht_gauss | shtns.SHT_PHI_CONTIGUOUS  # its faster order here
                plans[size].set_grid(size, _longitudes(size), flags, 1e-14)
            alm = _signal(size, 0, 1)[0]
            self.calls.append((plans[size], alm, plans[size].spat_array(), alm.copy()))

    def run(self):
        for plan, alm, samples, _ in self.calls:
            plan.SH_to_spat(alm, samples)
        for plan, _, samples, back in self.calls:
            plan.spat_to_SH(samples, back)

    def error(self):
        return max(np.abs(back - alm).max() for _, alm, _, back in self.calls)
