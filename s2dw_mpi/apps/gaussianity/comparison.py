"""Compares a map's wavelet statistics with those of simulations."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.apps.common.ranking import global_p_value, rank_p_value
from s2dw_mpi.errors import S2dwError, require_integer, require_number
from s2dw_mpi.io import PathLike, TaskLog, read_signal
from s2dw_mpi.observed import Field, Observation
from s2dw_mpi.observed.gaussian_skies import GaussianSkies
from s2dw_mpi.observed.sky_masks import companion, kept_share
from s2dw_mpi.parallel import Comm, Ranks, require_memory
from s2dw_mpi.sphere import DistributedAlm, Signal, SkyMap, as_signal
from s2dw_mpi.transform import map_of
from s2dw_mpi.wavelets import FilterBank, Wavelets

from .measures import Label, Measures

SPOTS = 10
SIMULATIONS = 4  # the first word of their seeds, so that none is a sky from `simulate`
BANDS: dict[str, Any] = {"null_median": 50, "null_68": [16, 84], "null_95": [2.5, 97.5]}


@dataclass(frozen=True)
class Significance:
    """The result of `significance`.

    Attributes:
        p_value: The chance that a Gaussian sky has any statistic as surprising as this map's most
            surprising one.
        statistics: A row for each statistic, depth and orientation, with its own p-value.
        spots: The highest peaks, most significant first, with their coordinates in degrees.
        report: These and the details, ready for JSON.
    """

    p_value: float
    statistics: list[dict[str, Any]] = field(repr=False)
    spots: list[dict[str, Any]] = field(repr=False)
    report: dict[str, Any] = field(repr=False)


def significance(
    signal: Signal,
    wavelets: FilterBank | None = None,
    comm: Comm = None,
    *,
    observation: Observation | None = None,
    spectrum: ArrayLike | None = None,
    simulations: int | Sequence[PathLike] = 199,
    seed: int = 0,
    leakage: float = 0.5,
    notes: PathLike | None = None,
    resume: bool = False,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> Significance:
    """Tests whether a map could be Gaussian and isotropic, against skies observed in the same way.

    Each rank measures whole skies. The result does not depend on how many ranks there are.

    Args:
        signal: A real map or a_lm, in any form that `as_signal` takes.
        wavelets: Any family. By default, the paper's with N = 3.
        comm: The communicator to spread an array over. The simulations are shared over its ranks.
        observation: The mask, noise and beam.
        spectrum: The C_l of the sky before the beam, in the map's units. By default the map's own
            is estimated, with the mask's coupling undone.
        simulations: How many to make. Or files of your own, with their beam and noise.
        seed: Chooses the simulations.
        leakage: How much of a wavelet's energy may be masked; see `wavelet_mask`. It can be large,
            since the simulations lose as much as the map does.
        notes: A folder in which finished simulations are noted. It is removed at the end.
        resume: Keeps those that a killed run of the same job had finished.
        threads: Threads on each rank.
        progress: Called with the fraction of the simulations that are done.
        **options: What your files do not say themselves; see `ReadOptions`.
    """
    given = as_signal(signal, comm)
    ranks = Ranks(given.comm)
    bank = wavelets or Wavelets((given.grid if isinstance(given, SkyMap) else given).band_limit)
    paths = [Path(path) for path in simulations] if isinstance(simulations, Sequence) else None
    count = require_integer(
        "the number of simulations", simulations if paths is None else len(paths), 2, 10**7
    )
    require_integer("the seed", seed, 0)
    if require_number("the leakage", leakage) >= 1:
        raise S2dwError(f"the leakage is a share, so is below 1, not {leakage}")
    if paths and spectrum is not None:
        raise S2dwError("your own simulations need no --spectrum; give only one of the two")
    require_memory(
        ranks, "each simulation", lambda _: (100 * len(bank.chi) + 500) * bank.band_limit**2
    )
    skies = GaussianSkies(
        Field(given, **vars(observation or Observation())), bank.band_limit, spectrum, threads
    )
    measures, alm = (
        Measures(bank, skies.field.sky, leakage, threads),
        skies.alm(skies.field.sky.values),
    )

    def measure(name: str) -> list[float]:
        if paths:
            return measures.of(skies.alm(_users_sky(paths[int(name)], skies.field.sky, options)))
        return measures.of(skies.alm(skies.draw([SIMULATIONS, seed, int(name)])))

    job = {
        "map or mask": _digest(skies.field.sky.values, kept_share(skies.field.sky)),
        "spectrum or noise": _digest(skies.power, skies.sigmas),
        "wavelets": _digest(bank.kernels, bank.split),
        "seed": str(seed),
        "leakage": str(leakage),
        "set of simulations": ranks.on_root(
            lambda: str([(str(p), p.stat().st_mtime_ns, options) for p in paths or ()])
        ),
    }
    tasks = TaskLog(notes, job, ranks.comm, resume=resume)
    null = np.array(tasks.run(list(map(str, range(count))), measure, progress))
    tasks.discard()

    labels, observed = measures.labels(), np.array(measures.of(alm))
    rows, p_value = _compare(labels, observed, null)
    spots = _ranked(list(measures.spots(alm, SPOTS)), labels, null)
    report = {
        "p_value": p_value,
        "smallest_p_value": 1 / (count + 1),
        "simulations": count,
        "simulations_from": "your files"
        if paths
        else "the map's spectrum"
        if spectrum is None
        else "your spectrum",
        "seed": seed,
        "wavelets": repr(bank),
        "frame": skies.field.sky.metadata.get("frame"),
        "sky_fractions": {str(j): float(areas.sum()) for j, areas in measures.areas.items()},
        "spots": spots,
        "statistics": rows,
    }
    return Significance(p_value, rows, spots, report)


def _digest(*arrays: np.ndarray | None) -> str:
    """In single precision, so that a job can resume on a machine that rounds otherwise."""
    rounded = (np.asarray(array, np.complex64).tobytes() for array in arrays if array is not None)
    return hashlib.sha256(b"".join(rounded)).hexdigest()


def _users_sky(path: Path, like: SkyMap, options: dict[str, Any]) -> np.ndarray:
    signal = read_signal(path, **options)
    sky = map_of(signal, like.grid) if isinstance(signal, DistributedAlm) else signal
    sky = companion(str(path), sky, like, 1)
    if (kept_share(sky) < kept_share(like)).any():
        raise S2dwError(f"{path} has gaps where the map has none; mask them with --mask")
    return sky.values


def _compare(
    labels: list[Label], observed: np.ndarray, null: np.ndarray
) -> tuple[list[Label], float]:
    """Extremes and alignment are surprising on one side, and the others on both."""
    names = np.array([label["statistic"] for label in labels])
    high, low = names != "minimum", ~np.isin(names, ("maximum", "alignment"))
    tails = [
        np.where(side, rank_p_value(s * observed, s * null), 1)
        for s, side in ((1, high), (-1, low))
    ]
    each = np.minimum(np.minimum(*tails) * (1 + (high & low)), 1)
    bands = {name: np.percentile(null, points, axis=0).T.tolist() for name, points in BANDS.items()}
    rows = [
        label
        | {"value": float(observed[i]), "p_value": float(each[i])}
        | {name: band[i] for name, band in bands.items()}
        for i, label in enumerate(labels)
    ]
    pooled = np.vstack([observed, null])
    sides = np.hstack([pooled[:, high], -pooled[:, low]])
    counts = np.char.endswith(names, "peaks")
    return rows, global_p_value(sides[0], sides[1:], np.append(counts[high], counts[low]))


def _ranked(spots: list[Label], labels: list[Label], null: np.ndarray) -> list[Label]:
    """A spot's p-value is the chance of one as strong, hot or cold, anywhere at its depth."""
    for spot in spots:
        extremes = [
            label["depth"] == spot["depth"] and label["statistic"] in ("maximum", "minimum")
            for label in labels
        ]
        spot["p_value"] = float(
            rank_p_value(abs(spot["sigmas"]), np.abs(null[:, extremes]).max(axis=1))
        )
    return sorted(spots, key=lambda spot: (spot["p_value"], -abs(spot["sigmas"])))[:SPOTS]
