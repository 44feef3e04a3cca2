"""The scattering covariances of observed fields, in one call."""

from collections.abc import Sequence
from numbers import Number
from typing import Any

from s2dw_mpi import _defaults
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import Signal, radius_in_km
from s2dw_mpi.wavelets import FilterBank, Wavelets

from .forms import Form, real_fields
from .measuring import Measurer
from .plan import naming_field
from .results import Scattering, labelled
from .rounding import warn_of_rounding


def scattering(
    field: Signal | Field | Sequence[Signal | Field] | dict[str, Signal | Field],
    wavelets: FilterBank | None = None,
    *,
    oversample: int = _defaults.SCATTERING_OVERSAMPLE,
    fill: str | None = None,
    purify: bool = False,
    normalise: bool = False,
    reference: Any = None,
    isotropic: bool = False,
    radius: float | str | None = None,
    threads: int = 1,
) -> Scattering:
    """Computes the scattering covariances of a field, or of several and between them.

    They are means by area over the kept sky. `Covariances` defines them.

    Args:
        field: A `Field`, or a signal in any form that it takes. Or a list of those, or a dict of
            them by name, in which case the gaps of each are masked in all. A field with spin
            counts as two, E and B, and a vector as its divergent and rotational parts.
        wavelets: Any family. By default, `Wavelets` with the lowest of the fields' band limits.
        oversample: The modulus is taken on so many times the rings and longitudes.
        fill: How gaps are filled; see `Field.filled`. By default it is "nearby".
        purify: With spin, fills them so that E does not appear as B; see `masked_alm`.
        normalise: Divides S1, C01 and C11 by roots of the fields' own P00. P00 stays as it is.
            What would be divided by mere rounding error is NaN.
        reference: Or by those of this result, dataset or file. Of many maps, their mean is taken.
        isotropic: Averages over a common turn of all the orientations. That removes the axes chi
            and chi1, and chi2 and chi3 then count from chi1.
        radius: The planet's, for the wavelengths: in km, or as text with a unit. By default, the
            one that a field's model states, or else the Earth's.
        threads: Threads on each rank.

    Returns:
        The labelled statistics, whole on every rank.

    Raises:
        S2dwError: If the fields differ in frame, have no data in common or do not reach the
            wavelets' band limit, the reference has other wavelets or fields, or memory is short.

    Example:
        >>> import numpy as np
        >>> result = scattering(np.random.default_rng(0).normal(size=12 * 8**2))
        >>> result.dataset["C01"].dims
        ('depth1', 'chi1', 'depth2', 'chi2')
        >>> finest = result.dataset.sel(depth=0).mean("chi")
        >>> round(float(finest["S1"] ** 2 / finest["P00"]), 1)
        0.6
    """
    fields = _as_fields(field)
    ranks = Ranks(fields[0].comm)
    radius_km = radius_in_km(fields if radius is None else radius)
    if wavelets is None:
        wavelets = default_wavelets(min(each.band_limit for each in fields))
    measurer = Measurer(wavelets, oversample=oversample, fill=fill, purify=purify, threads=threads)
    for each in fields:
        measurer.require_reach(each.metadata.get("source", "a field"), each.grid, each.band_limit)
        for what in ("beam", "noise", "frequency"):
            each.warn_of_unused(what, "the statistics are those of the values as they are")
    names = list(map(str, field)) if isinstance(field, dict) else []
    parts = real_fields([each.signal for each in fields], names)
    with ranks.agree():
        form = Form(wavelets, parts, normalise=normalise, reference=reference, isotropic=isotropic)

    plain = measurer.measure(fields)
    if plain.doubt:
        ranks.warn(plain.doubt)
    warn_of_rounding(ranks, wavelets, form.faint_depths(plain))
    sky = form.of(plain)
    has_gaps = sky.kept_share is not None
    settings = measurer.settings(ranks, [part.spin for part in parts], has_gaps=has_gaps)
    return Scattering(labelled([sky], form, radius_km, settings).isel(map=0))


def default_wavelets(band_limit: int) -> Wavelets:
    return Wavelets(band_limit, min(3, band_limit))


def _as_fields(field: Any) -> list[Field]:
    """Arrays are spread over the ranks of the first field that has any."""
    signals = [field]
    if isinstance(field, dict):
        signals = list(field.values())
    elif isinstance(field, list | tuple) and not (field and isinstance(field[0], Number)):
        signals = list(field)
    if not signals:
        raise S2dwError("`field` is empty; expected at least one signal")
    comms = [getattr(signal, "comm", None) for signal in signals]
    comm = next((each for each in comms if each is not None), None)
    fields = []
    for key, signal in field.items() if isinstance(field, dict) else enumerate(signals):
        with naming_field(key, len(signals)):
            fields.append(Field(signal, comm))
    if len({Ranks(each.comm).size for each in fields}) > 1:
        raise S2dwError("the fields are on different ranks; give them all the same `comm`")
    return fields
