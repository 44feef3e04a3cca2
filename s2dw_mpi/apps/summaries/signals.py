"""The moments and histograms of one field, or of its coefficients."""

from numpy.typing import ArrayLike

from s2dw_mpi import _defaults
from s2dw_mpi.apps.common.footprints import warn_of_zeros
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import Signal
from s2dw_mpi.transform import Transform
from s2dw_mpi.wavelets import FilterBank, Wavelets

from .clear_samples import AnyCoefficients, ClearSamples, has_rejected_samples, kept_by
from .masked import MaskedAnalyser, ringing_message
from .pairs import Measurable, cross_rows
from .rows import Binning, Row, rows_of
from .signal_to_noise import StatedNoise

GRID = "equiangular"
AS_OBSERVED = "the statistics are those of the data as they were observed"


def statistics(
    field: Field | Signal,
    wavelets: FilterBank | None = None,
    *,
    fill: str | None = None,
    threshold: float | None = None,
    leakage: float | None = None,
    bins: int = _defaults.STATISTICS_BINS,
    limit: float | None = None,
    snr_edges: ArrayLike | None = None,
    against: Field | Signal = None,
    grid: str = GRID,
    threads: int = 1,
) -> list[Row]:
    """Computes the moments and a histogram of each depth and orientation, weighted by area.

    Moments three to six are central and standardised, so a Gaussian has 0, 3, 0 and 15. They are
    NaN where a depth holds nothing but rounding error.

    It also takes coefficients, as `statistics(coefficients, mask=None, *, bins, limit, snr_edges)`.
    It then counts the samples that they have `kept`, and that a `wavelet_mask` keeps. If there is
    neither, it counts those that are clear of their own gaps.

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
        snr_edges: Adds peak counts and l1-norms in the bins of signal to noise between these. A
            depth's noise follows from what the field states, or else is its own rms.
        against: Another field, such as a second tomographic bin. The rows are then the cross
            terms: those of the mean of the two, with their covariance and correlation.
        grid: The name of the coefficients' grid.
        threads: Threads on each rank.

    Returns:
        A dictionary for each depth and orientation, on every rank. `stats` writes these rows.

    Raises:
        S2dwError: If `bins` or `limit` is out of range, both `threshold` and `leakage` are given,
            a depth is not finite, a wavelet mask is for other coefficients, `snr_edges` do not
            rise, or the two fields are not of one kind.

    Example:
        >>> import numpy as np
        >>> sky = np.random.default_rng(0).normal(size=12 * 16**2)
        >>> north = np.arange(len(sky)) < len(sky) // 2
        >>> finest = statistics(Field(sky, mask=north))[0]
        >>> round(finest["sky_fraction"], 1), round(finest["kurtosis"])
        (0.5, 3)
    """
    binning = Binning(bins, limit, snr_edges)
    fields = [field if isinstance(field, Field) else Field(field)]
    comm = fields[0].comm
    if against is not None:
        fields.append(against if isinstance(against, Field) else Field(against, comm))
        if wavelets is None and fields[0].band_limit != fields[1].band_limit:
            raise S2dwError("the two fields differ in their band limits; pass `wavelets` for both")
    ranks = Ranks(comm)
    clear_samples = ClearSamples(threshold, leakage, threads)
    transform = Transform(wavelets or Wavelets(fields[0].band_limit), grid, comm, threads)
    has_gaps = any(each.has_gaps for each in fields)
    if not has_gaps:
        clear_samples.warn_of_unused_rule(ranks)
        if fill is not None:
            ranks.warn("`fill` is unused: there are no gaps")

    def measurable(each: Field) -> Measurable:
        for what in ("beam", "frequency"):
            each.warn_of_unused(what, AS_OBSERVED)
        noise = None
        if snr_edges is None:
            each.warn_of_unused("noise", f"{AS_OBSERVED}, and there are no `snr_edges`")
        else:
            noise = StatedNoise.of(each, transform.wavelets.band_limit, threads)
        if not each.has_gaps:
            warn_of_zeros(each)
            return Measurable(transform.stream(each.signal), {}, noise)
        analysis = MaskedAnalyser(transform, fill).analyse(each)
        if analysis.rings:
            ranks.warn(ringing_message(each.metadata.get("source", "the map")))
        return Measurable(analysis.stream, clear_samples.of(each.mask, analysis.stream), noise)

    if against is None:
        return measurable(fields[0]).rows(binning)
    return cross_rows(measurable(fields[0]), measurable(fields[1]), binning)


def coefficient_statistics(
    coefficients: AnyCoefficients,
    mask: AnyCoefficients | None = None,
    *,
    bins: int = _defaults.STATISTICS_BINS,
    limit: float | None = None,
    snr_edges: ArrayLike | None = None,
) -> list[Row]:
    """The form of `statistics` that takes coefficients."""
    binning = Binning(bins, limit, snr_edges)
    if mask is not None:
        clear = kept_by(mask, coefficients)
    elif has_rejected_samples(coefficients):
        clear = {}
    else:
        clear = ClearSamples().of(coefficients.mask, coefficients)
    return rows_of(coefficients, clear, binning)
