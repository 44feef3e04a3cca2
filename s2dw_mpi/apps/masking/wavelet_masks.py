"""Carries a sky mask into wavelet space, and applies it."""

from collections.abc import Iterator

import numpy as np

from s2dw_mpi.apps.common.moments import Samples
from s2dw_mpi.errors import S2dwError, require_number
from s2dw_mpi.io import PathLike, holds_coefficients, read_signal
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import Grid, Signal, SkyMap
from s2dw_mpi.transform import Coefficients, CoefficientStream, DepthMaps, MapTransform, Transform
from s2dw_mpi.wavelets import design, steerable_filter

from .sky_masks import require_one_frame, sky_mask

LEAKAGE = 0.1
AnyCoefficients = Coefficients | CoefficientStream


def _clear_by_threshold(transform: Transform, kept: SkyMap, threshold: float) -> CoefficientStream:
    """S2DW's rule."""
    ranks = Ranks(transform.comm)
    # Of the hole and not of the sky, so that an empty mask gives zero and not rounding noise.
    plan = MapTransform(kept.grid, transform.wavelets.band_limit, ranks.comm, transform.threads)
    hole = plan.quadrature(kept.with_values(1 - kept.values))

    def clear(depth: int, leak: np.ndarray) -> np.ndarray:
        size = np.abs(leak)
        outside = kept.nearest(transform.grid(depth)).values > 0.5
        return (size <= threshold * ranks.max(size.max(initial=0))) & outside

    return transform.stream(hole).edited(clear)


def _clear_by_leakage(transform: Transform, kept: SkyMap, leakage: float) -> CoefficientStream:
    """The share of a wavelet's energy that is masked is the hole's correlation with |psi|^2."""
    wavelets, comm, threads = transform.wavelets, transform.comm, transform.threads
    size = 2 * max(wavelets.band_limits)
    if kept.grid.highest_band_limit < size:  # a pixel is masked all over, and not just at a point
        kept = kept.nearest(Grid.for_band_limit("healpix", size))
    hole = MapTransform(kept.grid, size, comm, threads).quadrature(
        kept.with_values(1 - kept.values)
    )

    def clear(depth: int, array: np.ndarray) -> None:
        energy, grid = design.energy_density(wavelets, depth), transform.grid(depth)
        energy[0, energy.shape[1] // 2] = (4 * np.pi) ** -0.5  # so too for a depth that is empty
        # Three times as many samples hold the depth's own, which matters where those are far apart.
        padding = max(0, min(3 * grid.band_limit, 192) - len(energy))
        average = Transform(
            steerable_filter(np.pad(energy, [(0, padding), (0, 0)])), comm=comm, threads=threads
        )
        leaks = average.stream(hole.resized(average.wavelets.band_limit))
        maps = DepthMaps(leaks, 0, grid, nearest=True, threads=threads)
        for plane, chi in zip(array, wavelets.chi, strict=True):
            plane[...] = maps.steered(chi).values <= leakage

    return transform.stream(hole.resized(wavelets.band_limit)).edited(clear)


def mask_stream(
    transform: Transform, mask: Signal, threshold: float | None, leakage: float | None
) -> CoefficientStream:
    kept = sky_mask(mask, transform.comm)
    if threshold is not None and leakage is not None:
        raise S2dwError("--threshold and --leakage are two rules for a mask; give only one")
    if threshold is not None:
        stream = _clear_by_threshold(transform, kept, require_number("the threshold", threshold))
    elif (share := require_number("the leakage", LEAKAGE if leakage is None else leakage)) < 1:
        stream = _clear_by_leakage(transform, kept, share)
    else:
        raise S2dwError(
            f"the leakage is a share of a wavelet's energy, so is below 1, not {leakage}"
        )
    stream.scaling = 0
    stream.metadata["content"] = "mask"
    return stream


def wavelet_mask(
    transform: Transform,
    mask: Signal,
    *,
    threshold: float | None = None,
    leakage: float | None = None,
) -> Coefficients:
    """Returns coefficients that are 1 where a sample is clear of a sky mask, and 0 elsewhere.

    Args:
        transform: The plan whose coefficients are to be masked.
        mask: A map, or a HEALPix array in RING order, that is above one half on the kept sky.
        threshold: Asks for S2DW's rule: a sample is rejected if it lies in the mask, or if the
            mask's own coefficient there is above this share of the depth's peak, such as 0.1.
        leakage: Otherwise, a sample is rejected if more than this share of its wavelet's energy is
            on masked sky. By default it is 0.1.
    """
    return mask_stream(transform, mask, threshold, leakage).load()


def write_wavelet_mask(
    transform: Transform,
    mask: Signal,
    path: PathLike,
    *,
    threshold: float | None = None,
    leakage: float | None = None,
    overwrite: bool = False,
) -> dict[int, float]:
    """Writes a `wavelet_mask` to a file a depth at a time, for one too large to be held whole.

    Args:
        transform: The plan whose coefficients are to be masked.
        mask: The sky mask.
        path: The coefficient file to write.
        threshold: As for `wavelet_mask`.
        leakage: As for `wavelet_mask`.
        overwrite: Whether a file of that name may be replaced.

    Returns:
        The share of the sphere that each depth keeps.
    """
    ranks, shares = Ranks(transform.comm), {}

    def measure(depth: int, kept: np.ndarray) -> None:
        area = Samples(ranks, transform.grid(depth), kept.real).power_sums(1)
        shares[depth] = float(area[1] / area[0])

    mask_stream(transform, mask, threshold, leakage).edited(measure).save(path, overwrite=overwrite)
    return dict(sorted(shares.items()))


def open_mask(
    path: PathLike | SkyMap,
    like: AnyCoefficients,
    *,
    threshold: float | None = None,
    leakage: float | None = None,
    threads: int = 1,
) -> CoefficientStream:
    """Returns the wavelet mask for some coefficients, from a file of either kind of mask.

    Args:
        path: A sky mask, or a wavelet mask that was made from one. Or the sky mask itself.
        like: The coefficients that it is for.
        threshold: For a sky mask, as in `wavelet_mask`.
        leakage: Likewise.
        threads: Threads on each rank.
    """
    if isinstance(path, SkyMap) or not holds_coefficients(path, like.comm):
        sky = sky_mask(
            path if isinstance(path, SkyMap) else read_signal(path, like.comm), like.comm
        )
        require_one_frame(sky, like)
        return mask_stream(Transform.matching(like, threads), sky, threshold, leakage)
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

    Pictures, exports and statistics then leave the rejected samples out.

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
        coefficients = coefficients.edited(
            lambda j, values: multiply(values, next(mask.items([j]))[1])
        )
    else:
        for depth, factors in mask.items():
            multiply(coefficients[depth], factors)
    coefficients.metadata["masked"] = 1
    return coefficients


def each_depth_kept(mask: AnyCoefficients) -> Iterator[tuple[int, np.ndarray]]:
    return ((depth, values.real > 0.5) for depth, values in mask.items())
