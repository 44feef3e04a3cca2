"""The moments and histograms of one field, or of its coefficients."""

from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import Signal
from s2dw_mpi.transform import Transform
from s2dw_mpi.wavelets import FilterBank, Wavelets

from .clear_samples import AnyCoefficients, ClearSamples, has_rejected_samples, kept_by
from .masked import MaskedAnalyser, ringing_message
from .rows import BINS, Binning, Row, rows_of

GRID = "equiangular"


def statistics(
    field: Field | Signal,
    wavelets: FilterBank | None = None,
    *,
    fill: str | None = None,
    threshold: float | None = None,
    leakage: float | None = None,
    bins: int = BINS,
    limit: float | None = None,
    grid: str = GRID,
    threads: int = 1,
) -> list[Row]:
    """Computes the moments and a histogram of each depth and orientation, weighted by area.

    Moments three to six are central and standardised, so a Gaussian has 0, 3, 0 and 15. They are
    NaN where a depth holds nothing but rounding error.

    It also takes coefficients, as `statistics(coefficients, mask=None, *, bins, limit)`. It then
    counts the samples that they have `kept`, and that a `wavelet_mask` keeps. If there is neither,
    it counts those that are clear of their own gaps.

    Args:
        field: A `Field`, or a bare map or a_lm. One with gaps is measured without its monopole and
            dipole, in the samples that are clear of the gaps.
        wavelets: Any family. By default, the paper's with N = 3.
        fill: How the gaps are filled; see `Field.filled`. By default it is "dipole", with a warning
            if their edges then outweigh the finest detail, as for a field with steep gradients.
        threshold: How far the gaps are widened; see `wavelet_mask`.
        leakage: Likewise.
        bins: How many equal bins a histogram has. Each gives its share of the area.
        limit: Histograms run from -limit to limit. By default it is the depth's peak.
        grid: The name of the coefficients' grid.
        threads: Threads on each rank.

    Returns:
        A dictionary for each depth and orientation, on every rank. `stats` writes these rows.

    Raises:
        S2dwError: If `bins` or `limit` is out of range, both `threshold` and `leakage` are given,
            a depth is not finite, or a wavelet mask is for other coefficients.

    Example:
        >>> import numpy as np
        >>> sky = np.random.default_rng(0).normal(size=12 * 16**2)
        >>> north = np.arange(len(sky)) < len(sky) // 2
        >>> finest = statistics(Field(sky, mask=north))[0]
        >>> round(finest["sky_fraction"], 1), round(finest["kurtosis"])
        (0.5, 3)
    """
    binning = Binning(bins, limit)
    if not isinstance(field, Field):
        field = Field(field)
    for what in ("beam", "noise", "frequency"):
        field.warn_of_unused(what, "the statistics are those of the data as they were observed")
    ranks = Ranks(field.comm)
    gaps = field.mask
    clear_samples = ClearSamples(threshold, leakage, threads)
    transform = Transform(wavelets or Wavelets(field.band_limit), grid, field.comm, threads)
    if gaps is None:
        clear_samples.warn_of_unused_rule(ranks)
        if fill is not None:
            ranks.warn("`fill` is unused: there are no gaps")
        return rows_of(transform.stream(field.signal), {}, binning)

    analysis = MaskedAnalyser(transform, fill).analyse(field)
    if analysis.rings:
        ranks.warn(ringing_message(field.metadata.get("source", "the map")))
    return rows_of(analysis.stream, clear_samples.of(gaps, analysis.stream), binning)


def coefficient_statistics(
    coefficients: AnyCoefficients,
    mask: AnyCoefficients | None = None,
    *,
    bins: int = BINS,
    limit: float | None = None,
) -> list[Row]:
    """The form of `statistics` that takes coefficients."""
    binning = Binning(bins, limit)
    if mask is not None:
        clear = kept_by(mask, coefficients)
    elif has_rejected_samples(coefficients):
        clear = {}
    else:
        clear = ClearSamples().of(coefficients.mask, coefficients)
    return rows_of(coefficients, clear, binning)
