"""The form in which the statistics are given: their fields, normalisation and flat vector."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import open_scattering
from s2dw_mpi.sphere import unit_factor
from s2dw_mpi.wavelets import FilterBank

from .covariances import Covariances, isotropic, normalised
from .entries import complex_entries, distinct_entries
from .measuring import Measurement


@dataclass(frozen=True)
class RealField:
    """A real signal, or one of the two parts of a complex one."""

    name: str
    units: str  # empty if they are not stated
    spin: int  # of the signal that it is a part of


def real_fields(signals: Sequence[Any], names: Sequence[str] = ()) -> list[RealField]:
    """Of maps, a_lm or their files. Without `names`, they go by their own if those differ."""
    fields = []
    for signal, name in zip(signals, names or _default_names(signals), strict=True):
        units = str(signal.metadata.get("units") or "")
        for part in _part_names(signal):
            fields.append(RealField("_".join(filter(None, [part, name])), units, signal.spin))
    return fields


def _part_names(signal: Any) -> tuple[str, ...]:
    if signal.parts == 1:
        return ("",)
    if signal.spin == 1 and "vector" in signal.metadata:
        return ("divergent", "rotational")
    return ("E", "B") if signal.spin else ("real", "imaginary")


def _default_names(signals: Sequence[Any]) -> list[str]:
    """A real signal goes by its column, and a complex one by its parts. Failing that, by number."""
    names = []
    labels: list[str] = []
    for number, signal in enumerate(signals):
        if signal.parts == 1:
            names.append(str(signal.metadata.get("field", number)))
            labels.append(names[-1])
        else:
            names.append("")
            labels += _part_names(signal)
    if len(set(labels)) == len(labels):
        return names
    return [str(number) for number in range(len(signals))]


class Form:
    """Puts plain covariances in the form that was asked for. See `scattering` for the arguments.

    Attributes:
        normalisation: "none", "own" or "reference".
        reference_power: The reference's P00 of each field with itself, as [field, depth, chi].
            It is NaN where that is only rounding error.
    """

    def __init__(
        self,
        wavelets: FilterBank,
        fields: Sequence[RealField],
        *,
        normalise: bool,
        reference: Any,
        isotropic: bool,
    ) -> None:
        if not isinstance(normalise, bool | np.bool_):
            raise S2dwError("`normalise` must be True or False; pass another P00 as `reference`")
        self.wavelets = wavelets
        self.fields = list(fields)
        self.is_isotropic = bool(isotropic)
        self.normalisation = "own" if normalise else "none"
        self.reference_power = None
        if reference is not None:
            self.normalisation = "reference"
            self.reference_power = self._power_of(reference)

    def of(self, plain: Measurement) -> Measurement:
        """Each orientation is normalised before any are averaged."""
        covariances = plain.covariances
        if self.normalisation != "none":
            power = self.reference_power
            if power is None:
                power = _own_power(covariances)
            power = np.where(self._holds_rounding(plain), np.nan, power)
            table = np.broadcast_to(power, covariances.P00.shape)
            covariances = normalised(covariances, covariances._replace(P00=table))
        if self.is_isotropic:
            covariances = isotropic(covariances)
        return replace(plain, covariances=covariances)

    def faint_depths(self, plain: Measurement) -> list[int]:
        """The labels of those at which a field, or the reference, has only rounding error."""
        is_faint = self._holds_rounding(plain).any(axis=(0, 2))
        return np.array(self.wavelets.depths)[is_faint].tolist()

    def _holds_rounding(self, plain: Measurement) -> np.ndarray:
        """As [field, depth, chi]."""
        power = _own_power(plain.covariances)
        holds_rounding: np.ndarray = power < plain.rounding_power[..., None]
        if self.reference_power is not None:
            holds_rounding |= np.isnan(self.reference_power) & ~np.isnan(power)
        return holds_rounding

    @cached_property
    def entries(self) -> Covariances:
        """Marks what the vector holds. A last axis tells a real part from any imaginary one."""
        count = len(self.fields)
        spins = [field.spin for field in self.fields]
        marks = distinct_entries(self.wavelets, count, is_isotropic=self.is_isotropic, spins=spins)
        if self.wavelets.is_real:
            return Covariances(*(each[..., None] for each in marks))
        are_complex = complex_entries(self.wavelets, count, is_isotropic=self.is_isotropic)
        pairs = zip(marks, map(np.logical_and, marks, are_complex), strict=True)
        return Covariances(*(np.stack(pair, axis=-1) for pair in pairs))

    def in_parts(self, values: np.ndarray) -> np.ndarray:
        """A statistic with that last axis."""
        if self.wavelets.is_real:
            return values[..., None]
        imaginary = np.where(np.isnan(values), np.nan, values.imag)
        return np.stack([values.real, imaginary], axis=-1)

    def _power_of(self, reference: Any) -> np.ndarray:
        if isinstance(reference, str | PathLike):
            with open_scattering(reference) as dataset:
                return self._power_of(dataset)
        dataset = getattr(reference, "dataset", reference)
        if "P00" not in getattr(dataset, "data_vars", ()):
            raise S2dwError(
                f"`reference` is a {type(reference).__name__}; expected a result of scattering, "
                "its dataset or its file"
            )
        power = dataset["P00"]
        if "map" in power.dims:
            power = power.mean("map", skipna=False)
        values = power.isel(part=0, missing_dims="ignore").values
        if "chi" not in power.dims:
            values = values[..., None]
        values = np.einsum("ffdc->fdc", values) if "field1" in power.dims else values[None]

        has_every_depth = values.shape[1] == len(self.wavelets.depths)
        if dataset.attrs.get("wavelets") != repr(self.wavelets) or not has_every_depth:
            raise S2dwError(
                f"`reference` has {values.shape[1]} depths of {dataset.attrs.get('wavelets')}; "
                f"expected all those of {self.wavelets!r}"
            )
        if len(values) != len(self.fields):
            raise S2dwError(f"`reference` has {len(values)} fields; expected {len(self.fields)}")
        if "rounding_power" in dataset:
            floor = dataset["rounding_power"]
            if "map" in floor.dims:
                floor = floor.mean("map")
            values = np.where(values < floor.values[..., None], np.nan, values)
        order = self._order_in(dataset)
        units = _units_in(dataset)
        factors = [_factor_to(field, units[i]) for field, i in zip(self.fields, order, strict=True)]
        return values[order] * np.square(factors)[:, None, None]

    def _order_in(self, reference: Any) -> list[int]:
        """Where the reference has each field: by its name, unless all their names differ."""
        names = [field.name for field in self.fields]
        if "field1" not in reference.coords:
            return [0]
        theirs = [str(name) for name in reference["field1"].values]
        if set(names) == set(theirs):
            return [theirs.index(name) for name in names]
        if any(name in theirs and theirs.index(name) != i for i, name in enumerate(names)):
            raise S2dwError(
                f"`reference` has the fields {', '.join(theirs)}; expected {', '.join(names)}"
            )
        return list(range(len(names)))


def _own_power(covariances: Covariances) -> np.ndarray:
    """The P00 of each field with itself, as [field, depth, chi]."""
    return np.asarray(np.einsum("ffdc->fdc", covariances.P00).real)


def _units_in(dataset: Any) -> list[str]:
    if "field_units" in dataset.coords:
        return dataset["field_units"].values.tolist()
    return [dataset.attrs.get("field_units", "")]


def _factor_to(field: RealField, units: str) -> float:
    """From the reference's units."""
    factor = unit_factor(units, field.units) if units and field.units else 1
    if factor is None:
        raise S2dwError(f"`reference` is of a field in {units}; expected one in {field.units}")
    return factor
