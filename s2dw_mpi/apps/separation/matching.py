"""Brings channels to one beam, one unit and one mask, and refuses those that cannot be combined."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from s2dw_mpi.apps.common.units import kelvins
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed.observation import Observation
from s2dw_mpi.observed.sky_masks import kept_share, masked_map
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Signal, SkyMap

from .channels import Channel, Component, responses, thermodynamic
from .combination import held_by

FADED = 1e-3  # a channel is left out where its beam is this far below the best one
LARGEST_GAIN = 1e6  # a channel whose beam has fallen further holds only rounding
Loaded = SkyMap | DistributedAlm


def _name(signals: Sequence[Loaded], index: int) -> str:
    return str(signals[index].metadata.get("source", f"channel {index}"))


def _independent(mixing: np.ndarray) -> bool:
    columns = mixing / (np.abs(mixing).max(axis=0, initial=0) + 1e-300)
    return len(mixing) >= mixing.shape[1] and np.linalg.cond(columns) < 1e6


def mixing_matrix(channels: Sequence[Channel], components: Sequence[Component]) -> np.ndarray:
    """A [channel, component]: the one to keep, and then those to null."""
    if len(channels) < len(components):
        raise S2dwError(
            f"keeping one component and nulling {len(components) - 1} needs at least "
            f"{len(components)} channels, and there are {len(channels)}"
        )
    mixing = np.column_stack([responses(component, channels) for component in components])
    if not _independent(mixing):
        raise S2dwError("these channels cannot tell the kept component and the nulled ones apart")
    return mixing


def unit_factors(
    channels: Sequence[Channel], signals: Sequence[Loaded], is_y: bool
) -> tuple[list[str], np.ndarray, str]:
    """Each channel's units, the factors from those to the output's, and the output's."""
    units = [
        str(c.units or s.metadata.get("units") or "")
        for c, s in zip(channels, signals, strict=True)
    ]
    if not any(units) and not is_y:
        Ranks(signals[0].comm).warn(
            "no channel states its units, so all are taken to be in one unit of the CMB's "
            "temperature; pass --units"
        )
        return units, np.ones(len(units)), ""
    if not all(units):
        raise S2dwError(
            f"{_name(signals, units.index(''))} does not state its units; pass --units, with one "
            "for each channel if they differ"
        )
    sizes = np.array([thermodynamic(*pair) for pair in zip(channels, units, strict=True)])
    output = "y" if is_y else units[0] if kelvins(units[0]) else "uK_CMB"
    return units, sizes / (kelvins(output) or 1), output


def beam_gains(
    channels: Sequence[Channel],
    signals: Sequence[Loaded],
    size: int,
    fwhm: float | None,
    pixel_window: bool,
) -> np.ndarray:
    """[channel, l]: the output's beam over each one's own, and infinite where that is zero."""
    grids, ranks = [getattr(signal, "grid", None) for signal in signals], Ranks(signals[0].comm)
    described = [c.fwhm is not None or c.beam is not None for c in channels]
    if not all(described):
        if any(described) or fwhm is not None:
            raise S2dwError(
                f"{_name(signals, described.index(False))} has no beam; pass --fwhm or --beams, "
                "with 0 for none"
            )
        ranks.warn("no beams are given, so all channels are taken to have the same; pass --fwhm")
    if not pixel_window and len({grid.nside for grid in grids if grid and grid.is_healpix}) > 1:
        ranks.warn(
            "the maps differ in nside, and are taken to have no pixel window besides their "
            "beams; pass --pixel-window if they have"
        )
    finest = max(signals, key=held_by)
    beams = np.zeros((len(channels), size))
    for beam, channel, signal, grid in zip(beams, channels, signals, grids, strict=True):
        # Only the finest maps are taken beyond their usual band limit, and only on request.
        held = min(
            size,
            held_by(signal, highest=held_by(signal) == held_by(finest)),
            size if channel.beam is None else np.size(channel.beam),
        )
        beam[:held] = Observation(
            fwhm=channel.fwhm, beam=channel.beam, pixel_window=pixel_window
        ).transfer(grid, held)
    if fwhm is None:
        output = beams[(beams**2).sum(axis=1).argmax()]
    else:
        output = Observation(fwhm=fwhm, pixel_window=pixel_window).transfer(
            getattr(finest, "grid", None), size
        )
    gains = np.divide(output, beams, out=np.full(beams.shape, np.inf), where=np.abs(beams) > 1e-200)
    gains[:, np.abs(output) < 1e-14] = 0
    gains[:, : abs(finest.spin)] = 0
    return gains


def usable(gains: np.ndarray, degrees: range, mixing: np.ndarray) -> list[int]:
    """The channels whose beams have not died away at these degrees, and any others needed."""
    if not degrees:
        return []
    worst = np.abs(gains[:, degrees.start : degrees.stop]).max(axis=1)
    for limit in np.maximum(np.sort(worst), max(worst.min(), 1) / FADED):
        chosen = np.flatnonzero(worst <= min(limit, LARGEST_GAIN))
        if _independent(mixing[chosen]):
            return list(chosen.tolist())
    raise S2dwError(
        f"too few channels resolve l = {degrees.stop - 1} for the output's beam and the "
        "constraints; lower -B, or raise --output-fwhm"
    )


def common_mask(signals: Sequence[Loaded], mask: Signal) -> SkyMap | None:
    """1 where the mask and every channel have data, or None if that is everywhere."""
    gapped = [s for s in signals if isinstance(s, SkyMap) and s.observed is not None]
    if mask is None and not gapped:
        return None
    sky = masked_map(max(signals, key=held_by), mask)
    for other in gapped:
        sky = masked_map(sky, other.with_values(kept_share(other)))
    return None if sky.observed is None else sky.with_values(kept_share(sky))


def require_distinct(signals: Sequence[Loaded], gains: np.ndarray, mixing: np.ndarray) -> None:
    """An empty channel, or one map described in two ways, would cancel the signal."""
    ranks = Ranks(signals[0].comm)
    sums = ranks.sum(
        np.array([[np.vdot(s.values, s.values).real, s.values.real.sum()] for s in signals])
    )
    if not sums[:, 0].all():
        raise S2dwError(f"{_name(signals, int(sums[:, 0].argmin()))} is zero everywhere")
    for i, j in combinations(range(len(signals)), 2):
        alike = np.allclose(gains[i], gains[j]) and np.isclose(mixing[i, 0], mixing[j, 0])
        if (sums[i] == sums[j]).all() and not alike:
            raise S2dwError(
                f"{_name(signals, i)} and {_name(signals, j)} are the same map, but differ in "
                "beam, units or response"
            )


def placed(signals: Sequence[Loaded]) -> dict[str, Any]:
    """The metadata that say where the output lies: the frame, and the finest channel's grid."""
    found = next(({"frame": s.metadata["frame"]} for s in signals if s.metadata.get("frame")), {})
    grid = getattr(max(signals, key=held_by), "grid", None)
    if grid and grid.is_healpix:
        return found | {"nside": grid.nside}
    return found | (
        {"map_grid": grid.name, "map_shape": grid.shape, "map_phi0": grid.phi0} if grid else {}
    )
