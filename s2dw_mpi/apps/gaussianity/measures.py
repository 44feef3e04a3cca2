"""What is measured on the coefficients of one sky, whether real or simulated."""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from s2dw_mpi.apps.common.moments import real_planes
from s2dw_mpi.apps.common.peaks import local_maxima, tangents
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed.sky_masks import kept_share
from s2dw_mpi.observed.wavelet_masks import mask_stream
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import Transform
from s2dw_mpi.wavelets import FilterBank, design

NAMES = ("skewness", "kurtosis", "maximum", "minimum", "hot_peaks", "cold_peaks")
PEAK_HEIGHT = 2.0  # in standard deviations
LEAST_SKY = 0.02  # a depth that keeps less of the sphere is left out
Label = dict[str, Any]


def _oversampled(wavelets: FilterBank) -> FilterBank:
    """The same family on finer grids, so that peaks do not fall between the samples."""
    tables = {field.name: getattr(wavelets, field.name) for field in fields(FilterBank)}
    limits = (min(wavelets.band_limit, max(3 * size, 48)) for size in wavelets.band_limits)
    return replace(FilterBank(**tables), band_limits=tuple(limits))


class Measures:
    """Each depth is divided by its own rms, so no statistic depends on the sky's amplitude."""

    def __init__(self, wavelets: FilterBank, sky: SkyMap, leakage: float, threads: int) -> None:
        self.wavelets = wavelets
        self.transform = transform = Transform(_oversampled(wavelets), threads=threads)
        kept: dict[int, Any] = dict.fromkeys(wavelets.depths, True)
        if sky.observed is not None:
            mask = mask_stream(transform, sky.with_values(kept_share(sky)), None, leakage)
            kept = {j: (clear.real > 0.5).all(axis=0) for j, clear in mask.items()}
        self.areas: dict[int, np.ndarray] = {}
        for j in wavelets.depths:
            grid = transform.grid(j)
            areas = np.broadcast_to(grid.weights[:, None] * kept[j], grid.shape) / (4 * np.pi)
            if design.support(wavelets, j).stop > 2 and areas.sum() >= LEAST_SKY:
                self.areas[j] = areas
        if not self.areas:
            raise S2dwError(
                "no depth keeps enough sky clear of the mask; raise --leakage, or take finer "
                "wavelets"
            )

    def labels(self) -> list[Label]:
        """What each value of `of` is."""
        parts, found = ("real",) if self.wavelets.is_real else ("real", "imaginary"), list[Label]()
        for j in self.areas:
            found += [
                {"statistic": name, "depth": j, "orientation": p, "chi": chi, "part": part}
                for part in parts
                for p, chi in enumerate(self.wavelets.chi.tolist())
                for name in NAMES
            ]
            if len(self.wavelets.chi) > 1:
                found.append(
                    {
                        "statistic": "alignment",
                        "depth": j,
                        **dict.fromkeys(("orientation", "chi", "part")),
                    }
                )
        return found

    def of(self, alm: DistributedAlm) -> list[float]:
        found = {}
        for j, array in self._standardised(alm):
            areas = self.areas[j]
            found[j] = [value for plane in real_planes(array) for value in _of_plane(plane, areas)]
            if len(array) > 1:
                found[j].append(_alignment(self.wavelets, self.transform.grid(j), array, areas))
        return [float(value) for j in self.areas for value in found[j]]

    def spots(self, alm: DistributedAlm, count: int) -> Iterator[Label]:
        """The highest peaks of |W| at each depth. Those near a higher one are left out."""
        for j, array in self._standardised(alm):
            planes, grid = real_planes(array), self.transform.grid(j)
            size = np.abs(planes).max(axis=0) * (self.areas[j] > 0)
            tops = local_maxima(size)
            tops[[0, -1], size[[0, -1]].argmax(axis=1)] = size[[0, -1]].max(axis=1) > size[
                [1, -2]
            ].max(axis=1)
            rings, columns = np.nonzero(tops)
            order = np.argsort(-size[rings, columns])
            places = tangents(grid.theta[rings], grid.phi[columns])[0]
            near = np.cos(design.angular_size(self.wavelets, j))
            for _ in range(count):
                if not len(order):
                    break
                t, p = rings[order[0]], columns[order[0]]
                plane = np.abs(planes[:, t, p]).argmax()
                yield {
                    "longitude": float(np.degrees(grid.phi[p])),
                    "latitude": float(90 - np.degrees(grid.theta[t])),
                    "depth": j,
                    "chi": float(grid.chi[plane % len(grid.chi)]),
                    "sigmas": float(planes[plane, t, p]),
                }
                order = order[1:][places[order[1:]] @ places[order[0]] < near]

    def _standardised(self, alm: DistributedAlm) -> Iterator[tuple[int, np.ndarray]]:
        for j, array in self.transform.stream(alm).items(self.areas):
            areas = self.areas[j]
            variance = (real_planes(array) ** 2 * areas).sum(axis=(1, 2)).mean() / areas.sum()
            yield j, array / (np.sqrt(variance) or 1)


def _of_plane(plane: np.ndarray, areas: np.ndarray) -> list[float]:
    kept = areas > 0
    values, weights = plane[kept], areas[kept] / areas.sum()
    centred = values - (weights * values).sum()
    squares = weights * centred * centred
    variance = squares.sum() or 1.0
    peaks = [float((local_maxima(sign * plane, PEAK_HEIGHT) & kept).sum()) for sign in (1, -1)]
    skewness, kurtosis = (
        (squares * centred).sum() / variance**1.5,
        (squares * centred * centred).sum() / variance**2,
    )
    return [skewness, kurtosis, values.max(), values.min(), *peaks]


def _alignment(wavelets: FilterBank, grid: Grid, array: np.ndarray, areas: np.ndarray) -> float:
    """The size of the mean, in three dimensions, of the orientation tensor of |W|^2.

    It is zero if features point every way alike, and does not depend on the frame.
    """
    highest = wavelets.azimuthal_band_limit - 1
    step = 1 if len(array) == 2 * highest + 1 else 2
    n = np.arange(-highest, highest + 1, step)
    series = np.tensordot(np.exp(-1j * np.outer(n, grid.chi)), array, 1) / len(n)
    second = (series[2 // step :] * series[: -2 // step].conj()).sum(axis=0) * areas / areas.sum()
    # The vector south + i east is a sum of three products of a factor in theta and one in phi.
    ones, cosine, sine = np.ones(grid.rings), np.cos(grid.phi), np.sin(grid.phi)
    in_theta = np.array([np.cos(grid.theta), 1j * ones, -np.sin(grid.theta)])
    in_phi = np.array(
        [[cosine, sine, 0 * sine], [-sine, cosine, 0 * sine], [0 * sine, 0 * sine, 1 + 0 * sine]]
    )
    rings = (in_theta[:, None] * in_theta) @ second
    return float(np.linalg.norm(np.einsum("abp,aip,bjp->ij", rings, in_phi, in_phi).real))
