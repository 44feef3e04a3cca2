"""A trained model, and its file."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from s2dw_mpi.apps.common.priors import GeneralisedGaussian
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import ArchiveFormat, PathLike
from s2dw_mpi.observed import Field, Observation
from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.wavelets import Wavelets

from .denoising import STATISTICS
from .expectations import FITTED_NETWORKS, Expectations
from .network import Network
from .sky import UNITS, Sky

FORMAT = ArchiveFormat(
    "s2dw_mpi_string_model", 2, "a string model; s2dw-mpi strings train makes one"
)
# Version 2 of the file adds these parts of the sky's observation, each only if it was stated.
OBSERVED_NUMBERS = ("fwhm", "noise_sigma", "noise_level")
OBSERVED_TABLES = ("beam", "noise_spectrum")
OBSERVED_MAPS = ("noise_map", "mask")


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

    _expected: Expectations
    nside: int
    null: np.ndarray
    tensions: np.ndarray
    curves: np.ndarray
    strings_from: str

    @property
    def sky(self) -> Sky:
        """The sky that it was trained for."""
        return self._expected.sky

    @property
    def wavelets(self) -> Wavelets:
        """The wavelets that the search uses."""
        return self._expected.wavelets

    @property
    def priors(self) -> list[GeneralisedGaussian]:
        """The prior of the strings at each depth, for a tension of one."""
        return list(self._expected.priors)

    @property
    def string_spectrum(self) -> np.ndarray:
        """The C_l of the strings through the beam, for a tension of one."""
        return self._expected.string_power

    @property
    def free_amplitude(self) -> bool:
        """Whether the CMB's amplitude is fitted together with the tension."""
        return self._expected.free_amplitude

    @property
    def sensitivity(self) -> float:
        """The tension that the least-squares fit sees at one standard deviation."""
        return self._expected.sensitivity

    def __repr__(self) -> str:
        size = f"B = {self.sky.band_limit}, nside {self.nside}"
        return f"<StringModel: {size}, {len(self.null)} null skies, {self.strings_from}>"

    def save(self, path: PathLike, comm: Comm = None, *, overwrite: bool = False) -> None:
        """Writes the model as HDF5.

        Args:
            path: The file's name.
            comm: If given, every rank calls this and the root writes.
            overwrite: Whether a file of that name may be replaced.

        Raises:
            S2dwError: If the file exists and may not be replaced, or cannot be written.
        """
        sky = self.sky
        attributes = {
            "units": UNITS,
            "band_limit": sky.band_limit,
            "nside": self.nside,
            "azimuthal_band_limit": self.wavelets.azimuthal_band_limit,
            "alpha": self.wavelets.alpha,
            "max_depth": self.wavelets.max_depth,
            "noise_level": sky.noise_level,
            "fwhm": sky.fwhm,
            "density": sky.network.density,
            "speed": sky.network.speed,
            "free_amplitude": int(self.free_amplitude),
            "networks": self._expected.networks,
            "strings_from": self.strings_from,
            "statistics": ",".join(STATISTICS),
            **_attributes_of_observation(sky),
        }
        datasets = {
            "cmb_spectrum": sky.spectrum,
            "string_spectrum": self.string_spectrum,
            # The priors are exp(-|x / u|^h), so u is the scale of each and h its shape.
            "u": np.array([prior.scale for prior in self.priors]),
            "h": np.array([prior.shape for prior in self.priors]),
            "null": self.null,
            "tensions": self.tensions,
            "curves": self.curves,
            **_datasets_of_observation(sky),
        }
        FORMAT.write(path, attributes, datasets, comm, overwrite=overwrite)

    @classmethod
    def load(cls, path: PathLike, comm: Comm = None) -> "StringModel":
        """Reads a model that any release has saved.

        Args:
            path: The file's name.
            comm: If given, every rank calls this and the root reads.

        Returns:
            The model, on every rank.

        Raises:
            S2dwError: If the file is no string model, or is damaged.
        """
        attributes, datasets = FORMAT.read(path, comm)
        try:
            return cls(
                _stored_expectations(attributes, datasets),
                nside=attributes["nside"],
                null=datasets["null"],
                tensions=datasets["tensions"],
                curves=datasets["curves"],
                strings_from=attributes["strings_from"],
            )
        except KeyError as error:
            raise S2dwError(f"{path} is damaged: it lacks {error}") from error


def expectations_of(model: StringModel) -> Expectations:
    """What the search needs of a model. A property would be part of the public interface."""
    return model._expected  # noqa: SLF001


def _attributes_of_observation(sky: Sky) -> dict[str, Any]:
    observation = sky.observation or Observation()
    attributes = {}
    for name in OBSERVED_NUMBERS:
        if getattr(observation, name) is not None:
            attributes[f"observed_{name}"] = getattr(observation, name)
    attributes["pixel_window"] = int(observation.pixel_window)
    return attributes


def _datasets_of_observation(sky: Sky) -> dict[str, np.ndarray]:
    """Its maps are stored on the model's grid, and in uK."""
    observation = sky.observation or Observation()
    datasets = {}
    for name in OBSERVED_TABLES:
        if getattr(observation, name) is not None:
            datasets[name] = np.asarray(getattr(observation, name), float)
    blank = SkyMap(sky.grid, metadata={"units": UNITS})
    if observation.noise_map is not None:
        datasets["noise_map"] = np.asarray(observation.sigmas(blank))
    if observation.mask is not None:
        datasets["mask"] = Field(blank, mask=observation.mask).kept.astype(np.uint8)
    return datasets


def _stored_expectations(attributes: dict[str, Any], datasets: dict[str, Any]) -> Expectations:
    sky = Sky(
        attributes["band_limit"],
        spectrum=datasets["cmb_spectrum"],
        noise_level=attributes["noise_level"],
        fwhm=attributes["fwhm"],
        network=Network(attributes["density"], attributes["speed"]),
        observation=_stored_observation(attributes, datasets),
        nside=attributes["nside"],
    )
    wavelets = Wavelets(
        attributes["band_limit"],
        attributes["azimuthal_band_limit"],
        attributes["alpha"],
        attributes["max_depth"],
    )
    scales_and_shapes = zip(datasets["u"].tolist(), datasets["h"].tolist(), strict=True)
    return Expectations(
        sky,
        wavelets,
        string_power=datasets["string_spectrum"],
        priors=[GeneralisedGaussian(scale, shape) for scale, shape in scales_and_shapes],
        free_amplitude=bool(attributes["free_amplitude"]),
        networks=attributes.get("networks", FITTED_NETWORKS),  # A file need not state it.
    )


def _stored_observation(attributes: dict[str, Any], datasets: dict[str, Any]) -> Observation:
    numbers = {name: attributes.get(f"observed_{name}") for name in OBSERVED_NUMBERS}
    arrays = {name: datasets.get(name) for name in OBSERVED_TABLES + OBSERVED_MAPS}
    return Observation(pixel_window=bool(attributes.get("pixel_window")), **numbers, **arrays)
