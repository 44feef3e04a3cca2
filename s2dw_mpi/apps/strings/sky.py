"""What an experiment sees: strings and the CMB through a beam, plus noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_integer, require_number, require_table
from s2dw_mpi.observed import Field, Observation, cmb_spectrum, gaussian_alm
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap, unit_factor

from .network import Network, seed_words

UNITS = "uK"

# The first word of a seed tells what the sky is for, so that no sky that a user simulates is one
# that a model was trained on, or one that the search compares it with.
SIMULATION_STREAM = 1
TRAINING_STREAM = 2
SEARCH_STREAM = 5
# The last word tells which part of that sky it chooses.
GAUSSIAN_PART = 1
STRING_PART = 2

# A beam that is below this at l = 2 and above leaves less of the CMB than single precision holds.
FAINTEST_BEAM = 1e-7


@dataclass(frozen=True, eq=False)
class Sky:
    """What an experiment sees: the CMB and strings through a beam, plus white noise, all in uK.

    Attributes:
        band_limit: B of the simulations.
        spectrum: The CMB's C_l in uK^2. By default, the package's own table.
        noise_level: In uK arcmin.
        fwhm: The full width at half maximum of a Gaussian beam, in arcminutes.
        network: The strings.
        observation: Any other beam or noise, a pixel window, or a mask. Its maps are whole on each
            rank. Simulations, which are a_lm, take its beam and its mean noise. If it states
            other units than uK, its noise is converted.
        nside: Of the maps. By default, the first power of two from B / 2.

    Raises:
        S2dwError: If B is below 16, a size is negative, the spectrum does not reach B, or the
            observation's noise is in units that are no CMB temperature.

    Example:
        >>> total, strings = Sky(16, network=Network(density=0.01)).simulate(1e-4, seed=1)
        >>> total
        <DistributedAlm: B = 16, real, in uK>
    """

    band_limit: int
    spectrum: np.ndarray = field(default=None, repr=False)  # type: ignore[arg-type]
    noise_level: float = 30.0
    fwhm: float = 0.0
    network: Network = field(default_factory=Network)
    observation: Observation | None = field(default=None, repr=False)
    nside: int | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        require_integer("the band limit B", self.band_limit, 16, 65536)
        require_number("the noise level", self.noise_level, strict=False)
        require_number("the beam's FWHM", self.fwhm, strict=False)
        object.__setattr__(self, "spectrum", _checked_spectrum(self.spectrum, self.band_limit))
        if self.observation and self.observation.units:
            object.__setattr__(self, "observation", _in_microkelvins(self.observation))

    @cached_property
    def seen(self) -> Observation:
        """The whole observation, in uK, with `noise_level` and `fwhm` where it is silent."""
        defaults = Observation(fwhm=self.fwhm, noise_level=self.noise_level, units=UNITS)
        return defaults.overridden_by(self.observation or Observation())

    @property
    def grid(self) -> Grid:
        """The HEALPix grid of its maps."""
        return Grid.for_signal({}, self.band_limit, nside=self.nside)

    @cached_property
    def beam(self) -> np.ndarray:
        """The beam's b_l, times the pixel window if there is one."""
        return self.seen.transfer(self.grid, self.band_limit)

    @property
    def cmb_power(self) -> np.ndarray:
        """The CMB's C_l through the beam."""
        return self.spectrum * self.beam**2

    @cached_property
    def noise_power(self) -> np.ndarray:
        """The noise's C_l, on average over the kept sky."""
        observation = self.seen
        needs_pixels = observation.noise_level is None and observation.noise_spectrum is None
        pixels = observation.masked(SkyMap(self.grid)) if needs_pixels else None
        noise = observation.noise(pixels, self.band_limit)
        assert noise
        if noise.kind == "isotropic":
            return noise.spectrum
        # The simulations are a_lm, so they have noise even at degrees that the grid cannot hold.
        return np.full(self.band_limit, noise.spectrum[0])

    def gaussian(self, seed: Sequence[int], comm: Comm = None) -> DistributedAlm:
        """Returns the CMB plus noise for a `seed` of several integers, spread over `comm`."""
        alm = gaussian_alm(self.cmb_power + self.noise_power, [*seed, GAUSSIAN_PART], comm)
        alm.metadata = {"units": UNITS, "signal_band_limit": self.band_limit}
        return alm

    def strings(self, seed: Sequence[int], comm: Comm = None, threads: int = 1) -> DistributedAlm:
        """Simulates the strings alone. The root computes them whole.

        Args:
            seed: Several integers that choose the realisation.
            comm: The communicator to spread them over.
            threads: Threads on the root.

        Returns:
            Their a_lm through the beam, for a tension of one.
        """
        ranks = Ranks(comm)
        whole = None
        with ranks.agree():
            if ranks.is_root:
                whole = self.network.alm(self.band_limit, [*seed, STRING_PART], threads)
        return DistributedAlm.from_array(whole, comm).filtered(self.beam)

    def simulate(
        self, tension: float, seed: int = 0, comm: Comm = None, *, threads: int = 1
    ) -> tuple[DistributedAlm, DistributedAlm]:
        """Simulates the CMB, noise and strings.

        Args:
            tension: G mu / c^2. Zero gives no strings.
            seed: Chooses the realisation, which is never one that a model was trained on.
            comm: The communicator to spread them over.
            threads: Threads on the root.

        Returns:
            The observed sky, and its strings alone.

        Raises:
            S2dwError: If the tension or the seed is negative.
        """
        require_number("the tension", tension, strict=False)
        sky_seed = [SIMULATION_STREAM, *seed_words(seed)]
        total = self.gaussian(sky_seed, comm)
        strings = 0 * total
        if tension > 0:
            strings += tension * self.strings(sky_seed, comm, threads)
        total += strings
        return total, strings


def microkelvins(name: object, metadata: Mapping[str, Any]) -> float:
    """The factor that turns a signal into uK. One that is no CMB temperature is refused."""
    units = metadata.get("units")
    factor = unit_factor(units, UNITS)
    if factor is None:
        fault = f"is in {units!r}" if units else "does not state its units"
        raise S2dwError(
            f"{name} {fault}, and must be a CMB temperature; pass `units` as K, mK or uK"
        )
    return factor


def require_visible(sky: Sky) -> None:
    """Refuses a beam that is so wide that nothing above the dipole comes through it."""
    if np.abs(sky.beam[2:]).max() > FAINTEST_BEAM * np.abs(sky.beam).max():
        return
    if sky.seen.beam is not None:
        raise S2dwError("`beam` leaves nothing of the sky above l = 1; it must be b_l, from l = 0")
    raise S2dwError(
        f"a beam of {sky.seen.fwhm:g} arcminutes leaves nothing of the sky above l = 1; pass "
        "`fwhm` as the beam's width in arcminutes, such as 5 for Planck"
    )


def _in_microkelvins(observation: Observation) -> Observation:
    """The same observation, with its noise in uK."""
    changes: dict[str, Any] = {"units": UNITS}
    stated = {"units": observation.units}
    for name in ("noise_sigma", "noise_level"):
        if getattr(observation, name) is not None:
            changes[name] = getattr(observation, name) * microkelvins(f"`{name}`", stated)
    if observation.noise_spectrum is not None:
        spectrum = require_table("the noise spectrum", observation.noise_spectrum, float)
        changes["noise_spectrum"] = spectrum * microkelvins("`noise_spectrum`", stated) ** 2
    if observation.noise_map is not None:
        # A noise map that states its units is converted wherever it is used.
        noise_map = Field(observation.noise_map)
        units = noise_map.metadata.get("units") or observation.units
        microkelvins("`noise_map`", {"units": units})
        changes["noise_map"] = Field(noise_map, units=units).signal
    return replace(observation, **changes)


def _checked_spectrum(spectrum: ArrayLike | None, band_limit: int) -> np.ndarray:
    if spectrum is None:
        return cmb_spectrum(band_limit)
    table = require_table("the spectrum", spectrum, float)
    if table.ndim != 1 or len(table) < band_limit:
        raise S2dwError(f"the spectrum needs a value for every l < {band_limit}")
    if table.min() < 0:
        raise S2dwError(f"the spectrum is negative at l = {table.argmin()}")
    return table[:band_limit]
