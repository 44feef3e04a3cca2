"""The weights of an ILC, and how they are applied to maps."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from dataclasses import field as attribute
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import ArchiveFormat, PathLike
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap
from s2dw_mpi.transform import MapTransform
from s2dw_mpi.wavelets import FilterBank

from . import job, matching, weights_file
from .combination import (
    Combination,
    Key,
    MapSets,
    PlaneWeights,
    band_limit_at,
    blended,
    degrees_by_depth,
)
from .conforming import conformed
from .depth_notes import DepthNotes
from .fitting import Fitter
from .footprints import Footprints, Patch, area_of
from .notes import Notes
from .whitening import by_degree

ABOVE_DIPOLE = 2
BEAM_METADATA = ("beam_fwhm", "beam_of", "pixel_window_nside")


@dataclass(frozen=True, eq=False)
class IlcWeights:
    """How an ILC combines its channels. It comes from `ilc` or `load`.

    Attributes:
        FORMAT: That of their files.
        wavelets: The family.
        gains: [channel, l]: the factors that bring each to the output's beam and units.
        channels: For each depth, the numbers of the channels that it uses. Depth -1 is the
            scaling part.
        units: Those of each channel.
        metadata: The output's.
        mask: Where every channel has data, if any has a gap.
        local: For each part, depth and orientation, the a_lm of those channels' weights.
        lowest_degree: Degrees below this get the mean of the scaling part's weights, so that a
            channel's zero level changes nothing else. With a mask it is at least 2.
        frequencies: Each channel's in GHz, or None where it stated none. Older files have none.
        components: The names of the kept one, and then of the nulled ones. Older files have none.
        whitening: [part, l]: what multiplies the channels before the analysis. None is l + 1/2.
        purify: Whether gaps are filled with E modes.
        footprints: For each channel that covers only some of the result, 1 where it is observed.
        predictors: For each of those, [channel, l]: the factors by which the wider channels' a_lm
            continue it beyond its footprint.
        patches: Like `local`, for each set of those channels: the weights where they are observed.
        bandpasses: Each channel's, or None where it had none. Older files have none.
    """

    FORMAT: ClassVar[ArchiveFormat] = weights_file.FORMAT

    wavelets: FilterBank
    gains: np.ndarray = attribute(repr=False)
    channels: dict[int, list[int]]
    units: list[str]
    metadata: dict[str, Any]
    mask: SkyMap | None
    local: dict[Key, list[DistributedAlm]] = attribute(repr=False)
    lowest_degree: int = 0
    frequencies: tuple[float | None, ...] = ()
    components: tuple[str, ...] = ()
    whitening: np.ndarray | None = attribute(default=None, repr=False)
    purify: bool = False
    footprints: dict[int, SkyMap] = attribute(default_factory=dict, repr=False)
    predictors: dict[int, np.ndarray] = attribute(default_factory=dict, repr=False)
    patches: dict[Key, dict[Patch, list[DistributedAlm]]] = attribute(
        default_factory=dict, repr=False
    )
    bandpasses: tuple[np.ndarray | None, ...] = attribute(default=(), repr=False)

    @property
    def report(self) -> dict[str, Any]:
        """Ready for JSON: the constraints, units and beam, and what each depth uses.

        A depth's "sky_shares" say how much of the sky each of its "channels" is observed on.
        """
        shares = [self._sky_share(channel) for channel in range(len(self.gains))]
        depths = [
            {
                "depth": depth,
                "first_l": int(degrees.start),
                "last_l": int(degrees.stop) - 1,
                "channels": list(self.channels[depth]),
                "sky_shares": [shares[channel] for channel in self.channels[depth]],
            }
            for depth, degrees in degrees_by_depth(self.wavelets).items()
            if degrees
        ]
        return {
            "band_limit": self.wavelets.band_limit,
            "keep": self.components[0] if self.components else None,
            "null": list(self.components[1:]),
            "units": self.metadata.get("units"),
            **{name: self.metadata[name] for name in BEAM_METADATA if name in self.metadata},
            "channel_units": list(self.units),
            "has_gaps": self.mask is not None,
            "depths": depths,
        }

    def apply(
        self,
        signals: Iterable[Field | Signal],
        *,
        notes: PathLike | None = None,
        resume: bool = False,
        threads: int = 1,
    ) -> DistributedAlm:
        """Combines other maps of the same channels, such as simulated noise or half of a mission.

        Args:
            signals: A `Field` or a bare signal for each channel, in the same order and at the same
                resolution. One that states no units is taken to be in its channel's. Other units
                are converted, with the channel's frequency and bandpass if need be.
            notes: A folder in which finished steps are kept, so that a killed run can be resumed.
                They are removed when the result is returned.
            resume: Continues from the notes, on any number of ranks.
            threads: Threads on each rank.

        Returns:
            The a_lm of their weighted sum, which is linear in them. Its maps are by default on the
            grid of the finest of them, and arranged as that one's file was.

        Raises:
            S2dwError: If they differ from the channels in number, frequency, frame or spin, have
                the channels' beams in another order, have units that cannot be converted, are too
                coarse, or have gaps where the channels had none. Or if the run to be resumed had
                other maps or weights.
        """
        fields = conformed(self, signals, self._comm)
        metadata = metadata_of_result(self.metadata)
        arrangement = matching.grid_metadata(matching.finest(fields))
        if arrangement:
            metadata = matching.without_grid(metadata) | arrangement

        steps = Notes(notes, partial(job.of_applying, fields, self), self._comm, resume=resume)
        fitter = Fitter(self.mask, self.footprints, purify=self.purify, threads=threads)
        alms = fitter.matched(
            fitter.fit(fields, self.gains, steps),
            self.gains,
            lambda channel, *_: self.predictors[channel],
            steps,
        )
        factors = self.whitening
        if factors is None:
            factors = by_degree(alms[0].parts, alms[0].band_limit)
        combination = Combination(
            self.wavelets,
            self.channels,
            lambda key, *_: [self._of_plane(key)],
            self._footprints,
            factors,
            max(self.lowest_degree, ABOVE_DIPOLE if self.mask else 0),
            threads,
            DepthNotes(steps, [], self._comm),
        )
        (result,) = combination.of(MapSets(alms))
        result.metadata = metadata
        steps.remove()
        return result

    def map(
        self, depth: int, channel: int, grid: Grid | str, *, orientation: int = 0, part: int = 0
    ) -> SkyMap:
        """Samples one weight.

        Args:
            depth: The label j, or -1 for the scaling part.
            channel: Its number, from 0.
            grid: The map's grid, or its name.
            orientation: Its number, from 0.
            part: 0, or 1 for B.

        Returns:
            A map, which is zero wherever the depth does not use that channel. On a patch, the
            lowest degrees of the scaling part keep the survey's weights, which it does not show.

        Raises:
            S2dwError: If there is no such depth, channel, orientation or part.
        """
        key = (part, depth, orientation)
        if key not in self.local or not 0 <= channel < len(self.gains):
            raise S2dwError(
                f"there is no weight of channel {channel} for part, depth and orientation {key}"
            )
        weights = self._of_plane(key)
        band_limit = max(alms[0].band_limit for alms in weights.values())
        plan = MapTransform(grid, band_limit, self._comm)
        sky = SkyMap(plan.grid, self._comm)
        if channel in self.channels[depth]:
            index = self.channels[depth].index(channel)
            planes_band_limit = band_limit_at(self.wavelets, depth)
            sky.values = blended(
                weights,
                lambda alms: plan.map_of(alms[index]).values,
                lambda patch: self._footprints.trust(patch, plan.grid, planes_band_limit),
            )
        sky.metadata = {name: value for name, value in self.metadata.items() if name == "frame"}
        return sky

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Writes them as HDF5. Every rank calls it.

        Args:
            path: The file's name.
            overwrite: Whether a file of that name may be replaced.

        Raises:
            S2dwError: If the file exists and may not be replaced, or cannot be written.
        """
        weights_file.write(self, path, self._comm, overwrite=overwrite)

    @classmethod
    def load(cls, path: PathLike, comm: Comm = None) -> "IlcWeights":
        """Reads weights that were saved.

        Args:
            path: The file's name.
            comm: The communicator to spread them over.

        Returns:
            The weights.

        Raises:
            S2dwError: If the file holds something else, or is damaged.
        """
        return cls(**weights_file.read(path, comm))

    @property
    def _comm(self) -> Comm:
        return next(iter(self.local.values()))[0].comm

    @cached_property
    def _footprints(self) -> Footprints:
        return Footprints(self.footprints, self.mask, self.wavelets.band_limit)

    def _of_plane(self, key: Key) -> PlaneWeights:
        return {(): self.local[key], **self.patches.get(key, {})}

    def _sky_share(self, channel: int) -> float:
        if channel in self.footprints:
            return round(self._footprints.share_of((channel,)), 6)
        return round(area_of(self.mask), 6)


def metadata_of_result(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """The weights' metadata, without what a_lm know of themselves."""
    return {name: value for name, value in metadata.items() if name not in ("spin", "parts")}
