"""Brings channels to one beam, one unit and one mask, and refuses those that cannot be combined.

A channel's *beam ratio* is the output's beam over its own, for each l. It is infinite where the
channel holds nothing, and decides which depths can use the channel. Its *gain* then multiplies its
a_lm. That is the ratio times the factor to the output's units, and zero where it is not used.
"""

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field, Observation
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import SkyMap, require_one_frame, unit_factor

from .channels import cmb_kelvins, doubt_of_bandpasses
from .components import Component, is_named
from .constraints import tells_apart

FADED = 1e-3  # a channel is left out where its beam is this far below the best one
LARGEST_RATIO = 1e6  # a channel whose beam has fallen further holds only rounding
NEGLIGIBLE_BEAM = 1e-14  # where the output's beam is below this, the output is left at zero
SMALLEST_DIVISOR = 1e-200  # a beam below this counts as zero, so that no ratio overflows


def name_of(field: Field, number: int) -> str:
    return str(field.metadata.get("source", f"channel {number}"))


def finest(fields: Sequence[Field]) -> Field:
    """The first of the channels that have the highest band limit."""
    return max(fields, key=lambda field: field.band_limit)


def highest_band_limit(field: Field) -> int:
    """The most that a fit can ask of a field, which for HEALPix is above its own band limit."""
    if field.grid and field.grid.band_limit == field.band_limit:
        return field.grid.highest_band_limit
    return field.band_limit


def require_alike(fields: Sequence[Field]) -> None:
    if len({(field.signal.parts, field.signal.spin) for field in fields}) > 1:
        raise S2dwError("the channels must be all temperature, or all polarisation")
    if len({Ranks(field.comm).size for field in fields}) > 1:
        raise S2dwError("the channels must all be spread over the same `comm`")
    require_one_frame(*fields)


def units_of(field: Field) -> str:
    return str(field.metadata.get("units") or "")


def common_units(fields: Sequence[Field], keep: Component) -> tuple[str, np.ndarray]:
    """The output's units, and the factor from each channel's to those."""
    doubt = doubt_of_bandpasses(fields)
    if doubt:
        Ranks(fields[0].comm).warn(doubt)
    units = [units_of(field) for field in fields]
    keeps_y = is_named(keep, "tsz")
    if not any(units) and not keeps_y:
        Ranks(fields[0].comm).warn(
            "no channel states its units, so all are taken to be in one unit of the CMB's "
            "temperature; pass `units`"
        )
        return "", np.ones(len(fields))
    if not all(units):
        number = units.index("")
        raise S2dwError(
            f"{name_of(fields[number], number)} does not state its units; pass `units`, with one "
            "for each channel if they differ"
        )
    kelvins = np.array([cmb_kelvins(units_of(field), field) for field in fields])
    if keeps_y:
        return "y", kelvins
    output_units = units[0] if unit_factor(units[0], "K") else "uK_CMB"
    return output_units, kelvins / unit_factor(output_units, "K")


def has_beam(field: Field) -> bool:
    return field.observation.fwhm is not None or field.observation.beam is not None


def beams_of(fields: Sequence[Field], band_limit: int, output_fwhm: float | None) -> np.ndarray:
    """[channel, l]: each one's beam and pixel window, and zero where it holds nothing."""
    _check_beams(fields, output_fwhm)
    highest = finest(fields).band_limit
    beams = np.zeros((len(fields), band_limit))
    for beam, field in zip(beams, fields, strict=True):
        # Only the finest maps are taken beyond their usual band limit, and only on request.
        reach = highest_band_limit(field) if field.band_limit == highest else field.band_limit
        beam[:] = padded_beam(field, reach, band_limit)
    return beams


def output_beam(
    fields: Sequence[Field], beams: np.ndarray, candidates: list[int], output_fwhm: float | None
) -> tuple[np.ndarray, dict[str, Any]]:
    """The output's beam, and its description. By default it is the sharpest candidate's."""
    if output_fwhm is None:
        sharpest = candidates[(beams[candidates] ** 2).sum(axis=1).argmax()]
        model = fields[sharpest]
        observation = model.observation
        beam = beams[sharpest]
    else:
        model = finest(fields)
        observation = Observation(fwhm=output_fwhm, pixel_window=model.observation.pixel_window)
        beam = observation.transfer(model.grid, beams.shape[1], spin=model.signal.spin)

    metadata: dict[str, Any] = {"pixel_window_nside": 0}
    if observation.pixel_window and model.grid:
        metadata["pixel_window_nside"] = model.grid.nside
    if observation.fwhm is not None:
        metadata["beam_fwhm"] = float(observation.fwhm)
    elif observation.beam is not None:
        metadata["beam_of"] = PurePath(name_of(model, sharpest)).name
    return beam, metadata


def beam_ratios(beams: np.ndarray, output: np.ndarray, spin: int) -> np.ndarray:
    """[channel, l]: the output's beam over each one's own, and infinite where that is zero."""
    ratios = np.full(beams.shape, np.inf)
    np.divide(output, beams, out=ratios, where=np.abs(beams) > SMALLEST_DIVISOR)
    ratios[:, np.abs(output) < NEGLIGIBLE_BEAM] = 0
    ratios[:, : abs(spin)] = 0
    return ratios


def padded_beam(field: Field, reach: int, band_limit: int) -> np.ndarray:
    """A channel's beam and pixel window, with zeros from l = `reach` or from its table's end."""
    reach = min(reach, band_limit)
    if field.observation.beam is not None:
        reach = min(reach, np.size(field.observation.beam))
    return np.pad(field.transfer(reach), (0, band_limit - reach))


def _check_beams(fields: Sequence[Field], output_fwhm: float | None) -> None:
    ranks = Ranks(fields[0].comm)
    without_beam = [number for number, field in enumerate(fields) if not has_beam(field)]
    if len(without_beam) == len(fields) and output_fwhm is None:
        ranks.warn("no beams are given, so all channels are taken to have the same; pass `fwhm`")
    elif without_beam:
        name = name_of(fields[without_beam[0]], without_beam[0])
        raise S2dwError(f"{name} has no beam; pass `fwhm` or `beam`, with 0 for none")

    nsides = {field.grid.nside for field in fields if field.grid and field.grid.is_healpix}
    if len(nsides) > 1 and not any(field.observation.pixel_window for field in fields):
        ranks.warn(
            "the maps differ in nside, and are taken to have no pixel window besides their "
            "beams; pass `pixel_window=True` if they have"
        )


def usable_channels(ratios: np.ndarray, degrees: range, mixing: np.ndarray) -> list[int]:
    """The channels whose beams have not faded at these degrees, and any more that are needed."""
    if not degrees:
        return []
    largest_ratios = np.abs(ratios[:, degrees.start : degrees.stop]).max(axis=1)
    usual_limit = max(largest_ratios.min(), 1) / FADED
    # The limit is raised by one channel at a time, until the constraints can be met.
    for limit in np.maximum(np.sort(largest_ratios), usual_limit):
        usable = np.flatnonzero(largest_ratios <= min(limit, LARGEST_RATIO))
        if tells_apart(mixing[usable]):
            return usable.tolist()
    raise S2dwError(
        f"too few channels resolve l = {degrees.stop - 1} for the output's beam and the "
        "constraints; lower `band_limit`, or raise `output_fwhm`"
    )


def common_mask(fields: Sequence[Field]) -> SkyMap | None:
    """On the finest channel's grid, 1 where every channel has data. It is None without gaps."""
    common = finest(fields)
    for field in fields:
        mask = field.mask
        if mask:
            common = Field(common, mask=mask)
    mask = common.mask
    if mask is None:
        return None
    return mask.with_values(mask.values.copy(), **_frame(fields))


def output_metadata(fields: Sequence[Field], band_limit: int, units: str) -> dict[str, Any]:
    """The output has the channels' spin and frame, and the finest channel's grid."""
    signal = fields[0].signal
    metadata: dict[str, Any] = {
        "spin": signal.spin,
        "parts": signal.parts,
        "signal_band_limit": band_limit,
    }
    metadata |= _frame(fields)
    metadata |= grid_metadata(finest(fields))
    if units:
        metadata["units"] = units
    return metadata


def grid_metadata(field: Field) -> dict[str, Any]:
    """What puts a result on a field's grid, with the patch and the order of rows of its file."""
    grid = field.grid
    if grid is None:
        return {}
    metadata = {key: item for key, item in field.metadata.items() if key.startswith("map_")}
    if grid.is_healpix:
        return metadata | {"nside": grid.nside}
    return metadata | {"map_grid": grid.name, "map_shape": grid.shape, "map_phi0": grid.phi0}


def without_grid(metadata: Mapping[str, Any]) -> dict[str, Any]:
    return {key: item for key, item in metadata.items() if not key.startswith(("map_", "nside"))}


def _frame(fields: Sequence[Field]) -> dict[str, Any]:
    for field in fields:
        if field.metadata.get("frame"):
            return {"frame": field.metadata["frame"]}
    return {}


def has_other_gaps(field: Field, *masks: SkyMap | None) -> bool:
    """Whether a field has gaps where the masks, on the field's grid, have none."""
    if field.grid is None or not field.sky.missing:
        return False
    blank = SkyMap(field.grid, field.comm)
    sky = field.sky
    for mask in masks:
        blank = blank.masked(mask)
        sky = sky.masked(mask)
    return sky.missing > blank.missing


def reach_of(gains: np.ndarray) -> int:
    """The band limit up to which a channel is used."""
    return int(np.flatnonzero(gains).max(initial=0)) + 1
