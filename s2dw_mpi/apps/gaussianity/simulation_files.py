"""Simulations that the user has made, in files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import PathLike, ReadOptions, checksum_of, read_signal
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, require_one_frame
from s2dw_mpi.transform import map_of


class SimulationFiles:
    """Maps or a_lm that already have their beam and noise. Each is read by one rank alone."""

    def __init__(self, paths: Sequence[PathLike], read_options: ReadOptions | None) -> None:
        if isinstance(paths, str):
            raise S2dwError(f"`simulations` must be a number or a list of files, not {paths!r}")
        self._paths = [Path(path) for path in paths]
        self._options = vars(read_options) if read_options else {}

    def require_present(self) -> None:
        """Raises an `OSError` for a wrong name, before the other files have been measured."""
        for path in self._paths:
            path.stat()

    def fingerprint(self, ranks: Ranks) -> str:
        """Text that changes if a file does, or the way in which it is read."""

        def checksum(path: Path, group: Comm) -> str:
            return Ranks(group).on_root(lambda: checksum_of(path))

        return str([ranks.share_out(checksum, self._paths), self._options])

    def read(self, index: int, data: Field) -> np.ndarray:
        """The values of one simulation, on the grid of the `data` and in their units."""
        path = self._paths[index]
        grid = data.sky.grid
        spin = data.sky.spin
        options = self._options
        if spin and not options.get("spin"):
            options = options | {"spin": spin}
        sky = read_signal(path, **options)
        if isinstance(sky, DistributedAlm):
            sky = map_of(sky, grid)
        if (sky.grid, sky.parts, sky.spin) != (grid, data.sky.parts, spin):
            kind = f"a map of spin {spin}" if spin else "a real map"
            raise S2dwError(f"{path} is {sky!r}; it must be {kind} on {grid!r}")
        require_one_frame(sky, data)

        simulation = Field(sky)
        if (simulation.kept < data.kept).any():
            raise S2dwError(f"{path} has gaps where the map has none; mask them with `mask`")
        if data.metadata.get("units"):
            simulation = simulation.in_units(data.metadata["units"])
        return simulation.sky.values
