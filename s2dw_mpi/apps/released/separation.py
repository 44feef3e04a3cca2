"""`ilc` in its earlier form, which takes `Channel`s, and a mask and a pixel window for them all."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from s2dw_mpi.apps.separation import needlet_ilc
from s2dw_mpi.apps.separation.components import Component
from s2dw_mpi.apps.separation.needlet_ilc import Separated
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import Signal, SkyMap
from s2dw_mpi.wavelets import FilterBank

from .dispatch import in_both_forms

EARLIER_KEYWORDS = {"channels", "comm", "mask", "pixel_window"}
GRID_METADATA = ("nside", "map_grid", "map_shape", "map_phi0")


@dataclass(frozen=True, eq=False)
class Channel:
    """One frequency channel, for the earlier form of `ilc`. A `Field` says all that it does.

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


def _ilc(
    channels: Sequence[Channel],
    wavelets: FilterBank | None = None,
    comm: Comm = None,
    *,
    keep: Component = "cmb",
    null: Sequence[Component] = (),
    output_fwhm: float | None = None,
    mask: Signal = None,
    pixel_window: bool = False,
    band_limit: int | None = None,
    tolerance: float = 0.01,
    adaptive: bool = True,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
    **later_keywords: Any,
) -> Separated:
    fields = [_as_field(channel, comm, pixel_window=pixel_window) for channel in channels]
    finest_is_alm = False
    if fields and mask is not None:
        # A gap in one channel is a gap in all, and the finest keeps most of the mask's detail.
        band_limits = [each.band_limit for each in fields]
        finest = band_limits.index(max(band_limits))
        finest_is_alm = fields[finest].grid is None
        fields[finest] = Field(fields[finest], mask=mask)
        if later_keywords.get("coverage") == "union":  # Each channel then has only its own gaps.
            grid = fields[finest].sky.grid
            on_finest = Field(SkyMap(grid, fields[finest].comm), mask=mask).mask
            fields = [Field(each, mask=on_finest) for each in fields]

    result = needlet_ilc.ilc(
        _handed_over(fields),
        wavelets,
        keep=keep,
        null=null,
        output_fwhm=output_fwhm,
        band_limit=band_limit,
        tolerance=tolerance,
        adaptive=adaptive,
        threads=threads,
        progress=progress,
        **later_keywords,
    )
    if finest_is_alm:  # Its result has no grid of its own, whichever the mask is on.
        for name in GRID_METADATA:
            for each in (result, *result.others):
                each.alm.metadata.pop(name, None)
                each.weights.metadata.pop(name, None)
    return result


def _as_field(channel: Channel | Field | Signal, comm: Comm, *, pixel_window: bool) -> Field:
    if not isinstance(channel, Channel):
        return Field(channel, comm, pixel_window=pixel_window or None)
    return Field(
        channel.signal,
        comm,
        fwhm=channel.fwhm,
        beam=channel.beam,
        pixel_window=pixel_window,
        units=channel.units,
        frequency=channel.frequency or None,  # zero stands for none, which suits the CMB
        bandpass=channel.bandpass,
    )


def _handed_over(fields: list[Field]) -> Iterator[Field]:
    """Empties the list, so that each map is freed when the ILC has done with it."""
    while fields:
        yield fields.pop(0)


def _is_earlier_form(arguments: tuple[Any, ...], keywords: Mapping[str, Any]) -> bool:
    if len(arguments) > 2 or EARLIER_KEYWORDS & keywords.keys():
        return True
    channels = arguments[0] if arguments else None
    return isinstance(channels, Collection) and any(isinstance(c, Channel) for c in channels)


ilc = in_both_forms(needlet_ilc.ilc, _ilc, _is_earlier_form)
