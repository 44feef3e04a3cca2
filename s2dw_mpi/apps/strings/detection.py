"""The search of one sky."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import Grid, Signal, SkyMap, as_signal
from s2dw_mpi.transform import as_alm, map_of

from .edges import gradient
from .inference import combined_p_value, rank_p_value, refine
from .measurement import STATISTICS, Instrument
from .model import StringModel, expectations
from .sky import UNITS, require_units


@dataclass(frozen=True)
class Detection:
    """The result of `detect`.

    Attributes:
        tension: The estimate of G mu / c^2.
        p_value: The chance that a sky without strings would look as much like one with them.
        report: These and the details, ready for JSON.
        maps: The HEALPix maps "strings", "gradient" and "edges".
    """

    tension: float
    p_value: float
    report: dict[str, Any] = field(repr=False)
    maps: dict[str, SkyMap] = field(repr=False)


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


def detect(
    signal: Signal, model: StringModel, *, threads: int = 1, units: str | None = None
) -> Detection:
    """Searches a sky for cosmic strings, on the ranks that hold it.

    Args:
        signal: A whole sky at the model's resolution, in any form that `as_signal` takes.
        model: From `train`.
        threads: Threads on each rank.
        units: The sky's units, if its metadata do not give them. They must be microkelvin.
    """
    sky = as_signal(signal)
    ranks, name = Ranks(sky.comm), sky.metadata.get("source", "the signal")
    metadata = sky.metadata | ({"units": units} if units else {})
    if isinstance(sky, SkyMap):
        require_match(model, name, sky.grid, sky.grid.band_limit, sky.parts, metadata)
        if gaps := sky.masked().missing:
            raise S2dwError(
                f"{name} lacks {gaps} pixels, and the model's simulations cover the whole sky"
            )
    else:
        require_match(model, name, None, sky.band_limit, sky.parts, metadata)
    found = Instrument(expectations(model), ranks, threads).measure(
        as_alm(sky, model.sky.band_limit, threads=threads)
    )

    report: dict[str, Any] = summarise(model, found.statistics) | {
        "cmb_amplitude": found.cmb_amplitude,
        "units": {"tension": "G mu / c^2", "maps": UNITS, "gradient": f"{UNITS} / rad"},
        "band_limit": model.sky.band_limit,
        "strings_from": model.strings_from,
    }
    grid, frame = (
        Grid.healpix(model.nside),
        {k: v for k, v in sky.metadata.items() if k == "frame"},
    )
    strings = map_of(found.strings, grid, threads=threads)
    strings.metadata = frame | {"units": UNITS}
    slope = np.abs(gradient(found.strings, grid, threads=threads).values)
    # Twice as fine, or edges one sample wide would fall between the pixels.
    marks = found.edges.map.nearest(Grid.healpix(2 * model.nside))
    marks.metadata = dict(frame)
    maps = {
        "strings": strings,
        "gradient": strings.with_values(slope, units=f"{UNITS}/rad"),
        "edges": marks,
    }
    return Detection(report["tension"], report["p_value"], report, maps)
