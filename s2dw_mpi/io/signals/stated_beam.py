"""The beam and pixel window that the header of an ILC's result records.

They are read under other names than they are written from, with "header_" before each. So a signal
that is made from the file, which may have been filtered, does not claim the same beam.
"""

from collections.abc import Mapping
from numbers import Real
from typing import Any

# Each name in the metadata and among the attributes of HDF5 and netCDF, and its FITS keyword. The
# FWHM is in arcminutes, "beam_of" names the map whose tabulated beam it has instead, and an nside
# of 0 stands for no pixel window.
KEYWORDS = {"beam_fwhm": "FWHM", "beam_of": "BEAM_OF", "pixel_window_nside": "PIXWIN"}
_LONGEST_TEXT = 60  # so that it fits on one card


def beam_attributes(metadata: Mapping[str, Any]) -> dict[str, Any]:
    return {name: metadata[name] for name in KEYWORDS if name in metadata}


def beam_cards(metadata: Mapping[str, Any]) -> dict[str, Any]:
    cards = {KEYWORDS[name]: value for name, value in beam_attributes(metadata).items()}
    if "BEAM_OF" in cards:
        cards["BEAM_OF"] = cards["BEAM_OF"].encode("ascii", "replace").decode()[-_LONGEST_TEXT:]
    return cards


def beam_in_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Other programs give a width in other units, so only a file with `made_by` is believed."""
    if "made_by" not in attributes:
        return {}
    facts: dict[str, Any] = {}
    if isinstance(attributes.get("beam_fwhm"), Real):
        facts["header_beam_fwhm"] = float(attributes["beam_fwhm"])
    if attributes.get("beam_of"):
        facts["header_beam_of"] = str(attributes["beam_of"])
    if isinstance(attributes.get("pixel_window_nside"), Real):
        facts["header_pixel_window_nside"] = int(attributes["pixel_window_nside"])
    return facts


def beam_in_cards(header: Mapping[str, Any]) -> dict[str, Any]:
    keywords = KEYWORDS | {"made_by": "MADE_BY"}
    return beam_in_attributes(
        {name: header[key] for name, key in keywords.items() if key in header}
    )
