"""The search of one sky."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from s2dw_mpi.apps.common.ranking import rank_p_value
from s2dw_mpi.errors import require_integer
from s2dw_mpi.io import TaskLog
from s2dw_mpi.observed import Field, masked_alm
from s2dw_mpi.observed.gaussian_skies import GaussianSkies
from s2dw_mpi.observed.sky_masks import kept_share
from s2dw_mpi.parallel import Ranks, require_memory
from s2dw_mpi.sphere import Grid, Signal, SkyMap
from s2dw_mpi.transform import map_of

from .edges import gradient
from .matching import matched
from .measurement import STATISTICS, Instrument
from .model import StringModel, expectations
from .sky import UNITS
from .verdict import verdict


@dataclass(frozen=True)
class Detection:
    """The result of `detect`.

    Attributes:
        tension: The estimate of G mu / c^2. It is NaN if the model does not fit the map.
        p_value: The chance that a sky without strings would have as much power like theirs. If the
            model does not fit, it is `p_value_shape`.
        report: These and the details, ready for JSON.
        maps: The HEALPix maps "strings", "gradient" and "edges".
        p_value_shape: The chance that a Gaussian sky of this one's spectrum would show lines as
            clearly. Claim strings only on this.
    """

    tension: float
    p_value: float
    report: dict[str, Any] = dataclasses.field(repr=False)
    maps: dict[str, SkyMap] = dataclasses.field(repr=False)
    p_value_shape: float = math.nan


def detect(
    field: Field | Signal,
    model: StringModel,
    *,
    nulls: int | None = None,
    seed: int = 0,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Detection:
    """Searches a sky for cosmic strings. Its ranks share out the skies that it is compared with.

    Args:
        field: A sky at the model's resolution, in any form that `as_signal` takes. It may have
            gaps.
        model: From `train`.
        threads: Threads on each rank.
        nulls: How many Gaussian skies of its own spectrum it is compared with. By default as many
            as the model has, and at least 19.
        seed: Chooses those.
        progress: Called with the fraction of them that are done.
    """
    field = Field(field)
    given = field.signal
    count = require_integer(
        "--nulls", max(len(model.null), 19) if nulls is None else nulls, 19, 10**7
    )
    require_integer("the seed", seed, 0)
    ranks, size = Ranks(given.comm), model.sky.band_limit
    require_memory(
        ranks, "each simulation", lambda _: (250 * len(model.wavelets.chi) + 600) * size**2
    )
    if model.wavelets.azimuthal_band_limit < 3:
        ranks.warn("with N below 3, point sources can pass for strings; train a model with -N 3")
    whole, observed = matched(
        given,
        field.observation,
        model,
        threads,
    )
    known, skies = (
        expectations(model, observed),
        GaussianSkies(Field(whole, **vars(observed.seen)), size, threads=threads),
    )
    report = verdict(
        known, skies, model, TaskLog(None, {}, ranks.comm), count, seed, threads, progress
    )

    values = np.where(kept_share(skies.field.sky), skies.field.sky.values, np.nan)
    sky = SkyMap.from_array(values, whole.grid, ranks.comm, metadata=whole.metadata)
    alm = masked_alm(sky, None, size, threads=threads)
    alm = alm.filtered(np.arange(size) > 1)
    alm.mask = None
    found = Instrument(known, ranks, threads).measure(alm)
    each = rank_p_value(found.statistics, model.null)
    report |= {
        "tension_least_squares": math.sqrt(max(found.statistics[0], 0)),
        "statistics": {
            name: {
                "value": float(found.statistics[i]),
                "null_mean": float(model.null[:, i].mean()),
                "p_value": float(each[i]),
            }
            for i, name in enumerate(STATISTICS)
        },
        "units": {"tension": "G mu / c^2", "maps": UNITS, "gradient": f"{UNITS} / rad"},
        "band_limit": size,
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
    if sky.observed is not None:
        maps = {name: shown.masked(sky.with_values(sky.observed)) for name, shown in maps.items()}
    return Detection(report["tension"], report["p_value"], report, maps, report["p_value_shape"])
