"""Checks other maps of the channels against an ILC's weights, and brings them to its units."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field, gaussian_beam
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import Signal, SkyMap, require_one_frame, unit_factor

from . import matching
from .channels import DISTINCT_NAMES, band_of, cmb_kelvins

if TYPE_CHECKING:
    from .weights import IlcWeights

UNUSED_NOISE = "an ILC measures the noise, with the foregrounds, in the channels' covariance"
BEAM_TOLERANCE = 1e-3  # of its peak: a beam that is further from the weights' is another one
SAME_ORDER = "give the channels in the same order"


@dataclass(frozen=True)
class _Tuning:
    frequency: float | None
    bandpass: np.ndarray | None


def conformed(weights: "IlcWeights", signals: Iterable[Field | Signal], comm: Comm) -> list[Field]:
    """Other maps of the channels, as fields in their units, unless the weights do not suit them."""
    fields = [each if isinstance(each, Field) else Field(each, comm) for each in signals]
    if len(fields) != len(weights.gains):
        raise S2dwError(f"the weights are for {len(weights.gains)} channels, and not {len(fields)}")
    for channel, field in enumerate(fields):
        if Ranks(field.comm).size != Ranks(comm).size:
            name = matching.name_of(field, channel)
            raise S2dwError(f"{name} and the weights must be spread over the same `comm`")
        _require_suited(weights, field, channel)
        _require_tuning(weights, field, channel)
        field.warn_of_unused("noise", UNUSED_NOISE)
    _check_beams(weights, fields)
    _warn_of_unused_frequencies(weights, fields)
    for channel, field in enumerate(fields):
        fields[channel] = _in_channels_units(weights, field, channel)
    return fields


def _require_suited(weights: "IlcWeights", field: Field, channel: int) -> None:
    name = matching.name_of(field, channel)
    require_one_frame(field, weights)
    spin = weights.metadata["spin"]
    if field.signal.spin != spin or field.signal.parts != weights.metadata["parts"]:
        raise S2dwError(f"{name} has spin {field.signal.spin}, and the weights are for spin {spin}")
    reach = matching.reach_of(weights.gains[channel])
    if matching.highest_band_limit(field) < reach:
        raise S2dwError(f"{name} is too coarse: its weights need every l < {reach}")
    if matching.has_other_gaps(field, weights.mask, weights.footprints.get(channel)):
        raise S2dwError(f"{name} has gaps that the maps behind the weights had not")


def _recorded_tuning(weights: "IlcWeights", channel: int) -> _Tuning:
    frequency = weights.frequencies[channel] if weights.frequencies else None
    bandpass = weights.bandpasses[channel] if weights.bandpasses else None
    return _Tuning(frequency, bandpass)


def _require_tuning(weights: "IlcWeights", field: Field, channel: int) -> None:
    """Channels in another order would give a plausible map that is full of foregrounds."""
    name = matching.name_of(field, channel)
    recorded = _recorded_tuning(weights, channel)
    if field.frequency and recorded.frequency:
        if not np.isclose(field.frequency, recorded.frequency, rtol=0.01):
            raise S2dwError(
                f"{name} is at {field.frequency:g} GHz, and its weights are for "
                f"{recorded.frequency:g} GHz; {SAME_ORDER}"
            )
    elif field.bandpass is not None and recorded.bandpass is not None:
        centre = _centre(field.bandpass)
        expected = _centre(recorded.bandpass)
        if not np.isclose(centre, expected, rtol=DISTINCT_NAMES):
            raise S2dwError(
                f"{name} has a bandpass near {centre:.0f} GHz, and its weights are for one near "
                f"{expected:.0f} GHz; {SAME_ORDER}"
            )


def _centre(bandpass: np.ndarray) -> float:
    return band_of(_Tuning(None, bandpass)).centre


def _warn_of_unused_frequencies(weights: "IlcWeights", fields: list[Field]) -> None:
    if any(map(_is_other_kind, fields, weights.units)):
        return
    for channel, field in enumerate(fields):
        if field.frequency and not _recorded_tuning(weights, channel).frequency:
            Ranks(field.comm).warn("`frequency` is unused: the weights record none to check it by")


def _is_other_kind(field: Field, units: str) -> bool:
    """Whether the factor from a field's units to these depends on the frequency."""
    stated = matching.units_of(field)
    return bool(stated and units) and not unit_factor(stated, units)


def _in_channels_units(weights: "IlcWeights", field: Field, channel: int) -> Field:
    units = weights.units[channel]
    stated = matching.units_of(field)
    if stated in ("", units):
        return field
    if not _is_other_kind(field, units):
        return field.in_units(units)

    recorded = _recorded_tuning(weights, channel)
    # A file that does not say whether there was a bandpass cannot vouch for its frequency alone.
    frequency = field.frequency or (recorded.frequency if weights.bandpasses else None)
    if frequency is None:
        raise S2dwError(
            f"{matching.name_of(field, channel)} is in {stated}, and its weights are for {units}; "
            "to convert it, pass `frequency`, and `bandpass` if it has one"
        )
    tuning = _Tuning(frequency, recorded.bandpass if field.bandpass is None else field.bandpass)
    return _scaled(field, cmb_kelvins(stated, tuning) / cmb_kelvins(units, tuning), units)


def _scaled(field: Field, factor: float, units: str) -> Field:
    signal = field.signal
    if isinstance(signal, SkyMap):
        sky = signal.with_values(factor * signal.values, units=units)
        sky.observed = signal.observed
        return Field(sky)
    alm = factor * signal
    alm.metadata = signal.metadata | {"units": units}
    return Field(alm)


def _check_beams(weights: "IlcWeights", fields: list[Field]) -> None:
    """Other beams may be meant, as in a simulation. The channels' own in another order are not."""
    with_beams = [channel for channel, field in enumerate(fields) if matching.has_beam(field)]
    if not with_beams:
        return
    band_limit = weights.gains.shape[1]
    gains = weights.gains[with_beams]
    beams = np.array(
        [
            matching.padded_beam(fields[channel], matching.reach_of(row), band_limit)
            for channel, row in zip(with_beams, gains, strict=True)
        ]
    )
    if _give_output_beam(weights, gains * beams):
        return
    if not _are_proportional(gains * beams) and _are_proportional(_best_paired(gains, beams)):
        raise S2dwError(
            f"these are the beams that the weights are for, in another order; {SAME_ORDER}"
        )
    Ranks(fields[0].comm).warn(
        "the maps' beams are unused: they are not those for which the weights were found, so the "
        "result does not have the beam that it records"
    )


def _give_output_beam(weights: "IlcWeights", beams: np.ndarray) -> bool:
    metadata = weights.metadata
    if "beam_fwhm" in metadata and not metadata.get("pixel_window_nside"):
        output = gaussian_beam(metadata["beam_fwhm"], beams.shape[1], spin=metadata["spin"])
        beams = np.vstack([beams, output])
    return _are_proportional(beams)


def _best_paired(gains: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """Their products, where the gain that rises most gets the beam that falls most, and so on."""
    is_used = gains.any(axis=1)
    gains = gains[is_used]
    beams = beams[is_used]
    first, last = np.flatnonzero(gains.all(axis=0) & beams.all(axis=0))[[0, -1]]
    by_rise = np.argsort(-gains[:, last] / gains[:, first])
    by_fall = np.argsort(beams[:, last] / beams[:, first])
    return np.asarray(gains[by_rise] * beams[by_fall])


def _are_proportional(beams: np.ndarray) -> bool:
    """Whether beams have one shape, at the degrees where none of them is zero."""
    shapes = beams[beams.any(axis=1)]
    shapes = shapes[:, shapes.all(axis=0)]
    if not shapes.size:
        return True
    shapes /= np.abs(shapes).max(axis=1, keepdims=True)
    return bool(np.ptp(shapes, axis=0).max() < BEAM_TOLERANCE)
