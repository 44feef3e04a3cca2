"""Describes all that an ILC's result depends on, so that no job resumes another's work.

A job is a dictionary, whose names complete the refusal "it was begun with a different ...". Its
values are text or fingerprints, which a `TaskLog` compares to within rounding. A checksum would not
do, since a map that is computed from a_lm is rounded differently on another number of ranks.
"""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.wavelets import FilterBank

from . import matching
from .constraints import Choice
from .weights_file import WAVELET_TABLES

if TYPE_CHECKING:
    from .finder import Settings
    from .layout import Layout
    from .weights import IlcWeights

Job = dict[str, Any]
Numbers = SkyMap | DistributedAlm | ArrayLike | None

# The fractional parts of the golden ratio and of sqrt(2), as odd integers of 64 bits. Their
# multiples by the squares are spread evenly over that range, and have no period that a map has.
MULTIPLIERS = (0x9E3779B97F4A7C15, 0x6A09E667F3BCC909)
CHUNK = 2**16  # numbers that are taken at a time, so that the work stays in the cache


def fingerprint(numbers: Numbers) -> list[float]:
    """The norm of a signal or a table, and its sums with two fixed and erratic sets of factors.

    Each number's factor depends only on its place in the whole, and not on which rank holds it.
    """
    if isinstance(numbers, SkyMap):
        samples_per_row = math.prod(numbers.values.shape[1:])
        sums = _sums(numbers.values, numbers.rows.start * samples_per_row)
        sums = Ranks(numbers.comm).sum(sums)
    elif isinstance(numbers, DistributedAlm):
        sums = np.zeros(1 + len(MULTIPLIERS))
        for part, values in enumerate(np.atleast_2d(numbers.values)):
            sums += _sums(values, part * numbers.band_limit**2 + numbers.indices.start)
        sums = Ranks(numbers.comm).sum(sums)
    else:
        sums = _sums(np.asarray([] if numbers is None else numbers, complex), 0)
    return [math.sqrt(sums[0]), *sums[1:].tolist()]


def _sums(values: np.ndarray, first_place: int) -> np.ndarray:
    """The sum of the squares, and the sum with each set of factors."""
    reals = np.ascontiguousarray(values).reshape(-1).view(float)
    if np.iscomplexobj(values):
        first_place *= 2
    sums = np.zeros(1 + len(MULTIPLIERS))
    for start in range(0, len(reals), CHUNK):
        chunk = reals[start : start + CHUNK]
        places = np.arange(len(chunk), dtype=np.uint64) + np.uint64(first_place + start + 1)
        sums[0] += (chunk * chunk).sum()
        for index, multiplier in enumerate(MULTIPLIERS, start=1):
            wrapped = (places * places * np.uint64(multiplier)).view(np.int64)
            sums[index] += (chunk * wrapped).sum() / 2.0**63
    return sums


def of_training(
    channels: Sequence[Field],
    splits: Sequence[Sequence[Field]],
    choices: Sequence[Choice],
    layout: "Layout",
    settings: "Settings",
) -> Job:
    """The job of `ilc`. What the user gave comes before what follows from it."""
    job: Job = {"task": "finding weights", "number of splits": str(len(splits))}
    job |= _of_fields(channels, "channel")
    for number, split in enumerate(splits, start=1):
        job |= _of_fields(split, f"split {number} of channel")
    job["choice of components"] = repr([choice.names for choice in choices])
    for number, choice in enumerate(choices):
        for name, responses in zip(choice.names, choice.mixing.T, strict=True):
            job[f"spectrum of {name} in result {number}"] = fingerprint(responses)
    return job | {
        "`tolerance`": repr(float(settings.tolerance)),
        "setting of `adaptive=False`": str(not settings.adaptive),
        "`whitening`": str(settings.whitening),
        "setting of `purify`": str(bool(settings.purify)),
        "`covariance_mask`": fingerprint(settings.covariance_mask),
        "`coverage`": repr(list(layout.footprints.masks)),
        **_of_wavelets(layout.wavelets),
        "beam of the result": fingerprint(layout.ratios),
        "set of channels at some depth": repr(layout.channels),
    }


def of_applying(fields: Sequence[Field], weights: "IlcWeights") -> Job:
    """The job of `IlcWeights.apply`."""
    local = [alm for key in sorted(weights.local) for alm in weights.local[key]]
    for key in sorted(weights.patches):
        local += [alm for _, alms in sorted(weights.patches[key].items()) for alm in alms]
    return {
        "task": "applying weights",
        **_of_fields(fields, "channel"),
        "set of weights": _joint_fingerprint(local),
        "set of gains in the weights": fingerprint(weights.gains),
        "whitening in the weights": fingerprint(weights.whitening),
        "mask in the weights": _joint_fingerprint([weights.mask, *weights.footprints.values()]),
        "set of predictors in the weights": _joint_fingerprint(weights.predictors.values()),
        "setting in the weights": repr((weights.purify, weights.lowest_degree, weights.channels)),
        **_of_wavelets(weights.wavelets),
    }


def _of_fields(fields: Sequence[Field], kind: str) -> Job:
    job: Job = {"number of channels": str(len(fields))}
    for number, field in enumerate(fields):
        name = f"{kind} {number}"
        observation = field.observation
        grid = field.grid
        sampling = (grid.name, grid.shape, grid.phi0) if grid else "a_lm"
        job |= {
            f"grid of {name}": repr((sampling, field.band_limit)),
            f"spin of {name}": str(field.signal.spin),
            f"mask of {name}": fingerprint(field.mask),
            f"map of {name}": fingerprint(field.signal),
            f"unit of {name}": matching.units_of(field),
            f"`fwhm` of {name}": fingerprint(observation.fwhm),
            f"beam of {name}": fingerprint(observation.beam),
            f"`pixel_window` of {name}": str(observation.pixel_window),
            f"frequency of {name}": str(field.frequency),
            f"bandpass of {name}": fingerprint(field.bandpass),
        }
    return job


def _of_wavelets(wavelets: FilterBank) -> Job:
    tables = [getattr(wavelets, name) for name in WAVELET_TABLES]
    return {
        "band limit": str(wavelets.band_limit),
        "family of wavelets": _joint_fingerprint([*tables, wavelets.band_limits, wavelets.depths]),
    }


def _joint_fingerprint(items: Iterable[Numbers]) -> list[float]:
    return fingerprint([fingerprint(item) for item in items])
