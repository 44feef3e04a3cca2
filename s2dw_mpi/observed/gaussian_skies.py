"""Gaussian skies that are observed just as one map was, to compare that map with."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_table
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.transform import MapTransform

from .field import Field
from .fits import require_spin_to_purify
from .mode_spectra import mode_spectra, pure_b, separated_pseudo_spectra
from .simulation import function_of_l, gaussian_alm, white_noise
from .spectra import coupling_matrix, decoupled, is_swamped, pseudo_spectrum, white_power

E_MODE, B_MODE = range(2)  # the rows of a signal with spin
# What leaks comes from few modes, so one sky can have this many times its expected power.
LEAK_MARGIN = 4.0
# The quadrature's error lies at the poles, so it sets the extremes long before it sets the power.
# At a sixteenth of it, counts of peaks were off by 2.5 sigma in smooth pixel-averaged maps.
QUADRATURE_MARGIN = 64.0
# The share of the power in E that may appear in B, or the reverse, through pixels and purifying.
MODE_MIXING = 1e-3
FIT_STEPS = 5  # each leaves about a tenth of the quadrature's error, or less


@dataclass(frozen=True)
class PowerBudget:
    """Where the data's pseudo-C_l comes from. Each array is at [mode, l].

    Attributes:
        of_sky: What the sky and the noise have at that degree and in that mode.
        leaked: What is expected from other degrees and from the other mode.
        seen: What the data show.
    """

    of_sky: np.ndarray
    leaked: np.ndarray
    seen: np.ndarray


class GaussianSkies:
    """Simulates Gaussian, isotropic skies with the grid, gaps and noise of a field.

    Each rank holds the whole field and makes whole skies, so the rank count changes nothing.

    Args:
        field: The data: a real signal, or one with spin such as Q + iU.
        band_limit: B of the a_lm that are compared.
        spectrum: The C_l of the sky before the beam, in the field's units. By default the field's
            own is estimated, with the coupling by its gaps undone. That estimate includes the
            beam and any isotropic noise, so it does not use what the field states of those.
            With spin it has two rows, for E and B.
        threads: Threads on each rank.
        purify: With spin, `modes` keeps E from appearing as B, as `masked_alm` does.
        fit: On a whole HEALPix sky so smooth that the quadrature's error would swamp its small
            scales, takes all a_lm from a least-squares fit, which is slower.

    Attributes:
        field: The data, as a whole map.
        power: The C_l of the sky through the beam, plus that of any isotropic noise. With spin it
            has a row for E and one for B.
        sigmas: The standard deviation of any other noise, which is added to each pixel, or None.

    Raises:
        S2dwError: If the field is complex without spin, holds only a monopole and a dipole, or
            cannot hold the band limit. Or if `purify` has no spin.
    """

    def __init__(
        self,
        field: Field,
        band_limit: int,
        spectrum: ArrayLike | None = None,
        threads: int = 1,
        *,
        purify: bool = False,
        fit: bool = False,
    ) -> None:
        self._spin = field.signal.spin
        if field.signal.parts > 1 and not self._spin:
            raise S2dwError(
                "the signal is complex; this needs a real map, or Q and U with `spin=2`"
            )
        if purify:
            require_spin_to_purify(self._spin)
        self.field = field.whole()
        self._sky = self.field.sky
        self._threads = threads
        self._purifies = purify and self._sky.observed is not None
        grid = self._sky.grid
        highest = grid.highest_band_limit
        if not 4 <= band_limit <= highest:
            raise S2dwError(
                f"B must be from 4 to {highest}, which the map holds, and not {band_limit}"
            )
        self._residual = self.field.without_dipole()
        if not np.abs(self._residual).max() > 1e-12 * np.abs(self._sky.values).max():
            raise S2dwError("the kept sky holds nothing but a monopole and a dipole")
        self._analysis = MapTransform(grid, band_limit, None, threads)
        self._sampling = MapTransform(grid, highest, None, threads)
        self._fitting = None
        if fit and grid.is_healpix and self._sky.observed is None and self._quadrature_swamps():
            self._fitting = MapTransform(grid, grid.band_limit, None, threads)

        if spectrum is None:
            self.sigmas = self._sigmas_beside_estimate(band_limit)
            self.power = self._estimated_modes() if self._spin else self._estimated_power()
        else:
            simulated = self._degrees_in_every_table(spectrum, band_limit)
            noise = self.field.noise(simulated, threads=threads)
            self.sigmas = noise.sigmas if noise else None
            self.power = self._checked_spectrum(spectrum, simulated)
            self.power *= self.field.transfer(simulated) ** 2
            if noise and noise.kind == "isotropic":
                self.power += noise.spectrum

    @cached_property
    def noise_power(self) -> float:
        """The pseudo-C_l of the noise in `sigmas`."""
        return 0.0 if self.sigmas is None else white_power(self._sky, self.sigmas)

    @cached_property
    def coupling(self) -> np.ndarray:
        """The matrix M by which the gaps turn a C_l into the pseudo-C_l, M C_l."""
        return coupling_matrix(self._sky, self._sampling.band_limit, self._threads)

    def draw(self, seed: Sequence[int]) -> np.ndarray:
        """Returns the values of a new map, which the integers of a `seed` choose."""
        return self.draw_many([seed])[0]

    def draw_many(self, seeds: Sequence[Sequence[int]]) -> list[np.ndarray]:
        """Returns what `draw` does for each of the `seeds`, faster than one by one."""
        alms = [self._sky_alm(seed) for seed in seeds]
        return self.maps_of(alms, self.sigmas, (white_noise(self._sky, seed) for seed in seeds))

    def maps_of(
        self,
        alms: Sequence[DistributedAlm],
        sigmas: np.ndarray | None,
        unit_noises: Iterable[np.ndarray],
    ) -> list[np.ndarray]:
        """Samples signals on the field's grid, and adds noise.

        Args:
            alms: The signals.
            sigmas: The standard deviation of the noise in each pixel, or None for no noise.
            unit_noises: For each signal, values of unit variance. They are read only with `sigmas`.

        Returns:
            The values of each map.
        """
        maps = [sky.values for sky in self._sampling.map_of_many(alms)]
        if sigmas is not None:
            for values, noise in zip(maps, unit_noises, strict=True):
                values += sigmas * noise
        return maps

    def alm_many(self, maps: Sequence[np.ndarray]) -> list[DistributedAlm]:
        """Returns the a_lm of the kept sky of each of the `maps`, without its monopole and dipole.

        The data and the simulations must both come through here, so that they are treated alike.
        """
        return self.alm_of_residuals([self.field.without_dipole(values) for values in maps])

    def alm_of_residuals(self, residuals: Sequence[np.ndarray]) -> list[DistributedAlm]:
        """Returns what `alm_many` does, for `residuals` that `Field.without_dipole` gave."""
        return self._integrals(self._analysis, residuals)

    def modes(self, residual: np.ndarray, alm: DistributedAlm) -> list[DistributedAlm]:
        """Returns E and B of a `residual` and its `alm` as real signals, or a real map's own a_lm.

        Only B is purified. The E modes that fit a map with B in it are far too large at the gaps.
        """
        if not self._spin:
            return [alm]
        e_modes, b_modes = (DistributedAlm.from_array(row) for row in alm.values)
        if self._purifies:
            sky = self._sky.with_values(residual)
            sky.observed = self._sky.observed
            b_modes = pure_b(sky, self._analysis, self._threads)
        return [e_modes, b_modes]

    def is_leakage(self, response: np.ndarray) -> np.ndarray:
        """Tells whether a filter of the data sees more that has leaked into it than of the sky.

        Power leaks between degrees at the edges of the gaps and by the error of the quadrature, and
        between E and B. Where that dominates, the data do not show the sky's own spectrum.

        Args:
            response: The filter's power at each degree from l = 0.

        Returns:
            A boolean for E and one for B, or just one for a real map.
        """
        degrees = min(len(response), self._sampling.band_limit)
        weights = (response * (2 * np.arange(len(response)) + 1))[:degrees]
        budget = self._power_budget
        of_sky = budget.of_sky[:, :degrees] @ weights
        leaked = budget.leaked[:, :degrees] @ weights
        seen = budget.seen[:, :degrees] @ weights
        # A spectrum that was given may understate the sky. Whatever the data show beyond the most
        # that can have leaked is the sky's too, so the leak must outweigh that as well.
        unexplained = seen - LEAK_MARGIN * leaked
        return np.asarray(leaked > np.maximum(of_sky, unexplained))

    def __repr__(self) -> str:
        return f"<GaussianSkies: like {self.field!r}>"

    def _integrals(self, plan: MapTransform, maps: Sequence[np.ndarray]) -> list[DistributedAlm]:
        """The quadrature of each map. With a fit below 2 nside, only what that leaves needs one."""
        skies = [self._sky.with_values(values) for values in maps]
        if self._fitting is None:
            return plan.quadrature_many(skies)
        projections = self._fitting.project_many(skies, iterations=FIT_STEPS, residual=False)
        fits = [projection.alm for projection in projections]
        remainders = self._fitting.map_of_many(fits)
        for values, remainder in zip(maps, remainders, strict=True):
            np.subtract(values, remainder.values, out=remainder.values)
        alms = plan.quadrature_many(remainders)
        for alm, fit in zip(alms, fits, strict=True):
            alm.values += fit.resized(plan.band_limit).values
        return alms

    def _quadrature_swamps(self) -> bool:
        """Whether, from some degree upwards, the quadrature's error would count as leakage."""
        (alm,) = self._integrals(self._sampling, [self._residual])
        excess = QUADRATURE_MARGIN * self._quadrature_errors(alm) - mode_spectra(alm)
        from_the_top = np.cumsum(excess[:, ::-1], axis=1)
        return bool((from_the_top > 0).any())

    @cached_property
    def _data_alm(self) -> DistributedAlm:
        """The a_lm of the data with zeros in the gaps, at every degree that the map holds."""
        return self._integrals(self._sampling, [self._residual])[0]

    @cached_property
    def _power_budget(self) -> PowerBudget:
        """Splits the expected pseudo-C_l, M C_l + N, into the sky's own part and the gaps' ringing.

        With f the kept share of the sphere, and Q the power of the quadrature's error:

            of_sky = f C_l + N
            leaked = (M C_l - f C_l) + QUADRATURE_MARGIN Q
        """
        seen = mode_spectra(self._data_alm)
        power = np.zeros_like(seen)
        power[:, : self.power.shape[-1]] = self.power
        # A row of M sums to what is kept of a flat spectrum, which is f. The last row lacks what
        # would come from above the highest degree, so it gives a little less, and errs to leakage.
        kept_share = self.coupling[-1].sum()
        of_sky = kept_share * power + self.noise_power
        ringing = power @ self.coupling.T - kept_share * power
        leaked = ringing + QUADRATURE_MARGIN * self._quadrature_errors(self._data_alm)
        budget = PowerBudget(of_sky, leaked, seen)
        return self._with_mode_mixing(budget, ringing) if self._spin else budget

    def _with_mode_mixing(self, budget: PowerBudget, ringing: np.ndarray) -> PowerBudget:
        """Adds to the leak what passes from E to B, and from B to E."""
        seen_in_other_mode = budget.seen[::-1]
        leaked = budget.leaked + MODE_MIXING * seen_in_other_mode
        if self._sky.observed is not None:
            # What a mode's own spectrum does not explain has come from the other through the gaps.
            through_gaps = budget.seen - budget.of_sky - ringing
            if self._purifies:
                through_gaps[B_MODE] = 0
            leaked += through_gaps
        # The plain quadrature has the other mode in it, so is no evidence of this one.
        return PowerBudget(budget.of_sky, leaked, np.minimum(budget.seen, budget.of_sky))

    def _quadrature_errors(self, alm: DistributedAlm) -> np.ndarray:
        """Their power at [mode, l]. Below 2 nside, a second round trip errs as the first did."""
        reliable = alm.filtered(np.arange(alm.band_limit) < self._sky.grid.band_limit)
        errors = self._round_trip_errors(reliable)
        if self._purifies:  # E is then taken out of the pixels before B's quadrature
            reliable.values[E_MODE] = 0
            errors[B_MODE] = self._round_trip_errors(reliable)[B_MODE]
        return errors

    def _round_trip_errors(self, alm: DistributedAlm) -> np.ndarray:
        (round_trip,) = self._integrals(self._sampling, [self._sampling.map_of(alm).values])
        round_trip.values -= alm.values
        return mode_spectra(round_trip)

    def _sky_alm(self, seed: Sequence[int]) -> DistributedAlm:
        if not self._spin:
            return gaussian_alm(self.power, seed)
        rows = [gaussian_alm(row, [*seed, mode + 1]).values for mode, row in enumerate(self.power)]
        return DistributedAlm.from_array(np.array(rows), spin=self._spin)

    def _checked_spectrum(self, spectrum: ArrayLike, degrees: int) -> np.ndarray:
        if not self._spin:
            return function_of_l("the spectrum", spectrum, degrees)
        rows = require_table("the spectrum", spectrum, float)
        if rows.shape[:-1] != (2,):
            raise S2dwError(
                f"the `spectrum` has the shape {rows.shape}; with spin it needs two rows, the C_l "
                "of E and of B"
            )
        power = np.array([function_of_l("the spectrum", row, degrees) for row in rows])
        power[:, : abs(self._spin)] = 0
        return power

    def _sigmas_beside_estimate(self, band_limit: int) -> np.ndarray | None:
        """The noise that an estimate of the map's spectrum cannot stand for: what is not isotropic.

        Only on HEALPix, whose pixels have equal areas, is the same noise in each pixel isotropic.
        """
        noise = self.field.noise(band_limit, threads=self._threads)
        if noise is None or noise.sigmas is None:
            return None
        is_same_in_each_pixel = np.ptp(noise.sigmas[self.field.kept > 0]) == 0
        return None if is_same_in_each_pixel and self._sky.grid.is_healpix else noise.sigmas

    @property
    def _cliff(self) -> int:
        """A map that was made from a_lm records where they ended, and its power may drop there."""
        return int(max(self._sky.metadata.get("signal_band_limit", self._sky.grid.band_limit), 4))

    def _estimated_modes(self) -> np.ndarray:
        """The smooth C_l of E and of B. Neither is taken from what the other leaks into it."""
        if self._sky.observed is None:
            pseudo = mode_spectra(self._data_alm)
        else:
            pseudo = separated_pseudo_spectra(self._sky, self._sampling, self._threads)
        rows = [decoupled(row, self.coupling, self.noise_power, self._cliff) for row in pseudo]
        return np.array(rows)

    def _estimated_power(self) -> np.ndarray:
        """The smooth C_l that, with the noise in `sigmas`, gives the kept sky's pseudo-C_l."""
        pseudo = self._data_alm.spectrum()
        cliff = self._cliff
        power = decoupled(pseudo, self.coupling, self.noise_power, cliff)
        if not is_swamped(power, self.coupling, self.noise_power, cliff):
            return power
        whole = self.field.filled("smooth", len(pseudo), threads=self._threads)
        # The quadrature's error would spread a large mean over all degrees.
        values = Field(whole).without_dipole()
        filled = pseudo_spectrum(whole, values, len(pseudo), self._threads)
        return decoupled(pseudo, self.coupling, self.noise_power, cliff, filled)

    def _degrees_in_every_table(self, spectrum: ArrayLike, band_limit: int) -> int:
        """Skies are simulated as far above the band limit as they can be, since gaps couple l."""
        observation = self.field.observation
        tables = [spectrum, observation.beam, observation.noise_spectrum]
        lengths = [np.atleast_1d(table).shape[-1] for table in tables if table is not None]
        return max(band_limit, min(self._sampling.band_limit, *lengths))
