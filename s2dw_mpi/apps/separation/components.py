"""The spectra of the sky's components, and their moments.

A *moment* is a derivative of a spectrum in its index or temperature. Nulling it beside the spectrum
allows for that parameter to vary, over the sky or along the line of sight.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.apps.common.constants import CMB_TEMPERATURE
from s2dw_mpi.errors import S2dwError, require_number, require_table

from .channels import KELVINS_PER_GHZ, LARGEST_EXPONENT, Tuned, band_of, cmb_brightness

# A component's name, or its response in each channel.
Component = str | ArrayLike

HIGHEST_MOMENT = 2


@dataclass(frozen=True)
class Emission:
    """A power law in brightness temperature, or a modified black body, or a moment of either.

    Attributes:
        index: Beta, of the power law or of the black body's emissivity.
        temperature: In kelvins. A power law has none.
        pivot: The frequency in GHz at which the spectrum is one, in the CMB's units.
        index_order: How often it is differentiated in the index.
        temperature_order: How often it is differentiated in the temperature.
    """

    index: float
    temperature: float | None
    pivot: float
    index_order: int = 0
    temperature_order: int = 0

    @property
    def lower_moments(self) -> list["Emission"]:
        """Those that have one derivative fewer."""
        lower = []
        if self.index_order:
            lower.append(replace(self, index_order=self.index_order - 1))
        if self.temperature_order:
            lower.append(replace(self, temperature_order=self.temperature_order - 1))
        return lower

    def brightness(self, frequencies: np.ndarray) -> np.ndarray:
        """The brightness temperature, for one kelvin of the CMB at the pivot."""
        ratios = frequencies / self.pivot
        power_law = cmb_brightness(np.array(self.pivot)) * ratios**self.index
        return power_law * np.log(ratios) ** self.index_order * self._thermal_factor(frequencies)

    def _thermal_factor(self, frequencies: np.ndarray) -> np.ndarray | float:
        """A black body's brightness temperature over that at the pivot, or its derivative."""
        if self.temperature is None:
            return 1.0
        value, slope, curvature = _black_body(frequencies, self.temperature)
        pivot_value, pivot_slope, pivot_curvature = _black_body(self.pivot, self.temperature)
        ratio = value / pivot_value
        if self.temperature_order == 0:
            return ratio
        if self.temperature_order == 1:
            return ratio * (slope - pivot_slope)
        return ratio * ((slope - pivot_slope) ** 2 + curvature - pivot_curvature)


# The CIB's parameters are pyilc's defaults.
EMISSIONS = {
    "dust": Emission(index=1.54, temperature=20.0, pivot=353.0),
    "cib": Emission(index=1.2, temperature=24.0, pivot=353.0),
    "synchrotron": Emission(index=-3.0, temperature=None, pivot=30.0),
}
EMISSIONS["sync"] = EMISSIONS["synchrotron"]


def responses(component: Component, channels: Iterable[Tuned]) -> np.ndarray:
    """Computes what each channel sees of a component of the sky.

    Args:
        component: "cmb"; "tsz", in kelvins for a Compton y of one; "dust:INDEX:KELVINS" or
            "cib:INDEX:KELVINS", modified black bodies that are one at 353 GHz; "synchrotron:INDEX",
            a power law in brightness temperature that is one at 30 GHz; or your own number for each
            channel. Without their numbers, dust has 1.54 and 20 K, the CIB 1.2 and 24 K, and
            synchrotron -3. "_dbeta" or "_dT" after one of those three names takes its derivative
            in the index or the temperature, up to twice, as in "cib_dbeta:1.7:11".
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
        emission = emission_of(component)
        brightness = emission.brightness if emission else _tsz_brightness
        bands = [band_of(channel) for channel in channels]
        table = np.array([band.in_cmb_units(brightness(band.frequencies)) for band in bands])
    if table.shape != (len(channels),) or not table.any() or not np.isfinite(table).all():
        raise S2dwError(
            f"a component needs a finite number for each of the {len(channels)} channels, not "
            "all zero"
        )
    return table


def is_named(component: Component, name: str) -> bool:
    return isinstance(component, str) and component.strip().lower() == name


def emission_of(component: Component) -> Emission | None:
    """What a name such as dust_dbeta:1.6:18 stands for, or None for any other kind of component."""
    if not isinstance(component, str) or is_named(component, "cmb") or is_named(component, "tsz"):
        return None
    words, *numbers = component.strip().lower().split(":")
    kind, *derivatives = re.split("[_-]", words)
    if kind not in EMISSIONS or not set(derivatives) <= {"dbeta", "dt"}:
        raise _unknown(component)
    emission = replace(
        EMISSIONS[kind],
        index_order=derivatives.count("dbeta"),
        temperature_order=derivatives.count("dt"),
    )
    if len(derivatives) > HIGHEST_MOMENT:
        raise S2dwError(f"{component!r} has {len(derivatives)} derivatives; the most is two")
    if emission.temperature_order and emission.temperature is None:
        raise S2dwError(f"synchrotron has no temperature, so {component!r} is no moment of it")
    return _with_parameters(emission, numbers, component) if numbers else emission


def _with_parameters(emission: Emission, numbers: list[str], name: str) -> Emission:
    if len(numbers) != (1 if emission.temperature is None else 2):
        raise _unknown(name)
    try:
        index, *temperatures = map(float, numbers)
    except ValueError:
        raise _unknown(name) from None
    if temperatures:
        temperature = require_number("the dust's temperature", temperatures[0], 1)
        return replace(emission, index=index, temperature=temperature)
    if index > 0:
        raise S2dwError(
            f"the index of {name!r} is positive; it is that of the brightness temperature, such "
            "as -3"
        )
    return replace(emission, index=index)


def _unknown(name: str) -> S2dwError:
    return S2dwError(
        "a component is cmb, tsz, dust[:INDEX:KELVINS], cib[:INDEX:KELVINS], synchrotron[:INDEX], "
        f"a moment such as dust_dbeta or cib_dT, or a number for each channel, and not {name!r}"
    )


def _tsz_brightness(frequencies: np.ndarray) -> np.ndarray:
    """The brightness temperature of the thermal Sunyaev-Zel'dovich effect, for a y of one."""
    x = frequencies * KELVINS_PER_GHZ / CMB_TEMPERATURE
    return cmb_brightness(frequencies) * CMB_TEMPERATURE * (x / np.tanh(x / 2) - 4)


def _black_body(
    frequencies: np.ndarray | float, temperature: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its brightness temperature up to a factor, and two derivatives in T of the logarithm."""
    x = np.minimum(np.asarray(frequencies) * KELVINS_PER_GHZ / temperature, LARGEST_EXPONENT)
    occupation = 1 / np.expm1(x)
    slope = x * (1 + occupation) / temperature
    curvature = slope * (x * occupation - 2) / temperature
    return frequencies * occupation, slope, curvature
