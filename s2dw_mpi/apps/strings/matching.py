"""Checks that a model describes a field, and brings the two to one grid, unit and observation."""

from dataclasses import replace

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field, Observation

from .model import StringModel
from .sky import UNITS, Sky, microkelvins, require_visible


def as_temperature_map(field: Field, model: StringModel, threads: int) -> Field:
    """Refuses a field that the model's simulations do not describe. a_lm get the model's grid."""
    name = field.metadata.get("source", "the signal")
    microkelvins(name, field.metadata)
    if field.signal.parts > 1:
        raise S2dwError(f"{name} is complex; the search needs a map of temperature")
    _require_same_resolution(name, field, model)
    return field.sampled(model.sky.grid, threads=threads)


def matched(field: Field, model: StringModel, threads: int) -> tuple[Field, Sky]:
    """The field as a whole map in uK, and the model's sky. Both have the same observation.

    That is the model's, except where the field states a beam or noise. The gaps of both count.
    """
    field = as_temperature_map(field, model, threads).in_units(UNITS).whole()
    stated = _with_measured_noise(field, model.sky.band_limit, threads)
    observation = model.sky.seen.overridden_by(stated)
    describes_healpix_pixels = (
        observation.pixel_window or observation.noise_sigma or observation.noise_map is not None
    )
    if describes_healpix_pixels and not field.sky.grid.is_healpix:
        raise S2dwError(
            "only a HEALPix map can be searched with `pixel_window`, `noise_sigma` or `noise_map`, "
            "whether they are the model's or its own; pass `noise_level` or `noise_spectrum`, and "
            "use a model that has no pixel window"
        )
    sky = replace(model.sky, observation=observation)
    require_visible(sky)
    return Field(field, **vars(observation)), sky


def _require_same_resolution(name: str, field: Field, model: StringModel) -> None:
    wanted = model.sky.band_limit
    band_limit = min(field.metadata.get("signal_band_limit", field.band_limit), field.band_limit)
    grid = field.grid
    if grid and grid.is_healpix:
        if grid.nside != model.nside:
            raise S2dwError(
                f"{name} has nside {grid.nside}, and the model was trained for nside {model.nside} "
                f"(B = {wanted}); train one with a matching `band_limit` or `nside`"
            )
        if field.band_limit == grid.band_limit:
            # HEALPix has no band limit of its own, so only a stated one can disagree.
            band_limit = field.metadata.get("signal_band_limit", wanted)
    if band_limit != wanted:
        raise S2dwError(
            f"{name} has band limit {band_limit}, and the model {wanted}; train one with "
            f"`band_limit={band_limit}`"
        )


def _with_measured_noise(field: Field, band_limit: int, threads: int) -> Observation:
    """Simulations need the size of the noise, so a second map is replaced by what it shows."""
    observation = field.observation
    if observation.second_map is None:
        return observation
    noise = field.noise(band_limit, threads=threads)
    assert noise
    if noise.kind == "isotropic":
        return observation.overridden_by(Observation(noise_spectrum=noise.spectrum))
    return observation.overridden_by(Observation(noise_sigma=noise.sigma))
