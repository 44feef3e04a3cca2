"""The calls to other libraries that the same wavelet transform needs, with nothing between them.

No filter is applied, no orientations are mixed, and every array and plan is made beforehand. So a
real transform built on these libraries can only be slower. Each depth is on its own Gauss-Legendre
grid, which is their best, and takes one transform each way for each order n >= 0.
"""

from dataclasses import dataclass

import ducc0
import numpy as np

SHTNS_FEWEST_RINGS = 32  # It takes no smaller grid, so it is spared the coarsest depths.


def _signal(band_limit, spin, rows):
    l = np.triu_indices(band_limit)[1]
    alm = np.random.default_rng(0).uniform(-1, 1, (rows, 2 * len(l))).view(complex)
    alm[:, l < spin] = 0
    alm[:, :band_limit] = alm[:, :band_limit].real  # m = 0
    return alm


def _longitudes(band_limit):
    is_real = True  # ducc0 takes no keyword here.
    return ducc0.fft.good_size(2 * band_limit - 1, is_real)


class DuccOrder:
    """ducc0's transforms for one order n of one depth, which is a map of spin n."""

    def __init__(self, band_limit, spin, mode):
        if spin == 0:
            mode = "STANDARD"
        alm_rows = 2 if spin and mode == "STANDARD" else 1
        components = 2 if spin else 1
        self.alm = _signal(band_limit, spin, alm_rows)
        self.back = self.alm.copy()
        self._samples = np.zeros((components, band_limit, _longitudes(band_limit)))
        self._weights = ducc0.misc.GL_weights(band_limit, _longitudes(band_limit))
        self._options = {"spin": spin, "lmax": band_limit - 1, "geometry": "GL", "mode": mode}

    def to_samples(self):
        ducc0.sht.synthesis_2d(alm=self.alm, map=self._samples, **self._options)

    def to_alm(self):
        ducc0.sht.adjoint_synthesis_2d(
            map=self._samples, alm=self.back, ringfactor=self._weights, **self._options
        )


@dataclass(frozen=True)
class ShtnsDepth:
    """SHTns's transforms for one depth."""

    plan: object
    alm: np.ndarray
    samples: np.ndarray
    back: np.ndarray

    def to_samples(self):
        self.plan.SH_to_spat(self.alm, self.samples)

    def to_alm(self):
        self.plan.spat_to_SH(self.samples, self.back)


class BareCalls:
    """A round trip through some scalar or spin transforms."""

    def __init__(self, transforms):
        self._transforms = transforms

    def analysis(self):
        for transform in self._transforms:
            transform.to_samples()

    def run(self):
        self.analysis()
        for transform in self._transforms:
            transform.to_alm()

    def error(self):
        """Returns the largest error of the last `run`."""
        return max(np.abs(each.back - each.alm).max() for each in self._transforms)


class Ducc(BareCalls):
    """`mode` is for the transforms with spin: GRAD_ONLY takes one row of a_lm, STANDARD two."""

    def __init__(self, wavelets, mode):
        highest_order = wavelets.azimuthal_band_limit - 1
        transforms = []
        for band_limit in wavelets.band_limits:
            # A wavelet holds every other order, up to the highest that its degrees allow.
            orders = range(highest_order % 2, min(highest_order + 1, band_limit), 2)
            transforms += [DuccOrder(band_limit, spin, mode) for spin in orders]
        super().__init__(transforms)


class Shtns(BareCalls):
    """For N = 1. SHTns tunes each of its plans by timing, so depths of one size share a plan."""

    def __init__(self, wavelets):
        plans = {}
        transforms = []
        for band_limit in wavelets.band_limits:
            if band_limit < SHTNS_FEWEST_RINGS:
                continue
            if band_limit not in plans:
                plans[band_limit] = _shtns_plan(band_limit)
            plan = plans[band_limit]
            (alm,) = _signal(band_limit, spin=0, rows=1)
            transforms.append(ShtnsDepth(plan, alm, plan.spat_array(), alm.copy()))
        super().__init__(transforms)


def _shtns_plan(band_limit):
    import shtns

    plan = shtns.sht(band_limit - 1, nthreads=1)
    flags = shtns.sht_gauss | shtns.SHT_PHI_CONTIGUOUS  # its faster order here
    plan.set_grid(band_limit, _longitudes(band_limit), flags, 1e-14)
    return plan
