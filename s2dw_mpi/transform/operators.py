"""The transforms as linear operators, for inverse problems."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import require_choice
from ..sphere import DistributedAlm
from ..sphere.alm import alm_size, band_limit_of
from ..sphere.skymap import gather_rows
from .coefficients import Coefficients
from .transform import Transform

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


def dot(a: Any, b: Any) -> float:
    """The real inner product for which the adjoints are adjoint.

    For a_lm it is the integral of the two signals' product, so each m > 0 counts twice. For
    `Coefficients` it is the plain sum over samples, plus that of their scaling parts as a_lm.
    """
    if isinstance(a, Coefficients):
        pairs = [(x.view(float).ravel(), y.view(float).ravel()) for x, y in zip(a, b, strict=True)]
        local = sum(np.einsum("i,i", x, y) for x, y in pairs)
        return float(a._team.sum(local)) + dot(a.scaling, b.scaling)
    if isinstance(a, DistributedAlm):
        return a._dot(b)
    return DistributedAlm.from_array(a)._dot(DistributedAlm.from_array(b))


def pack_alm(alm: ArrayLike) -> np.ndarray:
    """B^2 real numbers for each real part, scaled so that their plain dot product is `dot`."""
    rows = np.atleast_2d(np.asarray(alm, complex))
    axial = band_limit_of(rows.shape[1])
    rest = np.ascontiguousarray(np.sqrt(2) * rows[:, axial:]).view(float)
    return np.concatenate([rows[:, :axial].real, rest], axis=1).ravel()


def unpack_alm(vector: ArrayLike, band_limit: int) -> np.ndarray:
    rows = np.asarray(vector, float).reshape(-1, band_limit**2)
    rest = np.ascontiguousarray(rows[:, band_limit:] / np.sqrt(2)).view(complex)
    alm = np.concatenate([rows[:, :band_limit], rest], axis=1)
    return alm[0] if len(alm) == 1 else alm


def pack_coefficients(coefficients: Coefficients) -> np.ndarray:
    """Every depth and then the scaling part, as one real vector that is whole on every rank."""
    team, parts = coefficients._team, []
    for depth in coefficients.depths:
        whole = gather_rows(team, coefficients.grid(depth), coefficients[depth], everywhere=True)
        parts.append(np.asarray(whole).view(float).ravel())
    return np.concatenate([*parts, pack_alm(coefficients.scaling)])


def unpack_coefficients(vector: ArrayLike, like: Coefficients) -> Coefficients:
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
    """Analysis or synthesis between the vectors of `pack_alm` and `pack_coefficients`.

    Its `rmatvec` is the adjoint. Under MPI the vectors are whole, and alike, on every rank.
    """
    from scipy.sparse.linalg import LinearOperator

    analysis = require_choice("direction", direction, ("analysis", "synthesis")) == "analysis"
    band_limit, parts = transform.wavelets.band_limit, 2 if spin else parts
    like = transform.analysis(np.zeros((parts, alm_size(band_limit))).squeeze(), spin=spin)
    forward = transform.analysis if analysis else transform.synthesis_adjoint
    backward = transform.analysis_adjoint if analysis else transform.synthesis
    tall = LinearOperator(
        (len(pack_coefficients(like)), parts * band_limit**2),
        matvec=lambda x: pack_coefficients(forward(unpack_alm(x, band_limit), spin=spin)),
        rmatvec=lambda y: pack_alm(backward(unpack_coefficients(y, like))),
        dtype=float,
    )
    return tall if analysis else tall.H
