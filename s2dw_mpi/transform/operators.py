"""The transforms as linear operators, for inverse problems."""

from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi.errors import S2dwError, require_choice
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.sphere.alm_layout import alm_size
from s2dw_mpi.sphere.routing import gather_rows
from s2dw_mpi.sphere.signals import alm_from_array

from .coefficients import Coefficients
from .transform import Transform

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


@overload
def dot(
    a: Coefficients, b: Coefficients, *, band_limit: int | None = None, spin: int = 0
) -> float: ...


@overload
def dot(
    a: DistributedAlm | ArrayLike,
    b: DistributedAlm | ArrayLike,
    *,
    band_limit: int | None = None,
    spin: int = 0,
) -> float: ...


def dot(
    a: Coefficients | DistributedAlm | ArrayLike,
    b: Coefficients | DistributedAlm | ArrayLike,
    *,
    band_limit: int | None = None,
    spin: int = 0,
) -> float:
    """Computes the real inner product for which the adjoint transforms are adjoint.

    For a_lm it is the integral of the two signals' product, so each m > 0 counts twice. For
    `Coefficients` it is the plain sum over samples, plus that of their scaling parts as a_lm.

    Args:
        a: `Coefficients`, a `DistributedAlm`, or an array of a_lm in any layout of `as_signal`.
        b: Another of the same kind.
        band_limit: B, for arrays whose length fits two layouts, as 36 does.
        spin: The spin of arrays. It matters only if the two differ in layout.

    Returns:
        The inner product, which is the same on every rank.

    Raises:
        S2dwError: If the two differ in kind or in size.

    Example:
        >>> alm = np.array([1, 2, 3j])  # (l, m) = (0, 0), (1, 0) and (1, 1)
        >>> dot(alm, alm)
        23.0
    """
    if isinstance(a, Coefficients) or isinstance(b, Coefficients):
        return _dot_coefficients(a, b)
    # An array takes its ranks, band limit and spin from the other signal.
    if isinstance(a, DistributedAlm):
        return a.dot(_alm_like(b, a))
    if isinstance(b, DistributedAlm):
        return _alm_like(a, b).dot(b)
    first = alm_from_array(Team(), a, band_limit, spin)
    return first.dot(_alm_like(b, first))


def _alm_like(values: DistributedAlm | ArrayLike, like: DistributedAlm) -> DistributedAlm:
    if isinstance(values, DistributedAlm):
        return values
    return alm_from_array(Team(like.comm), values, like.band_limit, like.spin)


def _dot_coefficients(a: object, b: object) -> float:
    if not (isinstance(a, Coefficients) and isinstance(b, Coefficients) and _are_alike(a, b)):
        raise S2dwError("dot needs two sets of coefficients of one kind, on the same grids")
    local_sum = 0.0
    for depth_of_a, depth_of_b in zip(a, b, strict=True):
        local_sum += np.einsum("i,i", _as_reals(depth_of_a), _as_reals(depth_of_b))
    scaling_sum = dot(a.scaling, b.scaling, band_limit=len(a.wavelets.scaling))
    return float(a._team.sum(local_sum)) + scaling_sum


def _are_alike(a: Coefficients, b: Coefficients) -> bool:
    return [(x.shape, x.dtype) for x in a] == [(y.shape, y.dtype) for y in b]


def _as_reals(array: np.ndarray) -> np.ndarray:
    """A flat view, in which a complex number is two real ones."""
    return array.view(float).ravel()


def pack_alm(alm: ArrayLike, *, band_limit: int | None = None, spin: int = 0) -> np.ndarray:
    """Turns a_lm into a real vector, so that the plain dot product of two such vectors is `dot`.

    Args:
        alm: A whole array of a_lm, in any layout of `as_signal`.
        band_limit: B, for an array whose length fits two layouts, as 36 does.
        spin: The signal's spin, for an array with every m.

    Returns:
        B^2 numbers for a real signal, and twice as many for a complex one.

    Raises:
        S2dwError: If the array's shape is that of no layout.

    Example:
        >>> vector = pack_alm(np.array([1, 2, 3j]))
        >>> vector.round(2).tolist()
        [1.0, 2.0, 0.0, 4.24]
        >>> np.allclose(unpack_alm(vector, 2), [1, 2, 3j])
        True
    """
    signal = alm_from_array(Team(), alm, band_limit, spin)
    rows = np.atleast_2d(signal.values)
    # The first B values have m = 0, and are real. Each of the others also stands for -m.
    order_zero = rows[:, : signal.band_limit].real
    positive_orders = np.ascontiguousarray(np.sqrt(2) * rows[:, signal.band_limit :])
    return np.concatenate([order_zero, positive_orders.view(float)], axis=1).ravel()


def unpack_alm(vector: ArrayLike, band_limit: int) -> np.ndarray:
    """Turns a real vector back into a_lm. It is the inverse of `pack_alm`.

    Args:
        vector: B^2 numbers for a real signal, or twice as many for a complex one.
        band_limit: B.

    Returns:
        The a_lm in healpy's order, with two rows for a complex signal.

    Raises:
        ValueError: If the vector's length is no multiple of B^2.
    """
    rows = np.asarray(vector, float).reshape(-1, band_limit**2)
    order_zero = rows[:, :band_limit]
    positive_orders = np.ascontiguousarray(rows[:, band_limit:] / np.sqrt(2)).view(complex)
    alm = np.concatenate([order_zero, positive_orders], axis=1)
    return alm[0] if len(alm) == 1 else alm


def pack_coefficients(coefficients: Coefficients) -> np.ndarray:
    """Turns wavelet coefficients into a real vector, whose plain dot product is `dot`.

    Args:
        coefficients: They may be spread over ranks.

    Returns:
        All the depths and then the scaling part, whole on every rank.
    """
    team = coefficients._team
    pieces = []
    for depth in coefficients.depths:
        whole = gather_rows(team, coefficients.grid(depth), coefficients[depth], everywhere=True)
        assert whole is not None
        pieces.append(_as_reals(whole))
    pieces.append(pack_alm(np.atleast_2d(coefficients.scaling)))
    return np.concatenate(pieces)


def unpack_coefficients(vector: ArrayLike, like: Coefficients) -> Coefficients:
    """Turns a real vector back into coefficients. It is the inverse of `pack_coefficients`.

    Args:
        vector: The whole vector, on every rank.
        like: Coefficients of the kind that was packed. They are not changed.

    Returns:
        New coefficients, with the grids, ranks and metadata of `like`.

    Raises:
        ValueError: If the vector's length does not fit `like`.
    """
    coefficients = like.copy()
    description = coefficients._description
    remainder = np.ascontiguousarray(vector, float).ravel()
    for depth in coefficients.depths:
        length = description.depth_bytes(depth) // remainder.itemsize
        piece, remainder = np.split(remainder, [length])
        whole = piece.view(description.dtype).reshape(description.shape(depth))
        coefficients[depth] = whole[:, coefficients.rows(depth)]
    coefficients.scaling = unpack_alm(remainder, len(coefficients.wavelets.scaling))
    return coefficients


def linear_operator(
    transform: Transform, direction: str = "analysis", *, parts: int = 1, spin: int = 0
) -> "LinearOperator":
    """Wraps a transform as a scipy `LinearOperator`, whose `rmatvec` is the adjoint.

    Args:
        transform: The plan to wrap.
        direction: "analysis" or "synthesis".
        parts: 1 for real signals, or 2 for complex ones.
        spin: The signals' spin.

    Returns:
        A real operator between the vectors of `pack_alm` and those of `pack_coefficients`. Under
        MPI the vectors are whole, and alike, on every rank.

    Raises:
        S2dwError: If `direction` is neither of those, or the plan cannot take such signals.

    Example:
        >>> from s2dw_mpi import Wavelets
        >>> transform = Transform(Wavelets(8))
        >>> analysis = linear_operator(transform)
        >>> synthesis = linear_operator(transform, "synthesis")
        >>> vector = np.arange(64.0)
        >>> np.allclose(synthesis @ (analysis @ vector), vector)
        True
    """
    from scipy.sparse.linalg import LinearOperator

    require_choice("`direction`", direction, ("analysis", "synthesis"))
    is_analysis = direction == "analysis"
    band_limit = transform.wavelets.band_limit
    if spin:
        parts = 2
    zero_alm = np.zeros((parts, alm_size(band_limit)), complex).squeeze()
    template = transform.analysis(zero_alm, spin=spin)

    def to_coefficients(vector: np.ndarray) -> np.ndarray:
        forward = transform.analysis if is_analysis else transform.synthesis_adjoint
        return pack_coefficients(forward(unpack_alm(vector, band_limit), spin=spin))

    def to_alm(vector: np.ndarray) -> np.ndarray:
        backward = transform.analysis_adjoint if is_analysis else transform.synthesis
        alm = backward(unpack_coefficients(vector, template))
        return pack_alm(np.atleast_2d(alm))

    alm_length = parts * band_limit**2
    coefficients_length = len(pack_coefficients(template))
    operator = LinearOperator(
        (coefficients_length, alm_length), matvec=to_coefficients, rmatvec=to_alm, dtype=float
    )
    return operator if is_analysis else operator.H
