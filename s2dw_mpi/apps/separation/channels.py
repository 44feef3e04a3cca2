"""How a frequency channel responds to a component of the sky, and what its units are worth."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.apps.common.constants import CMB_TEMPERATURE
from s2dw_mpi.errors import S2dwError, require_number, require_table
from s2dw_mpi.sphere import unit_factor

KELVINS_PER_GHZ = 0.04799243073366221  # h / k
JANSKYS = 30723.58374480738  # of a Rayleigh-Jeans source of 1 K at 1 GHz, per steradian
LARGEST_EXPONENT = 600  # of h nu / k T, so that its exponential does not overflow

DUST_INDEX = 1.54
DUST_TEMPERATURE = 20.0  # K
DUST_FREQUENCY = 353.0  # GHz, at which dust that is kept has its own brightness

# In GHz. A frequency outside this range is most likely in other units.
LOWEST_FREQUENCY = 0.01
HIGHEST_FREQUENCY = 6000
# A channel's nominal frequency must lie in its band, whose edge is about this many standard
# deviations from its centre. Or it must be within this share of the centre, which allows for round
# names such as 90 for a band at 98 GHz.
BAND_EDGE = 1.75
ROUNDED_NAME = 0.15

# A component's name, or its response in each channel.
Component = str | ArrayLike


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
        nominal: The frequency at which a flux density is quoted.
    """

    frequencies: np.ndarray
    weights: np.ndarray
    nominal: float

    def in_cmb_units(self, brightness: np.ndarray | float) -> float:
        """The change in the CMB's temperature that looks like this brightness temperature."""
        of_cmb = _cmb_brightness(self.frequencies)
        return float((self.weights * brightness).sum() / (self.weights * of_cmb).sum())


def responses(component: Component, channels: Iterable[Tuned]) -> np.ndarray:
    """Computes what each channel sees of a component of the sky.

    Args:
        component: "cmb"; "tsz", in kelvins for a Compton y of one; "dust:INDEX:KELVINS", a modified
            black body that is one at 353 GHz, or "dust" for 1.54 and 20 K; or your own number for
            each channel.
        channels: A `Field` for each. Only their frequencies and bandpasses are used.

    Returns:
        A number for each channel, in the CMB's thermodynamic units.

    Raises:
        S2dwError: If the component is not known, or a channel lacks the frequency that it needs.

    Example:
        >>> from s2dw_mpi.observed import Field
        >>> channels = [Field(np.ones(48), frequency=ghz) for ghz in (100, 353)]
        >>> responses("tsz", channels).round(2).tolist()
        [-4.11, 6.11]
    """
    channels = list(channels)
    if not isinstance(component, str):
        table = require_table("a component's spectrum", component, float)
    elif is_named(component, "cmb"):
        table = np.ones(len(channels))
    else:
        bands = [_band(channel) for channel in channels]
        table = np.array([_response(component, band) for band in bands])
    if table.shape != (len(channels),) or not table.any() or not np.isfinite(table).all():
        raise S2dwError(
            f"a component needs a finite number for each of the {len(channels)} channels, not "
            "all zero"
        )
    return table


def is_named(component: Component, name: str) -> bool:
    return isinstance(component, str) and component.strip().lower() == name


def cmb_kelvins(units: str, channel: Tuned) -> float:
    """How many kelvins of the CMB give one of these units in a channel."""
    kelvins = unit_factor(units, "K")
    if kelvins:
        return kelvins
    brightness = unit_factor(units, "K_RJ")
    if brightness:
        return _band(channel).in_cmb_units(brightness)
    janskys = unit_factor(units, "Jy/sr")
    if janskys:
        band = _band(channel)
        # IRAS and Planck quote the flux density of a source whose nu I_nu is constant.
        intensity = janskys * band.nominal / band.frequencies
        return band.in_cmb_units(intensity / (JANSKYS * band.frequencies**2))
    raise S2dwError(
        f"the units {units!r} are not known; pass `units` as K_CMB, K_RJ or MJy/sr, with any prefix"
    )


def _band(channel: Tuned) -> Band:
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
        spread = np.sqrt(abs(np.average((frequencies - centre) ** 2, weights=weights)))
        if abs(nominal - centre) > max(BAND_EDGE * spread, ROUNDED_NAME * centre):
            raise S2dwError(
                f"a bandpass is centred on {centre:.4g} GHz, and its channel's frequency is "
                f"{nominal:g}; give each channel its own bandpass, in GHz"
            )
    # The table is the response to intensity, which is nu^2 times the brightness temperature.
    return Band(frequencies, weights * frequencies**2, nominal or centre)


def _response(name: str, band: Band) -> float:
    if is_named(name, "tsz"):
        return band.in_cmb_units(_tsz_brightness(band.frequencies))
    index, temperature = _dust_parameters(name)
    reference = np.array(DUST_FREQUENCY)
    scale = _cmb_brightness(reference) / _dust_brightness(reference, index, temperature)
    return band.in_cmb_units(scale * _dust_brightness(band.frequencies, index, temperature))


def _dust_parameters(name: str) -> tuple[float, float]:
    """The index and the temperature in a name such as dust:1.6:18."""
    if is_named(name, "dust"):
        return DUST_INDEX, DUST_TEMPERATURE
    unknown = S2dwError(
        "a component is cmb, tsz, dust, dust:INDEX:KELVINS, or a number for each channel, "
        f"and not {name!r}"
    )
    kind, *numbers = name.split(":")
    if not is_named(kind, "dust"):
        raise unknown
    try:
        index, temperature = map(float, numbers)
    except ValueError:
        raise unknown from None
    return index, require_number("the dust's temperature", temperature, 1)


def _cmb_brightness(frequencies: np.ndarray) -> np.ndarray:
    """The brightness temperature of one kelvin of the CMB."""
    x = np.minimum(frequencies * KELVINS_PER_GHZ / CMB_TEMPERATURE, LARGEST_EXPONENT)
    return (x / (2 * np.sinh(x / 2))) ** 2


def _tsz_brightness(frequencies: np.ndarray) -> np.ndarray:
    """The brightness temperature of the thermal Sunyaev-Zel'dovich effect, for a y of one."""
    x = frequencies * KELVINS_PER_GHZ / CMB_TEMPERATURE
    return _cmb_brightness(frequencies) * CMB_TEMPERATURE * (x / np.tanh(x / 2) - 4)


def _dust_brightness(frequencies: np.ndarray, index: float, temperature: float) -> np.ndarray:
    """The brightness temperature of a modified black body, up to a factor."""
    x = np.minimum(frequencies * KELVINS_PER_GHZ / temperature, LARGEST_EXPONENT)
    return frequencies ** (index + 1) / np.expm1(x)
