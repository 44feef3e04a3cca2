"""The weights of an ILC: how they are applied to maps, and their file."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from s2dw_mpi.apps.common.units import conversion
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import ArchiveFormat, PathLike
from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal, require_one_frame
from s2dw_mpi.transform import MapTransform
from s2dw_mpi.wavelets import FilterBank

from .combination import Key, combined, held_by, prepared

FORMAT = ArchiveFormat("s2dw_mpi_ilc_weights", 1, "the weights of an ILC; ilc --weights saves them")
TABLES = ("kernels", "split", "scaling", "weights", "chi")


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
    """

    wavelets: FilterBank
    gains: np.ndarray = field(repr=False)
    channels: dict[int, list[int]]
    units: list[str]
    metadata: dict[str, Any]
    mask: SkyMap | None
    local: dict[Key, list[DistributedAlm]] = field(repr=False)

    def apply(self, signals: Sequence[Signal], *, threads: int = 1) -> DistributedAlm:
        """Combines other maps of the same channels, such as simulated noise or half of a mission.

        Args:
            signals: One for each channel, in the same order and at the same resolution.
            threads: Threads on each rank.
        """
        comm = next(iter(self.local.values()))[0].comm
        if len(signals) != len(self.gains):
            raise S2dwError(
                f"the weights are for {len(self.gains)} channels, and not {len(signals)}"
            )
        skies, scales = [], []
        for signal, units, gains in zip(signals, self.units, self.gains, strict=True):
            given = as_signal(signal, comm)
            name, own = (
                given.metadata.get("source", "a signal"),
                given.metadata.get("units") or units,
            )
            require_one_frame(given, self)
            if (given.parts, given.spin) != (self.metadata["parts"], self.metadata["spin"]):
                raise S2dwError(
                    f"{name} has spin {given.spin}, and the weights are for spin "
                    f"{self.metadata['spin']}"
                )
            if held_by(given, highest=True) < (needed := np.flatnonzero(gains).max(initial=0) + 1):
                raise S2dwError(f"{name} is too coarse: its weights need every l < {needed}")
            if (
                isinstance(given, SkyMap)
                and given.masked(self.mask).missing
                > SkyMap(given.grid, comm).masked(self.mask).missing
            ):
                raise S2dwError(f"{name} has gaps that the maps behind the weights had not")
            skies.append(given)
            scales.append([conversion(own, units, name)])
        alms = prepared(self, skies, self.gains * scales, threads)
        return combined(self, alms, lambda key, grid, planes: self.local[key], threads)

    def map(
        self, depth: int, channel: int, grid: Grid | str, *, orientation: int = 0, part: int = 0
    ) -> SkyMap:
        """Returns a map of one weight, which is zero if the depth does not use that channel.

        Args:
            depth: The label j, or -1 for the scaling part.
            channel: Its number, from 0.
            grid: The map's grid, or its name.
            orientation: Its number, from 0.
            part: 0, or 1 for B.
        """
        if (key := (part, depth, orientation)) not in self.local or not 0 <= channel < len(
            self.gains
        ):
            raise S2dwError(
                f"there is no weight of channel {channel} for part, depth and orientation {key}"
            )
        found = dict(zip(self.channels[depth], self.local[key], strict=True)).get(
            channel, 0 * self.local[key][0]
        )
        sky = MapTransform(grid, found.band_limit, found.comm).map_of(found)
        sky.metadata = {name: value for name, value in self.metadata.items() if name == "frame"}
        return sky

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Writes them as HDF5. Every rank calls it.

        Args:
            path: The file's name.
            overwrite: Whether a file of that name may be replaced.
        """
        bank, mask, comm = self.wavelets, self.mask, next(iter(self.local.values()))[0].comm
        arrays: dict[str, Any] = {name: getattr(bank, name) for name in TABLES}
        arrays |= {
            "depths": np.array(bank.depths),
            "band_limits": np.array(bank.band_limits),
            "gains": self.gains,
        }
        for key, alms in self.local.items():
            arrays["local_{}_{}_{}".format(*key)] = np.array([alm.gather() for alm in alms])
        described = {
            "channels": list(self.channels.items()),
            "units": self.units,
            "metadata": self.metadata,
        }
        if mask:
            arrays["mask"] = np.asarray(mask.gather()) == 1
            described["mask_grid"] = (
                mask.grid.name,
                mask.grid.rings,
                mask.grid.longitudes,
                mask.grid.phi0,
            )
        FORMAT.write(
            path,
            {"description": json.dumps(described, default=lambda value: value.tolist())},
            arrays,
            comm,
            overwrite=overwrite,
        )

    @classmethod
    def load(cls, path: PathLike, comm: Comm = None) -> "IlcWeights":
        """Reads the weights in the file at `path`, and spreads them over the ranks of `comm`."""
        settings, arrays = FORMAT.read(path, comm)
        try:
            described, depths = json.loads(settings["description"]), arrays["depths"].tolist()
            tables = {name: arrays[name] for name in TABLES}
            bank = FilterBank(
                range(depths[0], depths[-1] + 1),
                tuple(arrays["band_limits"].tolist()),
                attributes={},
                **tables,
            )
            local: Any = {
                tuple(map(int, name.split("_")[1:])): [
                    DistributedAlm.from_array(a, comm) for a in alms
                ]
                for name, alms in sorted(arrays.items())
                if name.startswith("local_")
            }
            mask = (
                SkyMap.from_array(arrays["mask"], Grid(*described["mask_grid"]), comm)
                if "mask" in arrays
                else None
            )
            return cls(
                bank,
                arrays["gains"],
                dict(described["channels"]),
                described["units"],
                described["metadata"],
                mask,
                local,
            )
        except (KeyError, ValueError) as error:
            raise S2dwError(f"{path} is damaged: {error}") from error
