"""One sky's `Measurement` as JSON, for the log from which a killed run is resumed."""

import base64
import zlib
from io import BytesIO
from typing import Any

import numpy as np

from .covariances import Covariances
from .measuring import Measurement

Note = dict[str, Any]


def as_note(sky: Measurement, faint_depths: list[int]) -> Note:
    """It keeps every bit, and takes little room for the entries that are NaN."""
    buffer = BytesIO()
    for values in (*sky.covariances, sky.rounding_power):
        np.save(buffer, values)
    return {
        "arrays": base64.b64encode(zlib.compress(buffer.getbuffer(), 1)).decode(),
        "kept_share": sky.kept_share,
        "mask_identity": sky.mask_identity,
        "doubt": sky.doubt,
        "faint_depths": faint_depths,
    }


def from_note(note: Note) -> Measurement:
    buffer = BytesIO(zlib.decompress(base64.b64decode(note["arrays"])))
    covariances = Covariances(*(np.load(buffer) for _ in Covariances._fields))
    rounding_power = np.load(buffer)
    return Measurement(
        covariances, rounding_power, note["kept_share"], note["mask_identity"], note["doubt"]
    )
