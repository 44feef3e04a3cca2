"""Which channels an ILC uses at each depth and place. That needs no look at the maps' values.

The terms group, survey, base and patch are defined in `footprints`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks, require_memory
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.wavelets import FilterBank, design

from . import footprints, matching
from .combination import degrees_by_depth
from .constraints import Choice, tells_apart
from .families import fitted_to_channels, needlets, warn_of_few_modes
from .footprints import Footprints, Patch


@dataclass(frozen=True)
class Layout:
    """All the choices of constraints in one run share it.

    Attributes:
        wavelets: The family.
        beams: [channel, l]: each one's beam and pixel window.
        ratios: [channel, l]: the output's beam over each one's, and zero where it is not used.
        beam_metadata: They describe the output's beam.
        channels: For each depth, the numbers of the channels that it uses anywhere.
        mask: The result's, if it has gaps.
        footprints: Of the partial channels.
        patches: The sets of them that get weights of their own.
    """

    wavelets: FilterBank
    beams: np.ndarray
    ratios: np.ndarray
    beam_metadata: dict[str, Any]
    channels: dict[int, list[int]]
    mask: SkyMap | None
    footprints: Footprints
    patches: list[Patch]

    def patches_at(self, depth: int) -> list[Patch]:
        """With only the channels that this depth uses. Those with the fewest come first."""
        used = self.channels[depth]
        patches = {tuple(channel for channel in patch if channel in used) for patch in self.patches}
        return footprints.fewest_first(patches - {()})

    def channels_on(self, patch: Patch, depth: int) -> list[int]:
        absent = self.footprints.masks.keys() - set(patch)
        return [channel for channel in self.channels[depth] if channel not in absent]


def layout_of(
    fields: Sequence[Field],
    choices: Sequence[Choice],
    wavelets: FilterBank | None,
    *,
    band_limit: int | None,
    output_fwhm: float | None,
    coverage: str,
    tolerance: float,
    sets_of_maps: int,
) -> Layout:
    """The arguments are those of `ilc`. With splits there are three sets of maps, and else one."""
    everything = list(range(len(fields)))
    groups = footprints.widest_first(fields) if coverage == "union" else [everything]
    survey = _choose_survey(fields, groups, choices)

    strictest = max((choice.common_mixing for choice in choices), key=lambda each: each.shape[1])
    is_default_family = wavelets is None
    survey_fields = [fields[channel] for channel in survey.channels]
    wavelets = _chosen_wavelets(survey_fields, wavelets, band_limit, strictest.shape[1], tolerance)
    _require_memory(fields, wavelets, sets_of_maps * len(fields) + len(choices) - 1)

    beams = matching.beams_of(fields, wavelets.band_limit, output_fwhm)
    output_beam, beam_metadata = matching.output_beam(fields, beams, survey.channels, output_fwhm)
    _warn_of_empty_degrees(output_beam, Ranks(fields[0].comm))
    ratios = matching.beam_ratios(beams, output_beam, fields[0].signal.spin)
    if is_default_family:
        wavelets = _with_cuts(wavelets, ratios, strictest, survey, tolerance)

    usable = _Usable(wavelets, ratios, choices)
    base = footprints.fewest_groups(survey.groups, usable.suffice)
    used = _used_by_depth(usable, base, fields)
    mask = matching.common_mask([fields[channel] for channel in base])
    partial = _partial_masks(fields, groups, base, mask)
    partial_footprints = Footprints(partial, mask, wavelets.band_limit)
    _warn_of_lost_sky(fields, partial, mask)
    _warn_of_unused_channels(fields, wavelets, used)
    if not is_default_family:
        warn_of_few_modes(wavelets, used, strictest.shape[1], tolerance, Ranks(fields[0].comm))
    return Layout(
        wavelets=wavelets,
        beams=beams,
        ratios=_cut_to_use(ratios, wavelets, used),
        beam_metadata=beam_metadata,
        channels=used,
        mask=mask,
        footprints=partial_footprints,
        patches=partial_footprints.patches(),
    )


@dataclass(frozen=True)
class _Survey:
    """Its groups of channels, from the widest on."""

    groups: list[list[int]]

    @property
    def channels(self) -> list[int]:
        return sorted(chain(*self.groups))


def _choose_survey(
    fields: Sequence[Field], groups: list[list[int]], choices: Sequence[Choice]
) -> _Survey:
    """Patches are left out of it, since they cannot give the whole result their detail."""
    needed = footprints.fewest_groups(groups, lambda channels: _tell_apart(channels, choices))
    areas = [footprints.area_of(field.mask) for field in fields]
    least_area = footprints.NEARLY_ALL * min(areas[channel] for channel in needed)
    return _Survey([group for group in groups if areas[group[0]] >= least_area])


def _with_cuts(
    wavelets: FilterBank, ratios: np.ndarray, mixing: np.ndarray, survey: _Survey, tolerance: float
) -> FilterBank:
    """The survey gets the cuts that it would have alone, whatever patches join it."""
    channels = survey.channels
    wavelets = fitted_to_channels(wavelets, ratios[channels], mixing[channels], tolerance)
    if len(channels) < len(ratios):
        wavelets = fitted_to_channels(wavelets, ratios, mixing, tolerance)
    return wavelets


class _Usable:
    """Finds the channels that each depth can use, and that the strictest choice needs there."""

    def __init__(self, wavelets: FilterBank, ratios: np.ndarray, choices: Sequence[Choice]) -> None:
        self._degrees = degrees_by_depth(wavelets)
        self._ratios = ratios
        self._mixings = [choice.mixing_by_depth(self._degrees) for choice in choices]

    def by_depth(self, channels: list[int]) -> dict[int, list[int]]:
        used = {}
        for depth, degrees in self._degrees.items():
            of_choices = [
                matching.usable_channels(self._ratios[channels], degrees, mixing[depth][channels])
                for mixing in self._mixings
            ]
            used[depth] = [channels[index] for index in max(of_choices, key=len)]
        return used

    def suffice(self, channels: list[int]) -> bool:
        try:
            self.by_depth(channels)
        except S2dwError:
            return False
        return True


def _tell_apart(channels: list[int], choices: Sequence[Choice]) -> bool:
    return all(tells_apart(choice.common_mixing[channels]) for choice in choices)


def _used_by_depth(
    usable: _Usable, base: list[int], fields: Sequence[Field]
) -> dict[int, list[int]]:
    """The channels that are best where all are observed, and those that the base needs alone."""
    of_all = usable.by_depth(list(range(len(fields))))
    try:
        of_base = usable.by_depth(base)
    except S2dwError as error:
        names = ", ".join(matching.name_of(fields[channel], channel) for channel in base)
        raise S2dwError(
            f"some of the sky has only {names}, and there {error}; to keep only the sky that every "
            "channel observes, pass `coverage='intersection'`"
        ) from None
    return {depth: sorted({*of_all[depth], *of_base[depth]}) for depth in of_all}


def _partial_masks(
    fields: Sequence[Field], groups: list[list[int]], base: list[int], mask: SkyMap | None
) -> dict[int, SkyMap]:
    masks = {}
    for channel in chain(*groups):
        footprint = fields[channel].mask
        if footprint and channel not in base and matching.has_other_gaps(fields[channel], mask):
            masks[channel] = footprint
    return masks


def _chosen_wavelets(
    fields: list[Field],
    wavelets: FilterBank | None,
    band_limit: int | None,
    components: int,
    tolerance: float,
) -> FilterBank:
    if wavelets is None:
        band_limits = sorted(field.band_limit for field in fields)
        if band_limit is None:
            # Every degree needs as many channels as there are components.
            band_limit = band_limits[-components]
        return needlets(band_limit, len(fields), tolerance=tolerance)
    if not wavelets.is_real or np.abs(design.response(wavelets) - 1).max() > 1e-9:
        raise S2dwError("an ILC needs real wavelets whose synthesis is exact")
    if band_limit not in (None, wavelets.band_limit):
        Ranks(fields[0].comm).warn("`band_limit` is unused: the `wavelets` have their own")
    return wavelets


def _require_memory(fields: Sequence[Field], wavelets: FilterBank, signals: int) -> None:
    # In units of B^2 numbers, a signal has three for each orientation's coefficients, and two
    # copies of its a_lm. The result and the work space take as much as two more signals.
    arrays = 3 * len(wavelets.chi) + 2 * fields[0].signal.parts
    total_bytes = (signals + 2) * arrays * 8 * wavelets.band_limit**2
    require_memory(Ranks(fields[0].comm), "the ILC", lambda ranks: total_bytes / ranks)


def _cut_to_use(ratios: np.ndarray, wavelets: FilterBank, used: dict[int, list[int]]) -> np.ndarray:
    degrees = degrees_by_depth(wavelets)
    ratios = np.where(np.isfinite(ratios), ratios, 0)
    for channel, row in enumerate(ratios):
        ends = [degrees[depth].stop for depth in degrees if channel in used[depth]]
        row[max(ends, default=0) :] = 0
    return ratios


def _warn_of_empty_degrees(output_beam: np.ndarray, ranks: Ranks) -> None:
    """A channel's beam ends where its pixels or its table do, even if it has not faded by then."""
    reach = matching.reach_of(output_beam)
    has_faded = abs(output_beam[reach - 1]) < matching.FADED
    if reach < len(output_beam) and not has_faded:
        ranks.warn(
            f"the band limit is {len(output_beam)}, but the result is zero from l = {reach} on, "
            "since it has the beam of a channel whose pixels or table of b_l end there; lower "
            "`band_limit`, or pass `output_fwhm` to go on with finer channels alone"
        )


def _warn_of_lost_sky(
    fields: Sequence[Field], partial: dict[int, SkyMap], mask: SkyMap | None
) -> None:
    """Zero levels differ between surveys, so only one that spans the sky can join two others."""
    if mask is None:
        return
    for channel, footprint in partial.items():
        is_outside = 1 - mask.nearest(footprint.grid).values
        share = footprints.area_of(footprint.with_values(footprint.values * is_outside))
        if share > footprints.NOTABLE_AREA:
            Ranks(mask.comm).warn(
                f"{matching.name_of(fields[channel], channel)} is unused on {share:.0%} of the "
                "sky, since the result covers only the widest footprint that can meet the "
                "constraints"
            )


def _warn_of_unused_channels(
    fields: Sequence[Field], wavelets: FilterBank, used: dict[int, list[int]]
) -> None:
    for channel, field in enumerate(fields):
        if not any(channel in channels for channels in used.values()):
            Ranks(field.comm).warn(
                f"{matching.name_of(field, channel)} is unused: its beam or its pixels are too "
                f"coarse even for the scaling part, which reaches l = "
                f"{len(wavelets.scaling) - 1}; use wavelets with a larger `max_depth`"
            )
