"""The needlet ILC (Delabrouille et al. 2009), with constraints (Remazeilles et al. 2011)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.errors import S2dwError, require_integer, require_number
from s2dw_mpi.parallel import Comm, Ranks, require_memory
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal, require_one_frame
from s2dw_mpi.transform import map_of
from s2dw_mpi.wavelets import FilterBank, Wavelets, design

from .channels import Channel, Component
from .combination import SCALING, Key, combined, held_by, prepared
from .local_weights import LocalWeights
from .matching import (
    beam_gains,
    common_mask,
    mixing_matrix,
    placed,
    require_distinct,
    unit_factors,
    usable,
)
from .weights import IlcWeights

ALPHA = 2.0
CHANCE = 0.5  # times the tolerance: by how much local weights lower the variance by chance


@dataclass(frozen=True)
class Separated:
    """The result of `ilc`.

    Attributes:
        alm: The component, through the output's beam. With spin, its two parts are E and B.
        weights: They can be saved, and applied to other maps.
    """

    alm: DistributedAlm
    weights: IlcWeights

    def map(self, grid: Grid | str | None = None, *, threads: int = 1) -> SkyMap:
        """Returns the component as a map, masked where any channel is.

        Args:
            grid: The map's grid, or its name. By default, that of the finest channel.
            threads: Threads on each rank.
        """
        sky = map_of(
            self.alm, Grid.for_signal(self.alm.metadata, self.alm.band_limit, grid), threads=threads
        )
        return sky.masked(self.weights.mask) if self.weights.mask else sky


def ilc(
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
) -> Separated:
    """Combines channels into the map of least local variance that keeps one component whole.

    Args:
        channels: Their maps may differ in resolution and in units. With spin, E and B are
            separated each on its own.
        wavelets: Any exact family of real wavelets. By default, needlets.
        comm: The communicator to spread arrays over.
        keep: The component, as for `responses`. The result is in the first channel's units if
            those are the CMB's, and else in uK_CMB. For "tsz" it is Compton y.
        null: Components to which the result must not respond at all.
        output_fwhm: Of the result's Gaussian beam, in arcminutes. By default it has the sharpest
            channel's beam.
        mask: A map that is 0 where the channels are not to be used, besides their own gaps.
        pixel_window: Whether the HEALPix maps have one, besides their beams. The result then does.
        band_limit: B of the default needlets. By default, the finest channel's own.
        tolerance: The share of the component that chance correlations may cancel. A smaller one
            takes the covariances over larger areas.
        adaptive: Takes them over larger areas still wherever that does as well, which cancels less.
        threads: Threads on each rank.
        progress: Called with the fraction that is done.
    """
    if require_number("the tolerance", tolerance) > 0.5:
        raise S2dwError(
            f"the tolerance is a share of the signal, such as 0.01, and not {tolerance}"
        )
    mixing = mixing_matrix(channels, [keep, *([null] if isinstance(null, str) else null)])
    signals = [as_signal(channel.signal, comm) for channel in channels]
    if len({(signal.parts, signal.spin) for signal in signals}) > 1:
        raise S2dwError("the channels must be all temperature, or all polarisation")
    require_one_frame(*signals)
    comm, limits = signals[0].comm, sorted(map(held_by, signals))
    size = limits[-mixing.shape[1]] if band_limit is None else band_limit
    bank = wavelets or needlets(size, len(channels), tolerance=tolerance)
    if not bank.is_real or np.abs(design.response(bank) - 1).max() > 1e-9:
        raise S2dwError("an ILC needs real wavelets whose synthesis is exact")
    each = 8 * (3 * len(bank.chi) + 2 * signals[0].parts) * bank.band_limit**2
    require_memory(Ranks(comm), "the ILC", lambda ranks: (len(channels) + 2) * each / ranks)

    units, scales, output_units = unit_factors(
        channels, signals, isinstance(keep, str) and keep.strip().lower() == "tsz"
    )
    gains = beam_gains(channels, signals, bank.band_limit, output_fwhm, pixel_window)
    spans = {j: design.support(bank, j) for j in bank.depths} | {SCALING: range(len(bank.scaling))}
    used = {j: usable(gains, degrees, mixing) for j, degrees in spans.items()}
    for i, row in enumerate(gains):
        row[max((spans[j].stop for j in used if i in used[j]), default=0) :] = 0
    gains[~np.isfinite(gains)] = 0
    metadata = (
        {"spin": signals[0].spin, "parts": signals[0].parts, "signal_band_limit": bank.band_limit}
        | placed(signals)
        | ({"units": output_units} if output_units else {})
    )
    weights = IlcWeights(
        bank, gains * scales[:, None], used, units, metadata, common_mask(signals, mask), {}
    )
    require_distinct(signals, weights.gains, mixing)
    alms = prepared(weights, (signals.pop(0) for _ in channels), weights.gains, threads)

    modes = dict(
        zip(
            bank.depths, 8 * np.pi**2 * (bank.weights * design.power(bank)).sum(axis=1), strict=True
        )
    )
    modes[SCALING] = (2 * np.arange(len(bank.scaling)) + 1) @ bank.scaling

    def find(key: Key, grid: Grid, planes: list[np.ndarray]) -> list[DistributedAlm]:
        j = key[1]
        free = max(len(used[j]) - mixing.shape[1], 1)
        local = LocalWeights(
            grid, math.sqrt(2 * free / (tolerance * max(modes[j], 1))), comm, threads
        )
        kept = weights.mask.nearest(grid).values if weights.mask else 1
        weights.local[key] = local.of(planes, kept, mixing[used[j]], CHANCE * tolerance * adaptive)
        return weights.local[key]

    return Separated(combined(weights, alms, find, threads, progress), weights)


def needlets(
    band_limit: int,
    channels: int,
    *,
    tolerance: float = 0.01,
    azimuthal_band_limit: int = 1,
    alpha: float = ALPHA,
) -> Wavelets:
    """Returns the default wavelets of `ilc`, which stop while the scaling part has many modes.

    Args:
        band_limit: B.
        channels: How many there are.
        tolerance: As for `ilc`.
        azimuthal_band_limit: N. Above one they are directional.
        alpha: The dilation between depths.
    """
    size = require_integer("the band limit B", band_limit, 2)
    modes = max(channels - 1, 1) / require_number("the tolerance", tolerance)
    depths = math.log(size / (2.6 * math.sqrt(modes))) / math.log(require_number("alpha", alpha, 1))
    return Wavelets(size, azimuthal_band_limit, alpha, max(0, math.floor(depths)))
