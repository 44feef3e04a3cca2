"""What the formats in FITS share: a file's tables, and the keywords that describe a signal."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.containers.columns import Column, table_columns
from s2dw_mpi.io.signals.loader import LARGEST_STATED, HeaderFacts, angle_period, vector_names
from s2dw_mpi.io.signals.stated_beam import beam_in_cards


@dataclass(frozen=True)
class FitsTable:
    """A table's header, and its numeric columns, of which there is at least one."""

    unit: fits.Unit
    columns: list[Column]

    @property
    def name(self) -> str:
        return self.unit.text("EXTNAME")

    @property
    def length(self) -> int:
        """The number of values in its first column."""
        return self.columns[0].shape[0]

    @property
    def holds_alm(self) -> bool:
        """Whether it starts with healpy's columns: index, real and imaginary."""
        beginnings = [column.name.lower()[:4] for column in self.columns[:3]]
        return beginnings == ["inde", "real", "imag"]


def tables_of(path: Path, units: list[fits.Unit]) -> list[FitsTable]:
    tables = []
    for extension in units[1:]:
        # Some writers put the keywords in the primary header.
        unit = fits.Unit(units[0].header | extension.header, extension.offset)
        columns = table_columns(path, unit)
        if columns:
            tables.append(FitsTable(unit, columns))
    return tables


def header_facts(path: Path, unit: fits.Unit, parts: int) -> HeaderFacts:
    """What a header says of a signal that is read as one part or two. One part has no spin."""
    metadata: dict[str, Any] = {}
    frame = unit.text("COORDSYS") or unit.text("SKYCOORD")
    if frame:
        metadata["frame"] = frame
    if "BANDLIM" in unit.header:
        metadata["signal_band_limit"] = unit.integer(path, "BANDLIM", 1, LARGEST_STATED)
    if unit.text("MADE_BY"):
        metadata["made_by"] = unit.text("MADE_BY")
    metadata |= beam_in_cards(unit.header)
    metadata |= angle_period({"angle_period": unit.text("ANGLEPER")})
    metadata |= vector_names({"vector": unit.text("VECTOR")})
    spin = 0
    if "SPIN" in unit.header:
        spin = unit.integer(path, "SPIN", -LARGEST_STATED, LARGEST_STATED)
    return HeaderFacts(
        spin=spin if parts == 2 else 0, convention=sign_convention(unit), metadata=metadata
    )


def sign_convention(unit: fits.Unit) -> str:
    return unit.text("POLCCONV") or unit.text("POLCONV") or unit.text("POL_CONV")
