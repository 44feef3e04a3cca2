"""Compares a map's wavelet statistics with those of simulations."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_integer, require_number
from s2dw_mpi.io import PathLike, ReadOptions
from s2dw_mpi.observed import Ensemble, Field, GaussianSkies
from s2dw_mpi.parallel import Ranks, require_memory
from s2dw_mpi.sphere import Signal
from s2dw_mpi.wavelets import FilterBank, Wavelets

from .measures import Measures
from .p_values import NullDistribution
from .simulation_files import SimulationFiles
from .spots import highest_spots

LEAKAGE = 0.5
SPOTS = 10
MOST_SIMULATIONS = 10**7
SEED_STREAM = 4  # the first word of the simulations' seeds, so that none is a sky from `simulate`

# The memory that measuring one sky takes, in bytes for each of its B^2 harmonics.
BYTES_PER_ORIENTATION = 100
BYTES_FOR_MAPS = 500
# Each sky of a batch has a map, that map without its dipole, and their a_lm and spectra.
MAPS_PER_SKY = 6


@dataclasses.dataclass(frozen=True)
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
    statistics: list[dict[str, Any]] = dataclasses.field(repr=False)
    spots: list[dict[str, Any]] = dataclasses.field(repr=False)
    report: dict[str, Any] = dataclasses.field(repr=False)


def significance(
    field: Field | Signal,
    wavelets: FilterBank | None = None,
    *,
    spectrum: ArrayLike | None = None,
    simulations: int | Sequence[PathLike] = 199,
    seed: int = 0,
    leakage: float = LEAKAGE,
    notes: PathLike | None = None,
    resume: bool = False,
    read_options: ReadOptions | None = None,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Significance:
    """Tests whether a map could be Gaussian and isotropic, against skies observed in the same way.

    Each of the field's ranks measures whole skies. The result does not depend on how many ranks
    there are. A warning names anything that is stated and has no effect.

    Args:
        field: A real `Field`, with its mask, beam and noise. Or a bare map or a_lm.
        wavelets: Any family. By default, the paper's with N = 3.
        spectrum: The C_l of the sky before the beam, in the map's units. By default the map's own
            is estimated, with the mask's coupling undone. That holds the beam and any even noise.
        simulations: How many to make. Or files of your own, with their beam and noise.
        seed: Chooses the simulations that are made.
        leakage: How much of a wavelet's energy may be masked; see `wavelet_mask`. It can be large,
            since the simulations lose as much as the map does.
        notes: A folder in which finished simulations are noted. It is removed at the end.
        resume: Keeps those that a killed run of the same job had finished.
        read_options: What your files of simulations do not say themselves.
        threads: Threads on each rank.
        progress: Called with the fraction of the simulations that are done.

    Returns:
        The global p-value, each statistic with its own, and the highest spots, on every rank.

    Raises:
        S2dwError: If the field is complex or holds only a dipole, no depth is clear of the mask,
            one of your simulations does not suit the field, or the notes are another job's.

    Example:
        >>> from s2dw_mpi.observed import Field
        >>> sky = np.random.default_rng(0).normal(size=12 * 8**2)
        >>> field = Field(sky, mask=np.arange(len(sky)) >= 100)
        >>> significance(field, simulations=19).p_value > 0.05
        True
        >>> sky[400] = 40
        >>> significance(sky, simulations=19).p_value
        0.05
    """
    if not isinstance(field, Field):
        field = Field(field)
    wavelets = wavelets or Wavelets(field.band_limit)
    ranks = Ranks(field.comm)
    files = None
    if isinstance(simulations, Sequence):
        files = SimulationFiles(simulations, read_options)
        simulations = len(simulations)
    count = require_integer("the number of simulations", simulations, 2, MOST_SIMULATIONS)
    if files and spectrum is not None:
        raise S2dwError("your own simulations need no `spectrum`; give only one of the two")
    if require_number("the leakage", leakage) >= 1:
        raise S2dwError(f"the leakage is a share, so is below 1, not {leakage}")
    _require_room(ranks, wavelets)

    skies = GaussianSkies(field, wavelets.band_limit, spectrum, threads)
    measures = Measures(skies.field, wavelets, leakage, threads)

    _warn_of_unused_observation(field, skies, has_spectrum=spectrum is not None, files=files)
    if files and seed != 0:
        ranks.warn("`seed` is unused: the simulations are your own")
    if not files and read_options not in (None, ReadOptions()):
        ranks.warn("`read_options` is unused: no simulations are read from files")
    if leakage != LEAKAGE and field.mask is None:
        ranks.warn("`leakage` is unused: the map has no gaps")
    if resume and not notes:
        ranks.warn("`resume` is unused: there are no `notes` to resume from")

    job: dict[str, Any] = {
        "map or mask": [skies.field.sky.values, skies.field.kept],
        "spectrum or noise": [skies.power, skies.sigmas],
        "wavelets": [wavelets.kernels, wavelets.split],
        "leakage": str(leakage),
        "set of simulations": ranks.on_root(files.fingerprint) if files else "[]",
    }
    ensemble = Ensemble(
        seed, field.comm, stream=SEED_STREAM, notes=notes, job=job, resume=resume, progress=progress
    )

    def measure(indices: list[int]) -> list[list[float]]:
        if files:
            maps = [files.read(index, skies.field) for index in indices]
        else:
            maps = skies.draw_many([ensemble.seed(index) for index in indices])
        alms = skies.alm_many(maps)
        del maps
        return measures.of_many(alms)

    bytes_per_sky = MAPS_PER_SKY * skies.field.sky.values.nbytes + measures.bytes_per_sky
    simulated = ensemble.run_many(measure, count, bytes_per_sky=bytes_per_sky)
    null = NullDistribution(measures.labels(), np.array(simulated))
    alm = skies.alm(skies.field.sky.values)
    observed = np.array(measures.of(alm))
    p_value = null.global_p_value(observed)
    rows = null.rows(observed)
    spots = null.ranked(highest_spots(measures, alm, SPOTS))[:SPOTS]
    ensemble.finish()

    report = {
        "p_value": p_value,
        "smallest_p_value": 1 / (count + 1),
        "simulations": count,
        "simulations_from": _source_of_simulations(files, spectrum),
        "seed": seed,
        "wavelets": repr(wavelets),
        "frame": field.metadata.get("frame"),
        "sky_fractions": {str(j): float(areas.sum()) for j, areas in measures.areas.items()},
        "spots": spots,
        "statistics": rows,
    }
    return Significance(p_value, rows, spots, report)


def _require_room(ranks: Ranks, wavelets: FilterBank) -> None:
    """This comes before the ensemble's own check could, since the skies' plans are large too."""
    per_harmonic = BYTES_PER_ORIENTATION * len(wavelets.chi) + BYTES_FOR_MAPS
    require_memory(ranks, "each simulation", lambda _: per_harmonic * wavelets.band_limit**2)


def _warn_of_unused_observation(
    field: Field, skies: GaussianSkies, *, has_spectrum: bool, files: SimulationFiles | None
) -> None:
    field.warn_of_unused("frequency", "the test is the same at every frequency")
    if files:
        field.warn_of_unused("beam", "your own simulations hold their beam")
        field.warn_of_unused("noise", "your own simulations hold their noise")
    elif not has_spectrum:
        reason = "without `spectrum` the simulations take the map's own, which holds its"
        field.warn_of_unused("beam", f"{reason} beam")
        if skies.sigmas is None:
            field.warn_of_unused("noise", f"{reason} even noise")


def _source_of_simulations(files: SimulationFiles | None, spectrum: ArrayLike | None) -> str:
    if files:
        return "your files"
    return "the map's spectrum" if spectrum is None else "your spectrum"
