"""Describes all that an ILC's result depends on, so that no job resumes another's work.

A job is a dictionary, whose names complete the refusal "it was begun with a different ...". Its
values are text or fingerprints, which a `TaskLog` compares to within rounding.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from s2dw_mpi.observed import Field
from s2dw_mpi.wavelets import FilterBank

from . import matching
from .constraints import Choice
from .fingerprints import fingerprint, joint_fingerprint
from .weights_file import WAVELET_TABLES

if TYPE_CHECKING:
    from .finder import Settings
    from .layout import Layout
    from .weights import IlcWeights

Job = dict[str, Any]


def of_training(
    channels: Sequence[Field],
    splits: Sequence[Sequence[Field]],
    choices: Sequence[Choice],
    layout: "Layout",
    settings: "Settings",
) -> Job:
    """The job of `ilc`.

    A refusal names the first entry that differs, so what the user gave comes before what follows
    from it.
    """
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
        "`coverage`": "union" if layout.footprints.masks else "intersection",
        **_of_wavelets(layout.wavelets),
        "beam of the result": fingerprint(layout.ratios),
        "set of channels at some depth": repr(layout.channels),
    }


def of_applying(fields: Sequence[Field], weights: "IlcWeights") -> Job:
    """The job of `IlcWeights.apply`."""
    weight_alms = []
    for plane in sorted(weights.local):
        weight_alms += weights.local[plane]
    for plane in sorted(weights.patches):
        for patch in sorted(weights.patches[plane]):
            weight_alms += weights.patches[plane][patch]
    return {
        "task": "applying weights",
        **_of_fields(fields, "channel"),
        "set of weights": joint_fingerprint(weight_alms),
        "set of gains in the weights": fingerprint(weights.gains),
        "whitening in the weights": fingerprint(weights.whitening),
        "mask in the weights": joint_fingerprint([weights.mask, *weights.footprints.values()]),
        "set of predictors in the weights": joint_fingerprint(weights.predictors.values()),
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
        "family of wavelets": joint_fingerprint([*tables, wavelets.band_limits, wavelets.depths]),
    }
