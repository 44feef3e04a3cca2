"""The scattering covariances of one sky or of many, labelled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from s2dw_mpi.io import PathLike, write_output
from s2dw_mpi.parallel import Comm

from .ensembles import have_one_share
from .forms import Form
from .labelling import dataset_of
from .measuring import Measurement

if TYPE_CHECKING:
    import xarray

DEPTH_COLUMNS = ("depth", "l_min", "l_peak", "l_max", "wavelength", "angular_wavelength")


@dataclass(frozen=True)
class Scattering:
    """The result of `scattering` and of `file_scattering`.

    Attributes:
        dataset: "S1" and "P00" on (depth, chi), "C01" on (depth1, chi1, depth2, chi2), and "C11" on
            those and (depth3, chi3). depth1 is the coarser, and what is not defined is NaN. Several
            fields add "field", or "field1" and "field2", in front. Complex wavelets add a last axis
            "part". Many maps add a first axis "map", and the "mean" and "covariance" of "vector".
            Each map has its "kept_share" of the sphere, and the "rounding_power" of each depth.
            With a reference, "reference_power" is the P00 that normalised the statistics.
    """

    dataset: "xarray.Dataset" = field(repr=False)

    @property
    def vector(self) -> "xarray.DataArray":
        """Each statistic once, along "entry", with labels such as "entry_depth1"."""
        return self.dataset["vector"]

    @property
    def report(self) -> dict[str, Any]:
        """The settings, the numbers of "maps" and "entries", and a row for each of the "depths".

        The "kept_share" is a list if the maps differ in it.
        """
        columns = [self.dataset[name].values.tolist() for name in DEPTH_COLUMNS]
        rows = [dict(zip(DEPTH_COLUMNS, row, strict=True)) for row in zip(*columns, strict=True)]
        return {
            "kept_share": self.dataset["kept_share"].values.tolist(),
            **self.dataset.attrs,
            "maps": self.dataset.sizes.get("map", 1),
            "entries": self.dataset.sizes["entry"],
            "depths": rows,
        }

    def save(self, path: PathLike, comm: Comm = None, *, overwrite: bool = False) -> None:
        """Writes the dataset as netCDF.

        Args:
            path: The file's name.
            comm: If given, every rank calls this and the root writes.
            overwrite: Whether a file of that name may be replaced.

        Raises:
            S2dwError: If the file exists, cannot be written, or is being written by another job.
        """

        def write(partial: Path) -> None:
            # HDF5 does not recover from a full disk, so it writes to memory.
            image = BytesIO()
            compressed = {"C11": {"zlib": True, "complevel": 1}}  # Most of it is NaN.
            self.dataset.to_netcdf(image, engine="h5netcdf", encoding=compressed)
            partial.write_bytes(image.getbuffer())

        write_output(path, write, comm, overwrite=overwrite)


def labelled(
    skies: Sequence[Measurement], form: Form, radius_km: float, settings: Mapping[str, Any]
) -> "xarray.Dataset":
    """The dataset of some skies, which are in their `form` already, with all its attributes."""
    dataset = dataset_of(skies, form, radius_km)
    dataset.attrs = {
        "kind": "scattering covariances",
        "wavelets": repr(form.wavelets),
        "band_limit": form.wavelets.band_limit,
        "fields": ", ".join(each.name for each in form.fields),
        "normalisation": form.normalisation,
        "isotropic": "yes" if form.is_isotropic else "no",
        **settings,
    }
    shares = dataset["kept_share"].values.tolist()
    if have_one_share(shares):
        dataset.attrs["kept_share"] = shares[0]
    if len(form.fields) == 1 and form.fields[0].units:
        dataset.attrs["field_units"] = form.fields[0].units
    return dataset
