"""The search of one sky."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import S2dwError
from ...sphere import DistributedAlm, Grid, SkyMap
from ...sphere.routing import resample_nearest
from ...transform import map_of
from ...transform.maps import as_alm
from .edges import gradient
from .inference import combined_p_value, rank_p_value, refine
from .measurement import STATISTICS, Instrument
from .model import StringModel
from .sky import UNITS, require_units


@dataclass(frozen=True)
class Detection:
    """`report` is ready for JSON. `maps` are "strings", "gradient" and "edges", on HEALPix."""

    tension: float
    p_value: float
    report: dict[str, Any]
    maps: dict[str, SkyMap]


def require_match(
    model: StringModel, name: object, grid: Grid | None, band_limit: int, parts: int, metadata: dict
) -> None:
    """The simulations describe only skies of their own resolution and units."""
    require_units(name, metadata)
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


def summarise(model: StringModel, statistics: np.ndarray) -> dict[str, Any]:
    estimate, each = refine(model, statistics), rank_p_value(statistics, model.null)
    return {
        "tension": estimate.tension,
        "p_value": combined_p_value(statistics, model.null),
        **{
            f"tension_interval_{100 * level:.0f}": list(ends)
            for level, ends in estimate.intervals.items()
        },
        "tension_extrapolated": estimate.extrapolated,
        "tension_least_squares": math.sqrt(max(statistics[0], 0)),
        "smallest_p_value": 1 / (len(model.null) + 1),
        "statistics": {
            name: {
                "value": float(statistics[i]),
                "null_mean": float(model.null[:, i].mean()),
                "p_value": float(each[i]),
            }
            for i, name in enumerate(STATISTICS)
        },
    }


def detect(signal: SkyMap | DistributedAlm, model: StringModel, *, threads: int = 1) -> Detection:
    """Searches a whole sky, whose metadata must give its "units", on the ranks that hold it."""
    team, name = signal._team, signal.metadata.get("source", "the signal")
    if isinstance(signal, SkyMap):
        parts = 1 + np.iscomplexobj(signal.values)
        require_match(model, name, signal.grid, signal.grid.band_limit, parts, signal.metadata)
        if gaps := signal.missing:
            raise S2dwError(
                f"{name} lacks {gaps} pixels, and the model's simulations cover the whole sky"
            )
    else:
        require_match(model, name, None, signal.band_limit, signal.parts, signal.metadata)
    found = Instrument(model._known, team, threads).measure(
        as_alm(signal, model.sky.band_limit, threads)
    )

    report: dict[str, Any] = summarise(model, found.statistics) | {
        "cmb_amplitude": found.cmb_amplitude,
        "units": {"tension": "G mu / c^2", "maps": UNITS, "gradient": f"{UNITS} / rad"},
        "band_limit": model.sky.band_limit,
        "strings_from": model.strings_from,
    }
    grid, frame = (
        Grid.healpix(model.nside),
        {k: v for k, v in signal.metadata.items() if k == "frame"},
    )
    strings = map_of(found.strings, grid, threads=threads)
    strings.metadata = frame | {"units": UNITS}
    slope = np.abs(gradient(found.strings, grid, threads=threads).values)
    # Twice as fine, or edges one sample wide would fall between the pixels.
    fine, edges = Grid.healpix(2 * model.nside), found.edges.map
    marks = SkyMap(fine, team.comm, metadata=frame)._with(
        resample_nearest(team, edges.grid, edges.values, fine)
    )
    maps = {
        "strings": strings,
        "gradient": strings._with(slope, units=f"{UNITS}/rad"),
        "edges": marks,
    }
    return Detection(report["tension"], report["p_value"], report, maps)
