"""The weights of an ILC: how they are applied to maps, and their file."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from dataclasses import field as attribute
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import ArchiveFormat, PathLike
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, require_one_frame
from s2dw_mpi.transform import MapTransform
from s2dw_mpi.wavelets import FilterBank

from . import matching
from .combination import Combination, Key

FORMAT = ArchiveFormat("s2dw_mpi_ilc_weights", 2, "the weights of an ILC, as it saves them")
WAVELET_TABLES = ("kernels", "split", "scaling", "weights", "chi")
UNUSED_NOISE = "an ILC measures the noise, with the foregrounds, in the channels' covariance"
ABOVE_DIPOLE = 2
BEAM_TOLERANCE = 1e-3  # of its peak: a beam that is further from the weights' is another one


@dataclass(frozen=True, eq=False)
class IlcWeights:
    """How an ILC combines its channels. It comes from `ilc` or `load`.

    Attributes:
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
    """

    wavelets: FilterBank
    gains: np.ndarray = attribute(repr=False)
    channels: dict[int, list[int]]
    units: list[str]
    metadata: dict[str, Any]
    mask: SkyMap | None
    local: dict[Key, list[DistributedAlm]] = attribute(repr=False)
    lowest_degree: int = 0
    frequencies: tuple[float | None, ...] = ()

    def apply(self, signals: Iterable[Field | Signal], *, threads: int = 1) -> DistributedAlm:
        """Combines other maps of the same channels, such as simulated noise or half of a mission.

        Args:
            signals: A `Field` or a bare signal for each channel, in the same order and at the same
                resolution. One that states no units is taken to be in its channel's.
            threads: Threads on each rank.

        Returns:
            The a_lm of their weighted sum, which is linear in them.

        Raises:
            S2dwError: If they differ from the channels in number, frequency, frame, spin or kind
                of units, or are too coarse, or have gaps where the channels had none.
        """
        waiting = list(signals)
        if len(waiting) != len(self.gains):
            raise S2dwError(
                f"the weights are for {len(self.gains)} channels, and not {len(waiting)}"
            )
        alms = self._take_alms(waiting, threads)
        lowest_degree = max(self.lowest_degree, ABOVE_DIPOLE if self.mask else 0)
        combination = Combination(
            self.wavelets, self.channels, self._look_up, lowest_degree, threads
        )
        result = combination.of(alms)
        result.metadata = metadata_of_result(self.metadata)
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
            A map, which is zero if the depth does not use that channel.

        Raises:
            S2dwError: If there is no such depth, channel, orientation or part.
        """
        key = (part, depth, orientation)
        if key not in self.local or not 0 <= channel < len(self.gains):
            raise S2dwError(
                f"there is no weight of channel {channel} for part, depth and orientation {key}"
            )
        if channel in self.channels[depth]:
            weight = self.local[key][self.channels[depth].index(channel)]
        else:
            weight = 0 * self.local[key][0]
        sky = MapTransform(grid, weight.band_limit, weight.comm).map_of(weight)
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
        arrays: dict[str, Any] = {name: getattr(self.wavelets, name) for name in WAVELET_TABLES}
        arrays["depths"] = np.array(self.wavelets.depths)
        arrays["band_limits"] = np.array(self.wavelets.band_limits)
        arrays["gains"] = self.gains
        for (part, depth, orientation), alms in self.local.items():
            arrays[f"local_{part}_{depth}_{orientation}"] = np.array([alm.gather() for alm in alms])
        description = {
            "channels": list(self.channels.items()),
            "units": self.units,
            "metadata": self.metadata,
            "lowest_degree": self.lowest_degree,
            "frequencies": self.frequencies,
        }
        if self.mask:
            grid = self.mask.grid
            arrays["mask"] = np.asarray(self.mask.gather()) == 1
            description["mask_grid"] = (grid.name, grid.rings, grid.longitudes, grid.phi0)
        settings = {"description": json.dumps(description, default=lambda value: value.tolist())}
        FORMAT.write(path, settings, arrays, self._comm, overwrite=overwrite)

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
        settings, arrays = FORMAT.read(path, comm)
        try:
            description = json.loads(settings["description"])
            mask = None
            if "mask" in arrays:
                mask = SkyMap.from_array(arrays["mask"], Grid(*description["mask_grid"]), comm)
            return cls(
                wavelets=_stored_wavelets(arrays),
                gains=arrays["gains"],
                channels=dict(description["channels"]),
                units=description["units"],
                metadata=description["metadata"],
                mask=mask,
                local=_stored_local_weights(arrays, comm),
                lowest_degree=description.get("lowest_degree", 0),  # version 1 has none
                frequencies=tuple(description.get("frequencies", ())),
            )
        except (KeyError, ValueError) as error:
            raise S2dwError(f"{path} is damaged: {error}") from error

    @property
    def _comm(self) -> Comm:
        return next(iter(self.local.values()))[0].comm

    def _look_up(self, key: Key, grid: Grid, planes: list[np.ndarray]) -> list[DistributedAlm]:
        return self.local[key]

    def _take_alms(self, signals: list[Field | Signal], threads: int) -> list[DistributedAlm]:
        """The a_lm at the output's beam and in its units. It empties the list, to free each map."""
        fit = matching.MaskedFit(self.mask, threads)
        alms = []
        output_beams = []
        for channel, gains in enumerate(self.gains):
            field = self._checked(signals.pop(0), channel)
            alms.append(matching.matched(fit.alm(field, gains), gains))
            if matching.has_beam(field):
                beam = matching.padded_beam(field, matching.reach_of(gains), len(gains))
                output_beams.append(beam * gains)
        if not _are_proportional(output_beams):
            Ranks(self._comm).warn(
                "the fields' beams are unused: they are not those for which the weights were found"
            )
        return alms

    def _checked(self, signal: Field | Signal, channel: int) -> Field:
        """A signal as a field in its channel's units, unless the weights do not suit it."""
        field = signal if isinstance(signal, Field) else Field(signal, self._comm)
        name = matching.name_of(field, channel)
        if Ranks(field.comm).size != Ranks(self._comm).size:
            raise S2dwError(f"{name} and the weights must be spread over the same `comm`")
        require_one_frame(field, self)
        self._require_frequency(field, channel)
        spin = field.signal.spin
        if spin != self.metadata["spin"] or field.signal.parts != self.metadata["parts"]:
            raise S2dwError(
                f"{name} has spin {spin}, and the weights are for spin {self.metadata['spin']}"
            )
        reach = matching.reach_of(self.gains[channel])
        if matching.highest_band_limit(field) < reach:
            raise S2dwError(f"{name} is too coarse: its weights need every l < {reach}")
        if matching.has_other_gaps(field, self.mask):
            raise S2dwError(f"{name} has gaps that the maps behind the weights had not")
        field.warn_of_unused("noise", UNUSED_NOISE)
        if matching.units_of(field) in ("", self.units[channel]):
            return field
        return field.in_units(self.units[channel])

    def _require_frequency(self, field: Field, channel: int) -> None:
        """Channels in another order would give a plausible map that is full of foregrounds."""
        expected = self.frequencies[channel] if self.frequencies else None
        if field.frequency is None:
            return
        if expected is None:
            Ranks(self._comm).warn("`frequency` is unused: the weights record none to check it by")
        elif not np.isclose(field.frequency, expected, rtol=0.01):
            raise S2dwError(
                f"{matching.name_of(field, channel)} is at {field.frequency:g} GHz, and its "
                f"weights are for {expected:g} GHz; give the channels in the same order"
            )


def metadata_of_result(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """The weights' metadata, without what a_lm know of themselves."""
    return {name: value for name, value in metadata.items() if name not in ("spin", "parts")}


def _are_proportional(beams: list[np.ndarray]) -> bool:
    """Whether beams have one shape, at the degrees where none of them is zero."""
    if not beams:
        return True
    shapes = np.array(beams)
    shapes = shapes[shapes.any(axis=1)]
    shapes = shapes[:, shapes.all(axis=0)]
    if not shapes.size:
        return True
    shapes /= np.abs(shapes).max(axis=1, keepdims=True)
    return bool(np.ptp(shapes, axis=0).max() < BEAM_TOLERANCE)


def _stored_wavelets(arrays: Mapping[str, np.ndarray]) -> FilterBank:
    depths = arrays["depths"].tolist()
    band_limits = tuple(arrays["band_limits"].tolist())
    tables = {name: arrays[name] for name in WAVELET_TABLES}
    return FilterBank(range(depths[0], depths[-1] + 1), band_limits, attributes={}, **tables)


def _stored_local_weights(
    arrays: Mapping[str, np.ndarray], comm: Comm
) -> dict[Key, list[DistributedAlm]]:
    local = {}
    for name in sorted(arrays):
        if name.startswith("local_"):
            part, depth, orientation = map(int, name.split("_")[1:])
            alms = [DistributedAlm.from_array(values, comm) for values in arrays[name]]
            local[part, depth, orientation] = alms
    return local
