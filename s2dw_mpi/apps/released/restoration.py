"""`denoise` and `deconvolve` with a `Transform` first, and the observation as keywords."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from s2dw_mpi import _defaults
from s2dw_mpi.apps.restoration import deconvolution, denoising
from s2dw_mpi.apps.restoration.results import Denoised, Restored
from s2dw_mpi.observed import Field, Observation
from s2dw_mpi.sphere import Signal, as_signal
from s2dw_mpi.transform import Transform

from .dispatch import in_both_forms


def _denoise(
    transform: Transform,
    signal: Signal,
    *,
    noise_sigma: float | None = None,
    noise_spectrum: ArrayLike | None = None,
    method: str = "refined",
    threshold: float | None = None,
    mask: Signal = None,
    observation: Observation | None = None,
    progress: Callable[[float], None] | None = None,
) -> Denoised:
    keywords = Observation(mask=mask, noise_sigma=noise_sigma, noise_spectrum=noise_spectrum)
    field = _field(transform, signal, observation, keywords)
    return denoising.denoise(
        field, transform, method=method, threshold=threshold, progress=progress
    )


def _deconvolve(
    transform: Transform,
    signal: Signal,
    beam: ArrayLike | None = None,
    *,
    noise_sigma: float | None = None,
    noise_spectrum: ArrayLike | None = None,
    mask: Signal = None,
    observation: Observation | None = None,
    threshold: float = _defaults.DECONVOLVE_THRESHOLD,
    iterations: int = _defaults.DECONVOLVE_ITERATIONS,
    tolerance: float = _defaults.DECONVOLVE_TOLERANCE,
    progress: Callable[[float], None] | None = None,
) -> Restored:
    keywords = Observation(
        beam=beam, mask=mask, noise_sigma=noise_sigma, noise_spectrum=noise_spectrum
    )
    return deconvolution.deconvolve(
        _field(transform, signal, observation, keywords),
        transform,
        threshold=threshold,
        iterations=iterations,
        tolerance=tolerance,
        progress=progress,
    )


def _field(
    transform: Transform, signal: Signal, observation: Observation | None, keywords: Observation
) -> Field:
    """A beam, noise or mask among the `keywords` replaces that of the `observation`."""
    observation = (observation or Observation()).overridden_by(keywords)
    if not isinstance(signal, Field):
        signal = as_signal(signal, transform.comm, band_limit=transform.wavelets.band_limit)
    stated: dict[str, Any] = vars(observation) | {"pixel_window": observation.pixel_window or None}
    return Field(signal, **stated)


def _starts_with_transform(arguments: tuple[Any, ...], keywords: Mapping[str, Any]) -> bool:
    if arguments:
        return isinstance(arguments[0], Transform)
    return "transform" in keywords


denoise = in_both_forms(denoising.denoise, _denoise, _starts_with_transform)
deconvolve = in_both_forms(deconvolution.deconvolve, _deconvolve, _starts_with_transform)
