"""Compares a map's statistics with those of simulations."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi import _defaults
from s2dw_mpi.apps.common.footprints import warn_of_zeros
from s2dw_mpi.errors import S2dwError, require_integer, require_number
from s2dw_mpi.io import PathLike, ReadOptions
from s2dw_mpi.observed import Ensemble, Field, GaussianSkies
from s2dw_mpi.parallel import Ranks, require_memory
from s2dw_mpi.sphere import Signal
from s2dw_mpi.wavelets import FilterBank, Wavelets

from .null_skies import RANDOM_STREAMS
from .p_values import NullDistribution
from .simulation_files import SimulationFiles
from .spots import without_sidelobes
from .survey import LEAKED, TOO_FAINT, TOO_LITTLE_SKY, Source, Survey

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
        pixel_statistics: Rows of the same form for the pixels, and for what lies above the band
            limit. They have no depth.
    """

    p_value: float
    statistics: list[dict[str, Any]] = dataclasses.field(repr=False)
    spots: list[dict[str, Any]] = dataclasses.field(repr=False)
    report: dict[str, Any] = dataclasses.field(repr=False)
    pixel_statistics: list[dict[str, Any]] = dataclasses.field(repr=False, default_factory=list)


def significance(
    field: Field | Signal,
    wavelets: FilterBank | None = None,
    *,
    spectrum: ArrayLike | None = None,
    simulations: int | Sequence[PathLike] = _defaults.SIGNIFICANCE_SIMULATIONS,
    seed: int = 0,
    leakage: float = _defaults.SIGNIFICANCE_LEAKAGE,
    purify: bool = False,
    notes: PathLike | None = None,
    resume: bool = False,
    read_options: ReadOptions | None = None,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Significance:
    """Tests whether a map could be Gaussian and isotropic, against skies observed in the same way.

    Each of the field's ranks measures whole skies. The result does not depend on how many ranks
    there are. A warning names anything that is stated and has no effect, and any depth that is
    left out because the simulations cannot be trusted there. Another says if the map's power is
    not that of the `spectrum`, beam and noise.

    Args:
        field: A `Field`, with its mask, beam and noise. Or a bare map or a_lm. It is real, or has
            spin as Q + iU does, and then E and B are both tested.
        wavelets: Any family. By default, the paper's with N = 3.
        spectrum: The C_l of the sky before the beam, in the square of the map's units. By default
            the map's own is estimated, with the mask's coupling undone. That holds the beam and any
            even noise. With spin it has two rows, for E and B.
        simulations: How many to make. Or files of your own, with their beam and noise.
        seed: Chooses the simulations that are made.
        leakage: How much of a wavelet's energy may be masked; see `wavelet_mask`. It can be large,
            since the simulations lose as much as the map does.
        purify: With spin, keeps E from appearing as B near the gaps. It costs 80 transforms of
            each sky.
        notes: A folder in which finished simulations are noted. It is removed at the end.
        resume: Keeps those that a killed run of the same job had finished.
        read_options: What your files of simulations do not say themselves.
        threads: Threads on each rank.
        progress: Called with the fraction of the simulations that are done.

    Returns:
        The global p-value, each statistic with its own, and the highest spots, on every rank.

    Raises:
        S2dwError: If the field is complex without spin or holds only a dipole, no depth is clear of
            the mask, one of your simulations does not suit the field, `purify` has no spin, or the
            notes are another job's.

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
    warn_of_zeros(field)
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

    source = _source_of_simulations(files, spectrum)
    # Means of Q and U over pixels err near the poles. Only the allowance for the quadrature's error
    # there covers that, so they are not fitted.
    is_real = not field.signal.spin
    skies = GaussianSkies(field, wavelets.band_limit, spectrum, threads, purify=purify, fit=is_real)
    survey = Survey(skies, wavelets, source, leakage, threads)
    labels = survey.labels
    _warn_of_depths_left_out(ranks, survey, may_purify=_may_purify(field) and not purify)
    mismatch = survey.power_mismatch()
    if mismatch:
        ranks.warn(str(mismatch))

    _warn_of_unused_observation(field, skies, has_spectrum=spectrum is not None, files=files)
    if files and seed != 0:
        ranks.warn("`seed` is unused: the simulations are your own")
    if not files and read_options not in (None, ReadOptions()):
        ranks.warn("`read_options` is unused: no simulations are read from files")
    if leakage != _defaults.SIGNIFICANCE_LEAKAGE and not field.has_gaps:
        ranks.warn("`leakage` is unused: the map has no gaps")
    if purify and not field.has_gaps:
        ranks.warn("`purify` is unused: the map has no gaps")
    if resume and not notes:
        ranks.warn("`resume` is unused: there are no `notes` to resume from")

    if files:
        ranks.on_root(files.require_present)
    job: dict[str, Any] = {
        "map or mask": [skies.field.sky.values, skies.field.kept],
        "spectrum or noise": [skies.power, skies.sigmas],
        "wavelets": [wavelets.kernels, wavelets.split],
        "leakage": str(leakage),
        "choice of `purify`": str(purify),
        "set of statistics": str([(row["statistic"], row["depth"]) for row in labels]),
        "kind of random streams": RANDOM_STREAMS,
        "set of simulations": files.fingerprint(ranks) if files and notes else "[]",
    }
    ensemble = Ensemble(
        seed, field.comm, stream=SEED_STREAM, notes=notes, job=job, resume=resume, progress=progress
    )

    def measure(indices: list[int]) -> list[list[float]]:
        if files:
            maps = [files.read(index, skies.field) for index in indices]
        else:
            maps = survey.null_skies.draw_many([ensemble.seed(index) for index in indices])
        return survey.of_many(maps)

    bytes_per_sky = MAPS_PER_SKY * skies.field.sky.values.nbytes + survey.measures.bytes_per_sky
    simulated = ensemble.run_many(measure, count, bytes_per_sky=bytes_per_sky)
    null = NullDistribution(labels, np.array(simulated))
    observed = np.array(survey.of_data())
    p_value, most_surprising = null.global_p_value(observed)
    rows = null.rows(observed)
    of_depths = [row for row in rows if row["depth"] is not None]
    # The rows of single planes keep their places, whichever others there are.
    of_depths.sort(key=lambda row: row["statistic"].startswith(("pooled", "height")))
    of_pixels = [row for row in rows if row["depth"] is None]
    spots = without_sidelobes(null.ranked(survey.spots(SPOTS)))[:SPOTS]
    ensemble.finish()

    report = {
        "p_value": p_value,
        "smallest_p_value": 1 / (count + 1),
        "simulations": count,
        "simulations_from": source.value,
        "seed": seed,
        "wavelets": repr(wavelets),
        "frame": field.metadata.get("frame"),
        "sky_fractions": {str(j): float(areas.sum()) for j, areas in survey.measures.areas.items()},
        "purified": purify and field.has_gaps,
        "left_out": survey.left_out,
        "power_mismatch": dataclasses.asdict(mismatch) if mismatch else None,
        "most_surprising": rows[most_surprising],
        "spots": spots,
        "statistics": of_depths,
        "pixel_statistics": of_pixels,
    }
    return Significance(p_value, of_depths, spots, report, of_pixels)


def _may_purify(field: Field) -> bool:
    return bool(field.signal.spin) and field.has_gaps


def _warn_of_depths_left_out(ranks: Ranks, survey: Survey, *, may_purify: bool) -> None:
    """The widest wavelets seldom fit between the gaps, so only the report lists those."""
    names_by_reason = defaultdict(list)
    of_depths = [row for row in survey.left_out if row["depth"] is not None]
    for row in of_depths:
        if row["reason"] != TOO_LITTLE_SKY:
            of_mode = f" of {row['mode']}" if row["mode"] else ""
            names_by_reason[row["reason"]].append(f"{row['depth']}{of_mode}")
    for reason, names in names_by_reason.items():
        subject = f"depth {names[0]} is" if len(names) == 1 else f"depths {', '.join(names)} are"
        advice = ""
        if reason == LEAKED and any(row["height_is_tested"] for row in of_depths):
            advice = "; only a spot that is higher than the leakage can be found there"
        if reason != TOO_FAINT:
            remedies = "`purify`, or the true `spectrum`" if may_purify else "the true `spectrum`"
            advice += f"; for the whole test, pass {remedies} with the beam and the noise"
        ranks.warn(f"{subject} left out, since {reason}{advice}")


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


def _source_of_simulations(files: SimulationFiles | None, spectrum: ArrayLike | None) -> Source:
    if files:
        return Source.FILES
    return Source.ESTIMATED_SPECTRUM if spectrum is None else Source.TRUE_SPECTRUM
