"""What `denoise` and `deconvolve` return."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from s2dw_mpi.apps.common.priors import GeneralisedGaussian
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import map_of


@dataclass(frozen=True)
class Denoised:
    """The result of `denoise`.

    Attributes:
        alm: The estimate, below the wavelets' band limit. It continues smoothly across any gaps.
        noise_spectrum: The C_l of the noise, as given or estimated.
        sigmas: The noise's standard deviation at each depth.
        priors: The prior that was fitted to each depth, if the method has one.
        noise_sigma: For white noise in a map, its standard deviation in each pixel.
        kept: If there were gaps, a mask that is 1 where there were data.
        method: The method that was used.
        detail: If the data were a map, the estimate of what it holds above the band limit.
    """

    alm: DistributedAlm
    noise_spectrum: np.ndarray = field(repr=False)
    sigmas: dict[int, float] = field(repr=False)
    priors: dict[int, GeneralisedGaussian] = field(default_factory=dict, repr=False)
    noise_sigma: float | None = None
    kept: SkyMap | None = field(default=None, repr=False)
    method: str = field(default="refined", repr=False)
    detail: SkyMap | None = field(default=None, repr=False)

    @property
    def report(self) -> dict[str, Any]:
        """The method, the noise if it is white, and each depth's noise and prior, for JSON."""
        depths = []
        for depth, sigma in self.sigmas.items():
            row = {"depth": depth, "noise_sigma": sigma}
            if depth in self.priors:
                row["u"] = self.priors[depth].scale
                row["h"] = self.priors[depth].shape
            depths.append(row)
        noise = _noise_report(self.noise_spectrum, self.noise_sigma)
        return {"method": self.method, **noise, "depths": depths}

    def map(self, grid: Grid | str | None = None, *, threads: int = 1) -> SkyMap:
        """Samples the estimate.

        Args:
            grid: The map's grid, or its name. By default, the one that the data came on. Only
                that one has the `detail`.
            threads: Threads on each rank.

        Returns:
            A map that is masked again where there were no data.
        """
        sky = _map(self.alm, self.detail, grid, threads)
        return sky.masked(self.kept) if self.kept else sky


@dataclass(frozen=True)
class Restored:
    """The result of `deconvolve`.

    Attributes:
        alm: The estimate, below the wavelets' band limit. It continues across any gaps.
        converged: Whether the last step was within the tolerance, and any Wiener filter that came
            before the thresholding was within ten times that.
        changes: The size of each step, relative to the estimate.
        misfits: At each step, the rms of the noise that the data show, over that of the stated
            noise. It is near 1 if that is right. Without noise, it is the rms of the residual.
        noise_spectrum: The C_l of the noise, as given or estimated.
        noise_sigma: For white noise in a map, its standard deviation in each pixel.
        detail: If the data were a map, the estimate of what it holds above the band limit.
    """

    alm: DistributedAlm
    converged: bool
    changes: list[float] = field(repr=False)
    misfits: list[float] = field(repr=False)
    noise_spectrum: np.ndarray = field(repr=False)
    noise_sigma: float | None = None
    detail: SkyMap | None = field(default=None, repr=False)

    @property
    def report(self) -> dict[str, Any]:
        """The noise if it is white, and how the iterations went, for JSON."""
        return {
            **_noise_report(self.noise_spectrum, self.noise_sigma),
            "converged": self.converged,
            "iterations": len(self.changes),
            "changes": list(self.changes),
            "misfits": list(self.misfits),
        }

    def map(self, grid: Grid | str | None = None, *, threads: int = 1) -> SkyMap:
        """Samples the estimate.

        Args:
            grid: The map's grid, or its name. By default, the one that the data came on. Only
                that one has the `detail`.
            threads: Threads on each rank.

        Returns:
            A map without gaps, since filling them is part of the job. To have them back, call its
            `masked` with the field's `mask`.
        """
        return _map(self.alm, self.detail, grid, threads)


def _map(
    alm: DistributedAlm, detail: SkyMap | None, grid: Grid | str | None, threads: int
) -> SkyMap:
    sky = map_of(alm, Grid.for_signal(alm.metadata, alm.band_limit, grid), threads=threads)
    if detail and detail.grid == sky.grid:
        sky.values += detail.values
    return sky


def _noise_report(spectrum: np.ndarray, sigma: float | None) -> dict[str, float]:
    # White noise has no power at the degrees that a map's grid cannot hold.
    is_white = len(np.unique(spectrum[spectrum != 0])) <= 1
    if not is_white:
        return {}
    report = {"noise_power": float(spectrum.max())}
    if sigma is not None:
        report["noise_sigma"] = float(sigma)
    return report
