"""The plan of the scattering transform, which goes from the finest depth to the coarsest.

Its gradient runs the adjoint of each step in the opposite order.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from s2dw_mpi import _defaults
from s2dw_mpi.errors import S2dwError, require_integer
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Comm, Ranks, require_memory
from s2dw_mpi.sphere import DistributedAlm, Signal, SkyMap
from s2dw_mpi.transform import Coefficients, as_alm
from s2dw_mpi.wavelets import FilterBank

from . import sizes
from .covariances import Covariances, covariances_of, finest_first, products_of
from .depth import Depth

MOST_OVERSAMPLE = 8


@dataclass(frozen=True)
class _Source:
    """A signal that the depths analyse: a field, or one of its moduli."""

    alm: DistributedAlm
    field: int
    index: int  # among the sources of its field, as in `covariances_of`


@dataclass(frozen=True)
class _Step:
    """What the gradient needs from the forward pass through one depth."""

    place: int
    sources: list[_Source]  # The fields come first.
    coefficients: list[Coefficients]  # of each source


class ScatteringTransform:
    """A plan for the scattering covariances of real fields, and for their gradient.

    With a communicator each map is spread over the ranks, which all make the same calls.

    Args:
        wavelets: Any family.
        comm: An mpi4py communicator, or None for one process.
        mask: A map that is above one half on the sky over which means are taken.
        oversample: Each depth is sampled on so many times the rings and longitudes that it needs.
            A modulus is not band-limited, so 1 leaves some aliasing.
        threads: Threads on each rank.

    Raises:
        S2dwError: If an argument is not valid, or the mask keeps nothing.

    Example:
        >>> from s2dw_mpi import Wavelets
        >>> from s2dw_mpi.observed import gaussian_alm
        >>> plan = ScatteringTransform(Wavelets(16))
        >>> plan.covariances([gaussian_alm(np.ones(16), seed=1)]).C01.shape
        (1, 1, 5, 3, 5, 3)
    """

    def __init__(
        self,
        wavelets: FilterBank,
        comm: Comm = None,
        *,
        mask: Signal = None,
        oversample: int = _defaults.SCATTERING_OVERSAMPLE,
        threads: int = 1,
    ) -> None:
        if not isinstance(wavelets, FilterBank):
            raise S2dwError(f"wavelets must be Wavelets, not {type(wavelets).__name__}")
        self.wavelets = wavelets
        self.comm = comm
        self._oversample = require_integer("`oversample`", oversample, 1, MOST_OVERSAMPLE)
        self._threads = threads
        self._mask = None if mask is None else _checked_mask(mask, comm)
        self._places = finest_first(wavelets)
        self._dtype = np.dtype(float if wavelets.is_real else complex)

    @property
    def oversample(self) -> int:
        """How many times the rings and longitudes that it needs each depth is sampled on."""
        return self._oversample

    @property
    def threads(self) -> int:
        """How many threads each rank uses."""
        return self._threads

    def covariances(
        self, fields: Sequence[Signal], *, progress: Callable[[float], None] | None = None
    ) -> Covariances:
        """Computes the statistics of some fields, and those between them.

        Args:
            fields: The a_lm of each real field, with any gaps filled. A map is projected.
            progress: Called with the fraction that is done.

        Returns:
            The plain statistics, whole on every rank.

        Raises:
            S2dwError: If a field is complex or is not finite, or memory is short.
        """
        covariances, _ = self._forward(self._alms(fields), progress, keeps_steps=False)
        return covariances

    def with_gradient(
        self, fields: Sequence[Signal]
    ) -> tuple[Covariances, Callable[[Covariances], list[DistributedAlm]]]:
        """Computes the statistics, and keeps what their gradient needs.

        Args:
            fields: As for `covariances`.

        Returns:
            The statistics, and a function that applies the chain rule. It takes the slope of a loss
            in each statistic, and returns the loss's gradient g in the a_lm of each field, so that
            a small change d of the field changes the loss by `g.dot(d)`. Slopes in entries that are
            not defined are ignored. Its first call is the fastest: later ones repeat the analysis.

        Raises:
            S2dwError: As `covariances` does.
        """
        alms = [alm.copy() for alm in self._alms(fields)]
        covariances, steps = self._forward(alms, None, keeps_steps=True)

        def gradient(slopes: Covariances) -> list[DistributedAlm]:
            if [np.shape(each) for each in slopes] != [each.shape for each in covariances]:
                raise S2dwError("the slopes must have the shapes of S1, P00, C01 and C11")
            if not steps:
                steps.extend(self._forward(alms, None, keeps_steps=True)[1])
            return self._backward(steps, Covariances(*map(np.asarray, slopes)))

        return covariances, gradient

    def require_memory(self, fields: int = 1, *, gradient: bool = False) -> None:
        """Refuses now, before any map is read, what would not fit in memory.

        Args:
            fields: How many fields there will be.
            gradient: Whether `with_gradient` will be called, which holds every depth at once.

        Raises:
            S2dwError: If memory is short. It says how many ranks would do, if any.
        """
        ranks = Ranks(self.comm)
        fields = require_integer("`fields`", fields, 1)
        table_bytes = sizes.require_table(ranks, self.wavelets, fields)
        map_bytes = sizes.map_bytes(self.wavelets, fields, self._oversample, gradient=gradient)
        require_memory(ranks, "the scattering", lambda count: table_bytes + map_bytes / count)

    def __repr__(self) -> str:
        masked = "" if self._mask is None else ", masked"
        return f"<ScatteringTransform: {self.wavelets!r}, oversample={self._oversample}{masked}>"

    def __getstate__(self) -> dict[str, object]:
        """A copy makes its own plans, since the compiled ones cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_depths"}

    def _forward(
        self,
        alms: list[DistributedAlm],
        progress: Callable[[float], None] | None,
        *,
        keeps_steps: bool,
    ) -> tuple[Covariances, list[_Step]]:
        fields = len(alms)
        self.require_memory(fields, gradient=keeps_steps)
        products = np.full(sizes.table_shape(self.wavelets, fields), np.nan, self._dtype)
        means = np.full(products.shape[1:4], np.nan)
        sources = [_Source(alm, field, index=0) for field, alm in enumerate(alms)]
        costs = np.cumsum(sizes.depth_bytes(self.wavelets, fields, self._oversample))
        steps = []
        for place, cost in zip(self._places, costs, strict=True):
            depth = self._depths[place]
            coefficients = depth.analyse([source.alm for source in sources])
            products[_entries(sources, place)] = depth.mean_products(coefficients).transpose(
                1, 2, 0
            )
            if keeps_steps:
                steps.append(_Step(place, list(sources), coefficients))
            coefficients = coefficients[:fields]  # The others can be freed.
            for field in range(fields):
                means[field, place], moduli = depth.moduli(coefficients[field])
                for chi, modulus in enumerate(moduli):
                    sources.append(_Source(modulus, field, self._source_index(place, chi)))
            del coefficients
            if progress:
                progress(cost / costs[-1])
        return covariances_of(means, products), steps

    def _backward(self, steps: list[_Step], slopes: Covariances) -> list[DistributedAlm]:
        """It uses up the steps."""
        fields = len(slopes.S1)
        product_slopes = products_of(slopes).astype(self._dtype)
        gradients: dict[tuple[int, int], DistributedAlm] = {}  # by field and source
        while steps:
            step = steps.pop()
            depth = self._depths[step.place]
            # These need the fields' coefficients, which the next step overwrites.
            through_moduli = [
                self._through_moduli(step, field, slopes.S1[field, step.place], gradients)
                for field in range(fields)
            ]
            slopes_here = product_slopes[_entries(step.sources, step.place)].transpose(2, 0, 1)
            depth.mean_products_adjoint(step.coefficients, slopes_here)
            for field, planes in enumerate(through_moduli):
                step.coefficients[field][0] += planes
            for source, alm in zip(
                step.sources, depth.analyse_adjoint(step.coefficients), strict=True
            ):
                key = (source.field, source.index)
                alm = alm.resized(source.alm.band_limit)
                gradients[key] = gradients[key] + alm if key in gradients else alm
        return [gradients[field, 0] for field in range(fields)]

    def _through_moduli(
        self,
        step: _Step,
        field: int,
        mean_slopes: np.ndarray,
        gradients: dict[tuple[int, int], DistributedAlm],
    ) -> np.ndarray:
        """The slope of the loss in a field's coefficients, by way of their moduli."""
        zero = DistributedAlm(1, self.comm)  # No depth analyses the moduli of the coarsest.
        alm_slopes = [
            gradients.pop((field, self._source_index(step.place, chi)), zero)
            for chi in range(len(self.wavelets.chi))
        ]
        depth = self._depths[step.place]
        return depth.moduli_adjoint(step.coefficients[field], mean_slopes.real, alm_slopes)

    @cached_property
    def _depths(self) -> dict[int, Depth]:
        """By their places in the family."""
        depths = {}
        for order, place in enumerate(self._places):
            coarser_limits = [self.wavelets.band_limits[each] for each in self._places[order + 1 :]]
            depths[place] = Depth(
                self.wavelets,
                self.wavelets.depths[place],
                modulus_band_limit=max(coarser_limits, default=1),
                oversample=self._oversample,
                mask=self._mask,
                comm=self.comm,
                threads=self._threads,
            )
        return depths

    def _alms(self, fields: Sequence[Signal]) -> list[DistributedAlm]:
        if not isinstance(fields, list | tuple) or not fields:
            raise S2dwError("`fields` must be a list of signals, even if there is only one")
        alms = []
        for index, field in enumerate(fields):
            with naming_field(index, len(fields)):
                alm = as_alm(field, self.wavelets.band_limit, self.comm, threads=self._threads)
            if alm.parts == 2:
                raise S2dwError(
                    "the plan takes real fields; give the two parts of a complex one, such as E "
                    "and B, as two"
                )
            alms.append(DistributedAlm(alm.band_limit, self.comm))
            alms[-1].values = alm.values  # Its units and gaps do not apply to a gradient.
        return alms

    def _source_index(self, place: int, chi: int) -> int:
        return 1 + place * len(self.wavelets.chi) + chi


@contextmanager
def naming_field(key: object, count: int) -> Iterator[None]:
    """An error in one of several fields then gives its index in their list, or its name."""
    try:
        yield
    except S2dwError as error:
        if count == 1:
            raise
        raise S2dwError(f"at index {key!r} of the {count} fields: {error}") from error


def _entries(sources: list[_Source], place: int) -> tuple[np.ndarray | int | slice, ...]:
    """Picks [source, source, chi] from the table of all products, for the sources of one depth."""
    fields = np.array([source.field for source in sources])
    indices = np.array([source.index for source in sources])
    return fields[:, None], fields, place, slice(None), indices[:, None], indices


def _checked_mask(mask: Signal, comm: Comm) -> SkyMap | None:
    """Ones and zeros, or None if all the sky is kept."""
    return Field(mask, comm, mask=mask).mask
