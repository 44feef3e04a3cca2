"""Where the strings that a model is trained on come from: the toy network, or the user's files."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import PathLike, ReadOptions, SignalFile, open_signal
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.transform import as_alm

from .sky import Sky, microkelvins


class StringSource:
    """Gives skies of strings alone, through the beam, for a tension of one.

    Attributes:
        sky: The beam, the band limit and the toy network.
        paths: The user's files, which are used in turn. Without any, the toy network is used.
        tension: The G mu of those files.
        read_options: What they do not say themselves.
    """

    def __init__(
        self,
        sky: Sky,
        paths: Sequence[PathLike],
        tension: float,
        read_options: ReadOptions,
        threads: int,
    ) -> None:
        self.sky = sky
        self.paths = [Path(path) for path in paths]
        self.tension = tension
        self.read_options = read_options
        self._threads = threads

    def check_files(self) -> None:
        """Refuses an unsuitable file before any simulation is run."""
        band_limit = self.sky.band_limit
        for path in self.paths:
            file = self._open(path)
            microkelvins(path, file.metadata)
            if file.band_limit < band_limit or file.parts > 1:
                raise S2dwError(
                    f"{path} must be a real signal with a band limit of at least {band_limit}"
                )

    def digests(self) -> list[str]:
        digests = []
        for path in self.paths:
            with path.open("rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
        return digests

    def strings(self, index: int, seed: Sequence[int]) -> DistributedAlm:
        """The `index` chooses among the files, and the `seed` among the toy networks."""
        if not self.paths:
            return self.sky.strings(seed, threads=self._threads)
        path = self.paths[index % len(self.paths)]
        signal = self._open(path).load()
        alm = as_alm(signal, self.sky.band_limit, threads=self._threads)
        return alm.filtered(self.sky.beam * microkelvins(path, signal.metadata) / self.tension)

    def _open(self, path: Path) -> SignalFile:
        return open_signal(path, **vars(self.read_options))
