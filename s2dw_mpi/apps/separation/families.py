"""The wavelets that an ILC uses unless it is given others, and whether those others suit it."""

import math

import numpy as np

from s2dw_mpi import _defaults
from s2dw_mpi.errors import require_integer, require_number
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.wavelets import FilterBank, Wavelets

from .combination import degrees_by_depth
from .constraints import SCALING
from .local_weights import modes_of
from .matching import usable_channels

# The scaling part's least band limit, over the root of the number of modes that the tolerance
# needs. At alpha = 2 it leaves both that part and the coarsest depth about three times as many.
SCALING_MARGIN = 2.6
# A depth that loses this share of the signal by chance adds an error of a third of its rms there.
NOTABLE_LOSS = 0.1


def needlets(
    band_limit: int,
    channels: int,
    *,
    tolerance: float = _defaults.ILC_TOLERANCE,
    azimuthal_band_limit: int = 1,
    alpha: float = _defaults.WAVELETS_ALPHA,
) -> Wavelets:
    """Makes the default wavelets of `ilc`.

    Args:
        band_limit: B.
        channels: How many there are.
        tolerance: As for `ilc`.
        azimuthal_band_limit: N. Above one they are directional.
        alpha: The dilation between depths.

    Returns:
        The paper's wavelets, with as many depths as leave the scaling part many modes.

    Raises:
        S2dwError: If a number is out of range.
    """
    band_limit = require_integer("the band limit B", band_limit, 2)
    alpha = require_number("`alpha`", alpha, 1)
    tolerance = require_number("`tolerance`", tolerance)
    least_scaling_band_limit = SCALING_MARGIN * math.sqrt(_modes_needed(channels, tolerance))
    dilations = math.log(band_limit / least_scaling_band_limit) / math.log(alpha)
    max_depth = max(0, math.floor(dilations))
    return Wavelets(band_limit, azimuthal_band_limit, alpha, max_depth)


def _modes_needed(channels: int, tolerance: float) -> float:
    """How many a depth must have, so that chance cancels no more than the tolerance."""
    return max(channels - 1, 1) / tolerance


def warn_of_few_modes(
    wavelets: FilterBank,
    channels: dict[int, list[int]],
    components: int,
    tolerance: float,
    ranks: Ranks,
) -> None:
    """Names the depth that loses most by chance, if the default needlets would do far better.

    No area is larger than the sky, so a depth with few modes cannot keep to the tolerance.
    """
    losses = {
        depth: (len(used) - components) / modes_of(wavelets, depth)
        for depth, used in channels.items()
    }
    depth = max(losses, key=lambda each: losses[each])
    if losses[depth] <= max(tolerance, NOTABLE_LOSS):
        return
    modes = modes_of(wavelets, depth)
    default = needlets(wavelets.band_limit, len(channels[depth]), tolerance=tolerance)
    if 2 * modes > modes_of(default, SCALING):
        return
    name = "the scaling part" if depth == SCALING else f"depth {depth}"
    ranks.warn(
        f"{name} has too few modes for {len(channels[depth])} channels: {modes:.0f}, where the "
        f"`tolerance` needs {modes * losses[depth] / tolerance:.0f}, so chance correlations cancel "
        "much of the signal there; use fewer and wider depths at low l, or the default wavelets"
    )


def fitted_to_channels(
    wavelets: FilterBank, beam_ratios: np.ndarray, mixing: np.ndarray, tolerance: float
) -> FilterBank:
    """Cuts a depth in two wherever a useful channel's degrees end inside it.

    A depth can use only the channels that hold all of its degrees. Without the cut, one finer map
    would put the coarser ones out of use far below their own band limit.
    """
    is_held = np.isfinite(beam_ratios)
    ends = {int(row.argmin()) for row in is_held if not row.all()}
    for end in sorted(ends, reverse=True):
        if _is_worth_a_cut(wavelets, end, beam_ratios, mixing, tolerance):
            wavelets = _cut(wavelets, end)
    return wavelets


def _is_worth_a_cut(
    wavelets: FilterBank, end: int, beam_ratios: np.ndarray, mixing: np.ndarray, tolerance: float
) -> bool:
    """A cut leaves depths with fewer modes, which cancel more of the signal by chance.

    So the fewer channels it wins, beside those that are in use anyway, the more modes it needs.
    """
    modes_needed = _modes_needed(len(beam_ratios), tolerance)
    for degrees in degrees_by_depth(wavelets).values():
        if degrees.start < end < degrees.stop:
            in_use = set(usable_channels(beam_ratios, degrees, mixing))
            won = set(usable_channels(beam_ratios, range(degrees.start, end), mixing)) - in_use
            if end**2 * len(won) >= modes_needed * len(in_use):
                return True
    return False


def _cut(wavelets: FilterBank, end: int) -> FilterBank:
    """Parts each kernel into its degrees from `end` on, and those below.

    The cut is sharp, since a taper would leave some of each degree below it to fewer channels.
    """
    band_limit = wavelets.band_limit
    is_below = np.arange(band_limit) < end
    scaling = np.sqrt(np.pad(wavelets.scaling, (0, band_limit - len(wavelets.scaling))))
    kernels = []
    for kernel in [*wavelets.kernels, scaling]:
        kernels.append(np.where(is_below, 0, kernel))
        kernels.append(np.where(is_below, kernel, 0))
    scaling = kernels.pop()
    kernels = [kernel for kernel in kernels if kernel.any()]
    kernels.sort(key=lambda kernel: np.flatnonzero(kernel)[-1], reverse=True)
    return Wavelets(band_limit, 1, kernel=np.array(kernels), scaling=scaling)
