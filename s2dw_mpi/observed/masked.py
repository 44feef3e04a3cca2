"""The a_lm of a masked signal, ready for analysis."""

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, Signal, SkyMap, as_signal
from s2dw_mpi.transform import as_alm

from .field import Field
from .fits import plain_fit, require_spin_to_purify
from .ringing import EdgeCheck

# The edges are checked at no higher a band limit, which keeps that cheap. A gradient's edges stand
# out most at large scales, where they are not yet hidden by noise.
CHECKED_LIMIT = 128


def masked_alm(
    signal: Signal,
    mask: Signal = None,
    band_limit: int | None = None,
    comm: Comm = None,
    *,
    fill: str | None = "dipole",
    purify: bool = False,
    iterations: int | None = None,
    threads: int = 1,
) -> DistributedAlm:
    """Computes the a_lm of a signal with its gaps filled, ready for analysis.

    The result is linear in the data, and what lies under the gaps has no effect on it.

    Args:
        signal: In any form that `as_signal` takes. A map's own gaps are masked too.
        mask: A map that is above one half where the sky is kept.
        band_limit: B of the result. By default, the signal's own.
        comm: The communicator to spread an array over.
        fill: "dipole" fills the gaps with the monopole and dipole that fit the kept sky. "smooth"
            continues the data into them, so that their edges do not ring. See `Field.filled`.
            None is "dipole", with a warning if the edges then ring, and always for a vector.
        purify: For a signal with spin, fills the gaps with the E modes that fit the kept sky, so
            that E does not appear as B. B then lacks the modes that could be either.
        iterations: The most steps that the fit of a HEALPix map may take.
        threads: Threads on each rank.

    Returns:
        The a_lm, which have the gaps as their `mask`.

    Raises:
        S2dwError: If nothing is kept, the mask is in another frame, or `purify` has no spin.

    Example:
        >>> import numpy as np
        >>> alm = masked_alm(np.full(768, 290.0), mask=np.arange(768) > 200)
        >>> alm
        <DistributedAlm: B = 16, real, with gaps>
        >>> bool(alm.spectrum()[1:].max() < 1e-20)
        True
    """
    loaded = as_signal(signal, comm, band_limit=band_limit)
    if purify:
        require_spin_to_purify(loaded.spin)
    if purify and fill not in (None, "dipole"):
        raise S2dwError("`purify` and `fill` are two ways to fill the gaps; give only one")
    # Of a_lm, only their metadata are wanted again, and of a map not even its memory.
    metadata_of_alm = loaded.metadata if isinstance(loaded, DistributedAlm) else None
    field = Field(loaded, mask=mask)
    del loaded
    size = band_limit or field.band_limit
    if purify:
        alm = _purified(field, size, iterations, threads)
    else:
        alm = field.alm(size, fill=fill or "dipole", iterations=iterations, threads=threads)
    if metadata_of_alm is not None:  # they came on no grid, whichever they were masked on
        alm.metadata = dict(metadata_of_alm)
    alm.metadata["masked_pixels"] = field.sky.missing if field.grid else 0
    if fill is not None or purify or not alm.metadata["masked_pixels"]:
        return alm
    if abs(alm.spin) == 1:
        _warn_of_zeros_in_vector(field)
    else:
        rest = _without_dipole(field)
        del field  # The check then needs no more memory than the fit did.
        _warn_if_edges_ring(rest, alm, threads)
    return alm


def _warn_of_zeros_in_vector(field: Field) -> None:
    """`EdgeCheck` would miss most currents, whose error at a coast is about their own detail."""
    name = field.metadata.get("source", "the map")
    Ranks(field.comm).warn(
        f"the gaps in {name} are filled with zeros, since a vector has no mean to continue, so a "
        "wind or a current rings at their edges; pass `fill='smooth'` to prevent that, or "
        "`fill='dipole'` to accept it"
    )


def _without_dipole(field: Field) -> SkyMap:
    sky = field.sky
    rest = sky.with_values(field.without_dipole())
    rest.observed = sky.observed
    return rest


def _warn_if_edges_ring(rest: SkyMap, alm: DistributedAlm, threads: int) -> None:
    band_limit = min(alm.band_limit, rest.grid.band_limit, CHECKED_LIMIT)
    check = EdgeCheck(rest, band_limit, threads=threads)
    if check.rings(rest.with_values(rest.values), alm):
        name = rest.metadata.get("source", "the map")
        Ranks(rest.comm).warn(
            f"the edges of the gaps in {name} ring, and outweigh its own detail; pass "
            "`fill='smooth'` to prevent that, or `fill='dipole'` to accept it"
        )


def _purified(
    field: Field, band_limit: int, iterations: int | None, threads: int
) -> DistributedAlm:
    sky = field.sky
    e_modes, rest = plain_fit(sky, sky.grid.highest_band_limit, threads, only_e=True)
    alm = as_alm(sky.with_values(rest), band_limit, iterations=iterations, threads=threads)
    alm += e_modes.resized(band_limit)
    alm.mask = field.mask
    return alm
