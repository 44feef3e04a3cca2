"""The transforms as linear operators, for inverse problems."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_choice
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.alm import alm_size
from s2dw_mpi.sphere.routing import gather_rows
from s2dw_mpi.sphere.signals import alm_from_array

from .coefficients import Coefficients
from .transform import Transform

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


def dot(a: Any, b: Any, *, band_limit: int | None = None, spin: int = 0) -> float:
    """Computes the real inner product for which the adjoint transforms are adjoint.

    For a_lm it is the integral of the two signals' product, so each m > 0 counts twice. For
    `Coefficients` it is the plain sum over samples, plus that of their scaling parts as a_lm.

    Args:
        a: `Coefficients`, a `DistributedAlm`, or an array of a_lm in any layout of `as_signal`.
        b: Another of the same kind.
        band_limit: B, for arrays whose length fits two layouts, as 36 does.
        spin: The spin of arrays. It matters only if the two differ in layout.
    """
    if isinstance(a, Coefficients) or isinstance(b, Coefficients):
        return _dot_coefficients(a, b)
    like = next((x for x in (a, b) if isinstance(x, DistributedAlm)), None)
    kind = (Team(like.comm), like.band_limit, like.spin) if like else (Team(), band_limit, spin)
    first = a if isinstance(a, DistributedAlm) else alm_from_array(kind[0], a, *kind[1:])
    if not isinstance(b, DistributedAlm):
        b = alm_from_array(kind[0], b, first.band_limit, first.spin)
    return first.dot(b)


def _dot_coefficients(a: Any, b: Any) -> float:
    both = isinstance(a, Coefficients) and isinstance(b, Coefficients)
    if not both or [(x.shape, x.dtype) for x in a] != [(y.shape, y.dtype) for y in b]:
        raise S2dwError("dot needs two sets of coefficients of one kind, on the same grids")
    pairs = [(x.view(float).ravel(), y.view(float).ravel()) for x, y in zip(a, b, strict=True)]
    local = sum(np.einsum("i,i", x, y) for x, y in pairs)
    scaling = dot(a.scaling, b.scaling, band_limit=len(a.wavelets.scaling))
    return float(a._team.sum(local)) + scaling


def pack_alm(alm: ArrayLike, *, band_limit: int | None = None, spin: int = 0) -> np.ndarray:
    """Returns a_lm as B^2 real numbers for each real part, whose plain dot product is `dot`.

    Args:
        alm: A whole array of a_lm, in any layout of `as_signal`.
        band_limit: B, for an array whose length fits two layouts, as 36 does.
        spin: The signal's spin, for an array with every m.
    """
    signal = alm_from_array(Team(), alm, band_limit, spin)
    rows, axial = np.atleast_2d(signal.values), signal.band_limit
    rest = np.ascontiguousarray(np.sqrt(2) * rows[:, axial:]).view(float)
    return np.concatenate([rows[:, :axial].real, rest], axis=1).ravel()


def unpack_alm(vector: ArrayLike, band_limit: int) -> np.ndarray:
    """Turns a `vector` of `pack_alm` back into a_lm of this `band_limit`, in healpy's order."""
    rows = np.asarray(vector, float).reshape(-1, band_limit**2)
    rest = np.ascontiguousarray(rows[:, band_limit:] / np.sqrt(2)).view(complex)
    alm = np.concatenate([rows[:, :band_limit], rest], axis=1)
    return alm[0] if len(alm) == 1 else alm


def pack_coefficients(coefficients: Coefficients) -> np.ndarray:
    """Returns all the depths of `coefficients`, then their scaling part, as one real vector.

    It is whole on every rank.
    """
    team, parts = coefficients._team, []
    for depth in coefficients.depths:
        whole = gather_rows(team, coefficients.grid(depth), coefficients[depth], everywhere=True)
        parts.append(np.asarray(whole).view(float).ravel())
    return np.concatenate([*parts, pack_alm(np.atleast_2d(coefficients.scaling))])


def unpack_coefficients(vector: ArrayLike, like: Coefficients) -> Coefficients:
    """Turns a `vector` of `pack_coefficients` back into coefficients shaped as `like` is."""
    result, rest = like.copy(), np.ascontiguousarray(vector, float).ravel()
    for depth in result.depths:
        shape = result._description.shape(depth)
        part, rest = np.split(rest, [result._description.depth_bytes(depth) // 8])
        result[depth] = part.view(result[depth].dtype).reshape(shape)[:, result.rows(depth)]
    result.scaling = unpack_alm(rest, len(result.wavelets.scaling))
    return result


def linear_operator(
    transform: Transform, direction: str = "analysis", *, parts: int = 1, spin: int = 0
) -> "LinearOperator":
    """Wraps a transform as a scipy `LinearOperator`, whose `rmatvec` is the adjoint.

    It works on the vectors of `pack_alm` and `pack_coefficients`. Under MPI they are whole, and
    alike, on every rank.

    Args:
        transform: The plan to wrap.
        direction: "analysis" or "synthesis".
        parts: 1 for real signals, or 2 for complex ones.
        spin: The signals' spin.
    """
    from scipy.sparse.linalg import LinearOperator

    analysis = require_choice("direction", direction, ("analysis", "synthesis")) == "analysis"
    band_limit, parts = transform.wavelets.band_limit, 2 if spin else parts
    like = transform.analysis(np.zeros((parts, alm_size(band_limit)), complex).squeeze(), spin=spin)
    forward = transform.analysis if analysis else transform.synthesis_adjoint
    backward = transform.analysis_adjoint if analysis else transform.synthesis
    tall = LinearOperator(
        (len(pack_coefficients(like)), parts * band_limit**2),
        matvec=lambda x: pack_coefficients(forward(unpack_alm(x, band_limit), spin=spin)),
        rmatvec=lambda y: pack_alm(np.atleast_2d(backward(unpack_coefficients(y, like)))),
        dtype=float,
    )
    return tall if analysis else tall.H
