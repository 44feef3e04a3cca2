"""A trained model, and its file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import S2dwError
from ...io import hdf5
from ...io.checksums import array_checksum
from ...io.output import PathLike, write_on_root
from ...io.sniff import container
from ...parallel.team import Comm, Team
from ...wavelets import Wavelets
from ..priors import GeneralisedGaussian
from .measurement import STATISTICS, Expectations
from .network import Network
from .sky import UNITS, Sky

FORMAT, VERSION = "s2dw_mpi_string_model", 1


@dataclass(frozen=True, eq=False)
class StringModel:
    """From `train` or `load`.

    Attributes:
        nside: Of the maps that it accepts.
        null: The statistics of skies without strings, [sky, statistic].
        tensions: The tensions that were simulated, ascending from zero.
        curves: The statistics of each simulated sky at each of them, [sky, tension, statistic].
        strings_from: "toy model", or "user's simulations".
    """

    _known: Expectations
    nside: int
    null: np.ndarray
    tensions: np.ndarray
    curves: np.ndarray
    strings_from: str

    @property
    def sky(self) -> Sky:
        return self._known.sky

    @property
    def wavelets(self) -> Wavelets:
        return self._known.wavelets

    @property
    def priors(self) -> list[GeneralisedGaussian]:
        """u_j and h_j of each depth, for a tension of one."""
        pairs = zip(self._known.scales.tolist(), self._known.shapes.tolist(), strict=True)
        return [GeneralisedGaussian(*pair) for pair in pairs]

    @property
    def sensitivity(self) -> float:
        """The tension that the least-squares fit sees at one standard deviation."""
        return self._known.sensitivity

    def save(self, path: PathLike, comm: Comm = None, *, overwrite: bool = False) -> None:
        write_on_root(Team(comm), path, self._write, overwrite=overwrite)

    @classmethod
    def load(cls, path: PathLike, comm: Comm = None) -> "StringModel":
        return Team(comm).on_root(lambda: cls._read(Path(path)))

    def _write(self, path: Path) -> None:
        known, sky, wavelets = self._known, self.sky, self.wavelets
        attributes = {
            "format": FORMAT,
            "format_version": VERSION,
            "units": UNITS,
            "band_limit": sky.band_limit,
            "nside": self.nside,
            "azimuthal_band_limit": wavelets.azimuthal_band_limit,
            "alpha": wavelets.alpha,
            "max_depth": wavelets.max_depth,
            "noise_level": sky.noise_level,
            "fwhm": sky.fwhm,
            "density": sky.network.density,
            "speed": sky.network.speed,
            "free_amplitude": int(known.free_amplitude),
            "strings_from": self.strings_from,
            "statistics": ",".join(STATISTICS),
        }
        tables = {"cmb_spectrum": sky.spectrum, "string_spectrum": known.string_power}
        tables |= {"u": known.scales, "h": known.shapes, "null": self.null}
        tables |= {"tensions": self.tensions, "curves": self.curves}
        with hdf5.writable(path, "w") as file:
            hdf5.put_attributes(file, attributes)
            for name, table in tables.items():
                file[name] = table
                hdf5.put_attributes(file[name], {"checksum": array_checksum(table)})

    @classmethod
    def _read(cls, path: Path) -> "StringModel":
        wrong = S2dwError(f"{path} is not a string model; s2dw-mpi strings train makes one")
        if container(path) != "hdf5":
            raise wrong
        with hdf5.readable(path) as file:
            given = hdf5.get_attributes(file)
            if given.get("format") != FORMAT:
                raise wrong
            hdf5.require_version(path, given, VERSION)
            t = {name: dataset[()] for name, dataset in file.items()}
            for name, table in t.items():
                if hdf5.get_attributes(file[name]).get("checksum") != array_checksum(table):
                    raise S2dwError(f"{path} is damaged: /{name} fails its checksum")
            size, network = given["band_limit"], Network(given["density"], given["speed"])
            known = Expectations(
                Sky(size, t["cmb_spectrum"], given["noise_level"], given["fwhm"], network),
                Wavelets(size, given["azimuthal_band_limit"], given["alpha"], given["max_depth"]),
                t["string_spectrum"],
                t["u"],
                t["h"],
                bool(given["free_amplitude"]),
            )
            return cls(
                known, given["nside"], t["null"], t["tensions"], t["curves"], given["strings_from"]
            )
