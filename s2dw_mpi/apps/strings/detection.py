"""The search of one sky."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from s2dw_mpi.apps.common.ranking import rank_p_value
from s2dw_mpi.errors import require_integer
from s2dw_mpi.observed import Ensemble, Field, GaussianSkies
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap
from s2dw_mpi.transform import as_alm, map_of

from .denoising import SQUARED_TENSION, STATISTICS, DenoisedStrings, Denoiser
from .edges import gradient
from .matching import matched
from .model import StringModel, expectations_of
from .sky import SEARCH_STREAM, UNITS
from .verdict import verdict

FEWEST_NULLS = 19  # with which a p-value can reach 0.05
MOST_NULLS = 10**7
# The memory that one sky needs, in bytes for each of B^2.
BYTES_PER_ORIENTATION = 250
OTHER_BYTES = 600


@dataclasses.dataclass(frozen=True)
class Detection:
    """The result of `detect`.

    Attributes:
        tension: The estimate of G mu / c^2. It is NaN if the model does not fit the map.
        p_value: The chance that a sky without strings would have as much power like theirs. If the
            model does not fit, it is `p_value_shape`. Both allow for any amplitude of the CMB if
            the report has `spectrum_in_doubt`.
        report: These and the details, ready for JSON.
        maps: The HEALPix maps "strings", "gradient" and "edges", with the field's gaps marked in
            `observed`. Under the gaps they hold the estimate if `detect` was given a `Field`, and
            zeros if it was given a bare signal, `units` or an `observation`.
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
        field: The CMB's temperature, in stated units, at the model's resolution. Its beam and noise
            are the model's unless it has its own. The model's mask adds to its gaps.
        model: From `train`, or from `StringModel.load`. It holds the wavelets.
        nulls: How many Gaussian skies of the field's own spectrum it is compared with. By default
            as many as the model has, and at least 19.
        seed: Chooses those.
        threads: Threads on each rank.
        progress: Called with the fraction of them that are done.

    Returns:
        The tension, the p-values of the sky's power and shape, and maps of its strings.

    Raises:
        S2dwError: If the field is no real temperature, has another nside or band limit than the
            model, or has a beam that leaves nothing to search; or if memory is short.

    Example:
        >>> from s2dw_mpi.apps.strings import Network, Sky, detect, train
        >>> from s2dw_mpi.observed import Field
        >>> sky = Sky(16, network=Network(density=0.02))
        >>> model = train(sky, nulls=1, skies=10, tensions=[1e-4, 1e-3])
        >>> total, _ = sky.simulate(1e-3, seed=1)
        >>> result = detect(Field(total), model)
        >>> low, high = result.report["tension_interval_95"]
        >>> low < 1e-3 < high, result.p_value
        (True, 0.05)
    """
    if not isinstance(field, Field):
        field = Field(field)
    comm = field.comm
    band_limit = model.sky.band_limit
    if nulls is None:
        nulls = max(len(model.null), FEWEST_NULLS)
    nulls = require_integer("`nulls`", nulls, FEWEST_NULLS, MOST_NULLS)
    bytes_per_sky = (BYTES_PER_ORIENTATION * len(model.wavelets.chi) + OTHER_BYTES) * band_limit**2
    ensemble = Ensemble(
        seed, comm, stream=SEARCH_STREAM, bytes_per_sky=bytes_per_sky, progress=progress
    )
    field.warn_of_unused("frequency", "the search takes the map as the CMB's temperature")
    if model.wavelets.azimuthal_band_limit < 3:
        Ranks(comm).warn(
            "with N below 3, point sources can pass for strings; train a model with "
            "`azimuthal_band_limit=3`"
        )

    whole, sky = matched(field, model, threads)
    expected = expectations_of(model).observed_as(sky)
    skies = GaussianSkies(whole, band_limit, threads=threads)
    report = verdict(skies, expected, model, ensemble, nulls, bytes_per_sky, threads)

    fluctuations = _fluctuations(whole, band_limit, comm, threads)
    strings = Denoiser(expected, comm, threads).run(fluctuations)
    report |= _report_of_denoising(strings, model)
    return Detection(
        tension=report["tension"],
        p_value=report["p_value"],
        report=report,
        maps=_maps(strings, whole, model.nside, threads),
        p_value_shape=report["p_value_shape"],
    )


def _fluctuations(whole: Field, band_limit: int, comm: Comm, threads: int) -> DistributedAlm:
    """The a_lm of the kept sky without its monopole and dipole, spread over the ranks again."""
    sky = SkyMap.from_array(whole.without_dipole(), whole.grid, comm, metadata=whole.metadata)
    alm = as_alm(sky, band_limit, threads=threads)
    alm.metadata = {}
    return alm


def _report_of_denoising(strings: DenoisedStrings, model: StringModel) -> dict[str, Any]:
    """Compares its statistics with those of the model's own skies without strings."""
    p_values = rank_p_value(strings.statistics, model.null)
    statistics = {}
    for index, name in enumerate(STATISTICS):
        statistics[name] = {
            "value": float(strings.statistics[index]),
            "null_mean": float(model.null[:, index].mean()),
            "p_value": float(p_values[index]),
        }
    return {
        "tension_least_squares": math.sqrt(max(strings.statistics[SQUARED_TENSION], 0)),
        "statistics": statistics,
        "units": {"tension": "G mu / c^2", "maps": UNITS, "gradient": f"{UNITS} / rad"},
        "band_limit": model.sky.band_limit,
        "strings_from": model.strings_from,
    }


def _maps(strings: DenoisedStrings, whole: Field, nside: int, threads: int) -> dict[str, SkyMap]:
    """They have the field's frame and gaps, and keep their values under the gaps."""
    grid = Grid.healpix(nside)
    frame = {"frame": whole.metadata["frame"]} if "frame" in whole.metadata else {}

    temperature = map_of(strings.alm, grid, threads=threads)
    temperature.metadata = frame | {"units": UNITS}
    slope = gradient(strings.alm, grid, threads=threads)
    steepness = temperature.with_values(np.abs(slope.values), units=f"{UNITS}/rad")
    # Twice as fine, or edges one sample wide would fall between the pixels.
    edges = strings.edges.map.nearest(Grid.healpix(2 * nside))
    edges.metadata = dict(frame)

    maps = {"strings": temperature, "gradient": steepness, "edges": edges}
    if whole.has_gaps:
        mask = SkyMap.from_array(whole.kept, whole.grid, strings.alm.comm)
        for sky in maps.values():
            sky.observed = sky.masked(mask).observed
    return maps
