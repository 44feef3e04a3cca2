"""A signal together with all that is known of how it was observed."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi._choices import FILLS
from s2dw_mpi.errors import require_choice, require_number, require_table
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal
from s2dw_mpi.sphere.alm import require_finite
from s2dw_mpi.sphere.dipoles import dipole_alm
from s2dw_mpi.sphere.masks import Mask
from s2dw_mpi.sphere.units import conversion
from s2dw_mpi.transform import as_alm, map_of

from . import gaps
from .beams import beam_for_spin
from .fits import DipoleFit
from .noise import Noise
from .noise_estimates import noise_of_difference, white_level, white_sigma
from .observation import BEAMS, NOISES, Observation
from .sky_masks import companion, kept_share, pixel_areas, whole_map, with_source
from .spectra import white_power

COMPANIONS = ("noise_map", "second_map")  # the maps that may describe a field's noise


class Field:
    """A map or a_lm with its gaps, beam, noise, units and frame. Every application takes one.

    It is checked once, holds its own copy of the data, and cannot be changed. What lies under its
    gaps has no effect on anything. With a communicator, every rank makes the same calls.

    Args:
        signal: In any form that `as_signal` takes. Its own gaps are kept. If it is a `Field`, a
            mask adds to its gaps, and a beam, noise, units or frequency replaces the one it has.
        comm: The communicator to spread an array over.
        mask: A map that is above one half where there are data.
        fwhm: The full width at half maximum of a Gaussian beam, in arcminutes.
        beam: Or b_l, from l = 0. Of columns for T, E and B, a signal of spin 2 takes E's.
        pixel_window: Whether a HEALPix pixel is the mean over its area, as in real maps. By
            default it is not, unless the signal is a `Field` that says so.
        noise_sigma: The standard deviation of white noise in each pixel.
        noise_level: Or its level, in the map's units times arcminutes.
        noise_map: Or a map of its standard deviation in each pixel. Its gaps are masked.
        noise_spectrum: Or the C_l of isotropic noise.
        second_map: Or another map of the same sky, with as much noise, from which to measure it.
        units: Those of the signal and of its noise. By default, what the signal states.
        frequency: For a channel of `ilc`, in GHz.
        bandpass: For such a channel, two columns: frequencies in GHz, and the response at each.

    Raises:
        S2dwError: If nothing is kept, the beam or the noise is given twice, or a mask or another
            map does not suit the signal in its grid, frame or units.

    Example:
        >>> sea = np.where(np.arange(768) < 200, np.nan, 290.0)
        >>> field = Field(sea, noise_sigma=0.1, units="K")
        >>> field
        <Field: Grid.healpix(8), real, in K, with gaps, noise_sigma>
        >>> np.allclose(field.filled().values, 290)
        True
    """

    def __init__(
        self,
        signal: "Signal | Field",
        comm: Comm = None,
        *,
        mask: Signal = None,
        fwhm: float | None = None,
        beam: ArrayLike | None = None,
        pixel_window: bool | None = None,
        noise_sigma: float | None = None,
        noise_level: float | None = None,
        noise_map: Signal = None,
        noise_spectrum: ArrayLike | None = None,
        second_map: Signal = None,
        units: str | None = None,
        frequency: float | None = None,
        bandpass: ArrayLike | None = None,
    ) -> None:
        observation = Observation(
            mask=mask,
            fwhm=fwhm,
            beam=_table("the beam", beam),
            pixel_window=bool(pixel_window),
            noise_sigma=noise_sigma,
            noise_level=noise_level,
            noise_map=noise_map,
            noise_spectrum=_table("the noise spectrum", noise_spectrum),
            second_map=second_map,
            units=units,
        )
        self._frequency = None if frequency is None else require_number("`frequency`", frequency)
        self._bandpass = _table("a bandpass", bandpass)
        if isinstance(signal, Field):
            if frequency is None and bandpass is None:
                self._frequency = signal._frequency
                self._bandpass = signal._bandpass
            self._alm_band_limit: int | None = signal._alm_band_limit
            observation = signal._observation.overridden_by(observation)
            if pixel_window is not None:
                observation = replace(observation, pixel_window=bool(pixel_window))
            self._hold(signal._signal, observation)
        else:
            loaded = as_signal(signal, comm)
            # Of a signal that came as a_lm. If those become a map, it has nothing above this.
            self._alm_band_limit = None if isinstance(loaded, SkyMap) else loaded.band_limit
            self._hold(loaded, observation)

    @property
    def signal(self) -> SkyMap | DistributedAlm:
        """The data, read-only. A map is zero in its gaps, and a_lm that have gaps become a map."""
        signal = copy.copy(self._signal)
        signal.metadata = dict(signal.metadata)
        return signal

    @property
    def sky(self) -> SkyMap:
        """The data as a map, read-only. For a_lm, that is their map on the equiangular grid."""
        signal = self.sampled().signal
        assert isinstance(signal, SkyMap)
        return signal

    @property
    def observation(self) -> Observation:
        """The beam and the noise. It has no mask, since the gaps are the field's own."""
        return self._observation

    @property
    def metadata(self) -> Mapping[str, Any]:
        """The signal's, such as "units", "frame" and "source"."""
        return MappingProxyType(self._signal.metadata)

    @property
    def grid(self) -> Grid | None:
        """The map's grid, or None for a_lm."""
        return self._signal.grid if isinstance(self._signal, SkyMap) else None

    @property
    def band_limit(self) -> int:
        """The signal's own B: that of its a_lm or of its grid, which for HEALPix is 2 nside."""
        stated = self._alm_band_limit or self.metadata.get("map_band_limit")
        return int(stated or self.sky.grid.band_limit)

    @property
    def comm(self) -> Comm:
        """The communicator that it is spread over, or None."""
        return self._signal.comm

    @property
    def frequency(self) -> float | None:
        """In GHz, if it was given."""
        return self._frequency

    @property
    def bandpass(self) -> np.ndarray | None:
        """Frequencies in GHz and the response at each, if they were given."""
        return self._bandpass

    @property
    def has_gaps(self) -> bool:
        """Whether any sample has no data."""
        return self._mask is not None

    @property
    def mask(self) -> SkyMap | None:
        """A map that is 1 where there are data and 0 in the gaps, or None without gaps."""
        return None if self._mask is None else self._mask.as_map()

    @property
    def kept(self) -> np.ndarray:
        """Shaped like the values of `sky`, with 1 where there are data and 0 in the gaps."""
        return kept_share(self.sky)

    @property
    def areas(self) -> np.ndarray:
        """Shaped like the values of `sky`, with each pixel's solid angle and 0 in the gaps."""
        return pixel_areas(self.sky) * self.kept

    def transfer(self, band_limit: int) -> np.ndarray:
        """Returns the beam times the pixel window for its spin, for every l below `band_limit`.

        Raises:
            S2dwError: If the beam's table is too short, or a pixel window has no HEALPix grid.
        """
        return self._observation.transfer(self.grid, band_limit, spin=self._signal.spin)

    def noise(self, band_limit: int, *, estimate: bool = False, threads: int = 1) -> Noise | None:
        """Describes the noise as it was stated, or as a second map shows it.

        Args:
            band_limit: Its spectrum has the degrees l below this.
            estimate: If nothing describes the noise, takes it as white and estimates it from the
                data, with a warning if nothing tells it from the signal. Otherwise that gives None.
            threads: Threads on each rank.

        Returns:
            Its spectrum and its size in each pixel, or None if nothing is known of it.

        Raises:
            S2dwError: If the noise is given in pixels and the field is a_lm.
        """
        sky = self._signal if isinstance(self._signal, SkyMap) else None
        observation = self._observation
        if sky and isinstance(observation.second_map, SkyMap):
            measured = noise_of_difference(sky, observation.second_map, band_limit, threads)
            if isinstance(measured, float):
                return Observation(noise_sigma=measured).noise(sky, band_limit)
            return Observation(noise_spectrum=measured).noise(sky, band_limit)
        if estimate and not observation.has_noise:
            return self._estimated_noise(band_limit, threads)
        return observation.noise(sky, band_limit)

    def filled(
        self, fill: str = "dipole", band_limit: int | None = None, *, threads: int = 1
    ) -> SkyMap:
        """Fills the gaps. Every fill is linear, and leaves the data as they are.

        Args:
            fill: "dipole" continues the monopole and dipole that fit the kept sky. "nearby" adds
                the mean of the nearest data. "smooth" continues the data's slope too, so that the
                edges of the gaps do not ring; it costs about 25 transforms.
            band_limit: B of the analysis that the map is for. By default, the field's own.
            threads: Threads on each rank.

        Returns:
            A new map without gaps.

        Raises:
            S2dwError: If there is no such fill.
        """
        field = self.sampled(threads=threads)
        return field.filler(fill, band_limit, threads=threads)(field.sky)

    def filler(
        self, fill: str = "dipole", band_limit: int | None = None, *, threads: int = 1
    ) -> gaps.Filler:
        """Does once the part of `filled` that depends only on the gaps, for many maps to share.

        Args:
            fill: As for `filled`.
            band_limit: B of the analysis that the maps are for. By default, the field's own.
            threads: Threads on each rank.

        Returns:
            A function that fills these gaps, and no others, in any map of this grid and spin. Its
            method `many` fills a list of maps together.

        Raises:
            S2dwError: If there is no such fill.
        """
        require_choice("`fill`", fill, FILLS)
        return gaps.Filler(self.sky, fill, band_limit or self.band_limit, threads)

    def alm(
        self,
        band_limit: int | None = None,
        *,
        fill: str = "dipole",
        iterations: int | None = None,
        threads: int = 1,
    ) -> DistributedAlm:
        """Computes the a_lm of the field with its gaps filled.

        Args:
            band_limit: B of the result. By default, the field's own.
            fill: As for `filled`.
            iterations: The most steps that the fit of a HEALPix map may take.
            threads: Threads on each rank.

        Returns:
            New a_lm, which have the gaps as their `mask`.

        Raises:
            S2dwError: If there is no such fill, or memory is short.
        """
        require_choice("`fill`", fill, FILLS)
        size = self.band_limit if band_limit is None else band_limit
        signal = self.signal
        if isinstance(signal, DistributedAlm):
            return signal.resized(size).copy()
        if self._mask is None:
            return as_alm(signal, size, iterations=iterations, threads=threads)
        filled = self.filled(fill, size, threads=threads)
        if signal.spin:
            alm = as_alm(filled, size, iterations=iterations, threads=threads)
        else:
            # A fit that is cut short would spread a large mean over the other degrees. So the
            # monopole and dipole are taken out before the fit, and added back exactly.
            terms = self._dipole.terms(signal.values)
            filled.values -= self._dipole.values_of(terms)
            alm = as_alm(filled, size, iterations=iterations, threads=threads)
            terms_of_parts = [terms.real, terms.imag] if alm.parts == 2 else [terms]
            alm += dipole_alm(np.array(terms_of_parts), size, self.comm)
        alm._mask = self._mask
        return alm

    def without_dipole(self, values: np.ndarray | None = None) -> np.ndarray:
        """Removes the monopole and dipole that fit some values on the kept sky.

        A field with spin has neither, so its values lose only what lies in the gaps.

        Args:
            values: Shaped like those of `sky`, which are the default.

        Returns:
            What is left, and zero in the gaps.
        """
        sky = self.sky
        if values is None:
            values = sky.values
        if not sky.spin:
            return self._dipole.residual(values)
        return values.copy() if sky.observed is None else np.where(sky.observed, values, 0)

    def sampled(self, grid: Grid | None = None, *, threads: int = 1) -> "Field":
        """Makes a map of a field that is a_lm.

        Args:
            grid: Where to sample a_lm. By default, the equiangular grid of their band limit.
            threads: Threads on each rank.

        Returns:
            A field with a `grid`. One that has a grid already is returned as it is.

        Raises:
            S2dwError: If a noise map or a second map is not on that grid.
        """
        if isinstance(self._signal, SkyMap):
            return self
        grid = grid or Grid.for_band_limit("equiangular", self.band_limit)
        return self._with(map_of(self._signal, grid, threads=threads), self._observation)

    def whole(self) -> "Field":
        """Returns all of the field as a map on each rank alone, for work that ranks do apart.

        Raises:
            S2dwError: As `sampled` does.
        """
        field = self.sampled()
        maps: dict[str, Any] = {name: whole_map(sky) for name, sky in field._companions().items()}
        return self._with(whole_map(field.sky), replace(field._observation, **maps))

    def in_units(self, units: str) -> "Field":
        """Returns the field and its noise in other `units`. One that states none is only labelled.

        Raises:
            S2dwError: If no factor converts its units to those.
        """
        name = self.metadata.get("source", "the signal")
        factor = conversion(self.metadata.get("units"), units, name)
        changes: dict[str, Any] = {"units": units}
        for name, power in (("noise_sigma", 1), ("noise_level", 1), ("noise_spectrum", 2)):
            if getattr(self._observation, name) is not None:
                changes[name] = getattr(self._observation, name) * factor**power
        for name, sky in self._companions().items():
            # One that states its own units is converted when it is checked.
            changes[name] = sky if "units" in sky.metadata else _scaled(sky, factor)
        return self._with(_scaled(self._signal, factor), replace(self._observation, **changes))

    def warn_of_unused(self, what: str, reason: str) -> None:
        """Warns if the field states something that an application has no use for.

        Args:
            what: "beam", which includes the pixel window; "noise"; or "frequency".
            reason: Why it is unused, to end the message.

        Raises:
            S2dwError: If `what` is none of these.
        """
        require_choice("`what`", what, ("beam", "noise", "frequency"))
        observation = self._observation
        if what == "beam":
            names = observation._stated(BEAMS)
            if observation.pixel_window:
                names.append("pixel_window")
        elif what == "noise":
            names = observation._stated(NOISES)
        else:
            names = [name for name in ("frequency", "bandpass") if getattr(self, name) is not None]
        for name in names:
            Ranks(self.comm).warn(f"`{name}` is unused: {reason}")

    def __repr__(self) -> str:
        signal = repr(self._signal).split(": ", 1)[1].removesuffix(">")
        return f"<Field: {', '.join([signal, *self._observation._stated(BEAMS + NOISES)])}>"

    def _hold(self, signal: SkyMap | DistributedAlm, observation: Observation) -> None:
        """Checks the signal against its observation, and keeps read-only copies of both."""
        if observation.beam is not None:
            beam = beam_for_spin(observation.beam, signal.spin)
            observation = replace(observation, beam=_table("the beam", beam))
        self._mask: Mask | None = None
        if isinstance(signal, SkyMap) or signal._mask or observation.mask is not None:
            signal = observation.masked(signal)
            signal.values.flags.writeable = False
            self._mask = Mask.from_gaps(signal)
            signal.observed = self._mask.kept if self._mask else None
            observation = _with_checked_companions(observation, signal)
        else:
            signal = _read_only_copy(signal, observation.units)
            observation = _with_copied_companions(observation, signal.comm)
        self._signal: SkyMap | DistributedAlm = signal
        self._observation: Observation = replace(observation, mask=None)

    def _with(self, signal: SkyMap | DistributedAlm, observation: Observation) -> "Field":
        """A field with this one's frequency, bandpass and band limit, and other data."""
        field = Field.__new__(Field)
        field._frequency = self._frequency
        field._bandpass = self._bandpass
        field._alm_band_limit = self._alm_band_limit
        field._hold(signal, observation)
        return field

    def _companions(self) -> dict[str, Any]:
        """The maps that describe the noise, by their keywords."""
        names = self._observation._stated(COMPANIONS)
        return {name: getattr(self._observation, name) for name in names}

    @cached_property
    def _dipole(self) -> DipoleFit:
        return DipoleFit(self.sky)

    def _estimated_noise(self, band_limit: int, threads: int) -> Noise | None:
        """White noise: from above the band limit if the data reach there, or else from below it."""
        if self._alm_band_limit is None:
            sigma = white_sigma(self.sky, band_limit, threads)
            if sigma is not None:
                return Observation(noise_sigma=sigma).noise(self.sky, band_limit)
        held = min(band_limit, self._alm_band_limit or self.sky.grid.highest_band_limit)
        level = white_level(self.alm(held, threads=threads), held)
        if self.grid is None:
            return Noise("white", np.where(np.arange(band_limit) < held, level, 0))
        sigma = math.sqrt(level / white_power(self.sky, self.kept))
        return Observation(noise_sigma=sigma).noise(self.sky, band_limit)


def _read_only_copy(alm: DistributedAlm, units: str | None) -> DistributedAlm:
    require_finite(alm, with_source(alm, "the a_lm hold NaN or infinity"))
    alm = alm.copy()
    if units:
        alm.metadata["units"] = units
    alm._rows.flags.writeable = False
    return alm


def _table(name: str, values: ArrayLike | None) -> np.ndarray | None:
    if values is None:
        return None
    table = require_table(name, values, float)
    table.flags.writeable = False
    return table


def _scaled(signal: SkyMap | DistributedAlm, factor: float) -> SkyMap | DistributedAlm:
    if isinstance(signal, DistributedAlm):
        return factor * signal
    sky = signal.with_values(factor * signal.values)
    sky.observed = None if signal.observed is None else signal.observed.copy()
    return sky


def _with_copied_companions(observation: Observation, comm: Comm) -> Observation:
    """For a_lm, which have no grid to check them against until they are sampled."""
    for name in observation._stated(COMPANIONS):
        copied: dict[str, Any] = {name: _scaled(as_signal(getattr(observation, name), comm), 1)}
        observation = replace(observation, **copied)
    return observation


def _with_checked_companions(observation: Observation, sky: SkyMap) -> Observation:
    if observation.noise_map is not None:
        noise_map = companion("the noise map", observation.noise_map, sky, 1)
        return replace(observation, noise_map=noise_map)
    if observation.second_map is not None:
        second_map = companion("the second map", observation.second_map, sky, sky.parts)
        return replace(observation, second_map=second_map)
    return observation
