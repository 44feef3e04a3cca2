"""Carries a sky mask into wavelet space, and applies it."""

from dataclasses import replace

import numpy as np

from s2dw_mpi import _defaults
from s2dw_mpi.errors import S2dwError, require_number
from s2dw_mpi.io import PathLike, holds_coefficients, read_signal
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, require_one_frame
from s2dw_mpi.sphere.coefficient_masks import KeptSamples
from s2dw_mpi.transform import Coefficients, CoefficientStream, DepthMaps, MapTransform, Transform
from s2dw_mpi.wavelets import FilterBank, design, steerable_filter

from .sky_masks import sky_mask

# A coarse depth's samples are far apart, so the leakage is found on a grid with three times as
# many rings, which holds them. Above this band limit, the nearest sample of any grid is close.
FINE_ENOUGH = 192
AnyCoefficients = Coefficients | CoefficientStream


def _gaps_alm(kept: SkyMap, band_limit: int, threads: int) -> DistributedAlm:
    """Of the gaps and not of the sky, so that an empty mask gives zero and not rounding noise."""
    plan = MapTransform(kept.grid, band_limit, kept.comm, threads)
    return plan.quadrature(kept.with_values(1 - kept.values))


def _kept_by_threshold(transform: Transform, kept: SkyMap, threshold: float) -> CoefficientStream:
    """S2DW's rule: outside the gaps, and where their own coefficient is small."""
    ranks = Ranks(transform.comm)
    gaps = _gaps_alm(kept, transform.wavelets.band_limit, transform.threads)

    def keep(depth: int, of_gaps: np.ndarray) -> np.ndarray:
        size = np.abs(of_gaps)
        peak = ranks.max(size.max(initial=0))
        outside = kept.nearest(transform.grid(depth)).values > 0.5
        return (size <= threshold * peak) & outside

    return transform.stream(gaps).edited(keep)


def _kept_by_leakage(transform: Transform, kept: SkyMap, leakage: float) -> CoefficientStream:
    """The share of a wavelet's energy that is masked is the gaps' correlation with |psi|^2."""
    wavelets = transform.wavelets
    threads = transform.threads
    energy_limit = 2 * max(wavelets.band_limits)
    if kept.grid.highest_band_limit < energy_limit:
        # A pixel is masked all over, and not just at its centre.
        kept = kept.nearest(Grid.for_band_limit("healpix", energy_limit))
    gaps = _gaps_alm(kept, energy_limit, threads)

    def keep(depth: int, planes: np.ndarray) -> None:
        grid = transform.grid(depth)
        weighting = _energy_filter(wavelets, depth, min(3 * grid.band_limit, FINE_ENOUGH))
        averaging = Transform(weighting, comm=transform.comm, threads=threads)
        masked_shares = averaging.stream(gaps.resized(weighting.band_limit))
        maps = DepthMaps(masked_shares, 0, grid, nearest=True, threads=threads)
        for plane, chi in zip(planes, wavelets.chi, strict=True):
            plane[...] = maps.steered(chi).values <= leakage

    # This analysis only supplies arrays of the right shapes, which are then overwritten.
    return transform.stream(gaps.resized(wavelets.band_limit)).edited(keep)


def _energy_filter(wavelets: FilterBank, depth: int, least_band_limit: int) -> FilterBank:
    """A filter that takes the mean of a signal, weighted by a wavelet's |psi|^2."""
    harmonics = design.energy_density(wavelets, depth)  # [l, n], with n = 0 in the middle
    # The weights add up to 1. Setting the monopole makes that so for an empty depth too.
    harmonics[0, harmonics.shape[1] // 2] = (4 * np.pi) ** -0.5
    added_degrees = max(0, least_band_limit - len(harmonics))
    return steerable_filter(np.pad(harmonics, [(0, added_degrees), (0, 0)]))


def mask_stream(
    transform: Transform, mask: Signal, threshold: float | None, leakage: float | None
) -> CoefficientStream:
    kept = sky_mask(mask, transform.comm)
    if threshold is not None and leakage is not None:
        raise S2dwError("`threshold` and `leakage` are two rules for a mask; give only one")
    if threshold is not None:
        stream = _kept_by_threshold(transform, kept, require_number("the threshold", threshold))
    else:
        leakage = require_number(
            "the leakage", _defaults.WAVELET_MASK_LEAKAGE if leakage is None else leakage
        )
        if leakage >= 1:
            raise S2dwError(
                f"the leakage is a share of a wavelet's energy, so is below 1, not {leakage}"
            )
        stream = _kept_by_leakage(transform, kept, leakage)
    stream.scaling = 0
    stream.metadata["content"] = "mask"
    if "frame" in kept.metadata:
        stream.metadata["frame"] = kept.metadata["frame"]
    return stream


def wavelet_mask(
    transform: Transform,
    mask: Signal,
    *,
    threshold: float | None = None,
    leakage: float | None = None,
) -> Coefficients:
    """Carries a sky mask into wavelet space.

    Args:
        transform: The plan whose coefficients are to be masked.
        mask: A map, or a HEALPix array in RING order, that is above one half on the kept sky.
        threshold: Asks for S2DW's rule: a sample is rejected if it lies in a gap, or if the
            gaps' own coefficient there is above this share of the depth's peak, such as 0.1.
        leakage: Otherwise, a sample is rejected if more than this share of its wavelet's energy is
            on masked sky. By default it is 0.1.

    Returns:
        Coefficients that are 1 where a sample is clear of the gaps, and 0 elsewhere.

    Raises:
        S2dwError: If the mask is no real map, or both rules are given.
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
    precision: str = "double",
) -> dict[int, float]:
    """Writes a `wavelet_mask` to a file a depth at a time, for one too large to be held whole.

    Args:
        transform: The plan whose coefficients are to be masked.
        mask: The sky mask.
        path: The coefficient file to write.
        threshold: As for `wavelet_mask`.
        leakage: As for `wavelet_mask`.
        overwrite: Whether a file of that name may be replaced.
        precision: "single" stores it in half the bytes, and loses nothing of a mask.

    Returns:
        The share of the sphere that each depth keeps.

    Raises:
        S2dwError: As `wavelet_mask` does, or if the file exists or cannot be written.
    """
    ranks = Ranks(transform.comm)
    shares = {}

    def measure(depth: int, kept: np.ndarray) -> None:
        grid = transform.grid(depth)
        areas = grid.areas(grid.rows(ranks.rank, ranks.size))
        kept_area = ranks.sum((kept.real.mean(axis=0) * areas).sum())
        shares[depth] = float(kept_area / (4 * np.pi))

    stream = mask_stream(transform, mask, threshold, leakage).edited(measure)
    stream.save(path, overwrite=overwrite, precision=precision)
    return dict(sorted(shares.items()))


def open_mask(
    path: PathLike | SkyMap,
    like: AnyCoefficients,
    *,
    threshold: float | None = None,
    leakage: float | None = None,
    threads: int = 1,
) -> CoefficientStream:
    """Gets the wavelet mask for some coefficients, from a mask of either kind.

    Args:
        path: A sky mask, or a wavelet mask that was made from one. Or the sky mask itself.
        like: The coefficients that it is for.
        threshold: For a sky mask, as in `wavelet_mask`.
        leakage: Likewise.
        threads: Threads on each rank.

    Returns:
        A stream of ones and zeros, on the grids of those coefficients.

    Raises:
        S2dwError: If the mask is in another frame, is for other wavelets or grids, or is no mask.
    """
    ranks = Ranks(like.comm)
    if isinstance(path, SkyMap) or not holds_coefficients(path, like.comm):
        sky = path if isinstance(path, SkyMap) else read_signal(path, like.comm)
        require_one_frame(sky, like)
        return mask_stream(Transform.matching(like, threads), sky, threshold, leakage)
    stored = CoefficientStream.open(path, like.comm)
    require_same_samples(like, stored)
    for name, value in (("threshold", threshold), ("leakage", leakage)):
        if value is not None:
            ranks.warn(f"`{name}` is unused: it widens a sky mask, and {path} is a wavelet mask")

    def check(depth: int, values: np.ndarray) -> None:
        if ranks.max(int(not np.isin(values, (0, 1)).all())):
            raise S2dwError(f"{path} holds coefficients other than 0 and 1, so is no mask")

    return stored.edited(check)


def require_same_samples(data: AnyCoefficients, mask: AnyCoefficients) -> None:
    if mask.wavelets != data.wavelets or any(mask.grid(j) != data.grid(j) for j in data.depths):
        raise S2dwError(
            f"the mask is for {mask.wavelets!r} on the {mask.grid_name} grid, and the coefficients "
            f"are {data.wavelets!r} on the {data.grid_name} grid; make the mask with "
            "the same options"
        )
    require_one_frame(data, mask)


def apply_mask(coefficients: AnyCoefficients, mask: AnyCoefficients) -> AnyCoefficients:
    """Multiplies each depth by a wavelet mask, and records which samples it has `kept`.

    Pictures, exports and statistics then leave the others out. The scaling part is left as it is.

    Args:
        coefficients: `Coefficients`, which are changed in place, or a stream, which is not.
        mask: From `wavelet_mask` or `open_mask`.

    Returns:
        The same `Coefficients`, or a new stream that is masked.

    Raises:
        S2dwError: If the mask is for other wavelets or grids, or is in another frame.
    """
    require_same_samples(coefficients, mask)
    earlier = coefficients._masks.samples

    def factors_of(depth: int) -> np.ndarray:
        _, factors = next(mask.items([depth]))
        return factors.real

    def kept_by(factors: np.ndarray, depth: int) -> np.ndarray:
        return (factors != 0) & earlier.of(depth) if earlier else factors != 0

    kept = KeptSamples(lambda depth: kept_by(factors_of(depth), depth))

    def multiply(depth: int, values: np.ndarray) -> None:
        factors = factors_of(depth)
        values[factors == 0] = 0  # so that a NaN under the mask goes too
        values *= factors
        kept.remember(depth, kept_by(factors, depth))

    if isinstance(coefficients, CoefficientStream):
        coefficients = coefficients.edited(multiply)
    else:
        for depth in coefficients.depths:
            multiply(depth, coefficients[depth])
        kept.detach(coefficients.depths)
    coefficients._masks = replace(coefficients._masks, samples=kept)
    return coefficients
