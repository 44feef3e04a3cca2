"""Brings a map to the units of a model, and the model's sky to the map's observation."""

import math
from dataclasses import replace

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field, Observation
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import map_of

from .model import StringModel
from .sky import UNITS, Sky, microkelvins


def _require_match(
    model: StringModel, name: object, grid: Grid | None, band_limit: int, parts: int, metadata: dict
) -> None:
    """The simulations describe only skies of their own resolution."""
    wanted, most = model.sky.band_limit, math.inf if grid and grid.is_healpix else band_limit
    if parts > 1:
        raise S2dwError(f"{name} is complex; the search needs a map of temperature")
    if grid and grid.is_healpix:
        if grid.nside != model.nside:
            raise S2dwError(
                f"{name} has nside {grid.nside}, and the model was trained for nside {model.nside} "
                f"(B = {wanted}); train one with a matching -B or --nside"
            )
        band_limit = wanted
    if (found := min(metadata.get("signal_band_limit", band_limit), most)) != wanted:
        raise S2dwError(
            f"{name} has band limit {found}, and the model {wanted}; train one with -B {found}"
        )


def matched(
    signal: SkyMap | DistributedAlm, given: Observation, model: StringModel, threads: int
) -> tuple[SkyMap, Sky]:
    """The map in uK, whole on each rank, and the model's sky as this one was observed."""
    name, size = signal.metadata.get("source", "the signal"), model.sky.band_limit
    metadata = signal.metadata | ({"units": given.units} if given.units else {})
    microkelvins(name, metadata)
    if isinstance(signal, SkyMap):
        _require_match(model, name, signal.grid, signal.grid.band_limit, signal.parts, metadata)
    else:
        _require_match(model, name, None, signal.band_limit, signal.parts, metadata)
        signal = map_of(signal.resized(size), model.sky.grid, threads=threads)
    field = Field(signal, **vars(given)).in_units(UNITS).whole()
    sky = field.sky
    stated = field.observation
    if stated.second_map is not None:
        noise = field.noise(size, threads=threads)
        assert noise
        spectrum = noise.spectrum if noise.sigma is None else None
        stated = replace(stated, second_map=None, noise_sigma=noise.sigma, noise_spectrum=spectrum)
    seen = model.sky.seen.overridden_by(stated)
    if not sky.grid.is_healpix and (
        seen.pixel_window or seen.noise_sigma or seen.noise_map is not None
    ):
        raise S2dwError(
            "off HEALPix there is no pixel window; give the noise as a level or a spectrum"
        )
    return sky, replace(model.sky, observation=seen)
