"""The search of one sky."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from s2dw_mpi.apps.common.gaussian_skies import GaussianSkies
from s2dw_mpi.apps.common.noise import with_measured_noise
from s2dw_mpi.apps.common.observation import Observation, merged, overridden
from s2dw_mpi.apps.common.ranking import global_p_value, rank_p_value
from s2dw_mpi.apps.masking.sky_masks import kept_share, masked_alm, whole_map
from s2dw_mpi.errors import S2dwError, require_integer
from s2dw_mpi.io import TaskLog
from s2dw_mpi.parallel import Ranks, require_memory
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal
from s2dw_mpi.transform import map_of

from .edges import gradient
from .inference import MISFIT, BandPowers, bands_for
from .measurement import STATISTICS, Expectations, Instrument
from .model import StringModel, expectations
from .sky import SEARCH, UNITS, Sky, microkelvins
from .steps import step_statistics, step_tests

LEAST_SCATTER = 0.15  # of a score of steps, which is zero on most Gaussian skies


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
    report: dict[str, Any] = field(repr=False)
    maps: dict[str, SkyMap] = field(repr=False)
    p_value_shape: float = math.nan


def require_match(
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


def _whole(
    signal: SkyMap | DistributedAlm, given: Observation, model: StringModel, threads: int
) -> tuple[SkyMap, Sky]:
    """The map in uK, whole on each rank, and the model's sky as this one was observed."""
    name, size = signal.metadata.get("source", "the signal"), model.sky.band_limit
    metadata = signal.metadata | ({"units": given.units} if given.units else {})
    scale = microkelvins(name, metadata)
    if isinstance(signal, SkyMap):
        require_match(model, name, signal.grid, signal.grid.band_limit, signal.parts, metadata)
    else:
        require_match(model, name, None, signal.band_limit, signal.parts, metadata)
        signal = map_of(signal.resized(size), model.sky.grid, threads=threads)
    spread = given.masked(signal)
    given = with_measured_noise(given, spread, size, threads)
    sky = whole_map(spread)
    sky.values *= scale
    sky.metadata["units"] = UNITS
    noise: dict[str, Any] = {
        name: np.multiply(getattr(given, name), scale**power)
        for name, power in (("noise_sigma", 1), ("noise_level", 1), ("noise_spectrum", 2))
        if getattr(given, name) is not None
    }
    if given.noise_map is not None:
        noise["noise_map"] = whole_map(
            spread.with_values(scale * np.asarray(given.sigmas(spread)), units=UNITS)
        )
    seen = overridden(model.sky.seen, replace(given, mask=None, units=UNITS, **noise))
    if not sky.grid.is_healpix and (
        seen.pixel_window or seen.noise_sigma or seen.noise_map is not None
    ):
        raise S2dwError(
            "off HEALPix there is no pixel window; give the noise as a level or a spectrum"
        )
    return sky, replace(model.sky, observation=seen)


def _scatter(model: StringModel) -> float:
    """How much the strings' power differs between networks, beyond what a Gaussian sky's would."""
    fitted = model.curves[:, -1, 0] / model.tensions[-1] ** 2
    known = expectations(model, model.sky)
    total = (
        model.sky.cmb_power + model.sky.noise_power + model.tensions[-1] ** 2 * known.string_power
    )
    gaussian = known.fit(total)[1] / model.tensions[-1] ** 2
    return math.sqrt(max(np.mean((fitted - 1) ** 2) - gaussian**2, 0))


def _tests(
    known: Expectations,
    skies: GaussianSkies,
    model: StringModel,
    tasks: TaskLog,
    nulls: int,
    seed: int,
    threads: int,
    progress: Callable[[float], None] | None,
) -> dict[str, Any]:
    """Those of the map's shape and of its band powers, which share their simulations."""
    bands, lines = (
        bands_for(known.sky.band_limit, nulls),
        step_tests(known.wavelets.azimuthal_band_limit, skies, known.sky.beam, threads),
    )

    def measure(values: np.ndarray) -> list[float]:
        alm = skies.alm(values)
        return [
            *bands.means(alm.spectrum()).tolist(),
            *step_statistics(lines, alm),
        ]

    null = tasks.run(
        list(map(str, range(nulls))),
        lambda name: measure(skies.draw([SEARCH, seed, int(name)])),
        progress,
    )
    powers, shapes = np.split(
        np.array([measure(skies.sky.values), *null]), [len(bands.modes)], axis=1
    )
    shape = global_p_value(shapes[0], shapes[1:], LEAST_SCATTER)
    found = BandPowers(known, skies, bands, powers[0], powers[1:], _scatter(model)).estimate()
    fits, smallest = found.fit_p_value >= MISFIT, 1 / (nulls + 1)
    return {
        "p_value_shape": shape,
        "model_fits": fits,
        "p_value_fit": found.fit_p_value,
        "tension": found.tension if fits else math.nan,
        "p_value": max(found.p_value, smallest) if fits else shape,
        **{
            f"tension_interval_{100 * level:.0f}": list(ends) if fits else [math.nan] * 2
            for level, ends in found.intervals.items()
        },
        "tension_extrapolated": bool(found.tension > model.tensions[-1]),
        "smallest_p_value": smallest,
        **found.nuisances,
    }


def detect(
    signal: Signal,
    model: StringModel,
    *,
    threads: int = 1,
    units: str | None = None,
    observation: Observation | None = None,
    nulls: int | None = None,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Detection:
    """Searches a sky for cosmic strings. Its ranks share out the skies that it is compared with.

    Args:
        signal: A sky at the model's resolution, in any form that `as_signal` takes. It may have
            gaps.
        model: From `train`.
        threads: Threads on each rank.
        units: The sky's unit of temperature, if its metadata do not give it.
        observation: Its mask, pixel window, beam and noise, in the sky's units, where they are not
            the model's.
        nulls: How many Gaussian skies of its own spectrum it is compared with. By default as many
            as the model has, and at least 19.
        seed: Chooses those.
        progress: Called with the fraction of them that are done.
    """
    given = as_signal(signal)
    count = require_integer(
        "--nulls", max(len(model.null), 19) if nulls is None else nulls, 19, 10**7
    )
    require_integer("the seed", seed, 0)
    ranks, size = Ranks(given.comm), model.sky.band_limit
    require_memory(
        ranks, "each simulation", lambda _: (250 * len(model.wavelets.chi) + 600) * size**2
    )
    whole, observed = _whole(given, merged(observation, units=units), model, threads)
    known, skies = (
        expectations(model, observed),
        GaussianSkies(whole, observed.seen, size, threads=threads),
    )
    report = _tests(
        known, skies, model, TaskLog(None, {}, ranks.comm), count, seed, threads, progress
    )

    values = np.where(kept_share(skies.sky), skies.sky.values, np.nan)
    sky = SkyMap.from_array(values, whole.grid, ranks.comm, metadata=whole.metadata)
    alm = masked_alm(sky, None, size, threads=threads)
    alm.metadata = {}  # or the map of strings would get the dipole back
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
