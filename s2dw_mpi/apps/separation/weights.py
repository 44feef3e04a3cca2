"""The weights of an ILC: how they are applied to maps, and their file."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from s2dw_mpi.apps.common.units import conversion
from s2dw_mpi.apps.masking.sky_masks import masked_alm, require_one_frame
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import ArchiveFormat, PathLike
from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal
from s2dw_mpi.transform import MapTransform, Transform, as_alm
from s2dw_mpi.wavelets import FilterBank

FORMAT = ArchiveFormat("s2dw_mpi_ilc_weights", 1, "the weights of an ILC; ilc --weights saves them")
TABLES = ("kernels", "split", "scaling", "weights", "chi")
SCALING = -1  # the scaling part, as if it were a depth
Key = tuple[int, int, int]  # the part of the signal, the depth, and the orientation
# Given one of those, a grid and the channels' coefficients, it finds their weights.
Finder = Callable[[Key, Grid, list[np.ndarray]], list[DistributedAlm]]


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
        alms = []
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
            alms.append(prepared(self, given, gains * conversion(own, units, name), threads))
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


def held_by(signal: Any, *, highest: bool = False) -> int:
    """The band limit of a_lm, or the usual or the highest one of a map."""
    if isinstance(signal, SkyMap):
        return signal.grid.highest_band_limit if highest else signal.grid.band_limit
    return int(signal.band_limit)


def prepared(
    weights: IlcWeights, signal: SkyMap | DistributedAlm, gains: np.ndarray, threads: int
) -> DistributedAlm:
    """A channel's a_lm on the kept sky, at the output's beam and in its units."""
    size = min(len(gains), max(held_by(signal), int(np.flatnonzero(gains).max(initial=0)) + 1))
    if weights.mask:
        alm = masked_alm(signal, weights.mask, size, threads=threads)
    else:
        alm = as_alm(signal, size, threads=threads)
    return alm.filtered(gains).resized(len(gains))


def combined(
    weights: IlcWeights,
    alms: list[DistributedAlm],
    find: Finder,
    threads: int,
    progress: Callable[[float], None] | None = None,
) -> DistributedAlm:
    """Analyses the channels in step, a depth at a time, and synthesises their weighted sum."""
    bank, comm, parts = weights.wavelets, alms[0].comm, alms[0].parts
    transform = Transform(bank, comm=comm, threads=threads)
    metadata = {k: v for k, v in weights.metadata.items() if k not in ("spin", "parts")}
    result = DistributedAlm(
        bank.band_limit, comm, parts=parts, spin=alms[0].spin, metadata=metadata
    )
    costs, done = {j: bank.depth_band_limit(j) ** 2 for j in bank.depths}, list[int]()
    for part, row in enumerate(np.atleast_2d(result.values)):
        scalars = [_part_of(alm, part) for alm in alms]
        depths = [
            transform.stream(alm).items([j for j in bank.depths if i in weights.channels[j]])
            for i, alm in enumerate(scalars)
        ]

        def fill(j: int, array: np.ndarray, part: int = part, depths: list[Any] = depths) -> None:
            arrays, grid = [next(depths[i])[1] for i in weights.channels[j]], transform.grid(j)
            for p in range(len(array) if arrays else 0):
                planes = [own[p] for own in arrays]
                array[p] = _weighted_sum(find((part, j, p), grid, planes), grid, planes, threads)
            done.append(costs[j])
            if progress:
                progress(sum(done) / (parts * sum(costs.values())))

        low = _scaling_part(
            bank,
            [scalars[i] for i in weights.channels[SCALING]],
            partial(find, (part, SCALING, 0)),
            threads,
        )
        row[:] = (transform.filter(DistributedAlm(bank.band_limit, comm), fill) + low).values
    return result


def _weighted_sum(
    found: list[DistributedAlm], grid: Grid, planes: list[np.ndarray], threads: int
) -> np.ndarray:
    plan, total = (
        MapTransform(grid, found[0].band_limit, found[0].comm, threads),
        np.zeros_like(planes[0]),
    )
    for weight, plane in zip(found, planes, strict=True):
        values = plan.map_of(weight).values
        total += np.multiply(values, plane, out=values)
    return total


def _scaling_part(
    bank: FilterBank,
    alms: list[DistributedAlm],
    find: Callable[..., list[DistributedAlm]],
    threads: int,
) -> DistributedAlm:
    """It is treated as one more depth, whose kernel is the scaling function."""
    size = max(len(bank.scaling), min(bank.band_limit, 8))
    plan, l = MapTransform("equiangular", size, alms[0].comm, threads), np.arange(size)
    kernel = np.sqrt(np.pad(bank.scaling, (0, size - len(bank.scaling))).clip(0))

    def planes(window: np.ndarray) -> list[np.ndarray]:
        return [plan.map_of(alm.resized(size).filtered(window)).values for alm in alms]

    # A monopole or dipole is arbitrary in most maps, and the next few modes must not decide alone.
    found = find(plan.grid, planes((kernel if size > 8 else 1) * np.sqrt(l) * (l > 1)))
    total = SkyMap(plan.grid, alms[0].comm).with_values(
        _weighted_sum(found, plan.grid, planes(kernel), threads)
    )
    return plan.quadrature(total).filtered(kernel).resized(bank.band_limit)


def _part_of(alm: DistributedAlm, part: int) -> DistributedAlm:
    """E or B as a real signal."""
    if alm.parts == 1:
        return alm
    scalar = DistributedAlm(alm.band_limit, alm.comm)
    scalar.values = alm.values[part]
    return scalar
