"""Chooses the colour scale that suits some values, within what the caller has asked for."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

import numpy as np

from s2dw_mpi.errors import S2dwError, S2dwWarning, require_number
from s2dw_mpi.sphere.units import is_stated

from .angles import Cycle, cycle_of
from .figures import require_matplotlib

if TYPE_CHECKING:
    from matplotlib.colors import Colormap

DIVERGING = "RdBu_r"
SEQUENTIAL = "viridis"
CYCLIC = "twilight"
ZERO_AND_ONE = ("white", "#1b2a49")
# Gaps get the first of these that is far from every colour of the colour map.
GAP_COLOURS = ("0.6", "#c9b27c", "#5aa469", "#e377c2")
LEAST_GAP_DISTANCE = 0.15  # in RGB: grey is 0.19 from twilight, and 0.07 from cividis
# An end of a range leaves out this much, so that a few bright points do not wash out the rest.
CLIPPED_PERCENT = 0.2
# An end of a range that is below this share of the other counts as near zero. So sea temperatures
# from -2 to 30 degrees are not drawn as a signed field.
NEAR_ZERO = 0.1
PERIOD_TOLERANCE = 0.01  # so that 0 to 3.14 counts as a whole period
LEAST_VISIBLE_SHARE = 0.02  # of a colour bar: the eye can hardly tell closer colours apart
LEAST_SHARE_IN_RANGE = 0.01  # of a map's values; with fewer, only the bar's two ends are seen


@dataclass(frozen=True)
class Scale:
    """How the values of a panel become colours.

    Attributes:
        extend: Matplotlib's word for the ends of the range beyond which there are values.
        cycle: That of a map of angles.
        is_binary: Whether the values are only zeros and ones.
        hidden_range: The least and the greatest value, if the scale hides how the values vary.
    """

    cmap: "Colormap"
    low: float
    high: float
    extend: str = "neither"
    cycle: Cycle | None = None
    is_binary: bool = False
    hidden_range: tuple[float, float] | None = None

    @property
    def keywords(self) -> dict[str, Any]:
        """For `imshow` or `pcolormesh`."""
        return {"cmap": self.cmap, "vmin": self.low, "vmax": self.high}

    def wrapped(self, values: np.ndarray) -> np.ndarray:
        """Brings angles into the range, and leaves any other values as they are."""
        if self.cycle is None:
            return values
        return self.low + (values - self.low) % self.cycle.period


class Colours:
    """The range and the colour map that a caller has asked for, each of which may be None.

    Raises:
        S2dwError: If the range is reversed or not finite, or there is no such colour map.
    """

    def __init__(
        self,
        vmin: float | None = None,
        vmax: float | None = None,
        cmap: "str | Colormap | None" = None,
    ) -> None:
        require_matplotlib()
        self._vmin = None if vmin is None else require_number("`vmin`", vmin, -math.inf)
        self._vmax = None if vmax is None else require_number("`vmax`", vmax, -math.inf)
        if self._vmin is not None and self._vmax is not None and self._vmin >= self._vmax:
            raise S2dwError(
                f"`vmin` is {self._vmin:g}, and must be below `vmax`, which is {self._vmax:g}; "
                "to reverse the colours, add _r to the name of the colour map"
            )
        self._cmap = None if cmap is None else _colour_map(cmap)

    def for_map(self, raster: np.ndarray, metadata: Mapping[str, Any]) -> Scale:
        """The scale of a map, which may be binary, cyclic, signed or of one sign."""
        if _is_binary(raster, metadata):
            return self.binary()
        cycle = cycle_of(raster, metadata)
        if cycle and self._allows_whole(cycle):
            return self._cyclic(cycle)
        return self.spanning(raster)

    def spanning(self, values: np.ndarray) -> Scale:
        """A linear scale that holds all but the most extreme values."""
        return self.over(values, *_usual_range(values))

    def symmetric(self, panels: Sequence[np.ndarray]) -> Scale:
        """One scale about zero, which holds the usual range of each panel."""
        top = max(_usual_top(np.abs(_finite(panel))) for panel in panels) or 1
        return self.over(np.array(panels), -top, top)

    def from_zero(self, sizes: np.ndarray) -> Scale:
        """The scale of a modulus."""
        return self.over(sizes, 0, _usual_top(_finite(sizes)) or 1)

    def over(self, values: np.ndarray, low: float, high: float) -> Scale:
        """A linear scale, which has this range wherever the caller has chosen none."""
        low, high = self._range(low, high)
        if self._cmap is not None:
            colour_map = self._cmap
        elif _is_signed(low, high):
            colour_map = _centred_on_zero(low, high)
        else:
            colour_map = _colour_map(SEQUENTIAL)
        extend = _extend(values, low, high)
        hidden_range = _hidden_range(values, low, high)
        return Scale(_with_gap_colour(colour_map), low, high, extend, hidden_range=hidden_range)

    def binary(self) -> Scale:
        """Two colours, which are the ends of the caller's colour map if there is one."""
        from matplotlib.colors import ListedColormap

        pair = ListedColormap(ZERO_AND_ONE if self._cmap is None else self._cmap([0.0, 1.0]))
        return Scale(_with_gap_colour(pair), 0, 1, is_binary=True)

    def warn_of_unused_range(self, scales: Iterable[Scale]) -> None:
        """Warns if a range was asked for, and none of a figure's scales has one."""
        if not all(scale.is_binary for scale in scales):
            return
        for name, limit in (("vmin", self._vmin), ("vmax", self._vmax)):
            if limit is not None:
                message = f"`{name}` has no effect on a map of zeros and ones"
                warnings.warn(message, S2dwWarning, stacklevel=3)

    def warn_of_unsuitable_range(self, scales: Iterable[Scale], units: object) -> None:
        """Warns if the caller's range hides the values of all the panels that are in some units.

        It was then most likely meant in other units. One faint panel among others is no mistake.
        """
        limits = {"vmin": self._vmin, "vmax": self._vmax}
        asked = [f"`{name}={limit:g}`" for name, limit in limits.items() if limit is not None]
        ranges = [scale.hidden_range for scale in scales]
        hidden = [extremes for extremes in ranges if extremes]
        if not asked or not hidden or len(hidden) < len(ranges):
            return
        in_units = f" {units}" if is_stated(units) else ""
        warnings.warn(
            f"with {' and '.join(asked)} the picture has only one or two colours, since the values "
            f"run from about {np.min(hidden):.3g} to {np.max(hidden):.3g}{in_units}; give the "
            "range in the values' own units, whatever the colour bar shows",
            S2dwWarning,
            stacklevel=3,
        )

    def _range(self, low: float, high: float) -> tuple[float, float]:
        """Puts the caller's limits in place of the usual range, which is from `low` to `high`.

        A lone limit is mirrored if the usual range is symmetric, as xarray does it. One that lies
        beyond the other end moves the whole range.
        """
        if self._vmin is not None and self._vmax is not None:
            return self._vmin, self._vmax
        width = high - low
        is_symmetric = low == -high
        if self._vmin is not None:
            if is_symmetric and self._vmin < 0:
                return self._vmin, -self._vmin
            if self._vmin >= high:
                return self._vmin, self._vmin + width
            return self._vmin, high
        if self._vmax is not None:
            if is_symmetric and self._vmax > 0:
                return -self._vmax, self._vmax
            if self._vmax <= low:
                return self._vmax - width, self._vmax
            return low, self._vmax
        return low, high

    def _allows_whole(self, cycle: Cycle) -> bool:
        """Whether the caller's range can hold a whole period. If not, the scale is linear."""
        if self._vmin is None or self._vmax is None:
            return True
        return math.isclose(self._vmax - self._vmin, cycle.period, rel_tol=PERIOD_TOLERANCE)

    def _cyclic(self, cycle: Cycle) -> Scale:
        """A limit only says where the period starts or ends."""
        low = cycle.start
        if self._vmin is not None:
            low = self._vmin
        elif self._vmax is not None:
            low = self._vmax - cycle.period
        colour_map = _colour_map(CYCLIC) if self._cmap is None else self._cmap
        return Scale(_with_gap_colour(colour_map), low, low + cycle.period, cycle=cycle)


def _colour_map(cmap: "str | Colormap") -> "Colormap":
    from matplotlib import colormaps
    from matplotlib.colors import Colormap

    if isinstance(cmap, Colormap):
        return cmap
    if isinstance(cmap, str) and cmap in colormaps:
        return colormaps[cmap]
    name_by_letters = {name.lower(): name for name in colormaps}
    similar = get_close_matches(str(cmap).lower(), name_by_letters, n=1)
    advice = f"did you mean {name_by_letters[similar[0]]}?" if similar else "try viridis or RdBu_r"
    raise S2dwError(f"`cmap` is {cmap!r}, and matplotlib has no such colour map; {advice}")


def _centred_on_zero(low: float, high: float) -> "Colormap":
    """The part of the diverging colour map that keeps its middle at zero, over an uneven range."""
    from matplotlib.colors import ListedColormap

    whole = _colour_map(DIVERGING)
    if low == -high:
        return whole
    places = 0.5 + np.linspace(low, high, whole.N) / (2 * max(-low, high))
    return ListedColormap(whole(places), DIVERGING)


def _with_gap_colour(cmap: "Colormap") -> "Colormap":
    from matplotlib.colors import to_rgb

    *_, gap_opacity = cmap.get_bad()
    if gap_opacity > 0:  # The colour map has its own colour for gaps.
        return cmap
    colours = cmap(np.arange(cmap.N))[:, :3]

    def clearance(candidate: str) -> float:
        """All that are far enough tie, so `max` takes the first of them, or else the farthest."""
        distance = np.linalg.norm(colours - to_rgb(candidate), axis=1).min()
        return min(float(distance), LEAST_GAP_DISTANCE)

    return cmap.with_extremes(bad=max(GAP_COLOURS, key=clearance))


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def _is_binary(raster: np.ndarray, metadata: Mapping[str, Any]) -> bool:
    """Whether a map is a mask. One that has units and a single value is a result instead."""
    values = _finite(raster)
    if not values.size or not np.isin(values, (0, 1)).all():
        return False
    has_both_values = values.min() < values.max()
    return bool(has_both_values) or not is_stated(metadata.get("units"))


def _is_signed(low: float, high: float) -> bool:
    """Whether a range reaches well to both sides of zero."""
    return min(-low, high) > NEAR_ZERO * max(-low, high)


def _usual_top(sizes: np.ndarray) -> float:
    """The size that all but the clipped ones stay below. If that is zero, it is the largest."""
    if not sizes.size:
        return 0
    return float(np.percentile(sizes, 100 - CLIPPED_PERCENT, method="nearest") or sizes.max())


def _usual_range(raster: np.ndarray) -> tuple[float, float]:
    """The range of all but the most extreme values.

    It is symmetric for a signed field, and starts at zero for a positive one that comes near zero.
    """
    values = _finite(raster)
    if not values.any():
        return -1, 1
    ends = [CLIPPED_PERCENT, 100 - CLIPPED_PERCENT]
    low, high = np.percentile(values, ends, method="nearest").tolist()
    if low == high:  # as for a few points on an even background
        low = float(values.min())
        high = float(values.max())
    if _is_signed(low, high):
        top = _usual_top(np.abs(values))
        return -top, top
    is_constant = math.isclose(low, high)
    if is_constant or 0 < low < NEAR_ZERO * high:
        return min(low, 0), max(high, 0)
    return low, high


def _hidden_range(values: np.ndarray, low: float, high: float) -> tuple[float, float] | None:
    """The extremes of values that vary, if this range gives them one colour, or only its ends."""
    finite = _finite(values)
    if not finite.size or finite.min() == finite.max():
        return None
    is_one_colour = np.ptp(finite.clip(low, high)) < LEAST_VISIBLE_SHARE * (high - low)
    share_in_range = np.mean((finite >= low) & (finite <= high))
    is_saturated = _extend(finite, low, high) == "both" and share_in_range < LEAST_SHARE_IN_RANGE
    if is_one_colour or is_saturated:
        return float(finite.min()), float(finite.max())
    return None


def _extend(values: np.ndarray, low: float, high: float) -> str:
    has_lower = (values < low).any()
    has_higher = (values > high).any()
    if has_lower:
        return "both" if has_higher else "min"
    return "max" if has_higher else "neither"
