"""A telescope's channels, and how each responds to a component of the sky."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.apps.common.units import CMB_TEMPERATURE, kelvins
from s2dw_mpi.errors import S2dwError, require_number, require_table
from s2dw_mpi.sphere import Signal

KELVINS_PER_GHZ = 0.04799243073366221  # h / k
JANSKYS = 30723.58374480738  # of a Rayleigh-Jeans source of 1 K at 1 GHz, per steradian
DUST = (1.54, 20.0)  # the index, and the temperature in K
DUST_FREQUENCY = 353.0  # GHz, at which dust that is kept has its own brightness
Component = str | ArrayLike


@dataclass(frozen=True, eq=False)
class Channel:
    """One frequency channel.

    Attributes:
        signal: Its map or a_lm, in any form that `as_signal` takes.
        frequency: In GHz. With a bandpass it is the nominal one, by default that table's mean.
        fwhm: The full width at half maximum of a Gaussian beam, in arcminutes.
        beam: Or b_l, from l = 0.
        bandpass: Two columns: frequencies in GHz, and the response to intensity at each.
        units: If the signal does not state them: K_CMB, K_RJ or Jy/sr, with a prefix such as m,
            u or M. A plain K is taken as K_CMB.
    """

    signal: Signal = field(repr=False)
    frequency: float | None = None
    fwhm: float | None = None
    beam: ArrayLike | None = field(default=None, repr=False)
    bandpass: ArrayLike | None = field(default=None, repr=False)
    units: str | None = None


def _band(channel: Channel) -> tuple[np.ndarray, np.ndarray, float]:
    """Frequencies, weights that turn a brightness temperature there into intensity, the nominal."""
    nominal = channel.frequency
    if nominal is not None and not 0.01 <= require_number("a frequency", nominal) <= 6000:
        raise S2dwError(f"frequencies are in GHz, from 0.01 to 6000, and not {nominal:g}")
    if channel.bandpass is None:
        if nominal is None:
            raise S2dwError("each channel needs a frequency or a bandpass; pass --frequencies")
        return np.array([nominal], float), np.array([nominal], float) ** 2, nominal
    table = require_table("a bandpass", channel.bandpass, float)
    if table.ndim != 2 or table.shape[1] != 2 or (table[:, 0] > 0).sum() < 2:
        raise S2dwError("a bandpass needs two columns, of GHz and of the response, and two rows")
    nu, response = table[np.argsort(table[:, 0])][np.sort(table[:, 0]) > 0].T
    weights = response * np.convolve(np.diff(nu), [0.5, 0.5])
    mean = (weights * nu).sum() / weights.sum() if weights.sum() > 0 else 0
    if not 0.01 <= mean <= 6000 or not 0.7 < mean / (nominal or mean) < 1.4:
        raise S2dwError(
            f"a bandpass is centred on {mean:g}, which must be its channel's frequency in GHz"
        )
    return nu, weights * nu**2, nominal or mean


def _of_cmb(nu: np.ndarray) -> np.ndarray:
    """The brightness temperature of one kelvin of the CMB."""
    x = np.minimum(nu * KELVINS_PER_GHZ / CMB_TEMPERATURE, 600)
    return (x / (2 * np.sinh(x / 2))) ** 2


def _brightness(name: str, nu: np.ndarray) -> np.ndarray:
    kind, *numbers = name.strip().lower().split(":")
    if kind == "cmb" and not numbers:
        return _of_cmb(nu)
    if kind == "tsz" and not numbers:
        x = nu * KELVINS_PER_GHZ / CMB_TEMPERATURE
        return np.asarray(_of_cmb(nu) * CMB_TEMPERATURE * (x / np.tanh(x / 2) - 4))
    try:
        index, temperature = map(float, (numbers or DUST) if kind == "dust" else [])
    except ValueError:
        raise S2dwError(
            "a component is cmb, tsz, dust, dust:INDEX:KELVINS, or a number for each channel, "
            f"and not {name!r}"
        ) from None
    require_number("the dust's temperature", temperature, 1)
    both = np.append(nu, DUST_FREQUENCY)
    grey = both ** (index + 1) / np.expm1(np.minimum(both * KELVINS_PER_GHZ / temperature, 600))
    return np.asarray(grey[:-1] / grey[-1] * _of_cmb(both)[-1])


def responses(component: Component, channels: Sequence[Channel]) -> np.ndarray:
    """Returns what each channel sees of a component, in the CMB's thermodynamic units.

    Args:
        component: "cmb"; "tsz", in kelvins for a Compton y of one; "dust:INDEX:KELVINS", a modified
            black body that is one at 353 GHz, or "dust" for 1.54 and 20 K; or your own number for
            each channel.
        channels: Only their frequencies and bandpasses are used.
    """
    if not isinstance(component, str):
        table = require_table("a component's spectrum", component, float)
    elif component.strip().lower() == "cmb":
        table = np.ones(len(channels))
    else:
        table = np.array(
            [
                (w * _brightness(component, nu)).sum() / (w * _of_cmb(nu)).sum()
                for nu, w, _ in map(_band, channels)
            ]
        )
    if table.shape != (len(channels),) or not table.any() or not np.isfinite(table).all():
        raise S2dwError(
            f"a component needs a finite number for each of the {len(channels)} channels, not "
            "all zero"
        )
    return table


def thermodynamic(channel: Channel, units: str) -> float:
    """How many kelvins of the CMB give one of these units in a channel."""
    if size := kelvins(units):
        return size
    rayleigh_jeans, flux = (
        kelvins(units, "rj|antenna"),
        re.fullmatch(r"([Mkm]?)Jy ?(/ ?sr|sr\^?-1)", units.strip()),
    )
    if not (rayleigh_jeans or flux):
        raise S2dwError(
            f"the units {units!r} are not known; pass --units as K_CMB, K_RJ or MJy/sr, with any "
            "prefix"
        )
    nu, weights, nominal = _band(channel)
    if flux:  # for a source with a constant nu I_nu, as IRAS and Planck quote it
        unit = {"M": 1e6, "k": 1e3, "m": 1e-3, "": 1}[flux[1]] * nominal / (JANSKYS * nu**3)
    return float((weights * (rayleigh_jeans or unit)).sum() / (weights * _of_cmb(nu)).sum())
