"""Finds each plane's weights when the combination reaches it, since no plane is stored."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap

from .combination import Key, MapSets, PlaneWeights, band_limit_at
from .constraints import Choice
from .covariances import Covariances
from .footprints import Patch
from .layout import Layout
from .local_weights import LocalWeights, modes_of, narrowest_width


@dataclass(frozen=True)
class Settings:
    """Those of `ilc`'s arguments that only say how the weights are found."""

    tolerance: float
    adaptive: bool
    covariance_mask: SkyMap | None
    whitening: str | None
    purify: bool
    threads: int


class WeightFinder:
    """Serves several choices of constraints, which share the covariances.

    Attributes:
        weights: For each choice, the weights of the planes so far.
    """

    def __init__(
        self, layout: Layout, choices: Sequence[Choice], settings: Settings, comm: Comm
    ) -> None:
        self._layout = layout
        self._settings = settings
        self._comm = comm
        self._mixings = [choice.mixing_by_depth(layout.channels) for choice in choices]
        self._masks = [mask for mask in (layout.mask, settings.covariance_mask) if mask]
        self.weights: list[dict[Key, PlaneWeights]] = [{} for _ in choices]

    def find(self, key: Key, grid: Grid, planes: MapSets[np.ndarray]) -> list[PlaneWeights]:
        """Each choice's weights, on the base, which is the empty patch, and on every other."""
        _, depth, _ = key
        layout = self._layout
        used = layout.channels[depth]
        counted: np.ndarray | float = 1.0
        for mask in self._masks:
            counted = counted * mask.nearest(grid).values

        of_choices: list[dict[Patch, list[DistributedAlm]]] = [{} for _ in self._mixings]
        for patch in [(), *layout.patches_at(depth)]:
            on_patch = counted
            if patch:
                band_limit = band_limit_at(layout.wavelets, depth)
                trust = layout.footprints.trust(patch, grid, band_limit, self._settings.threads)
                on_patch = counted * trust
                if not Ranks(self._comm).sum(np.count_nonzero(on_patch)):
                    continue
            present = layout.channels_on(patch, depth)
            chosen = planes.only([used.index(channel) for channel in present])
            self._add_patch(of_choices, patch, depth, grid, chosen, on_patch)
        for of_planes, weights in zip(self.weights, of_choices, strict=True):
            of_planes[key] = weights
        return list(of_choices)

    def _add_patch(
        self,
        of_choices: list[dict[Patch, list[DistributedAlm]]],
        patch: Patch,
        depth: int,
        grid: Grid,
        planes: MapSets[np.ndarray],
        counted: np.ndarray | float,
    ) -> None:
        layout = self._layout
        settings = self._settings
        present = layout.channels_on(patch, depth)
        modes = modes_of(layout.wavelets, depth)
        total = planes.split_mean or planes.data
        # Choices that have as many constraints have the same areas, and so the same covariances.
        by_width: dict[float, Covariances] = {}
        for weights, mixings in zip(of_choices, self._mixings, strict=True):
            mixing = mixings[depth][present]
            width = narrowest_width(modes, mixing, settings.tolerance)
            if width not in by_width:
                by_width[width] = Covariances(
                    grid, total, planes.split_noise, counted, width, self._comm, settings.threads
                )
            local = LocalWeights(
                by_width[width],
                modes,
                settings.tolerance,
                adaptive=settings.adaptive,
                is_cut_sky=bool(patch or self._masks),
            )
            if patch:
                # A patch's weights start from those of the most channels that it includes.
                parent = max((each for each in weights if set(each) < set(patch)), key=len)
                on_parent = layout.channels_on(parent, depth)
                parent_channels = [present.index(channel) for channel in on_parent]
                by_channel = dict(zip(layout.channels[depth], weights[parent], strict=True))
                of_parent = [by_channel[channel] for channel in present]
                on_patch = local.on_patch(mixing, of_parent, parent_channels)
                weights[patch] = self._padded(on_patch, present, depth)
            else:
                weights[patch] = self._padded(local.of(mixing), present, depth)

    def _padded(
        self, weights: list[DistributedAlm], present: list[int], depth: int
    ) -> list[DistributedAlm]:
        """With zero for each of the depth's channels that is not present."""
        by_channel = dict(zip(present, weights, strict=True))
        zero = 0 * weights[0]
        return [by_channel.get(channel, zero) for channel in self._layout.channels[depth]]
