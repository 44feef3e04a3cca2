"""A trained model, and its file."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from s2dw_mpi.apps.common.priors import GeneralisedGaussian
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import ArchiveFormat, PathLike
from s2dw_mpi.observed.observation import Observation
from s2dw_mpi.observed.sky_masks import kept_share, masked_map
from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.wavelets import Wavelets

from .measurement import STATISTICS, Expectations
from .network import Network
from .sky import UNITS, Sky

FORMAT = ArchiveFormat(
    "s2dw_mpi_string_model", 2, "a string model; s2dw-mpi strings train makes one"
)
NUMBERS = ("fwhm", "noise_sigma", "noise_level")
TABLES = ("beam", "noise_spectrum", "noise_map", "mask")


@dataclass(frozen=True, eq=False, repr=False)
class StringModel:
    """What the search for strings has learnt from simulations. It comes from `train` or `load`.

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
        """The sky that it was trained for."""
        return self._known.sky

    @property
    def wavelets(self) -> Wavelets:
        """The wavelets that the search uses."""
        return self._known.wavelets

    @property
    def priors(self) -> list[GeneralisedGaussian]:
        """The prior of the strings at each depth, for a tension of one."""
        pairs = zip(self._known.scales.tolist(), self._known.shapes.tolist(), strict=True)
        return [GeneralisedGaussian(*pair) for pair in pairs]

    @property
    def string_spectrum(self) -> np.ndarray:
        """The C_l of the strings through the beam, for a tension of one."""
        return self._known.string_power

    @property
    def free_amplitude(self) -> bool:
        """Whether the CMB's amplitude is fitted together with the tension."""
        return self._known.free_amplitude

    @property
    def sensitivity(self) -> float:
        """The tension that the least-squares fit sees at one standard deviation."""
        return self._known.sensitivity

    def __repr__(self) -> str:
        size = f"B = {self.sky.band_limit}, nside {self.nside}"
        return f"<StringModel: {size}, {len(self.null)} null skies, {self.strings_from}>"

    def save(self, path: PathLike, comm: Comm = None, *, overwrite: bool = False) -> None:
        """Writes the model as HDF5.

        Args:
            path: The file's name.
            comm: If given, every rank calls this and the root writes.
            overwrite: Whether a file of that name may be replaced.
        """
        known, sky, wavelets = self._known, self.sky, self.wavelets
        attributes = {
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
        settings, arrays = _stored(sky)
        attributes, tables = attributes | settings, tables | arrays
        FORMAT.write(path, attributes, tables, comm, overwrite=overwrite)

    @classmethod
    def load(cls, path: PathLike, comm: Comm = None) -> "StringModel":
        """Reads the model in the file at `path`, for every rank of `comm`."""
        given, t = FORMAT.read(path, comm)
        try:
            size, network = given["band_limit"], Network(given["density"], given["speed"])
            known = Expectations(
                Sky(
                    size,
                    t["cmb_spectrum"],
                    given["noise_level"],
                    given["fwhm"],
                    network,
                    _observation(given, t),
                    given["nside"],
                ),
                Wavelets(size, given["azimuthal_band_limit"], given["alpha"], given["max_depth"]),
                t["string_spectrum"],
                t["u"],
                t["h"],
                bool(given["free_amplitude"]),
            )
            simulations = t["null"], t["tensions"], t["curves"]
            return cls(known, given["nside"], *simulations, given["strings_from"])
        except KeyError as error:
            raise S2dwError(f"{path} is damaged: it lacks {error}") from error


def _stored(sky: Sky) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The sky's own observation. Its maps are stored on the model's grid."""
    seen, blank = sky.observation or Observation(), SkyMap(sky.grid, metadata={"units": UNITS})
    settings = {f"observed_{n}": getattr(seen, n) for n in NUMBERS if getattr(seen, n) is not None}
    arrays = {
        n: np.asarray(getattr(seen, n), float) for n in TABLES[:2] if getattr(seen, n) is not None
    }
    if seen.noise_map is not None:
        arrays["noise_map"] = np.asarray(seen.sigmas(blank))
    if seen.mask is not None:
        arrays["mask"] = kept_share(masked_map(blank, seen.mask)).astype(np.uint8)
    return settings | {"pixel_window": int(seen.pixel_window)}, arrays


def _observation(settings: dict[str, Any], arrays: dict[str, Any]) -> Observation:
    """Version 1 of the file has none of these."""
    given = {n: settings.get(f"observed_{n}") for n in NUMBERS} | {n: arrays.get(n) for n in TABLES}
    return Observation(pixel_window=bool(settings.get("pixel_window")), **given)


def expectations(model: StringModel, sky: Sky) -> Expectations:
    """For a sky that may be observed otherwise than the model's was."""
    beams = np.divide(
        sky.beam,
        model.sky.beam,
        out=np.zeros(sky.band_limit),
        where=np.abs(model.sky.beam) > 1e-100,
    )
    scales, shapes = np.transpose([(prior.scale, prior.shape) for prior in model.priors])
    return Expectations(
        sky, model.wavelets, model.string_spectrum * beams**2, scales, shapes, model.free_amplitude
    )
