"""One depth's part in the scattering transform, and the adjoint of each of its steps.

A *slope* is the gradient of some loss in an array, and has that array's shape.

A depth analyses a list of signals: the fields, and the moduli of their coefficients at every finer
depth. The means of the products of those coefficients, two by two, are its P00, C01 and C11.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import Coefficients, MapTransform, Transform
from s2dw_mpi.wavelets import FilterBank

# A coarser depth is sampled as if this were its band limit. That costs next to nothing, and a
# handful of samples could hold neither a modulus nor a mask.
LEAST_SAMPLED = 32
BLOCK_VALUES = 2**16  # of all signals and orientations, so that a block of rings stays in the cache


def sampled_band_limit(wavelets: FilterBank, depth: int, oversample: int) -> int:
    """The band limit of the grid on which a depth is sampled."""
    least = min(LEAST_SAMPLED, wavelets.band_limit)
    return oversample * max(wavelets.depth_band_limit(depth), least)


class Depth:
    """The plans of one depth.

    Args:
        wavelets: The family.
        label: Which of its depths this is.
        modulus_band_limit: The degrees of a modulus that coarser depths need are below this.
        oversample: The grid has so many times the rings and longitudes that the depth needs.
        mask: A map that is 1 on the kept sky and 0 elsewhere, or None.
        comm: The communicator.
        threads: Threads on each rank.
    """

    def __init__(
        self,
        wavelets: FilterBank,
        label: int,
        *,
        modulus_band_limit: int,
        oversample: int,
        mask: SkyMap | None,
        comm: Comm,
        threads: int,
    ) -> None:
        self._ranks = Ranks(comm)
        self._band_limit = sampled_band_limit(wavelets, label, oversample)
        angles, self._steering = _fewest_orientations(wavelets)
        bank = _one_depth(wavelets, label, self._band_limit, angles)
        self._transform = Transform(bank, comm=comm, threads=threads, full_resolution=True)
        self._grid = Grid.for_band_limit("equiangular", self._band_limit)
        self._maps = MapTransform(self._grid, modulus_band_limit, comm, threads)
        self._areas = self._grid.areas(self._grid.rows(self._ranks.rank, self._ranks.size))

        self._gaps = None if mask is None else mask.nearest(self._grid).values == 0
        kept_area = self._ranks.sum(self._kept_areas(slice(None)).sum())
        if kept_area == 0:
            raise S2dwError(
                f"the kept sky is so small that depth {label} has no sample on it; raise "
                "`oversample`, or leave out the coarsest depths with `max_depth`"
            )
        self._kept_area = float(kept_area)

    def analyse(self, signals: Sequence[DistributedAlm]) -> list[Coefficients]:
        return self._transform.analysis_many([alm.resized(self._band_limit) for alm in signals])

    def analyse_adjoint(self, slopes: Sequence[Coefficients]) -> list[DistributedAlm]:
        """It uses up the slopes."""
        return self._transform.analysis_adjoint_many(slopes, overwrite=True)

    def mean_products(self, sets: Sequence[Coefficients]) -> np.ndarray:
        """The mean of U_a conj(U_b) for each pair of sets, as [chi, a, b]."""
        arrays = [coefficients[0] for coefficients in sets]
        sums = np.zeros((len(self._steering), len(sets), len(sets)), arrays[0].dtype)
        for rings in self._blocks(len(sets)):
            block = _gather(arrays, rings)
            block *= np.sqrt(self._kept_areas(rings)).ravel()
            block = _mixed(self._steering, block)
            sums += block @ block.conj().transpose(0, 2, 1)
        return self._ranks.sum(sums) / self._kept_area

    def mean_products_adjoint(self, sets: Sequence[Coefficients], slopes: np.ndarray) -> None:
        """Replaces each set by the slope of a loss in it, given the slopes in `mean_products`."""
        arrays = [coefficients[0] for coefficients in sets]
        both_factors = (slopes + slopes.conj().transpose(0, 2, 1)) / self._kept_area
        for rings in self._blocks(len(sets)):
            block = _mixed(self._steering, _gather(arrays, rings))
            block = _mixed(self._steering.T, both_factors @ block)
            block *= self._kept_areas(rings).ravel()
            for source, array in enumerate(arrays):
                array[:, rings] = block[:, source].reshape(len(array), -1, self._grid.longitudes)

    def moduli(self, coefficients: Coefficients) -> tuple[np.ndarray, list[DistributedAlm]]:
        """The mean of a field's modulus at each orientation, and the a_lm of each modulus.

        In the gaps a modulus is taken to have its mean. It would otherwise drop to nearly zero
        there, and coarser depths would measure that step.
        """
        moduli = np.empty((len(self._steering), *coefficients[0].shape[1:]))
        sums = np.zeros(len(moduli))
        for rings in self._blocks(1):
            moduli[:, rings] = np.abs(_mixed(self._steering, coefficients[0][:, rings]))
            sums += np.tensordot(moduli[:, rings], self._kept_areas(rings))
        means = self._ranks.sum(sums) / self._kept_area
        if self._gaps is not None:
            moduli[:, self._gaps] = means[:, None]
        moduli *= self._areas
        return means, self._maps.adjoint_many([self._sky(modulus) for modulus in moduli])

    def moduli_adjoint(
        self,
        coefficients: Coefficients,
        mean_slopes: np.ndarray,
        alm_slopes: Sequence[DistributedAlm],
    ) -> np.ndarray:
        """The slope of a loss in a field's coefficients, given those in the results of `moduli`."""
        maps = [sky.values for sky in self._maps.map_of_many(alm_slopes)]
        if self._gaps is not None:  # What was put in the gaps is the mean.
            in_gaps = [(values * self._areas)[self._gaps].sum() for values in maps]
            mean_slopes = mean_slopes + self._ranks.sum(np.array(in_gaps))
        slopes = np.empty_like(coefficients[0])
        for rings in self._blocks(1):
            in_moduli = np.array([values[rings] for values in maps])
            in_moduli += mean_slopes[:, None, None] / self._kept_area
            in_moduli *= self._kept_areas(rings)
            # For a complex number, the sign is z / |z|.
            signs = np.sign(_mixed(self._steering, coefficients[0][:, rings]))
            slopes[:, rings] = _mixed(self._steering.T, signs * in_moduli)
        return slopes

    def _kept_areas(self, rings: slice) -> np.ndarray:
        """The solid angle of each sample on some of this rank's rings, or zero in a gap."""
        areas = self._areas[rings]
        if self._gaps is None:
            return np.broadcast_to(areas, (len(areas), self._grid.longitudes))
        return np.where(self._gaps[rings], 0, areas)

    def _blocks(self, signals: int) -> Iterator[slice]:
        ring_values = signals * len(self._steering) * self._grid.longitudes
        size = max(1, BLOCK_VALUES // ring_values)
        for start in range(0, len(self._areas), size):
            yield slice(start, start + size)

    def _sky(self, values: np.ndarray) -> SkyMap:
        sky = SkyMap(self._grid, self._transform.comm)
        sky.values = values
        return sky


def _gather(arrays: Sequence[np.ndarray], rings: slice) -> np.ndarray:
    """A copy of some rings of every source, as [chi, source, sample]."""
    block = np.stack([array[:, rings] for array in arrays], axis=1)
    return block.reshape(*block.shape[:2], -1)


def _mixed(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """A matrix from `_fewest_orientations` times the first axis. A square one is the identity."""
    if len(matrix) == len(planes):
        return planes
    return np.tensordot(matrix, planes, axes=1)


def _fewest_orientations(wavelets: FilterBank) -> tuple[np.ndarray, np.ndarray]:
    """Angles that determine the coefficients, and the matrix that steers them to the family's.

    S2LET samples 2N - 1 orientations, although its wavelets hold only N of the orders n.
    """
    highest = wavelets.azimuthal_band_limit - 1
    orders = np.arange(-highest, highest + 1, 2)
    has_other_orders = wavelets.split[..., 1::2].any()
    if has_other_orders or len(wavelets.chi) <= len(orders):
        return wavelets.chi, np.eye(len(wavelets.chi))
    angles = np.pi * np.arange(len(orders)) / len(orders)
    differences = wavelets.chi[:, None] - angles
    return angles, np.cos(differences[..., None] * orders).mean(axis=2)


def _one_depth(wavelets: FilterBank, label: int, band_limit: int, chi: np.ndarray) -> FilterBank:
    """A family of one depth. Its `band_limit` only sets the grid, so it adds no sums."""
    index = wavelets.depths.index(label)
    own_limit = wavelets.band_limits[index]
    kernel = np.zeros(band_limit)
    kernel[:own_limit] = wavelets.kernels[index, :own_limit]
    return FilterBank(
        depths=range(1),
        band_limits=(own_limit,),
        kernels=kernel[None],
        split=wavelets.split[index % len(wavelets.split)][None],
        scaling=np.zeros(1),
        weights=np.ones((1, band_limit)),  # Only synthesis would use them.
        chi=chi,
        attributes={},
    )
