"""The frequencies that a channel takes in, and what its units are worth."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.apps.common.constants import CMB_TEMPERATURE
from s2dw_mpi.errors import S2dwError, require_number, require_table
from s2dw_mpi.sphere import unit_factor

KELVINS_PER_GHZ = 0.04799243073366221  # h / k
JANSKYS = 30723.58374480738  # of a Rayleigh-Jeans source of 1 K at 1 GHz, per steradian
LARGEST_EXPONENT = 600  # of h nu / k T, so that its exponential does not overflow

# In GHz. A frequency outside this range is most likely in other units.
LOWEST_FREQUENCY = 0.01
HIGHEST_FREQUENCY = 6000
# A channel's nominal frequency must lie in its band, which leaves out this share of the response at
# each end. Or it must be within the next share of the centre, which allows for round names such as
# 90 for a band at 98 GHz.
BAND_TAIL = 0.05
ROUNDED_NAME = 0.15
DISTINCT_NAMES = 0.05  # nearer frequencies, such as 217 and 220, may name bands in either order


class Tuned(Protocol):
    """Anything that has a frequency or a bandpass, as a `Field` does."""

    @property
    def frequency(self) -> float | None: ...
    @property
    def bandpass(self) -> ArrayLike | None: ...


@dataclass(frozen=True)
class Band:
    """The frequencies that a channel takes in.

    Attributes:
        frequencies: In GHz.
        weights: The channel's response to a brightness temperature at each.
        centre: The mean frequency, weighted by the response to intensity.
    """

    frequencies: np.ndarray
    weights: np.ndarray
    centre: float

    def in_cmb_units(self, brightness: np.ndarray | float) -> float:
        """The change in the CMB's temperature that looks like this brightness temperature."""
        of_cmb = cmb_brightness(self.frequencies)
        return float((self.weights * brightness).sum() / (self.weights * of_cmb).sum())


def cmb_kelvins(units: str, channel: Tuned) -> float:
    """How many kelvins of the CMB give one of these units in a channel.

    The conventions are Planck's (Planck 2013 results IX). A flux density is that at the nominal
    frequency of a source whose nu I_nu is constant, as for IRAS. K_RJ is that flux density as a
    Rayleigh-Jeans temperature, at the same frequency.
    """
    kelvins = unit_factor(units, "K")
    if kelvins:
        return kelvins
    brightness = unit_factor(units, "K_RJ")
    janskys = unit_factor(units, "Jy/sr")
    if not (brightness or janskys):
        raise S2dwError(
            f"the units {units!r} are not known; pass `units` as K_CMB, K_RJ or MJy/sr, with any "
            "prefix"
        )
    band = band_of(channel)
    nominal = channel.frequency
    if nominal is None:
        raise S2dwError(
            f"{units} is quoted at a nominal frequency, which a bandpass does not tell; give the "
            f"channel near {band.centre:.0f} GHz its `frequency` too, such as 545 for Planck's"
        )
    at_nominal = brightness or (janskys or 0) / (JANSKYS * nominal**2)
    # With nu I_nu constant, the brightness temperature falls as nu^-3.
    return band.in_cmb_units(at_nominal * (nominal / band.frequencies) ** 3)


def doubt_of_bandpasses(channels: Sequence[Tuned]) -> str | None:
    """Says which bandpass seems to be another channel's, even if no component depends on it."""
    tuned = [channel for channel in channels if channel.bandpass is not None]
    try:
        bands = [(channel.frequency or 0, band_of(channel).centre) for channel in tuned]
    except S2dwError as error:
        return str(error)
    named_bands = sorted(band for band in bands if band[0])
    # Neighbours may be so close that each one's frequency lies in the other's band.
    for (lower, lower_centre), (upper, upper_centre) in combinations(named_bands, 2):
        if upper > (1 + DISTINCT_NAMES) * lower and upper_centre <= lower_centre:
            return (
                f"the channels at {lower:g} and {upper:g} GHz have bandpasses that are centred on "
                f"{lower_centre:.4g} and {upper_centre:.4g} GHz; give each channel its own"
            )
    return None


def band_of(channel: Tuned) -> Band:
    nominal = channel.frequency
    if nominal is not None:
        nominal = require_number("a frequency", nominal)
        if not LOWEST_FREQUENCY <= nominal <= HIGHEST_FREQUENCY:
            raise S2dwError(
                f"frequencies are in GHz, from {LOWEST_FREQUENCY} to {HIGHEST_FREQUENCY}, and not "
                f"{nominal:g}"
            )
    if channel.bandpass is not None:
        return _band_of_table(channel.bandpass, nominal)
    if nominal is None:
        raise S2dwError(
            "any component or units but the CMB's need each channel's `frequency` or `bandpass`"
        )
    return Band(np.array([nominal]), np.ones(1), nominal)


def _band_of_table(bandpass: ArrayLike, nominal: float | None) -> Band:
    table = require_table("a bandpass", bandpass, float)
    if table.ndim != 2 or table.shape[1] != 2 or (table[:, 0] > 0).sum() < 2:
        raise S2dwError("a bandpass needs two columns, of GHz and of the response, and two rows")
    table = table[table[:, 0] > 0]
    frequencies, transmission = table[np.argsort(table[:, 0])].T
    trapezium_widths = np.convolve(np.diff(frequencies), [0.5, 0.5])
    weights = transmission * trapezium_widths
    centre = np.average(frequencies, weights=weights) if weights.sum() > 0 else 0
    if not LOWEST_FREQUENCY <= centre <= HIGHEST_FREQUENCY:
        raise S2dwError(
            f"a bandpass is centred on {centre:g}, which must be its channel's frequency in GHz"
        )
    if nominal is not None:
        # Shares of the response, unlike its spread, are not moved by a faint leak far away.
        below = np.cumsum(weights.clip(0)) - weights.clip(0) / 2
        share_below = np.interp(nominal, frequencies, below / weights.clip(0).sum(), 0, 1)
        is_in_band = BAND_TAIL <= share_below <= 1 - BAND_TAIL
        if not is_in_band and max(nominal / centre, centre / nominal) > 1 + ROUNDED_NAME:
            raise S2dwError(
                f"a bandpass is centred on {centre:.4g} GHz, and its channel's frequency is "
                f"{nominal:g}; give each channel its own bandpass, in GHz"
            )
    # The table is the response to intensity, which is nu^2 times the brightness temperature.
    return Band(frequencies, weights * frequencies**2, float(centre))


def cmb_brightness(frequencies: np.ndarray) -> np.ndarray:
    """The brightness temperature of one kelvin of the CMB."""
    x = np.minimum(frequencies * KELVINS_PER_GHZ / CMB_TEMPERATURE, LARGEST_EXPONENT)
    return (x / (2 * np.sinh(x / 2))) ** 2
