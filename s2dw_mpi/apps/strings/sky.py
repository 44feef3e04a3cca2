"""What an experiment sees: strings and the CMB through a beam, plus white noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from s2dw_mpi.errors import S2dwError, require_integer, require_number
from s2dw_mpi.observed.beams import ARCMINUTE
from s2dw_mpi.observed.observation import Observation
from s2dw_mpi.observed.simulation import (
    cmb_spectrum,
    function_of_l,
    gaussian_alm,
    seeds,
)
from s2dw_mpi.observed.sky_masks import kept_share
from s2dw_mpi.observed.spectra import white_power
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap, unit_factor

from .network import Network

UNITS = "uK"
# The first word of every seed, so that no simulated sky is ever one that a model was trained on.
SIMULATED, TRAINING, SEARCH = 1, 2, 5


def microkelvins(name: object, metadata: dict) -> float:
    """The factor that turns a signal into the model's units."""
    units = metadata.get("units")
    factor = unit_factor(units, UNITS)
    if factor is None:
        found = f"is in {units!r}" if units else "does not state its units"
        raise S2dwError(f"{name} {found}, and must be a CMB temperature; pass --units K, mK or uK")
    return factor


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
            rank. Simulations, which are a_lm, take its beam and its mean noise.
        nside: Of the maps. By default, the first power of two from B / 2.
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
        table = cmb_spectrum(self.band_limit) if self.spectrum is None else self.spectrum
        object.__setattr__(self, "spectrum", function_of_l("the spectrum", table, self.band_limit))

    @cached_property
    def seen(self) -> Observation:
        """The whole observation, in uK, with `noise_level` and `fwhm` where it is silent."""
        plain = Observation(fwhm=self.fwhm, noise_level=self.noise_level, units=UNITS)
        return plain.overridden_by(self.observation or Observation())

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
        seen, size = self.seen, self.band_limit
        if seen.noise_spectrum is not None:
            return function_of_l("the noise spectrum", seen.noise_spectrum, size)
        if seen.noise_level is not None:
            return np.full(size, (seen.noise_level * ARCMINUTE) ** 2)
        blank = seen.masked(SkyMap(self.grid))
        if (sigmas := seen.sigmas(blank)) is None:
            raise S2dwError("--second-map measures the noise of data; a simulation needs its size")
        return np.full(size, white_power(blank, sigmas) / kept_share(blank).mean())

    def gaussian(self, seed: Sequence[int], comm: Comm = None) -> DistributedAlm:
        """Returns the CMB plus noise for a `seed` of several integers, spread over `comm`."""
        alm = gaussian_alm(self.cmb_power + self.noise_power, [*seed, 1], comm)
        alm.metadata = {"units": UNITS, "signal_band_limit": self.band_limit}
        return alm

    def strings(self, seed: Sequence[int], comm: Comm = None, threads: int = 1) -> DistributedAlm:
        """Returns the strings through the beam, for a tension of one. The root computes them whole.

        Args:
            seed: Several integers that choose the realisation.
            comm: The communicator to spread them over.
            threads: Threads on the root.
        """
        ranks = Ranks(comm)
        with ranks.agree():
            whole = (
                self.network.alm(self.band_limit, [*seed, 2], threads) if ranks.is_root else None
            )
        return DistributedAlm.from_array(whole, comm).filtered(self.beam)

    def simulate(
        self, tension: float, seed: int = 0, comm: Comm = None, *, threads: int = 1
    ) -> tuple[DistributedAlm, DistributedAlm]:
        """Returns the observed sky, and its strings alone.

        Args:
            tension: G mu / c^2. Zero gives no strings.
            seed: Chooses the realisation, which is never one that a model was trained on.
            comm: The communicator to spread them over.
            threads: Threads on the root.
        """
        entropy = [SIMULATED, *seeds(seed)]
        total = self.gaussian(entropy, comm)
        strings = 0 * total
        if require_number("the tension", tension, strict=False):
            strings += tension * self.strings(entropy, comm, threads)
        total += strings
        return total, strings
