"""Tests a map's shape and power against Gaussian skies of its own spectrum."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from s2dw_mpi.apps.common.ranking import global_p_value
from s2dw_mpi.io import TaskLog
from s2dw_mpi.observed.gaussian_skies import GaussianSkies

from .foregrounds import Layers, layer_p_value
from .inference import MISFIT, BandPowers, bands_for
from .measurement import Expectations
from .model import StringModel, expectations
from .sky import SEARCH
from .steps import step_statistics, step_tests

LEAST_SCATTER = 0.15  # of a score of steps, which is zero on most Gaussian skies
HINT = 0.05  # the p-value below which the shape suggests strings


def _scatter(model: StringModel) -> float:
    """How much the strings' power differs between networks, beyond what a Gaussian sky's would."""
    fitted = model.curves[:, -1, 0] / model.tensions[-1] ** 2
    known = expectations(model, model.sky)
    total = (
        model.sky.cmb_power + model.sky.noise_power + model.tensions[-1] ** 2 * known.string_power
    )
    gaussian = known.fit(total)[1] / model.tensions[-1] ** 2
    return math.sqrt(max(np.mean((fitted - 1) ** 2) - gaussian**2, 0))


def verdict(
    known: Expectations,
    skies: GaussianSkies,
    model: StringModel,
    tasks: TaskLog,
    nulls: int,
    seed: int,
    threads: int,
    progress: Callable[[float], None] | None,
) -> dict[str, Any]:
    """The report's p-values, tension and nuisances."""
    bands = bands_for(known.sky.band_limit, nulls)
    lines = step_tests(known.wavelets.azimuthal_band_limit, skies, known.sky.beam, threads)
    layers = Layers(skies, known.sky.band_limit, threads)

    def measure(values: np.ndarray) -> list[float]:
        alm = skies.alm(values)
        return [
            *bands.means(alm.spectrum()).tolist(),
            *step_statistics(lines, alm),
            *layers.scores(alm),
        ]

    null = tasks.run(
        list(map(str, range(nulls))),
        lambda name: measure(skies.draw([SEARCH, seed, int(name)])),
        progress,
    )
    powers, shapes, circles = np.split(
        np.array([measure(skies.field.sky.values), *null]), [len(bands.modes), -2], axis=1
    )
    shape = global_p_value(shapes[0], shapes[1:], LEAST_SCATTER)
    found = BandPowers(known, skies, bands, powers[0], powers[1:], _scatter(model)).estimate()
    galaxy, smallest = layer_p_value(circles[0], circles[1:]), 1 / (nulls + 1)
    # A few clear strings make some great circles bright too.
    fits = found.fit_p_value >= MISFIT and (galaxy >= MISFIT or shape <= HINT)
    return {
        "p_value_shape": shape,
        "model_fits": fits,
        "p_value_fit": found.fit_p_value,
        "p_value_galaxy": galaxy,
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
