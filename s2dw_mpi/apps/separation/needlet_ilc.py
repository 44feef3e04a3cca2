"""The needlet ILC (Delabrouille et al. 2009), with constraints (Remazeilles et al. 2011)."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError, require_number
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Comm, Ranks, require_memory
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap
from s2dw_mpi.transform import map_of
from s2dw_mpi.wavelets import FilterBank, design

from . import matching
from .combination import Combination, Key, degrees_by_depth
from .components import Component
from .families import fitted_to_channels, needlets
from .local_weights import LocalWeights, smoothing_width
from .weights import ABOVE_DIPOLE, UNUSED_NOISE, IlcWeights, metadata_of_result

CHANCE = 0.5  # times the tolerance: by how much local weights lower the variance by chance
LARGEST_TOLERANCE = 0.5


@dataclass(frozen=True)
class Separated:
    """The result of `ilc`.

    Attributes:
        alm: The component, through the output's beam. With spin, its two parts are E and B. It
            continues across the channels' gaps.
        weights: They can be saved, and applied to other maps.
    """

    alm: DistributedAlm
    weights: IlcWeights

    @property
    def report(self) -> dict[str, Any]:
        """Ready for JSON: the units, and each depth's degrees and the channels that it used."""
        weights = self.weights
        depths = [
            {
                "depth": depth,
                "first_l": int(degrees.start),
                "last_l": int(degrees.stop) - 1,
                "channels": list(weights.channels[depth]),
            }
            for depth, degrees in degrees_by_depth(weights.wavelets).items()
            if degrees
        ]
        return {
            "band_limit": self.alm.band_limit,
            "units": weights.metadata.get("units"),
            "channel_units": list(weights.units),
            "has_gaps": weights.mask is not None,
            "depths": depths,
        }

    def map(self, grid: Grid | str | None = None, *, threads: int = 1) -> SkyMap:
        """Samples the component.

        Args:
            grid: The map's grid, or its name. By default, that of the finest channel.
            threads: Threads on each rank.

        Returns:
            A map that has a gap wherever any channel has one.
        """
        grid = Grid.for_signal(self.alm.metadata, self.alm.band_limit, grid)
        sky = map_of(self.alm, grid, threads=threads)
        return sky.masked(self.weights.mask) if self.weights.mask else sky


def ilc(
    fields: Iterable[Field | Signal],
    wavelets: FilterBank | None = None,
    *,
    keep: Component = "cmb",
    null: Sequence[Component] = (),
    output_fwhm: float | None = None,
    band_limit: int | None = None,
    tolerance: float = 0.01,
    adaptive: bool = True,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Separated:
    """Combines channels into the map of least local variance that keeps one component whole.

    Args:
        fields: A `Field` for each channel, with its beam, units, and frequency or bandpass. They
            may differ in resolution. A gap in any of them is a gap in all. With spin, E and B are
            separated each on its own. If they come from a generator, each is freed as soon as its
            a_lm are known.
        wavelets: Any exact family of real wavelets. By default, `needlets`, with a depth cut in two
            where a coarser channel ends.
        keep: The component, as for `responses`. The result is in the first channel's units if
            those are the CMB's, and else in uK_CMB. For "tsz" it is Compton y.
        null: Components to which the result must not respond at all.
        output_fwhm: Of the result's Gaussian beam, in arcminutes. It has the finest channel's pixel
            window besides, if that has one. By default it has the sharpest channel's beam.
        band_limit: B of the default needlets. By default it is the finest channel's own. Each
            degree needs a channel for each component, so with one to `null` it is the second
            finest's, and so on.
        tolerance: The share of the component that chance correlations may cancel. A smaller one
            takes the covariances over larger areas.
        adaptive: Takes them over larger areas still wherever that does as well, which cancels less.
        threads: Threads on each rank.
        progress: Called with the fraction that is done.

    Returns:
        The component and the weights that made it.

    Raises:
        S2dwError: If the channels differ in frame or spin, only some state a beam or units, one is
            empty, they cannot meet the constraints, or memory is short.

    Example:
        >>> from s2dw_mpi.observed import Field, cmb_spectrum, gaussian_alm
        >>> cmb, dust = (gaussian_alm(cmb_spectrum(16), seed=seed) for seed in (1, 2))
        >>> fields = [Field(cmb + share * dust, fwhm=0, units="uK") for share in (1.0, 5.0)]
        >>> result = ilc(fields, null=[[1, 5]])
        >>> result.map(Grid.healpix(8))
        <SkyMap: Grid.healpix(8), real, in uK>
        >>> np.allclose(result.alm.values, cmb.values)
        True
    """
    if require_number("`tolerance`", tolerance) > LARGEST_TOLERANCE:
        raise S2dwError(f"`tolerance` is a share of the signal, such as 0.01, and not {tolerance}")
    channels = _as_fields(fields)
    nulled = [null] if isinstance(null, str) else list(null)
    mixing = matching.mixing_matrix(channels, [keep, *nulled])
    matching.require_alike(channels)
    is_default_family = wavelets is None
    wavelets = _chosen_wavelets(channels, wavelets, band_limit, mixing, tolerance)
    _require_memory(channels, wavelets)

    beam_ratios = matching.beam_ratios(channels, wavelets.band_limit, output_fwhm)
    if is_default_family:
        wavelets = fitted_to_channels(wavelets, beam_ratios, mixing, tolerance)
    weights = _without_local_weights(channels, wavelets, beam_ratios, mixing, keep)
    _warn_of_unused_channels(channels, weights)
    alms = _take_alms(channels, weights, mixing, threads)
    finder = _WeightFinder(weights, mixing, alms[0].comm, tolerance, threads, adaptive=adaptive)
    combination = Combination(
        wavelets, weights.channels, finder.find, weights.lowest_degree, threads
    )
    alm = combination.of(alms, progress)
    alm.metadata = metadata_of_result(weights.metadata)
    return Separated(alm, replace(weights, local=finder.local))


def _as_fields(fields: Iterable[Field | Signal]) -> list[Field]:
    if not isinstance(fields, Iterable):
        raise S2dwError(f"`fields` must hold a `Field` for each channel, and is {fields!r}")
    channels = [field if isinstance(field, Field) else Field(field) for field in fields]
    for field in channels:
        field.warn_of_unused("noise", UNUSED_NOISE)
    return channels


def _chosen_wavelets(
    fields: list[Field],
    wavelets: FilterBank | None,
    band_limit: int | None,
    mixing: np.ndarray,
    tolerance: float,
) -> FilterBank:
    if wavelets is None:
        band_limits = sorted(field.band_limit for field in fields)
        if band_limit is None:
            # Every degree needs as many channels as there are components.
            band_limit = band_limits[-mixing.shape[1]]
        return needlets(band_limit, len(fields), tolerance=tolerance)
    if not wavelets.is_real or np.abs(design.response(wavelets) - 1).max() > 1e-9:
        raise S2dwError("an ILC needs real wavelets whose synthesis is exact")
    if band_limit not in (None, wavelets.band_limit):
        Ranks(fields[0].comm).warn("`band_limit` is unused: the `wavelets` have their own")
    return wavelets


def _require_memory(fields: list[Field], wavelets: FilterBank) -> None:
    # In units of B^2 numbers, a channel has three for each orientation's coefficients, and two
    # copies of its a_lm. The result and the work space take as much as two more channels.
    arrays = 3 * len(wavelets.chi) + 2 * fields[0].signal.parts
    total_bytes = (len(fields) + 2) * arrays * 8 * wavelets.band_limit**2
    require_memory(Ranks(fields[0].comm), "the ILC", lambda ranks: total_bytes / ranks)


def _without_local_weights(
    fields: list[Field],
    wavelets: FilterBank,
    beam_ratios: np.ndarray,
    mixing: np.ndarray,
    keep: Component,
) -> IlcWeights:
    """The gains, the mask and each depth's channels, which need no look at the maps' values."""
    output_units, unit_factors = matching.common_units(fields, keep)
    degrees = degrees_by_depth(wavelets)
    used = {
        depth: matching.usable_channels(beam_ratios, degrees[depth], mixing) for depth in degrees
    }
    gains = np.where(np.isfinite(beam_ratios), beam_ratios, 0)
    for channel in range(len(fields)):
        ends = [degrees[depth].stop for depth in degrees if channel in used[depth]]
        gains[channel, max(ends, default=0) :] = 0
    return IlcWeights(
        wavelets=wavelets,
        gains=gains * unit_factors[:, None],
        channels=used,
        units=[matching.units_of(field) for field in fields],
        metadata=matching.output_metadata(fields, wavelets.band_limit, output_units),
        mask=matching.common_mask(fields),
        local={},
        lowest_degree=ABOVE_DIPOLE,
        frequencies=tuple(field.frequency for field in fields),
    )


def _warn_of_unused_channels(fields: list[Field], weights: IlcWeights) -> None:
    for channel, field in enumerate(fields):
        if not any(channel in used for used in weights.channels.values()):
            Ranks(field.comm).warn(
                f"{matching.name_of(field, channel)} is unused: its beam or its pixels are too "
                f"coarse even for the scaling part, which reaches l = "
                f"{len(weights.wavelets.scaling) - 1}; use wavelets with a larger `max_depth`"
            )


def _take_alms(
    fields: list[Field], weights: IlcWeights, mixing: np.ndarray, threads: int
) -> list[DistributedAlm]:
    """The a_lm at the output's beam and in its units. It empties the list, to free each map."""
    names = [matching.name_of(field, channel) for channel, field in enumerate(fields)]
    fit = matching.MaskedFit(weights.mask, threads)
    alms = []
    for gains in weights.gains:
        alms.append(fit.alm(fields.pop(0), gains))
    matching.require_distinct(alms, names, weights.gains, mixing)
    for channel, gains in enumerate(weights.gains):
        alms[channel] = matching.matched(alms[channel], gains)
    return alms


class _WeightFinder:
    """Finds each plane's local weights when the combination reaches it, since no plane is stored.

    Attributes:
        local: The weights of the planes so far.
    """

    def __init__(
        self,
        weights: IlcWeights,
        mixing: np.ndarray,
        comm: Comm,
        tolerance: float,
        threads: int,
        *,
        adaptive: bool,
    ) -> None:
        self._weights = weights
        self._mixing = mixing
        self._comm = comm
        self._tolerance = tolerance
        self._threads = threads
        self._adaptive = adaptive
        self.local: dict[Key, list[DistributedAlm]] = {}

    def find(self, key: Key, grid: Grid, planes: list[np.ndarray]) -> list[DistributedAlm]:
        _, depth, _ = key
        weights = self._weights
        responses = self._mixing[weights.channels[depth]]
        channels, components = responses.shape
        width = smoothing_width(weights.wavelets, depth, channels - components, self._tolerance)
        kept = weights.mask.nearest(grid).values if weights.mask else 1.0
        self.local[key] = LocalWeights(grid, width, self._comm, self._threads).of(
            planes, kept, responses, chance=CHANCE * self._tolerance, adaptive=self._adaptive
        )
        return self.local[key]
