"""The statistics as an xarray Dataset: their axes, coordinates and units."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from s2dw_mpi.io import NewAxis
from s2dw_mpi.wavelets import depths_of

from .forms import Form
from .measuring import Measurement

if TYPE_CHECKING:
    import xarray

_FIELDS = ("field1", "field2")
_P = ("depth1", "chi1")
_Q = ("depth2", "chi2")
AXES = {
    "S1": ("field", "depth", "chi", "part"),
    "P00": (*_FIELDS, "depth", "chi", "part"),
    "C01": (*_FIELDS, *_P, *_Q, "part"),
    "C11": (*_FIELDS, *_P, *_Q, "depth3", "chi3", "part"),
}
LONG_NAMES = {
    "S1": "mean modulus of the wavelet coefficients",
    "P00": "mean product of the wavelet coefficients",
    "C01": "mean product, at depth1, of a field and the modulus of its depth2",
    "C11": "mean product, at depth1, of the moduli of depth2 and depth3",
}
SUFFIXES = ("", "1", "2", "3")
NO_DEPTH = -1  # among the labels of the vector, where a statistic has no such axis


def dataset_of(skies: Sequence[Measurement], form: Form, radius_km: float) -> "xarray.Dataset":
    """What is measured has a first axis "map". The vector's labels begin with "entry"."""
    import xarray

    variables: dict[str, Any] = {}
    pieces = []
    for number, (name, axes) in enumerate(AXES.items()):
        values = form.in_parts(np.stack([sky.covariances[number] for sky in skies]))
        pieces.append(values[:, form.entries[number]])
        variable = xarray.Variable(("map", *axes), values, _attributes(name, form))
        absent = [axis for axis in axes if axis in _absent_axes(name, form)]
        variables[name] = variable.isel(dict.fromkeys(absent, 0))
    description = {"long_name": "every statistic that is defined, without repeats"}
    variables["vector"] = (("map", "entry"), np.hstack(pieces), description)
    shares = [sky.kept_share or 1.0 for sky in skies]
    variables["kept_share"] = ("map", shares, {"long_name": "share of the sphere that is kept"})
    variables["rounding_power"] = _rounding_power(skies, form)
    if form.reference_power is not None:
        variables["reference_power"] = _reference_power(form.reference_power, form)

    dataset = xarray.Dataset(variables)
    coordinates = _coordinates(form, radius_km)
    present = {name: each for name, each in coordinates.items() if each[0] in dataset.dims}
    return dataset.assign_coords(present | _entry_labels(form, coordinates))


def _rounding_power(skies: Sequence[Measurement], form: Form) -> tuple[Any, ...]:
    values = np.stack([sky.rounding_power for sky in skies])
    attributes = _attributes("P00", form) | {"long_name": "most P00 that rounding error can give"}
    if len(form.fields) == 1:
        return ("map", "depth"), values[:, 0], attributes
    return ("map", "field", "depth"), values, attributes


def _reference_power(power: np.ndarray, form: Form) -> "xarray.Variable":
    """With it, a reader can undo the normalisation."""
    import xarray

    orientations = len(form.wavelets.chi)
    values = np.broadcast_to(power, (*power.shape[:2], orientations))
    attributes = _attributes("P00", form) | {"long_name": "mean P00 of the reference"}
    variable = xarray.Variable(("field", "depth", "chi"), values, attributes)
    absent = [axis for axis in variable.dims if axis in _absent_axes("P00", form)]
    return variable.mean(absent, skipna=False, keep_attrs=True)


def _absent_axes(name: str, form: Form) -> list[str]:
    """Those that have one place and no meaning."""
    axes = []
    if len(form.fields) == 1:
        axes += ["field", *_FIELDS]
    if form.is_isotropic:
        axes += ["chi", "chi1"]
    if form.wavelets.is_real or name == "S1":
        axes.append("part")
    return axes


def _attributes(name: str, form: Form) -> dict[str, str]:
    if name != "P00" and form.normalisation != "none":
        return {"long_name": f"{LONG_NAMES[name]}, normalised", "units": "1"}
    attributes = {"long_name": LONG_NAMES[name]}
    units, *other_units = {field.units for field in form.fields}
    if units and not other_units:
        squared = f"{units}^2" if units.replace("_", "").isalpha() else f"({units})^2"
        attributes["units"] = units if name == "S1" or units == "1" else squared
    return attributes


def _coordinates(form: Form, radius_km: float) -> dict[str, Any]:
    """Each as its axis, its values and its attributes."""
    chi = form.wavelets.chi
    angle = "orientation, from south towards east"
    if form.is_isotropic:
        chi = chi - chi[0]
        angle = "orientation, less that at depth1"
    degrees = np.degrees(chi).round(9)  # so that 60 selects 60

    coordinates: dict[str, Any] = {"part": ("part", ["real", "imaginary"])}
    for axis in ("field", *_FIELDS):
        coordinates[axis] = (axis, [field.name for field in form.fields])
    coordinates["field_units"] = ("field", [field.units for field in form.fields])
    for name, (values, attributes) in _depth_columns(form, radius_km).items():
        for suffix in SUFFIXES:
            coordinates[name + suffix] = (f"depth{suffix}", values, attributes)
    for suffix in SUFFIXES:
        axis = f"chi{suffix}"
        coordinates[axis] = (axis, degrees, {"long_name": angle, "units": "degrees"})
    return coordinates


def _depth_columns(form: Form, radius_km: float) -> dict[str, tuple[Any, Any]]:
    """A depth that holds no degree has NaN for its degrees and wavelengths."""
    axis = NewAxis.of_depths(depths_of(form.wavelets), radius_km, labels=form.wavelets.depths)
    columns: dict[str, tuple[Any, Any]] = {"depth": (axis.values, axis.attributes["depth"])}
    for name, values in axis.coordinates.items():
        columns[name] = (values, axis.attributes[name])
    angles = np.degrees(np.divide(axis.coordinates["wavelength"], radius_km))
    attributes = {"long_name": "wavelength at the peak", "units": "degrees"}
    columns["angular_wavelength"] = (angles, attributes)
    return columns


def _entry_labels(form: Form, coordinates: dict[str, Any]) -> dict[str, Any]:
    """A column for each of C11's axes. Those of S1 and P00 count as depth1, chi1 and field1."""
    columns = [axis for axis in AXES["C11"] if axis not in _absent_axes("C11", form)]
    blanks = {"field": "", "depth": NO_DEPTH, "chi": np.nan}
    pieces: dict[str, list[np.ndarray]] = {name: [] for name in ("statistic", *columns)}
    for (name, axes), marks in zip(AXES.items(), form.entries, strict=True):
        numbered_axes = [f"{axis}1" if axis in blanks else axis for axis in axes]
        places = dict(zip(numbered_axes, np.nonzero(marks), strict=True))
        count = np.count_nonzero(marks)
        pieces["statistic"].append(np.full(count, name))
        for axis in columns:
            if axis in places:
                labels = np.asarray(coordinates[axis][1])  # after the name of its dimension
                pieces[axis].append(labels[places[axis]])
            else:
                kind_of_axis = axis.rstrip("123")
                pieces[axis].append(np.full(count, blanks[kind_of_axis]))
    return {f"entry_{name}": ("entry", np.concatenate(each)) for name, each in pieces.items()}
