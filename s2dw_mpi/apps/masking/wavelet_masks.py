"""Carries a sky mask into wavelet space, and applies it."""

from collections.abc import Iterator

import numpy as np

from s2dw_mpi.apps.common.moments import Samples
from s2dw_mpi.errors import S2dwError, require_number
from s2dw_mpi.io import PathLike, holds_coefficients, read_signal
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, Signal, SkyMap, as_signal
from s2dw_mpi.transform import Coefficients, CoefficientStream, MapTransform, Transform

THRESHOLD = 0.1
AnyCoefficients = Coefficients | CoefficientStream


def sky_mask(mask: Signal, comm: Comm) -> SkyMap:
    """A mask in any form of a map, as ones and zeros."""
    sky = as_signal(mask, comm)
    if isinstance(sky, DistributedAlm):
        raise S2dwError(
            f"{sky.metadata.get('source', 'the mask')} holds a_lm; a mask must be a map"
        )
    if sky.parts > 1:
        raise S2dwError("a mask must be a real map: 1 where the sky is kept, and 0 where it is not")
    return sky.with_values(sky.masked().values > 0.5)


def mask_stream(transform: Transform, mask: Signal, threshold: float) -> CoefficientStream:
    ranks, kept = Ranks(transform.comm), sky_mask(mask, transform.comm)
    require_number("the threshold", threshold)
    # Of the hole and not of the sky, so that an empty mask gives zero and not rounding noise.
    plan = MapTransform(kept.grid, transform.wavelets.band_limit, ranks.comm, transform.threads)
    hole = plan.quadrature(kept.with_values(1 - kept.values))

    def clear(depth: int, leak: np.ndarray) -> np.ndarray:
        size = np.abs(leak)
        outside = kept.nearest(transform.grid(depth)).values > 0.5
        return (size <= threshold * ranks.max(size.max(initial=0))) & outside

    stream = transform.stream(hole).edited(clear)
    stream.scaling = 0
    stream.metadata["content"] = "mask"
    return stream


def wavelet_mask(
    transform: Transform, mask: Signal, *, threshold: float = THRESHOLD
) -> Coefficients:
    """Returns coefficients that are 1 where a sample is clear of a sky mask, and 0 elsewhere.

    Args:
        transform: The plan whose coefficients are to be masked.
        mask: A map, or a HEALPix array in RING order, that is above one half on the kept sky.
        threshold: A sample is rejected if it lies in the mask, or if the mask's own coefficient
            there is above this share of the depth's peak.
    """
    return mask_stream(transform, mask, threshold).load()


def write_wavelet_mask(
    transform: Transform,
    mask: Signal,
    path: PathLike,
    *,
    threshold: float = THRESHOLD,
    overwrite: bool = False,
) -> dict[int, float]:
    """Writes a `wavelet_mask` to a file a depth at a time, for one too large to be held whole.

    Args:
        transform: The plan whose coefficients are to be masked.
        mask: The sky mask.
        path: The coefficient file to write.
        threshold: As for `wavelet_mask`.
        overwrite: Whether a file of that name may be replaced.

    Returns:
        The share of the sphere that each depth keeps.
    """
    ranks, shares = Ranks(transform.comm), {}

    def measure(depth: int, kept: np.ndarray) -> None:
        area = Samples(ranks, transform.grid(depth), kept.real).power_sums(1)
        shares[depth] = float(area[1] / area[0])

    mask_stream(transform, mask, threshold).edited(measure).save(path, overwrite=overwrite)
    return dict(sorted(shares.items()))


def open_mask(
    path: PathLike, like: AnyCoefficients, *, threshold: float = THRESHOLD, threads: int = 1
) -> CoefficientStream:
    """Returns the wavelet mask for some coefficients, from a file of either kind of mask.

    Args:
        path: A sky mask, or a wavelet mask that was made from one.
        like: The coefficients that it is for.
        threshold: For a sky mask, as in `wavelet_mask`.
        threads: Threads on each rank.
    """
    if not holds_coefficients(path, like.comm):
        sky = read_signal(path, like.comm)
        return mask_stream(Transform.matching(like, threads), sky, threshold)
    stored = CoefficientStream.open(path, like.comm)
    require_same_samples(like, stored)

    def check(depth: int, values: np.ndarray) -> None:
        if Ranks(like.comm).max(int(((values != 0) & (values != 1)).any())):
            raise S2dwError(f"{path} holds coefficients other than 0 and 1, so is no mask")

    return stored.edited(check)


def require_same_samples(data: AnyCoefficients, mask: AnyCoefficients) -> None:
    if mask.wavelets != data.wavelets or any(mask.grid(j) != data.grid(j) for j in data.depths):
        raise S2dwError(
            f"the mask is for {mask.wavelets!r} on the {mask.grid_name} grid, and the coefficients "
            f"are {data.wavelets!r} on the {data.grid_name} grid; make the mask with "
            "the same options"
        )


def apply_mask(coefficients: AnyCoefficients, mask: AnyCoefficients) -> AnyCoefficients:
    """Multiplies each depth by a wavelet mask. The scaling part is left as it is.

    Args:
        coefficients: `Coefficients`, which are changed in place, or a stream, which is not.
        mask: From `wavelet_mask` or `open_mask`.

    Returns:
        The same `Coefficients`, or a new stream that is masked.
    """
    require_same_samples(coefficients, mask)

    def multiply(values: np.ndarray, factors: np.ndarray) -> None:
        values[factors == 0] = 0  # so that a NaN under the mask goes too
        values *= factors.real

    if isinstance(coefficients, CoefficientStream):
        return coefficients.edited(lambda j, values: multiply(values, next(mask.items([j]))[1]))
    for depth, factors in mask.items():
        multiply(coefficients[depth], factors)
    return coefficients


def each_depth_kept(mask: AnyCoefficients) -> Iterator[tuple[int, np.ndarray]]:
    return ((depth, values.real > 0.5) for depth, values in mask.items())
