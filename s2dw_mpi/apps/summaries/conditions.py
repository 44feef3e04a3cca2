"""Warns of inputs whose rows cannot be compared, because they were measured differently."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from s2dw_mpi.io import checksum_of
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import SkyMap, unit_factor
from s2dw_mpi.wavelets import FilterBank

AREA_ROUNDING = 1e-9  # A sum of areas depends slightly on the number of ranks.
# One mask keeps a slightly different area on each grid. An area that differs by less than this
# share changes a count of 400 peaks by less than its own scatter.
AREA_RESAMPLING = 0.05


@dataclass(frozen=True)
class Footprint:
    """Where a sky has data. Two checksums can be compared only if their grids are the same."""

    grid: str
    checksum: str

    @classmethod
    def of(cls, mask: SkyMap) -> "Footprint":
        """It depends only on which pixels are kept. Every rank of the mask calls it."""
        kept = mask.masked(mask)
        return cls(repr(mask.grid), checksum_of(kept.with_values(1.0 * (kept.values > 0.5))))


@dataclass(frozen=True)
class Conditions:
    """What the rows of one sky depend on, besides its values."""

    name: str  # of its file, with its step if that is a stack
    tomographic_bin: int
    band_limit: int
    wavelets: str
    coefficient_grid: str
    units: str | None
    noise_sigma: float | None
    pixels: int | None  # None unless it is a map
    footprint: Footprint | None
    sky_fractions: list[float]  # for each depth, from the finest


Pair = tuple[Conditions, Conditions]


def description_of(wavelets: FilterBank) -> str:
    """Unlike their repr, it is the same after they have been stored in a file."""
    sizes = f"B = {wavelets.band_limit}, N = {wavelets.azimuthal_band_limit}"
    settings = [f"{name} {value}" for name, value in sorted(wavelets.attributes.items())]
    return ", ".join([sizes, f"J = {wavelets.max_depth}", *settings])


def warn_if_unlike(ranks: Ranks, skies: Sequence[Conditions]) -> None:
    """Each kind of difference is warned of once, with a sky of each sort."""
    for doubt_of in (_doubt_of_depths, _doubt_of_noise, _doubt_of_units, _doubt_of_gaps):
        doubt = doubt_of(skies)
        if doubt:
            ranks.warn(doubt)


def _doubt_of_depths(skies: Sequence[Conditions]) -> str | None:
    if not skies:
        return None
    coarsest = min(skies, key=lambda sky: sky.band_limit)
    finest = max(skies, key=lambda sky: sky.band_limit)
    if coarsest.band_limit != finest.band_limit:
        return (
            f"{coarsest.name} has B = {coarsest.band_limit} and {finest.name} has B = "
            f"{finest.band_limit}, so a depth holds other degrees in each; analyse all the maps "
            f"with `band_limit={coarsest.band_limit}`"
        )
    first = skies[0]
    for sky in skies:
        if _sampling(sky) != _sampling(first):
            return (
                f"{first.name} has {_sampling(first)}, and {sky.name} has {_sampling(sky)}, so "
                "their rows cannot be compared; analyse all the maps in the same way"
            )
    return None


def _doubt_of_noise(skies: Sequence[Conditions]) -> str | None:
    noisy = [sky for sky in skies if sky.noise_sigma]
    for first, other in _pairs(noisy, lambda sky: sky.noise_sigma):
        if first.pixels != other.pixels:
            return (
                f"{first.name} has {first.pixels} pixels and {other.name} has {other.pixels}, so "
                "one `noise_sigma` is a different noise in each; if they are equally deep, pass "
                "`noise_level` instead"
            )
    return None


def _doubt_of_units(skies: Sequence[Conditions]) -> str | None:
    with_units = [sky for sky in skies if sky.units]
    for first, other in _pairs(with_units, lambda _: None):
        if first.units != other.units and unit_factor(first.units, other.units) != 1:
            return (
                f"{first.name} is in {first.units} and {other.name} in {other.units}, and each "
                "keeps its own units; to compare their rows, convert them first"
            )
    return None


def _doubt_of_gaps(skies: Sequence[Conditions]) -> str | None:
    """Each tomographic bin may have a footprint of its own."""
    for first, other in _pairs(skies, lambda sky: (sky.tomographic_bin, _sampling(sky))):
        if _have_same_gaps(first, other):
            continue
        remedy = "give one `mask` that covers them all"
        if first.pixels and other.pixels and first.pixels != other.pixels:
            remedy = f"bring the maps to one resolution, and {remedy}"
        return (
            f"{first.name} and {other.name} have different gaps, and their finest depths count "
            f"{first.sky_fractions[0]:.1%} and {other.sky_fractions[0]:.1%} of the sphere; "
            f"peak counts and moments depend on the gaps, so to compare them, {remedy}"
        )
    return None


def _have_same_gaps(first: Conditions, other: Conditions) -> bool:
    if first.footprint and other.footprint:
        if first.footprint.grid != other.footprint.grid:
            finest = (first.sky_fractions[0], other.sky_fractions[0])
            return math.isclose(*finest, rel_tol=AREA_RESAMPLING)
        if first.footprint != other.footprint:
            return False
    # A wavelet mask shows only in the areas that are counted.
    areas = zip(first.sky_fractions, other.sky_fractions, strict=True)
    return all(math.isclose(*pair, abs_tol=AREA_ROUNDING) for pair in areas)


def _sampling(sky: Conditions) -> str:
    return f"wavelets ({sky.wavelets}) on the {sky.coefficient_grid} grid"


def _pairs(skies: Sequence[Conditions], group_of: Callable[[Conditions], object]) -> Iterable[Pair]:
    """Each sky, after the first of its group."""
    first_of_group: dict[object, Conditions] = {}
    for sky in skies:
        yield first_of_group.setdefault(group_of(sky), sky), sky
