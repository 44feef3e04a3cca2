"""The four scattering statistics as arrays, and the forms that are derived from them.

A depth's *place* is its index along an axis of these arrays. Its *label* is the j of the family.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from s2dw_mpi.wavelets import FilterBank


class Covariances(NamedTuple):
    """The scattering statistics of some fields. An entry that is not defined is NaN.

    Write p, q and r for pairs of a depth and an orientation, W_p for a field's coefficients, and
    U_pq for the coefficients at p of the map |W_q|. That is defined where p is coarser than q. Each
    of p, q and r stands for two axes, whose places follow the wavelets' `depths` and `chi`.

    Attributes:
        S1: [field, p], the mean of |W_p|.
        P00: [field, field, p], the mean of W_p conj(W_p), with a factor from each field.
        C01: [field, field, p, q], likewise the mean of W_p conj(U_pq).
        C11: [field, field, p, q, r], likewise the mean of U_pq conj(U_pr).
    """

    S1: np.ndarray
    P00: np.ndarray
    C01: np.ndarray
    C11: np.ndarray


def covariances_of(means: np.ndarray, products: np.ndarray) -> Covariances:
    """Sorts a table of products into the statistics.

    Args:
        means: S1.
        products: [field, field, depth, chi, source, source]. Source 0 is the field itself, and the
            others are its moduli, in the order of q.
    """
    fields, _, depths, orientations = products.shape[:4]
    p = q = r = (depths, orientations)
    return Covariances(
        S1=means,
        P00=products[..., 0, 0],
        C01=products[..., 0, 1:].reshape(fields, fields, *p, *q),
        C11=products[..., 1:, 1:].reshape(fields, fields, *p, *q, *r),
    )


def products_of(covariances: Covariances) -> np.ndarray:
    """The adjoint of `covariances_of`, for the table of products."""
    fields, _, depths, orientations = covariances.P00.shape
    moduli = depths * orientations
    shape = (fields, fields, depths, orientations)
    products = np.zeros((*shape, 1 + moduli, 1 + moduli), np.result_type(*covariances))
    products[..., 0, 0] = covariances.P00
    products[..., 0, 1:] = covariances.C01.reshape(*shape, moduli)
    products[..., 1:, 1:] = covariances.C11.reshape(*shape, moduli, moduli)
    return products


def amplitudes(reference: Covariances) -> Covariances:
    """What each statistic is divided by to normalise it: roots of the reference's own P00.

    P00 itself is left as it is. A depth without power gives NaN.
    """
    power = np.einsum("ffdc->fdc", reference.P00).real
    root = np.sqrt(np.where(power > 0, power, np.nan))
    return Covariances(
        S1=root,
        P00=np.ones(reference.P00.shape),
        C01=np.einsum("fab,gcd->fgabcd", root, root),
        C11=np.einsum("fcd,geh->fgcdeh", root, root)[:, :, None, None],
    )


def normalised(covariances: Covariances, reference: Covariances) -> Covariances:
    return Covariances(*map(np.divide, covariances, amplitudes(reference)))


def isotropic(
    covariances: Covariances, combine: Callable[..., np.ndarray] = np.mean
) -> Covariances:
    """Averages over a common turn of all the orientations.

    The axis of p's orientation is left with one place. Those of q and r then count from it.
    """
    turns = []
    for turn in range(covariances.S1.shape[-1]):
        first = slice(turn, turn + 1)
        turns.append(
            Covariances(
                S1=covariances.S1[..., first],
                P00=covariances.P00[..., first],
                C01=np.roll(covariances.C01[:, :, :, first], -turn, axis=-1),
                C11=np.roll(covariances.C11[:, :, :, first], -turn, axis=(-3, -1)),
            )
        )
    return Covariances(*(combine(arrays, axis=0) for arrays in zip(*turns, strict=True)))


def finest_first(wavelets: FilterBank) -> list[int]:
    """The places of the depths in a family, by the mean degree of their kernels.

    A depth that responds to no degree is left out.
    """
    mean_degrees = {}
    for place, depth in enumerate(wavelets.depths):
        energy = (np.abs(wavelets.harmonics(depth)) ** 2).sum(axis=1)
        if energy.any():
            mean_degrees[place] = np.average(np.arange(len(energy)), weights=energy)
    return sorted(mean_degrees, key=lambda place: -mean_degrees[place])
