"""Many skies in one dataset: their labels, mean and covariance, and the memory for those."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from s2dw_mpi.parallel import Ranks, require_memory

from .forms import Form
from .notes import Note
from .sizes import FEWER_STATISTICS, FLOAT_BYTES

if TYPE_CHECKING:
    import xarray

SKY_COPIES = 4  # of every sky's statistics: as noted, as arrays, stacked, and in the file's image
COVARIANCE_COPIES = 2  # The second is in the file's image.
SHARE_ROUNDING = 1e-12  # The sum of the kept areas depends so much on the number of ranks.


def require_room(form: Form, maps: int, *, covariance: bool) -> None:
    """Refuses a result that this rank could not hold."""
    advice = FEWER_STATISTICS
    if not form.is_isotropic:
        advice = f"pass `isotropic=True`; or {advice}"
    size = SKY_COPIES * FLOAT_BYTES * maps * sum(marks.size for marks in form.entries)
    fewer_maps = f"take fewer maps at a time; or {advice}"
    require_memory(Ranks(), f"C11 of {maps} maps", lambda _: size, advice=fewer_maps)
    if covariance:
        entries = entry_count(form)
        size += COVARIANCE_COPIES * FLOAT_BYTES * entries**2
        what = f"the covariance of {entries} statistics"
        no_covariance = f"pass `covariance=False`; or {advice}"
        require_memory(Ranks(), what, lambda _: size, advice=no_covariance)


def entry_count(form: Form) -> int:
    return sum(int(marks.sum()) for marks in form.entries)


def warn_if_singular(ranks: Ranks, form: Form, maps: int) -> None:
    """The inverse of a sample covariance has a finite mean only above entries + 2 samples."""
    entries = entry_count(form)
    if maps <= entries + 2:
        ranks.warn(
            f"the covariance of {entries} statistics can be inverted for a likelihood only with "
            f"more than {entries + 2} maps, and there are {maps}; use more maps, or choose fewer "
            "of the entries"
        )


def have_one_share(kept_shares: Sequence[float]) -> bool:
    return max(kept_shares) - min(kept_shares) < SHARE_ROUNDING


def warn_if_gaps_differ(ranks: Ranks, notes: Sequence[Note]) -> None:
    """Gaps on different grids can be compared only by their areas."""
    kept_shares = [note["kept_share"] or 1 for note in notes]
    masks = {tuple(note["mask_identity"]) for note in notes if note["mask_identity"]}
    grids = {grid for grid, _ in masks}
    if not have_one_share(kept_shares):
        kept = f"keep from {min(kept_shares):.1%} to {max(kept_shares):.1%} of the sphere"
    elif len(masks) > len(grids):
        kept = f"each keep {kept_shares[0]:.1%} of the sphere"
    else:
        return
    remedy = "give one `mask` that covers them all"
    if len(grids) > 1:
        remedy = f"bring the maps to one resolution, and {remedy}"
    ranks.warn(
        f"the maps have different gaps, and {kept}, but are averaged together; the statistics "
        f"depend on the gaps, so {remedy}"
    )


def with_moments(dataset: "xarray.Dataset", *, covariance: bool) -> "xarray.Dataset":
    """One sky has a mean, but no covariance."""
    vectors = dataset["vector"].values
    mean = vectors.mean(axis=0)
    dataset["mean"] = ("entry", mean, {"long_name": "mean of the vector over the maps"})
    if covariance and len(vectors) > 1:
        deviations = vectors - mean
        matrix = deviations.T @ deviations
        matrix /= len(vectors) - 1
        description = {"long_name": "covariance of one map's vector, with n - 1 as the divisor"}
        dataset["covariance"] = (("entry", "entry2"), matrix, description)
    return dataset


def with_map_labels(
    dataset: "xarray.Dataset", names: Sequence[str], steps: Sequence[Mapping[str, str]]
) -> "xarray.Dataset":
    """Gives each sky its input and its step. An axis is renamed if it is called, say, depth."""
    labels = {"input": ("map", np.array(names))}
    taken = {*dataset.variables, *dataset.dims, "input"}
    for axis in dict.fromkeys(axis for step in steps for axis in step):
        name = f"input_{axis}" if axis in taken else axis
        labels[name] = ("map", _as_values([step.get(axis, "") for step in steps]))
    return dataset.assign_coords(labels)


def _as_values(labels: list[str]) -> np.ndarray:
    """Numbers or dates if all the labels are such, and otherwise text."""
    for dtype in ("int64", "float64", "datetime64[s]"):
        with suppress(ValueError, OverflowError):
            return np.array(labels).astype(dtype)
    return np.array(labels)
