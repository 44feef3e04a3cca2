"""The names, units and coordinates of the local spectra."""

from collections.abc import Sequence
from typing import Any

from s2dw_mpi.io import as_derived
from s2dw_mpi.observed import Field


def metadata_by_quantity(fields: Sequence[Field], template: Field) -> dict[str, dict[str, Any]]:
    """The maps have the coordinates of the `template`, which is one of the fields."""
    units = [field.metadata.get("units") for field in fields]
    if len(fields) == 1:
        return {"power": _metadata(template, "local power of", _squared(units[0]))}
    first, second = fields
    # Each description is followed by the long name of the template's quantity.
    other = _name_of(second if template is first else first)
    power_of_template = "local power of"
    power_of_other = f"local power of {other}, on the grid of"
    if template is first:
        descriptions = (power_of_template, power_of_other, f"local admittance: {other} per unit of")
    else:
        descriptions = (power_of_other, power_of_template, f"local admittance, per {other}, of")
    of_power, of_power_against, of_admittance = descriptions
    return {
        "power": _metadata(template, of_power, _squared(units[0])),
        "power_against": _metadata(template, of_power_against, _squared(units[1])),
        "correlation": _metadata(template, f"local correlation of {other} with", "1"),
        "admittance": _metadata(template, of_admittance, _quotient(units[1], units[0])),
    }


def _metadata(template: Field, description: str, units: str | None) -> dict[str, Any]:
    metadata = as_derived(template.metadata, description)
    metadata.pop("units", None)
    return metadata | {"units": units} if units else metadata


def _name_of(field: Field) -> str:
    return str(field.metadata.get("field") or field.metadata.get("source") or "the other field")


def _squared(units: str | None) -> str | None:
    if units in (None, "", "1"):
        return units
    return f"{_grouped(units)}^2"


def _quotient(numerator: str | None, denominator: str | None) -> str | None:
    """It is not stated unless both are."""
    if not numerator or not denominator:
        return None
    if numerator == denominator:
        return "1"
    if denominator == "1":
        return numerator
    return f"{_grouped(numerator)}/{_grouped(denominator)}"


def _grouped(units: Any) -> str:
    is_one_word = units.replace("_", "").isalpha() or units == "1"
    return str(units) if is_one_word else f"({units})"
