"""The needlet ILC (Delabrouille et al. 2009), with constraints (Remazeilles et al. 2011)."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from dataclasses import field as attribute
from functools import partial
from typing import Any

import numpy as np

from s2dw_mpi import _defaults
from s2dw_mpi._choices import ILC_COVERAGES, ILC_WHITENINGS
from s2dw_mpi.apps.common.footprints import share_of_zeros
from s2dw_mpi.errors import S2dwError, require_choice, require_number
from s2dw_mpi.io import PathLike
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal, require_one_frame
from s2dw_mpi.transform import map_of
from s2dw_mpi.wavelets import FilterBank

from . import job, matching
from .components import Component
from .conforming import UNUSED_NOISE
from .constraints import Choice
from .finder import Settings
from .footprints import area_of
from .layout import layout_of
from .notes import Notes
from .pixel_shapes import CoarseChannels
from .training import Training
from .weights import IlcWeights

LARGEST_TOLERANCE = 0.5
# Of a channel's sky. The result is lost wherever one is zero, so even a small region matters.
LEAST_ZERO_SHARE = 0.005


def _remove_nothing() -> None:
    """Stands for `remove_notes` in a result that has no notes."""


@dataclass(frozen=True)
class Separated:
    """The result of `ilc`.

    Attributes:
        alm: The component, through the output's beam. With spin, its two parts are E and B. It
            continues across the channels' gaps.
        weights: They can be saved, and applied to other maps.
        others: The result for each entry of `also`.
        remove_notes: A function to call once all the results are safe elsewhere, if there were
            `notes`. Every rank calls it.
    """

    alm: DistributedAlm
    weights: IlcWeights
    others: tuple["Separated", ...] = ()
    remove_notes: Callable[[], None] = attribute(default=_remove_nothing, repr=False, compare=False)

    @property
    def report(self) -> dict[str, Any]:
        """Ready for JSON: the constraints, units and beam, and what each depth used."""
        return self.weights.report

    def map(self, grid: Grid | str | None = None, *, threads: int = 1) -> SkyMap:
        """Samples the component.

        Args:
            grid: The map's grid, or its name. By default, that of the finest channel.
            threads: Threads on each rank.

        Returns:
            A map that has a gap wherever any channel has one, or with `coverage='union'` only where
            the widest channels have.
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
    also: Sequence[Mapping[str, Any]] = (),
    output_fwhm: float | None = None,
    band_limit: int | None = None,
    coverage: str = _defaults.ILC_COVERAGE,
    covariance_mask: Signal = None,
    splits: Sequence[Iterable[Field | Signal]] | None = None,
    purify: bool = False,
    whitening: str | None = None,
    tolerance: float = _defaults.ILC_TOLERANCE,
    adaptive: bool = True,
    notes: PathLike | None = None,
    resume: bool = False,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Separated:
    """Combines channels into the map of least local variance that keeps one component whole.

    Args:
        fields: A `Field` for each channel, with its beam, units, and frequency or bandpass. They
            may differ in resolution. With spin, E and B are separated each on its own. All are read
            before any is fitted. Those that the caller does not hold are then freed, before the
            wavelet coefficients need room.
        wavelets: Any exact family of real wavelets. By default, `needlets`, with a depth cut in two
            where a coarser channel ends.
        keep: The component, as for `responses`. The result is in the first channel's units if
            those are the CMB's, and else in uK_CMB. For "tsz" it is Compton y.
        null: Components to which the result must not respond at all. One that ends in "@" and
            some depths, as "dust@0-2" and "cib@1,scaling" do, is nulled only at those.
        also: Further results from the same a_lm and covariances. Each is a dictionary with "null",
            and with "keep" if that differs. All have the wavelets and channels of the strictest.
        output_fwhm: Of the result's Gaussian beam, in arcminutes. It has the finest channel's pixel
            window besides, if that has one. By default it has the sharpest channel's beam.
        band_limit: B of the default needlets. By default it is the finest channel's own. Each
            degree needs a channel for each component, so with one to `null` it is the second
            finest's, and so on.
        coverage: With "intersection", a gap in any channel is a gap in all. "union" uses each
            channel wherever it is observed. The result then covers the widest footprint that can
            meet the constraints, whose channels set the default beam and band limit.
        covariance_mask: A map that is above one half where the covariances are to be measured.
            The result is whole.
        splits: Two lists with a map of each channel, whose noises are independent. The weights come
            from their cross-covariance, so they remove foregrounds at the price of more noise. A
            gap in a split is a gap in its channel.
        purify: With spin, fills the gaps with E modes, so that E does not appear as B.
        whitening: What multiplies each degree l while the weights are found and applied. "degree"
            is l + 1/2, which suits the CMB. "measured" flattens the result's own spectrum, and is
            the default for the CMB with a mask. "none" suits a faint component such as "tsz".
        tolerance: The share of the component that chance correlations may cancel. A smaller one
            takes the covariances over larger areas.
        adaptive: Takes them over larger areas still wherever that does as well, which cancels less.
        notes: A folder in which the channels' fits and the finished depths are kept, so that a
            killed run can be resumed. Call the result's `remove_notes` when it is safe elsewhere.
        resume: Continues from the notes, on any number of ranks.
        threads: Threads on each rank.
        progress: Called with the fraction that is done.

    Returns:
        The component and the weights that made it.

    Raises:
        S2dwError: If the channels differ in frame or spin, only some state a beam or units, one is
            empty, they cannot meet the constraints, memory is short, or the run to be resumed had
            other channels or settings.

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
    require_choice("`coverage`", coverage, ILC_COVERAGES)
    if whitening is not None:
        require_choice("`whitening`", whitening, ILC_WHITENINGS)
    channels = _as_fields(fields)
    choices = [Choice(channels, keep, null)]
    choices += [Choice.further(channels, keep, entry) for entry in also]
    matching.require_alike(channels)
    halves = _splits_of(channels, splits)

    layout = layout_of(
        channels,
        choices,
        wavelets,
        band_limit=band_limit,
        output_fwhm=output_fwhm,
        coverage=coverage,
        tolerance=tolerance,
        sets_of_maps=1 + len(halves),
    )
    for fields_of_set in (channels, *halves):
        _warn_of_zeros(fields_of_set, layout.mask)
    has_gaps = bool(layout.mask or layout.footprints.masks)
    settings = Settings(
        tolerance=tolerance,
        adaptive=adaptive,
        covariance_mask=_covariance_mask(covariance_mask, channels, layout.mask),
        whitening=whitening,
        purify=purify and _can_purify(channels[0], has_gaps=has_gaps),
        threads=threads,
    )
    describe_job = partial(job.of_training, channels, halves, choices, layout, settings)
    steps = Notes(notes, describe_job, channels[0].comm, resume=resume)
    coarse_channels = CoarseChannels(channels)
    training = Training(channels, halves, layout, choices, settings, steps)
    results = training.results(progress)
    for choice, (alm, weights) in zip(choices, results, strict=True):
        coarse_channels.warn_of_distortion(alm, weights, choice.mixing[:, 0])
    remove_notes = steps.remove if notes else _remove_nothing
    first, *others = (
        Separated(alm, weights, remove_notes=remove_notes) for alm, weights in results
    )
    return replace(first, others=tuple(others))


def _as_fields(fields: Iterable[Field | Signal]) -> list[Field]:
    if not isinstance(fields, Iterable):
        raise S2dwError(f"`fields` must hold a `Field` for each channel, and is {fields!r}")
    channels = [field if isinstance(field, Field) else Field(field) for field in fields]
    for field in channels:
        field.warn_of_unused("noise", UNUSED_NOISE)
    return channels


def _splits_of(
    channels: list[Field], splits: Sequence[Iterable[Field | Signal]] | None
) -> list[list[Field]]:
    """The splits as fields. Their gaps are added to the channels', so that all are filled alike."""
    if splits is None:
        return []
    if len(splits) != 2:
        raise S2dwError(
            f"`splits` must be two lists, each with a map of every channel, and not {len(splits)}"
        )
    comm = channels[0].comm
    halves = [
        [each if isinstance(each, Field) else Field(each, comm) for each in split]
        for split in splits
    ]
    for half in halves:
        if len(half) != len(channels):
            raise S2dwError(f"a split has {len(half)} maps, and there are {len(channels)} channels")
        for number, field in enumerate(half):
            if matching.has_other_gaps(field, channels[number].mask):
                channels[number] = Field(channels[number], mask=field.mask)
    return halves


def _warn_of_zeros(fields: list[Field], mask: SkyMap | None) -> None:
    """Zeros have the least variance of all, so they get all the weight. `mask` is the result's."""
    for number, field in enumerate(fields):
        if field.grid is None:
            continue
        share = share_of_zeros(Field(field, mask=mask), LEAST_ZERO_SHARE)
        if share:
            Ranks(field.comm).warn(
                f"{matching.name_of(field, number)} is exactly zero on {share:.0%} of its sky, "
                "which counts as data, so the weights erase the result there; if those pixels "
                "were not observed, make them gaps by setting them to NaN or UNSEEN"
            )


def _covariance_mask(signal: Signal, channels: list[Field], mask: SkyMap | None) -> SkyMap | None:
    """As ones and zeros on its own grid, or None if it leaves nothing out."""
    if signal is None:
        return None
    sky = as_signal(signal, channels[0].comm)
    if not isinstance(sky, SkyMap):
        raise S2dwError("`covariance_mask` must be a map, and not a_lm")
    require_one_frame(sky, *channels)
    ones = sky.with_values(np.ones(sky.values.shape)).masked(sky)
    if not area_of(ones.masked(mask)):
        raise S2dwError("`covariance_mask` keeps none of the sky that the channels observe")
    return ones.with_values(ones.values) if ones.missing else None


def _can_purify(field: Field, *, has_gaps: bool) -> bool:
    if not field.signal.spin:
        raise S2dwError("`purify` separates B from E, so needs `spin=2`")
    if not has_gaps:
        Ranks(field.comm).warn("`purify` is unused: the channels have no gaps")
    return has_gaps
